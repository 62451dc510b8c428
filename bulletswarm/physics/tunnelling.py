"""Divides a physics step in which a robot could pass through an obstacle.

A hull is tested where each step ends, and comes out on the far side of a wall once it is over
halfway through. Bullet's swept test is only for a hull of one centred, unturned primitive, and
misses even a flat one that falls on a shelf. So a robot that is fast and close gets shorter steps.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.arrays import Floats, Rows
from bulletswarm.geometry.solids import SOLID, solid_gap
from bulletswarm.geometry.vectors import add_scaled, norm, read, write
from bulletswarm.kernels import kernel
from bulletswarm.physics.scene import Scene
from bulletswarm.robots.model import RobotModel

# Shares of the two thicknesses together: the most that a hull may travel in a whole step, and in a
# part of one. It takes several to stop, as the first point of contact does little but spin it.
_WHOLE, _PART = 0.2, 0.1
_MOST_PARTS = 256
_ANGLES = np.radians(np.arange(180))
_LEVEL = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_HULL = np.dtype([("mass", "f8"), ("reach", "f8"), ("thickness", "f8")])


class StepDivider(NamedTuple):
    hulls: Rows  # of each robot; none if there is no obstacle
    solids: Rows  # (worlds, obstacles) in the order of their body ids, so movers come first
    thicknesses: Floats  # m, of each
    dt: float

    @classmethod
    def of(cls, scene: Scene, worlds: int) -> Self:
        robots = scene.robots if scene.obstacles else ()
        models = {id(robot): robot for robot in robots}
        by_model = {key: _hull(robot) for key, robot in models.items()}
        hulls = [by_model[id(robot)] for robot in robots]
        shape = (worlds, len(scene.obstacles))
        return cls(np.array(hulls, _HULL), np.zeros(shape, SOLID), np.zeros(shape), scene.dt)

    def furnish(self, world: int, scene: Scene) -> None:
        self.solids[world] = np.array([obstacle.solid for obstacle in scene.obstacles], SOLID)
        self.thicknesses[world] = [_thickness(o.shape, o.dimensions) for o in scene.obstacles]


def _hull(robot: RobotModel) -> tuple[float, float, float]:
    """The thickest primitive is the one that stops it. A floor robot meets walls side on."""
    height = robot.body.reach(np.array([[0.0, 0, 1], [0, 0, -1]]))
    thickness = max(
        _thickness(shape.kind, shape.size)
        if robot.flies
        else float((shape.reach(_LEVEL) + shape.reach(-_LEVEL)).min())
        for shape in robot.body.collisions
    )
    return robot.mass, math.hypot(robot.radius, height), thickness


def _thickness(kind: str, size: tuple[float, ...]) -> float:
    return min(size if kind == "box" else (2 * size[0], *size[1:]))


@kernel
def count_parts(divider: StepDivider, world: int, bodies: Rows, loads: Rows) -> int:
    """Into how many parts to divide the coming step of one world."""
    parts, dt = 1.0, divider.dt
    for robot, hull in enumerate(divider.hulls):
        body, force = bodies[robot], read(loads[robot].force)
        travel = dt * norm(add_scaled(read(body.velocity), dt / hull.mass, force))
        for k, solid in enumerate(divider.solids[world]):
            thickness = hull.thickness + divider.thicknesses[world, k]
            if travel > thickness * max(_WHOLE, _PART * parts):
                if len(bodies) + k < len(loads):  # it moves, and is driven at its centre
                    write(solid.centre, read(loads[len(bodies) + k].point))
                if solid_gap(solid, read(body.position), False)[0] < hull.reach + travel:
                    parts = travel / (_PART * thickness)
    return math.ceil(min(parts, _MOST_PARTS))
