"""The stages of a control period that both engines share.

An engine calls `begin_period`; then, for each copy and physics step, `compute_loads`, PyBullet,
and the contact bookkeeping; then `end_period`.
"""

import math

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.physics.air import update_downwash, update_gust
from bulletswarm.physics.autopilot import is_active, stand_by
from bulletswarm.physics.mass import mass_wrench
from bulletswarm.physics.omni import omni_wrench
from bulletswarm.physics.quadrotor import quadrotor_wrench
from bulletswarm.physics.scene import MOVER_MASS
from bulletswarm.physics.state import HUGE, State
from bulletswarm.physics.tables import MASS, OMNI, QUADROTOR, Record, Tables
from bulletswarm.physics.vectors import (
    ZERO,
    Vec,
    add,
    dot,
    get,
    kernel,
    put,
    routine,
    scale,
    shorten,
    sub,
)
from bulletswarm.robots.model import GRAVITY

SPEED_LIMIT = 95.0  # m/s; Bullet is built for less than 100
_FLOOR_MARGIN = 0.1  # m

# Bullet pads each bounding box by its contact threshold, and re-sorts a body in the broadphase
# whenever its box leaves the stored one. A wider pad now and then stores a box that a slow robot
# stays inside, which saves a third of the step.
CONTACT_THRESHOLD, WIDE_THRESHOLD = 0.02, 0.05
WIDEN_EVERY = 30  # steps


@kernel
def begin_period(tables: Tables, state: State, commands: Floats, pairs: Ints) -> bool:
    """Take the commands and update the air. False, with nothing moved, if one is not finite."""
    model = tables.model[0]
    for row, robot in enumerate(tables.robots):
        x, y, z = get(commands[row]) if state.powered[row] else ZERO
        if not abs(x) + abs(y) + abs(z) < HUGE:
            return False
        most = model.max_speed if model.velocity_lag > 0 else model.max_acceleration
        put(robot.command, shorten((x, y, 0.0 if model.kind == OMNI else z), most))
        robot.saturated = False
    tables.tally[0] = tables.tally[1] = 0
    if model.wake_scale > 0:
        update_downwash(tables.robots, model, pairs)
    if model.gust > 0:
        for index, copy in enumerate(tables.copies):
            update_gust(copy.gust, copy, model)
            for row in range(index * model.count, (index + 1) * model.count):
                update_gust(tables.robots[row].gust, copy, model)
    return True


@routine
def _mover_offset(mover: Record, time: float) -> Vec:
    """`Obstacle.motion`, less the start. The body is at rest before time zero."""
    time = max(time, 0.0)
    swing = (1 - math.cos(2 * math.pi * time / mover.period)) / 2
    return add(scale(get(mover.velocity), time), get(mover.travel), swing)


@routine
def _drive_mover(mover: Record, load: Record, step: int, dt: float) -> None:
    """The force under which Bullet's Euler step lands on the path."""
    now = _mover_offset(mover, step * dt)
    ahead = sub(_mover_offset(mover, (step + 1) * dt), now)
    behind = sub(now, _mover_offset(mover, (step - 1) * dt))
    put(load.force, scale(add((0.0, 0.0, GRAVITY), sub(ahead, behind), dt**-2), MOVER_MASS))
    put(load.point, add(get(mover.position), now, 1.0))


@kernel
def compute_loads(tables: Tables, powered: Bools, copy: int) -> None:
    """Fill `tables.loads` for a copy's next physics step, and move its clock past that step."""
    model, clock = tables.model[0], tables.copies[copy]
    step, dt = clock.step, model.dt
    clock.step += 1
    wind = add(get(model.wind), get(clock.gust), 1.0)
    for body in range(model.count):
        row = copy * model.count + body
        robot, load = tables.robots[row], tables.loads[body]
        active = powered[row] and is_active(robot, model, step)
        if not active:
            stand_by(robot, model)
        if model.kind == QUADROTOR:
            force, torque = quadrotor_wrench(robot, model, step, active)
        elif model.kind == MASS:
            force, torque = mass_wrench(robot, model, step, active)
        else:
            force, torque = omni_wrench(robot, model, step, active)
        airflow = sub(add(wind, get(robot.gust), 1.0), get(robot.velocity))
        x, y, z = add(force, airflow, model.drag)
        put(load.force, (x, y, z - robot.downwash))
        put(load.point, get(robot.position))
        put(load.torque, torque)
    for index, push in enumerate(tables.pushes):
        share = min(push.end / dt, step + 1.0) - max(push.start / dt, float(step))
        for body in range(model.count if share > 0 else 0):
            if tables.pushed[index, body]:
                pushed = tables.loads[body].force
                put(pushed, add(get(pushed), get(push.force), share))
    for index, mover in enumerate(tables.movers):
        _drive_mover(mover, tables.loads[model.count + index], step, dt)


@kernel
def end_period(tables: Tables, state: State) -> bool:
    """Publish the state, and list who nears or leaves the floor. False if a state is unsound."""
    model, sound = tables.model[0], True
    period = model.dt * model.substeps
    for row, robot in enumerate(tables.robots):
        position, velocity, spin = get(robot.position), get(robot.velocity), get(robot.spin)
        put(state.positions[row], position)
        put(state.velocities[row], velocity)
        for axis in range(4):
            state.orientations[row, axis] = robot.orientation[axis]
        state.saturated[row] = robot.saturated
        if not (dot(velocity, velocity) < SPEED_LIMIT**2 and dot(spin, spin) < HUGE):
            sound = False
        drop = period * (2 * GRAVITY * period - min(velocity[2], 0.0))
        margin = 2 * _FLOOR_MARGIN if robot.near_floor else _FLOOR_MARGIN
        if (position[2] - drop < model.bound + margin) != robot.near_floor:
            robot.near_floor = not robot.near_floor
            tables.regrouped[tables.tally[1]] = row
            tables.tally[1] += 1
    return sound
