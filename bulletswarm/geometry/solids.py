"""Distances from a point to upright solids and to planes."""

import math

import numpy as np
from numba import njit

from bulletswarm.arrays import Floats

# A solid is a box with rounded edges, which also makes a sphere or, with no width, a cylinder.
# Its row: kind, centre (3), half sides or a plane's normal (3), radius, velocity (3).
SOLID_COLUMNS = 11
CENTRE, VELOCITY = slice(1, 4), slice(8, 11)
_PLANE, _ROUNDED_BOX, _CYLINDER = 0.0, 1.0, 2.0


def plane(point: Floats, normal: Floats) -> Floats:
    """The half-space that `normal` points away from."""
    return np.array([_PLANE, *point, *normal, 0.0, 0.0, 0.0, 0.0])


def upright(shape: str, size: tuple[float, float, float], radius: float, height: float) -> Floats:
    """A box, cylinder or sphere at the origin."""
    kind, half, rounding = {
        "box": (_ROUNDED_BOX, np.array(size) / 2, 0.0),
        "sphere": (_ROUNDED_BOX, np.zeros(3), radius),
        "cylinder": (_CYLINDER, np.array([0.0, 0.0, height / 2]), radius),
    }[shape]
    return np.array([kind, 0.0, 0.0, 0.0, *half, rounding, 0.0, 0.0, 0.0])


@njit(cache=True)
def solid_gap(
    solid: Floats, px: float, py: float, pz: float, planar: bool
) -> tuple[float, float, float, float, float]:
    """Signed distance, the unit vector toward the solid, and the shorter way round (1: right)."""
    x, y, z = px - solid[1], py - solid[2], pz - solid[3]
    if solid[0] == _PLANE:
        return x * solid[4] + y * solid[5] + z * solid[6], -solid[4], -solid[5], -solid[6], 0.0
    over_z, rounding = abs(z) - solid[6], solid[7]
    if solid[0] == _CYLINDER:
        level = max(math.sqrt(x * x + y * y), 1e-12)
        over_x, over_y, rounding = level - rounding, -math.inf, 0.0
    else:
        over_x, over_y = abs(x) - solid[4], abs(y) - solid[5]
    a, b, c = max(over_x, 0.0), max(over_y, 0.0), max(over_z, 0.0)
    distance = math.sqrt(a * a + b * b + c * c)
    if distance == 0:  # inside: leave by the nearest side
        distance = max(over_x, over_y)
        a, b = (1.0, 0.0) if over_x >= over_y else (0.0, 1.0)
    if solid[0] == _CYLINDER:
        nx, ny = -a * x / level, -a * y / level
    else:
        nx, ny = -math.copysign(a, x), -math.copysign(b, y)
    nz = 0.0 if planar else -math.copysign(c, z)
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    if length == 0:  # a floor robot under an overhang has no way to move toward it
        return distance - rounding, 0.0, 0.0, 0.0, 0.0
    side = 1.0 if x * ny - y * nx >= -1e-9 else -1.0
    return distance - rounding, nx / length, ny / length, nz / length, side


@njit(cache=True)
def least_gaps(solids: Floats, points: Floats) -> Floats:
    """(N,): each point's distance to the nearest of the solids."""
    gaps = np.full(len(points), np.inf)
    for i in range(len(points)):
        for solid in solids:
            gap = solid_gap(solid, points[i, 0], points[i, 1], points[i, 2], False)[0]
            gaps[i] = min(gaps[i], gap)
    return gaps
