"""What a whole show asks of each drone, and how well each has flown it."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.planning.detours import encounters
from bulletswarm.planning.shows import ShowPlan
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.judging.summary import Miss, miss

Entry = dict[str, Any]
_MOST_TIMES = 20_000  # at which the tracks are compared, if they share no clock
_BATCH = 2**18  # positions that are compared with the tracks at once
_MOST_NAMED = 10  # faults of each kind in the verdict


class ShowTracker:
    """Gathers each drone's worst distance from its track, and the closest pair, in every step."""

    def __init__(self, plan: ShowPlan) -> None:
        self._plan = plan
        self._errors, self._error_times = np.zeros((2, len(plan.show.names)))
        self._closest: Entry | None = None
        self._pending: list[tuple[float, Floats, float]] = []  # as reading the tracks is slow

    def add(self, time: float, positions: Floats, separation: float) -> None:
        """Count one step, in which the closest pair is `separation` metres apart."""
        if len(self._pending) * len(positions) >= _BATCH:
            self._reduce()
        self._pending.append((time, positions.copy(), separation))

    def figures(self, setup: Setup) -> Entry:
        """The summary's `show`. Planned figures join the file's rows by straight lines."""
        self._reduce()
        show, drones = self._plan.show, []
        for robot, track in enumerate(show.tracks):
            distances = np.linalg.norm(np.diff(track.path.values, axis=0), axis=1)
            speeds = np.append(distances / np.diff(track.path.time), 0.0)
            drones.append(
                {
                    "name": show.names[robot],
                    "worst_tracking_error": float(self._errors[robot]),
                    "worst_tracking_time": float(self._error_times[robot]),
                    "top_planned_speed": float(speeds.max()),
                    "top_planned_speed_time": float(track.path.time[speeds.argmax()]),
                }
            )
        limit = setup.scenario.limits.separation or setup.keep_out.distance
        planned = _approaches(self._plan, limit)
        return {
            "drones": drones,
            "closest_approach": self._closest,
            "planned_closest_approach": min(planned, key=itemgetter("distance"), default=None),
            "separation_limit": limit,
            "near_misses": [each for each in planned if each["distance"] < limit],
        }

    def _reduce(self) -> None:
        if not self._pending:
            return
        time, flown, separations = map(np.array, zip(*self._pending, strict=True))
        self._pending.clear()
        errors = np.linalg.norm(flown - self._plan.as_written(time), axis=2)
        worse = errors.max(axis=0) > self._errors
        self._errors[worse] = errors.max(axis=0)[worse]
        self._error_times[worse] = time[errors.argmax(axis=0)][worse]
        row, names = int(separations.argmin()), self._plan.show.names
        if len(names) > 1 and (not self._closest or separations[row] < self._closest["distance"]):
            _, *pair = closest_pair(flown[row])
            self._closest = _approach(names, pair, separations[row], time[row])


def show_misses(setup: Setup, figures: Entry) -> Iterator[Miss]:
    """Find the worst few misses of each kind in a show's figures."""
    limit, drones = figures["separation_limit"], figures["drones"]
    numbers = {drone["name"]: robot for robot, drone in enumerate(drones)}
    for each in sorted(figures["near_misses"], key=lambda each: each["distance"])[:_MOST_NAMED]:
        near = f"within {each['distance']:.3g} m, under {limit:.3g} m"
        pair = " and ".join(each["drones"])
        robots = [numbers[name] for name in each["drones"]]
        yield miss("separation", each["time"], f"the show takes {pair} {near}", *robots)
    speeds = [each["top_planned_speed"] for each in drones]
    top = setup.roster.each(lambda robot: robot.max_speed)
    for robot in _worst(np.array(speeds) / top - 1e-6):
        drone, over = drones[robot], f"over robots.max_speed, {top[robot]:g} m/s"
        fast = f"the show takes {drone['name']} to {speeds[robot]:.3g} m/s, {over}"
        yield miss("overspeed", drone["top_planned_speed_time"], fast, robot)
    errors, most = [each["worst_tracking_error"] for each in drones], setup.scenario.limits.tracking
    for robot in _worst(np.array(errors) / most):
        off = f"{drones[robot]['name']} is {errors[robot]:.3g} m off its track, over {most:g} m"
        yield miss("tracking", drones[robot]["worst_tracking_time"], off, robot)


def _worst(shares: Floats) -> list[int]:
    return [int(robot) for robot in np.argsort(-shares)[:_MOST_NAMED] if shares[robot] > 1]


def _approaches(plan: ShowPlan, limit: float) -> list[Entry]:
    """The nearest moment of each pair within the limit, and of the closest pair, by time."""
    rows = [track.path.time for track in plan.show.tracks]
    times = np.unique(np.concatenate([[0.0, plan.end + 1], *rows]))
    if len(times) > _MOST_TIMES:
        times = np.linspace(0, times[-1], _MOST_TIMES)
    paths = plan.as_written(times)
    least = min(closest_pair(places)[0] for places in paths[:: len(paths) // 200 + 1])
    nearest: dict[tuple[int, ...], tuple[float, float]] = {}
    for pairs, distances, steps in encounters(paths, max(limit, least * (1 + 1e-9))):
        kept = (distances < limit) | (np.arange(len(pairs)) == distances.argmin())
        for pair, *found in zip(pairs[kept].tolist(), distances[kept], steps[kept], strict=True):
            if found[0] < nearest.get(tuple(pair), (np.inf,))[0] - 1e-9:
                nearest[tuple(pair)] = found[0], np.interp(found[1], np.arange(len(times)), times)
    found_pairs = (_approach(plan.show.names, list(pair), *at) for pair, at in nearest.items())
    return sorted(found_pairs, key=lambda each: each["time"])


def _approach(names: list[str], pair: list[int], distance: float, time: float) -> Entry:
    drones = [names[robot] for robot in sorted(pair)]
    return {"drones": drones, "distance": float(distance), "time": float(time)}
