"""Each robot's reward. It comes from the true state, which no policy sees."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError, suggest
from bulletswarm.sim.simulation import Simulation

# Near the shape the sum is positive, so that ending an episode early does not pay.
WEIGHTS = {"shape": 1.0, "effort": 0.05, "motion": 0.05, "collision": 10.0}
_HALF_REWARD_DISTANCE = 0.05  # m
_HALF_COST_SPEED = 0.5  # m/s


def checked_weights(given: Mapping[str, float] | None) -> dict[str, float]:
    for name, weight in (given or {}).items():
        if name not in WEIGHTS:
            raise InputError(f"There is no reward term {name!r}. {suggest(str(name), WEIGHTS)}")
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise InputError(f"reward_weights[{name!r}] is {weight!r}; give a finite number.")
    return {**WEIGHTS, **(given or {})}


def reward_terms(
    simulation: Simulation, deviations: Floats, contacts: Floats, weights: Mapping[str, float]
) -> Floats:
    """(terms, copies × N), in the order of `WEIGHTS`. They are zero for a robot that has failed."""
    terms = np.zeros((len(WEIGHTS), len(simulation.active)))
    shape, effort, motion, collision = terms
    shape[simulation.members] = 1 / (1 + deviations.ravel() / _HALF_REWARD_DISTANCE)
    effort -= (simulation.commands**2).sum(axis=1) / simulation.driver.task.limit**2
    unplanned = simulation.world.velocities - simulation.guidance.told_velocity
    speed = np.sqrt((unplanned**2).sum(axis=1))
    motion -= speed / (speed + _HALF_COST_SPEED)
    if len(contacts):
        bodies = contacts[:, 1:3].astype(int)
        collision[bodies[bodies >= 0]] = -1.0
    return terms * simulation.active * np.array([*weights.values()])[:, None]
