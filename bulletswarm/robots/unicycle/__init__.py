"""A differential drive: two wheels on one axle through the centre, and two casters."""

from bulletswarm.resources import URDF_DIR
from bulletswarm.robots.model import (
    GRAVITY,
    RESERVE,
    ActuatorParameters,
    Autopilot,
    Envelope,
    RobotType,
)
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.unicycle.actuators import WHEEL_LOAD, DriveWheels
from bulletswarm.robots.unicycle.autopilot import STEERING_LAGS, DriveAutopilot
from bulletswarm.robots.urdf import RigidBody


def envelope(body: RigidBody, wheels: ActuatorParameters, settings: Robots) -> Envelope:
    wheel_force = min(wheels.max_thrust, wheels.traction * WHEEL_LOAD * body.mass * GRAVITY)
    # Half of each wheel's force is left for turning.
    acceleration = RESERVE * wheel_force / body.mass
    lag = wheels.lag * (1 if settings.interface == "twist" else STEERING_LAGS)
    return Envelope(0.75 * wheels.wheel_speed, acceleration, (lag,), wheels.wheel_speed, 100)


UNICYCLE = RobotType(
    URDF_DIR / "unicycle.urdf",
    ActuatorParameters(4.0, lag=0.04, drag=0.05, arm=0.08, wheel_speed=1.5, traction=0.7),
    {"look-ahead": Autopilot(envelope, (DriveAutopilot,))},
    DriveWheels,
    hover_shares=(0.0,) * 2,
    flies=False,
    steers=True,
)
