"""The half-spaces that keep a robot's next horizon clear of its neighbours and of obstacles.

Each is a distance that is linearised about the horizons last sent, at the closest approach within
one step. A neighbour's zone is an ellipsoid, and each of the two robots does half of what it takes.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import solid_gap
from bulletswarm.geometry.vectors import (
    ZERO,
    Vec,
    add_scaled,
    cross,
    dot,
    norm,
    read_row,
    scale,
    sub,
)
from bulletswarm.jit.kernels import inlined, kernel

WATCHED = 1.0  # m beyond the room that a robot keeps, from where there are half-spaces
_RECOVERY = 0.4  # s, the time constant with which a robot has to regain room that it lacks
_SIDESTEP = 0.35  # rad, by which a half-space that blocks the planned path is turned, at most
_GRAZE = 0.02  # m into a neighbour's zone, which is no collision yet
_ALIKE = 0.7  # the least cosine between two normals that push to the same side
_UP = 0.0, 0.0, 1.0
_TINY = 1e-12

HALF_SPACE = np.dtype(  # normal · position ≥ bound
    [
        ("robot", "i8"),
        ("step", "i8"),  # of the horizon
        ("share", "f8"),  # of that step, at which the position is taken
        ("normal", "f8", 3),
        ("bound", "f8"),  # m
    ]
)


class Clearances(NamedTuple):
    """The room that robots keep."""

    separation: float  # m between centres, at one height
    stretch: float  # height over width, of that zone
    headway: float  # s; the zone grows by this times the speed between the two robots
    clearance: float  # m from a centre to an obstacle
    step: float  # s, of the horizon
    axis: Vec  # about which two robots step aside


class Horizons(NamedTuple):
    """What n robots go by, at the H + 1 times from now on."""

    own: Floats  # (n, H + 1, 3) m, as each last predicted
    planned: Floats  # (n, H + 1, 3) m
    level: Bools  # (n,) it does not choose its height


@kernel
def resample(sent: Floats, ages: Floats, step: float, paths: Floats) -> None:
    """Fill `paths` with the horizons `sent` (n, H + 1, 3) as they are `ages` (n,) later.

    Past its end, a horizon goes straight on.
    """
    last = sent.shape[1] - 1
    for row in range(len(sent)):
        for k in range(last + 1):
            place = k + max(ages[row], 0.0) / step
            first = min(int(place), last - 1)
            vectors.write_row(paths[row], k, _between(sent[row], first, place - first))


@kernel
def avoid_neighbours(
    horizons: Horizons, listeners: Ints, heard: Floats, room: Clearances, found: Rows
) -> int:
    """Fill `found` for the robots `listeners`, from the horizons `heard`. Returns how many."""
    count = 0
    for row, robot in enumerate(listeners):
        count += _avoid_neighbour(horizons, robot, heard[row], room, found[count:])
    return count


@kernel
def avoid_solids(
    horizons: Horizons, robots: Ints, solids: Rows, room: Clearances, found: Rows
) -> int:
    """Fill `found` for these robots, each with its row of `solids`. Returns how many."""
    count = 0
    for row, robot in enumerate(robots):
        count += _avoid_solid(horizons, robot, solids[row], room, found[count:])
    return count


@kernel
def _avoid_neighbour(
    horizons: Horizons, robot: int, other: Floats, room: Clearances, found: Rows
) -> int:
    """Fill `found` with one robot's half-spaces for one neighbour. Returns how many.

    The steps of the first predicted collision all take the normal of its deepest point, so that
    they push the robot to one side. Later steps that would push it to another are left out.
    """
    own = horizons.own[robot]
    begins, ends, way_out = _first_collision(own, other, room)
    count = 0
    for step in range(len(own) - 1):
        share, offset, _, needed = _approach(own, other, step, room)
        outward = way_out if begins <= step < ends else offset
        if norm(offset) > needed + WATCHED or norm(outward) < _TINY:
            continue
        outward = scale(1 / norm(outward), outward)
        if step >= ends and dot(outward, way_out) < _ALIKE * norm(way_out):
            continue
        goal = sub(_between(horizons.planned[robot], step, share), _between(other, step, share))
        blocked = (needed - dot(outward, _squashed(goal, room))) / room.separation
        normal = _squashed(_turned_aside(outward, room.axis, blocked), room)
        lacking = needed - dot(outward, offset)
        bound = dot(normal, _between(own, step, share)) + lacking / 2
        _write(found[count], robot, step, share, normal, bound)
        count += 1
    return count


@inlined
def _first_collision(own: Floats, other: Floats, room: Clearances) -> tuple[int, int, Vec]:
    """Find two horizons' first collision: its first step, one past its last, and the way out."""
    begins = ends = len(own) - 1
    deepest = _GRAZE
    way_out = ZERO
    for step in range(len(own) - 1):
        _, offset, change, needed = _approach(own, other, step, room)
        depth = needed - norm(offset)
        if depth <= _GRAZE and begins < step:
            ends = step
            break
        if depth > deepest:
            begins = min(begins, step)
            deepest = depth
            way_out = add_scaled(offset, 0.01, cross(change, room.axis))  # head-on: to the right
    return begins, ends, way_out


@inlined
def _approach(
    own: Floats, other: Floats, step: int, room: Clearances
) -> tuple[float, Vec, Vec, float]:
    """Find two robots' closest approach in a step, or else its end, where the zone is a ball.

    Returns the share of the step, the offset there, its change over the step, and the length that
    it should have.
    """
    present = _squashed(sub(read_row(own, 0), read_row(other, 0)), room)
    start = _squashed(sub(read_row(own, step), read_row(other, step)), room)
    change = sub(_squashed(sub(read_row(own, step + 1), read_row(other, step + 1)), room), start)
    share = -dot(start, change) / max(dot(change, change), _TINY)
    if not 0 < share < 1:
        share = 1.0
    full = room.separation + room.headway * norm(change) / room.step
    needed = _regained(full, norm(present), (step + share) * room.step)
    return share, add_scaled(start, share, change), change, needed


@kernel
def _avoid_solid(horizons: Horizons, robot: int, solid: Row, room: Clearances, found: Rows) -> int:
    """Fill `found` with one robot's half-spaces for one convex solid. Returns how many.

    Once the horizon runs into the solid, all later steps keep the last half-space before that.
    """
    own = horizons.own[robot]
    level = horizons.level[robot]
    velocity = vectors.read(solid.velocity)
    place = read_row(own, 0)  # as it is from where the solid is now
    present, inward, side = solid_gap(solid, place, level)
    gap = present
    has_entered = False
    count = 0
    for step in range(len(own) - 1):
        share = 1.0
        least = math.inf
        for sample in (0.5, 1.0):
            there = add_scaled(_between(own, step, sample), -(step + sample) * room.step, velocity)
            apart, toward, way_round = solid_gap(solid, there, level)
            has_entered |= apart < 0 or dot(toward, inward) < 0  # or it is through a thin one
            if apart <= least + _TINY and not has_entered:
                least = apart
                share, place, gap, inward, side = sample, there, apart, toward, way_round
        time = (step + share) * room.step
        needed = _regained(room.clearance, present, time)
        if inward == ZERO or (gap > needed + WATCHED and not has_entered):
            continue
        limit = add_scaled(add_scaled(place, time, velocity), gap - needed, inward)
        blocked = dot(inward, sub(_between(horizons.planned[robot], step, share), limit))
        normal = _turned_aside(scale(-1.0, inward), scale(side, _UP), blocked / room.separation)
        _write(found[count], robot, step, share, normal, dot(normal, limit))
        count += 1
    return count


@inlined
def _between(path: Floats, step: int, share: float) -> Vec:
    return add_scaled(read_row(path, step), share, vectors.between_rows(path, step, step + 1))


@inlined
def _squashed(offset: Vec, room: Clearances) -> Vec:
    return offset[0], offset[1], offset[2] / room.stretch


@inlined
def _regained(full: float, present: float, time: float) -> float:
    """The room to keep some `time` from now, for a robot whose `present` room may not be `full`."""
    return full - max(full - present, 0.0) * math.exp(-time / _RECOVERY)


@inlined
def _turned_aside(normal: Vec, axis: Vec, blocked: float) -> Vec:
    """Turn a unit normal, so that a robot which is `blocked` (0 to 1) slides to its right."""
    aside = add_scaled(normal, _SIDESTEP * vectors.clip(blocked, 0.0, 1.0), cross(axis, normal))
    return scale(1 / norm(aside), aside)


@inlined
def _write(row: Row, robot: int, step: int, share: float, normal: Vec, bound: float) -> None:
    row.robot = robot
    row.step = step
    row.share = share
    vectors.write(row.normal, normal)
    row.bound = bound
