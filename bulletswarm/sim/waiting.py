"""Gives a hold, or a run, that has no duration more time while its error is still falling."""

import math

import numpy as np

from bulletswarm.limits import MOST_WAIT
from bulletswarm.planning.mission import Mission, MissionLeg
from bulletswarm.sim import metrics
from bulletswarm.sim.simulation import Simulation

_STEP = 1.0  # s, added at a time
_TO_GET_GOING = 4.0  # s, in which a swarm that starts at rest need show no gain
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
        self._shares: list[tuple[float, float]] = []  # in the present wait

    def after_step(self, step: int) -> None:
        """`step` is the number of steps done."""
        time, plan = step / self._rate, self._plan
        leg = plan.leg_at(time) if isinstance(plan, Mission) else None
        if plan is None or time >= plan.end:
            if self._scenario.duration or (leg and leg.parked):
                return
            phase, due = None, step == self.steps
        elif leg and self._may_last(leg):
            # Guidance reads the plan ahead, and must not have seen the next leg begin.
            left = leg.end - time - self._simulation.stack.guidance.lookahead
            phase, due = leg.phase, 0 < left <= 1 / self._rate + 1e-9
        else:
            return
        if phase != self._watched:
            self._watched, self._shares = phase, []
        if due or step % max(self._rate // _LOOKS, 1) == 0:
            self._shares.append(self._shares_of_limits())
        if due and self._goes_on(forming=leg is not None and leg.action == "form"):
            self.added[phase] = self.added.get(phase, 0.0) + _STEP
            self.steps += 0 if self._scenario.duration else round(_STEP * self._rate)
            if phase is not None and isinstance(plan, Mission):
                plan.prolong(phase, _STEP)

    def _may_last(self, leg: MissionLeg) -> bool:
        """A hold; or a `form` at a start in the air, which plans no motion and is the law's work."""
        still = leg.action in ("hold", "form") and not leg.course.moves
        return still and not (leg.parked or self._simulation.setup.mission[leg.phase].duration)

    def _shares_of_limits(self) -> tuple[float, float]:
        simulation, limits = self._simulation, self._scenario.limits
        off = metrics.tracking_error(simulation, simulation.truth.positions) or 0.0
        return float(metrics.shape_error(simulation).total[0]) / limits.error, off / limits.tracking

    def _goes_on(self, forming: bool) -> bool:
        added, shares = self.added.get(self._watched, 0.0), np.max(self._shares, axis=1)
        now = self._shares[-1][1] if forming and not added else shares[-1]  # `error` is for holds
        enough = _WELL_WITHIN if added else 1.0 if self._watched is None else _ALMOST
        if added >= MOST_WAIT or not now > enough or len(shares) < 3:
            return False
        quarter = math.ceil(len(shares) / 4)
        falls = shares[-quarter:].mean() < _FALLING * shares[quarter : 2 * quarter].mean()
        return bool(falls or (forming and added < _TO_GET_GOING))
