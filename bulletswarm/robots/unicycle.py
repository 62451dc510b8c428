"""A differential drive: two wheels on one axle through the centre, and two casters."""

import math
from typing import Self

import numpy as np

from bulletswarm.core.arrays import Ints, Row
from bulletswarm.geometry.vectors import axes_of, clip, matvec, norm, read, vecmat, write
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.resources import URDF_DIR
from bulletswarm.robots import reference
from bulletswarm.robots.model import GRAVITY, RESERVE, Autopilot, Envelope, RobotType
from bulletswarm.robots.settings import ActuatorParameters, Robots
from bulletswarm.robots.stages import Actuators, Fleet
from bulletswarm.robots.urdf import RigidBody

WHEEL_LOAD = 0.4  # of the weight, on each wheel; the casters carry the rest
_WHEEL_MASS = 0.05  # of the robot's: the inertia of a wheel and its motor, taken at the rim
_CREEP = 0.02  # m/s of slip at the limit of grip
_LIFTED = 0.005  # m above its rest height, a base has no grip
STEERING_LAGS = 3.0  # times the motors' lag
_LEAST_LOOK_AHEAD = 0.004  # m; without it, a robot at rest would spin after every small error
_MEMORY = np.dtype([reference.REFERENCE])


@inlined
def _motor_force(robot: Row, body: Row, wheel: int, model: Row) -> float:
    """The force with which a motor brings the rolling robot to the wanted speed in its lag."""
    wanted = clip(robot.outputs[wheel], -model.wheel_speed, model.wheel_speed)
    gain = (0.5 + _WHEEL_MASS) * model.mass * body.motor_blend / model.dt
    force = gain * (wanted - body.motors[2 + wheel])
    robot.saturated |= robot.active and abs(force) > model.max_thrust
    return clip(force, -model.max_thrust, model.max_thrust)


class DriveWheels(Actuators):
    """Two speed-controlled wheels, left and right, whose tyres creep, and slide past their grip.

    A body's `motors` are the two motors' forces at the rim, and then the two rims' speeds.
    """

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        model = self.model[0]
        dt = model.dt
        wheel_mass = _WHEEL_MASS * model.mass
        # How much more easily a wheel turns the robot than it drives it
        mobility_ratio = max(model.mass * model.arm**2 / model.inertia[2], 1.0)
        for row in rows:
            robot = self.onboard[row]
            body = self.bodies[row]
            axes = axes_of(body.orientation)
            standing = body.position[2] < model.rest_height + _LIFTED and axes[2][2] > 0.9
            grip = model.traction * WHEEL_LOAD * body.mass * GRAVITY
            forward, sideways, _ = matvec(axes, read(body.velocity))
            # Backward Euler: a force is resisted by the creep and by all that it moves in a step.
            across = _CREEP / grip + 2 * dt / body.mass
            along = _CREEP / grip + dt / wheel_mass + 2 * dt / body.mass * mobility_ratio
            x = y = twist = 0.0
            for wheel in range(2):
                lever = (2 * wheel - 1) * model.arm
                body.motors[wheel] = _motor_force(robot, body, wheel, model)
                rim = body.motors[2 + wheel] + dt * body.strength * body.motors[wheel] / wheel_mass
                pull = (rim - forward - lever * body.angular_velocity[2]) / along
                push = -sideways / across
                size = math.sqrt(pull * pull + push * push)
                robot.saturated |= robot.active and size > grip
                share = standing * grip / max(size, grip)
                rim -= dt * share * pull / wheel_mass
                body.motors[2 + wheel] = rim if abs(rim) > 1e-30 else 0.0  # subnormals are slow
                x = x + share * pull
                y = y + share * push
                twist = twist + lever * share * pull
            # The wheels pull at the floor, below the centre of mass.
            torque = model.rest_height * y, -model.rest_height * x, twist
            write(body.force, vecmat((x, y, 0.0), axes))
            write(body.torque, vecmat(torque, axes))


@inlined
def _steer(robot: Row, memory: Row, model: Row) -> tuple[float, float]:
    """The speed and the turn rate that follow a holonomic command.

    That command is the motion of a point on the robot's long axis, which the wheels can move in any
    direction. The point lies at the end that faces the motion, and as far out as the robot goes in
    its steering lag: so the centre follows with that one lag at any speed.
    """
    reference.velocity_gap(robot, memory, model)
    reference.advance(robot, memory, model)
    point = matvec(axes_of(robot.orientation), read(memory.reference[0]))
    look_ahead = max(STEERING_LAGS * model.lag * norm(point), _LEAST_LOOK_AHEAD)
    return point[0], point[1] / math.copysign(look_ahead, point[0] + 0.05 * abs(point[1]))


class DriveAutopilot(reference.OnboardStage):
    """Turns a command into two wheel speeds. Switched off, the motors brake."""

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        constants = reference.reference_constants(fleet)
        return cls.holding(fleet, _MEMORY, on_twist=fleet.interface == "twist", **constants)

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        model = self.model[0]
        for row in rows:
            robot = self.onboard[row]
            memory = self.memory[row]
            speed, turn = robot.command[0], robot.command[1]  # zero while it is off
            if reference.wake_up(robot, memory, model) and not model.on_twist:
                speed, turn = _steer(robot, memory, model)
            # Both limits keep the path's curvature.
            outer = abs(speed) + model.arm * abs(turn)
            excess = max(outer / model.wheel_speed, abs(speed) / model.max_speed, 1.0)
            robot.saturated |= excess > 1 + 1e-9
            robot.outputs[0] = (speed - model.arm * turn) / excess
            robot.outputs[1] = (speed + model.arm * turn) / excess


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
    outputs=2,
    saturate=lambda speeds, wheels: speeds.clip(-wheels.wheel_speed, wheels.wheel_speed),
    hover_shares=(0.0,) * 2,
    flies=False,
    steers=True,
)
