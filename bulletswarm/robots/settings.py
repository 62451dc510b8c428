"""The scenario's `[robots]` table."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from bulletswarm.core.arrays import Interface
from bulletswarm.core.table import Index, NonNegative, Number, Positive, Table
from bulletswarm.robots import AUTOPILOTS, ROBOT_TYPES

Spread = Annotated[NonNegative, Field(le=0.9)]


def _shipped_robot(name: str) -> str:
    if name not in ROBOT_TYPES:
        raise ValueError(f"should be one of {', '.join(ROBOT_TYPES)}")
    return name


class ActuatorSettings(Table):
    """The values that a URDF cannot give. Unset ones are the shipped robot's, scaled to it."""

    kind: Annotated[str, AfterValidator(_shipped_robot)] | None = None
    """The shipped robot whose drive your own URDF has. Default: `quadrotor`."""
    max_thrust: Positive | None = None
    """The largest force of one rotor or wheel, or the whole force of a `mass`, in newtons."""
    lag: Positive | None = None
    """The time constant of the motors, in seconds."""
    arm: Positive | None = None
    """The distance from the centre to a rotor or a wheel, in metres."""
    rotor_radius: Positive | None = None
    """The radius of a rotor, in metres, which sizes the downwash and the ground effect."""
    yaw_torque: Positive | None = None
    """A rotor's yaw torque divided by its thrust, in metres."""
    drag: NonNegative | None = None
    """The drag force divided by the airspeed, in N·s/m."""
    max_tilt: Annotated[Positive, Field(le=80)] | None = None
    """The largest tilt that the autopilot asks for, in degrees."""
    wheel_speed: Positive | None = None
    """The top speed of a wheel's rim, in m/s."""
    traction: Positive | None = None
    """The friction coefficient between a wheel and the floor."""
    turbulence: Annotated[NonNegative, Field(le=10)] | None = None
    """The random acceleration that a `crazyflie` gets from its own wash, in m/s²; three times this
    vertically."""
    endurance: Positive | None = None
    """The seconds for which a quadrotor hovers on a full battery. Default: 420, or 600 for
    `crazyflie-brushless`; less for a body that needs more of its `max_thrust`."""


class ActuatorParameters(NamedTuple):
    """The values of `robots.actuators`. Those that a type does not have are zero."""

    max_thrust: float = 0.0
    lag: float = 0.0
    drag: float = 0.0
    arm: float = 0.0
    rotor_radius: float = 0.0
    yaw_torque: float = 0.0
    max_tilt: float = 0.0
    wheel_speed: float = 0.0
    traction: float = 0.0
    turbulence: float = 0.0
    endurance: float = 0.0


class FirmwareGains(Table):
    """The gains of a firmware autopilot, in its own units. Unset values are the shipped ones."""

    position_xy: Positive | None = None
    """The gain on the horizontal position error."""
    position_z: Positive | None = None
    """The gain on the height error."""
    velocity_xy: Positive | None = None
    """The gain on the horizontal velocity error."""
    velocity_z: Positive | None = None
    """The gain on the vertical velocity error."""
    integral_xy: NonNegative | None = None
    """The gain on the integral of the horizontal error: of velocity for `pid`, and of position for
    the others."""
    integral_z: NonNegative | None = None
    """The gain on the integral of the vertical error."""
    attitude: Positive | None = None
    """The gain on the error in roll and pitch."""
    rate: Positive | None = None
    """The gain on the error in the rates of roll and pitch."""
    speed_limit: Positive | None = None
    """The top speed at which `pid` flies to a position setpoint, in m/s."""


class AutopilotGains(Table):
    """The scenario's `[robots.gains]` table."""

    pid: FirmwareGains | None = None
    """The gains of the `pid` autopilot."""
    mellinger: FirmwareGains | None = None
    """The gains of the `mellinger` autopilot."""
    lee: FirmwareGains | None = None
    """The gains of the `lee` autopilot."""


class RobotKind(Table):
    """The keys that describe one kind of robot."""

    model: str | None = None
    """A shipped robot (`crazyflie`, `crazyflie-brushless`, `quadrotor`, `mass`, `omni`, `unicycle`
    or `ideal`), the path of a URDF or a robot file, or your own class as `file.py:Class`,
    `module:Class` or an installed name. Default: `omni` for a 2D shape with no `altitude`, and
    otherwise `quadrotor`."""
    autopilot: Annotated[str, AfterValidator(AUTOPILOTS.check)] | None = None
    """The onboard controller: `pid`, `mellinger`, `lee` or `observer` for a `crazyflie`, or for any
    robot with a body your own, as `file.py:Class`, `module:Class` or an installed name. Default:
    `pid`, or another robot's only one."""
    urdf: str | None = None
    """The text of the model's URDF, which a run record stores so as to need no other file."""
    actuators: ActuatorSettings = ActuatorSettings()
    """The values that a URDF cannot give, such as thrust and motor lag."""
    gains: AutopilotGains | None = None
    """The gains of the firmware autopilots."""
    max_speed: Positive | None = None
    """The largest speed that a robot is commanded, in m/s. Default: the robot's own."""
    max_acceleration: Positive | None = None
    """The largest acceleration that a robot is commanded, in m/s². Default: the robot's own."""


class RobotGroup(RobotKind):
    """One more kind of robot in a mixed swarm, with its members."""

    model: str
    """The robot of this kind, in any form that `robots.model` takes."""
    members: Annotated[list[Index], Field(min_length=1)]
    """The numbers of the robots of this kind, which are also the numbers of their slots."""


class Robots(RobotKind):
    """The scenario's `[robots]` table."""

    interface: Interface = "force"
    """What a command means: a `force` per unit mass in N/kg, a `velocity` in m/s, or a unicycle's
    `twist` of speed in m/s and turn rate in rad/s."""
    types: list[RobotGroup] = Field(default_factory=list)
    """The other kinds of robot in a mixed swarm. Robots that no entry names are of the kind
    `model`."""
    battery: bool | Literal["compensated"] | None = None
    """Whether each quadrotor's voltage and thrust sag, and its battery runs out. With
    `compensated`, the firmware makes up for the voltage until the motors are at full duty. Default:
    false, or `compensated` under `serve`."""
    mass_error: Annotated[Number, Field(ge=-0.9, le=10)] = 0.0
    """The fraction by which every robot's true mass differs from the nominal one, as with a
    payload. Unknown to the autopilot."""
    mass_spread: Spread = 0.0
    """The ± fraction within which each robot's true mass is drawn, uniformly. Unknown to the
    autopilot."""
    thrust_spread: Spread = 0.0
    """The ± fraction within which each robot's true thrust is drawn, uniformly. Unknown to the
    autopilot."""
    lag_spread: Spread = 0.0
    """The ± fraction within which each robot's true motor lag is drawn, uniformly. Unknown to the
    autopilot."""

    def gains_over(self, shipped: FirmwareGains, autopilot: str | None = None) -> FirmwareGains:
        """Lay the given gains of an autopilot, by default the chosen one, over its shipped ones."""
        given = getattr(self.gains, autopilot or self.autopilot or "", None) or FirmwareGains()
        return shipped.model_copy(update=given.model_dump(exclude_none=True))
