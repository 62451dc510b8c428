"""The constraints that robots and solids put on a robot's command, as control barrier functions.

For a gap h that closes at speed w, the barrier is b = allowed(h) − w, where allowed(h) is the speed
from which the robots can still stop after a reaction time. Each robot finds the command nearest to
the one it was given that keeps all its barriers from falling faster than ḃ = −γ b. Two working
robots each take at least half of that duty, and the one that does the closing takes more, as the
other may have no room to give way.

That would brake a robot for every door post that it is to pass. So where its planned path, shifted
by its present error, stays clear of something, the barriers guard only the departure from the plan.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.control.safety import PREVIEWED, WATCHED_GAP
from bulletswarm.core.arrays import Bools, Floats, Row, Rows
from bulletswarm.geometry.solids import rows_in_reach, solid_gap
from bulletswarm.geometry.vectors import ZERO, Vec, add, add_scaled, dot, norm, read, sub, write
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.sensing.readings import Proximity, alert_distance

_FALLING = 0.02  # m/s; a robot that is switched off may also lie on something
MOST_CONSTRAINTS = 64  # constraints on one robot

CONSTRAINT = np.dtype(  # normal · command ≤ bound
    [
        ("normal", "f8", 3),
        ("bound", "f8"),
        ("side", "f8"),  # on which to pass; 1 is right
        ("gap", "f8"),  # m
        ("multiplier", "f8"),
    ]
)
_Constraint = tuple[Vec, float, float, float]  # its first four fields
_NONE: _Constraint = ZERO, math.inf, 0.0, math.inf


class FilterArrays(NamedTuple):
    """The arrays that the kernel reads and writes, with a row for each robot."""

    commands: Floats
    positions: Floats
    velocities: Floats
    yielding: Bools
    powered: Bools
    acted: Bools
    grounded: Bools
    previews: Rows


@inlined
def _bound(gap: float, closing: float, own_speed: float, share: float, barrier: Row) -> float:
    """The most that a command may point toward something; infinite while it is far."""
    reaction = barrier.reaction
    braking = barrier.acceleration / (2 * share)  # half of each robot's, the rest in reserve
    if gap > WATCHED_GAP + max(closing, 0.0) * (reaction + closing / (2 * braking)):
        return math.inf
    if gap > 0:
        root = math.sqrt(2 * braking * gap + (braking * reaction) ** 2)
        allowed = root - braking * reaction
        slope = braking / root
    else:
        allowed = gap / reaction
        slope = 1 / reaction
    spare = allowed - closing
    if barrier.on_force:
        spare = barrier.recovery * spare - slope * closing
    if spare < 0 < closing:
        share = min(max(own_speed / closing, share), 1.0)
    return share * spare if barrier.on_force else own_speed + share * spare


@kernel
def add_constraint(
    rows: Rows, used: int, normal: Vec, bound: float, side: float, gap: float
) -> int:
    """Add a constraint, and return how many there are. In a full table the loosest gives way."""
    row = used
    if used == MOST_CONSTRAINTS:
        row = 0
        for other in range(used):
            if rows[other].bound > rows[row].bound:
                row = other
        if rows[row].bound <= bound:
            return used
    write(rows[row].normal, normal)
    rows[row].bound = bound
    rows[row].side = side
    rows[row].gap = max(gap, 0.0)
    return min(used + 1, MOST_CONSTRAINTS)


@inlined
def avoid_robots(
    i: int, robots: FilterArrays, near: Proximity, barrier: Row, alert: Row, rows: Rows
) -> int:
    """Fill `rows` with the constraints that nearby robots put on robot i. Returns how many."""
    used = 0
    velocity = read(robots.velocities[i])
    distance = barrier.distance
    planar = robots.grounded[i]
    squash = alert.squash
    for link in range(near.first[i], near.last[i]):
        x, y, z = read(near.relative[link])
        rate = read(near.relative[link, 3:])
        other = near.others[link]
        level = x * x + y * y
        flies = not robots.grounded[other]
        falls = flies and not robots.powered[other] and velocity[2] + rate[2] < -_FALLING
        if falls and z > 0 and level < alert.plumb**2:
            # It is falling from above: no barrier can hold, so leave its way at full effort.
            level = math.sqrt(level)
            toward = (x / level, y / level, 0.0) if level > 1e-9 else (1.0, 0.0, 0.0)
            used = add_constraint(rows, used, toward, -barrier.limit, 0.0, 0.0)
            continue
        if planar and flies and z > distance:  # it is for the one overhead to keep clear
            continue
        square = level + squash * z * z
        far = alert_distance(alert, abs(rate[0]) + abs(rate[1]) + abs(rate[2]))
        if not 0 < square < far * far:
            continue
        share = 0.5 if robots.yielding[other] and robots.yielding[i] and flies != planar else 1.0
        gap, normal = _zone_gap((x, y, z), squash, distance)
        bound = _bound(gap, -dot(normal, rate), dot(normal, velocity), share, barrier)
        constraint = normal, bound, 1.0, gap
        if robots.previews[i].horizon:
            pair = robots.previews[i], robots.previews[other]
            motion = (x, y, z), rate, velocity
            constraint = _passing_robot(constraint, pair, motion, squash, share, barrier)
        if constraint[1] < barrier.limit:
            used = add_constraint(rows, used, *constraint)
    return used


@inlined
def _zone_gap(offset: Vec, squash: float, distance: float) -> tuple[float, Vec]:
    """The gap to the keep-out zone of a robot at this offset, and the direction to it."""
    x, y, z = offset
    level = x * x + y * y
    scaled = math.sqrt(level + squash * z * z)
    length = math.sqrt(level + (squash * z) ** 2)
    return (scaled - distance) * scaled / length, (x / length, y / length, squash * z / length)


@inlined
def _planned_change(preview: Row, barrier: Row) -> Vec:
    """The part of a command that changes a robot's velocity as planned."""
    return sub(read(preview.feedforward), ZERO if barrier.on_force else read(preview.velocity))


@kernel
def _passing_robot(
    stopping: _Constraint,
    previews: tuple[Row, Row],
    motion: tuple[Vec, Vec, Vec],
    squash: float,
    share: float,
    barrier: Row,
) -> _Constraint:
    """The tightest constraint along two robots' shifted paths, or `stopping` if those meet.

    `motion` has the other's relative position and velocity, and the robot's own velocity.
    """
    own, other = previews
    offset, rate, velocity = motion
    rate = sub(rate, sub(read(other.velocity), read(own.velocity)))
    tightest = _NONE
    for k in range(-1, PREVIEWED):
        moved = sub(read(other.ahead[k]), read(own.ahead[k])) if k >= 0 else ZERO
        gap, normal = _zone_gap(add(offset, moved), squash, barrier.distance)
        if not gap > -barrier.give:
            return stopping
        bound = _bound(gap, -dot(normal, rate), dot(normal, velocity), share, barrier)
        bound += dot(normal, _planned_change(own, barrier))
        if bound < tightest[1]:
            tightest = normal, bound, 0.0, gap
    return tightest


@kernel
def _passing_solid(
    stopping: _Constraint,
    preview: Row,
    motion: tuple[Vec, Vec],
    solid: Row,
    planar: bool,
    barrier: Row,
) -> tuple[_Constraint, _Constraint]:
    """Two constraints along a robot's shifted path, or `stopping` if that meets the solid.

    One is at the closest approach, and the other is the tightest before it. Later places do not
    count: a robot that falls behind seems to close on them, but only gets there later.
    """
    position, velocity = motion
    unplanned = sub(velocity, read(preview.velocity))
    tightest = closest = before = _NONE
    for k in range(-1, PREVIEWED):
        place = add(position, read(preview.ahead[k])) if k >= 0 else position
        place = add_scaled(place, -preview.horizon * (k + 1) / PREVIEWED, read(solid.velocity))
        gap, normal, _ = solid_gap(solid, place, planar)
        gap -= barrier.clearance
        if not gap > -barrier.give:
            return stopping, _NONE
        bound = _bound(gap, dot(normal, unplanned), dot(normal, velocity), 1.0, barrier)
        bound += dot(normal, _planned_change(preview, barrier))
        if gap < closest[3]:
            closest, before = (normal, bound, 0.0, gap), tightest
        if bound < tightest[1]:
            tightest = normal, bound, 0.0, gap
    return closest, before


@inlined
def avoid_solids(
    i: int,
    robots: FilterArrays,
    solids: Rows,
    clusters: Floats,
    barrier: Row,
    rows: Rows,
    used: int,
) -> int:
    """Add the constraints that solids put on robot i to the `used` rows. Returns how many are."""
    position, velocity = read(robots.positions[i]), read(robots.velocities[i])
    preview = robots.previews[i]
    planar = robots.grounded[i]
    speed = norm(velocity)
    stopping = speed * (barrier.reaction + speed / barrier.acceleration)
    reach = barrier.clearance + WATCHED_GAP + stopping  # beyond it, `_bound` is infinite
    for cluster in range(len(clusters)):
        first, last = rows_in_reach(clusters, cluster, position, reach)
        for solid in solids[first:last]:
            gap, normal, side = solid_gap(solid, position, planar)
            gap = gap - barrier.clearance
            own = dot(normal, velocity)
            bound = _bound(gap, own - dot(normal, read(solid.velocity)), own, 1.0, barrier)
            found = (normal, bound, side, gap), _NONE
            if preview.horizon and gap < reach:
                motion = position, velocity
                found = _passing_solid(found[0], preview, motion, solid, planar, barrier)
            for constraint in found:
                if constraint[1] < barrier.limit:
                    used = add_constraint(rows, used, *constraint)
    return used
