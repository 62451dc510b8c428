"""Points that lie close together all over a mesh, or over the solid pixels of a map."""

import numpy as np
from scipy.spatial import KDTree

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.formats.read.sampled.meshes import Surface, inside_polygons
from bulletswarm.limits import MAX_ROOM_POINTS

_NEIGHBOURS = 8


def mesh_points(source: str, mesh: Surface, spacing: float, floor: float) -> Floats:
    """Lay rows of points over each triangle that rises above `floor`, along its longest edge."""
    corners = mesh.vertices[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    order = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    first, second, apex = np.take_along_axis(corners, order[..., None], axis=1).swapaxes(0, 1)
    bases = lengths.max(axis=1)
    heights = np.linalg.norm(normals, axis=1) / np.maximum(bases, 1e-12)
    rows = np.where(corners[..., 2].max(axis=1) > floor, np.ceil(heights / spacing) + 1, 0)
    _check_count(source, rows @ (bases / spacing / 2 + 1), spacing)
    faces, up = _steps(rows)
    starts = first[faces] + up[:, None] * (apex - first)[faces]
    spans = (1 - up[:, None]) * (second - first)[faces]
    row, along = _steps(np.ceil((1 - up) * bases[faces] / spacing) + 1)
    points = starts[row] + along[:, None] * spans[row]
    return points[inside_polygons(mesh, normals, faces[row], points)]


def pixel_points(source: str, solid: Bools, pixel: float, spacing: float) -> Floats:
    """Lay a grid over a map's solid pixels and their rims, at z = 0."""
    parts = int(np.ceil(pixel / spacing - 1e-9))
    _check_count(source, int(solid.sum()) * parts**2, spacing)
    pixels = parts * np.argwhere(solid)
    span = parts * solid.shape[1] + 1
    within = np.add.outer(span * np.arange(parts + 1), np.arange(parts + 1)).ravel()
    x, y = np.divmod(np.unique(np.add.outer(pixels @ (span, 1), within)), span)
    return pixel / parts * np.column_stack([x, y, np.zeros(len(x))])


def widest_gap(points: Floats) -> float:
    """About how far a place on a cloud's surface can be from the nearest of its points."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    some = points[np.random.default_rng(0).integers(len(points), size=2000)]
    reaches = tree.query(some, [min(_NEIGHBOURS + 1, len(points))])[0]
    return float(np.quantile(reaches, 0.75))


def _steps(counts: Floats) -> tuple[Ints, Floats]:
    """For each count, its index so many times, and as many even steps from 0 to 1."""
    whole = counts.astype(np.int64)
    owners = np.repeat(np.arange(len(whole)), whole)
    steps = np.arange(len(owners)) - (whole.cumsum() - whole)[owners]
    return owners, steps / np.maximum(whole - 1, 1)[owners]


def _check_count(source: str, count: float, spacing: float) -> None:
    if count > MAX_ROOM_POINTS:
        raise InputError(
            f"{source}: at a resolution of {2 * spacing:g} m it takes {count:,.0f} points, which "
            f"is over the limit of {MAX_ROOM_POINTS:,}. Raise `resolution`, or crop it."
        )
