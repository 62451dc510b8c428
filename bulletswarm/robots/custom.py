"""A robot type that the user writes as a class, in plain Python."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Ints
from bulletswarm.core.parts import UserPart
from bulletswarm.core.registry import is_reference
from bulletswarm.errors import InputError, muted, warn
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.robots.contract import RobotState, by_world
from bulletswarm.robots.model import (
    Autopilot,
    Envelope,
    RobotModel,
    RobotType,
    UserStage,
    load_robot,
)
from bulletswarm.robots.settings import ActuatorParameters, ActuatorSettings, Robots
from bulletswarm.robots.stages import Fleet


class _UserRobot:
    """The stage that runs a robot's class in each world. Only its actuators see the truth.

    Its outputs may have any form, so an autopilot from another class runs in this stage too.
    """

    def __init__(self, part: UserPart, fleet: Fleet) -> None:
        self._part = part
        self._fleet = fleet
        self._methods: dict[int, tuple[Any, Any]] = {}  # by the first row of their world

    def reset(self, rows: Ints, random: np.random.Generator) -> None:
        robot = self._part.build(self._fleet.context(random))
        other = self._fleet.robot.user_autopilot
        autopilot = other.build(self._fleet.context(random)) if other else robot.autopilot
        self._methods[rows[0]] = autopilot, robot.actuators

    def step(self, rows: Ints, ticks: Ints) -> None:
        for world in by_world(rows, self._fleet.rows.shape[1]):
            self._step_world(world)

    def _step_world(self, rows: Ints) -> None:
        part = self._part
        fleet = self._fleet
        autopilot, actuators = self._methods[rows[0]]
        onboard = fleet.onboard[rows]
        bodies = fleet.bodies[rows]
        caller = fleet.robot.user_autopilot or part
        outputs = caller.call(autopilot, RobotState.of(onboard), onboard["command"])
        returned = part.call(actuators, RobotState.of(bodies), outputs)
        forces, torques = part.unpack(returned, "forces", "torques")
        strength = (bodies["strength"] * onboard["powered"])[:, None]
        fleet.bodies["force"][rows] = strength * part.finite(forces, "forces", (len(rows), 3))
        fleet.bodies["torque"][rows] = strength * part.finite(torques, "torques", (len(rows), 3))
        fleet.onboard["active"][rows] = onboard["powered"]


def is_class(model: str | None) -> bool:
    """Whether a value of `robots.model` names code, and not a shipped robot or a URDF."""
    return model is not None and is_reference(model) and not model.lower().endswith(".urdf")


def body_of_class(settings: Robots) -> RobotModel:
    """A model that has only the class's name and body right, for which nothing is imported."""
    name = str(settings.model).rpartition(":")[2]
    with muted():  # the flight has warned of what the URDF leaves out
        return replace(load_robot(Robots(model="omni", urdf=settings.urdf)), name=name)


def load_class(settings: Robots) -> RobotModel:
    """Import the class that `robots.model` names, and make a robot of what it declares."""
    part = UserPart.load(ROBOT_TYPES, "robots.model", str(settings.model), "autopilot", "actuators")
    name = part.reference.rpartition(":")[2]
    if settings.actuators.model_dump(exclude_none=True):
        warn(f"robots.actuators does nothing to {name}, whose class has its own")
    envelope = Envelope(
        lags=(part.number("lag", positive=True),),
        speed=part.number("max_speed", positive=True),
        acceleration=part.number("max_acceleration", positive=True),
    )
    flies = bool(getattr(part.code, "flies", True))
    user_type = RobotType(
        _urdf_of(part),
        ActuatorParameters(drag=part.number("drag", 0.0)),
        {"own": Autopilot(lambda *_: envelope, ())},
        UserStage(_UserRobot, part),
        flies=flies,
        steers=bool(getattr(part.code, "steers", False)) and not flies,
    )
    changes = {"model": name, "actuators": ActuatorSettings()}
    return load_robot(settings.model_copy(update=changes), user_type)


def _urdf_of(part: UserPart) -> Path:
    """A shipped robot's URDF, or a file beside the class that names it, which may be a base."""
    urdf = getattr(part.code, "urdf", None)
    if not isinstance(urdf, str | Path):
        raise InputError(
            f"{part} needs an attribute `urdf`: a file beside it, or the name of a shipped robot "
            "whose body it takes."
        )
    if urdf in ROBOT_TYPES:
        return ROBOT_TYPES[str(urdf)].urdf
    owner = next(each for each in part.code.__mro__ if "urdf" in vars(each))
    return Path(getattr(sys.modules.get(owner.__module__), "__file__", None) or "").parent / urdf
