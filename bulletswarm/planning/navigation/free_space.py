"""The space that a swarm may pass through, and the cost of each way across it."""

import math

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Rows
from bulletswarm.errors import InputError
from bulletswarm.geometry.solids import half_sides
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.planning.navigation.distance_field import (
    DistanceField,
    add_solids,
    distance_at,
    distances_at,
    empty_field,
    is_clear,
    nodes_of,
)
from bulletswarm.planning.navigation.marching import cost_to_go, descent, way_down
from bulletswarm.planning.workspace import Workspace

# In clearances, which are the distance that the safety filter keeps from a solid:
_CELL = 0.6
_ROOMY = 2.6  # nothing further off costs anything
_SPARE = 0.2  # from the floor and the arena

_LEAST_CLEARANCE = 0.1  # m, for robots with no body
_MARGIN = 4.0  # m round the start and the goal, in which a way is sought first
_MOST_NODES = 6_000_000  # a larger space gets larger cells
_SAMPLED_SLOTS = 32
_SQUEEZING = 4.0  # the added cost of a metre in which no slot of the shape has room
_BRUSHING = 1.5  # and of one at the least clearance
_BREAKING_THROUGH = 100.0  # and of one in a wall, when a blockage is sought


class BlockedError(InputError):
    """There is no way to the goal."""


class FreeSpace:
    """The space round a swarm's start and goal, less the `solids` that it knows of.

    With any floor robot in the swarm, all keep their heights, and the space is a plane.
    """

    def __init__(self, workspace: Workspace, origin: Floats, goal: Floats) -> None:
        """`origin` and `goal` have a row for each robot."""
        zone = workspace.keep_out
        obstacles = ObstacleTable.of(workspace.environment)
        self.clearance = max(zone.radius + zone.margin, _LEAST_CLEARANCE)
        self.finest = _CELL * self.clearance  # m, the side of a cell unless the space is large
        self._has_map = workspace.has_map
        self.climbs = not workspace.grounded.any()
        self.solids = obstacles.solids[~obstacles.moves] if self._has_map else obstacles.solids[:0]
        self._radius = zone.radius
        self._goal = goal
        self._ends = np.vstack([origin, goal])
        self._axes = slice(3 if self.climbs else 2)
        low, high = workspace.bounds(_SPARE * self.clearance)
        self._room = np.minimum(low, self._ends.min(0)), np.maximum(high, self._ends.max(0))
        self._margin = max(_MARGIN, np.ptp(goal, axis=0).max() / 2)
        self.field = self._new_field()

    def add(self, solids: Rows) -> None:
        self.solids = np.concatenate([self.solids, solids])
        add_solids(self.field, solids)

    def clear(self) -> None:
        """Forget all solids."""
        self.solids = self.solids[:0]
        self.field = self._new_field()

    def distances(self, points: Floats) -> Floats:
        """The distance from each point (..., 3) to a solid, cut off where there is ample room."""
        return distances_at(self.field, points.reshape(-1, 3)).reshape(points.shape[:-1])

    def has_room(self, points: Floats) -> Bools:
        """Whether each point (..., 3) is inside the space, and well clear of the solids."""
        inside = (points >= self.field.low - 1e-6) & (points <= self.field.high + 1e-6)
        return inside.all(axis=-1) & (self.distances(points) >= _ROOMY * self.clearance)

    def costs_to_goal(self, places: Floats) -> Floats:
        """The cost to go to the goal's centre, out to the robots at `places`, as in `cost_to_go`.

        The space grows until there is a way from each robot to each slot, or `BlockedError` is
        raised. That replaces `field`.
        """
        if (gaps := self.distances(self._goal)).min() + self.field.padding < self._radius:
            place = describe(self._goal[gaps.argmin()])
            raise BlockedError(f"a robot would end in an obstacle, at {place}")
        while True:
            needed = self._freed(np.vstack([places, self._goal]))
            end = self._centre(self._goal)
            costs = self.costs_to(end, needed)
            cut_off = [point for point in needed if not self._is_reached(costs, point)]
            if not cut_off:
                return costs
            if not self._widen():
                raise BlockedError(self._blockage(cut_off[0], end))

    def costs_to(self, end: Floats, places: Floats) -> Floats:
        """The cost to go to a point, out to these places, as in `cost_to_go`."""
        return cost_to_go(self.field, self._slowness(), end, places)

    def way_of_centre(self, costs: Floats, places: Floats) -> tuple[Floats, Floats]:
        """Descend the costs from the centre of `places`. Returns points (P, 3) and their costs."""
        start = self._centre(places)
        start = start if self._is_reached(costs, start) else self._freed(places)[0]
        return way_down(self.field, costs, start)

    def _new_field(self) -> DistanceField:
        low = np.maximum(self._ends.min(axis=0) - self._margin, self._room[0])
        high = np.minimum(self._ends.max(axis=0) + self._margin, self._room[1])
        sides = (high - low)[self._axes]
        cell = max(self.finest, (sides.prod() / _MOST_NODES) ** (1 / len(sides)))
        heights = None if self.climbs else np.unique(self._goal[:, 2].round(3))
        padding = max(cell - self.clearance, 0.0) / 2  # or a thin wall could hide between nodes
        field = empty_field(low, high, cell, _ROOMY * self.clearance + 2 * cell, padding, heights)
        add_solids(field, self.solids)
        return field

    def _widen(self) -> bool:
        """Search twice as far afield, unless the field holds the whole room or all the solids."""
        field = self.field
        centres = self.solids["centre"]
        halves = half_sides(self.solids) + field.reach + field.padding
        low = np.maximum((centres - halves).min(axis=0, initial=np.inf), self._room[0])
        high = np.minimum((centres + halves).max(axis=0, initial=-np.inf), self._room[1])
        if not ((low < field.low) | (high > field.high))[self._axes].any():
            return False
        self._margin *= 2
        self.field = self._new_field()
        return True

    def _slowness(self) -> Floats:
        """The cost of a metre at each node, which is higher where the shape would be squeezed."""
        field = self.field
        crowding = (_ROOMY - field.distances / self.clearance) / (_ROOMY - 1)
        crowding = crowding.clip(0, 1).astype(np.float32)
        offsets = self._goal - self._goal.mean(axis=0)
        sampled = offsets[:: math.ceil(len(offsets) / _SAMPLED_SLOTS)]
        shifts = np.rint(sampled / field.cell * [1, 1, self.climbs]).astype(int)
        most = np.abs(shifts).max(axis=0)
        # The arena's walls squeeze a shape. Its floor and ceiling should not merge its layers.
        padded = np.pad(crowding, [(0, 0), (0, 0), (most[2], most[2])], mode="edge")
        padded = np.pad(padded, [(most[0], most[0]), (most[1], most[1]), (0, 0)], constant_values=1)
        squeezed = np.zeros_like(crowding)
        for corner in most + shifts:
            squeezed += padded[tuple(map(slice, corner, corner + crowding.shape))]
        slowness = 1.0 + _SQUEEZING / len(shifts) * squeezed + _BRUSHING * crowding**2
        x, y, z = np.floor((field.high - field.low) / field.cell).astype(int) + 1
        slowness[x:] = slowness[:, y:] = slowness[:, :, z:] = np.inf  # outside the room
        return np.where(field.distances < self.clearance, np.inf, slowness.astype(float))

    def _freed(self, points: Floats) -> Floats:
        """Move the points that are too near a solid out among the free nodes."""
        points = points.copy()
        for row in np.flatnonzero(self.distances(points) < self.clearance):
            for _ in range(4):
                distance, slope = distance_at(self.field, tuple(points[row]))
                points[row] += max(self.clearance - distance, 0.0) * np.array(slope)
        return points

    def _is_reached(self, costs: Floats, point: Floats) -> bool:
        return math.isfinite(descent(self.field, costs, tuple(point))[0])

    def _centre(self, points: Floats) -> Floats:
        """The mean of the points, or the nearest of them if that cannot see it."""
        mean = points.mean(axis=0)
        nearest = self._freed(points)[np.linalg.norm(points - mean, axis=1).argmin()]
        return (
            mean if is_clear(self.field, tuple(nearest), tuple(mean), self.clearance) else nearest
        )

    def _blockage(self, start: Floats, end: Floats) -> str:
        """Describe the tightest place on that way between two points which is blocked least."""
        field = self.field
        slowness = 1 + _BREAKING_THROUGH * np.sqrt(
            np.maximum(1 - field.distances / self.clearance, 0)
        )
        way = way_down(field, cost_to_go(field, slowness, end, start[None]), start)[0]
        distances = field.distances[tuple(nodes_of(field, way).T)]
        blocked = f"the way is blocked at {describe(way[distances.argmin()])}"
        if distances.min() + field.padding < field.cell / 2 or not self._has_map:
            return blocked  # between the points that rays have met, there are always gaps
        sure = 2 * (self.clearance + field.padding) + field.cell
        return f"{blocked}, by a narrow gap; these robots are sure to pass one of {sure:.2g} m"


def describe(point: Floats) -> str:
    """Write a place for a message."""
    return "({:.1f}, {:.1f}, {:.1f})".format(*point.round(1) + 0.0)
