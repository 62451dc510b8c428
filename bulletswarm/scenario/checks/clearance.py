"""Checks the plan against the arena and the obstacles before the flight."""

import math
from collections.abc import Callable

import numpy as np

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError, warn
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.planning.leg_trajectory import LegTrajectory
from bulletswarm.planning.mission import Mission
from bulletswarm.planning.rooms import obstacle_met, outside_arena
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.setup import Setup

_PATH_STEP = 0.02  # s
_MOST_SAMPLES = 9000  # along a path
_NOTABLE_CLIMB = 3.0  # m
_BATCH = 1_000_000  # places that are looked at together


def check_clearance(setup: Setup) -> None:
    """Refuse a place that robots are sent to and cannot be at, and warn of a blocked path.

    The safety filter may find a way round such a path. Obstacles that move are left out.
    """
    if not (setup.needs_room and (setup.environment.arena or setup.environment.obstacles)):
        return
    if not ((setup.starts_on_ground and setup.mission) or setup.show):
        _check_slots(setup)
    plan = setup.plan(*start_positions(setup, setup.scenario.seed))
    if isinstance(plan, Mission):
        _check_mission(setup, plan)
    elif plan:
        _check_path(setup, plan.positions, plan.end)


def _check_slots(setup: Setup) -> None:
    """Refuse slots that cannot be taken if robots are bound to them, and otherwise warn."""
    slots = setup.placement.slots
    has_leaders = bool(setup.leaders(setup.placement))
    starts_there = setup.start.positions is None and setup.start.layout == "perturbed"
    outside = outside_arena(setup, slots)
    if fault := outside or _in_obstacle(setup, slots):
        if has_leaders or (starts_there and outside):
            raise InputError(f"{setup.source}: {fault}.")
        warn(f"{setup.source}: {fault}")


def _check_mission(setup: Setup, mission: Mission) -> None:
    for leg in mission.legs:
        if leg.action == "hold":
            continue
        label = f"mission.{leg.phase} ({leg.action})"
        trajectory = leg.trajectory
        leaders = leg.members[list(setup.leaders(leg.placement))]
        stops = trajectory.stops(setup.keep_out.radius)
        corners, met = _trace_paths(setup, trajectory.along, stops, leaders, leg.platforms)
        if fault := outside_arena(setup, trajectory.goal) or outside_arena(setup, corners):
            waiting = ", with the robots that wait beside it" if leg.placement.waiting else ""
            raise InputError(f"{label}{waiting}: {fault}.")
        if fault := _in_obstacle(setup, trajectory.goal, leg.platforms):
            raise InputError(f"{label}: {fault}.")
        if leg.routed:
            _warn_about_route(setup, label, trajectory, corners[:, 2].max())
        else:
            _warn_if_blocked(label, met)


def _warn_about_route(setup: Setup, label: str, route: LegTrajectory, top: float) -> None:
    """Warn of obstacles that a route ignores, and of one that climbs far, to the height `top`."""
    obstacles = ObstacleTable.of(setup.environment)
    if setup.has_map and obstacles.moves.any():
        warn(
            f"{label}: no way is planned round obstacle {obstacles.numbers[obstacles.moves][0]}, "
            "as it moves. It is left to the safety filter"
        )
    if top > max(route.origin[:, 2].max(), route.goal[:, 2].max()) + _NOTABLE_CLIMB:
        warn(
            f"{label}: the way leads over the obstacles, at a height of {top:.3g} m. If that is "
            "not meant, check `to`, or give environment.arena a ceiling"
        )


def _check_path(setup: Setup, places_at: Callable[[Floats], Floats], end: float) -> None:
    """Check a show, or a path of the leaders, until the time `end`."""
    label = "steering.show" if setup.show else "steering.path"
    times = np.linspace(0, end, min(int(end / _PATH_STEP) + 2, _MOST_SAMPLES))
    leaders = np.array(setup.leaders(setup.placement))
    corners, met = _trace_paths(setup, places_at, times, leaders, ())
    if fault := outside_arena(setup, corners):
        raise InputError(f"{label}: {fault}.")
    _warn_if_blocked(label, met)


def _in_obstacle(setup: Setup, places: Floats, allowed: tuple[int, ...] = ()) -> str | None:
    """Describe a place that is in a solid other than the `allowed` rows, if there is one."""
    if (met := obstacle_met(setup, places[None], allowed)) is None:
        return None
    place = ", ".join(f"{value:.3g}" for value in places[met[0]])
    return f"a robot would stand at ({place}), in obstacle {met[1]}. Move one of them"


def _trace_paths(
    setup: Setup,
    places_at: Callable[[Floats], Floats],
    moments: Floats,
    leaders: Ints,
    allowed: tuple[int, ...],
) -> tuple[Floats, tuple[int, int] | None]:
    """Find points with the paths' bounding box, and any robot with the obstacle that it meets.

    A swarm with a `material` is meant to yield, so only its leaders need a clear way.
    """
    robots = leaders if setup.scenario.controller.material else np.arange(setup.count)
    corners = []
    met = None
    for batch in np.array_split(moments, math.ceil(len(moments) * setup.count / _BATCH)):
        paths = places_at(batch)
        corners += [paths.min(axis=(0, 1)), paths.max(axis=(0, 1))]
        met = met or obstacle_met(setup, paths[:, robots], allowed)
    return np.array(corners), met and (int(robots[met[0]]), met[1])


def _warn_if_blocked(label: str, met: tuple[int, int] | None) -> None:
    if met:
        warn(
            f"{label}: the path of robot {met[0]} runs through obstacle {met[1]}. The "
            "safety filter may find a way round; the action `navigate` plans one"
        )
