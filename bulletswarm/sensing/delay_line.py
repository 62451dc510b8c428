"""Keeps the robots' past motion, for whatever is delivered late."""

import math
from collections.abc import Sequence

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.jit.kernels import monomorphic

MAX_PAST_BYTES = 2 * 2**30  # of states, fixes and messages that are kept to be delivered late


def check_past(size: float, cause: str, robots: int) -> None:
    """Refuse to keep `size` bytes for late delivery, if they are too many."""
    if size > MAX_PAST_BYTES:
        raise InputError(
            f"{cause}: keeping the past of {robots:,} robots takes {size / 2**30:,.2f} GiB, over "
            f"the limit of {MAX_PAST_BYTES // 2**30} GiB. Shorten that time, lower the rate, or "
            "fly fewer robots."
        )


class DelayLine:
    """The last positions and velocities of each robot, one for each control step."""

    def __init__(self, delay: float, rows: int, spare: int = 0) -> None:
        """`delay` is in steps and need not be whole. `spare` older steps are kept too."""
        self.delays = np.full(rows, float(delay))  # a row's may be made shorter
        self.head = 0
        self.history = np.zeros((math.ceil(delay) + spare + 2, rows, 6))
        self._delayed = np.zeros((rows, 6))

    def push(self, positions: Floats, velocities: Floats, restart: Sequence[slice]) -> Floats:
        """Add one step, and return the delayed positions and velocities, (M, 6).

        The rows to `restart` are given the new ones as their whole past.
        """
        if not restart:
            self.head = (self.head + 1) % len(self.history)
            _push(self.history, self.head, positions, velocities, self.delays, self._delayed)
        for rows in restart:
            now = np.hstack([positions[rows], velocities[rows]])
            self.history[:, rows] = self._delayed[rows] = now
        return self._delayed


@monomorphic
def _push(
    history: Floats, head: int, positions: Floats, rates: Floats, delays: Floats, delayed: Floats
) -> None:
    for row in range(len(delays)):
        for axis in range(3):
            history[head, row, axis] = positions[row, axis]
            history[head, row, 3 + axis] = rates[row, axis]
        whole = int(delays[row])
        newer = history[head - whole, row]
        older = history[head - whole - 1, row]
        for k in range(6):
            delayed[row, k] = newer[k] + (delays[row] - whole) * (older[k] - newer[k])
