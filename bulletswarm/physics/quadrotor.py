"""Four lagged rotors in X layout, under a geometric attitude controller and a mixer.

Rotors 0 to 3 stand front left, rear left, rear right and front right.
"""

import math

from bulletswarm.arrays import Floats
from bulletswarm.physics.air import ground_effect
from bulletswarm.physics.autopilot import attitude_error, drive_motor, expect, flying_force, guide
from bulletswarm.physics.tables import Record
from bulletswarm.physics.vectors import (
    Axes,
    Vec,
    add,
    axes_of,
    clip,
    get,
    routine,
    scale,
    to_body,
    to_world,
)
from bulletswarm.robots.model import GRAVITY

Rotors = tuple[float, float, float, float]
_YAW_POLE = 0.3  # of the tilt pole; rotor drag gives far less torque than thrust does


@routine
def _rotor_wrench(model: Record, rotors: Floats) -> tuple[float, Vec]:
    """Total thrust, and torque in the body frame."""
    a, b, c, d = rotors[0], rotors[1], rotors[2], rotors[3]
    lever = model.arm * math.sqrt(0.5)
    torque = lever * (a + b - c - d), lever * (b + c - a - d), model.yaw_torque * (a - b + c - d)
    return a + b + c + d, torque


@routine
def _mix(robot: Record, model: Record, thrust: float, torque: Vec) -> Rotors:
    """Rotor commands. Tilt is served first, then thrust, then yaw."""
    most, per_torque = model.max_thrust, math.sqrt(0.125) / model.arm
    even, odd = per_torque * (torque[0] - torque[1]), per_torque * (torque[0] + torque[1])
    swing = max(abs(even), abs(odd))
    if swing > most / 2:
        even, odd, swing = even * most / (2 * swing), odd * most / (2 * swing), most / 2
    mean = clip(thrust / 4, swing, most - swing)
    wanted_yaw = torque[2] / (4 * model.yaw_torque)
    yaw = clip(
        wanted_yaw,
        -min(mean - abs(even), most - mean - abs(odd)),
        min(most - mean - abs(even), mean - abs(odd)),
    )
    if mean != thrust / 4 or yaw != wanted_yaw:
        robot.saturated = True
    return mean + even + yaw, mean + odd - yaw, mean - even + yaw, mean - odd - yaw


@routine
def _torque(model: Record, axis: int, error: float, rate: float, torque: float) -> float:
    """The torque command that gives one axis, motor lag included, a triple pole."""
    pole = model.pole * (_YAW_POLE if axis == 2 else 1.0)
    change = pole * (model.inertia[axis] * pole * (pole * error - 3 * rate) - 3 * torque)
    return torque + (model.lag + model.dt) * change


@routine
def _control(robot: Record, model: Record, axes: Axes, step: int) -> Rotors:
    planned, correction = guide(robot, model, step)
    force = flying_force(robot, model, add(planned, correction, 1.0), 4 * model.max_thrust)
    error, rates = attitude_error(robot, axes, force), to_body(axes, get(robot.spin))
    thrust, torque = _rotor_wrench(model, robot.expected_motors)
    torque = (
        _torque(model, 0, error[0], rates[0], torque[0]),
        _torque(model, 1, error[1], rates[1], torque[1]),
        _torque(model, 2, error[2], rates[2], torque[2]),
    )
    # Thrust has one lag where tilt has three, so it takes the plan from two lags further on.
    climb = model.pole * (robot.plan[1, 2] - robot.plan[2, 2])
    lift = model.mass * (GRAVITY + climb + correction[2])
    upright = axes[2][2]
    rising = rates[1] * axes[0][2] - rates[0] * axes[1][2]  # the rate of change of `upright`
    if upright > 0.5:
        change = model.pole * (lift / upright - thrust) - lift * rising / upright**2
    else:
        change = model.pole * (4 * lift * max(upright, 0.0) - thrust)
    return _mix(robot, model, thrust + (model.lag + model.dt) * change, torque)


@routine
def quadrotor_wrench(robot: Record, model: Record, step: int, active: bool) -> tuple[Vec, Vec]:
    axes = axes_of(robot.orientation)
    commands = _control(robot, model, axes, step) if active else (0.0, 0.0, 0.0, 0.0)
    for rotor in range(4):
        drive_motor(robot, model, rotor, commands[rotor])
    expect(robot, model, scale(axes[2], _rotor_wrench(model, robot.expected_motors)[0]))
    thrust, torque = _rotor_wrench(model, robot.motors)
    gain = robot.strength * ground_effect(model, robot.position[2])
    return scale(axes[2], gain * thrust), to_world(axes, scale(torque, robot.strength))
