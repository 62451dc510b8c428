"""Plans a `navigate` phase again in flight, as the swarm learns or falls off its way."""

import math

import numpy as np

from bulletswarm.control.localisation import believed_positions
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Floats
from bulletswarm.geometry import solids
from bulletswarm.limits import MAX_EXTENSION
from bulletswarm.planning.mission import Mission, MissionLeg
from bulletswarm.planning.navigation.free_space import BlockedError, describe
from bulletswarm.planning.navigation.planner import Planner
from bulletswarm.planning.navigation.route import Route
from bulletswarm.sensing.readings import share_of

_INTERVAL = 0.5  # s between looks at the plan
_SETTLED = 0.3  # s of the plan that stay as they are, as guidance has read them
_SECOND_LOOKS = 2  # times that the map is gathered anew, when it shows no way
_MOST_SETBACKS = 20
_STOPPING = np.cumsum(0.85 ** np.arange(1, 31))[:, None, None]  # steps gone, in a gentle stop
_POINT = solids.primitive("sphere", (0.0,), (0.0, 0.0, 0.0), np.eye(3))


class Replanner:
    """Watches one world's mission. It goes only by what the robots measure and estimate."""

    def __init__(self, mission: Mission, stack: ControlStack, world: int) -> None:
        self._mission = mission
        self._stack = stack
        self._world = world
        self._rows = share_of(world, stack.worlds, len(stack.commands))
        self._due = _INTERVAL
        self._seen: list[Floats] = []  # points that rays have met, and that are not yet in the map
        self._voxels: set[bytes] = set()  # those that have a point in the map
        self._map = np.zeros(0, solids.SOLID)
        self._second_looks = _SECOND_LOOKS
        self._setbacks = 0
        self._least_left = math.inf
        self._latest_end = mission.end + MAX_EXTENSION

    def update(self, time: float) -> bool:
        """Take in a step's readings. Returns whether the plan has changed."""
        readings = self._stack.perception.readings
        leg = self._mission.leg_at(time)
        if readings.hits is not None:
            points = readings.own.positions[self._rows, None] + readings.hits[self._rows]
            self._seen.append(points[np.isfinite(points[..., 0])])
        if time < self._due:
            return False
        self._due = time + _INTERVAL
        seen, self._seen = self._seen, []
        if leg.planner is None:
            return False
        assert isinstance(leg.trajectory, Route)
        self._add_to_map(np.concatenate([np.empty((0, 3)), *seen]), leg.planner.space.finest)
        return self._revise(leg, leg.planner, leg.trajectory, time)

    def _add_to_map(self, points: Floats, cell: float) -> None:
        """Keep the first point in each voxel."""
        voxels = np.floor(points / cell).astype(np.int32).view("V12").ravel().tolist()
        fresh = {voxel: row for row, voxel in enumerate(voxels) if voxel not in self._voxels}
        self._voxels.update(fresh)
        added = np.full(len(fresh), _POINT)
        added["centre"] = points[list(fresh.values())]
        self._map = np.concatenate([self._map, added])

    def _revise(self, leg: MissionLeg, planner: Planner, route: Route, time: float) -> bool:
        """Plan again if the way ahead has narrowed, or if a robot has strayed from its path."""
        stack, rows = self._stack, self._rows
        period = leg.flown_in / route.spans
        place = (time - leg.start) / period  # control point k is passed at the place k − 1
        kept = math.floor(place + _SETTLED / period) + 4
        narrowed = planner.learn(self._map[len(planner.space.solids) :], route.points[kept:])
        positions = believed_positions(stack, self._world)
        errors = np.linalg.norm(positions - stack.guidance.target[rows], axis=1)
        strayed = errors.max() > planner.leeway
        if not (narrowed or strayed):
            return False
        points = route.points.take(
            range(math.floor(place) + 3 if strayed else kept), 0, mode="clip"
        )
        if strayed:
            moments = (np.arange(len(points))[-4:, None, None] - 1 - place) * period
            points[-4:] = positions + moments * stack.perception.readings.own.velocities[rows]
            self._count_setback(self._mission.end - time)
        if self._setbacks >= _MOST_SETBACKS:
            robot = int(errors.argmax())
            reason = f"robot {robot} keeps leaving its path, at {describe(positions[robot])}"
            self._stop(leg, points, time, reason)
        elif self._mission.end > self._latest_end:
            self._stop(leg, points, time, f"no way was found in {time - leg.start:.0f} s")
        elif not self._reroute(leg, planner, points, time):
            return False
        if strayed:
            stack.rejoin(self._world)
        return True

    def _count_setback(self, left: float) -> None:
        """Count the times in a row that a robot has strayed with no less of the mission left."""
        self._setbacks = 0 if left < self._least_left - _INTERVAL else self._setbacks + 1
        self._least_left = min(self._least_left, left)

    def _reroute(self, leg: MissionLeg, planner: Planner, points: Floats, time: float) -> bool:
        """Plan on from these control points, or stop. Returns false if it looks again instead."""
        try:
            ahead = planner.tracks(points[-3:])[3:]
        except BlockedError as error:
            if self._second_looks and len(self._map):  # noise or a passing body may have closed it
                self._second_looks -= 1
                self._map = self._map[:0]
                self._voxels = set()
                planner.space.clear()
                return False
            self._stop(leg, points, time, str(error))
        else:
            self._mission.reroute(leg, np.vstack([points, ahead]))
        return True

    def _stop(self, leg: MissionLeg, points: Floats, time: float, reason: str) -> None:
        """Come to rest after these control points, and give up the mission."""
        stop = points[-1] + _STOPPING * (points[-1] - points[-2])
        self._mission.abandon(leg, np.vstack([points, stop, stop[-1:], stop[-1:]]), time, reason)
