"""The half-spaces that keep a robot's next horizon clear of its neighbours and of obstacles.

Each is a distance that is linearised about the horizons last sent, at the closest approach within
one step. A neighbour's zone is an ellipsoid, and each of the two robots does half of what it takes.
An obstacle is known by its nearest point alone. It is taken for the cylinder that touches it there,
with the curvature that it has shown since the last look, or else for a wall.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import (
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    matvec,
    norm,
    read_row,
    scale,
    sub,
    write_row,
)
from bulletswarm.jit.kernels import inlined, kernel

_WATCHED = 1.0  # m beyond a zone, from where it has half-spaces
_RECOVERY = 0.4  # s, the time constant with which a robot has to leave a zone that it is in
_SIDESTEP = 0.35  # rad, by which a half-space that blocks the planned path is turned, at most
_OBSTACLE_SIDESTEP = 0.05  # rad; the nearer way round an obstacle may well be on the left
_WALL = 1000.0  # m, the radius that stands for a flat surface
_ROUND = 1.0  # m, the largest radius that is trusted over the whole horizon
_WALL_TIME = 0.3  # s, beyond the time to stop, for which any other surface is taken to go on
_GRAZE = 0.02  # m into a zone, which is no collision yet
_ALIKE = 0.7  # the least cosine between two normals that push to the same side
_TINY = 1e-6
_IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)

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
    lag: float  # s, before a robot brakes
    braking: float  # m/s²
    step: float  # s
    axis: Vec  # about which robots step aside


class Horizons(NamedTuple):
    """What n robots go by, at the H + 1 times from now on."""

    own: Floats  # (n, H + 1, 3) m, as each last predicted
    planned: Floats  # (n, H + 1, 3) m


class _Zone(NamedTuple):
    """The places within `radius` of a moving centre, once `metric` has been applied."""

    metric: Mat  # symmetric
    radius: float  # m
    headway: float  # s
    duty: float  # the share of the avoidance that falls to this robot
    sidestep: float  # rad
    steps: int  # of the horizon, for which it holds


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
            write_row(paths[row], k, _between(sent[row], first, place - first))


@kernel
def avoid_neighbours(
    horizons: Horizons, listeners: Ints, heard: Floats, room: Clearances, found: Rows
) -> int:
    """Fill `found` for the robots `listeners`, from the horizons `heard`. Returns how many."""
    metric = _IDENTITY[0], _IDENTITY[1], (0.0, 0.0, 1 / room.stretch)
    zone = _Zone(metric, room.separation, room.headway, 0.5, _SIDESTEP, heard.shape[1] - 1)
    count = 0
    for row, robot in enumerate(listeners):
        count += _avoid(horizons, robot, heard[row], zone, room, found[count:])
    return count


@kernel(allocates=True)
def avoid_obstacles(
    horizons: Horizons, robots: Ints, looks: Floats, room: Clearances, found: Rows
) -> int:
    """Fill `found` for these robots, each with one obstacle. Returns how many.

    A row of `looks` (m, 4, 3) has the robot's position and its way to the obstacle, first as they
    are now, and then as they were at the last look.
    """
    centre = np.empty(horizons.own.shape[1:])
    count = 0
    for row, robot in enumerate(robots):
        surface, inward = _touching(looks[row], 0)
        radius, axis = _curvature(looks[row])
        for k in range(len(centre)):
            write_row(centre, k, add_scaled(surface, radius, inward))
        metric = vectors.add_outer(_IDENTITY, scale(-1.0, axis), axis)
        steps = len(centre) - 1
        if radius > _ROUND:
            steps = _wall_steps(horizons, robot, surface, inward, room)
        zone = _Zone(metric, radius + room.clearance, 0.0, 1.0, _OBSTACLE_SIDESTEP, steps)
        count += _avoid(horizons, robot, centre, zone, room, found[count:])
    return count


@inlined
def _wall_steps(horizons: Horizons, robot: int, surface: Vec, inward: Vec, room: Clearances) -> int:
    """The steps of the horizon for which a wall counts.

    It may end anywhere, so they are only those in which the robot could stop, unless the plan is
    behind the wall by then.
    """
    own = horizons.own[robot]
    closing = max(dot(inward, vectors.between_rows(own, 0, 1)), 0.0) / room.step
    stopping = _WALL_TIME + room.lag + closing / room.braking
    steps = min(math.ceil(stopping / room.step), len(own) - 1)
    is_behind = dot(inward, sub(read_row(horizons.planned[robot], steps), surface)) > 0
    return len(own) - 1 if is_behind else steps


@inlined
def _touching(look: Floats, row: int) -> tuple[Vec, Vec]:
    """An obstacle's nearest point, and the unit vector toward it."""
    way = read_row(look, row + 1)
    return add(read_row(look, row), way), scale(1 / max(norm(way), _TINY), way)


@inlined
def _curvature(look: Floats) -> tuple[float, Vec]:
    """The radius and the axis of the cylinder that fits an obstacle's last two nearest points."""
    surface, inward = _touching(look, 0)
    former_surface, former_inward = _touching(look, 2)
    axis = cross(inward, former_inward)
    if norm(axis) < _TINY:
        return _WALL, ZERO
    turn = sub(former_inward, inward)
    radius = dot(sub(surface, former_surface), turn) / dot(turn, turn)
    if not -_TINY < radius < _WALL:  # hollow, or as good as flat
        return _WALL, ZERO
    return radius, scale(1 / norm(axis), axis)


@inlined
def _between(path: Floats, step: int, share: float) -> Vec:
    start = read_row(path, step)
    return add_scaled(start, share, sub(read_row(path, step + 1), start))


@inlined
def _approach(own: Floats, centre: Floats, metric: Mat, step: int) -> tuple[float, Vec, Vec]:
    """Find the closest approach in a step, or else its end.

    Returns the share of the step, the offset from the centre there, and its change over the step.
    """
    start = matvec(metric, sub(read_row(own, step), read_row(centre, step)))
    change = sub(matvec(metric, sub(read_row(own, step + 1), read_row(centre, step + 1))), start)
    share = -dot(start, change) / max(dot(change, change), _TINY**2)
    if not 0 < share < 1:
        share = 1.0
    return share, add_scaled(start, share, change), change


@kernel
def _avoid(
    horizons: Horizons, robot: int, centre: Floats, zone: _Zone, room: Clearances, found: Rows
) -> int:
    """Fill `found` with one robot's half-spaces for one zone. Returns how many.

    The steps of the first predicted collision all take the normal of its deepest point, so that
    they push the robot to one side. Later steps that would push to another are left out.
    """
    own = horizons.own[robot]
    present = norm(matvec(zone.metric, sub(read_row(own, 0), read_row(centre, 0))))
    begins = ends = zone.steps
    deepest = _GRAZE
    way_out = ZERO
    for step in range(zone.steps):
        share, offset, change = _approach(own, centre, zone.metric, step)
        depth = _needed(zone, room, present, step + share, change) - norm(offset)
        if depth <= _GRAZE and begins < step:
            ends = step
            break
        if depth > _GRAZE:
            begins = min(begins, step)
        if depth > deepest:
            deepest = depth
            way_out = add_scaled(offset, 0.01, cross(change, room.axis))  # head-on: to the right
    count = 0
    for step in range(zone.steps):
        share, offset, change = _approach(own, centre, zone.metric, step)
        needed = _needed(zone, room, present, step + share, change)
        outward = way_out if begins <= step < ends else offset
        if norm(offset) > needed + _WATCHED or norm(outward) < _TINY**2:
            continue
        outward = scale(1 / norm(outward), outward)
        if step >= ends and dot(outward, way_out) < _ALIKE * norm(way_out):
            continue
        goal = sub(_between(horizons.planned[robot], step, share), _between(centre, step, share))
        blocked = (needed - dot(outward, matvec(zone.metric, goal))) / room.separation
        turn = zone.sidestep * vectors.clip(blocked, 0.0, 1.0)
        aside = add_scaled(outward, turn, cross(room.axis, outward))
        normal = matvec(zone.metric, scale(1 / norm(aside), aside))
        row = found[count]
        row.robot = robot
        row.step = step
        row.share = share
        vectors.write(row.normal, normal)
        lacking = needed - dot(outward, offset)
        row.bound = dot(normal, _between(own, step, share)) + zone.duty * lacking
        count += 1
    return count


@inlined
def _needed(zone: _Zone, room: Clearances, present: float, steps: float, change: Vec) -> float:
    """The distance to keep some `steps` from now, for a robot that is at the `present` one."""
    full = zone.radius + zone.headway * norm(change) / room.step
    return full - max(full - present, 0.0) * math.exp(-steps * room.step / _RECOVERY)
