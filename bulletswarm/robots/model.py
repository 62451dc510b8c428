"""What a robot is and what it can do, from its type, its URDF and the scenario's values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats, Interface
from bulletswarm.core.parts import UserPart
from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.formats.read.documents.text import read_text
from bulletswarm.robots import AUTOPILOTS, ROBOT_TYPES
from bulletswarm.robots.battery import Battery, VoltageCompensation
from bulletswarm.robots.body_files import load_body
from bulletswarm.robots.settings import ActuatorParameters, FirmwareGains, Robots
from bulletswarm.robots.urdf import RigidBody, read_body
from bulletswarm.robots.user_autopilot import UserAutopilot

if TYPE_CHECKING:  # its package is built from this module
    from bulletswarm.robots.crazyflie.platforms import Platform

GRAVITY = 9.81  # m/s²
RESERVE = 0.8  # share of the actuators' range that commands may use; the autopilot has the rest
MIN_THRUST_TO_WEIGHT = 1.15
_CRAZYFLIE_ROTOR = 0.023  # m, the radius at which wakes were measured


class Envelope(NamedTuple):
    """The speed, acceleration and lags that a robot achieves under its autopilot."""

    speed: float  # m/s, the default limit
    acceleration: float  # m/s², in any direction
    lags: tuple[float, ...]  # s, equal; from commanded to actual acceleration
    top_speed: float = 80.0  # m/s; Bullet clamps at 100
    least_rate: int = 40  # Hz, of the physics


class Autopilot(NamedTuple):
    """A shipped autopilot: its stages, and what a robot achieves under it."""

    envelope: Callable[[RigidBody, ActuatorParameters, Robots], Envelope]
    stages: tuple[Any, ...]  # of a physics step; see `stages.py`
    gains: FirmwareGains | None = None  # None: they follow from the model


class UserStage(NamedTuple):
    """Stands in a robot's stages for one that runs a user's class."""

    stage: Callable[[UserPart, Any], Any]
    part: UserPart

    def of(self, fleet: Any) -> Any:
        return self.stage(self.part, fleet)


@dataclass(frozen=True)
class RobotType:
    """A kind of drive, with its default body and its autopilots."""

    urdf: Path
    parameters: ActuatorParameters  # for that URDF; scaled to a user's own
    autopilots: dict[str, Autopilot]  # the first is the default
    actuators: Any  # a stage
    outputs: int = 0  # how many numbers the actuators take from a user's autopilot
    # Limits those numbers, (n, outputs), to what the motors can give
    saturate: Callable[[Floats, ActuatorParameters], Floats] | None = None
    hover_shares: tuple[float, ...] = ()  # of the weight, on each motor
    flies: bool = True
    has_body: bool = True  # false: it moves itself, outside PyBullet
    measured: bool = False  # it has the wake and the ground effect that real Crazyflies show
    matched: bool = False  # its values have been checked against logs of real flights
    steers: bool = False  # it turns to where it goes, and takes the twist interface
    platform: "Platform | None" = None  # what its firmware assumes, if it runs a Crazyflie's


@dataclass(frozen=True)
class RobotModel:
    """A robot type with the body, the values and the limits that a scenario gives it."""

    name: str
    kind: str  # a name in ROBOT_TYPES
    autopilot: str
    firmware_gains: dict[str, FirmwareGains] = field(hash=False)  # by autopilot
    urdf: str = field(repr=False)
    body: RigidBody = field(repr=False, compare=False)
    parameters: ActuatorParameters
    envelope: Envelope
    half_height: float  # m
    rest_height: float  # m, of the centre when the robot stands on the floor
    max_speed: float  # m/s
    max_acceleration: float  # m/s², in any direction
    battery: bool | str = False  # as `robots.battery`, if it has one
    user_type: RobotType | None = field(default=None, repr=False)  # from a user's class
    user_autopilot: UserPart | None = field(default=None, repr=False)
    firmware: tuple[Any, ...] = field(default=(), repr=False)  # stages in the autopilot's place
    as_flown: bool = False  # its firmware's rate mode and mixer are a real drone's

    @property
    def gains(self) -> FirmwareGains | None:
        """The gains of its autopilot, if that is one of the firmware's."""
        return self.firmware_gains.get(self.autopilot)

    @cached_property
    def type(self) -> RobotType:
        return self.user_type or ROBOT_TYPES[self.kind]

    @property
    def stages(self) -> tuple[Any, ...]:
        """The stages of its physics step: the battery's, the autopilot's and the actuators'."""
        if self.user_type:  # the stage of a robot's class runs its autopilot too
            return (self.type.actuators,)
        if self.user_autopilot:
            autopilot: tuple[Any, ...] = (UserStage(UserAutopilot, self.user_autopilot),)
        else:
            autopilot = self.firmware or self.type.autopilots[self.autopilot].stages
        if self.battery == "compensated":
            return Battery, *autopilot, VoltageCompensation, self.type.actuators
        if self.battery:
            return Battery, *autopilot, self.type.actuators
        return *autopilot, self.type.actuators

    @property
    def mass(self) -> float:
        return self.body.mass

    @property
    def hover_thrust(self) -> float:
        """The thrust of each of four rotors in a hover, in N."""
        return self.mass * GRAVITY / 4

    @property
    def radius(self) -> float:
        return self.body.radius

    @property
    def flies(self) -> bool:
        return self.type.flies

    @property
    def has_rotors(self) -> bool:
        """Whether it has the four shipped rotors, which can have faults."""
        return self.user_type is None and self.wake_scale > 0

    @property
    def wake_scale(self) -> float:
        """The size of this robot's wake, relative to a Crazyflie's; zero if it makes none."""
        return self.parameters.rotor_radius / _CRAZYFLIE_ROTOR if self.type.has_body else 0.0

    @property
    def downwash_reach(self) -> float:
        """The √(dx² + dy² + (dz/2)²) in m beyond which robots do not affect each other."""
        return max((1.1 if self.type.measured else 0.6) * self.wake_scale, 2 * self.radius)

    def lags(self, interface: Interface) -> tuple[float, ...]:
        """The time constants of the first-order lags, in series, from a command to its effect."""
        lags = self.envelope.lags
        return lags if interface != "velocity" or not lags else (max(0.1, 0.8 * sum(lags)), *lags)


def load_robot(settings: Robots, user_type: RobotType | None = None) -> RobotModel:
    """Load the robot that a scenario's `[robots]` table describes, leaving its `types` aside."""
    model = settings.model or "quadrotor"
    shipped = model in ROBOT_TYPES or user_type is not None
    kind = model if shipped else settings.actuators.kind or "quadrotor"
    robot_type: RobotType = user_type or ROBOT_TYPES[kind]
    if settings.interface == "twist" and not robot_type.steers:
        raise InputError(
            f"robots.model is '{Path(model).name}', which cannot take the interface 'twist'. Use "
            "'unicycle' or 'ideal', or set robots.interface to 'velocity' or 'force'."
        )
    if robot_type.has_body and settings.actuators.kind not in (None, kind):
        raise InputError(
            f"robots.actuators.kind is '{settings.actuators.kind}' but the model is '{model}'; "
            "remove the key, which is for your own URDF"
        )
    path = robot_type.urdf if shipped else Path(model)
    if not (settings.urdf or path.suffix or path.exists()):
        raise InputError(
            f"robots.model: '{path.name}' is neither a shipped robot nor a file. "
            + suggest(path.name, ROBOT_TYPES.names())
        )
    text, body = load_body(path, settings, GRAVITY)
    parameters = _resolve_parameters(robot_type, body, settings)
    part = _user_autopilot(robot_type, settings)
    name = _autopilot_name(robot_type, kind, None if part else settings.autopilot)
    autopilot = robot_type.autopilots[name]
    settings = settings.model_copy(update={"autopilot": name})
    envelope = autopilot.envelope(body, parameters, settings)
    if part:
        envelope = _declared_envelope(part, envelope)
    speed = settings.max_speed or envelope.speed
    acceleration = settings.max_acceleration or min(4.0, envelope.acceleration)
    _check_limit("max_speed", speed, envelope.top_speed)
    _check_limit("max_acceleration", acceleration, envelope.acceleration / RESERVE)
    has_battery = robot_type.has_body and parameters.endurance > 0
    top, bottom = (body.reach(np.array([[0.0, 0.0, sign]])) for sign in (1.0, -1.0))
    return RobotModel(
        name=model if shipped else path.stem,
        kind=kind,
        autopilot=part.reference if part else name,
        firmware_gains={
            key: settings.gains_over(each.gains, key)
            for key, each in robot_type.autopilots.items()
            if each.gains
        },
        urdf=text,
        body=body,
        parameters=parameters,
        envelope=envelope,
        half_height=max(top, bottom),
        rest_height=bottom,
        max_speed=float(speed),
        max_acceleration=float(acceleration),
        battery=(settings.battery or False) if has_battery else False,
        user_type=user_type,
        user_autopilot=part,
    )


def has_user_autopilot(settings: Robots) -> bool:
    return settings.autopilot is not None and settings.autopilot not in AUTOPILOTS


def _user_autopilot(robot_type: RobotType, settings: Robots) -> UserPart | None:
    if not has_user_autopilot(settings):
        return None
    if not robot_type.has_body:
        warn(f"robots.autopilot: {settings.autopilot} does nothing to robots with no body")
        return None
    return UserPart.load(AUTOPILOTS, "robots.autopilot", str(settings.autopilot), "__call__")


def _declared_envelope(autopilot: UserPart, usual: Envelope) -> Envelope:
    """The envelope that a user's autopilot declares, filled in from the default autopilot's."""
    lag = autopilot.number("lag", 0.0, positive=True)
    return Envelope(
        speed=autopilot.number("max_speed", usual.speed, positive=True),
        acceleration=autopilot.number("max_acceleration", usual.acceleration, positive=True),
        lags=(lag,) if lag else usual.lags,
        top_speed=usual.top_speed,
    )


def _autopilot_name(robot_type: RobotType, kind: str, given: str | None) -> str:
    usual = next(iter(robot_type.autopilots))
    name = (given or usual) if robot_type.has_body else usual
    if name not in robot_type.autopilots:
        raise InputError(
            f"robots.autopilot is '{name}', but '{kind}' has only '{usual}'. Remove the key, or "
            "set robots.model = 'crazyflie'."
        )
    return name


def _resolve_parameters(kind: RobotType, body: RigidBody, settings: Robots) -> ActuatorParameters:
    """Fill in unset values with the shipped robot's, scaled to this body's mass and size."""
    shipped = kind.parameters
    like = read_body(read_text(kind.urdf), kind.urdf.name)
    size = body.radius / like.radius
    scaled = shipped._replace(
        max_thrust=shipped.max_thrust * (body.mass / like.mass),
        drag=shipped.drag * size**2,
        arm=shipped.arm * size,
        rotor_radius=shipped.rotor_radius * size,
        yaw_torque=shipped.yaw_torque * size,
    )
    given = settings.actuators.model_dump(exclude={"kind"}, exclude_none=True)
    if shipped.endurance:  # the power to hover grows as the share of full thrust to the 1.5
        weaker = min(given.get("max_thrust", math.inf) / scaled.max_thrust, 1.0)
        scaled = scaled._replace(endurance=shipped.endurance * weaker**1.5)
    # Values for another kind are left out, so that `--robot` can swap the model of any scenario.
    return scaled._replace(**{key: value for key, value in given.items() if getattr(shipped, key)})


def _check_limit(key: str, value: float, most: float) -> None:
    if value > most:
        raise InputError(
            f"robots.{key} is {value:g}, but this robot cannot follow more than {most:.3g}; "
            "lower it, or change robots.actuators"
        )


def flying_acceleration(
    body: RigidBody, parameters: ActuatorParameters, settings: Robots, thrusters: int
) -> float:
    """The acceleration that thrust and tilt allow in any direction, in m/s².

    A robot that is too weak to fly is refused.
    """
    weight = body.mass * GRAVITY
    ratio = thrusters * parameters.max_thrust / weight
    if ratio < MIN_THRUST_TO_WEIGHT:
        raise InputError(
            f"robots.actuators.max_thrust: {thrusters} × {parameters.max_thrust:g} N is too little "
            f"thrust to fly {body.mass:g} kg; give more than "
            f"{MIN_THRUST_TO_WEIGHT * weight / thrusters:.3g} N"
        )
    heaviest = (1 + settings.mass_error) * (1 + settings.mass_spread)
    if ratio * (1 - settings.thrust_spread) < 1.05 * heaviest:
        keys = "mass_error, mass_spread" if settings.mass_error else "mass_spread"
        warn(f"With this {keys} and thrust_spread, some robots may be too weak to hover.")
    return RESERVE * GRAVITY * min(ratio - 1, math.sin(math.radians(parameters.max_tilt)))
