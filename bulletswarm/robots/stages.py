"""A robot's state, and the stages of a physics step that belong to it.

A stage is a NamedTuple of arrays with a kernel `step(self, rows, ticks)`, which does its part of
physics step number `ticks[row]` for each of the robots in `rows`. Other threads meanwhile step
other rows, so it touches no robot but those. One with a memory also has `reset(self, rows, random)`
in plain Python, for the rows of one world. A stage reads only what it holds, so an autopilot
cannot see the truth. A stage that runs a user's class is a plain object with the same two methods,
and is given whole worlds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Floats, Interface, Ints, Rows
from bulletswarm.jit.kernels import inlined
from bulletswarm.robots.battery import FULL_VOLTAGE
from bulletswarm.robots.contract import RobotContext
from bulletswarm.robots.model import GRAVITY, RobotModel

NEVER = -(2**40)  # the tick of something that has not happened
_CHANNELS = 6  # from an autopilot to its actuators
BY_POSITION, BY_VELOCITY, BY_STICK = range(3)  # the part of a firmware's setpoint that counts

# Vectors are in the world frame.
_MOTION = [
    ("position", "f8", 3),
    ("orientation", "f8", 4),
    ("velocity", "f8", 3),
    ("angular_velocity", "f8", 3),
]
BODY = np.dtype(  # the truth
    [
        *_MOTION,
        ("force", "f8", 3),  # N, of the actuators
        ("torque", "f8", 3),
        ("motors", "f8", _CHANNELS),  # nominal N: rotors, wheels, or the components of a force
        ("motor_blend", "f8"),  # share of the way to its command that a motor goes in one step
        ("strength", "f8"),  # actual force per nominal force
        ("loss", "f8", 4),  # share of each rotor's thrust that a fault takes
        ("loss_tick", "i8", 4),  # from when
        ("mass", "f8"),
        ("drag", "f8"),  # N·s/m
        ("heading_error", "f8"),  # rad, the estimate less the truth
        ("last_touch", "i8"),  # tick of the latest contact, other than wheels on the floor
        ("last_floor", "i8"),
        ("has_wheels", "?"),
        ("has_rotors", "?"),
        ("steers", "?"),  # it drives on two wheels, if it has any
    ],
    align=True,
)
ONBOARD = np.dtype(  # what a robot's computer holds
    [
        *_MOTION,  # as estimated
        ("command", "f8", 3),  # from the control stack: m/s or m/s²
        ("rates", "f8", 4),  # or, `by_rates`: thrust in N/kg, then body rates in rad/s
        ("setpoint", "f8", (4, 3)),  # for a firmware: position and its three derivatives
        ("stick", "f8", 3),  # roll and pitch in degrees, then thrust in counts
        ("heading", "f8"),  # rad, wanted
        ("outputs", "f8", _CHANNELS),  # to the actuators
        ("trim", "f8"),  # nominal N: the thrust on which it hovered before the start, if it did
        ("voltage", "f8"),  # V, of the battery
        ("turn_rate", "f8"),  # rad/s, of an external setpoint, for `mellinger` and `lee`
        ("by_rates", "?"),
        ("level_mode", "i1"),  # BY_POSITION, BY_VELOCITY or BY_STICK
        ("height_mode", "i1"),
        ("controller", "i1"),  # the firmware's `number` that is in charge; 0 if there is only one
        ("external", "?"),  # the setpoint comes from outside, and not from the command
        ("touching", "?"),
        ("landed", "?"),
        ("floor_last", "?"),  # the latest contact was with the floor
        ("powered", "?"),
        ("active", "?"),  # powered, and not idle on the floor
        ("saturated", "?"),  # an actuator met its limit in this control period
    ],
    align=True,
)


@dataclass(frozen=True)
class Fleet:
    """The robots of one model, from which its stages are built by their `of`."""

    robot: RobotModel
    rows: Ints  # (worlds, n), into the two arrays, which hold all robots of all worlds
    bodies: Rows
    onboard: Rows
    interface: Interface
    dt: float  # s
    ground_effect: bool

    def constants(self, **more: Any) -> Rows:
        """Pack the robot's nominal values, and these, into one row for a kernel, (1,)."""
        robot = self.robot
        values = robot.parameters._asdict() | more
        values |= {"dt": self.dt, "mass": robot.mass, "inertia": robot.body.inertia}
        fields = [(key, np.asarray(value).dtype, np.shape(value)) for key, value in values.items()]
        return np.array([tuple(values.values())], np.dtype(fields, align=True))

    def context(self, random: np.random.Generator) -> RobotContext:
        """The context for a user's class. It leaves the world's own random numbers as they are."""
        robot = self.robot
        return RobotContext(
            count=self.rows.shape[1],
            mass=robot.mass,
            inertia=np.array(robot.body.inertia),
            actuators=robot.parameters,
            interface=self.interface,
            period=self.dt,
            random=random.spawn(1)[0],
        )

    def start(self, world: int, positions: Floats, spreads: Floats) -> None:
        """Put the robots at rest. `spreads` (3, n) multiplies their mass, thrust and lag."""
        robot = self.robot
        shares = robot.type.hover_shares
        bodies = np.zeros(len(positions), BODY)
        onboard = np.zeros(len(positions), ONBOARD)
        bodies["position"] = positions
        bodies["orientation"][:, 3] = 1.0
        bodies["mass"] = robot.mass * spreads[0]
        bodies["strength"] = spreads[1]
        bodies["motor_blend"] = blend(robot.parameters.lag * spreads[2], self.dt)
        bodies["drag"] = robot.parameters.drag
        bodies["has_wheels"] = not robot.flies
        bodies["has_rotors"] = robot.wake_scale > 0
        bodies["steers"] = robot.type.steers
        landed = robot.flies & (positions[:, 2] <= robot.rest_height + 1e-3)
        bodies["last_touch"] = bodies["last_floor"] = np.where(landed, 0, NEVER)
        onboard["voltage"] = FULL_VOLTAGE
        onboard["trim"] = (robot.flies & ~landed) * bodies["mass"] * GRAVITY / bodies["strength"]
        trims = np.minimum(np.outer(onboard["trim"], shares), robot.parameters.max_thrust)
        bodies["motors"][:, : len(shares)] = onboard["outputs"][:, : len(shares)] = trims
        self.bodies.put(self.rows[world], bodies)
        self.onboard.put(self.rows[world], onboard)


class Actuators(NamedTuple):
    """The base of the stages that turn each robot's `outputs` into a `force` and a `torque`."""

    model: Rows
    onboard: Rows
    bodies: Rows

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        model = fleet.constants(
            rest_height=fleet.robot.rest_height,
            ground_effect=fleet.ground_effect,
            measured=fleet.robot.type.measured,
            on_force=fleet.interface == "force",
            on_twist=fleet.interface == "twist",
        )
        return cls(model, fleet.onboard, fleet.bodies)


def blend(lag: Any, dt: float) -> Any:
    """The gain of a backward Euler step, whose mean delay is exactly `lag` at any rate."""
    return dt / (lag + dt)


@inlined
def lag_motor(motors: Floats, motor: int, command: float, share: float) -> None:
    """Move one motor's force this share of the way to its command."""
    force = motors[motor] + share * (command - motors[motor])
    motors[motor] = force if abs(force) > 1e-30 else 0.0  # subnormal numbers are slow
