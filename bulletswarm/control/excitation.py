"""The small loops that a robot flies while it is unsure where its neighbours are."""

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Interface
from bulletswarm.sensing.relative_position import USABLE

_SURE = 0.025  # uncertainty, as a share of a link's length, at which a robot stops
_PATIENCE = 8.0  # s, within which the loops have to lower it by a tenth, or the robot stops too
_RELAPSE = 1.6  # it begins again when the uncertainty has grown this many times
_REACH = 0.15  # m on each axis, and at most this share of the slots' spacing
_FADE = 0.4  # s, each of two lags
_RATES = np.array([1.3, 1.8, 2.3])  # rad/s by axis; they differ, so that the loops fill space
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly, so no two robots move alike


class PersistentExcitation:
    """Adds motion to the commands, without which ranges or bearings cannot locate a neighbour."""

    def __init__(self, count: int, worlds: int, period: float, interface: Interface) -> None:
        turns = np.tile(np.arange(count), worlds)[:, None] * _GOLDEN
        self._rates = _RATES * (0.85 + 0.3 * (turns % 1))
        self._phases = 2 * np.pi * turns * [2.0, 3.0, 5.0]
        self._period = period
        self._order = 2 if interface == "force" else 1
        self._levels = np.zeros((3, len(turns)))  # 1 while excited, and that after each lag
        self._places = np.zeros((3, len(turns), 3))  # m, the last three on the loop
        self._best = np.zeros(len(turns))  # the uncertainty at the last improvement
        self._waited = np.zeros(len(turns))  # s since then

    def reset(self, rows: slice) -> None:
        self._best[rows] = 0.0
        self._levels[:, rows] = self._places[:, rows] = 0.0

    def commands(self, uncertainties: Floats, times: Floats, spacing: float) -> Floats:
        """The commands (M, 3) to add to the law's. Each robot returns to where it began."""
        levels, places = self._levels, self._places
        levels[0] = self._excites(uncertainties)
        levels[1:] += self._period / (_FADE + self._period) * (levels[:-1] - levels[1:])
        angles = (
            self._rates * times.repeat(len(uncertainties) // len(times))[:, None] + self._phases
        )
        places[:-1] = places[1:]
        places[-1] = _REACH * min(spacing, 1.0) * levels[-1, :, None] * np.sin(angles)
        return np.diff(places, self._order, axis=0)[-1] / self._period**self._order

    def _excites(self, uncertainties: Floats) -> Bools:
        """Decide which robots fly their loops in this step."""
        excited = self._levels[0] > 0
        begins = uncertainties > _RELAPSE * np.maximum(self._best, _SURE)
        anew = begins | (excited & (uncertainties < 0.9 * self._best))
        self._best[anew] = uncertainties[anew]
        self._waited[anew] = 0.0
        self._waited += self._period
        helps = (uncertainties > _SURE) & (self._waited < _PATIENCE)
        return begins | (excited & helps) | (uncertainties >= USABLE)
