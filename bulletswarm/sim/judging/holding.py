"""Tells a swarm that holds its shape from one that only passes through it."""

from collections.abc import Sequence

import numpy as np

from bulletswarm.control.guidance import Plan
from bulletswarm.core.arrays import Floats
from bulletswarm.scenario.loading.schema import Limits, Scenario
from bulletswarm.sim.judging.goals import phases_of

# Seconds in shape, by the number of signs of passing through: a swing, and an earlier arrival.
_DEFAULT_DWELLS = (0.0, 1.0, 3.0)
# These three errors are multiples of the limit.
_NOISE = 0.5  # by which the error may rise, even over the limit
_LOST = 1 + _NOISE  # over which the shape is lost
_APPROACH = 4.0  # from which the speed of an approach is measured
_SLOWER = 0.8  # of that speed. An exponential decay gives 0.48, and a steady pass gives 1


def short_stay(
    time: Floats, error: Floats, limits: Limits, begun: float, disturbances: Sequence[float]
) -> tuple[float, float] | None:
    """The seconds for which the shape has been held and those that it needs, if they are too few.

    The series end where the shape is judged, and it need not be held from before `begun`. An error
    that ends over its limit is another miss, and gives None.
    """
    shares = error / limits.error
    lost = np.flatnonzero(~(shares <= (_LOST if limits.dwell is None else 1.0)))
    if not len(lost) or not shares[-1] <= 1:
        return None
    arrival = time[lost[-1] + np.argmax(shares[lost[-1] :] <= 1)]
    needed = limits.dwell
    if needed is None:
        earlier = shares[undisturbed_from(time, disturbances) : lost[-1]]
        converges = _has_only_fallen(shares) or _has_slowed(time, shares, int(lost[-1]))
        needed = _DEFAULT_DWELLS[sum([not converges, _has_arrived(earlier)])]
    held = float(time[-1] - arrival)
    needed = min(needed, float(time[-1]) - begun)
    return (held, needed) if held < needed - 1e-9 else None


def disturbances(scenario: Scenario, plan: Plan | None) -> list[float]:
    """The times at which the plan comes to rest, or an event of the scenario upsets the swarm."""
    air = scenario.environment
    times = [push.time + push.duration for push in air.pushes]
    for events in (air.pushes, air.rotor_faults, scenario.failures, scenario.sensing.outages):
        times += [event.time for event in events]
    times += [phase.end for phase in phases_of(plan) if phase.action != "hold"]
    return times + [keyframe.time for keyframe in scenario.steering.path]


def undisturbed_from(time: Floats, disturbances: Sequence[float]) -> int:
    """The first of these steps that no disturbance follows."""
    last = max((each for each in disturbances if each <= time[-1]), default=0.0)
    return int(np.searchsorted(time, last))


def _has_arrived(shares: Floats) -> bool:
    """Whether the error, as a multiple of its limit, came within it from out of shape."""
    was_lost = np.maximum.accumulate(shares) > _LOST
    return bool((was_lost & (shares <= 1)).any())


def _has_only_fallen(shares: Floats) -> bool:
    return bool((shares - np.minimum.accumulate(shares)).max() <= _NOISE)


def _has_slowed(time: Floats, shares: Floats, lost: int) -> bool:
    """Whether the error fell more slowly after step `lost`, the last out of shape, than before."""
    left = _crossing(time, shares, lost, _LOST)
    entered = _crossing(time, shares, int(np.flatnonzero(shares > 1)[-1]), 1.0)
    falls = np.minimum(shares[: lost + 1], _APPROACH) - _LOST
    approach = (falls / (left - time[: lost + 1])).max()
    entry = _NOISE / (entered - left)
    # The error is still within the limit, so the swarm has not come out on the other side.
    since = (_LOST + 1) / (time[-1] - left)
    return bool(min(entry, since) < _SLOWER * max(approach, entry))


def _crossing(time: Floats, shares: Floats, step: int, level: float) -> float:
    """The time at which the error falls through a level, between this step and the next."""
    return float(np.interp(level, shares[[step + 1, step]], time[[step + 1, step]]))
