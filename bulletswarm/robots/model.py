"""What a robot is and what it can do, from its URDF and actuator values. Imports no simulator."""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Interface
from bulletswarm.errors import InputError, ScenarioWarning, suggest
from bulletswarm.formats.read.text import read_text
from bulletswarm.resources import URDF_DIR
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.urdf import RigidBody, read_body

ROBOT_NAMES = ("omni", "mass", "quadrotor", "ideal")
GRAVITY = 9.81  # m/s²
MAX_SPEED = 80.0  # m/s; Bullet clamps at 100
_MIN_THRUST_TO_WEIGHT = 1.15
_RESERVE = 0.8  # share of the actuators' range that commands may use; the autopilot has the rest


class Drive(NamedTuple):
    """The values of `Actuators`, with none left unset."""

    max_thrust: float
    lag: float
    drag: float
    arm: float = 0.0
    rotor_radius: float = 0.0
    yaw_torque: float = 0.0
    max_tilt: float = 0.0
    wheel_speed: float = 0.0
    traction: float = 0.0


_SHIPPED = {
    "quadrotor": Drive(
        0.12, 0.072, 0.007, arm=0.046, rotor_radius=0.023, yaw_torque=0.007, max_tilt=40.0
    ),
    "mass": Drive(2.0, 0.08, 0.02, max_tilt=40.0),
    "omni": Drive(5.0, 0.05, 0.1, arm=0.125, wheel_speed=2.0, traction=0.7),
}


class Envelope(NamedTuple):
    """What a robot achieves under its autopilot."""

    speed: float  # m/s
    acceleration: float  # m/s², in any direction
    lags: tuple[float, ...]  # s, equal; from commanded to actual acceleration


@dataclass(frozen=True)
class RobotModel:
    name: str
    kind: str  # one of ROBOT_NAMES
    urdf: str = field(repr=False)
    body: RigidBody = field(repr=False, compare=False)
    drive: Drive
    radius: float  # m, horizontal; bounds the collision shape
    half_height: float  # m
    rest_height: float  # m, of the centre when the robot stands on the floor
    max_speed: float  # m/s
    max_acceleration: float  # m/s², in any direction
    force_lags: tuple[float, ...]  # s

    @property
    def mass(self) -> float:
        return self.body.mass

    @property
    def flies(self) -> bool:
        return self.kind != "omni"

    @property
    def makes_downwash(self) -> bool:
        return self.kind == "quadrotor"

    @property
    def wake_scale(self) -> float:
        """The size of this robot's wake, relative to a Crazyflie's."""
        return self.drive.rotor_radius / _SHIPPED["quadrotor"].rotor_radius

    @property
    def downwash_reach(self) -> float:
        """Robots do not affect each other once √(dx² + dy² + (dz/2)²) exceeds this, in m."""
        return max(0.6 * self.wake_scale if self.makes_downwash else 0.0, 2 * self.radius)

    def lags(self, interface: Interface) -> tuple[float, ...]:
        """Time constants of the first-order lags, in series, from a command to its effect."""
        if interface == "force" or not self.force_lags:
            return self.force_lags
        return (max(0.1, 0.8 * sum(self.force_lags)), *self.force_lags)


def load_robot(settings: Robots) -> RobotModel:
    """The robot that a scenario's `[robots]` table describes."""
    model = settings.model or "quadrotor"
    shipped = model in ROBOT_NAMES
    kind = model if shipped else settings.actuators.kind or "quadrotor"
    if kind != "ideal" and settings.actuators.kind not in (None, kind):
        raise InputError(
            f"robots.actuators.kind is '{settings.actuators.kind}' but the model is '{model}'; "
            "remove the key, which is for your own URDF"
        )
    text = settings.urdf or _read_model(model)
    body = read_body(text, "robots.urdf" if settings.urdf else model)
    radius = _radius(body)
    if kind == "ideal":
        drive, envelope = Drive(0.0, 0.0, 0.0), Envelope(3.0, 4.0, ())
    else:
        drive = _resolve_drive(kind, body, settings)
        envelope = _ENVELOPES[kind](body, drive, settings)
    speed = settings.max_speed or envelope.speed
    acceleration = settings.max_acceleration or min(4.0, envelope.acceleration)
    if kind != "ideal":
        _check_limit("max_speed", speed, drive.wheel_speed or MAX_SPEED)
        _check_limit("max_acceleration", acceleration, envelope.acceleration / _RESERVE)
    top, bottom = (body.reach(np.array([[0.0, 0.0, sign]])) for sign in (1.0, -1.0))
    name = model if shipped else Path(model).stem
    return RobotModel(
        name, kind, text, body, drive, radius, max(top, bottom), bottom,
        speed, acceleration, envelope.lags,
    )  # fmt: skip


def _read_model(model: str) -> str:
    if model in ROBOT_NAMES:
        return read_text(URDF_DIR / f"{'mass' if model == 'ideal' else model}.urdf")
    path = Path(model)
    if not path.suffix and not path.exists():
        raise InputError(
            f"robots.model: '{path.name}' is neither a shipped robot nor a URDF file. "
            + suggest(path.name, ROBOT_NAMES)
        )
    return read_text(path)


def _radius(body: RigidBody) -> float:
    angles = np.radians(np.arange(0, 360, 0.25))
    directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    return round(body.reach(directions), 5)


def _resolve_drive(kind: str, body: RigidBody, settings: Robots) -> Drive:
    """Unset values are the shipped robot's, scaled to this body's mass and size."""
    shipped, like = _SHIPPED[kind], read_body(_read_model(kind), kind)
    size = _radius(body) / _radius(like)
    scaled = shipped._replace(
        max_thrust=shipped.max_thrust * (body.mass / like.mass),
        drag=shipped.drag * size**2,
        arm=shipped.arm * size,
        rotor_radius=shipped.rotor_radius * size,
        yaw_torque=shipped.yaw_torque * size,
    )
    given = settings.actuators.model_dump(exclude={"kind"}, exclude_none=True)
    # Values for another kind are left out, so that `--robot` can swap the model of any scenario.
    return scaled._replace(**{key: value for key, value in given.items() if getattr(shipped, key)})


def _check_limit(key: str, value: float, most: float) -> None:
    if value > most:
        raise InputError(
            f"robots.{key} is {value:g}, but this robot cannot follow more than {most:.3g}; "
            "lower it, or change robots.actuators"
        )


def _flying_acceleration(body: RigidBody, drive: Drive, settings: Robots, thrusters: int) -> float:
    weight = body.mass * GRAVITY
    ratio = thrusters * drive.max_thrust / weight
    if ratio < _MIN_THRUST_TO_WEIGHT:
        raise InputError(
            f"robots.actuators.max_thrust: {thrusters} × {drive.max_thrust:g} N is too little "
            f"thrust to fly {body.mass:g} kg; give more than "
            f"{_MIN_THRUST_TO_WEIGHT * weight / thrusters:.3g} N"
        )
    if ratio * (1 - settings.thrust_spread) < 1.05 * (1 + settings.mass_spread):
        message = "With this mass_spread and thrust_spread, some robots may be too weak to hover."
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return _RESERVE * GRAVITY * min(ratio - 1, math.sin(math.radians(drive.max_tilt)))


def _quadrotor_envelope(body: RigidBody, drive: Drive, settings: Robots) -> Envelope:
    acceleration = _flying_acceleration(body, drive, settings, thrusters=4)
    span = drive.arm + drive.rotor_radius
    if span > 1.001 * _radius(body):
        message = (
            f"The rotors reach {span:.3g} m from the centre, outside the collision shape, so "
            "rotor strikes go uncounted. Enlarge the URDF's <collision>."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    hover = body.mass * GRAVITY / 4
    spare = min(hover, drive.max_thrust - hover)
    authority = spare * 2 * math.sqrt(2) * drive.arm / max(body.inertia[:2])  # rad/s²
    # The fastest triple pole at which a step of 0.4 rad leaves the motors short of their limits.
    pole = min(22.0, (authority / (0.4 * drive.lag)) ** (1 / 3), math.sqrt(authority / 0.15))
    return Envelope(3.0, acceleration, (1 / pole,) * 3)


def _mass_envelope(body: RigidBody, drive: Drive, settings: Robots) -> Envelope:
    return Envelope(3.0, _flying_acceleration(body, drive, settings, thrusters=1), (drive.lag,))


def _omni_envelope(body: RigidBody, drive: Drive, settings: Robots) -> Envelope:
    wheel_force = min(drive.max_thrust, drive.traction * body.mass * GRAVITY / 3)
    # In the worst direction, one wheel supplies two thirds of the force.
    acceleration = _RESERVE * 1.5 * wheel_force / body.mass
    return Envelope(0.75 * drive.wheel_speed, acceleration, (drive.lag,))


_ENVELOPES = {"quadrotor": _quadrotor_envelope, "mass": _mass_envelope, "omni": _omni_envelope}
