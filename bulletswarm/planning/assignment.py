"""The assignment of robots to slots, for the least sum of squared distances."""

import numpy as np
from scipy.spatial.distance import cdist

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.planning.auction import TOLERANCE, auction

FEW = 1_500  # robots, up to which a table of all costs is solved sooner than kernels compile


def assign(positions: Floats, slots: Floats) -> Ints:
    """The robot for each slot, with the least sum of squared distances.

    Robots that then fly straight and in step never come closer than 1/√2 of the least distance
    at either end (M. Turpin, N. Michael and V. Kumar, CAPT).
    """
    if len(slots) > FEW:
        return assign_many(positions, slots)
    from scipy.optimize import linear_sum_assignment  # slow to import

    # Centring leaves the answer as it is, and makes the solver much faster.
    cost = cdist(slots - slots.mean(0), positions - positions.mean(0), "sqeuclidean")
    return linear_sum_assignment(cost)[1]


def assign_many(positions: Floats, slots: Floats) -> Ints:
    """Match as `assign` does, but in linear memory and to the auction's `TOLERANCE`."""
    robots, places = _whitened(positions - positions.mean(0), slots - slots.mean(0))
    products = np.abs(robots).max(axis=0) * np.abs(places).max(axis=0)
    if products[1:].sum() > TOLERANCE * products[0]:
        return auction(robots, places)
    members = np.empty(len(slots), dtype=np.int64)  # only one axis counts, so order decides
    members[np.argsort(places[:, 0], kind="stable")] = np.argsort(robots[:, 0], kind="stable")
    return members


def _whitened(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Map two clouds to two (N, 3) with equal spreads, widest axis first, and equal dot products.

    Only those products tell matchings apart. This undoes any stretch between the clouds, and
    drops an axis that either lacks, such as the height of a shape above a flat grid.
    """
    basis, factor = np.linalg.qr(first)
    other_basis, other_factor = np.linalg.qr(second)
    left, spreads, right = np.linalg.svd(factor @ other_factor.T)
    scale = np.sqrt(spreads)[:, None] * np.eye(len(spreads), 3)
    return basis @ left @ scale, other_basis @ right.T @ scale
