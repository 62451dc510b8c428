"""The kernel that gathers a flight's figures in every control step, and its arrays."""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry.vectors import (
    ZERO,
    add,
    axes_of,
    between_rows,
    dot,
    read_row,
    sub,
    turned,
    write_row,
)
from bulletswarm.jit.kernels import inlined
from bulletswarm.jit.threads import threaded

STEP = np.dtype(  # of one world in one control step
    [
        ("error", "f8"),  # m; it and the scale come from the best fit, and not from this kernel
        ("scale", "f8"),
        ("size", "f8"),  # the swarm's RMS radius, over the shape's
        ("radius", "f8"),  # m, the shape's
        ("off_plan", "f8"),  # m, the RMS distance of the robots from their planned places
        ("separation", "f8"),  # m, of the closest pair
        ("tilt", "f8"),  # degrees, of the robot that tilts most
        ("saturated", "f8"),  # robots
        ("voltage", "f8"),  # V, of the lowest battery
        ("weakest", "i8"),  # its robot
        ("heading_error", "f8"),  # degrees, of the robot that is most off its heading
        ("most_turned", "i8"),  # that robot, or −1 if none has been asked for a heading
    ]
)
TOTALS = np.dtype(  # of one world, over its working robots and its steps so far
    [
        ("step", "i8"),  # the last that was counted
        ("effort", "f8"),  # squared commands
        ("changes", "f8"),  # squared changes of the commands
        ("exertion", "f8"),
        ("filtered", "f8"),
        ("worst_tracking_error", "f8"),  # m
        ("departure", "i8"),  # the step from which its path is under way; given, and not gathered
        ("has_joined", "i8"),  # 1 once they have been in the corridor of a recent pose of the plan
        ("left_path", "i8"),  # the first step under way in which they no longer were, or 0
    ]
)
APPROACH = np.dtype(  # to one goal of the plan
    [
        ("first", "f8"),  # the steps in which it counts
        ("last", "f8"),
        ("distance", "f8"),  # m, the least RMS distance of the robots from their places
        ("centre", "f8"),  # m, the least distance of their centre
    ]
)


class RobotArrays(NamedTuple):
    """The loop's live arrays, with a row for each robot."""

    positions: Floats
    velocities: Floats
    orientations: Floats
    commands: Floats
    targets: Floats
    headings: Floats  # rad, as planned; NaN where none is asked for
    exertion: Floats
    voltages: Floats
    active: Bools
    saturated: Bools
    filtered: Bools


class StepStatistics(NamedTuple):
    """What has been gathered of W worlds of N robots, M in all."""

    steps: Rows  # (W, T) of STEP
    totals: Rows  # (W,) of TOTALS
    commands: Floats  # (M, 3), of the last step
    velocities: Floats  # (M, 3), likewise
    planned: Floats  # (M, 3), likewise: where each robot should be, before any fit
    goals: Floats  # (W, G, N, 3)
    approaches: Rows  # (W, G) of APPROACH
    recent: Floats  # (W, R, 2, N, 3): a ring of positions and planned places
    recent_steps: Ints  # (W, R): the step of each entry, or −1
    stride: int  # steps between those entries; the newest is always of the last step
    corridor: float  # m RMS, around a path; infinite if there is none


@threaded(16)
def gather(
    start: int,
    stop: int,
    statistics: StepStatistics,
    chosen: Bools,
    steps: Ints,
    neighbours: tuple[Ints, Ints],
    robots: RobotArrays,
    members: Ints,
    shape: Floats,
) -> None:
    """Count the present step of the `chosen` worlds.

    `neighbours` are a `NeighbourList`'s `pairs` and `first`. `shape` has a place for each of
    `members`.
    """
    count, slots = len(robots.active) // len(chosen), len(members) // len(chosen)
    for world in range(start, stop):
        first = world * count
        for row in range(first, first + count):
            write_row(statistics.planned, row, read_row(robots.targets, row))
        for slot in range(world * slots, (world + 1) * slots):
            write_row(statistics.planned, members[slot], read_row(shape, slot))
        if not chosen[world]:
            continue
        step, totals = steps[world], statistics.totals[world]
        figures = statistics.steps[world, step]
        totals.step = step
        figures.separation = _separation(robots.positions, neighbours, first, count)
        spread = _spread(statistics.planned, robots.active, first, count)
        figures.radius = math.sqrt(spread)
        figures.size = math.sqrt(_spread(robots.positions, robots.active, first, count) / spread)
        _count_robots(statistics, robots, first, count, figures, totals)
        _compare_headings(robots, first, count, figures)
        _find_weakest(robots, first, count, figures)
        _remember(statistics, robots, world, count, step)
        figures.off_plan = _off_plan(statistics.planned, robots, first, count)
        _follow_path(statistics, robots, world, figures.off_plan, totals)
        for goal in range(statistics.goals.shape[1]):
            approach = statistics.approaches[world, goal]
            if approach.first <= step < approach.last:
                _approach(statistics.goals[world, goal], robots, first, approach)


@inlined
def _separation(positions: Floats, neighbours: tuple[Ints, Ints], first: int, count: int) -> float:
    """The distance between the closest two robots of one world."""
    pairs, starts = neighbours
    least = math.inf
    for pair in range(starts[first] // 2, starts[first + count] // 2):  # each pair counts twice
        apart = between_rows(positions, pairs[pair, 1], pairs[pair, 0])
        least = min(least, dot(apart, apart))
    return math.sqrt(least)


@inlined
def _count_robots(
    statistics: StepStatistics,
    robots: RobotArrays,
    first: int,
    count: int,
    figures: Row,
    totals: Row,
) -> None:
    """Add up the commands, the motors and the tilt of one world's working robots."""
    leaning = farthest = saturated = 0.0  # `leaning` is sin² of half the tilt
    for i in range(first, first + count):
        command, orientation = read_row(robots.commands, i), robots.orientations[i]
        change = sub(command, read_row(statistics.commands, i))
        write_row(statistics.commands, i, command)
        if robots.active[i]:
            leaning = max(leaning, orientation[0] ** 2 + orientation[1] ** 2)
            off = sub(read_row(robots.positions, i), read_row(robots.targets, i))
            farthest = max(farthest, dot(off, off))
            saturated += robots.saturated[i]
            totals.exertion += robots.exertion[i]
            totals.filtered += robots.filtered[i]
            totals.effort += dot(command, command)
            if totals.step > 1:
                totals.changes += dot(change, change)
    figures.saturated = saturated
    figures.tilt = math.degrees(2 * math.asin(math.sqrt(min(leaning, 1.0))))
    totals.worst_tracking_error = max(totals.worst_tracking_error, math.sqrt(farthest))


@inlined
def _compare_headings(robots: RobotArrays, first: int, count: int, figures: Row) -> None:
    """Find the working robot of one world whose nose is furthest from its planned heading."""
    figures.heading_error, figures.most_turned = 0.0, -1
    for i in range(first, first + count):
        if robots.active[i] and not math.isnan(robots.headings[i]):
            x, y, _ = turned(axes_of(robots.orientations[i])[0], -robots.headings[i])
            error = math.degrees(abs(math.atan2(y, x)))
            if error >= figures.heading_error:
                figures.heading_error, figures.most_turned = error, i - first


@inlined
def _find_weakest(robots: RobotArrays, first: int, count: int, figures: Row) -> None:
    """Find the robot of one world whose battery is lowest."""
    figures.voltage = math.inf
    for i in range(first, first + count):
        if robots.voltages[i] < figures.voltage:
            figures.voltage, figures.weakest = robots.voltages[i], i - first


@inlined
def _spread(points: Floats, active: Bools, first: int, count: int) -> float:
    """The mean squared distance of one world's working robots' points from their centre."""
    total, squares, working = ZERO, 0.0, 0.0
    for i in range(first, first + count):
        if active[i]:
            offset = between_rows(points, first, i)  # small, also far from the origin
            total = add(total, offset)
            squares += dot(offset, offset)
            working += 1
    return max(squares - dot(total, total) / working, 0.0) / working


@inlined
def _remember(
    statistics: StepStatistics, robots: RobotArrays, world: int, count: int, step: int
) -> None:
    """Write the ring's newest entry, which is overwritten until its step has come."""
    entry = -(-step // statistics.stride) % statistics.recent.shape[1]
    statistics.recent_steps[world, entry] = step
    positions, planned = statistics.recent[world, entry, 0], statistics.recent[world, entry, 1]
    for robot in range(count):
        row = world * count + robot
        write_row(positions, robot, read_row(robots.positions, row))
        write_row(planned, robot, read_row(statistics.planned, row))
        write_row(statistics.velocities, row, read_row(robots.velocities, row))


@inlined
def _off_plan(planned: Floats, robots: RobotArrays, first: int, count: int) -> float:
    """The RMS distance of one world's working robots from their planned places."""
    squares = working = 0.0
    for i in range(first, first + count):
        if robots.active[i]:
            off = sub(read_row(robots.positions, i), read_row(planned, i))
            squares += dot(off, off)
            working += 1
    return math.sqrt(squares / working)


@inlined
def _follow_path(
    statistics: StepStatistics, robots: RobotArrays, world: int, off_plan: float, totals: Row
) -> None:
    """Note when one world's swarm joins its path, and when it first leaves it."""
    if totals.left_path:  # which spares a stray swarm the search of all recent poses
        return
    if not off_plan > statistics.corridor or _merely_lags(statistics, robots, world):
        totals.has_joined = 1
    elif totals.has_joined and totals.step >= totals.departure:
        totals.left_path = totals.step


@inlined
def _merely_lags(statistics: StepStatistics, robots: RobotArrays, world: int) -> bool:
    """Whether one world's working robots are in the corridor of any recent pose of the plan."""
    count = statistics.recent.shape[3]
    first, working = world * count, 0.0
    for i in range(first, first + count):
        working += robots.active[i]
    allowed = working * statistics.corridor**2
    for entry in range(statistics.recent.shape[1]):
        pose = statistics.recent[world, entry, 1]
        if statistics.recent_steps[world, entry] >= 0 and _is_near(pose, robots, first, allowed):
            return True
    return False


@inlined
def _is_near(pose: Floats, robots: RobotArrays, first: int, allowed: float) -> bool:
    """Whether the working robots' squared distances from a pose add up to `allowed` at most."""
    squares = 0.0
    for robot in range(len(pose)):
        if robots.active[first + robot]:
            off = sub(read_row(robots.positions, first + robot), read_row(pose, robot))
            squares += dot(off, off)
            if squares > allowed:
                return False
    return True


@inlined
def _approach(goal: Floats, robots: RobotArrays, first: int, approach: Row) -> None:
    """Note how near the working robots are to a goal, if that is their nearest yet."""
    total, squares, working = ZERO, 0.0, 0.0
    for robot in range(len(goal)):
        if robots.active[first + robot]:
            off = sub(read_row(robots.positions, first + robot), read_row(goal, robot))
            total = add(total, off)
            squares += dot(off, off)
            working += 1
    if working:
        approach.distance = min(approach.distance, math.sqrt(squares / working))
        approach.centre = min(approach.centre, math.sqrt(dot(total, total)) / working)
