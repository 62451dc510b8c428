"""The search for robots that are near each other, without testing every pair."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.geometry.vectors import Vec, add_scaled, dot, mean_row, read_row, sub, write_row
from bulletswarm.jit.kernels import inlined, kernel, monomorphic

TALL = 2.0  # downwash reaches this many times farther in height than sideways
_SKIN = 0.3  # m of spare radius, so that one search serves many steps
_BLOCK = 16  # rows that are passed over together if their box is far
_SEARCH = np.dtype(  # m, at a swarm's last search
    [("radius", "f8"), ("closest", "f8"), ("stale", "?")], align=True
)


def squashed(points: Floats, stretch: float) -> Floats:
    """Coordinates in which a zone `stretch` times as tall as it is wide becomes a ball."""
    return points / np.array([1.0, 1.0, stretch])[: points.shape[-1]]


def closest_pair(points: Floats) -> tuple[float, int, int]:
    """The least distance between two of the points, and their rows. It is infinite for one."""
    if len(points) < 2:
        return np.inf, 0, 0
    distances, nearest = cKDTree(points).query(points, k=2)
    first = int(np.argmin(distances[:, 1]))
    second = int(nearest[first][nearest[first] != first][0])
    return float(distances[first, 1]), first, second


class _Lists(NamedTuple):
    """The arrays of a `NeighbourList` that its kernels work on."""

    anchors: Floats  # (M, 3) m, the positions at each swarm's last search
    searches: Rows  # (worlds,)
    boxes: Floats  # (blocks, 6) m, scratch: the corners round each block of one swarm's rows
    first: Ints  # (M + 2,)
    column: float


class NeighbourList:
    """A superset of the pairs within a radius, in the squashed metric, and of the closest pair.

    The rows of `positions` are `worlds` swarms of `count` robots; no pair joins two swarms. The
    arrays are reused.
    """

    def __init__(self, count: int, worlds: int, column: float = 0.0) -> None:
        """Make an empty list, which the first `update` fills.

        With `column`, the zone is a cylinder that many times as tall as it is wide, and the closest
        pair is not sought.
        """
        boxes = np.zeros((math.ceil(count / _BLOCK), 6))
        first = np.zeros(worlds * count + 2, np.int64)
        anchors = np.zeros((worlds * count, 3))
        searches = np.zeros(worlds, _SEARCH)
        self._lists = _Lists(anchors, searches, boxes, first, float(column))
        self._lists.searches["radius"] = -np.inf
        self._buffers = list(np.zeros((3, 0, 2), np.int64))  # `pairs`, the next ones, `others`
        self.pairs: Ints = self._buffers[0]  # (P, 2), sorted, the smaller row first
        # The same pairs both ways: robot i's neighbours are others[first[i]:first[i + 1]].
        self.first = first[:-1]
        self.others = self._buffers[2].ravel()

    def forget(self, world: int) -> None:
        """Make the next `update` search this swarm again."""
        self._lists.searches["radius"][world] = -np.inf

    def update(self, positions: Floats, radius: Floats) -> None:
        """Search again where robots have moved too far. `radius` has an entry for each swarm."""
        if not _mark_stale(self._lists, positions, radius):
            return
        last, pairs, others = self._buffers
        while (count := _search(self._lists, self.pairs, pairs, others.ravel())) > len(pairs):
            last, pairs, others = np.zeros((3, 2 * count, 2), np.int64)
        self._buffers = [pairs, last, others]
        self.pairs = pairs[:count]
        self.others = others[:count].ravel()


@kernel
def spread(values: Floats, less: Floats, share: float) -> float:
    """The largest distance of a row from the mean row, once a share of `less` is taken off."""
    mean = add_scaled(mean_row(values), -share, mean_row(less))
    largest = 0.0
    for row in range(len(values)):
        offset = sub(add_scaled(read_row(values, row), -share, read_row(less, row)), mean)
        largest = max(largest, dot(offset, offset))
    return math.sqrt(largest)


@monomorphic
def _mark_stale(lists: _Lists, positions: Floats, wanted: Floats) -> bool:
    """Mark the swarms whose list may be too short or is needlessly long. Return whether any is."""
    count = len(positions) // len(wanted)
    found = False
    for world, last in enumerate(lists.searches):
        points = positions[world * count : (world + 1) * count]
        anchors = lists.anchors[world * count : (world + 1) * count]
        change = 2 * spread(points, anchors, 1.0)  # the most that any distance has changed
        spare = (
            last.radius
            - change
            - max(wanted[world], 0.0 if lists.column else last.closest + change)
        )
        last.stale = spare < 0 or spare > 2 * _SKIN
        if last.stale:
            found = True
            last.radius = wanted[world]
            for row in range(count):
                write_row(anchors, row, read_row(points, row))
    return found


@inlined
def _square(apart: Vec, squash: float, is_column: bool) -> float:
    """The squared length of an offset, in a ball's or a cylinder's norm, with z times `squash`."""
    level = apart[0] ** 2 + apart[1] ** 2
    height = (apart[2] * squash) ** 2
    return max(level, height) if is_column else level + height


@inlined
def _to_box(box: Floats, point: Vec) -> Vec:
    """The gap between a point and a box along each axis, which is zero inside it."""
    return (
        max(box[0] - point[0], point[0] - box[3], 0.0),
        max(box[1] - point[1], point[1] - box[4], 0.0),
        max(box[2] - point[2], point[2] - box[5], 0.0),
    )


@monomorphic
def _search(lists: _Lists, old: Ints, pairs: Ints, others: Ints) -> int:
    """List the pairs of the stale swarms anew, copy the others', and return how many there are.

    If they do not fit, call it again with larger arrays. Robots are mostly numbered after their
    slots, so a block of rows has a small box.
    """
    count = len(lists.anchors) // len(lists.searches)
    boxes = lists.boxes
    found = kept = 0
    for world, search in enumerate(lists.searches):
        offset = world * count
        points = lists.anchors[world * count : (world + 1) * count]
        while kept < len(old) and old[kept, 0] < offset + count:
            if not search.stale:
                found = _add_pair(pairs, found, old[kept, 0], old[kept, 1])
            kept += 1
        if not search.stale:
            continue
        for row in range(count):
            box = boxes[row // _BLOCK]
            for axis in range(3):
                value = points[row, axis]
                fresh = row % _BLOCK == 0
                box[axis] = value if fresh else min(box[axis], value)
                box[3 + axis] = value if fresh else max(box[3 + axis], value)
        # First for the closest pair, and then for all within the radius
        is_column = lists.column > 0
        limit = math.inf if count > 1 and not is_column else 0.0
        squash = 1.0
        for listing in range(1 if is_column else 0, 2):
            if listing:
                search.closest = math.sqrt(limit)
                squash = 1 / (lists.column or TALL)
                limit = (max(search.radius, search.closest) + _SKIN) ** 2
            for i in range(count):
                point = read_row(points, i)
                for block in range(i // _BLOCK, len(boxes)):
                    if _square(_to_box(boxes[block], point), squash, is_column) > limit:
                        continue
                    for j in range(max(block * _BLOCK, i + 1), min((block + 1) * _BLOCK, count)):
                        square = _square(sub(read_row(points, j), point), squash, is_column)
                        if not listing:
                            limit = min(limit, square)
                        elif square <= limit:
                            found = _add_pair(pairs, found, offset + i, offset + j)
    if found <= len(pairs):
        for search in lists.searches:
            if search.stale:
                search.radius = max(search.radius, search.closest) + _SKIN
        _sort_by_robot(pairs[:found], lists.first, others)
    return found


@inlined
def _add_pair(pairs: Ints, found: int, i: int, j: int) -> int:
    """Store a pair if it fits, and count it in any case."""
    if found < len(pairs):
        pairs[found, 0], pairs[found, 1] = i, j
    return found + 1


@inlined
def _sort_by_robot(pairs: Ints, first: Ints, others: Ints) -> None:
    """Group the pairs by robot into `first` and `others`, by a counting sort."""
    for row in range(len(first)):
        first[row] = 0
    for pair in range(len(pairs)):
        first[pairs[pair, 0] + 2] += 1
        first[pairs[pair, 1] + 2] += 1
    for row in range(1, len(first)):
        first[row] += first[row - 1]
    for pair in range(len(pairs)):
        for side in range(2):
            others[first[pairs[pair, side] + 1]] = pairs[pair, 1 - side]
            first[pairs[pair, side] + 1] += 1
