"""Which robot takes which slot, and which slots lead."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from bulletswarm.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.limits import MAX_ASSIGNED_ROBOTS


def assign(positions: Floats, slots: Floats) -> Ints:
    """The robot for each slot, with the least sum of squared distances.

    Robots that then fly straight and in step never come closer than 1/√2 of the least distance
    at either end (M. Turpin, N. Michael and V. Kumar, CAPT).
    """
    if len(slots) > MAX_ASSIGNED_ROBOTS:
        raise InputError(
            f"Matching {len(slots):,} robots to slots is past the limit of "
            f"{MAX_ASSIGNED_ROBOTS:,}. Use fewer, or start.assign = false and no mission."
        )
    # Centring leaves the answer as it is, and makes the solver much faster.
    cost = cdist(slots - slots.mean(0), positions - positions.mean(0), "sqeuclidean")
    return linear_sum_assignment(cost)[1]


def spanning_slots(points: Floats, rank: int, count: int) -> list[int]:
    """`count` slots far apart, of which the first rank + 1 span the shape."""
    chosen = [int(np.argmax(np.linalg.norm(points - points.mean(0), axis=1)))]
    off_span = points - points[chosen[0]]
    for _ in range(min(rank, count - 1)):
        chosen.append(int(np.argmax(np.linalg.norm(off_span, axis=1))))
        direction = off_span[chosen[-1]] / np.linalg.norm(off_span[chosen[-1]])
        off_span = off_span - np.outer(off_span @ direction, direction)
    distance = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return sorted(chosen)
