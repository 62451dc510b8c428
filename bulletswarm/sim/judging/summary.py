"""The keys of a run's summary. The manual explains them in docs/reference/records.md."""

import math
from collections.abc import Iterable
from typing import Any, NotRequired, TypedDict

from bulletswarm.core.arrays import Group

RECORD_FORMAT = 1
BREAKDOWN, INTERRUPTED = "breakdown", "interrupted"  # the limits that end a run early


class Miss(TypedDict):
    """A limit that a run has missed."""

    limit: str
    time: float
    message: str
    robots: NotRequired[list[int]]  # those that the message names, except in a collision


class PhaseFigures(TypedDict):
    """One phase of a mission. A figure is None if the run did not get that far."""

    action: str
    start: float
    end: float
    error: float | None
    separation: float | None


class Extension(TypedDict):
    """The seconds that were added to a phase, or to the run itself if that is None."""

    phase: int | None
    by: float


class Summary(TypedDict):
    """The verdict and the figures of one flight. One that is not finite or not known is None.

    A record of an earlier release lacks the keys that have been added since.
    """

    format: int
    success: bool
    missed: list[Miss]
    scenario: str
    controller: str
    robot: str
    autopilot: str
    interface: str
    count: int
    seed: int
    drawn: dict[str, Any]
    duration: float
    group: Group
    final_error: float | None
    mean_error: float | None
    inverted: int | None
    settling_time: float | None
    scale: float
    tracking_error: float | None
    worst_tracking_error: float | None
    turn: float | None
    tilt_of_shape: float | None
    drift: float
    final_speed: float
    min_separation: float | None
    collisions: int
    effort: float
    actuator_effort: float | None
    jerk: float
    max_tilt: float
    heading_error: float | None
    min_voltage: float | None
    saturation: float | None
    filter_activity: float
    messages: float | None
    phases: list[PhaseFigures]
    extended: list[Extension]
    leaders: list[int]
    failed_robots: list[int]
    used: list[str]
    idealised: list[str]
    gains: dict[str, float] | None
    engine: str
    real_time_factor: float
    versions: dict[str, str]
    warnings: NotRequired[list[str]]  # if the run gave any
    show: NotRequired[dict[str, Any]]  # from `run --whole`
    ideal: NotRequired[dict[str, float | None]]  # from `run --ideal`
    ablated: NotRequired[dict[str, Any]]  # from `run --ablate`
    drones: NotRequired[list[str]]  # from `serve` and `fly`
    packets: NotRequired[dict[str, Any]]  # these five from `serve`
    time_lost: NotRequired[float]
    worst_lag: NotRequired[float]
    radio_load: NotRequired[int]
    radio_dropped: NotRequired[int]
    simulated: NotRequired[dict[str, Any]]  # these two from `fly`
    autopilots: NotRequired[list[str]]


def miss(limit: str, time: float, message: str, *robots: int) -> Miss:
    entry = Miss(limit=limit, time=float(time), message=message)
    if robots:
        entry["robots"] = [int(robot) for robot in robots]
    return entry


def in_time_order(missed: Iterable[Miss]) -> list[Miss]:
    return sorted(missed, key=lambda entry: entry["time"])


def json_safe(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None throughout."""
    if isinstance(value, dict):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list):
        return [json_safe(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
