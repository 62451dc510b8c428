"""The truth after a step, as a task's reward and ending see it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import FREEDOMS, Bools, Floats, Ints
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.setup import SCALE_BAND
from bulletswarm.sim.judging.metrics import shape_error
from bulletswarm.sim.simulation import Simulation

COSTS = ("shape", "drift", "size", "effort", "jerk", "collision")
_MOST_DRIFT = 5.0  # m, beyond the farthest start
# Each of these alone costs 1, which halves the standard reward.
_HALF_SIZE = 0.1  # in the logarithm of the size, beyond the inner half of the scale band
_HALF_COMMAND = 2.0  # times the largest command
_HALF_CHANGE = 24.0  # times the largest command, in a second


def squares(vectors: Floats) -> Floats:
    """The squared lengths of (..., 3). NumPy's sums are slower over so short an axis."""
    each = vectors * vectors
    return each[..., 0] + each[..., 1] + each[..., 2]


def lengths(vectors: Floats) -> Floats:
    """The lengths of vectors (..., 3)."""
    return np.sqrt(squares(vectors))


class EpisodeStart(NamedTuple):
    """The start of each swarm's episode, against which its drift and its error are measured."""

    offsets: Floats  # (W, N, 3) m, of the robots from their planned places
    farthest: Floats  # (W,) m, the longest of those
    scattered: Floats  # (W,) m, the error past which a swarm counts as scattered


class State:
    """The true state of W swarms of N robots after a step, in the world frame.

    The arrays are reused, so copy what you keep.

    Attributes:
        time (Floats): The time in each swarm's episode, (W,), in seconds.
        error (Floats): The shape error of each swarm, (W,), in metres.
        size: Each swarm's size divided by the shape's, (W,). It is 1 if a change of size counts as
            error.
        collisions (Ints): The number of collisions in the episode so far, (W,).
        scattered: Whether the error is over twice the sum of the first error and the shape's
            radius, (W,).
        astray: Whether some robot's drift is 5 m more than the farthest that any robot began from
            its place, (W,).
        deviations (Floats): Each robot's distance from the best fit of the shape, (W, N), in
            metres.
        drift: Each robot's distance from its planned place, (W, N), in metres. With no plan or
            leaders, it is the distance of the swarm's centre from its start.
        exertion (Floats): The mean squared departure of each robot's motors from hover, (W, N), in
            shares of their largest output.
        collided (Bools): Whether each robot began a collision in this step, (W, N).
        active (Bools): Whether each robot still works, (W, N).
        positions (Floats): The positions, (W, N, 3), in metres.
        velocities (Floats): The velocities, (W, N, 3), in m/s.
        orientations (Floats): The orientations, (W, N, 4), as xyzw quaternions.
        planned: Where each robot should be now, before any fit, (W, N, 3), in metres.
        commands: The commands after the safety filter, (W, N, 3), as shares of the largest command.
        changes: The rate of change of `commands`, (W, N, 3), in 1/s.
        costs: The costs behind the standard reward's terms, by name, each (W, N).
        bonus (Floats): Under `limits.bonus`, the length in steps of each episode that has just run
            its time and is a success, (W,). Otherwise it is 0.
    """

    def __init__(
        self,
        simulation: Simulation,
        start: EpisodeStart,
        last_commands: Floats,
        collisions: Ints,
        collided: Bools,
    ) -> None:
        self._simulation = simulation
        self._start = start
        self._last_commands = last_commands
        self._stack = simulation.stack
        self._swarms = collided.shape
        self.scenario: Scenario = simulation.scenario
        self.collisions = collisions
        self.collided = collided
        self.time = simulation.times
        self.positions = self._by_swarm(simulation.truth.positions)
        self.velocities = self._by_swarm(simulation.truth.velocities)
        self.orientations = self._by_swarm(simulation.truth.orientations)
        self.active = self._by_swarm(self._stack.active)
        self.exertion = self._by_swarm(simulation.physics.exertion)
        self.shape_error = shape_error(simulation)
        self._shape = self.shape_error.shape
        self.deviations = np.zeros(self._swarms)
        self._members = self._stack.members
        self.deviations.ravel()[self._members] = self.shape_error.by_slot.ravel()
        self.error = self.shape_error.total
        self.bonus = np.zeros(len(self.time))

    @cached_property
    def planned(self) -> Floats:
        planned = self._stack.guidance.target.copy()
        planned[self._members] = self._shape.reshape(-1, 3)
        return self._by_swarm(planned)

    @cached_property
    def drift(self) -> Floats:
        away = self.positions - self.planned
        if self._stack.is_led:
            return lengths(away)
        moved = (away - self._start.offsets).take(self._stack.working, axis=1)
        centre = np.einsum("wni->wi", moved) / moved.shape[1]
        return np.broadcast_to(lengths(centre)[:, None], self._swarms)

    @property
    def scattered(self) -> Bools:
        return self.error > self._start.scattered

    @property
    def astray(self) -> Bools:
        return (self.drift * self.active).max(axis=1) > _MOST_DRIFT + self._start.farthest

    @property
    def unplanned_velocities(self) -> Floats:
        return self.velocities - self._by_swarm(self._stack.guidance.told_velocity)

    @cached_property
    def size(self) -> Floats:
        if "resize" not in FREEDOMS[self._simulation.group] or self._swarms[1] == 1:
            return np.ones(len(self.time))
        swarm = self.positions[:, self._stack.working]
        return np.sqrt(swarm.var(axis=1).sum(axis=1) / self._shape.var(axis=1).sum(axis=1))

    @cached_property
    def commands(self) -> Floats:
        return self._by_swarm(self._stack.commands) / self._stack.law.context.limit

    @cached_property
    def changes(self) -> Floats:
        context = self._stack.law.context
        change = self.commands - self._by_swarm(self._last_commands) / context.limit
        return change * (self._simulation.steps > 1)[:, None, None] / context.period

    @cached_property
    def costs(self) -> dict[str, Floats]:
        limits, band = self.scenario.limits, self.scenario.controller.scale_band
        low, high = map(math.log, band if isinstance(band, tuple) else SCALE_BAND)
        size = np.abs(np.log(np.maximum(self.size, 1e-9)) - (low + high) / 2) - (high - low) / 4
        return {
            "shape": self.deviations / limits.error,
            "drift": self.drift / (limits.drift or limits.tracking),
            "size": np.broadcast_to(np.maximum(size, 0.0)[:, None] / _HALF_SIZE, self._swarms),
            "effort": lengths(self.commands) / _HALF_COMMAND + np.sqrt(self.exertion),
            "jerk": lengths(self.changes) / _HALF_CHANGE,
            "collision": self.collided.astype(float),
        }

    def _by_swarm(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self._swarms, *rows.shape[1:])
