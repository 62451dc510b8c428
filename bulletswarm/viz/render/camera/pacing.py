"""How fast a film runs: in real time while something happens, and faster while nothing does."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.viz.playback import Playback
from bulletswarm.viz.visibility import drawable

_STEP = 0.125  # s, between the samples that are judged
_SHORT_WINDOW = 1.0  # s, over which quick motion is measured
_LONG_WINDOW = 4.0  # s, over which slow travel is told from wandering
_VISIBLE = 0.025  # of the swarm's width: a smaller motion hardly shows in a film
_LEAST_VISIBLE, _MOST_VISIBLE = 0.03, 0.3  # m, whatever the width
_HOVER = 0.15  # of the swarm's width: robots that roam farther in the long window do not hover
_TURN = 0.25  # of a quaternion's component in the short window: about 30°
_BEFORE = 0.5  # s of real time before anything happens
_AFTER = 1.25  # s of real time after it
_LEAST_IDLE = 2.0  # s; a shorter pause is not worth a change of speed
_FAST_TIME = 1.5  # s of film, the most at full speed
_RAMP_TIME = 0.4  # s of film, to reach that speed


class Pace:
    """Maps the time of a film, from 0 to `length`, to simulated time and back."""

    def __init__(self, playbacks: Sequence[Playback], speed: float | None = None) -> None:
        """`speed` is in simulated seconds a second. Without it, idle time is sped up."""
        self.start = start = float(min(playback.times[0] for playback in playbacks))
        self.end = end = float(max(playback.times[-1] for playback in playbacks))
        knots = [np.array([[0.0, start, speed or 1.0]])]  # film time, simulated time, speed
        for first, last in [] if speed else _idle_spans(playbacks, start, end):
            shown, simulated, _ = knots[-1][-1]
            knots.append(
                _fast_forward(last - first) + np.array([shown + first - simulated, first, 0])
            )
        shown, simulated, last_speed = knots[-1][-1]
        self.length = float(shown + (end - simulated) / last_speed)
        knots.append(np.array([[self.length, end, last_speed]]))
        self._shown, self._simulated, self._speeds = np.concatenate(knots).T

    def simulated(self, shown: Floats) -> Floats:
        """The simulated times at these times of the film."""
        return np.interp(shown, self._shown, self._simulated)

    def shown(self, time: float) -> float:
        """The time of the film at a simulated time."""
        return float(np.interp(time, self._simulated, self._shown))

    def speed(self, time: float) -> float:
        """The film's speed at a simulated time."""
        return float(np.interp(time, self._simulated, self._speeds))


def _fast_forward(span: float) -> Floats:
    """The knots that pass `span` simulated seconds: up to a round speed, along, and down."""
    speeds = (digit * 10**power for power in count() for digit in (2, 3, 5, 10))
    top = next(s for s in speeds if span - (s + 1) * _RAMP_TIME <= s * _FAST_TIME)
    level = span / top - (1 + 1 / top) * _RAMP_TIME
    shares = np.linspace(0, 1, 17)
    rise = 1 + (top - 1) * shares**2 * (3 - 2 * shares)
    shown = np.concatenate([_RAMP_TIME * shares, _RAMP_TIME * (1 + shares) + level])
    rates = np.concatenate([rise, rise[::-1]])
    return np.column_stack([shown, cumulative_trapezoid(rates, shown, initial=0), rates])


def _idle_spans(playbacks: Sequence[Playback], start: float, end: float) -> Floats:
    """The simulated times between which nothing happens in any of the runs, (K, 2)."""
    busy = np.concatenate([[(start, start), (end, end)], *map(_busy_spans, playbacks)])
    busy = busy[np.argsort(busy[:, 0])].clip(start, end)
    gaps = np.column_stack([np.maximum.accumulate(busy[:-1, 1]) + _AFTER, busy[1:, 0] - _BEFORE])
    return gaps[gaps[:, 1] - gaps[:, 0] >= _LEAST_IDLE]


def _busy_spans(playback: Playback) -> Floats:
    """The times between which something happens, (K, 2). An instant is a span of no length."""
    record = playback.record
    times = playback.times
    environment = record.scenario.environment
    events = [stage.time for stage in record.stages]  # a new shape, new colours or a lost robot
    events += [fault.time for fault in environment.rotor_faults]
    events += [phase["start"] for phase in playback.phases]
    spans = [(time, time) for time in (*events, *record.contacts[:, 0])]
    spans += [(push.time, push.time + push.duration) for push in environment.pushes]
    if record.lights is not None:  # lights have no noise, so their least change is meant
        changes = np.flatnonzero(np.diff(record.lights, axis=0).any(axis=(1, 2)))
        spans += zip(record.time[changes], record.time[changes + 1], strict=True)
    if times[-1] > times[0]:
        interval = (times[-1] - times[0]) / (len(times) - 1)
        wanted = np.arange(times[0], times[-1], max(_STEP, interval))
        rows = np.union1d(np.searchsorted(times, wanted), len(times) - 1)
        moving = np.flatnonzero(_moving(playback, rows))
        # Where samples are sparse, the motion may lie anywhere between a sample's neighbours.
        around = np.clip(moving[:, None] + (-1, 1), 0, len(rows) - 1)
        spans += map(tuple, times[rows[around]])
    return np.array([span for span in spans if span[0] <= times[-1]]).reshape(-1, 2)


def _moving(playback: Playback, rows: Ints) -> Bools:
    """Whether, at each of these samples, there is more motion than the noise of hovering."""
    record = playback.record
    times = playback.times[rows]
    positions = record.positions[rows]
    positions = np.where(drawable(positions)[..., None], positions, 0.0)
    step = (times[-1] - times[0]) / (len(times) - 1)
    width = float(np.median(np.ptp(positions, axis=1).max(axis=1)))
    visible = float(np.clip(_VISIBLE * width, _LEAST_VISIBLE, _MOST_VISIBLE))

    def swing(values: Floats, seconds: float = _SHORT_WINDOW) -> Floats:
        """The most that any one of `values` (T, N, k) varies within this time."""
        size = max(round(seconds / step), 2) + 1
        ranges = maximum_filter1d(values, size, axis=0) - minimum_filter1d(values, size, axis=0)
        return np.linalg.norm(ranges, axis=2).max(axis=1)

    swings = swing(positions)
    hovering = swings[swing(positions, _LONG_WINDOW) < _HOVER * max(width, 1.0)]
    jitter = 2.5 * np.quantile(hovering, 0.25) if len(hovering) else 0.0
    moving = swings > np.clip(jitter, visible, _MOST_VISIBLE)
    moving |= _travelling(
        positions, max(min(round(_LONG_WINDOW / step), len(rows) // 3), 1), visible
    )
    turns = np.nan_to_num(record.orientations[rows]).clip(-1, 1)
    flips = np.where((turns[1:] * turns[:-1]).sum(axis=2, keepdims=True) < 0, -1, 1)
    turns[1:] *= flips.cumprod(axis=0)  # q and −q are the same turn
    moving |= swing(turns) > _TURN
    if record.planned is not None:  # a plan has no noise, so its slowest motion is meant
        moving |= swing(np.nan_to_num(record.planned[rows])) > 0.05 * visible
    for obstacle in playback.backdrop.obstacles.movers.values():
        places = np.array([obstacle.motion(time)[0] for time in times])[:, None]
        distances = np.linalg.norm(positions - places, axis=2).min(axis=1)
        near = distances < 2 * width + max(obstacle.dimensions)
        moving |= near & (swing(places) > 0.25 * visible)
    return moving


def _travelling(positions: Floats, reach: int, visible: float) -> Bools:
    """Whether robots keep going one way, for `reach` samples before each and as many after."""
    travelling = np.zeros(len(positions), bool)
    if len(positions) > 2 * reach:
        steps = positions[reach:] - positions[:-reach]
        before, after = steps[:-reach], steps[reach:]
        lengths = np.linalg.norm(steps, axis=2)
        shorter = np.minimum(lengths[:-reach], lengths[reach:])
        steady = (shorter > 0.5 * visible) & (np.linalg.norm(after - before, axis=2) < shorter / 2)
        # Among many robots that wander, one seems to go straight now and then, but not for long.
        lasting = minimum_filter1d(steady, reach // 2 + 1, axis=0, mode="nearest")
        travelling[reach:-reach] = lasting.any(axis=1)
    return maximum_filter1d(travelling, 2 * reach + 1)
