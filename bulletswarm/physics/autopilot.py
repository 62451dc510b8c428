"""The outer loop that every physical robot shares. It reads only the robot's own state.

The command drives a plan: a velocity, passed through the robot's nominal lags. Feedback on the
gap to that plan, and an observer of whatever the nominal model misses, make the robot follow it.
"""

import math

from bulletswarm.physics.tables import OMNI, Record
from bulletswarm.physics.vectors import (
    ZERO,
    Axes,
    Vec,
    add,
    clip,
    get,
    put,
    routine,
    scale,
    shorten,
    sub,
    to_body,
)
from bulletswarm.robots.model import GRAVITY

# Gains, in units of the model's bandwidth
_VELOCITY_GAIN = 0.55
_POSITION_GAIN = 0.1
_OBSERVER_GAIN = 1.4
# The plan is dragged along once it is this far from the robot, so nothing winds up.
_VELOCITY_LEASH = 0.5  # m/s
_POSITION_LEASH = 0.2  # m
_CONTACT_MEMORY = 0.02  # s; bridges the gaps in a rattling contact
_TAKEOFF_COMMAND = 0.01  # m/s or m/s² upward; less leaves a landed robot's motors idle


@routine
def _sensed_velocity(robot: Record, model: Record) -> Vec:
    x, y, z = get(robot.velocity)
    return x, y, (0.0 if model.kind == OMNI else z)


@routine
def is_active(robot: Record, model: Record, step: int) -> bool:
    """False for a robot that has landed and is not told to climb."""
    landed = (step - robot.last_floor) * model.dt <= _CONTACT_MEMORY
    return not landed or robot.command[2] > _TAKEOFF_COMMAND


@routine
def stand_by(robot: Record, model: Record) -> None:
    """Keep the plan with an idle robot, so that it starts cleanly."""
    for stage in range(model.order + 1):
        put(robot.plan[stage], _sensed_velocity(robot, model))
    put(robot.shortfall, ZERO)
    put(robot.disturbance, ZERO)


@routine
def _observe(robot: Record, model: Record, velocity: Vec, touching: bool, landed: bool) -> None:
    missed = scale(sub(velocity, get(robot.expected_velocity)), 1 / model.dt)
    surprise = shorten(sub(missed, get(robot.disturbance)), GRAVITY)
    if touching:
        # Contact forces are not to be cancelled. Failing to lift off still shows extra weight.
        surprise = (0.0, 0.0, min(surprise[2], 0.0) if landed else 0.0)
    estimate = add(get(robot.disturbance), surprise, _OBSERVER_GAIN * model.bandwidth * model.dt)
    put(robot.disturbance, shorten(estimate, 2 * GRAVITY))


@routine
def _advance_plan(robot: Record, model: Record) -> Vec:
    """Move the plan one step on, and return the acceleration that enters it."""
    plan, wanted = robot.plan, get(robot.command)
    before = get(plan[0])
    if model.velocity_lag > 0:
        wanted = scale(sub(wanted, before), 1 / model.velocity_lag)
    largest_change = model.max_acceleration * model.dt
    target = shorten(
        add(before, shorten(wanted, model.max_acceleration), model.dt), model.max_speed
    )
    change = shorten(sub(target, before), largest_change)
    put(plan[0], add(before, change, 1.0))
    for stage in range(1, model.order + 1):
        lagging = get(plan[stage])
        put(plan[stage], add(lagging, sub(get(plan[stage - 1]), lagging), model.plan_blend))
    return scale(change, 1 / model.dt)


@routine
def guide(robot: Record, model: Record, step: int) -> tuple[Vec, Vec]:
    """The planned acceleration and the correction to it, in m/s², without gravity."""
    velocity = _sensed_velocity(robot, model)
    touching = (step - robot.last_touch) * model.dt <= _CONTACT_MEMORY
    _observe(robot, model, velocity, touching, robot.last_floor == robot.last_touch)

    gap = sub(get(robot.plan[model.order]), velocity)
    held = ZERO if touching else shorten(gap, _VELOCITY_LEASH)
    if held != gap:
        for stage in range(model.order + 1):
            put(robot.plan[stage], add(get(robot.plan[stage]), sub(held, gap), 1.0))
    shortfall = shorten(add(get(robot.shortfall), held, model.dt), _POSITION_LEASH)
    put(robot.shortfall, ZERO if touching else shortfall)

    planned = _advance_plan(robot, model)
    correction = scale(get(robot.plan[0]), model.drag / model.mass)
    correction = add(correction, held, _VELOCITY_GAIN * model.bandwidth)
    correction = add(correction, get(robot.shortfall), _POSITION_GAIN * model.bandwidth**2)
    return planned, sub(correction, get(robot.disturbance))


@routine
def expect(robot: Record, model: Record, force: Vec) -> None:
    """Predict the next velocity from the force that nominal actuators would now give."""
    velocity = _sensed_velocity(robot, model)
    x, y, z = add(velocity, add(force, velocity, -model.drag), model.dt / model.mass)
    put(robot.expected_velocity, (x, y, 0.0 if model.kind == OMNI else z - GRAVITY * model.dt))


@routine
def drive_motor(robot: Record, model: Record, motor: int, command: float) -> None:
    """One step of a motor's lag, and of the autopilot's nominal copy of it."""
    # Motors that are off decay to exactly zero, since subnormal numbers are slow.
    actual = robot.motors[motor] + robot.motor_blend * (command - robot.motors[motor])
    nominal = robot.expected_motors[motor]
    nominal += model.motor_blend * (command - nominal)
    robot.motors[motor] = actual if abs(actual) > 1e-30 else 0.0
    robot.expected_motors[motor] = nominal if abs(nominal) > 1e-30 else 0.0


@routine
def flying_force(robot: Record, model: Record, acceleration: Vec, most: float) -> Vec:
    """The force for an acceleration, within the tilt limit and `most` N. Height comes first."""
    x, y, z = scale(acceleration, model.mass)
    weight = model.mass * GRAVITY
    lift = clip(z + weight, 0.1 * weight, most)
    # A robot at full thrust still keeps a little in hand for steering.
    room = min((model.tilt_slope * lift) ** 2, max(most**2 - lift**2, 0.01 * most**2))
    sideways = x * x + y * y
    if sideways > room or lift != z + weight:
        robot.saturated = True
    share = math.sqrt(room / sideways) if sideways > room else 1.0
    return share * x, share * y, lift


@routine
def attitude_error(robot: Record, axes: Axes, up: Vec) -> Vec:
    """The turn, in the body frame, that points z along `up` and then x along the world's x.

    Its length is twice the sine of half the angle, so it does not vanish upside down.
    """
    x, y, z = to_body(axes, up)
    length = math.sqrt(x * x + y * y + z * z)
    heading = -2 * robot.orientation[2] * math.copysign(1.0, robot.orientation[3])
    if length + z < 1e-9 * length:
        return 2.0, 0.0, 0.0
    gain = math.sqrt(2 / (length * (length + z)))
    return -y * gain, x * gain, heading
