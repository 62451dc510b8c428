"""Plans the tracks of a whole swarm to its goal, among the solids that it knows of."""

import math
from itertools import count

import numpy as np

from bulletswarm.core.arrays import Floats, Rows
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.planning.navigation.flow import CRUISE, Course, Rules, flow
from bulletswarm.planning.navigation.free_space import BlockedError, FreeSpace, describe
from bulletswarm.planning.navigation.smoothing import smoothed
from bulletswarm.planning.workspace import Workspace

# In clearances, as in `FreeSpace`:
_STEP = 0.6  # at the top speed
_SQUEEZED = 0.85  # between two free nodes, the distance may dip a little
_BERTH = 2.0
_LEAD = 5.0
_LEEWAY = 1.5  # by which a robot may be off its path
_BEND = 7.5  # the radius of one that can be taken at the top speed

_SEPARATION, _LEAST_SEPARATION = 1.7, 1.25  # keep-out distances
_ACCELERATION = 0.5  # share of the robots'
_CLOSING_TIME = 1.0  # s
_COASTING = 0.3  # s at the start of a plan; robots lag, and could not follow a change so soon
_CROWDED = 0.85  # share of its room that a plan keeps, or it is made anew
_ROUNDING = 4  # stations, over which the course's corners are spread
_CHUNK = 16  # steps of the flow between looks at its progress
_PATIENCE = 4  # chunks


class Planner:
    """Plans one phase, as often as is needed. A track has a row every `period` seconds."""

    def __init__(self, workspace: Workspace, origin: Floats, goal: Floats, speed: float) -> None:
        """Prepare to take the robots from `origin` to `goal`, both (N, 3), at up to `speed`."""
        self.space = FreeSpace(workspace, origin, goal)
        self._goal = goal
        zone, clearance = workspace.keep_out, self.space.clearance
        acceleration = _ACCELERATION * min(m.max_acceleration for m in workspace.roster.models)
        speed = min(speed, math.sqrt(acceleration * _BEND * clearance))
        self.period = _STEP * clearance / speed
        self.leeway = _LEEWAY * clearance
        tightest = 0.98 * closest_pair(squashed(goal, zone.stretch))[0]
        distance = max(zone.distance, clearance)
        self._rules = Rules(
            clearance=_SQUEEZED * clearance,
            berth=_BERTH * clearance,
            separation=min(_SEPARATION * distance, tightest),
            least_separation=min(_LEAST_SEPARATION * distance, 0.9 * tightest),
            squash=zone.stretch**-2,
            lead=_LEAD * clearance,
            speed=_STEP * clearance,
            acceleration=acceleration * self.period**2,
            closing=min(self.period / _CLOSING_TIME, 0.3),
            climbs=float(self.space.climbs),
        )

    def learn(self, solids: Rows, tracks: Floats) -> bool:
        """Take in more solids. Returns whether they crowd the tracks (T, N, 3) of a plan."""
        if not len(solids):
            return False
        before = np.minimum(self.space.distances(tracks), self._rules.berth)
        self.space.add(solids)
        return bool((self.space.distances(tracks) < _CROWDED * before).any())

    def tracks(self, first: Floats) -> Floats:
        """Continue the tracks `first` (3, N, 3) to the goal, or raise `BlockedError`."""
        costs = self.space.costs_to_goal(first[-1])
        course = self._course(*self.space.way_of_centre(costs, first[-1]))
        return smoothed(self.space.field, self._rules, self._flow(first, course, costs))

    def _course(self, way: Floats, costs: Floats) -> Course:
        """Lay stations along the way (P, 3) of the shape's centre, and round its corners."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        rules = self._rules
        goal = self._goal.mean(axis=0)
        way, costs = np.vstack([way, goal]), np.append(np.minimum.accumulate(costs), 0.0)
        if not rules.climbs:
            way[:, 2] = goal[2]
        along = np.append(0.0, np.linalg.norm(np.diff(way, axis=0), axis=1).cumsum())
        stations = np.linspace(0, along[-1], math.ceil(along[-1] / CRUISE / rules.speed) + 1)
        *axes, rising = (np.interp(stations, along, each) for each in (*way.T, -costs))
        ends = 4 * _ROUNDING  # mirrored through the first and the last station, which then stay
        longer = np.pad(np.transpose(axes), [(ends, ends), (0, 0)], "reflect", reflect_type="odd")
        centres = np.ascontiguousarray(gaussian_filter1d(longer, _ROUNDING, axis=0)[ends:-ends])
        offsets = self._goal - goal
        fits = np.all(self.space.has_room(centres[:, None] + offsets), axis=1)
        berths = np.minimum(rules.berth, 0.98 * self.space.distances(self._goal))
        return Course(centres, rising, fits, offsets, berths)

    def _flow(self, first: Floats, course: Course, costs: Floats) -> Floats:
        """Let the points flow until all are at their goals, and help on any that are stuck."""
        rules = self._rules
        goal = self._goal
        last = len(course.centres) - 1
        cruise = CRUISE * rules.speed
        pace = min(np.linalg.norm(first[-1] - first[-2], axis=1).mean() / cruise, 1.0)
        station = float(min(pace**2 * rules.lead / cruise, last))  # the lead that keeps that pace
        chunks = [first]
        best = np.full(3, np.inf)
        idle = 0
        helped = 0
        for begun in count(-2, _CHUNK):
            chunk = np.concatenate([chunks[-1][-2:], np.empty((_CHUNK, *goal.shape))])
            times = self.period * (begun + np.arange(len(chunk)))
            agility = np.clip((times - _COASTING) / _COASTING, 1e-9, 1.0)
            station, cost = flow(self.space.field, costs, rules, course, station, agility, chunk)
            misses = np.linalg.norm(chunk[2:] - goal, axis=2)
            arrived = misses.max(axis=1) < rules.speed / 2
            if station == last and arrived[-1]:
                break
            chunks.append(chunk[2:])
            left = np.array([-station, cost, misses[-1].sum() / rules.speed])  # in about steps
            idle = 0 if (left < best - 1).any() else idle + 1
            best = np.minimum(best, left)
            if idle == _PATIENCE:
                stuck = int(misses[-1].argmax())
                helped = helped + 1
                if helped > len(goal) + 2:
                    raise BlockedError(f"the robots jam at {describe(chunk[-1, stuck])}")
                if station == last:  # its slot is hidden even from the middle of the goal
                    costs = self.space.costs_to(goal[stuck], chunk[-1])
                course = course._replace(fits=np.zeros_like(course.fits))
                best[:] = np.inf
                idle = 0
        return np.concatenate([*chunks, chunk[2 : 3 + arrived.argmax()], goal[None]])
