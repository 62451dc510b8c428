"""Divides a physics step in which a robot could pass through an obstacle.

A hull is tested where each step ends, and comes out on the far side of a wall once it is over
halfway through. Bullet's swept test is only for a hull of one centred, unturned primitive, and
misses even a flat one that falls on a shelf. So a robot that is fast and close gets shorter steps.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry.solids import rows_in_reach, solid_gap, thicknesses
from bulletswarm.geometry.vectors import add_scaled, norm, read
from bulletswarm.jit.kernels import kernel
from bulletswarm.physics.loads import Obstacles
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
    """The thicknesses of the robots and the obstacles, which decide how short a step must be."""

    hulls: Rows  # of each robot; none if there is no obstacle
    obstacles: Obstacles
    thicknesses: Floats  # (worlds, solids) m

    @classmethod
    def of(cls, scene: Scene, obstacles: Obstacles) -> Self:
        robots = scene.robots if len(scene.solids) else ()
        models = {id(robot): robot for robot in robots}
        by_model = {key: _hull(robot) for key, robot in models.items()}
        hulls = [by_model[id(robot)] for robot in robots]
        return cls(np.array(hulls, _HULL), obstacles, np.zeros(obstacles.solids.shape))

    def configure(self, world: int, scene: Scene) -> None:
        """Take the thicknesses of one world's obstacles from its scene."""
        self.thicknesses[world] = thicknesses(scene.solids)


def _hull(robot: RobotModel) -> tuple[float, float, float]:
    """A robot's row of `_HULL`.

    The thickest primitive is the one that stops it. A floor robot meets walls side on.
    """
    thickness = max(
        _thickness(shape.kind, shape.size)
        if robot.flies
        else float((shape.reach(_LEVEL) + shape.reach(-_LEVEL)).min())
        for shape in robot.body.collisions
    )
    return robot.mass, robot.body.bound, thickness


def _thickness(kind: str, size: tuple[float, ...]) -> float:
    return min(size if kind == "box" else (2 * size[0], *size[1:]))


@kernel
def count_parts(divider: StepDivider, world: int, bodies: Rows, rows: Ints) -> int:
    """Count the parts into which to divide the coming step of these robots of one world."""
    dt = divider.obstacles.dt
    solids, clusters = divider.obstacles.solids[world], divider.obstacles.clusters[world]
    if not len(solids):
        return 1
    parts = 1.0
    for row in rows:
        body = bodies[row]
        hull = divider.hulls[row - world * len(divider.hulls)]
        travel = dt * norm(add_scaled(read(body.velocity), dt / hull.mass, read(body.force)))
        if travel <= _WHOLE * hull.thickness:
            continue
        place, reach = read(body.position), hull.reach + travel
        for cluster in range(len(clusters)):
            first, last = rows_in_reach(clusters, cluster, place, reach)
            for k in range(first, min(last, len(solids))):
                thickness = hull.thickness + divider.thicknesses[world, k]
                is_fast = travel > thickness * max(_WHOLE, _PART * parts)
                if is_fast and solid_gap(solids[k], place, False)[0] < reach:
                    parts = travel / (_PART * thickness)
    return math.ceil(min(parts, _MOST_PARTS))
