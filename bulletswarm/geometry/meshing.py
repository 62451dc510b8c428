"""Turns points into elements that meet both of the paper's assumptions."""

import numpy as np
from scipy.spatial import Delaunay, QhullError

from bulletswarm.arrays import Floats, Ints
from bulletswarm.geometry.repair import connect, cover
from bulletswarm.geometry.simplices import distinct_faces, element_quality

# On any mesh with any weights, the rotation energy's condition number is at least
# (length / thickness)². A shape thinner than this would take minutes to settle.
THIN = 1 / 30
SLIVER = 0.2  # Delaunay elements of lower quality are dropped
SKEW = 1e-3


def principal_axes(points: Floats) -> tuple[Floats, int]:
    """The shape's axes as rows, longest first, and along how many of them it is not thin."""
    _, extents, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return axes, int(np.count_nonzero(extents > THIN * extents[0]))


def shape_rank(points: Floats) -> int:
    """1 for a nearly straight line, 2 for a nearly flat sheet, otherwise 3."""
    return principal_axes(points)[1]


def _delaunay(coordinates: Floats) -> Ints:
    """Delaunay elements; none if Qhull fails."""
    rank = coordinates.shape[1]
    if rank == 1:
        order = np.argsort(coordinates[:, 0], kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    # A slight skew breaks the ties of grids, rings and spheres, the same way in every cell.
    skew = np.eye(rank) - SKEW * np.array([[0, 1, 0.8], [1, 0, 0.6], [0.8, 0.6, 0]])[:rank, :rank]
    try:
        elements = Delaunay(coordinates @ skew).simplices.astype(np.int64)
    except QhullError:
        return np.empty((0, rank + 1), np.int64)
    return elements[(elements < len(coordinates)).all(axis=1)]  # Qhull may list its own point


def mesh(slots: Floats) -> Ints:
    """(E, rank + 1): a well-conditioned mesh of distinct points. The same points give the same."""
    points = slots - slots.mean(axis=0)
    points /= np.abs(points).max()
    axes, rank = principal_axes(points)
    random = np.random.default_rng(0)
    elements = _delaunay(points if rank == points.shape[1] else points @ axes[:rank].T)
    elements = distinct_faces(elements[element_quality(points, elements) >= SLIVER], rank + 1)
    elements = connect(points, cover(points, elements, random), random)
    return distinct_faces(elements, rank + 1)
