"""Whether shapes, paths and landing places fit the arena and the obstacles."""

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.geometry import solids
from bulletswarm.planning.starts import Site

DEFAULT_ALTITUDE = 1.0  # m
_STEP = 0.005  # m; ground that differs by less is level


def outside_arena(site: Site, points: Floats) -> str | None:
    """How robots at these points (..., 3) would meet a wall or the ceiling, if they would."""
    arena, points = site.environment.arena, points.reshape(-1, 3)
    if arena is None:
        return None
    radius, low, high = site.keep_out.radius, points.min(axis=0), points.max(axis=0)
    if not site.planar and high[2] + radius > arena.high[2]:
        tall = f", and is {high[2] - low[2]:.3g} m tall" if high[2] - low[2] > _STEP else ""
        return (
            f"it reaches a height of {high[2]:.3g} m{tall}, but the ceiling is at "
            f"{arena.high[2]:g} m. Lower it, make it smaller, or raise environment.arena.high"
        )
    for axis, name in enumerate("xy"):
        if low[axis] - radius < arena.low[axis] or high[axis] + radius > arena.high[axis]:
            return (
                f"it spans {low[axis]:.3g} to {high[axis]:.3g} m in {name}, with robots of radius "
                f"{radius:.2g} m, but the arena's walls are at {arena.low[axis]:g} and "
                f"{arena.high[axis]:g} m. Move it, make it smaller, or enlarge environment.arena"
            )
    return None


def obstacle_met(
    site: Site, paths: Floats, allowed: tuple[int, ...] = ()
) -> tuple[int, int] | None:
    """The first robot whose body, on `paths` (S, N, 3), meets a still obstacle, and its number."""
    points = np.array(paths.reshape(-1, 3))
    for number, obstacle in enumerate(site.environment.obstacles):
        if not (obstacle.moves or number in allowed):
            gaps = solids.least_gaps(np.array([obstacle.solid], solids.SOLID), points)
            if (inside := gaps < site.keep_out.radius).any():
                return int(inside.argmax()) % paths.shape[1], number
    return None


def landing_places(site: Site, points: Floats) -> tuple[Floats, tuple[int, ...]]:
    """As `Site.ground_below`, but refuses a place where a robot could not stand."""
    surroundings = site.surroundings()
    heights, level, numbers = surroundings.ground_below(points)
    reach = site.keep_out.radius + site.keep_out.margin
    for angle in np.arange(8) * np.pi / 4:
        aside = points + reach * np.array([np.cos(angle), np.sin(angle), 0.0])
        beside, _, others = surroundings.ground_below(aside)
        if (unsafe := ~site.grounded & (~level | (np.abs(beside - heights) > _STEP))).any():
            robot = int(unsafe.argmax())
            raise InputError(
                f"robot {robot} would land at ({points[robot, 0]:.3g}, {points[robot, 1]:.3g}), on "
                f"an edge or a slope of obstacle {max(numbers[robot], others[robot])}. Move the "
                "swarm first, or enlarge the platform."
            )
    return site.ground_below(points)
