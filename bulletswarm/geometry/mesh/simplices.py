"""Measurements of segments, triangles and tetrahedra, and how they join up."""

import math
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bulletswarm.core.arrays import Bools, Floats, Ints

FLAT = 1e-7  # an element of lower quality is flat to within rounding


def _cofactors(points: Floats, elements: Ints) -> tuple[Floats, Floats]:
    """The gradients (E, rank + 1, d) times a determinant (E,), which is rank! × the volume."""
    rank = elements.shape[1] - 1
    dimension = points.shape[1]
    sides = np.zeros((len(elements), 3, 3))
    sides[:, :rank, :dimension] = points[elements[:, 1:]] - points[elements[:, :1]]
    if rank == 1:
        determinant = np.linalg.norm(sides[:, 0], axis=1)
        rows = sides[:, :1] / np.where(determinant > 0, determinant, 1)[:, None, None]
    else:
        if rank == 2:  # a unit normal completes the frame and keeps the gradients in the plane
            normal = np.cross(sides[:, 0], sides[:, 1])
            length = np.linalg.norm(normal, axis=1, keepdims=True)
            sides[:, 2] = normal / np.where(length > 0, length, 1)
        rows = np.cross(sides[:, [1, 2, 0][:rank]], sides[:, [2, 0, 1][:rank]])
        determinant = np.einsum("ei,ei->e", rows[:, 0], sides[:, 0])
    rows = rows[:, :, :dimension]
    return np.concatenate([-rows.sum(axis=1, keepdims=True), rows], axis=1), determinant


def barycentric_gradients(points: Floats, elements: Ints) -> Floats:
    """The gradients g_a, (E, rank + 1, d), each in its element's span. No element may be flat."""
    cofactors, determinant = _cofactors(points, elements)
    return cofactors / determinant[:, None, None]


def volumes(points: Floats, elements: Ints) -> Floats:
    """The length, area or volume of each element, (E,)."""
    return np.abs(_cofactors(points, elements)[1]) / math.factorial(elements.shape[1] - 1)


def inverted_elements(points: Floats, positions: Floats, elements: Ints) -> Bools:
    """Whether each element is inside out at `positions`, (E,). A line or a sheet has no inside."""
    if elements.shape[1] <= points.shape[1]:
        return np.zeros(len(elements), dtype=bool)
    at_rest, now = (
        np.linalg.det(x[elements[:, 1:]] - x[elements[:, :1]]) for x in (points, positions)
    )
    return at_rest * now < 0


def balanced_weights(gradients: Floats) -> Floats:
    """The weights 1 / Σ|g_a|², (E,), which give every element the same stiffness."""
    return 1 / np.einsum("eai,eai->e", gradients, gradients)


def element_quality(points: Floats, elements: Ints) -> Floats:
    """The quality of each element, (E,): 1 if it is regular and 0 if flat, whatever its size.

    It is the inverse Frobenius condition number of the map from the regular element.
    """
    cofactors, determinant = _cofactors(points, elements)
    corners = points[elements] - points[elements[:, :1]]
    corners -= corners.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("eai,eai->e", corners, corners))
    spread *= np.sqrt(np.einsum("eai,eai->e", cofactors, cofactors))
    rank = elements.shape[1] - 1
    quality = np.minimum(rank * np.abs(determinant) / np.where(spread > 0, spread, np.inf), 1.0)
    if rank == 3:  # with four points on a line, the quotient above is one of rounding errors
        size = np.abs(corners).max(axis=(1, 2), initial=0)
        quality[np.abs(determinant) < 1e-14 * size**3] = 0
    return quality


def longest_sides(points: Floats, elements: Ints) -> Floats:
    """The length of each element's longest link, (E,)."""
    first, second = np.triu_indices(elements.shape[1], 1)
    sides = points[elements[:, first]] - points[elements[:, second]]
    return np.sqrt(np.einsum("eki,eki->ek", sides, sides).max(axis=1))


def faces(elements: Ints, size: int) -> Ints:
    """Every subset of `size` vertices of each element, (E, K, size), in ascending order."""
    return np.sort(elements, axis=1)[:, list(combinations(range(elements.shape[1]), size))]


def row_keys(rows: Ints) -> Ints:
    """Pack each row of up to four robot numbers, each below 2¹⁵, into one integer."""
    return rows @ (2**15) ** np.arange(rows.shape[-1] - 1, -1, -1)


def distinct_faces(elements: Ints, size: int) -> Ints:
    """The links (size 2) or triangles (size 3) of a mesh, (M, size), each once and sorted."""
    rows = faces(elements, size).reshape(-1, size)
    return rows[np.unique(row_keys(rows), return_index=True)[1]]


def _faces_in_order(elements: Ints) -> tuple[Ints, Ints]:
    """The key of every face, ascending, and the element that it belongs to."""
    keys = row_keys(faces(elements, elements.shape[1] - 1)).ravel()
    order = np.argsort(keys, kind="stable")
    return keys[order], order // elements.shape[1]


def adjacent_pairs(elements: Ints) -> Ints:
    """All pairs of elements that share a face, (K, 2). Overlapping elements may share one too."""
    keys, owners = _faces_in_order(elements)
    found = [np.empty((0, 2), np.int64)]
    first = np.arange(len(keys))
    for gap in range(1, len(keys)):
        first = first[first + gap < len(keys)]
        first = first[keys[first] == keys[first + gap]]
        if not len(first):
            break
        found.append(np.column_stack([owners[first], owners[first + gap]]))
    return np.unique(np.concatenate(found), axis=0)


def dual_components(elements: Ints) -> Ints:
    """The component of the dual graph that each element is in, (E,), numbered from 0."""
    keys, owners = _faces_in_order(elements)
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    graph = sparse.coo_array(
        (np.ones(len(shared)), (owners[shared], owners[shared + 1])), shape=(len(elements),) * 2
    )
    return connected_components(graph, directed=False)[1]


def assemble(blocks: Floats, indices: Ints, size: int) -> sparse.csr_array:
    """The sum of the blocks (E, k, k), each placed at its rows and columns `indices` (E, k)."""
    indices = indices.astype(np.int32)  # half the memory; there are k² of each
    rows = np.broadcast_to(indices[:, :, None], blocks.shape).ravel()
    columns = np.broadcast_to(indices[:, None, :], blocks.shape).ravel()
    return sparse.coo_array((blocks.ravel(), (rows, columns)), shape=(size, size)).tocsr()
