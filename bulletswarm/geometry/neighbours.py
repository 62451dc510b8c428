"""Which robots are near each other, without testing every pair."""

import numpy as np
from numba import njit
from scipy.spatial import cKDTree

from bulletswarm.arrays import Floats, Ints

TALL = 2.0  # downwash reaches this many times farther in height than sideways
_SKIN = 0.3  # m of spare radius, so that one search serves many steps


def squashed(points: Floats, stretch: float) -> Floats:
    """Coordinates in which a zone `stretch` times as tall as it is wide becomes a ball."""
    return points / np.array([1.0, 1.0, stretch])[: points.shape[-1]]


def closest_pair(points: Floats) -> tuple[float, int, int]:
    distances, nearest = cKDTree(points).query(points, k=2)
    first = int(np.argmin(distances[:, 1]))
    second = int(nearest[first][nearest[first] != first][0])
    return float(distances[first, 1]), first, second


class NeighbourList:
    """A superset of the pairs within a radius, in the squashed metric, and of the closest pair.

    The rows of `positions` are `copies` swarms of `count` robots; no pair joins two swarms.
    """

    def __init__(self, count: int, copies: int) -> None:
        self._count = count
        self._anchor = np.zeros((copies * count, 3))
        self._radius = np.full(copies, -np.inf)
        self._closest = np.zeros(copies)
        self._pairs = [np.empty((0, 2), dtype=np.int64)] * copies
        self.pairs: Ints = self._pairs[0]  # (P, 2), sorted, the smaller row first
        # The same pairs both ways: robot i's neighbours are others[first[i]:first[i + 1]].
        self.first, self.others = _by_robot(self.pairs, len(self._anchor))

    def forget(self, copy: int) -> None:
        self._radius[copy] = -np.inf

    def update(self, positions: Floats, radius: Floats) -> None:
        """`radius` has one entry for each swarm."""
        stale = _stale_copies(positions, self._anchor, self._radius, self._closest, radius)
        if not len(stale):
            return
        for copy in stale:
            self._search(copy, positions, radius[copy])
        self.pairs = np.concatenate(self._pairs)
        self.first, self.others = _by_robot(self.pairs, len(positions))

    def _search(self, copy: int, positions: Floats, radius: float) -> None:
        count = self._count
        rows = slice(copy * count, (copy + 1) * count)
        points = self._anchor[rows] = positions[rows]
        self._closest[copy] = closest_pair(points)[0]
        self._radius[copy] = max(radius, self._closest[copy]) + _SKIN
        tree = cKDTree(squashed(points, TALL))
        found = tree.query_pairs(self._radius[copy], output_type="ndarray").astype(np.int64)
        keys = np.sort(found[:, 0] * count + found[:, 1])
        self._pairs[copy] = np.stack(np.divmod(keys, count), axis=1) + rows.start


@njit(cache=True)
def _spread(values: Floats, start: int, stop: int) -> float:
    """The largest distance of a row from the mean row, among rows start to stop."""
    x = y = z = 0.0
    for i in range(start, stop):
        x, y, z = x + values[i, 0], y + values[i, 1], z + values[i, 2]
    x, y, z = x / (stop - start), y / (stop - start), z / (stop - start)
    largest = 0.0
    for i in range(start, stop):
        square = (values[i, 0] - x) ** 2 + (values[i, 1] - y) ** 2 + (values[i, 2] - z) ** 2
        largest = max(largest, square)
    return largest**0.5


@njit(cache=True)
def spreads(values: Floats, copies: int) -> Floats:
    """For each swarm, the largest distance of a row from its mean row."""
    count, result = len(values) // copies, np.empty(copies)
    for copy in range(copies):
        result[copy] = _spread(values, copy * count, (copy + 1) * count)
    return result


@njit(cache=True)
def _stale_copies(
    positions: Floats, anchor: Floats, searched: Floats, closest: Floats, wanted: Floats
) -> Ints:
    count = len(positions) // len(wanted)
    moved = np.empty((count, 3))
    stale = np.empty(len(wanted), dtype=np.int64)
    found = 0
    for copy in range(len(wanted)):
        for i in range(count):
            for axis in range(3):
                moved[i, axis] = positions[copy * count + i, axis] - anchor[copy * count + i, axis]
        change = 2 * _spread(moved, 0, count)  # the most that any distance has changed
        spare = searched[copy] - change - max(wanted[copy], closest[copy] + change)
        if spare < 0 or spare > 2 * _SKIN:  # too short a list, or a needlessly long one
            stale[found] = copy
            found += 1
    return stale[:found]


@njit(cache=True)
def _by_robot(pairs: Ints, count: int) -> tuple[Ints, Ints]:
    first = np.zeros(count + 2, dtype=np.int64)
    for row in range(len(pairs)):
        first[pairs[row, 0] + 2] += 1
        first[pairs[row, 1] + 2] += 1
    for i in range(2, count + 2):
        first[i] += first[i - 1]
    others = np.empty(2 * len(pairs), dtype=np.int64)
    for row in range(len(pairs)):
        for side in range(2):
            i = pairs[row, side]
            others[first[i + 1]] = pairs[row, 1 - side]
            first[i + 1] += 1
    return first[: count + 1], others
