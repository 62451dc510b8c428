"""What a flight on drones adds to the record of its control."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.hardware.lab.world import Lab
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.judging.summary import Miss, PhaseFigures, Summary, in_time_order, miss
from bulletswarm.sim.recording.record import Record, sample_shapes
from bulletswarm.sim.recording.signals import longer


class LandingSample(NamedTuple):
    """The estimates at one moment of a landing, under their names in a record."""

    time: float
    positions: Floats
    velocities: Floats
    orientations: Floats

    @classmethod
    def of(cls, lab: Lab) -> Self:
        positions, velocities, orientations, _ = lab.latest
        return cls(lab.time, positions.copy(), velocities.copy(), orientations.copy())


def completed(
    record: Record, lab: Lab, setup: Setup, landing: list[LandingSample], misses: list[Miss]
) -> Record:
    """Add the setpoints, and the landing that followed the verdict with its own `misses`."""
    arrays = _arrays(record, lab, setup, landing)
    signals = {name: longer(each, len(landing), np.nan) for name, each in record.signals.items()}
    contacts = np.concatenate(lab.contacts)
    missed = [*record.summary["missed"], *misses]
    allowed = record.scenario.limits.collisions
    if len(contacts) > allowed >= record.summary["collisions"]:
        missed.append(miss("collisions", contacts[allowed, 0], "landing drones touch"))
    summary: Summary = record.summary | {
        "success": not missed,
        "missed": in_time_order(missed),
        "phases": _phases(record, landing),
        "collisions": len(contacts),
        "min_separation": float(arrays["separation"].min()) if setup.count > 1 else None,
        "actuator_effort": None,
        "saturation": None,
        "real_time_factor": 1.0,
        "idealised": [],
        "drones": [link.uri for link in lab.links],
        "autopilots": [robot.autopilot for robot in setup.roster.robots],
    }
    return replace(record, summary=summary, contacts=contacts, signals=signals, **arrays)


def _arrays(record: Record, lab: Lab, setup: Setup, landing: list[LandingSample]) -> dict[str, Any]:
    """The record's arrays with rows for the landing, in which no shape is held."""
    arrays: dict[str, Any] = {name: getattr(record, name) for name in sample_shapes(0, True)}
    arrays["setpoints"] = _setpoints(lab, setup, record.time, arrays["planned"])
    arrays = {name: longer(each, len(landing), np.nan) for name, each in arrays.items()}
    arrays["error"][0] = arrays["energy"][0] = 0.0  # the plan begins at the estimates themselves
    for row, sample in enumerate(landing, len(record.time)):
        for name, value in sample._asdict().items():
            arrays[name][row] = value
        arrays["planned"][row] = sample.positions
        arrays["separation"][row] = closest_pair(sample.positions)[0]
        arrays["commands"][row] = 0.0
    arrays["lights"] = setup.show.lights_at(arrays["time"]) if setup.show else None
    return arrays


def _phases(record: Record, landing: list[LandingSample]) -> list[PhaseFigures]:
    """The mission's phases. A landing cuts them short, and is the last."""
    phases = record.summary["phases"]
    if not landing:
        return phases
    began = record.summary["duration"]
    flown = [each | {"end": min(each["end"], began)} for each in phases if each["start"] < began]
    end = landing[-1].time
    return [*flown, PhaseFigures(action="land", start=began, end=end, error=None, separation=None)]


def _setpoints(lab: Lab, setup: Setup, times: Floats, planned: Floats) -> Floats:
    """The setpoints at these times. `pid` is sent no positions, so the plan's stand in."""
    sent = longer(np.reshape(lab.setpoints, (-1, setup.count, 3, 3)), 1, np.nan)
    sent = sent[np.rint(times / setup.period).astype(int).clip(max=len(sent) - 1)]
    by_plan = np.isfinite(sent[:, :, 0, 0]) & [r.autopilot == "pid" for r in setup.roster.robots]
    sent[by_plan, 0] = planned[by_plan]
    return sent
