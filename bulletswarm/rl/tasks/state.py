"""The truth after a step, as a task's reward and ending see it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import FREEDOMS, Bools, Floats, Ints
from bulletswarm.scenario.schema import Scenario
from bulletswarm.sim.metrics import ShapeError, shape_error
from bulletswarm.sim.simulation import Simulation

_ASTRAY = 5.0  # m


def squares(vectors: Floats) -> Floats:
    """Of (..., 3). NumPy's own sums are several times slower over so short an axis."""
    each = vectors * vectors
    return each[..., 0] + each[..., 1] + each[..., 2]


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(squares(vectors))


class Start(NamedTuple):
    offsets: Floats  # (W, N, 3) m, of the robots from their planned places
    farthest: Floats  # (W,) m, the longest of those
    scattered: Floats  # (W,) m, the error past which a swarm counts as scattered


class State:
    """Of W swarms of N robots, in the world frame. Arrays are reused, so copy what you keep."""

    def __init__(
        self,
        simulation: Simulation,
        start: Start,
        last_commands: Floats,
        collisions: Ints,
        collided: Bools,
    ) -> None:
        self._simulation, self._start, self._last_commands = simulation, start, last_commands
        self._stack, self._swarms = simulation.stack, collided.shape
        self.scenario: Scenario = simulation.scenario
        self.collisions = collisions  # (W,) so far
        self.collided = collided  # (W, N) it began a collision in this step
        self.time = simulation.times  # (W,) s
        self.positions = self._by_swarm(simulation.truth.positions)  # (W, N, 3) m
        self.velocities = self._by_swarm(simulation.truth.velocities)
        self.orientations = self._by_swarm(simulation.truth.orientations)  # (W, N, 4) xyzw
        self.active = self._by_swarm(self._stack.active)  # (W, N) false once it has failed
        self.exertion = self._by_swarm(simulation.physics.exertion)  # as in `actuator_effort`
        self._shape = self._stack.shape_in_force()
        self._error = shape_error(simulation, self._shape)
        self.deviations = np.zeros(self._swarms)  # (W, N) m, from the best fit of the shape
        self.deviations[:, self._stack.working] = self._error.by_slot
        self.error = self._error.total  # (W,) m

    @cached_property
    def planned(self) -> Floats:
        """(W, N, 3) m: the shape in force, before any fit."""
        planned = self._by_swarm(self._stack.guidance.target).copy()
        planned[:, self._stack.working] = self._shape
        return planned

    @cached_property
    def drift(self) -> Floats:
        """(W, N) m from its planned place; with no plan, of the swarm's centre from its start."""
        away = self.positions - self.planned
        if self._stack.is_led:
            return lengths(away)
        moved = (away - self._start.offsets).take(self._stack.working, axis=1)
        centre = np.einsum("wni->wi", moved) / moved.shape[1]
        return np.broadcast_to(lengths(centre)[:, None], self._swarms)

    @property
    def scattered(self) -> Bools:
        """(W,): the error is over twice the sum of the first error and the shape's radius."""
        return self.error > self._start.scattered

    @property
    def astray(self) -> Bools:
        """(W,): a robot's drift is 5 m more than any robot began from its place."""
        return (self.drift * self.active).max(axis=1) > _ASTRAY + self._start.farthest

    @property
    def unplanned_velocities(self) -> Floats:
        return self.velocities - self._by_swarm(self._stack.guidance.told_velocity)

    @property
    def judged(self) -> tuple[ShapeError, Floats]:
        """For the logbook."""
        return self._error, self.planned

    @cached_property
    def size(self) -> Floats:
        """(W,): the swarm's over the shape's, where that is no error, and otherwise 1."""
        if "resize" not in FREEDOMS[self._simulation.group] or self._swarms[1] == 1:
            return np.ones(len(self.time))
        swarm = self.positions[:, self._stack.working]
        return np.sqrt(swarm.var(axis=1).sum(axis=1) / self._shape.var(axis=1).sum(axis=1))

    @cached_property
    def commands(self) -> Floats:
        """(W, N, 3), after the safety filter, as shares of the largest."""
        return self._by_swarm(self._stack.commands) / self._stack.law.context.limit

    @cached_property
    def changes(self) -> Floats:
        """(W, N, 3): of `commands`, in 1/s."""
        context = self._stack.law.context
        change = self.commands - self._by_swarm(self._last_commands) / context.limit
        return change * (self._simulation.steps > 1)[:, None, None] / context.period

    def _by_swarm(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self._swarms, *rows.shape[1:])
