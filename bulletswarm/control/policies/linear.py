"""The `linear` baseline: an action that is a linear function of the `-v1` observation."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bulletswarm.control.gains import PlantModel, tracking_gains
from bulletswarm.control.policies.actions import as_actions
from bulletswarm.control.policies.observation import NEIGHBOUR_SIZE, layout_of
from bulletswarm.control.policies.runner import Actor, EnvSpec, PolicyRunner, PolicySpec
from bulletswarm.control.spec import LINEAR
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, suggest
from bulletswarm.sensing.scanner import BEAM_REACH, BEAMS


def designed(plant: PlantModel) -> dict[str, float]:
    """Design the baseline's gains: a leader's, with weaker pulls from neighbours and obstacles."""
    own = tracking_gains(plant)
    gains = {"goal": own.stiffness, "shape": own.stiffness / 8, "avoid": plant.limit / 32}
    if plant.interface == "force":
        gains |= {"speed": own.damping, "match": own.damping / 8}
    return gains | {"vertical": 1.0}


def linear_policy(options: Mapping[str, Any]) -> PolicySpec:
    def make_actor(runner: PolicyRunner) -> Actor:
        plant = runner.stack.law.context.plant
        gains = {"speed": 0.0, "match": 0.0} | designed(plant)
        for key, value in options.items():
            if key not in gains:
                raise InputError(f"{LINEAR} has no gain '{key}'. {suggest(key, gains)}")
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"{LINEAR}: `{key}` is {value!r}; give a finite number.")
        matrix = _matrix(runner, **gains | dict(options))[:, : runner.command_size] / plant.limit
        matrix = np.pad(matrix, ((0, 0), (0, runner.messages)))  # it has nothing to say
        return Actor(lambda rows: as_actions(rows @ matrix, 1.0))

    return PolicySpec(LINEAR, EnvSpec(), make_actor)


def _matrix(runner: PolicyRunner, **gains: float) -> Floats:
    """The matrix (row size, 3) that takes a row to a command."""
    matrix = np.zeros((runner.row_size, 3))
    axes = np.diag([1.0, 1.0, gains["vertical"]])
    layout = layout_of(runner.width, runner.messages)
    matrix[layout["goal"]] = gains["goal"] * axes
    matrix[layout["goal_velocity"]] = gains["speed"] * axes
    matrix[layout["velocity"]] = -gains["speed"] * axes
    matrix[layout["ranges"]][:-2] = gains["avoid"] / BEAM_REACH * BEAMS[:-2]  # toward open space
    neighbours = matrix[layout["neighbours"]].reshape(-1, NEIGHBOUR_SIZE, 3)
    pulls = [gains["shape"] * axes, gains["match"] * axes, -gains["shape"] * axes]
    neighbours[:, 1:] = np.vstack(pulls) / runner.width
    return matrix
