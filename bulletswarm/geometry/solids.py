"""Distances from a point to upright solids and to planes."""

import math

import numpy as np

from bulletswarm.arrays import Floats, Row, Rows
from bulletswarm.geometry.vectors import ZERO, Vec, dot, norm, read, read_row, scale, sub
from bulletswarm.kernels import kernel

# A solid is a box with rounded edges, which also makes a sphere or, with no width, a cylinder.
SOLID = np.dtype(
    [
        ("kind", "i8"),
        ("centre", "f8", 3),
        ("extent", "f8", 3),  # half sides, or a plane's normal
        ("radius", "f8"),
        ("velocity", "f8", 3),
    ]
)
_PLANE, _ROUNDED_BOX, _CYLINDER = range(3)


def plane(point: Floats, normal: Floats) -> Row:
    """The half-space that `normal` points away from."""
    return np.void((_PLANE, point, normal, 0.0, ZERO), SOLID)


def upright(shape: str, size: tuple[float, ...]) -> Row:
    """A box, cylinder or sphere at the origin, with its size as a URDF gives it."""
    if shape == "box":
        return np.void((_ROUNDED_BOX, ZERO, np.array(size) / 2, 0.0, ZERO), SOLID)
    kind, half = (_CYLINDER, size[1] / 2) if shape == "cylinder" else (_ROUNDED_BOX, 0.0)
    return np.void((kind, ZERO, (0.0, 0.0, half), size[0], ZERO), SOLID)


@kernel
def solid_gap(solid: Row, point: Vec, planar: bool) -> tuple[float, Vec, float]:
    """Signed distance, the unit vector toward the solid, and the shorter way round (1: right)."""
    (x, y, z), extent = sub(point, read(solid.centre)), read(solid.extent)
    if solid.kind == _PLANE:
        return dot((x, y, z), extent), scale(-1.0, extent), 0.0
    over_z, rounding = abs(z) - extent[2], solid.radius
    if solid.kind == _CYLINDER:
        level = max(math.sqrt(x * x + y * y), 1e-12)
        over_x, over_y, rounding = level - rounding, -math.inf, 0.0
    else:
        over_x, over_y = abs(x) - extent[0], abs(y) - extent[1]
    a, b, c = max(over_x, 0.0), max(over_y, 0.0), max(over_z, 0.0)
    distance = norm((a, b, c))
    if distance == 0:  # inside: leave by the nearest side
        distance = max(over_x, over_y)
        a, b = (1.0, 0.0) if over_x >= over_y else (0.0, 1.0)
    if solid.kind == _CYLINDER:
        nx, ny = -a * x / level, -a * y / level
    else:
        nx, ny = -math.copysign(a, x), -math.copysign(b, y)
    nz = 0.0 if planar else -math.copysign(c, z)
    length = norm((nx, ny, nz))
    if length == 0:  # a floor robot under an overhang has no way to move toward it
        return distance - rounding, ZERO, 0.0
    side = 1.0 if x * ny - y * nx >= -1e-9 else -1.0
    return distance - rounding, (nx / length, ny / length, nz / length), side


@kernel(allocates=True)
def least_gaps(solids: Rows, points: Floats) -> Floats:
    """(N,): each point's distance to the nearest of the solids."""
    gaps = np.full(len(points), np.inf)
    for i in range(len(points)):
        for solid in solids:
            gaps[i] = min(gaps[i], solid_gap(solid, read_row(points, i), False)[0])
    return gaps
