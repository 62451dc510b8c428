"""Gives a phase, or a run, that has no duration more time while the swarm is still settling."""

from collections.abc import Container

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.limits import MAX_EXTENSION
from bulletswarm.planning.mission import Mission, MissionLeg
from bulletswarm.sim.driver import Observer
from bulletswarm.sim.judging.figures import figures_so_far
from bulletswarm.sim.judging.holding import disturbances, short_stay
from bulletswarm.sim.judging.monitor import Gathered, Monitor
from bulletswarm.sim.judging.summary import Extension
from bulletswarm.sim.judging.verdict import lasting_misses
from bulletswarm.sim.simulation import Simulation

_STEP = 1.0  # s, added at a time
_TO_TURN = 20.0  # s that a plan waits also for a rising error; a firmware trims out wind slowly
_CHECKS = 4  # a second
_ALMOST, _WELL_WITHIN = 0.9, 0.5  # of a limit: where a wait begins, and where it ends
_CHANGE = 0.02  # of the error, from one quarter of the time watched to the last


class DurationExtender(Observer):
    """Decides when a flight is over, from the true error, as an operator would.

    No robot learns more than the new plan.
    """

    def __init__(
        self,
        simulation: Simulation,
        monitor: Monitor,
        given: list[Extension] | None = None,
        *,
        world: int = 0,
        regardless: Container[str] = (),
    ) -> None:
        """Time one world's flight. In each step, the `monitor` has to be called first.

        With `given`, the extensions of another run are made instead. A flight that has failed gets
        no more time, except for the actions that wait `regardless`.
        """
        self._simulation = simulation
        self._monitor = monitor
        self._world = world
        self._given = None if given is None else {wait["phase"]: wait["by"] for wait in given}
        self._regardless = regardless
        self._scenario = simulation.setups[world].scenario
        self._rate = self._scenario.simulation.control_rate
        self.steps = simulation.planned_steps(world)  # of the whole run
        self.flown = 0  # steps
        self.added: dict[int | None, float] = {}  # s, by phase; None: after the plan
        self._plan = simulation.stack.plans[world]
        self._watched: int | None = None
        self._checked: list[int] = []  # the steps of the present wait at which the error counts

    def is_over(self) -> bool:
        return self.flown >= self.steps

    def after_step(self, contacts: Floats) -> None:
        self.flown += 1
        step = self.flown
        time = step / self._rate
        plan = self._plan
        if self._world in self._simulation.replanned:
            self.steps = self._simulation.planned_steps(self._world)
        leg = plan.leg_at(time) if isinstance(plan, Mission) else None
        if plan is None or time >= plan.end:
            if self._scenario.duration or (leg and leg.parked):
                return
            phase, due = None, step == self.steps
        elif leg and isinstance(plan, Mission) and self._may_last(leg, plan):
            # Guidance reads the plan ahead, and must not have seen the next leg begin.
            left = leg.end - time - self._simulation.stack.guidance.lookahead
            phase, due = leg.phase, 0 < left <= 1 / self._rate + 1e-9
        else:
            return
        if phase != self._watched:
            self._watched, self._checked = phase, []
        if due or step % max(self._rate // _CHECKS, 1) == 0:
            self._checked.append(step)
        if due and self._goes_on(leg):
            self.added[phase] = self.added.get(phase, 0.0) + _STEP
            if not self._scenario.duration:
                self.steps += round(_STEP * self._rate)
            if leg and phase is not None and isinstance(plan, Mission):
                plan.prolong(leg, _STEP)
                self._monitor.time_goals(self._world)

    def _may_last(self, leg: MissionLeg, plan: Mission) -> bool:
        """Whether a leg may be extended: a hold in the air, or a move with no hold after it."""
        if leg.parked or leg.descends or self._simulation.setup.mission[leg.phase].duration:
            return False
        return leg.action == "hold" or plan.leg_at(leg.end).action != "hold"

    def _goes_on(self, leg: MissionLeg | None) -> bool:
        """Whether to add time to this leg, or to a run with no mission."""
        added = self.added.get(self._watched, 0.0)
        if self._given is not None:
            return added < self._given.get(self._watched, 0.0)
        action = leg.action if leg else "hold"
        gathered = self._monitor.gathered(self._world)
        unproven = action == "hold" and self._has_just_arrived(gathered, leg)
        if added >= MAX_EXTENSION or not (unproven or self._is_closing_in(gathered, action, added)):
            return False
        if action in self._regardless:
            return True
        figures = figures_so_far(self._simulation, gathered)
        return not lasting_misses(figures, self._simulation.setups[self._world])

    def _has_just_arrived(self, gathered: Gathered, leg: MissionLeg | None) -> bool:
        """Whether the swarm is in shape, but has yet to show that it holds it."""
        begun = leg.start if leg and self._watched is not None else 0.0
        upsets = disturbances(self._scenario, self._plan)
        error, limits = gathered.steps["error"], self._scenario.limits
        return short_stay(gathered.time, error, limits, begun, upsets) is not None

    def _is_closing_in(self, gathered: Gathered, action: str, added: float) -> bool:
        """Whether an error that is too large is falling. In passing, only the tracking counts."""
        steps = gathered.steps
        checked = np.array(self._checked)
        limits = self._scenario.limits
        is_led = self._simulation.stack.is_led
        shares = steps["off_plan"][checked] / limits.tracking if is_led else np.zeros(len(checked))
        if action in ("hold", "land"):
            shares = np.maximum(shares, steps["error"][checked] / limits.error)
        to_begin = 1.0 if self._watched is None else _ALMOST
        enough = _WELL_WITHIN if added else to_begin
        if not shares[-1] > enough or len(shares) < 4:
            return False
        _, *before, last = (quarter.mean() for quarter in np.array_split(shares, 4))
        turning = self._plan and added < _TO_TURN and last > (1 + _CHANGE) * min(before)
        return bool(last < (1 - _CHANGE) * max(before) or turning)
