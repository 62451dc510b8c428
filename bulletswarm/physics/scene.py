"""The bodies of one world, described so that either engine can build them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby

import numpy as np

from bulletswarm.core.arrays import Floats, Rows
from bulletswarm.geometry.poses import quaternion_of
from bulletswarm.geometry.solids import shape_of
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.settings import Arena, Environment
from bulletswarm.robots.model import RobotModel
from bulletswarm.robots.urdf import MAX_SHAPES, Primitive

FLOOR, ARENA, FIRST_OBSTACLE = -1, -2, -3  # a contact's `other`; obstacle k is −3 − k

# Collision filters (group, mask). A plane overlaps every bounding box, which costs half as much
# again as the rest of a step, so a robot that flies clear of everything leaves the floor's mask.
_DYNAMIC, _STATIC, _ALOFT = 1, 2, 64
MEETS_ALL, MEETS_ALL_BUT_FLOOR = (_DYNAMIC, -1), (_ALOFT, -1)
MEETS_SCENERY, MEETS_NOTHING = (_DYNAMIC, _STATIC), (0, 0)
_SCENERY_FILTER = (_STATIC, ~_STATIC)
_FLOOR_FILTER = (_STATIC, ~(_STATIC | _ALOFT))

# A moving obstacle is so heavy that only the force which drives it along its path matters.
MOVER_MASS = 1e12  # kg
_MOVER_INERTIA = 1e24  # kg·m²
_WALL = 10.0  # m thick; no robot crosses that in one step


@dataclass(frozen=True)
class BodyGroup:
    """Bodies of one shape."""

    shapes: tuple[Primitive, ...]
    positions: Floats  # (K, 3)
    inertias: Floats  # (K, 4): mass, then the three moments; zeros for a fixed body
    friction: float = 0.5  # a contact uses the product of its two bodies' values
    filter: tuple[int, int] | None = _SCENERY_FILTER  # None: PyBullet's default
    swept_radius: float = 0.0  # m, of the sphere that keeps a fast body from tunnelling
    visuals: tuple[Primitive, ...] = ()
    orientation: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)  # xyzw


class Scene:
    """The robots and the scenery of one world.

    Body ids run through the robots, the moving obstacles, the others, the floor and the walls.
    An obstacle of many solids has a body for every few.
    """

    def __init__(self, robots: Sequence[RobotModel], environment: Environment, dt: float) -> None:
        self.robots = robots
        self.environment = environment
        self.dt = dt
        table = ObstacleTable.of(environment)
        order = np.argsort(~table.moves, kind="stable")
        self.solids = table.solids[order]
        self.movers = list(table.movers.values())
        self._walls = _walls(environment.arena) if environment.arena else []
        numbers = table.numbers[order]
        rows = np.arange(len(order))
        self._firsts = rows[(rows % MAX_SHAPES == 0) | (np.diff(numbers, prepend=-1) != 0)]
        codes = (FIRST_OBSTACLE - numbers[self._firsts]).tolist()
        self.codes = [*codes, FLOOR, *[ARENA] * len(self._walls)]

    @cached_property
    def scenery(self) -> list[BodyGroup]:
        """A group of one body for each of `codes`."""
        parts = np.split(self.solids, self._firsts)[1:]
        bodies = [_obstacle(part, moves=k < len(self.movers)) for k, part in enumerate(parts)]
        return [*bodies, floor(), *self._walls]


def robot_groups(
    robots: Sequence[RobotModel], positions: Floats, mass_factors: Floats
) -> list[BodyGroup]:
    """Make a group of bodies for each run of robots that are alike."""
    groups = []
    for _, run in groupby(range(len(positions)), lambda number: id(robots[number])):
        numbers = list(run)
        robot = robots[numbers[0]]
        body = robot.body
        group = BodyGroup(
            body.collisions,
            positions[numbers],
            np.outer(mass_factors[numbers], (body.mass, *body.inertia)),
            friction=0.5 if robot.flies else 0.0,  # the wheel model supplies all grip
            filter=None,
            swept_radius=0.9 * min(robot.radius, robot.rest_height),
            visuals=body.visuals or body.collisions,
        )
        groups.append(group)
    return groups


@cache
def floor() -> BodyGroup:
    """The plane z = 0."""
    return replace(_fixed("plane", (), np.zeros(3)), friction=1.0, filter=_FLOOR_FILTER)


def _fixed(kind: str, size: tuple[float, ...], centre: Floats) -> BodyGroup:
    shape = Primitive(kind, kind, size, np.zeros(3), np.eye(3))
    return BodyGroup((shape,), centre[None], np.zeros((1, 4)))


def _obstacle(solids: Rows, moves: bool) -> BodyGroup:
    """One body of these solids. A lone solid gives the body its own pose."""
    if len(solids) > 1:
        shapes = tuple(
            Primitive("obstacle", *shape_of(solid), solid["centre"], solid["rotation"])
            for solid in solids
        )
        return BodyGroup(shapes, np.zeros((1, 3)), np.zeros((1, 4)), visuals=shapes)
    (solid,) = solids
    group = _fixed(*shape_of(solid), solid["centre"])
    inertias = np.array([[MOVER_MASS, *[_MOVER_INERTIA] * 3]]) if moves else group.inertias
    orientation = tuple(quaternion_of(solid["rotation"]))
    return replace(group, inertias=inertias, visuals=group.shapes, orientation=orientation)


def _walls(arena: Arena) -> list[BodyGroup]:
    """The arena's four walls and its ceiling."""
    low, high = np.array(arena.low), np.array(arena.high)
    low[2] = min(low[2], 0.0)  # the walls stand on the floor
    walls = []
    for axis, side in ((0, -1), (0, 1), (1, -1), (1, 1), (2, 1)):
        centre = (low + high) / 2
        size = high - low + 2 * _WALL
        centre[axis] += side * (high[axis] - low[axis] + _WALL) / 2
        size[axis] = _WALL
        walls.append(_fixed("box", tuple(size), centre))
    return walls
