"""A distributed safety filter made of control barrier functions.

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

from bulletswarm.control.gains import PlantModel
from bulletswarm.control.safety import PREVIEWED, WATCHED_GAP, SafetyFilter, design_lag
from bulletswarm.control.surroundings import KeepOut, Surroundings
from bulletswarm.core.arrays import Bools, Floats, Row, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import rows_in_reach, solid_gap
from bulletswarm.geometry.vectors import ZERO, Vec, add, add_scaled, dot, norm, read, sub, write
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.jit.native import scratch
from bulletswarm.jit.threads import threaded
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.sensing.readings import Proximity, Readings, alert_distance

# Near contact the barrier is a PD loop with poles γ and 1/reaction; this keeps it stable.
_RECOVERY = 0.35  # γ times the total lag
_SIDESTEP = 0.7  # share of a blocked command that is turned sideways
_FALLING = 0.02  # m/s; a robot that is switched off may also lie on something
_MOST_ROWS = 64  # constraints on one robot
_SOFTNESS = 1e-3  # lets conflicting constraints share the violation
_INFEASIBLE = 0.01  # share of the limit; a larger violation means that no command meets all
_JAM_SOFTNESS = 0.05
_JAM_REACH = 0.1  # m; in a jam, a constraint with a wider gap than this counts for less

_CONSTRAINT = np.dtype(  # normal · command ≤ bound
    [
        ("normal", "f8", 3),
        ("bound", "f8"),
        ("side", "f8"),  # on which to pass; 1 is right
        ("gap", "f8"),  # m
        ("multiplier", "f8"),
    ]
)
_Constraint = tuple[Vec, float, float, float]  # its first four fields

_BARRIER = np.dtype(
    [
        ("distance", "f8"),  # m, between centres
        ("clearance", "f8"),  # m, from a centre to a solid
        ("give", "f8"),  # m of a gap that a shifted path may lack, and still count as clear
        ("reaction", "f8"),  # s
        ("recovery", "f8"),  # 1/s
        ("acceleration", "f8"),  # m/s²
        ("max_speed", "f8"),  # m/s
        ("limit", "f8"),  # on commands
        ("on_force", "?"),
        ("has_floor", "?"),
    ],
    align=True,
)


class _FilterRows(NamedTuple):
    """The arrays that the kernel reads and writes, with a row for each robot."""

    commands: Floats
    positions: Floats
    velocities: Floats
    yielding: Bools
    powered: Bools
    acted: Bools
    grounded: Bools
    previews: Rows


class BarrierFilter(SafetyFilter):
    """The shipped filter. A robot uses its own position only to find its distance to solids."""

    def __init__(
        self, keep_out: KeepOut, plant: PlantModel, roster: RobotRoster, surroundings: Surroundings
    ) -> None:
        super().__init__(keep_out, plant, roster, surroundings)
        worlds = len(surroundings.table)
        self._grounded = np.tile(surroundings.grounded, worlds)
        self._barriers = barriers = np.zeros(worlds, _BARRIER)
        barriers["distance"] = keep_out.distance
        barriers["clearance"] = keep_out.radius + keep_out.margin
        barriers["give"] = keep_out.margin / 2
        barriers["acceleration"] = min(robot.max_acceleration for robot in roster.models)
        barriers["max_speed"] = min(robot.max_speed for robot in roster.models)
        barriers["limit"] = plant.limit
        barriers["on_force"] = plant.interface == "force"
        barriers["has_floor"] = not surroundings.grounded.all()
        for world in range(worlds):
            self.redesign(world, plant)

    def redesign(self, world: int, plant: PlantModel) -> None:
        super().redesign(world, plant)
        self._barriers["reaction"][world] = self.alerts["reaction"][world, 0]
        self._barriers["recovery"][world] = _RECOVERY / design_lag(plant)

    def __call__(
        self, commands: Floats, readings: Readings, yielding: Bools, powered: Bools, acted: Bools
    ) -> None:
        own = readings.own
        near = readings.nearby or Proximity.nothing(len(commands))
        robots = _FilterRows(
            commands, *own[:2], yielding, powered, acted, self._grounded, self.previews
        )
        known = self.known.table, self.known.clusters
        _filter(len(commands), robots, near, *known, self._barriers, self.alerts)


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
def _add_row(rows: Rows, used: int, normal: Vec, bound: float, side: float, gap: float) -> int:
    """Add a constraint, and return how many there are. In a full table the loosest gives way."""
    row = used
    if used == _MOST_ROWS:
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
    return min(used + 1, _MOST_ROWS)


@kernel
def _nearest_allowed(command: Vec, rows: Rows, limit: float, jammed: bool) -> Vec:
    """Project a command onto the half-spaces and the ball, by Dykstra's method.

    It sets the multipliers.
    """
    for row in rows:
        row.multiplier = 0.0
    outside = ZERO
    for _ in range(50):
        change = 0.0
        for row in rows:
            softness = _SOFTNESS + jammed * _JAM_SOFTNESS * (1 + (row.gap / _JAM_REACH) ** 2)
            excess = dot(read(row.normal), command)
            excess -= max(row.bound, -limit) + softness * row.multiplier
            step = max(excess / (1 + softness), -row.multiplier)
            row.multiplier += step
            command = add_scaled(command, -step, read(row.normal))
            change = max(change, abs(step))
        command = add(command, outside)
        outside = vectors.scale(1 - limit / max(norm(command), limit), command)
        command = sub(command, outside)
        if change < 1e-6:
            break
    return command


@inlined
def right_of(direction: Vec) -> Vec:
    """The level direction to the right of a unit vector, or along x if that is upright."""
    x, y, z = direction
    level = math.sqrt(x * x + y * y)
    return (y / level, -x / level, 0.0) if level > 0.1 else (z, 0.0, 0.0)


@kernel
def _corrected(wanted: Vec, rows: Rows, limit: float) -> Vec:
    """The nearest allowed command, with a step aside where the way is blocked."""
    command = _nearest_allowed(wanted, rows, limit, False)
    for row in rows:
        if dot(read(row.normal), command) - max(row.bound, -limit) > _INFEASIBLE * limit:
            # Hemmed in: drop the controller's wish, and keep clear of what is nearest.
            return _nearest_allowed(ZERO, rows, limit, True)
    # A robot that pushes straight at something would wait there for ever, so it steps aside.
    aside = ZERO
    for row in rows:
        toward = dot(read(row.normal), wanted)
        if row.multiplier > 0 and toward > 0:
            push = _SIDESTEP * row.side * min(row.multiplier, toward) * (toward / norm(wanted)) ** 2
            aside = add_scaled(aside, push, right_of(read(row.normal)))
    return command if aside == ZERO else _nearest_allowed(add(wanted, aside), rows, limit, False)


@inlined
def _avoid_robots(
    i: int, robots: _FilterRows, near: Proximity, barrier: Row, alert: Row, rows: Rows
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
            used = _add_row(rows, used, toward, -barrier.limit, 0.0, 0.0)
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
            used = _add_row(rows, used, *constraint)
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
    tightest = ZERO, math.inf, 0.0, 0.0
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
) -> _Constraint:
    """The tightest constraint along a robot's shifted path, or `stopping` if it meets the solid."""
    position, velocity = motion
    unplanned = sub(velocity, read(preview.velocity))
    tightest = ZERO, math.inf, 0.0, 0.0
    for k in range(-1, PREVIEWED):
        place = add(position, read(preview.ahead[k])) if k >= 0 else position
        place = add_scaled(place, -preview.horizon * (k + 1) / PREVIEWED, read(solid.velocity))
        gap, normal, _ = solid_gap(solid, place, planar)
        gap -= barrier.clearance
        if not gap > -barrier.give:
            return stopping
        bound = _bound(gap, dot(normal, unplanned), dot(normal, velocity), 1.0, barrier)
        bound += dot(normal, _planned_change(preview, barrier))
        if bound < tightest[1]:
            tightest = normal, bound, 0.0, gap
    return tightest


@inlined
def _avoid_solids(
    i: int, robots: _FilterRows, solids: Rows, clusters: Floats, barrier: Row, rows: Rows, used: int
) -> int:
    """Add the constraints that solids put on robot i to the `used` rows. Returns how many are."""
    position, velocity = read(robots.positions[i]), read(robots.velocities[i])
    preview, planar = robots.previews[i], robots.grounded[i]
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
            constraint = normal, bound, side, gap
            if preview.horizon and gap < reach:
                motion = position, velocity
                constraint = _passing_solid(constraint, preview, motion, solid, planar, barrier)
            if constraint[1] < barrier.limit:
                used = _add_row(rows, used, *constraint)
    return used


@threaded(64)
def _filter(
    start: int,
    stop: int,
    robots: _FilterRows,
    near: Proximity,
    solids: Rows,
    clusters: Floats,
    barriers: Rows,
    alerts: Rows,
) -> None:
    """Correct the commands of the robots from `start` to `stop`.

    Each world has a barrier, and an alert for each robot. `solids` and their `clusters` have a row
    for each world, or for each robot.
    """
    count = alerts.shape[1]
    rows = scratch(_MOST_ROWS, _CONSTRAINT)
    for i in range(start, stop):
        command = robots.commands[i]
        robots.acted[i] = False
        if not robots.powered[i]:
            continue
        world = i // count
        velocity = read(robots.velocities[i])
        barrier = barriers[world]
        used = pairs = _avoid_robots(i, robots, near, barrier, alerts[world, i % count], rows)
        planar = robots.grounded[i]
        viewer = i * len(solids) // len(robots.commands)
        known = solids[viewer, : solids.shape[1] - (planar and barrier.has_floor)]
        used = _avoid_solids(i, robots, known, clusters[viewer], barrier, rows, used)
        speed = norm(velocity)
        bound = barrier.recovery * (barrier.max_speed - speed)
        if barrier.on_force and speed > 0 and bound < barrier.limit:
            x, y, z = velocity
            ahead = x / speed, y / speed, 0.0 if planar else z / speed
            used = _add_row(rows, used, ahead, bound, 0.0, WATCHED_GAP)
        for row in rows[:used]:
            robots.acted[i] |= dot(read(row.normal), read(command)) > row.bound
        if robots.acted[i]:
            safe = _corrected(read(command), rows[:used], barrier.limit)
            if robots.previews[i].horizon:  # a queue must not press its head into a wall
                safe = _nearest_allowed(safe, rows[pairs:used], barrier.limit, False)
            write(command, safe)
