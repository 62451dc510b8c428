"""What befell a run, and whom. `static/events.js` adds the collisions, which may be many."""

import math
from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np

from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.physics.settings import Room
from bulletswarm.sim.judging.summary import Miss
from bulletswarm.sim.recording.record import Record
from bulletswarm.viz.style import one_line

_LONGEST_MESSAGE = 400  # characters
_SAME_TIME = 1e-6  # s
_FATES = {"fall": ": its motors stop", "stop": ": it brakes and stays"}


class Event(TypedDict):
    """One entry of the page's list."""

    kind: str  # push, fault, outage, lost or limit
    time: float  # s
    robots: list[int]  # none if it concerns the whole swarm
    what: str


def events_of(record: Record) -> list[Event]:
    """List a run's disturbances, lost robots and missed limits, by time."""
    events = [*_disturbances(record), *_losses(record)]
    for miss in record.summary.get("missed", ()):
        limit, message = str(miss.get("limit", "")), miss["message"]
        if limit.removesuffix("s") not in message:
            message = f"{limit}: {message}"
        message = one_line(message, _LONGEST_MESSAGE)
        events.append(_event(record, "limit", miss["time"], _culprits(record, miss), message))
    return sorted(events, key=lambda event: event["time"])


def obstacle_names(record: Record) -> list[str]:
    """Name each obstacle by its number in the scenario, and its kind."""
    obstacles = record.scenario.environment.obstacles
    kinds = ("room" if isinstance(each, Room) else each.shape for each in obstacles)
    return [f"obstacle {number} ({kind})" for number, kind in enumerate(kinds)]


def _event(
    record: Record, kind: str, time: float, robots: Sequence[int] | None, what: str
) -> Event:
    present = [robot for robot in robots or () if 0 <= robot < record.positions.shape[1]]
    return Event(kind=kind, time=float(time), robots=present, what=what)


def _disturbances(record: Record) -> Iterator[Event]:
    """The pushes, rotor faults and outages that began before the run ended."""
    scenario = record.scenario
    planned = []
    for push in scenario.environment.pushes:
        force = ", ".join(f"{part:g}" for part in push.force)
        what = f"{math.hypot(*push.force):.3g} N for {push.duration:g} s, as ({force})"
        planned.append(_event(record, "push", push.time, push.robots, what))
    for fault in scenario.environment.rotor_faults:
        rotor = "a rotor" if fault.rotor is None else f"rotor {fault.rotor}"
        what = f"{rotor} loses {fault.loss:.0%} of its thrust"
        planned.append(_event(record, "fault", fault.time, fault.robots, what))
    for outage in scenario.sensing.outages:
        span = "from now on" if outage.duration is None else f"for {outage.duration:g} s"
        planned.append(_event(record, "outage", outage.time, outage.robots, f"no fixes {span}"))
    return (event for event in planned if event["time"] < record.time[-1])


def _losses(record: Record) -> Iterator[Event]:
    """Each robot that stopped working, from the first mesh that lacks it."""
    failures = sorted(record.scenario.failures, key=lambda failure: -failure.time)
    fates = {failure.robot: _FATES[failure.mode] for failure in failures}
    working = np.ones(record.positions.shape[1], dtype=bool)
    for stage in record.stages:
        for robot in np.flatnonzero(working & ~stage.active).tolist():
            what = "leaves the formation" + fates.get(robot, "")
            yield _event(record, "lost", stage.time, [robot], what)
        working = stage.active


def _culprits(record: Record, miss: Miss) -> list[int]:
    """The robots that missed a limit. Where the verdict names none, that moment's sample may."""
    limit, time = miss.get("limit"), miss["time"]
    if "robots" in miss:
        return miss["robots"]
    if limit == "collisions":
        hits = record.contacts[np.abs(record.contacts[:, 0] - time) < _SAME_TIME, 1:3]
        return [int(robot) for robot in hits[:1].ravel() if robot >= 0]
    rows = np.flatnonzero(np.abs(record.time - time) < _SAME_TIME)
    if len(rows) and limit == "separation":
        return sorted(closest_pair(record.positions[rows[0]])[1:])
    if len(rows) and limit == "tilt":
        leaning = (record.orientations[rows[0], :, :2] ** 2).sum(axis=1)
        return [int(np.where(record.stage_at(time).active, leaning, 0).argmax())]
    return []
