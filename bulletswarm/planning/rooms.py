"""Checks that shapes, paths and landing places fit the arena and the obstacles."""

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.geometry import solids
from bulletswarm.planning.workspace import Workspace

DEFAULT_ALTITUDE = 1.0  # m
_STEP = 0.005  # m; ground that differs by less is level


def outside_arena(workspace: Workspace, points: Floats) -> str | None:
    """Describe how robots at these points (..., 3) would meet a wall or the ceiling, if so."""
    arena = workspace.environment.arena
    points = points.reshape(-1, 3)
    if arena is None:
        return None
    radius = workspace.keep_out.radius
    low = points.min(axis=0)
    high = points.max(axis=0)
    if not workspace.planar and high[2] + radius > arena.high[2]:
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
    workspace: Workspace, paths: Floats, allowed: tuple[int, ...] = ()
) -> tuple[int, int] | None:
    """The first robot whose body, on `paths` (S, N, 3), meets a still obstacle, and its number.

    The rows of solids that are `allowed` do not count.
    """
    surroundings = workspace.surroundings()
    rows = np.setdiff1d(np.flatnonzero(~surroundings.moves), np.array(allowed, dtype=int))
    table = surroundings.table[0, rows]
    _, nearest = solids.nearest_solids(table, paths.reshape(-1, 3), workspace.keep_out.radius)
    if (nearest < 0).all():
        return None
    first = int((nearest >= 0).argmax())
    return first % paths.shape[1], int(surroundings.numbers[rows[nearest[first]]])


def landing_places(workspace: Workspace, points: Floats) -> tuple[Floats, tuple[int, ...]]:
    """Find the ground as `Workspace.ground_below` does, but refuse an edge or a slope."""
    surroundings = workspace.surroundings()
    heights, level, rows = surroundings.ground_below(points)
    reach = workspace.keep_out.radius + workspace.keep_out.margin
    ground, platforms = workspace.ground_below(points)
    for angle in np.arange(8) * np.pi / 4:
        aside = points + reach * np.array([np.cos(angle), np.sin(angle), 0.0])
        beside, _, others = surroundings.ground_below(aside)
        if (unsafe := ~workspace.grounded & (~level | (np.abs(beside - heights) > _STEP))).any():
            robot = int(unsafe.argmax())
            number = surroundings.numbers[max(rows[robot], others[robot])]
            raise InputError(
                f"robot {robot} would land at ({points[robot, 0]:.3g}, {points[robot, 1]:.3g}), on "
                f"an edge or a slope of obstacle {number}. Move the swarm first, or enlarge the "
                "platform."
            )
        platforms += tuple(others[(ground > 0) & (others >= 0)].tolist())  # a top may have seams
    return ground, tuple(sorted(set(platforms)))
