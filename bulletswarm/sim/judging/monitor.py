"""Gathers the figures of each world's flight at the control rate, whatever is recorded."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.planning.shows import ShowPlan
from bulletswarm.sim.driver import Observer
from bulletswarm.sim.judging.goals import Goal, departure, goals_of
from bulletswarm.sim.judging.metrics import ShapeError, ShapeErrorMetric
from bulletswarm.sim.judging.shows import ShowTracker
from bulletswarm.sim.judging.statistics import (
    APPROACH,
    STEP,
    TOTALS,
    RobotArrays,
    StepStatistics,
    gather,
)
from bulletswarm.sim.simulation import Simulation

RECENT = 5.0  # s, for which past positions are kept; also the greatest lag on a path
_RECENT_ENTRIES, _RECENT_BYTES = 256, 16 * 2**20  # the most for each world
_FIRST_STEPS = 4096  # the most that the table of steps has room for before it first grows
_BATCH = 2048  # positions; a small swarm's errors are found together, as each call has its cost


class Track(NamedTuple):
    """The positions and the planned places of N robots at T times."""

    time: Floats  # (T,) s
    positions: Floats  # (T, N, 3) m
    planned: Floats  # (T, N, 3) m


class Gathered(NamedTuple):
    """All that has been gathered of one world's flight."""

    world: int
    time: Floats  # (T,) s, of every control step
    steps: Rows  # (T,) of `statistics.STEP`
    totals: Row  # of `statistics.TOTALS`
    contacts: Floats  # as in `Record.contacts`
    goals: list[tuple[Goal, Row]]  # each with its `statistics.APPROACH`
    start: Floats  # (N, 3) m
    recent: Track  # it ends with the last step
    velocities: Floats  # (N, 3) m/s, in the last step
    show: ShowTracker | None


class Monitor(Observer):
    """Watches the true state. Call `begin` after worlds are reset.

    It and `after_step` may be given the shape error of all worlds, where the caller has it already.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        stack, truth, physics = simulation.stack, simulation.truth, simulation.physics
        worlds, count = simulation.worlds, simulation.setup.count
        scenario = simulation.scenario
        self._rate = scenario.simulation.control_rate
        self._robots = RobotArrays(
            truth.positions,
            truth.velocities,
            truth.orientations,
            stack.commands,
            stack.guidance.target,
            stack.guidance.headings,
            physics.exertion,
            physics.voltages,
            stack.active,
            physics.saturated,
            stack.filtered,
        )
        most = min(_RECENT_ENTRIES, _RECENT_BYTES // (2 * truth.positions[:count].nbytes))
        stride = math.ceil(RECENT * self._rate / most)
        entries = math.ceil(RECENT * self._rate / stride) + 2
        commands, velocities, self.planned = np.zeros((3, worlds * count, 3))
        self._statistics = StepStatistics(
            steps=np.zeros((worlds, 0), STEP),
            totals=np.zeros(worlds, TOTALS),
            commands=commands,
            velocities=velocities,
            planned=self.planned,
            goals=np.zeros((worlds, 0, count, 3)),
            approaches=np.zeros((worlds, 0), APPROACH),
            recent=np.zeros((worlds, entries, 2, count, 3)),
            recent_steps=np.full((worlds, entries), -1),
            stride=stride,
            corridor=float(scenario.limits.tracking) if scenario.steering.path else math.inf,
        )
        self._room = 0  # steps that surely fit in the table of steps
        self._all = np.ones(worlds, dtype=bool)
        self._worlds = np.arange(worlds)
        self._starts = np.zeros((worlds, count, 3))
        self._contacts: list[list[Floats]] = [[] for _ in range(worlds)]
        self._goals: list[list[Goal]] = [[] for _ in range(worlds)]
        self._show: ShowTracker | None = None
        self._metric: ShapeErrorMetric | None = None
        self._unmeasured: list[tuple[Ints, Floats, Floats]] = []  # steps, shapes and positions

    def begin(self, worlds: Sequence[int], error: ShapeError | None = None) -> None:
        """Forget these worlds' earlier flights, and count their start."""
        simulation, statistics = self._simulation, self._statistics
        fresh = list(worlds)
        plan = simulation.stack.plan
        statistics.totals[fresh] = 0
        statistics.recent_steps[fresh] = -1
        self._starts[fresh] = simulation.truth.positions.reshape(self._starts.shape)[fresh]
        self._show = ShowTracker(plan) if isinstance(plan, ShowPlan) else None
        for world in fresh:
            self._contacts[world] = []
            self._set_goals(world)
            leaves = departure(simulation.setups[world].scenario.steering.path)
            statistics.totals["departure"][world] = math.ceil(leaves * self._rate - 1e-9)
        self._gather(np.isin(self._worlds, fresh), error)
        self._measure()  # it may have to compile, which a flight in real time cannot wait for later

    def after_step(self, contacts: Floats, error: ShapeError | None = None) -> None:
        """Count the step that has just been flown, in which these collisions began."""
        if len(contacts):
            worlds = contacts[:, 1] // self._simulation.setup.count
            for world in np.unique(worlds):
                self._contacts[int(world)].append(contacts[worlds == world])
        for world in self._simulation.replanned:
            self.time_goals(world)
        self._gather(self._all, error)

    def time_goals(self, world: int) -> None:
        """Note the steps in which each goal counts, with one more at either end.

        Call it when a world's plan has changed.
        """
        plan = self._simulation.stack.plans[world]
        goals = self._goals[world] = goals_of(plan, self._simulation.scenario.steering.path)
        approaches = self._statistics.approaches[world]
        approaches["first"] = [goal.first * self._rate - 1 - 1e-9 for goal in goals]
        approaches["last"] = [goal.last * self._rate + 1 - 1e-9 for goal in goals]

    def gathered(self, world: int = 0) -> Gathered:
        """The figures of one world's flight so far."""
        self._measure()
        statistics = self._statistics
        totals, recent_steps = statistics.totals[world], statistics.recent_steps[world]
        time = np.arange(totals["step"] + 1) / self._rate
        entries = np.argsort(recent_steps)[np.count_nonzero(recent_steps < 0) :]
        return Gathered(
            world,
            time,
            statistics.steps[world, : len(time)],
            totals,
            np.concatenate([np.empty((0, 6)), *self._contacts[world]]),
            list(zip(self._goals[world], statistics.approaches[world], strict=True)),
            self._starts[world],
            Track(time[recent_steps[entries]], *statistics.recent[world, entries].swapaxes(0, 1)),
            statistics.velocities.reshape(self._starts.shape)[world],
            self._show,
        )

    def _gather(self, worlds: Bools, error: ShapeError | None) -> None:
        simulation, stack = self._simulation, self._simulation.stack
        if not self._room:
            self._grow()
        self._room -= 1
        shape = stack.current_shape() if error is None else error.shape
        steps = simulation.steps
        near = simulation.neighbours.pairs, simulation.neighbours.first
        slots = stack.members, shape.reshape(-1, 3)
        gather(len(worlds), self._statistics, worlds, steps, near, self._robots, *slots)
        if error is None:
            self._measure_later(shape)
        else:
            self._note_error((self._worlds, steps), error)
        if self._show:
            separation = self._statistics.steps["separation"][0, steps[0]]
            self._show.add(steps[0] / self._rate, simulation.truth.positions, separation)

    def _grow(self) -> None:
        """Make room in the table of steps, for the world that has flown longest."""
        steps = self._statistics.steps
        longest = int(self._simulation.steps.max())
        if longest >= steps.shape[1]:
            # The start has a row too, and a vector environment flies one step past the end.
            planned = min(self._simulation.planned_steps(0) + 2, _FIRST_STEPS)
            larger = np.zeros((len(steps), max(2 * longest, planned)), STEP)
            larger[:, : steps.shape[1]] = steps
            self._statistics = self._statistics._replace(steps=larger)
        self._room = self._statistics.steps.shape[1] - longest

    def _measure_later(self, shape: Floats) -> None:
        simulation = self._simulation
        metric = ShapeErrorMetric.of(simulation)
        if metric != self._metric or len(self._unmeasured) * shape[..., 0].size >= _BATCH:
            self._measure()
        self._metric = metric
        positions = simulation.truth.positions.take(simulation.stack.members, axis=0)
        self._unmeasured.append((simulation.steps.copy(), shape, positions))

    def _measure(self) -> None:
        if self._metric and self._unmeasured:
            steps, shapes, positions = zip(*self._unmeasured, strict=True)
            error = self._metric.measure(np.concatenate(shapes), np.concatenate(positions))
            self._note_error((np.tile(self._worlds, len(steps)), np.concatenate(steps)), error)
            self._unmeasured.clear()

    def _note_error(self, at: tuple[Any, Any], error: ShapeError) -> None:
        self._statistics.steps["error"][at] = error.total
        self._statistics.steps["scale"][at] = error.fit.scale

    def _set_goals(self, world: int) -> None:
        """Note the places of a new plan's goals. All worlds have the same number of them."""
        plan = self._simulation.stack.plans[world]
        goals = goals_of(plan, self._simulation.scenario.steering.path)
        worlds, room, count, _ = self._statistics.goals.shape
        if len(goals) != room:
            self._statistics = self._statistics._replace(
                goals=np.zeros((worlds, len(goals), count, 3)),
                approaches=np.zeros((worlds, len(goals)), APPROACH),
            )
        if plan and goals:
            self._statistics.goals[world] = plan.positions(np.array([goal.due for goal in goals]))
        approaches = self._statistics.approaches[world]
        approaches["distance"] = approaches["centre"] = np.inf
        self.time_goals(world)
