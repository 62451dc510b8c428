"""Hold the shape in force, with little effort and no collision."""

import math
from typing import ClassVar

import numpy as np

from bulletswarm.arrays import Bools, Floats
from bulletswarm.control.law import Law
from bulletswarm.control.policies.encoding import ObservationEncoder, row_size
from bulletswarm.rl.tasks.task import Episodes, Task

_USUAL_NEIGHBOURS = {2: 12, 3: 24}  # by dimension
_BOUND = 100.0  # m and m/s; more for a shape whose links are that long
_HALF_REWARD_DISTANCE = 0.05  # m
_HALF_COST_SPEED = 0.5  # m/s
_RUNAWAY_SPEED = 50.0  # m/s; the engine breaks down near twice this


class FormationTask(Task):
    # Near the shape the sum is positive, so that ending an episode early does not pay.
    weights: ClassVar = {"shape": 1.0, "effort": 0.05, "motion": 0.05, "collision": 10.0}

    def __init__(self, episodes: Episodes, neighbours: int | None) -> None:
        super().__init__(episodes, neighbours)
        law = episodes.simulation.stack.law
        self.width = neighbours or max(law.links.degree, _USUAL_NEIGHBOURS[episodes.dimension])
        self.row_size = row_size(episodes.dimension, self.width)
        self.bound = max(_BOUND, 4 * np.abs(law.links.differences(law.shape())).max())
        self._scattered = np.zeros(len(episodes.errors))  # m, the error that ends an episode
        self._encoded: Law | None = None

    @property
    def encoder(self) -> ObservationEncoder:
        """Of the mesh in force."""
        if (law := self.episodes.simulation.stack.law) is not self._encoded:
            self._encoded = law
            self._encoder = ObservationEncoder(law, self.width, self.episodes.dimension)
        return self._encoder

    def reset(self, world: int) -> None:
        radius = math.sqrt(self.episodes.simulation.setup.placement.slots.var(axis=0).sum())
        self._scattered[world] = 2 * (self.episodes.errors[world] + radius)

    def observe(self) -> Floats:
        stack = self.episodes.simulation.stack
        rows = np.zeros((len(stack.active), self.row_size), np.float32)
        rows[stack.members] = self.encoder.encode(stack.seen)
        if stack.lost_shape:
            rows[~stack.active] = 0.0
        return rows

    def rewards(self) -> dict[str, Floats]:
        episodes, simulation = self.episodes, self.episodes.simulation
        stack = simulation.stack
        shape, collision = np.zeros((2, len(stack.active)))
        shape[stack.members] = 1 / (1 + episodes.deviations.ravel() / _HALF_REWARD_DISTANCE)
        unplanned = simulation.truth.velocities - stack.guidance.told_velocity
        speed = np.sqrt((unplanned**2).sum(axis=1))
        if len(episodes.contacts):
            bodies = episodes.contacts[:, 1:3].astype(int)
            collision[bodies[bodies >= 0]] = -1.0
        return {
            "shape": shape,
            "effort": -(stack.commands**2).sum(axis=1) / stack.law.context.limit**2,
            "motion": -speed / (speed + _HALF_COST_SPEED),
            "collision": collision,
        }

    def terminated(self) -> Bools:
        episodes, simulation = self.episodes, self.episodes.simulation
        speeds = np.abs(simulation.truth.velocities[simulation.stack.members])
        return (
            (episodes.collisions > simulation.scenario.limits.collisions)
            | (episodes.errors > self._scattered)
            | (speeds.reshape(simulation.worlds, -1).max(axis=1) > _RUNAWAY_SPEED)
            | (simulation.stack.lost_shape is not None)
        )
