"""Finds the limits that a flight has missed, from its figures alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import FREEDOMS, Bools, Floats, Rows
from bulletswarm.limits import MAX_EXTENSION
from bulletswarm.physics.scene import ARENA, FIRST_OBSTACLE, FLOOR
from bulletswarm.robots.battery import EMPTY_VOLTAGE
from bulletswarm.scenario.setup import SCALE_BAND, Setup
from bulletswarm.sim.judging.goals import phase_name
from bulletswarm.sim.judging.holding import short_stay
from bulletswarm.sim.judging.monitor import RECENT
from bulletswarm.sim.judging.shows import show_misses
from bulletswarm.sim.judging.summary import (
    Miss,
    PhaseFigures,
    Summary,
    in_time_order,
    json_safe,
    miss,
)

_BAND_TOLERANCE = 1.05  # a law holds its size band as a spring does, not as a wall
_SHAPELESS = 0.75  # of the shape's RMS radius; a swarm that has collapsed to a point has 1


class GoalFigures(NamedTuple):
    """How near the swarm came to one goal of its plan."""

    name: str
    due: float  # s
    last: float  # s, until which it may still be reached
    distance: float  # m, RMS over the robots
    centre: float  # m, of their centre


@dataclass(frozen=True)
class Figures:
    """All that the verdict reads of a flight."""

    summary: Summary
    time: Floats  # (T,) s, of every control step
    steps: Rows  # (T,) of `statistics.STEP`
    contacts: Floats  # as in `Record.contacts`
    goals: list[GoalFigures]
    plan_end: float  # s, or 0 with no plan
    left_path: float | None  # s, when the swarm first left a path that it had joined
    disturbances: list[float]  # s, at which the plan or the scenario upsets the swarm
    lost_shape: tuple[float, str] | None  # when and why the remaining robots gave up their shape
    blocked: tuple[float, str] | None = None  # when and why the swarm gave up its way
    escape_speed: float = 0.0  # m/s, at which the swarm ends by moving away
    diagnosis: str | None = None  # the likely cause and a remedy, should the shape not have formed

    def first(self, flags: Bools) -> float:
        """The time of the first step that is flagged."""
        return float(self.time[np.argmax(flags)])

    def before(self, time: float) -> int:
        """The last step before a phase ends at this time, when the next shape has not begun."""
        return max(int(np.searchsorted(self.time, time)) - 1, 0)

    def holds(self) -> Iterator[tuple[PhaseFigures, str]]:
        """The holds that are over, each with the words that end a message about it."""
        for number, phase in enumerate(self.summary["phases"]):
            if phase["action"] == "hold" and phase["end"] <= self.time[-1] + 1e-9:
                yield phase, f", after {self.phase_name(number)}"

    def phase_name(self, number: int) -> str:
        return phase_name(number, self.summary["phases"][number]["action"])

    def in_phase(self, time: float) -> str:
        """Name the phase at this time, to end a message. It is empty if there is no mission."""
        starts = [phase["start"] for phase in self.summary["phases"]]
        begun = sum(start < max(time, 1e-9) for start in starts)
        return f", in {self.phase_name(begun - 1)}" if begun else ""


def judge(figures: Figures, setup: Setup, ending: Miss | None = None) -> Summary:
    """Complete the summary with its verdict. `ending` tells why the flight stopped early."""
    missed = [ending] if ending else []
    for check in _CHECKS:
        missed += check(figures, setup)
    return json_safe(figures.summary | {"success": not missed, "missed": in_time_order(missed)})


def lasting_misses(figures: Figures, setup: Setup) -> list[Miss]:
    """The limits that a flight under way has missed, and that no more time can mend."""
    summary, limits, now = figures.summary, setup.scenario.limits, figures.time[-1]
    closed = replace(figures, goals=[goal for goal in figures.goals if goal.last < now])
    missed = [entry for check in _LASTING for entry in check(closed, setup)]
    longest = max(now, figures.plan_end) + MAX_EXTENSION  # s, over which saturation may thin out
    thinned = (summary["saturation"] or 0.0) * now / longest
    if limits.saturation is not None and thinned > limits.saturation:
        missed += _saturation(figures, setup)
    if now >= (limits.settling_time or math.inf):
        missed += _settling(figures, setup)
    return in_time_order(missed)


def _battery(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that no battery has run out, which would be the cause of the other misses."""
    if (empty := figures.steps["voltage"] < EMPTY_VOLTAGE).any():
        robot, when = figures.steps["weakest"][empty.argmax()], figures.first(empty)
        under = f"under {EMPTY_VOLTAGE:g} V{figures.in_phase(when)}"
        yield miss("battery", when, f"the battery of robot {robot} runs out, at {under}", robot)


def _remaining_shape(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that the robots which have not failed still have a shape."""
    if figures.lost_shape:
        time, why = figures.lost_shape
        yield miss("shape", time, f"the robots that remain cannot hold their shape: {why}")


def _way(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that a swarm which finds its own way has not given up."""
    if figures.blocked:
        time, why = figures.blocked
        yield miss("mission", time, f"the swarm stops{figures.in_phase(time)}: {why}")


def _holds(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check the swarm's shape, size and place at the end of each hold."""
    limits = setup.scenario.limits
    for phase, where in figures.holds():
        start, end, step = phase["start"], phase["end"], figures.before(phase["end"])
        if not (error := figures.steps["error"][step]) <= limits.error:
            yield miss("error", end, f"the error is {error:.3g} m, over {limits.error:g} m{where}")
        if end >= figures.time[-1]:  # the end of the flight has these checks too
            continue
        if brief := _brief_stay(figures, setup, step, begun=start):
            yield miss("dwell", end, brief + where)
        if wrong := _wrong_size(figures, setup, step):
            yield miss("size", end, wrong + where)
        off = figures.steps["off_plan"][step]
        if figures.summary["leaders"] and off > limits.tracking:
            far = f"{off:.3g} m from the plan, over {limits.tracking:g} m{where}"
            yield miss("tracking", end, f"the robots are {far}")


def _end(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check the swarm's shape, size and place at the end, and that its plan is finished."""
    summary, limits = figures.summary, setup.scenario.limits
    end, step = summary["duration"], len(figures.time) - 1
    if not (error := figures.steps["error"][step]) <= limits.error:
        why = f"; {figures.diagnosis}" if figures.diagnosis else ""
        yield miss("error", end, f"the error is {error:.3g} m, over {limits.error:g} m{why}")
    if brief := _brief_stay(figures, setup, step, begun=0.0):
        yield miss("dwell", end, brief)
    if wrong := _wrong_size(figures, setup, step):
        yield miss("size", end, wrong)
    if figures.plan_end > end + 1e-9:
        plan = "path" if setup.scenario.steering.path else "mission"
        yield miss("mission", end, f"the {plan} takes {figures.plan_end:.1f} s and is unfinished")
    if (summary["tracking_error"] or 0.0) > limits.tracking:
        off = f"{summary['tracking_error']:.3g} m from the plan, over {limits.tracking:g} m"
        yield miss("tracking", end, f"the robots end {off}")


def _brief_stay(figures: Figures, setup: Setup, step: int, begun: float) -> str | None:
    """Say so if the swarm is in shape at this step, but has not been for long enough."""
    time, error = figures.time[: step + 1], figures.steps["error"][: step + 1]
    if stay := short_stay(time, error, setup.scenario.limits, begun, figures.disturbances):
        return "the swarm has held its shape for only {:.2f} s, under {:.3g} s".format(*stay)
    return None


def _wrong_size(figures: Figures, setup: Setup, step: int) -> str | None:
    """Say so if the swarm's size is out of its band, where a change of size is no error."""
    band, size = setup.scenario.controller.scale_band, figures.steps["size"][step]
    if band == "off" or "resize" not in FREEDOMS[figures.summary["group"]]:
        return None
    low, high = band if isinstance(band, tuple) else SCALE_BAND
    if size < low / _BAND_TOLERANCE or size > high * _BAND_TOLERANCE:
        return f"the swarm is {size:.3g} times its size, outside the band of {low:g} to {high:g}"
    return None


def _goals(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that the swarm reached each goal of its plan."""
    limit = setup.scenario.limits.tracking
    for name, due, _, distance, centre in figures.goals:
        if due <= figures.time[-1] + 1e-9 and distance > limit:
            how = f"by {centre:.2g} m at its centre; its robots stay {distance:.3g} m away"
            yield miss("tracking", due, f"the swarm misses {name} {how}, over {limit:g} m")


def _path(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that the swarm stayed on its path between the keyframes, once it had joined it."""
    limit = setup.scenario.limits.tracking
    if figures.left_path is not None and figures.left_path <= figures.plan_end:
        off = f"over {limit:g} m from all its poses of the last {RECENT:g} s"
        yield miss("tracking", figures.left_path, f"the swarm leaves its path, and is {off}")


def _moves(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that the swarm kept some of its shape in each move. It may yield to obstacles."""
    moves = [phase for phase in figures.summary["phases"] if phase["action"] == "move"]
    if not moves or setup.environment.obstacles:
        return
    error = figures.steps["error"]
    most = np.maximum(_SHAPELESS * figures.steps["radius"], setup.scenario.limits.tracking)
    relapses = _relapses(error > most)
    for move in moves:
        if (lost := relapses & (figures.time > move["start"]) & (figures.time < move["end"])).any():
            when, worst = figures.first(lost), error[lost].max()
            how = f"with an error of up to {worst:.3g} m{figures.in_phase(when)}"
            yield miss("shape", when, f"the swarm loses its shape, {how}")


def _relapses(flags: Bools) -> Bools:
    """The flagged steps that follow one that is not, which leaves out a bad start."""
    return flags & np.logical_or.accumulate(~flags)


def _motion(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check that the swarm as a whole ends at rest, and near its place."""
    summary, limits = figures.summary, setup.scenario.limits
    if figures.escape_speed > limits.speed:
        whence = " from its reference" if "reference" in summary["used"] else ""
        how = f"{figures.escape_speed:.3g} m/s, over {limits.speed:g} m/s"
        yield miss(
            "speed", summary["duration"], f"the swarm is still moving away{whence}, at {how}"
        )
    if limits.drift and summary["drift"] > limits.drift:
        far = f"{summary['drift']:.3g} m, over {limits.drift:g} m"
        yield miss("drift", summary["duration"], f"the swarm has drifted {far}")


def _separation(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check the least separation, of the whole flight and of each phase that limits it."""
    summary, phases = figures.summary, figures.summary["phases"]
    spans: list[tuple[float | None, float | None, float]] = [
        (setup.scenario.limits.separation, summary["min_separation"], -np.inf)
    ]
    for given, phase in zip(setup.scenario.mission, phases, strict=False):
        spans.append((given.separation, phase["separation"], phase["start"]))
    for limit, least, start in spans:
        if limit and least is not None and least < limit:
            when = figures.first((figures.steps["separation"] < limit) & (figures.time > start))
            where = figures.in_phase(when)
            near = f"{least:.3g} m, under {limit:g} m{where}"
            if where and not when:
                near += "; to leave the start out, give `separation` in later phases instead"
            yield miss("separation", when, f"robots come within {near}")


def _collisions(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check the number of collisions, and name the first."""
    count, allowed = len(figures.contacts), setup.scenario.limits.collisions
    if count <= allowed:
        return
    time, robot, other = figures.contacts[0, :3]
    first = f"at {time:.2f} s, {_parties(int(robot), int(other))}"
    message = f"{count} collisions, the first {first}" if count > 1 else f"1 collision, {first}"
    over = f"; the limit is {allowed}" if allowed else ""
    yield miss("collisions", figures.contacts[allowed, 0], message + over)


def _parties(robot: int, other: int) -> str:
    """Name the two sides of a collision, which are numbered as in `Record.contacts`."""
    if other >= 0:
        return f"robots {min(robot, other)} and {max(robot, other)}"
    scenery = {FLOOR: "the floor", ARENA: "the arena"}
    return f"robot {robot} and {scenery.get(other, f'obstacle {FIRST_OBSTACLE - other}')}"


def _settling(figures: Figures, setup: Setup) -> Iterator[Miss]:
    settled, limit = figures.summary["settling_time"], setup.scenario.limits.settling_time
    if limit and (settled is None or settled > limit):
        how = "never settles" if settled is None else f"settles at {settled:.1f} s"
        yield miss("settling_time", limit, f"the error {how}")


def _tilt(figures: Figures, setup: Setup) -> Iterator[Miss]:
    most, limit = figures.summary["max_tilt"], setup.scenario.limits.tilt
    if limit and most > limit:
        when = figures.first(figures.steps["tilt"] > limit)
        yield miss("tilt", when, f"a robot tilts {most:.3g}°, over {limit:g}°")


def _saturation(figures: Figures, setup: Setup) -> Iterator[Miss]:
    summary, limits = figures.summary, setup.scenario.limits
    saturation = summary["saturation"] or 0.0
    if limits.saturation is not None and saturation > limits.saturation:
        used = np.cumsum(figures.steps["saturated"])
        allowed = used[-1] * limits.saturation / saturation
        share = f"{saturation:.2%} of robot-steps saturate, over {limits.saturation:.2%}"
        yield miss("saturation", figures.first(used > allowed), share)


def _heading(figures: Figures, setup: Setup) -> Iterator[Miss]:
    """Check the noses of the robots that were asked for a heading, and name the worst."""
    worst, limit = figures.summary["heading_error"], setup.scenario.limits.heading
    if worst is not None and worst > limit:
        step = figures.steps["heading_error"].argmax()
        robot, when = figures.steps["most_turned"][step], figures.time[step]
        off = f"{worst:.3g}° off its heading, over {limit:g}°{figures.in_phase(when)}"
        yield miss("heading", when, f"robot {robot} faces {off}", robot)


def _show(figures: Figures, setup: Setup) -> Iterator[Miss]:
    if "show" in figures.summary:
        yield from show_misses(setup, figures.summary["show"])


# More time cannot undo a miss of the first kind, unless it is of a goal that may still be reached.
_LASTING = (
    _battery,
    _remaining_shape,
    _way,
    _holds,
    _goals,
    _path,
    _moves,
    _separation,
    _collisions,
    _tilt,
    _heading,
    _show,
)
_CHECKS = (*_LASTING, _end, _motion, _settling, _saturation)
