"""Who measures whom."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bulletswarm.arrays import Floats, Ints


@dataclass(frozen=True)
class Links:
    """Directed links, sorted by observer and then by neighbour. Each has its reverse."""

    count: int  # robots
    observer: Ints  # (L,)
    neighbour: Ints  # (L,)

    @classmethod
    def from_pairs(cls, count: int, pairs: Ints) -> "Links":
        first, second = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
        keys = np.unique(np.concatenate([first * count + second, second * count + first]))
        keys = keys[keys // count != keys % count]
        return cls(count, keys // count, keys % count)

    def __len__(self) -> int:
        return len(self.observer)

    @cached_property
    def first(self) -> Ints:
        """(N + 1,): robot i's links are first[i] to first[i + 1]."""
        return np.searchsorted(self.observer, np.arange(self.count + 1))

    @property
    def degree(self) -> int:
        """The most links that any robot has."""
        return int(np.diff(self.first).max())

    def index(self, observer: Ints, neighbour: Ints) -> Ints:
        """Positions of existing links in the list; −1 where observer and neighbour are one."""
        keys = self.observer * self.count + self.neighbour
        found = np.searchsorted(keys, np.asarray(observer, np.int64) * self.count + neighbour)
        return np.where(observer == neighbour, -1, found)

    def differences(self, values: Floats) -> Floats:
        """(L, d): the neighbour's value minus the observer's."""
        return values[self.neighbour] - values[self.observer]

    def tiled(self, worlds: int) -> "Links":
        """The links of several independent swarms, one after another."""
        shift = np.repeat(np.arange(worlds) * self.count, len(self))
        return Links(
            self.count * worlds,
            np.tile(self.observer, worlds) + shift,
            np.tile(self.neighbour, worlds) + shift,
        )
