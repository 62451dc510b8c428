"""A swarm of points that flows to its goal, whose tracks become the robots' paths.

A virtual structure, the whole shape, runs ahead along the way of its centre and through any
obstacle. Each point pursues its own slot in it. A point that has lost sight of its slot descends
the cost to go, which has no local minima. Points slide along obstacles, and give way in order.
Lengths are in metres, and velocities in metres a step.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import (
    Vec,
    add,
    add_scaled,
    clip,
    clip_norm,
    dot,
    norm,
    read,
    right_of,
    scale,
    sub,
    write,
)
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.planning.navigation.distance_field import (
    DistanceField,
    distance_at,
    inside,
    is_clear,
)
from bulletswarm.planning.navigation.marching import descent

CRUISE = 0.75  # of the top speed, so that a robot can catch up
_LEANS = (1.5, 1.0, 0.5, 0.25, 0.0)  # tangents of the angles from the slope that are tried, in turn
_SLACK = 1.5  # leads by which a point may be behind its slot before the structure slows down
_SIDESTEP = 0.5  # share of a blocked velocity that is turned to the right
_PASSES = 6  # over the constraints
_LAST = 1e12  # added to the rank of points that see their slots


class Rules(NamedTuple):
    """The distances and the pace that the points keep."""

    clearance: float  # from an obstacle, at the least
    berth: float  # from an obstacle, where there is room
    separation: float  # between points, in the metric of the keep-out zone
    least_separation: float  # from a point that should give way, and cannot
    squash: float  # 1 / stretch² of that zone
    lead: float  # by which the structure runs ahead
    speed: float
    acceleration: float
    closing: float  # share of a gap that may close in one step
    climbs: float  # 1, or 0 if the points keep their heights


class Course(NamedTuple):
    """The way of the structure's centre, at stations that are one cruising step apart."""

    centres: Floats  # (S, 3)
    costs: Floats  # (S,) negated, and so rising
    fits: Bools  # (S,) the whole shape has room there, so that it can wait
    offsets: Floats  # (N, 3) of the slots from the centre
    berths: Floats  # (N,) no wider than that of each point's goal


@kernel(allocates=True)
def flow(
    field: DistanceField,
    costs: Floats,
    rules: Rules,
    course: Course,
    station: float,
    agility: Floats,
    tracks: Floats,
) -> tuple[float, float]:
    """Fill in `tracks` (T, N, 3) from its first two rows, with this share (T,) of the acceleration.

    Returns the station that the structure has come to, and the sum of the points' costs to go.
    """
    count = tracks.shape[1]
    wishes = np.empty((count, 3))
    ranks = np.empty(count)
    to_go = np.empty(count)
    rows = np.empty((count + 1, 4))
    moved = np.empty(count, dtype=np.bool_)
    velocities = np.empty((count, 3))
    for step in range(2, len(tracks)):
        places = tracks[step - 1]
        lag = 0.0
        for i in range(count):
            place = read(places[i])
            velocity = sub(place, read(tracks[step - 2, i]))
            to_go[i], down = descent(field, costs, place)
            wish, ranks[i], behind = _wish(field, rules, course, station, i, place, to_go[i], down)
            change = clip_norm(sub(wish, velocity), agility[step] * rules.acceleration)
            write(wishes[i], add(velocity, change))
            write(velocities[i], velocity)
            lag = max(lag, behind)
        moved[:] = False
        for i in np.argsort(ranks):
            place = read(places[i])
            used = _avoid_points(rules, places, velocities, moved, i, rows)
            velocity = _allowed(field, rules, place, read(wishes[i]), rows, used)
            write(velocities[i], velocity)
            write(tracks[step, i], add(place, velocity))
            moved[i] = True
        waiting = clip(lag / rules.lead - _SLACK, 0.0, 1.0) if course.fits[int(station)] else 0.0
        station = min(station + 1 - waiting, len(course.centres) - 1)
    return station, to_go.sum()


@kernel
def _wish(
    field: DistanceField,
    rules: Rules,
    course: Course,
    station: float,
    i: int,
    place: Vec,
    cost: float,
    down: Vec,
) -> tuple[Vec, float, float]:
    """A point's wanted velocity, its rank, and how far it is behind its slot.

    Those that have lost sight of their slots come first, and among them those that are ahead.
    """
    before = int(station)
    after = min(before + 1, len(course.centres) - 1)
    ahead = sub(read(course.centres[after]), read(course.centres[before]))
    centre = add_scaled(read(course.centres[before]), station - before, ahead)
    offset = read(course.offsets[i])
    slot = inside(field, add(centre, offset))
    x, y, z = sub(slot, place)
    way = x, y, z * rules.climbs
    length = max(norm(way), 1e-12)
    cruise = CRUISE * rules.speed
    share = length / rules.lead  # the root stops it in a finite time
    speed = min(cruise * max(share, math.sqrt(share)), rules.speed, length)
    distance, slope = distance_at(field, place)
    berth = min(course.berths[i], 0.98 * distance)
    # A slot that is in sight but uphill may be passing through a dead end.
    settling = course.fits[before] or (len(course.centres) - station) * cruise < norm(offset)
    trusted = settling or after == before or dot(way, down) >= 0
    if trusted and is_clear(field, place, slot, berth):
        return scale(speed / length, way), _LAST - length, length
    if cost == math.inf:  # it has been pushed off the free nodes, or far back
        return (
            scale(speed / length, way) if distance > rules.berth else scale(speed, slope),
            0.0,
            0.0,
        )
    behind = (station - np.searchsorted(course.costs, -cost)) * cruise + dot(offset, ahead) / cruise
    if after > before:  # one that is ahead of the structure waits for it
        speed = min(speed, rules.speed * clip(1 + behind / rules.lead, 0.0, 1.0))
    aside = add_scaled(scale(1 / length, way), -dot(way, down) / length, down)
    away = add_scaled(slope, -dot(slope, down), down)
    shy = max(rules.berth - distance, 0.0) / (rules.berth - rules.clearance)
    for lean in _LEANS:
        heading = add_scaled(add_scaled(down, shy, away), lean, aside)
        heading = scale(1 / max(norm(heading), 1e-12), heading)
        if is_clear(field, place, add_scaled(place, rules.lead, heading), berth):
            break
    return scale(speed, heading), cost, behind


@inlined
def gap_between(rules: Rules, place: Vec, other: Vec, separation: float) -> tuple[float, Vec]:
    """The gap from a point to another's keep-out zone of this size, and the direction to it."""
    x, y, z = sub(other, place)
    scaled = math.sqrt(x * x + y * y + rules.squash * z * z)
    normal = x, y, rules.squash * z * rules.climbs
    length = max(norm(normal), 1e-3 * separation)
    return (scaled - separation) * scaled / length, scale(1 / length, normal)


@kernel
def _avoid_points(
    rules: Rules, places: Floats, velocities: Floats, moved: Bools, i: int, rows: Floats
) -> int:
    """Fill `rows` with point i's constraints, normal · velocity ≤ bound. Returns how many."""
    used = 0
    far = (rules.separation + 2 * rules.speed / rules.closing) ** 2
    for j in range(len(places)):
        x, y, z = vectors.between_rows(places, i, j)
        if j != i and x * x + y * y + rules.squash * z * z < far:
            separation = rules.separation if moved[j] else rules.least_separation
            gap, normal = gap_between(rules, read(places[i]), read(places[j]), separation)
            leaving = dot(normal, read(velocities[j]))
            bound = rules.closing * gap + (leaving if moved[j] else max(leaving, 0.0))
            if bound < rules.speed:
                write(rows[used], normal)
                rows[used, 3] = bound
                used += 1
    return used


@kernel
def _allowed(
    field: DistanceField, rules: Rules, place: Vec, wish: Vec, rows: Floats, used: int
) -> Vec:
    """A velocity near the wish that meets the constraints. In a conflict, the obstacle's holds."""
    velocity = wish
    for row in rows[:used]:
        excess = dot(read(row), wish) - max(row[3], 0.0)
        if excess > 0:
            squarely = (dot(read(row), wish) / norm(wish)) ** 8
            velocity = add_scaled(velocity, _SIDESTEP * excess * squarely, right_of(read(row)))
    distance, slope = distance_at(field, place)
    if distance < field.reach - field.cell and norm(slope) > 1e-6:
        write(rows[used], scale(-1 / norm(slope), slope))
        rows[used, 3] = rules.closing * (distance - rules.clearance) / min(norm(slope), 1.0)
        used += 1
    for _ in range(_PASSES):
        for row in rows[:used]:
            velocity = add_scaled(velocity, -max(dot(read(row), velocity) - row[3], 0.0), read(row))
        reached = inside(field, add_scaled(place, 1 / rules.closing, velocity))
        velocity = clip_norm(scale(rules.closing, sub(reached, place)), rules.speed)
    return velocity[0], velocity[1], velocity[2] * rules.climbs
