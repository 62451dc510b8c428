"""A distributed safety filter, which projects each command onto its barriers' constraints."""

import numpy as np

from bulletswarm.control.barrier_constraints import (
    CONSTRAINT,
    MOST_CONSTRAINTS,
    FilterArrays,
    add_constraint,
    avoid_robots,
    avoid_solids,
)
from bulletswarm.control.gains import PlantModel
from bulletswarm.control.perception import Perception
from bulletswarm.control.safety import WATCHED_GAP, SafetyFilter, design_lag
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.core.arrays import Bools, Floats, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    dot,
    norm,
    read,
    right_of,
    sub,
    write,
)
from bulletswarm.jit.kernels import kernel
from bulletswarm.jit.native import scratch
from bulletswarm.jit.threads import threaded
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.sensing.readings import Proximity, Readings

# Near contact the barrier is a PD loop with poles γ and 1/reaction; this keeps it stable.
_RECOVERY = 0.35  # γ times the total lag
_SIDESTEP = 0.7  # share of a blocked command that is turned sideways
_SOFTNESS = 1e-3  # lets conflicting constraints share the violation
_INFEASIBLE = 0.01  # share of the limit; a larger violation means that no command meets all
_JAM_SOFTNESS = 0.05
_JAM_REACH = 0.1  # m; in a jam, a constraint with a wider gap than this counts for less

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


class BarrierFilter(SafetyFilter):
    """The shipped filter. A robot uses its own position only to find its distance to solids."""

    def __init__(
        self, keep_out: KeepOut, plant: PlantModel, roster: RobotRoster, perception: Perception
    ) -> None:
        super().__init__(keep_out, plant, roster, perception)
        surroundings = self.surroundings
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
        robots = FilterArrays(
            commands,
            own.positions,
            own.velocities,
            yielding,
            powered,
            acted,
            self._grounded,
            self.previews,
        )
        known = self.known.table, self.known.clusters
        _filter(len(commands), robots, near, *known, self._barriers, self.alerts)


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
            softness = _SOFTNESS
            if jammed:
                softness += _JAM_SOFTNESS * (1 + (row.gap / _JAM_REACH) ** 2)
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


@threaded(64)
def _filter(
    start: int,
    stop: int,
    robots: FilterArrays,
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
    rows = scratch(MOST_CONSTRAINTS, CONSTRAINT)
    for i in range(start, stop):
        command = robots.commands[i]
        robots.acted[i] = False
        if not robots.powered[i]:
            continue
        world = i // count
        velocity = read(robots.velocities[i])
        barrier = barriers[world]
        used = pairs = avoid_robots(i, robots, near, barrier, alerts[world, i % count], rows)
        viewer = i * len(solids) // len(robots.commands)
        planar = robots.grounded[i]
        known = solids[viewer]
        if planar and barrier.has_floor:
            known = known[:-1]
        used = avoid_solids(i, robots, known, clusters[viewer], barrier, rows, used)
        speed = norm(velocity)
        bound = barrier.recovery * (barrier.max_speed - speed)
        if barrier.on_force and speed > 0 and bound < barrier.limit:
            x, y, z = velocity
            ahead = x / speed, y / speed, 0.0 if planar else z / speed
            used = add_constraint(rows, used, ahead, bound, 0.0, WATCHED_GAP)
        for row in rows[:used]:
            robots.acted[i] |= dot(read(row.normal), read(command)) > row.bound
        if robots.acted[i]:
            safe = _corrected(read(command), rows[:used], barrier.limit)
            if robots.previews[i].horizon:  # a queue must not press its head into a wall
                safe = _nearest_allowed(safe, rows[pairs:used], barrier.limit, False)
            write(command, safe)
