"""What sensors give the control stack, and what the stack gives its controller."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints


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


class LinkRequest(NamedTuple):
    """The links to measure, by the robots' rows."""

    observer: Ints  # (L,)
    neighbour: Ints  # (L,)
    dimension: int


class OwnState(NamedTuple):
    """What each of M robots believes of itself."""

    positions: Floats  # (M, 3) m
    velocities: Floats  # (M, 3) m/s
    frames: Floats  # (M, 3, 3): the axes, as rows, along which it measures its links


class LinkSamples(NamedTuple):
    """Neighbour minus observer, in the observer's frame, for each link that was asked for."""

    positions: Floats  # (L, d) m
    velocities: Floats  # (L, d) m/s
    valid: Bools  # (L,)

    @classmethod
    def zeros(cls, links: int, dimension: int) -> "LinkSamples":
        positions, velocities = np.zeros((2, links, dimension))
        return cls(positions, velocities, np.zeros(links, dtype=bool))


class Proximity(NamedTuple):
    """What robot i senses of the robots near it, linked or not: rows first[i] to first[i + 1]."""

    first: Ints  # (M + 1,)
    others: Ints  # (R,)
    relative: Floats  # (R, 6) position and velocity, other minus own; NaN if not sensed

    @classmethod
    def nothing(cls, robots: int) -> "Proximity":
        return cls(np.zeros(robots + 1, np.int64), np.zeros(0, np.int64), np.zeros((0, 6)))


class Readings(NamedTuple):
    own: OwnState
    links: LinkSamples
    nearby: Proximity | None = None  # None: nothing is sensed nearby


@dataclass(slots=True)
class Measurements:
    """All that a controller sees in one step, each in the frame of the robot that measured it.

    Row l of a link array is what robot `observer[l]` knows of robot `neighbour[l]`. Vectors have
    the formation's d components. The arrays are reused, so copy what you keep.
    """

    observer: Ints  # (L,)
    neighbour: Ints  # (L,)
    relative_positions: Floats  # (L, d) m, neighbour minus observer
    relative_velocities: Floats  # (L, d) m/s
    valid: Bools  # (L,) false while the neighbour is lost
    velocities: Floats  # (N, d) m/s, each robot's own
    times: Floats = field(default_factory=lambda: np.zeros(1))  # s, in each world
    # True when all robots share one frame and measure without error, so that the robots of an
    # element would all compute the same stress, and it may be computed once.
    exact: bool = False

    @property
    def time(self) -> float:
        return float(self.times[0])

    def in_world(self, world: int, links: Links) -> "Measurements":
        """One world's part, where each world has these links."""
        own = slice(world * len(links), (world + 1) * len(links))
        return Measurements(
            links.observer,
            links.neighbour,
            relative_positions=self.relative_positions[own],
            relative_velocities=self.relative_velocities[own],
            valid=self.valid[own],
            velocities=self.velocities[world * links.count : (world + 1) * links.count],
            times=self.times[world : world + 1],
            exact=self.exact,
        )


class DelayLine:
    """The last values of an array with a row for each robot, one for each control step."""

    def __init__(self, delay: float, rows: int, columns: int, spare: int = 0) -> None:
        """`delay` is in steps and need not be whole. `spare` older steps are kept too."""
        self.delay, self.head = delay, 0
        self.history = np.zeros((math.ceil(delay) + spare + 2, rows, columns))

    def push(self, values: Floats, restart: slice | None = None) -> Floats:
        """Returns the delayed values. With `restart`, those rows are given this as their past."""
        if restart is None:
            self.head = (self.head + 1) % len(self.history)
            self.history[self.head] = values
        else:
            self.history[:, restart] = values[restart]
        whole, part = divmod(self.delay, 1.0)
        newer, older = (self.history[self.head - int(whole) - back] for back in (0, 1))
        return newer + part * (older - newer) if part else newer


def share_of(world: int | None, worlds: int, length: int) -> slice:
    """One world's rows of an array that holds all worlds in turn; all rows for None."""
    size = length // worlds
    return slice(0, length) if world is None else slice(world * size, (world + 1) * size)
