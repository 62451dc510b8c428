"""A rigid body that flies on a lagged force, limited in tilt and size, and keeps itself level."""

from bulletswarm.physics.autopilot import attitude_error, drive_motor, expect, flying_force, guide
from bulletswarm.physics.tables import Record
from bulletswarm.physics.vectors import (
    ZERO,
    Vec,
    add,
    axes_of,
    get,
    routine,
    scale,
    shorten,
    to_body,
    to_world,
)


@routine
def mass_wrench(robot: Record, model: Record, step: int, active: bool) -> tuple[Vec, Vec]:
    command, torque = ZERO, ZERO
    if active:
        planned, correction = guide(robot, model, step)
        force = flying_force(robot, model, add(planned, correction, 1.0), model.max_thrust)
        command = shorten(force, model.max_thrust)
        axes, pole = axes_of(robot.orientation), model.bandwidth
        turn = scale(attitude_error(robot, axes, (0.0, 0.0, 1.0)), pole**2)
        x, y, z = add(turn, to_body(axes, get(robot.spin)), -2 * pole)
        torque = to_world(axes, (x * model.inertia[0], y * model.inertia[1], z * model.inertia[2]))
    for axis in range(3):
        drive_motor(robot, model, axis, command[axis])
    expect(robot, model, get(robot.expected_motors))
    return scale(get(robot.motors), robot.strength), torque
