"""The motion that every autopilot plans from its command, before it applies any feedback.

The command drives a reference velocity within the robot's limits, which then passes through the
robot's nominal lags.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Ints, Row, Rows
from bulletswarm.geometry.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clip_norm,
    read,
    scale,
    sub,
    write,
)
from bulletswarm.jit.kernels import inlined
from bulletswarm.robots.stages import Fleet, blend
from bulletswarm.robots.user_autopilot import TAKEOFF_COMMAND

REFERENCE = ("reference", "f8", (4, 3))  # the commanded velocity, then the same after each lag
_VELOCITY_ERROR_LIMIT = 0.5  # m/s; against windup, the reference is dragged along past this


class OnboardStage(NamedTuple):
    """A stage that runs on the robots' own computers, and so never sees the truth."""

    model: Rows
    onboard: Rows
    memory: Rows

    @classmethod
    def holding(cls, fleet: Fleet, memory: np.dtype, **constants: Any) -> Self:
        """Make the stage with a memory of this type for each robot, and these constants."""
        model = fleet.constants(**constants)
        return cls(model, fleet.onboard, np.zeros(len(fleet.onboard), memory))

    def reset(self, rows: Ints, random: np.random.Generator) -> None:
        self.memory[rows] = np.zeros((), self.memory.dtype)


def reference_constants(fleet: Fleet) -> dict[str, Any]:
    """The constants that the kernels of this module read from `model`."""
    robot = fleet.robot
    lags = robot.envelope.lags
    return {
        "flies": robot.flies,
        "max_speed": robot.max_speed,
        "max_acceleration": robot.max_acceleration,
        "velocity_lag": robot.lags("velocity")[0] if fleet.interface == "velocity" else 0.0,
        "order": len(lags),
        "pole": 1 / lags[0],  # rad/s
        "reference_blend": blend(lags[0], fleet.dt),
    }


@inlined
def on_own_axes(a: Vec, model: Row) -> Vec:
    """Drop the vertical part of a vector for a floor robot."""
    return a[0], a[1], a[2] if model.flies else 0.0


@inlined
def _command(robot: Row, model: Row) -> Vec:
    most = model.max_speed if model.velocity_lag > 0 else model.max_acceleration
    return clip_norm(on_own_axes(read(robot.command), model), most)


@inlined
def wake_up(robot: Row, memory: Row, model: Row) -> bool:
    """Set and return `active`: false if a robot is off, or has landed and is not told to climb."""
    idle = robot.landed and not _command(robot, model)[2] > TAKEOFF_COMMAND
    robot.active = robot.powered and not idle
    if not robot.active:  # the reference stays with the robot, so that it starts cleanly
        for lag in range(model.order + 1):
            write(memory.reference[lag], on_own_axes(read(robot.velocity), model))
    return robot.active


@inlined
def velocity_gap(robot: Row, memory: Row, model: Row) -> Vec:
    """The last lag's velocity less the robot's. In a contact the reference gives way."""
    gap = sub(read(memory.reference[model.order]), on_own_axes(read(robot.velocity), model))
    held = ZERO if robot.touching else clip_norm(gap, _VELOCITY_ERROR_LIMIT)
    if held != gap:
        for lag in range(model.order + 1):
            write(memory.reference[lag], add(read(memory.reference[lag]), sub(held, gap)))
    return held


@inlined
def advance(robot: Row, memory: Row, model: Row) -> Vec:
    """Move the reference one step on, and return the acceleration that enters it."""
    reference = memory.reference
    wanted = _command(robot, model)
    before = read(reference[0])
    if model.velocity_lag > 0:
        wanted = scale(1 / model.velocity_lag, sub(wanted, before))
    after = add_scaled(before, model.dt, clip_norm(wanted, model.max_acceleration))
    change = sub(clip_norm(after, model.max_speed), before)
    change = clip_norm(change, model.max_acceleration * model.dt)
    write(reference[0], add(before, change))
    for lag in range(1, model.order + 1):
        lagging = read(reference[lag])
        gap = sub(read(reference[lag - 1]), lagging)
        write(reference[lag], add_scaled(lagging, model.reference_blend, gap))
    return scale(1 / model.dt, change)
