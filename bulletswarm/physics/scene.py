"""The bodies of one world and the loads on them, described so that either engine can use them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.arrays import Bools, Floats, Row, Rows
from bulletswarm.geometry.vectors import Vec, add, add_scaled, read, scale, sub, write
from bulletswarm.kernels import inlined, kernel
from bulletswarm.physics.settings import Arena, Environment, Obstacle
from bulletswarm.robots.model import GRAVITY, RobotModel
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

_LOAD = np.dtype([("force", "f8", 3), ("point", "f8", 3), ("torque", "f8", 3)])
_PUSH = np.dtype([("start", "f8"), ("end", "f8"), ("force", "f8", 3)])
_MOVER = np.dtype(
    [("position", "f8", 3), ("velocity", "f8", 3), ("travel", "f8", 3), ("period", "f8")]
)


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
    """Body ids run through the robots, the moving obstacles, the others, the floor, the walls."""

    def __init__(self, robots: Sequence[RobotModel], environment: Environment, dt: float) -> None:
        self.robots, self.environment, self.dt = robots, environment, dt
        obstacles = sorted(enumerate(environment.obstacles), key=lambda entry: not entry[1].moves)
        self.obstacles = [obstacle for _, obstacle in obstacles]
        self.movers = [obstacle for obstacle in self.obstacles if obstacle.moves]
        walls = _walls(environment.arena) if environment.arena else []
        floor = replace(_fixed("plane", (), np.zeros(3)), friction=1.0, filter=_FLOOR_FILTER)
        self._scenery = [*map(_obstacle, self.obstacles), floor, *walls]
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


def _fixed(kind: str, size: tuple[float, ...], centre: Floats) -> BodyGroup:
    shape = Primitive(kind, kind, size, np.zeros(3), np.eye(3))
    return BodyGroup((shape,), centre[None], np.zeros((1, 4)))


def _obstacle(obstacle: Obstacle) -> BodyGroup:
    group = _fixed(obstacle.shape, obstacle.dimensions, np.array(obstacle.position))
    inertias = obstacle.moves * np.array([[MOVER_MASS, *[_MOVER_INERTIA] * 3]])
    orientation = tuple(Rotation.from_matrix(obstacle.rotation).as_quat().tolist())
    return replace(group, inertias=inertias, visuals=group.shapes, orientation=orientation)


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


@inlined
def _offset(mover: Row, time: float) -> Vec:
    """`Obstacle.motion`, less the start. The body is at rest before time zero."""
    time = max(time, 0.0)
    swing = (1 - math.cos(2 * math.pi * time / mover.period)) / 2
    return add_scaled(scale(time, read(mover.velocity)), swing, read(mover.travel))


class Loads(NamedTuple):
    bodies: Rows  # (worlds, count)
    pushes: Rows  # (worlds, pushes)
    pushed: Bools  # (pushes, count)
    movers: Rows  # (worlds, movers): the moving obstacles, whose body ids follow the robots'
    loads: Rows  # (count + movers,) for the step in hand, by body id
    dt: float

    @classmethod
    def of(cls, scene: Scene, bodies: Rows) -> Self:
        pushes, count = scene.environment.pushes, bodies.shape[1]
        pushed = np.zeros((len(pushes), count), dtype=bool)
        for mask, push in zip(pushed, pushes, strict=True):
            mask[slice(None) if push.robots is None else push.robots] = True
        timed = np.zeros((len(bodies), len(pushes)), _PUSH)
        movers = np.zeros((len(bodies), len(scene.movers)), _MOVER)
        loads = np.zeros(count + len(scene.movers), _LOAD)
        return cls(bodies, timed, pushed, movers, loads, scene.dt)

    def furnish(self, world: int, scene: Scene) -> None:
        pushes = scene.environment.pushes
        self.pushes[world] = [(p.time, p.time + p.duration, p.force) for p in pushes]
        self.movers[world] = [(o.position, o.velocity, o.travel, o.period) for o in scene.movers]

    @kernel
    def step(self, world: int, tick: int) -> None:
        count, dt = self.bodies.shape[1], self.dt
        for robot, body in enumerate(self.bodies[world]):
            write(self.loads[robot].force, read(body.force))
            write(self.loads[robot].point, read(body.position))
            write(self.loads[robot].torque, read(body.torque))
        for number, push in enumerate(self.pushes[world]):
            share = min(push.end / dt, tick + 1.0) - max(push.start / dt, float(tick))
            for robot in range(count if share > 0 else 0):
                if self.pushed[number, robot]:
                    force = self.loads[robot].force
                    write(force, add_scaled(read(force), share, read(push.force)))
        for number, mover in enumerate(self.movers[world]):
            # The force under which Bullet's Euler step lands on the path
            load, now = self.loads[count + number], _offset(mover, tick * dt)
            ahead = sub(_offset(mover, (tick + 1) * dt), now)
            behind = sub(now, _offset(mover, (tick - 1) * dt))
            acceleration = add_scaled((0.0, 0.0, GRAVITY), dt**-2, sub(ahead, behind))
            write(load.force, scale(MOVER_MASS, acceleration))
            write(load.point, add(read(mover.position), now))
