"""Which robots are near each other, without testing every pair."""

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.arrays import Floats, Ints, Rows
from bulletswarm.geometry.vectors import dot, mean_row, read_row, sub
from bulletswarm.kernels import kernel

TALL = 2.0  # downwash reaches this many times farther in height than sideways
_SKIN = 0.3  # m of spare radius, so that one search serves many steps
_SEARCH = np.dtype([("radius", "f8"), ("closest", "f8")])  # m, at a swarm's last search


def squashed(points: Floats, stretch: float) -> Floats:
    """Coordinates in which a zone `stretch` times as tall as it is wide becomes a ball."""
    return points / np.array([1.0, 1.0, stretch])[: points.shape[-1]]


def closest_pair(points: Floats) -> tuple[float, int, int]:
    if len(points) < 2:
        return np.inf, 0, 0
    distances, nearest = cKDTree(points).query(points, k=2)
    first = int(np.argmin(distances[:, 1]))
    second = int(nearest[first][nearest[first] != first][0])
    return float(distances[first, 1]), first, second


class NeighbourList:
    """A superset of the pairs within a radius, in the squashed metric, and of the closest pair.

    The rows of `positions` are `worlds` swarms of `count` robots; no pair joins two swarms.
    """

    def __init__(self, count: int, worlds: int) -> None:
        self._count = count
        self._anchor = np.zeros((worlds * count, 3))
        self._searches = np.zeros(worlds, _SEARCH)
        self._searches["radius"] = -np.inf
        self._pairs = [np.empty((0, 2), dtype=np.int64)] * worlds
        self.pairs: Ints = self._pairs[0]  # (P, 2), sorted, the smaller row first
        # The same pairs both ways: robot i's neighbours are others[first[i]:first[i + 1]].
        self.first, self.others = _by_robot(self.pairs, len(self._anchor))

    def forget(self, world: int) -> None:
        self._searches["radius"][world] = -np.inf

    def update(self, positions: Floats, radius: Floats) -> None:
        """`radius` has one entry for each swarm."""
        changes = spreads(positions - self._anchor, len(radius))
        stale = _stale_worlds(changes, self._searches, radius)
        if not len(stale):
            return
        for world in stale:
            self._search(world, positions, radius[world])
        self.pairs = np.concatenate(self._pairs)
        self.first, self.others = _by_robot(self.pairs, len(positions))

    def _search(self, world: int, positions: Floats, radius: float) -> None:
        count = self._count
        rows = slice(world * count, (world + 1) * count)
        points = self._anchor[rows] = positions[rows]
        closest = closest_pair(points)[0]
        closest = closest if count > 1 else 0.0
        radius = max(radius, closest) + _SKIN
        self._searches[world] = (radius, closest)
        tree = cKDTree(squashed(points, TALL))
        found = tree.query_pairs(radius, output_type="ndarray").astype(np.int64)
        keys = np.sort(found[:, 0] * count + found[:, 1])
        self._pairs[world] = np.stack(np.divmod(keys, count), axis=1) + rows.start


@kernel(allocates=True)
def spreads(values: Floats, worlds: int) -> Floats:
    """For each swarm, the largest distance of a row from its mean row."""
    count, result = len(values) // worlds, np.empty(worlds)
    for world in range(worlds):
        mean, largest = mean_row(values[world * count : (world + 1) * count]), 0.0
        for row in range(world * count, (world + 1) * count):
            offset = sub(read_row(values, row), mean)
            largest = max(largest, dot(offset, offset))
        result[world] = largest**0.5
    return result


@kernel(allocates=True)
def _stale_worlds(changes: Floats, searches: Rows, wanted: Floats) -> Ints:
    """Those whose list may be too short, or is needlessly long."""
    stale, found = np.empty(len(wanted), dtype=np.int64), 0
    for world, last in enumerate(searches):
        change = 2 * changes[world]  # the most that any distance has changed
        spare = last.radius - change - max(wanted[world], last.closest + change)
        stale[found] = world
        found += spare < 0 or spare > 2 * _SKIN
    return stale[:found]


@kernel(allocates=True)
def _by_robot(pairs: Ints, count: int) -> tuple[Ints, Ints]:
    """A counting sort."""
    first, others = np.zeros(count + 2, dtype=np.int64), np.empty(pairs.size, dtype=np.int64)
    for i in pairs.flat:
        first[i + 2] += 1
    first = first.cumsum()
    for pair in pairs:
        for side in range(2):
            others[first[pair[side] + 1]] = pair[1 - side]
            first[pair[side] + 1] += 1
    return first[: count + 1], others
