"""Gives a hold, or a run, that has no duration more time while its error is still falling."""

import math

import numpy as np

from bulletswarm.limits import MOST_WAIT
from bulletswarm.planning.mission import Mission
from bulletswarm.sim import metrics
from bulletswarm.sim.simulation import Simulation

_STEP = 1.0  # s, added at a time
_LOOKS = 4  # a second
_ALMOST, _WELL_WITHIN = 0.9, 0.5  # of a limit: where a wait begins, and where it ends
_FALLING = 0.98  # the error in a wait's last quarter, over that in its second


class Waiting:
    """It watches the true error, as an operator would. No robot learns more than the new plan."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._scenario = simulation, simulation.scenario
        self._rate = self._scenario.simulation.control_rate
        self.steps = max(round(simulation.duration * self._rate), 1)  # of the whole run
        self.added: dict[int | None, float] = {}  # s, by phase; None: after the plan
        self._plan = simulation.stack.plan
        self._watched: int | None = None
        self._excess: list[float] = []  # in the present wait

    def after_step(self, step: int) -> None:
        """`step` is the number of steps done."""
        time, plan = step / self._rate, self._plan
        phase, due = None, step == self.steps
        if isinstance(plan, Mission) and time < plan.end:
            leg = plan.leg_at(time)
            given = self._simulation.setup.mission[leg.phase]
            if given.action != "hold" or given.duration or leg.parked:
                return
            # Guidance reads the plan ahead, and must not have seen the next leg begin.
            ahead = self._simulation.stack.guidance.lookahead
            phase, due = leg.phase, 0 < leg.end - time - ahead <= 1 / self._rate + 1e-9
        elif self._scenario.duration or (plan and time < plan.end):
            return
        elif isinstance(plan, Mission) and plan.legs[-1].parked:
            return
        if phase != self._watched:
            self._watched, self._excess = phase, []
        if due or step % max(self._rate // _LOOKS, 1) == 0:
            self._excess.append(self._share_of_limit())
        if due and self._goes_on(self.added.get(phase, 0.0)):
            self.added[phase] = self.added.get(phase, 0.0) + _STEP
            self.steps += 0 if self._scenario.duration else round(_STEP * self._rate)
            if phase is not None and isinstance(plan, Mission):
                plan.prolong(phase, _STEP)

    def _share_of_limit(self) -> float:
        simulation, limits = self._simulation, self._scenario.limits
        off = metrics.tracking_error(simulation, simulation.truth.positions) or 0.0
        error = float(metrics.shape_error(simulation).total[0])
        return max(error / limits.error, off / limits.tracking)

    def _goes_on(self, added: float) -> bool:
        shares, quarter = self._excess, math.ceil(len(self._excess) / 4)
        enough = _WELL_WITHIN if added else 1.0 if self._watched is None else _ALMOST
        if added >= MOST_WAIT or not shares[-1] > enough or len(shares) < 4:
            return False
        return bool(np.mean(shares[-quarter:]) < _FALLING * np.mean(shares[quarter : 2 * quarter]))
