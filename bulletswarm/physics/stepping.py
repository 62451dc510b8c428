"""One control period: commands in, a list of stages for each physics step, and states out."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from bulletswarm.arrays import Bools, Floats, Ints, Rows
from bulletswarm.geometry.vectors import ZERO, dot, read, read_row, write, write_row
from bulletswarm.kernels import kernel, monomorphic
from bulletswarm.robots.model import GRAVITY, RobotModel

HUGE = 1e100  # a command or state this large counts as not finite, for its square would not be
Stages = tuple[Any, ...]  # as `robots/stages.py` describes them
MOTORS = np.dtype([("number", "i8"), ("hover", "f8", 4), ("most", "f8")])  # forces in N


class Motion(NamedTuple):
    """Of M robots, in the world frame."""

    positions: Floats  # (M, 3) m
    velocities: Floats  # (M, 3) m/s
    orientations: Floats  # (M, 4) xyzw
    angular_velocities: Floats  # (M, 3) rad/s

    @classmethod
    def zeros(cls, rows: int) -> "Motion":
        positions, velocities, turning = np.zeros((3, rows, 3))
        return cls(positions, velocities, np.tile([0.0, 0, 0, 1], (rows, 1)), turning)


class Report(NamedTuple):
    """Each (M,), after the last control period."""

    saturated: Bools
    heading_errors: Floats  # rad
    exertion: Floats  # the motors' mean squared departure from hover, as shares of their most


def _run_stages(stages: Stages, world: int, tick: int) -> None:
    for stage in stages:
        stage.step(world, tick)


@overload(_run_stages, jit_options={"_nrt": False, "no_cfunc_wrapper": True})
def _unrolled(stages, world, tick):  # type: ignore[no-untyped-def]  # numba wants equal signatures
    """The same in a kernel, which has to know each stage's type: the first, then the rest."""
    if not len(stages):
        return lambda stages, world, tick: None
    step = stages[0].instance_class.step

    def run(stages, world, tick):  # type: ignore[no-untyped-def]
        step(stages[0], world, tick)
        _run_stages(stages[1:], world, tick)

    return run


@kernel
def _run_period(stages: Stages, ticks: Ints, substeps: int) -> None:
    for world in range(len(ticks)):
        for _ in range(substeps):
            _run_stages(stages, world, ticks[world])
            ticks[world] += 1


def _from_python(stage: Any) -> SimpleNamespace:
    return SimpleNamespace(step=partial(monomorphic(type(stage).step), stage))


def period_runner(stages: Stages, ticks: Ints, substeps: int) -> Callable[[], None]:
    """One kernel for the whole period, or a Python loop if a stage is plain Python."""
    for kind in map(type, stages):
        kind.__name__ = f"{kind.__module__}.{kind.__qualname__}"  # numba tells tuples apart by it
    if all(isinstance(stage, tuple) for stage in stages):
        return partial(monomorphic(_run_period), stages, ticks, substeps)
    called = [_from_python(each) if isinstance(each, tuple) else each for each in stages]
    return partial(_run_period.py_func, called, ticks, substeps)


@kernel
def send_commands(onboard: Rows, commands: Floats, rates: Floats, powered: Bools) -> bool:
    """False if a command is not finite. A row of `rates` counts unless it is NaN."""
    for row, robot in enumerate(onboard):
        x, y, z = read_row(commands, row) if powered[row] else ZERO
        if not abs(x) + abs(y) + abs(z) < HUGE:
            return False
        write(robot.command, (x, y, z))
        robot.by_rates = rates[row, 0] >= 0
        for k in range(4 * robot.by_rates):
            robot.rates[k] = rates[row, k]
        robot.powered, robot.saturated = powered[row], False
    return True


@kernel
def publish(source: Rows, motion: Motion, speed_limit: float) -> bool:
    """Copy true or estimated states into plain arrays. False if one is unsound."""
    sound = True
    for row, robot in enumerate(source):
        velocity, turning = read(robot.velocity), read(robot.angular_velocity)
        write_row(motion.positions, row, read(robot.position))
        write_row(motion.velocities, row, velocity)
        write_row(motion.angular_velocities, row, turning)
        for axis in range(4):
            motion.orientations[row, axis] = robot.orientation[axis]
        sound &= dot(velocity, velocity) < speed_limit**2 and dot(turning, turning) < HUGE
    return sound


def motor_scales(robot: RobotModel) -> tuple[int, Floats, float]:
    """A row of `MOTORS`."""
    shares, most = robot.type.hover_shares, robot.parameters.max_thrust
    return len(shares), robot.mass * GRAVITY * np.pad(shares, (0, 4 - len(shares))), most


@monomorphic
def report(bodies: Rows, onboard: Rows, motors: Rows, reported: Report) -> None:
    for row, body in enumerate(bodies):
        own, squares = motors[row], 0.0
        for motor in range(own.number if onboard[row].active else 0):
            squares += ((body.motors[motor] - own.hover[motor]) / own.most) ** 2 / own.number
        reported.exertion[row], reported.heading_errors[row] = squares, body.heading_error
        reported.saturated[row] = onboard[row].saturated
