"""Distances from a point to solids and to planes."""

import math

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints, Row, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.vectors import IDENTITY, ZERO, Vec, dot, norm, read, read_row, scale, sub
from bulletswarm.jit.kernels import inlined, kernel

# A solid is a box with rounded edges, which also makes a sphere or, with no width, a cylinder.
SOLID = np.dtype(
    [
        ("kind", "i8"),
        ("centre", "f8", 3),
        ("extent", "f8", 3),  # half sides, or a plane's normal
        ("radius", "f8"),
        ("velocity", "f8", 3),
        ("rotation", "f8", (3, 3)),  # its own axes are the columns
    ]
)
Span = tuple[float, float]
_PLANE, _ROUNDED_BOX, _CYLINDER = range(3)
_UPRIGHT = 1 - 1e-8  # the cosine of the largest tilt that counts as none, 0.008°
CLUSTER = 16  # consecutive rows that share a bounding box, so that a search can skip them at once


def plane(point: Floats, normal: Floats) -> Row:
    """The half-space that `normal` points away from."""
    return np.void((_PLANE, point, normal, 0.0, ZERO, IDENTITY), SOLID)


def primitive(shape: str, size: tuple[float, ...], centre: Vec, rotation: Floats) -> Row:
    """A box, cylinder or sphere, with its size as a URDF gives it."""
    if shape == "box":
        return np.void((_ROUNDED_BOX, centre, np.array(size) / 2, 0.0, ZERO, rotation), SOLID)
    kind, half = (_CYLINDER, size[1] / 2) if shape == "cylinder" else (_ROUNDED_BOX, 0.0)
    return np.void((kind, centre, (0.0, 0.0, half), size[0], ZERO, rotation), SOLID)


def shape_of(solid: Row) -> tuple[str, tuple[float, ...]]:
    """The shape and the size of which `primitive` made a solid."""
    sides = (2 * solid["extent"]).tolist()
    radius = float(solid["radius"])
    if solid["kind"] == _CYLINDER:
        return "cylinder", (radius, sides[2])
    return ("sphere", (radius,)) if radius else ("box", tuple(sides))


def thicknesses(solids: Rows) -> Floats:
    """The least width of each primitive, (K,)."""
    extents = solids["extent"]
    return 2 * np.where(extents > 0, extents, solids["radius"][:, None]).min(axis=1)


@kernel(allocates=True)
def half_sides(solids: Rows) -> Floats:
    """The half sides of each solid's bounding box, (K, 3). A plane's are infinite."""
    half = np.empty((len(solids), 3))
    for row, solid in enumerate(solids):
        for axis in range(3):
            x, y, z = read(solid.rotation[axis])
            across = math.hypot(x, y) if solid.kind == _CYLINDER else 1.0
            reach = dot((abs(x), abs(y), abs(z)), read(solid.extent)) + solid.radius * across
            half[row, axis] = math.inf if solid.kind == _PLANE else reach
    return half


def clustered_order(centres: Floats) -> Ints:
    """An order of points (K, 3) in which those of each cluster are near one another."""
    if len(centres) <= CLUSTER:
        return np.arange(len(centres))
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    halves = np.split(order, [CLUSTER * math.ceil(len(centres) / CLUSTER / 2)])
    return np.concatenate([half[clustered_order(centres[half])] for half in halves])


def cluster_boxes(solids: Rows, moves: Bools | None = None) -> Floats:
    """The lowest and highest corner of each cluster, (C, 2, 3).

    `moves` marks, among the first rows, those that may be anywhere.
    """
    return _cluster_boxes(solids, np.zeros(0, dtype=bool) if moves is None else moves)


@kernel(allocates=True)
def _cluster_boxes(solids: Rows, moves: Bools) -> Floats:
    half = half_sides(solids)
    boxes = np.empty(((len(solids) + CLUSTER - 1) // CLUSTER, 2, 3))
    for row, solid in enumerate(solids):
        box = boxes[row // CLUSTER]
        is_first = row % CLUSTER == 0
        for axis in range(3):
            reach = math.inf if row < len(moves) and moves[row] else half[row, axis] + 1e-9
            low, high = solid.centre[axis] - reach, solid.centre[axis] + reach
            box[0, axis] = low if is_first else min(box[0, axis], low)
            box[1, axis] = high if is_first else max(box[1, axis], high)
    return boxes


@inlined
def rows_in_reach(boxes: Floats, cluster: int, point: Vec, reach: float) -> tuple[int, int]:
    """The first row of a cluster and one past its last, or none if it is out of a point's reach."""
    square = 0.0
    for axis in range(3):
        low, high = boxes[cluster, 0, axis], boxes[cluster, 1, axis]
        square += max(low - point[axis], point[axis] - high, 0.0) ** 2
    first = cluster * CLUSTER
    return first, first if square > reach * reach else first + CLUSTER


@kernel
def solid_gap(solid: Row, point: Vec, planar: bool) -> tuple[float, Vec, float]:
    """The signed distance to a solid, the unit vector toward it, and the shorter way round it.

    The way round is 1 for the right and −1 for the left. With `planar`, the vector is level.
    """
    offset = sub(point, read(solid.centre))
    extent = read(solid.extent)
    if solid.kind == _PLANE:
        return dot(offset, extent), scale(-1.0, extent), 0.0
    rotation = read(solid.rotation[0]), read(solid.rotation[1]), read(solid.rotation[2])
    x, y, z = vectors.vecmat(offset, rotation)
    over_z = abs(z) - extent[2]
    rounding = solid.radius
    if solid.kind == _CYLINDER:
        level = max(math.sqrt(x * x + y * y), 1e-12)
        over_x = level - rounding
        over_y = -math.inf
        rounding = 0.0
    else:
        over_x, over_y = abs(x) - extent[0], abs(y) - extent[1]
    a, b, c = max(over_x, 0.0), max(over_y, 0.0), max(over_z, 0.0)
    distance = norm((a, b, c))
    if distance == 0:  # inside: leave by the nearest side, which the ends are too if it is tilted
        distance = max(over_x, over_y)
        a, b = (1.0, 0.0) if over_x >= over_y else (0.0, 1.0)
        if over_z > distance and abs(rotation[2][2]) < _UPRIGHT:
            distance = over_z
            a, b, c = 0.0, 0.0, 1.0
    if solid.kind == _CYLINDER:
        nx, ny = -a * x / level, -a * y / level
    else:
        nx, ny = -math.copysign(a, x), -math.copysign(b, y)
    nx, ny, nz = vectors.matvec(rotation, (nx, ny, -math.copysign(c, z)))
    nz = 0.0 if planar else nz
    length = norm((nx, ny, nz))
    if length == 0:  # a floor robot under an overhang has no way to move toward it
        return distance - rounding, ZERO, 0.0
    side = 1.0 if offset[0] * ny - offset[1] * nx >= -1e-9 else -1.0
    return distance - rounding, (nx / length, ny / length, nz / length), side


@inlined
def _within(start: Vec, along: Vec, size: float, span: Span) -> Span:
    """The part of a span of t in which |start + t along| ≤ size."""
    slope = dot(along, along)
    middle = -dot(start, along) / max(slope, 1e-200)
    nearest = vectors.add_scaled(start, middle, along)
    spare = size * size - dot(nearest, nearest)
    half = math.sqrt(spare / max(slope, 1e-200)) if spare >= 0 else -math.inf
    return max(span[0], middle - half), min(span[1], middle + half)


@inlined
def ray_length(solid: Row, point: Vec, direction: Vec) -> float:
    """The distance along a ray to the solid: zero from inside, and infinite if it misses."""
    offset = sub(point, read(solid.centre))
    extent = read(solid.extent)
    if solid.kind == _PLANE:
        gap = dot(offset, extent)
        closing = -dot(direction, extent)
        return 0.0 if gap <= 0 else gap / closing if closing > 1e-12 else math.inf
    rotation = read(solid.rotation[0]), read(solid.rotation[1]), read(solid.rotation[2])
    start = vectors.vecmat(offset, rotation)
    along = vectors.vecmat(direction, rotation)
    span = 0.0, math.inf
    if solid.radius:
        tall = 0.0 if solid.kind == _CYLINDER else 1.0
        round_start = start[0], start[1], tall * start[2]
        span = _within(round_start, (along[0], along[1], tall * along[2]), solid.radius, span)
    for axis in range(3):
        if extent[axis]:
            span = _within((start[axis], 0.0, 0.0), (along[axis], 0.0, 0.0), extent[axis], span)
    return span[0] if span[0] <= span[1] else math.inf


@inlined
def least_gap(solids: Rows, boxes: Floats, point: Vec, reach: float) -> tuple[float, int]:
    """The distance to the nearest solid and its row, or `reach` and −1 if none is nearer.

    `boxes` are the solids' `cluster_boxes`.
    """
    nearest = -1
    for cluster in range(len(boxes)):
        first, last = rows_in_reach(boxes, cluster, point, max(reach, 0.0))
        for row in range(first, min(last, len(solids))):
            gap = solid_gap(solids[row], point, False)[0]
            if gap < reach:
                reach, nearest = gap, row
    return reach, nearest


@kernel(allocates=True)
def _nearest(solids: Rows, boxes: Floats, points: Floats, reach: float) -> tuple[Floats, Ints]:
    gaps, rows = np.empty(len(points)), np.empty(len(points), np.int64)
    for i in range(len(points)):
        gaps[i], rows[i] = least_gap(solids, boxes, read_row(points, i), reach)
    return gaps, rows


def nearest_solids(solids: Rows, points: Floats, reach: float = math.inf) -> tuple[Floats, Ints]:
    """Find `least_gap` for each point: the distances (N,), and the rows (N,)."""
    return _nearest(solids, cluster_boxes(solids), np.ascontiguousarray(points), reach)


def least_gaps(solids: Rows, points: Floats) -> Floats:
    """The distance from each point to the nearest of the solids, (N,)."""
    return nearest_solids(solids, points)[0]


@kernel(allocates=True)
def gaps_to_solids(solids: Rows, points: Floats) -> Floats:
    """The distance from each solid to the nearest of the points, (K,)."""
    gaps = np.full(len(solids), np.inf)
    for k in range(len(solids)):
        for i in range(len(points)):
            gaps[k] = min(gaps[k], solid_gap(solids[k], read_row(points, i), False)[0])
    return gaps


@inlined
def cast_rays(solids: Rows, boxes: Floats, point: Vec, directions: Floats, lengths: Floats) -> None:
    """Shorten `lengths` (B,) to where each ray from a point meets the first of the solids.

    `boxes` are the solids' `cluster_boxes`.
    """
    reach = 0.0
    for length in lengths:
        reach = max(reach, length)
    for cluster in range(len(boxes)):
        first, last = rows_in_reach(boxes, cluster, point, reach)
        for solid in solids[first:last]:
            if solid_gap(solid, point, False)[0] < reach:
                for k in range(len(lengths)):
                    lengths[k] = min(lengths[k], ray_length(solid, point, read(directions[k])))


@kernel(allocates=True)
def ray_lengths(
    solids: Rows, boxes: Floats, point: Floats, directions: Floats, reach: float
) -> Floats:
    """The distance to the first of the solids along each direction, (B,), and at most `reach`."""
    lengths = np.full(len(directions), reach)
    cast_rays(solids, boxes, read(point), directions, lengths)
    return lengths


def tops(solid: Row, points: Floats) -> tuple[Floats, bool]:
    """The height of a primitive's top straight below each point, (N,), and whether it is level.

    A point inside gets the top above it. One that is beside or under the solid gets −∞.
    """
    centre = solid["centre"]
    extent = solid["extent"]
    rotation = solid["rotation"]
    # In the solid's frame, a plumb line is `start + t * up`, with t the height over the centre.
    start = (points[:, :2] - centre[:2]) @ rotation[:2]
    up = rotation[2]
    flat = np.flatnonzero(extent).tolist()
    # A solid is where slabs and a ball meet: each bounds the norm of some of the coordinates.
    bounds = [([axis], extent[axis]) for axis in flat]
    if solid["radius"]:
        bounds.append((np.flatnonzero(extent == 0).tolist(), solid["radius"]))
    low, high = np.full(len(points), -np.inf), np.full(len(points), np.inf)
    for axes, size in bounds:
        slope = float(up[axes] @ up[axes])
        middle = -(start[:, axes] @ up[axes]) / (slope or 1.0)
        spare = size**2 - ((start[:, axes] + np.outer(middle, up[axes])) ** 2).sum(axis=1)
        half = np.sqrt(np.abs(spare) / slope) if slope else np.inf
        half = np.where(spare >= 0, half, -np.inf)
        low, high = np.maximum(low, middle - half), np.minimum(high, middle + half)
    below = (low <= high) & (centre[2] + low <= points[:, 2])
    return np.where(below, centre[2] + high, -np.inf), bool((np.abs(up[flat]) > _UPRIGHT).any())
