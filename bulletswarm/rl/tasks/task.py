"""The task of the `-v1` environments, and the base of one's own."""

import math
from typing import ClassVar

import numpy as np

from bulletswarm.arrays import Bools, Floats
from bulletswarm.control.policies.observation import LAYOUT
from bulletswarm.rl.tasks.state import State, lengths
from bulletswarm.scenario.setup import SCALE_BAND

# Each of these alone halves the pay.
_HALF_SIZE = 0.1  # in the logarithm of the size, beyond the inner half of the scale band
_HALF_COMMAND = 2.0  # times the largest command
_HALF_CHANGE = 24.0  # times the largest command, in a second

_COLLISION = 50.0  # steps in perfect formation


class Task:
    """Hold the shape, where it should be, with calm commands. Override any part of it.

    `weights` needs an entry only for a term of the reward whose weight is not 1.
    """

    weights: ClassVar[dict[str, float]] = {}
    layout: ClassVar[dict[str, slice]] = LAYOUT  # of the rows that `observe` is given

    def observe(self, rows: Floats) -> Floats:
        """From the usual rows (M, size), which hold only measurements, to the task's own.

        It keeps no memory, and may be called more than once in a step.
        """
        return rows

    def reset(self, state: State, swarm: int) -> None:
        """An episode of this swarm has begun."""

    def rewards(self, state: State) -> dict[str, Floats]:
        """Each term by name, (W, N) or what broadcasts to it. A failed robot is paid nothing.

        Each charge takes a share of what is left. So no strategy can make up for it elsewhere, and
        only a collision is worse than nothing, which leaves no gain in ending early.
        """
        limits, band = state.scenario.limits, state.scenario.controller.scale_band
        low, high = map(math.log, band if isinstance(band, tuple) else SCALE_BAND)
        size = np.abs(np.log(np.maximum(state.size, 1e-9)) - (low + high) / 2) - (high - low) / 4
        costs = {
            "drift": state.drift / (limits.drift or limits.tracking),
            "size": np.maximum(size, 0.0)[:, None] / _HALF_SIZE,
            "effort": lengths(state.commands) / _HALF_COMMAND + np.sqrt(state.exertion),
            "jerk": lengths(state.changes) / _HALF_CHANGE,
        }
        left = 1 / (1 + state.deviations / limits.error)
        terms = {"shape": left}
        for name, cost in costs.items():
            terms[name] = -left * cost / (1 + cost)
            left = left + terms[name]
        return terms | {"collision": -_COLLISION * state.collided}

    def terminated(self, state: State) -> Bools:
        """(W,). Running out of time is not the task's to judge."""
        crashed = state.collisions > state.scenario.limits.collisions
        return crashed | state.scattered | state.astray
