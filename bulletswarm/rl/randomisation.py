"""Scenario keys that are drawn anew for each episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bulletswarm.errors import InputError

Ranges = Mapping[str, tuple[Any, Any]]  # dotted key: lowest and highest value, numbers or vectors


class Randomisation:
    def __init__(self, ranges: Ranges) -> None:
        self._ranges = {}
        for key, ends in ranges.items():
            try:
                low, high = np.array(ends, dtype=float)
                sound = bool(np.isfinite([low, high]).all() and np.all(low <= high))
            except (TypeError, ValueError):
                sound = False
            if not sound:
                raise InputError(
                    f"randomise[{key!r}] is {ends!r}; give (lowest, highest), two numbers or two "
                    "vectors of one length."
                )
            self._ranges[key] = (low, high)

    def ends(self) -> list[dict[str, Any]]:
        """Every key at its lowest, and every key at its highest."""
        return [{key: ends[side] for key, ends in self._ranges.items()} for side in (0, 1)]

    def draw(self, seed: int) -> dict[str, Any]:
        rng = np.random.default_rng([seed, 0xD7A3])
        return {key: rng.uniform(*self._ranges[key]) for key in sorted(self._ranges)}
