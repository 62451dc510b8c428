"""The choice of the slots that lead."""

import numpy as np
from scipy.spatial.distance import cdist

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.mesh.repair import largest_element

_THIN = 0.1  # of their length; points that are thinner in some direction do not span it


def inner_slots(formation: Formation, least: int) -> Ints:
    """The better linked half of the slots, or all if those are fewer or do not span the shape.

    As leaders they hold the followers more firmly than corners do, and are squeezed less.
    """
    degrees = np.bincount(formation.edges.ravel(), minlength=formation.count)
    inner = np.flatnonzero(degrees >= np.median(degrees))
    sizes = np.linalg.svd(formation.points[inner] - formation.points[inner[0]], compute_uv=False)
    spans = len(inner) >= least and (sizes > _THIN * sizes[0]).sum() >= formation.rank
    return inner if spans else np.arange(formation.count)


def spanning_slots(points: Floats, rank: int, count: int) -> list[int]:
    """Choose `count` slots that are far apart, and that span the shape if they are enough."""
    chosen = largest_element(points, min(rank, count - 1)).tolist()
    distance = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return sorted(chosen)
