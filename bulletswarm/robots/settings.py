"""The scenario's `[robots]` table."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bulletswarm.arrays import Interface
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.schema import Index, NonNegative, Positive, Table

Spread = Annotated[NonNegative, Field(le=0.9)]


class ActuatorSettings(Table):
    """What a URDF cannot say. Unset values are the shipped robot's, or follow from the URDF."""

    kind: Annotated[str, AfterValidator(ROBOT_TYPES.check)] | None = None
    max_thrust: Positive | None = None  # N, per rotor or wheel; the whole force for `mass`
    lag: Positive | None = None  # s, motor time constant
    arm: Positive | None = None  # m, centre to rotor or wheel
    rotor_radius: Positive | None = None  # m
    yaw_torque: Positive | None = None  # m, yaw torque per unit thrust
    drag: NonNegative | None = None  # N·s/m
    max_tilt: Annotated[Positive, Field(le=80)] | None = None  # degrees
    wheel_speed: Positive | None = None  # m/s at the rim
    traction: Positive | None = None  # friction coefficient of a wheel
    turbulence: Annotated[NonNegative, Field(le=10)] | None = None  # m/s², of its own wash


class Gains(Table):
    """Of a firmware autopilot, in its own units. Unset values are the shipped ones."""

    position_xy: Positive | None = None
    position_z: Positive | None = None
    velocity_xy: Positive | None = None
    velocity_z: Positive | None = None
    integral_xy: NonNegative | None = None
    integral_z: NonNegative | None = None
    attitude: Positive | None = None
    rate: Positive | None = None
    speed_limit: Positive | None = None  # m/s, of `pid` on position setpoints


class AutopilotGains(Table):
    pid: Gains | None = None
    mellinger: Gains | None = None
    lee: Gains | None = None


class RobotKind(Table):
    model: str | None = None  # a shipped name, a URDF, a robot file, or file.py:Class
    autopilot: Literal["pid", "mellinger", "lee", "observer"] | None = None  # default: its first
    urdf: str | None = None  # the model's text, so that a record needs no other file
    actuators: ActuatorSettings = ActuatorSettings()
    gains: AutopilotGains | None = None
    max_speed: Positive | None = None  # m/s
    max_acceleration: Positive | None = None  # m/s²


class RobotGroup(RobotKind):
    model: str
    members: Annotated[list[Index], Field(min_length=1)]


class Robots(RobotKind):
    """Its own kind is that of the robots which no entry of `types` names."""

    interface: Interface = "force"
    types: list[RobotGroup] = Field(default_factory=list)
    # Each robot's true value is uniform within ± this fraction. The autopilot is not told.
    mass_spread: Spread = 0.0
    thrust_spread: Spread = 0.0
    lag_spread: Spread = 0.0

    def gains_over(self, shipped: Gains, autopilot: str | None = None) -> Gains:
        """By default, the chosen autopilot's."""
        given = getattr(self.gains, autopilot or self.autopilot or "", None) or Gains()
        return shipped.model_copy(update=given.model_dump(exclude_none=True))
