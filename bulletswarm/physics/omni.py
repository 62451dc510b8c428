"""A base on three omni wheels, each limited in force, speed and grip."""

import math

from bulletswarm.physics.autopilot import attitude_error, drive_motor, expect, guide
from bulletswarm.physics.tables import Record
from bulletswarm.physics.vectors import (
    ZERO,
    Axes,
    Vec,
    add,
    axes_of,
    clip,
    dot,
    get,
    routine,
    scale,
    to_body,
    to_world,
)
from bulletswarm.robots.model import GRAVITY

# The body-frame directions in which the wheels at 60°, 180° and 300° drive
_DRIVES = ((-math.sqrt(0.75), 0.5, 0.0), (0.0, -1.0, 0.0), (math.sqrt(0.75), 0.5, 0.0))
_FADE = 0.1  # a motor's force fades to nothing over this last share of its speed range
_LIFTED = 0.005  # m above its rest height, a base has no grip


@routine
def _control(robot: Record, model: Record, axes: Axes, step: int, active: bool) -> Vec:
    """The three wheel commands. Switched off, the motors brake."""
    pole = 0.25 * model.bandwidth
    turn = -2 * pole * robot.spin[2]
    if active:
        planned, correction = guide(robot, model, step)
        acceleration = add(planned, correction, 1.0)
        turn += pole**2 * attitude_error(robot, axes, axes[2])[2]
    else:
        acceleration = scale(get(robot.velocity), -2 * pole)
    force = scale(to_body(axes, acceleration), 2 * model.mass / 3)
    twist = model.inertia[2] * turn / (3 * model.arm)
    a, b, c = dot(_DRIVES[0], force), dot(_DRIVES[1], force), dot(_DRIVES[2], force)
    largest = max(abs(a + twist), abs(b + twist), abs(c + twist))
    most = min(model.max_thrust, model.traction * model.mass * GRAVITY / 3)
    if largest > most and active:
        robot.saturated = True
    return scale((a + twist, b + twist, c + twist), most / max(largest, most))


@routine
def omni_wrench(robot: Record, model: Record, step: int, active: bool) -> tuple[Vec, Vec]:
    axes = axes_of(robot.orientation)
    commands = _control(robot, model, axes, step, active)
    velocity = to_body(axes, get(robot.velocity))
    standing = robot.position[2] < model.rest_height + _LIFTED and axes[2][2] > 0.9
    grip = model.traction * robot.mass * GRAVITY / 3 if standing else 0.0
    force, expected, twist = ZERO, ZERO, 0.0
    for wheel in range(3):
        rim = dot(_DRIVES[wheel], velocity) + model.arm * robot.spin[2]
        forward = clip((1 - rim / model.wheel_speed) / _FADE, 0.0, 1.0) * model.max_thrust
        backward = clip((1 + rim / model.wheel_speed) / _FADE, 0.0, 1.0) * model.max_thrust
        command = clip(commands[wheel], -backward, forward)
        drive_motor(robot, model, wheel, command)
        pull = robot.strength * robot.motors[wheel]
        if active and (command != commands[wheel] or abs(pull) > grip):
            robot.saturated = True
        pull = clip(pull, -grip, grip)
        force = add(force, _DRIVES[wheel], pull)
        expected = add(expected, _DRIVES[wheel], robot.expected_motors[wheel])
        twist += model.arm * pull
    expect(robot, model, to_world(axes, expected))
    # The wheels pull at the floor, below the centre of mass.
    torque = model.rest_height * force[1], -model.rest_height * force[0], twist
    return to_world(axes, force), to_world(axes, torque)
