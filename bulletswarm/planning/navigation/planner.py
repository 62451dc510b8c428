"""Plans the paths of a whole swarm to its goal, among the solids that it knows of."""

import math
from itertools import count

import numpy as np

from bulletswarm.core.arrays import Floats, Rows
from bulletswarm.errors import InputError
from bulletswarm.geometry.neighbours import closest_pair, squashed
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
from bulletswarm.planning.navigation.flow import CRUISE, Course, Rules, flow
from bulletswarm.planning.navigation.marching import cost_to_go, descent, way_down
from bulletswarm.planning.navigation.smoothing import smoothed
from bulletswarm.planning.starts import Workspace

# In clearances, which are the distance that the safety filter keeps from a solid:
_CELL = 0.6
_SQUEEZED = 0.85  # between two free nodes, the distance may dip a little
_BERTH = 2.0
_ROOMY = 2.6  # nothing further off costs anything
_LEAD = 5.0
_LEEWAY = 2.5  # by which a robot may be off its path
_SPARE = 0.2  # from the floor and the arena

_SEPARATION, _LEAST_SEPARATION = 1.7, 1.25  # keep-out distances
_ACCELERATION = 0.5  # share of the robots'
_CLOSING_TIME = 0.8  # s
_COASTING = 0.3  # s at the start of a plan; robots lag, and could not follow a change so soon
_MARGIN = 4.0  # m round the start and the goal, in which a way is sought first
_MOST_NODES = 6_000_000
_SAMPLED_SLOTS = 32
_SQUEEZING = 4.0  # the added cost of a metre in which no slot is free
_BRUSHING = 1.5  # and of one at the least clearance
_CROWDED = 0.85  # share of its room that a plan keeps, or it is made anew
_CHUNK = 16  # steps of the flow between looks at its progress
_PATIENCE = 4  # chunks


class BlockedError(InputError):
    """There is no way to the goal."""


class Planner:
    """Plans one phase, as often as is needed. A track has a row every `period` seconds."""

    def __init__(self, workspace: Workspace, origin: Floats, goal: Floats, speed: float) -> None:
        """Prepare to take the robots from `origin` to `goal`, both (N, 3), at up to `speed`."""
        zone, models = workspace.keep_out, workspace.roster.models
        self._clearance = clearance = zone.radius + zone.margin
        self._radius, self.leeway = zone.radius, _LEEWAY * clearance
        self._ends, self._goal = np.vstack([origin, goal]), goal
        obstacles = ObstacleTable.of(workspace.environment)
        self.solids = obstacles.solids[~obstacles.moves & workspace.has_map]
        self._offsets = goal - goal.mean(axis=0)
        self._heights = np.unique(goal[:, 2].round(3)) if workspace.grounded.any() else None
        low, high = workspace.bounds(_SPARE * clearance)
        self._room = np.minimum(low, self._ends.min(0)), np.maximum(high, self._ends.max(0))
        acceleration = _ACCELERATION * min(model.max_acceleration for model in models)
        speed = min(speed, math.sqrt(1.5 * acceleration * _LEAD * clearance))  # for the bends
        self.period = _CELL * clearance / speed
        tightest = 0.98 * closest_pair(squashed(goal, zone.stretch))[0]
        self._rules = Rules(
            clearance=_SQUEEZED * clearance,
            berth=_BERTH * clearance,
            separation=min(_SEPARATION * zone.distance, tightest),
            least_separation=min(_LEAST_SEPARATION * zone.distance, 0.9 * tightest),
            squash=zone.stretch**-2,
            lead=_LEAD * clearance,
            speed=_CELL * clearance,
            acceleration=acceleration * self.period**2,
            closing=min(self.period / _CLOSING_TIME, 0.3),
            climbs=float(self._heights is None),
        )
        self._margin = max(_MARGIN, np.ptp(goal, axis=0).max() / 2)
        self._field = self._new_field()

    @property
    def cell(self) -> float:
        """The side of a cell of its grid, in metres."""
        return self._field.cell

    def learn(self, solids: Rows, tracks: Floats) -> bool:
        """Take in more solids. Returns whether they crowd the tracks (T, N, 3) of a plan."""
        if not len(solids):
            return False
        points = tracks.reshape(-1, 3)
        before = np.minimum(distances_at(self._field, points), self._rules.berth)
        self.solids = np.concatenate([self.solids, solids])
        add_solids(self._field, solids)
        return bool((distances_at(self._field, points) < _CROWDED * before).any())

    def forget(self) -> None:
        """Forget all solids."""
        self.solids = self.solids[:0]
        self._field = self._new_field()

    def tracks(self, first: Floats) -> Floats:
        """Continue the tracks `first` (3, N, 3) to the goal, or raise `BlockedError`."""
        if (gaps := distances_at(self._field, self._goal)).min() < self._radius:
            place = _place(self._goal[gaps.argmin()])
            raise BlockedError(f"a robot would end in an obstacle, at {place}")
        while True:
            needed = self._freed(np.vstack([first[-1], self._goal]))
            slowness = self._slowness()
            end = self._centre(self._goal)
            costs = cost_to_go(self._field, slowness, end, needed)
            cut_off = [point for point in needed if math.isinf(self._cost(costs, point))]
            if not cut_off:
                break
            if not self._widen():
                raise BlockedError(self._blockage(cut_off[0], end))
        course = self._course(costs, first[-1])
        return smoothed(self._field, self._rules, self._flow(first, course, costs, slowness))

    def _new_field(self) -> DistanceField:
        low = np.maximum(self._ends.min(axis=0) - self._margin, self._room[0])
        high = np.minimum(self._ends.max(axis=0) + self._margin, self._room[1])
        sides = (high - low)[: 3 if self._heights is None else 2]
        cell = max(_CELL * self._clearance, (sides.prod() / _MOST_NODES) ** (1 / len(sides)))
        if self._heights is not None:
            low[2], high[2] = self._ends[:, 2].min(), self._ends[:, 2].max()
        field = empty_field(low, high, cell, _ROOMY * self._clearance + 2 * cell, self._heights)
        add_solids(field, self.solids)
        return field

    def _widen(self) -> bool:
        """Search twice as far afield, unless the field holds the whole room or all the solids."""
        field, solids = self._field, self.solids
        halves = half_sides(solids) + field.reach
        low = np.maximum((solids["centre"] - halves).min(axis=0, initial=np.inf), self._room[0])
        high = np.minimum((solids["centre"] + halves).max(axis=0, initial=-np.inf), self._room[1])
        beyond = (low < field.low) | (high > field.high)
        if not beyond[: 3 if self._heights is None else 2].any():
            return False
        self._margin *= 2
        self._field = self._new_field()
        return True

    @property
    def _free(self) -> float:
        """The least distance of a free node from a solid. No wall fits between two such nodes."""
        return max(self._clearance, _CELL * self._field.cell)

    def _crowding(self, distances: Floats) -> Floats:
        """How little room there is at these distances: 0 with plenty, and 1 with none."""
        return np.clip((_ROOMY - distances / self._clearance) / (_ROOMY - 1), 0.0, 1.0)

    def _slowness(self) -> Floats:
        """The cost of a metre at each node, which is higher where the shape would be squeezed."""
        field = self._field
        crowding = self._crowding(field.distances).astype(np.float32)
        sampled = self._offsets[:: math.ceil(len(self._offsets) / _SAMPLED_SLOTS)]
        shifts = np.rint(sampled / field.cell * [1, 1, self._rules.climbs]).astype(int)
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
        return np.where(field.distances < self._free, np.inf, slowness.astype(float))

    def _freed(self, points: Floats) -> Floats:
        """Move the points that are too near a solid out among the free nodes."""
        points = points.copy()
        for row in np.flatnonzero(distances_at(self._field, points) < self._free):
            for _ in range(4):
                distance, slope = distance_at(self._field, tuple(points[row]))
                points[row] += max(self._free - distance, 0.0) * np.array(slope)
        return points

    def _cost(self, costs: Floats, point: Floats) -> float:
        return descent(self._field, costs, tuple(point))[0]

    def _centre(self, points: Floats) -> Floats:
        """The mean of the points, or the nearest of them if that cannot see it."""
        mean = points.mean(axis=0)
        nearest = self._freed(points)[np.linalg.norm(points - mean, axis=1).argmin()]
        return mean if is_clear(self._field, tuple(nearest), tuple(mean), self._free) else nearest

    def _course(self, costs: Floats, places: Floats) -> Course:
        """Lay the way of the structure's centre, down the costs from that of `places`."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        field, rules, goal = self._field, self._rules, self._goal.mean(axis=0)
        start = self._centre(places)
        if math.isinf(self._cost(costs, start)):
            start = self._freed(places)[0]
        way, to_go = way_down(field, costs, start)
        way, to_go = np.vstack([way, goal]), np.append(np.minimum.accumulate(to_go), 0.0)
        way[:, 2] = way[:, 2] if rules.climbs else goal[2]
        along = np.append(0.0, np.linalg.norm(np.diff(way, axis=0), axis=1).cumsum())
        stations = np.linspace(0, along[-1], math.ceil(along[-1] / CRUISE / rules.speed) + 1)
        *centres, rising = (np.interp(stations, along, each) for each in (*way.T, -to_go))
        straight = np.linspace(way[0], goal, len(stations))
        bends = np.pad(
            np.column_stack(centres) - straight, [(16, 16), (0, 0)], "reflect", reflect_type="odd"
        )
        centres = straight + gaussian_filter1d(bends, 4.0, axis=0)[16:-16]
        centres[-1] = goal
        slots = (centres[:, None] + self._offsets).reshape(-1, 3)
        inside = ((slots >= field.low - 1e-6) & (slots <= field.high + 1e-6)).all(axis=1)
        roomy = inside & (distances_at(field, slots) >= _ROOMY * self._clearance)
        fits = roomy.reshape(len(centres), -1).all(axis=1).astype(float)
        berths = np.minimum(rules.berth, 0.98 * distances_at(field, self._goal))
        return Course(centres, rising, fits, self._offsets, berths)

    def _flow(self, first: Floats, course: Course, costs: Floats, slowness: Floats) -> Floats:
        """Let the points flow until all are at their goals, and help on any that are stuck."""
        field, rules, goal = self._field, self._rules, self._goal
        last = len(course.centres) - 1
        cruise = CRUISE * rules.speed
        pace = min(np.linalg.norm(first[-1] - first[-2], axis=1).mean() / cruise, 1.0)
        station = float(min(pace**2 * rules.lead / cruise, last))
        chunks, best, idle, helped = [first], np.full(3, np.inf), 0, 0
        for begun in count(-2, _CHUNK):
            chunk = np.concatenate([chunks[-1][-2:], np.empty((_CHUNK, *goal.shape))])
            times = self.period * (begun + np.arange(len(chunk)))
            agility = np.clip((times - _COASTING) / _COASTING, 1e-9, 1.0)
            station, cost = flow(field, costs, rules, course, station, agility, chunk)
            chunks.append(chunk[2:])
            misses = np.linalg.norm(chunk - goal, axis=2)
            arrived = misses[2:].max(axis=1) < rules.speed / 2
            if station == last and arrived[-1]:
                chunks[-1] = chunk[2 : 3 + arrived.argmax()]
                break
            left = np.array([-station, cost, misses[-1].sum() / rules.speed])  # in about steps
            idle = 0 if (left < best - 1).any() else idle + 1
            best = np.minimum(best, left)
            if idle < _PATIENCE:
                continue
            stuck = int(misses[-1].argmax())
            if (helped := helped + 1) > len(goal) + 2:
                raise BlockedError(f"the robots jam at {_place(chunk[-1, stuck])}")
            if station == last:  # its slot is hidden even from the middle of the goal
                costs = cost_to_go(field, slowness, goal[stuck], chunk[-1])
            course = course._replace(fits=0 * course.fits)
            best[:], idle = np.inf, 0
        return np.concatenate([*chunks, goal[None]])

    def _blockage(self, start: Floats, end: Floats) -> str:
        """Describe the tightest place on the way between two points that is blocked the least."""
        field = self._field
        slowness = 1 + 100 * np.maximum(1 - field.distances / self._free, 0.0) ** 0.5
        way = way_down(field, cost_to_go(field, slowness, end, start[None]), start)[0]
        distances = field.distances[tuple(nodes_of(field, way).T)]
        where = _place(way[distances.argmin()])
        if distances.min() < field.cell / 2:
            return f"the way is blocked at {where}"
        return (
            f"the way is blocked at {where}, by a gap of about {2 * distances.min():.1f} m, "
            f"where these robots need {2 * self._free + field.cell:.2g} m"
        )


def _place(point: Floats) -> str:
    return "({:.1f}, {:.1f}, {:.1f})".format(*point.round(1) + 0.0)
