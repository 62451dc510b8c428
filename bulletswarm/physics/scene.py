"""The bodies of one world, described so that either engine can build them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.physics.settings import Arena, Environment, Obstacle
from bulletswarm.robots.model import RobotModel
from bulletswarm.robots.urdf import Primitive

FLOOR, ARENA, FIRST_OBSTACLE = -1, -2, -3  # a contact's `other`; obstacle k is −3 − k

# Collision filters (group, mask). A plane overlaps every bounding box, which costs half as much
# again as the rest of a step, so robots join the floor's mask only while they are near it.
_DYNAMIC, _STATIC, _ALOFT = 1, 2, 64
ROBOT_FILTERS = {True: (_DYNAMIC, -1), False: (_ALOFT, -1)}  # by near_floor
_SCENERY_FILTER = (_STATIC, ~_STATIC)
_FLOOR_FILTER = (_STATIC, ~(_STATIC | _ALOFT))

# Bullet pads each bounding box by its contact threshold, and re-sorts a body in the broadphase
# whenever its box leaves the stored one. A wider pad now and then stores a box that a slow robot
# stays inside, which saves a third of the step.
CONTACT_THRESHOLD, WIDE_THRESHOLD = 0.02, 0.05
WIDEN_EVERY = 30  # steps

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


class Scene:
    """Body ids run through the robots, the moving obstacles, the others, the floor, the walls."""

    def __init__(self, robots: Sequence[RobotModel], environment: Environment, dt: float) -> None:
        self.robots, self.environment, self.dt = robots, environment, dt
        obstacles = sorted(enumerate(environment.obstacles), key=lambda entry: not _moves(entry[1]))
        self.movers = [obstacle for _, obstacle in obstacles if _moves(obstacle)]
        walls = _walls(environment.arena) if environment.arena else []
        floor = replace(_fixed("plane", (), np.zeros(3)), friction=1.0, filter=_FLOOR_FILTER)
        self._scenery = [*(_obstacle(obstacle) for _, obstacle in obstacles), floor, *walls]
        self.codes = [*(FIRST_OBSTACLE - k for k, _ in obstacles), FLOOR, *[ARENA] * len(walls)]

    def groups(self, positions: Floats, mass_factors: Floats) -> list[BodyGroup]:
        groups = []
        for _, run in groupby(range(len(positions)), lambda number: id(self.robots[number])):
            numbers = list(run)
            robot, body = self.robots[numbers[0]], self.robots[numbers[0]].body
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
        return groups + self._scenery


def _moves(obstacle: Obstacle) -> bool:
    return any(obstacle.velocity) or any(obstacle.travel)


def _fixed(kind: str, size: tuple[float, ...], centre: Floats) -> BodyGroup:
    shape = Primitive(kind, kind, size, np.zeros(3), np.eye(3))
    return BodyGroup((shape,), centre[None], np.zeros((1, 4)))


def _obstacle(obstacle: Obstacle) -> BodyGroup:
    sizes = {
        "box": obstacle.size,
        "cylinder": (obstacle.radius, obstacle.height),
        "sphere": (obstacle.radius,),
    }
    group = _fixed(obstacle.shape, sizes[obstacle.shape], np.array(obstacle.position))
    inertias = _moves(obstacle) * np.array([[MOVER_MASS, *[_MOVER_INERTIA] * 3]])
    return replace(group, inertias=inertias, visuals=group.shapes)


def _walls(arena: Arena) -> list[BodyGroup]:
    low, high = np.array(arena.low), np.array(arena.high)
    low[2] = min(low[2], 0.0)  # the walls stand on the floor
    walls = []
    for axis, side in ((0, -1), (0, 1), (1, -1), (1, 1), (2, 1)):
        centre, size = (low + high) / 2, high - low + 2 * _WALL
        centre[axis] += side * (high[axis] - low[axis] + _WALL) / 2
        size[axis] = _WALL
        walls.append(_fixed("box", tuple(size), centre))
    return walls
