"""The distance to the nearest obstacle, on a grid, and what can be seen across it."""

from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry.solids import half_sides, solid_gap
from bulletswarm.geometry.vectors import Vec, add_scaled, clip, norm, read, sub
from bulletswarm.jit.kernels import inlined, kernel


class DistanceField(NamedTuple):
    """Distances at the nodes of a grid. They are negative inside, and cut off at `reach`.

    A swarm that keeps its heights has one layer, with the least distance at any of them.
    """

    low: Floats  # (3,) m, the first node
    high: Floats  # (3,) m, the far corner of the space that robots' centres may be in
    cell: float  # m
    reach: float  # m
    padding: float  # m that are added round each solid
    heights: Floats  # (Z, H) m, that each layer stands for
    distances: Floats  # (X, Y, Z) m


def empty_field(
    low: Floats, high: Floats, cell: float, reach: float, padding: float, heights: Floats | None
) -> DistanceField:
    """Make a field with no obstacles between two corners, of one layer if `heights` are given."""
    x, y, z = np.ceil((high - low) / cell).astype(int) + 1
    layers = low[2] + cell * np.arange(z)[:, None] if heights is None else heights[None]
    distances = np.full((x, y, len(layers)), reach)
    return DistanceField(low, high, cell, reach, padding, layers, distances)


def nodes_of(field: DistanceField, points: Floats) -> Ints:
    """The indices of the node that is nearest to each point, (..., 3)."""
    nodes = np.rint((points - field.low) / field.cell).astype(int)
    return np.clip(nodes, 0, np.array(field.distances.shape) - 1)


def add_solids(field: DistanceField, solids: Rows) -> None:
    """Lower the field's distances to those from these boxes, cylinders and spheres."""
    halves = half_sides(solids) + field.reach + field.padding
    corners = nodes_of(field, np.stack([solids["centre"] - halves, solids["centre"] + halves], 1))
    _add_solids(field, solids, corners)


@kernel
def _add_solids(field: DistanceField, solids: Rows, corners: Ints) -> None:
    for number, solid in enumerate(solids):
        first, last = corners[number, 0], corners[number, 1]
        for i in range(first[0], last[0] + 1):
            for j in range(first[1], last[1] + 1):
                x, y = field.low[0] + i * field.cell, field.low[1] + j * field.cell
                for k in range(first[2], last[2] + 1):
                    for z in field.heights[k]:
                        gap = solid_gap(solid, (x, y, z), False)[0] - field.padding
                        field.distances[i, j, k] = min(field.distances[i, j, k], gap)


@inlined
def inside(field: DistanceField, point: Vec) -> Vec:
    """The nearest point that a robot's centre may be at, obstacles aside."""
    low, high = field.low, field.high
    x, y, z = point
    return clip(x, low[0], high[0]), clip(y, low[1], high[1]), clip(z, low[2], high[2])


@inlined
def locate(field: DistanceField, point: Vec, axis: int) -> tuple[int, int, float]:
    """The nodes on either side of a point along one axis, and how far it is from the first."""
    last = field.distances.shape[axis] - 1
    place = clip((point[axis] - field.low[axis]) / field.cell, 0.0, last)
    before = int(place)
    return before, min(before + 1, last), place - before


@kernel
def distance_at(field: DistanceField, point: Vec) -> tuple[float, Vec]:
    """The distance at a point, by trilinear interpolation, and its gradient."""
    left, right, u = locate(field, point, 0)
    near, far, v = locate(field, point, 1)
    under, over, w = locate(field, point, 2)
    value = x = y = z = 0.0
    for i, a, da in ((left, 1 - u, -1.0), (right, u, 1.0)):
        for j, b, db in ((near, 1 - v, -1.0), (far, v, 1.0)):
            for k, c, dc in ((under, 1 - w, -1.0), (over, w, 1.0)):
                node = field.distances[i, j, k]
                value += a * b * c * node
                x += da * b * c * node
                y += a * db * c * node
                z += a * b * dc * node
    return value, (x / field.cell, y / field.cell, z / field.cell)


@kernel(allocates=True)
def distances_at(field: DistanceField, points: Floats) -> Floats:
    """The distances at points (P, 3)."""
    distances = np.empty(len(points))
    for row in range(len(points)):
        distances[row] = distance_at(field, read(points[row]))[0]
    return distances


@kernel
def is_clear(field: DistanceField, start: Vec, end: Vec, clearance: float) -> bool:
    """Whether the straight way between two points keeps this clearance, by sphere tracing."""
    way = sub(end, start)
    length = max(norm(way), 1e-12)
    done = 0.0
    while True:
        spare = distance_at(field, add_scaled(start, done / length, way))[0] - clearance
        if not spare >= 0 or done == length:
            return spare >= 0
        done = min(done + max(spare, field.cell / 2), length)
