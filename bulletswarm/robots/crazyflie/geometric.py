"""The firmware's two controllers that point the thrust along a wanted force.

After D. Mellinger and V. Kumar, and after T. Lee, M. Leok and N. H. McClamroch. They differ in
their units, their integrators and what they feed forward. Neither follows a velocity setpoint:
each reads the position in it, which is zero, or finds no thrust in it.
"""

import math
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Row
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import Mat, Vec, add, clip, cross, dot, matvec, read, scale, sub
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.robots.crazyflie.firmware import (
    Firmware,
    follow_rates,
    in_charge,
    integrate,
    rest,
    sum_for,
    yaw_of,
)
from bulletswarm.robots.crazyflie.mixer import mix
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.settings import FirmwareGains
from bulletswarm.robots.stages import BY_POSITION, BY_STICK

MELLINGER_GAINS = FirmwareGains(
    position_xy=0.4,
    position_z=1.25,
    velocity_xy=0.2,
    velocity_z=0.4,
    integral_xy=0.05,
    integral_z=0.05,
    attitude=70000.0,
    rate=20000.0,
)
_MOST = 32000.0  # counts, of each of its moments

# The position loop is as the lab that wrote it flies it. The firmware's own 7, 4 and 0 would leave
# a robot 14 cm low for each tenth that it is overweight.
LEE_GAINS = FirmwareGains(
    position_xy=17.0,
    position_z=17.0,
    velocity_xy=7.0,
    velocity_z=7.0,
    integral_xy=0.0,
    integral_z=10.0,
    attitude=0.007,
    rate=0.00115,
)


@inlined
def _times(gains: Floats, a: Vec) -> Vec:
    return gains[0] * a[0], gains[1] * a[1], gains[2] * a[2]


@inlined
def _within(a: Vec, most: float) -> Vec:
    return clip(a[0], -most, most), clip(a[1], -most, most), clip(a[2], -most, most)


@inlined
def _feedback(robot: Row, memory: Row, model: Row, gains: Row) -> Vec:
    """The output of the position loop, in the world frame."""
    behind = _within(sub(read(robot.setpoint[0]), read(robot.position)), gains.position_limit)
    slower = _within(sub(read(robot.setpoint[1]), read(robot.velocity)), gains.velocity_limit)
    for axis in range(3):
        integrate(memory.position_sum, axis, model.dt * behind[axis], gains.sum_limit[axis])
    pull = add(_times(gains.position, behind), _times(gains.velocity, slower))
    return add(pull, _times(gains.integral, read(memory.position_sum)))


@inlined
def _feedforward(robot: Row) -> Vec:
    """The thrust that the setpoint's acceleration and gravity need, in N/kg."""
    return add(read(robot.setpoint[2]), (0.0, 0.0, GRAVITY))


@inlined
def _stick_direction(robot: Row) -> Vec:
    """Where the sticks point the thrust. Sticks that give rates give no angles."""
    if robot.by_rates:
        return 0.0, 0.0, 1.0
    roll = math.radians(robot.stick[0])
    pitch = math.radians(robot.stick[1])
    up = math.cos(roll) * math.sin(pitch), -math.sin(roll), math.cos(roll) * math.cos(pitch)
    return vectors.turned(up, robot.heading)


@inlined
def _unit(a: Vec) -> Vec:
    return scale(1 / (vectors.norm(a) + vectors.TINY), a)


@inlined
def _attitude_error(axes: Mat, force: Vec, heading: float) -> Vec:
    """The axis of the turn to the wanted attitude, times its angle's sine, in the body frame."""
    up = _unit(force)
    nose = (math.cos(heading), math.sin(heading), 0.0) if heading else (1.0, 0.0, 0.0)
    left = _unit(cross(up, nose))
    turn = add(cross(axes[0], cross(left, up)), cross(axes[1], left))
    return scale(0.5, matvec(axes, add(turn, cross(axes[2], up))))


@inlined
def _rate_error(robot: Row, axes: Mat, force: Vec, mass: float) -> Vec:
    """The error in the body rates. The setpoint's jerk tells how fast the force turns."""
    wanted = scale(mass / (dot(force, force) + 1e-9), cross(force, read(robot.setpoint[3])))
    wanted = vectors.add_scaled(wanted, robot.turn_rate * axes[2][2], axes[2])
    return matvec(axes, sub(wanted, read(robot.angular_velocity)))


@inlined
def _moments(memory: Row, model: Row, gains: Row, error: Vec, slower: Vec) -> Vec:
    """The output of the attitude loop, for errors in the attitude and in the body rates."""
    for axis in range(3):
        integrate(memory.attitude_sum, axis, model.dt * error[axis], gains.attitude_sum_limit[axis])
    moments = add(_times(gains.attitude, error), _times(gains.rate, slower))
    return add(moments, _times(gains.attitude_integral, read(memory.attitude_sum)))


@inlined
def _mellinger(robot: Row, memory: Row, model: Row, gains: Row) -> None:
    """Follow a whole position, or the sticks. On any other setpoint it is level, at its height."""
    axes = vectors.axes_of(robot.orientation)
    force = vectors.add_scaled(
        _feedback(robot, memory, model, gains), gains.mass, _feedforward(robot)
    )
    heading = robot.heading
    if robot.height_mode == BY_STICK:
        force = _stick_direction(robot)
    elif not robot.level_mode == robot.height_mode == BY_POSITION:
        force = 0.0, 0.0, force[2]
        heading = yaw_of(axes)
    thrust = gains.per_thrust * dot(force, axes[2])
    if robot.height_mode == BY_STICK:
        thrust = robot.stick[2]
    if not thrust > 0:
        rest(robot, memory)
        return
    error = scale(2.0, _attitude_error(axes, force, heading))
    slower = _rate_error(robot, axes, force, gains.mass)
    x, y, _ = scale(gains.rate_derivative * model.frequency, sub(slower, read(memory.last_rates)))
    vectors.write(memory.last_rates, slower)
    x, y, z = _within(add(_moments(memory, model, gains, error, slower), (x, y, 0.0)), _MOST)
    mix(robot, model, thrust, (x / 2, y / 2, z))


@inlined
def _lee(robot: Row, memory: Row, model: Row, gains: Row) -> None:
    """Follow the setpoint's whole position if any part of it counts, and otherwise the sticks."""
    axes = vectors.axes_of(robot.orientation)
    if robot.level_mode == BY_POSITION or robot.height_mode == BY_POSITION:
        force = add(_feedback(robot, memory, model, gains), _feedforward(robot))  # N/kg
        thrust = gains.per_thrust * gains.mass * dot(force, axes[2])
    else:
        force = _stick_direction(robot)
        thrust = robot.stick[2] if robot.height_mode == BY_STICK else 0.0
    if not thrust > 0:
        rest(robot, memory)
        return
    error = _attitude_error(axes, force, robot.heading)
    moments = _moments(memory, model, gains, error, _rate_error(robot, axes, force, 1.0))
    rates = matvec(axes, read(robot.angular_velocity))
    x, y, z = add(moments, cross(rates, _times(gains.inertia, rates)))
    mix(robot, model, thrust, (model.per_tilt * x, model.per_tilt * y, model.per_yaw * z))


class Mellinger(Firmware):
    """The firmware's `mellinger` controller."""

    name = "mellinger"

    def settle(self, memory: Any, onboard: Any, gains: Any, hover: Floats) -> None:
        own = gains["mellinger"]
        lacking = hover / own["per_thrust"] - own["mass"] * GRAVITY
        most = own["sum_limit"][:, 2]
        memory["position_sum"][:, 2] = np.clip(sum_for(lacking, own["integral"][:, 2]), -most, most)

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        model = self.model[0]
        for row in rows:
            robot = self.onboard[row]
            memory = self.memory[row]
            if not in_charge(robot, memory, model):
                continue
            if not robot.active:
                rest(robot, memory)
            elif robot.by_rates and not robot.external:  # `fly` chooses `pid` for a policy's rates
                follow_rates(robot, memory, model, self.gains[row].pid)
            else:
                _mellinger(robot, memory, model, self.gains[row].mellinger)


class Lee(Firmware):
    """The firmware's `lee` controller."""

    name = "lee"

    def settle(self, memory: Any, onboard: Any, gains: Any, hover: Floats) -> None:
        own = gains["lee"]
        lacking = hover / (own["per_thrust"] * own["mass"]) - GRAVITY
        memory["position_sum"][:, 2] = sum_for(lacking, own["integral"][:, 2])

    @kernel
    def step(self, rows: Ints, ticks: Ints) -> None:
        model = self.model[0]
        for row in rows:
            robot = self.onboard[row]
            memory = self.memory[row]
            if not in_charge(robot, memory, model):
                continue
            if not robot.active:
                rest(robot, memory)
            elif robot.by_rates and not robot.external:
                follow_rates(robot, memory, model, self.gains[row].pid)
            else:
                _lee(robot, memory, model, self.gains[row].lee)
