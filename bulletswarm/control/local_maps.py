"""What each robot knows of the obstacles near it, when it has only its own rays."""

import math

import numpy as np

from bulletswarm.control.surroundings import Surroundings
from bulletswarm.core.arrays import Bools, Floats, Rows
from bulletswarm.geometry import solids
from bulletswarm.geometry.vectors import Vec, add, norm, read, sub, write
from bulletswarm.jit.kernels import inlined, monomorphic
from bulletswarm.jit.native import scratch

SECTORS = 54  # of all directions: 3 × 3 on each face of a cube
_MEMORY = 1.0  # s; a point may have moved since, or the robot's estimate drifted
_NOWHERE = (0.0, 0.0, 1e3)  # m, of a sector with no point
_POINT = np.dtype([("place", "f8", 3), ("met", "f8"), ("distance", "f8")])


class LocalMaps:
    """The nearest point that each robot's rays have lately met in each sector.

    `table` and `clusters` are as in `Surroundings`, but have a row for each robot. The points are
    followed by the arena and the floor, which are known.
    """

    obstacles = SECTORS

    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        rows = len(surroundings.table) * len(surroundings.grounded)
        point = solids.primitive("sphere", (0.0,), _NOWHERE, np.eye(3))
        row = np.append(np.full(SECTORS, point), surroundings.table[0, surroundings.obstacles :])
        self.table = np.tile(row, (rows, 1))
        boxes = solids.cluster_boxes(row, np.ones(SECTORS, dtype=bool))
        self.clusters = np.tile(boxes, (rows, 1, 1, 1))
        self._met = np.full((rows, SECTORS), -np.inf)  # s, when a ray met each point

    def forget(self, rows: slice) -> None:
        self._met[rows] = -np.inf

    def update(self, times: Floats, positions: Floats, hits: Floats, near_floor: Bools) -> None:
        """Take in a step's `hits` (M, rays, 3), as vectors from the robots' estimated positions.

        A robot that is `near_floor`, to take off or to land, ignores what is under it.
        """
        room = self._surroundings.table["centre"][:, self._surroundings.obstacles :]
        self.table["centre"][:, SECTORS:] = room.repeat(len(self.table) // len(room), axis=0)
        _update(self.table, self._met, times, positions, hits, near_floor)


@inlined
def _sector(way: Vec) -> int:
    """The number of the sector that a vector points into."""
    x, y, z = abs(way[0]), abs(way[1]), abs(way[2])
    axis = 0 if x >= y and x >= z else 1 if y >= z else 2
    most = 1.0001 * max(x, y, z, 1e-12)
    row, column = way[(axis + 1) % 3] / most, way[(axis + 2) % 3] / most
    return 9 * (2 * axis + (way[axis] < 0)) + 3 * int(1.5 * (row + 1)) + int(1.5 * (column + 1))


@monomorphic
def _update(
    table: Rows, met: Floats, times: Floats, positions: Floats, hits: Floats, near_floor: Bools
) -> None:
    nearest = scratch(SECTORS, _POINT)
    for robot in range(len(positions)):
        position = read(positions[robot])
        now = times[robot * len(times) // len(positions)]
        for kept in nearest:
            write(kept.place, _NOWHERE)
            kept.met, kept.distance = -math.inf, math.inf
        for k in range(SECTORS + hits.shape[1]):
            if k < SECTORS:
                way, time = sub(read(table[robot, k].centre), position), met[robot, k]
            else:
                way, time = read(hits[robot, k - SECTORS]), now
            distance = norm(way)
            ignored = near_floor[robot] and way[2] < 0
            if now - time < _MEMORY and distance < math.inf and not ignored:
                kept = nearest[_sector(way)]
                if distance < kept.distance:
                    write(kept.place, add(position, way))
                    kept.met, kept.distance = time, distance
        for k in range(SECTORS):
            write(table[robot, k].centre, read(nearest[k].place))
            met[robot, k] = nearest[k].met
