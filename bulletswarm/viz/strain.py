"""A mesh's edges, and how far each is from its rest length."""

import numpy as np

from bulletswarm.arrays import Bools, Floats, Group, Ints
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.mesh.simplices import distinct_faces
from bulletswarm.limits import MAX_COORDINATE


def drawable(positions: Floats) -> Bools:
    """Which points are numbers of a sane size. A run that broke down ends in some that are not."""
    return np.asarray((np.abs(positions) < 10 * MAX_COORDINATE).all(axis=-1))


def mesh_edges(elements: Ints) -> Ints:
    """(M, 2): each pair of robots that share an element, once."""
    return distinct_faces(elements, 2) if len(elements) else np.zeros((0, 2), dtype=np.int64)


def edge_strain(positions: Floats, edges: Ints, reference: Floats, group: Group) -> Floats:
    """(M,) length / rest length − 1.

    Rest lengths are the reference's, after whatever change of size or shear `group` leaves free.
    """
    if not len(edges):
        return np.zeros(0)
    positions = positions[:, : reference.shape[1]]
    rest = reference
    if group not in ("translation", "rotation"):
        meshed = np.unique(edges)
        rest = np.array(reference, dtype=float)
        rest[meshed] = best_fit(rest[meshed], positions[meshed].astype(float), group).fitted
    length = np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1)
    rest_length = np.linalg.norm(rest[edges[:, 0]] - rest[edges[:, 1]], axis=1)
    return length / np.maximum(rest_length, 1e-12) - 1


def edge_opacity(ends: Floats) -> Floats:
    """(M,) for edges (M, 2, d). In a dense mesh long edges fade, or they would bury the shape."""
    weight = boldness(len(ends))
    lengths = np.maximum(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), 1e-9)
    usual = 1.3 * np.quantile(lengths, 0.2) if len(ends) else 1.0
    return weight**0.5 * np.minimum(usual / lengths, 1) ** (3.5 * (1 - weight))


def boldness(count: int) -> float:
    """From 1 down to 0.25: how boldly to draw each of `count` things, so that all stay seen."""
    return float(np.clip((40 / max(count, 1)) ** 0.28, 0.25, 1.0))
