"""One run as the commands make it: with its controls, saved with its plot, or exported."""

from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

import numpy as np

from bulletswarm.errors import InputError, warn
from bulletswarm.robots.roster import load_roster
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.sim.judging.summary import INTERRUPTED
from bulletswarm.sim.recording.record import (
    POLICY_FILE,
    Record,
    copied_policy,
    flown_headings,
    write_record,
)
from bulletswarm.sim.runner import Progress, ending_of, ideal_gap, run, run_ablated
from bulletswarm.storage.files import PathLike
from bulletswarm.storage.kinds import RECORD
from bulletswarm.storage.places import staged
from bulletswarm.storage.results import atomic_folder
from bulletswarm.studies.distributed import LocalityCheck, is_testable

_OF_ABLATION: Final = ("success", "final_error", "missed")


@dataclass(frozen=True)
class RunOutcome:
    """A run, with its twin on ideal robots if it has one."""

    record: Record
    ideal: Record | None
    ending: str | None  # BREAKDOWN or INTERRUPTED, if any of the flights ended early


def staged_record(
    folder: Path, scenario: Scenario, overwrite: bool, ideal: bool = False, video: bool = False
) -> AbstractContextManager[Path]:
    """Stage a run's record: see `staged`. It refuses now what saving or filming would later."""
    return staged(folder, RECORD, overwrite, _extra_files(scenario, ideal, video))


def _extra_files(scenario: Scenario, ideal: bool, video: bool) -> list[str]:
    """The files of a run's record, other than those that every record has."""
    extras = [POLICY_FILE] if copied_policy(scenario) else []
    if ideal:
        extras += [f"ideal/{name}" for name in (*RECORD.files, *extras)]
    if video:
        extras.append("video.mp4")
    return extras


def run_scenario(
    scenario: Scenario, *, ideal: bool, ablate: bool, gui: bool, progress: Progress
) -> RunOutcome:
    """Fly a scenario with the options of `bulletswarm run`.

    The further flights of `ablate` and `ideal` are left out if an earlier one ends early.
    """
    setup = prepare(scenario)
    if ideal and setup.on_rates:
        raise InputError("Ideal robots take no thrust and body rates. Leave out --ideal.")
    locality = LocalityCheck() if ablate and is_testable(setup) else None
    watch = locality.watch if locality else None
    record = run(setup, progress=progress, gui=gui, watch=watch, keep_interrupted=True)
    if ending := ending_of(record):
        return RunOutcome(record, None, ending)
    # Ctrl-C while a further flight is being built must not lose the first.
    with suppress(KeyboardInterrupt):
        if ablate:
            idle = run_ablated(setup, record, progress)
            ablated: dict[str, Any] = {key: idle.summary[key] for key in _OF_ABLATION}
            if locality:
                ablated["distributed"] = locality.finding()
            record = replace(record, summary=record.summary | {"ablated": ablated})
        if not ideal:
            return RunOutcome(record, None, None)
        twin = run(setup, progress=progress, ideal=True, beside=record, keep_interrupted=True)
        record = replace(record, summary=record.summary | {"ideal": ideal_gap(record, twin)})
        return RunOutcome(record, twin, ending_of(twin))
    unflown = "`zero`" if ablate and "ablated" not in record.summary else "ideal robots"
    warn(f"the flight with {unflown} was interrupted, so it is left out")
    return RunOutcome(record, None, INTERRUPTED)


def save_record(
    record: Record, folder: PathLike, overwrite: bool = False, ideal: Record | None = None
) -> None:
    """Write a record with its overview plot, wholly or not at all. `ideal` goes inside it."""
    from bulletswarm.viz.plots.overview import save_overview  # Matplotlib is slow to import

    with atomic_folder(folder, RECORD, overwrite) as draft:
        write_record(record, draft)
        save_overview(record, draft / "overview.png")
        if ideal is not None:
            save_record(ideal, draft / "ideal")


def export_record(record: Record, format: str, path: PathLike, overwrite: bool) -> list[str]:
    """Write a run's trajectories for another tool. Returns remarks for the user."""
    from bulletswarm.formats.export.trajectories import Trajectories

    colors = np.ones_like(record.positions)
    for stage in record.stages:
        colors[record.time >= stage.time] = 1.0 if stage.colors is None else stage.colors
    if record.lights is not None:
        colors = record.lights
    names = list(record.stages[0].names or ()) or None
    shape = record.scenario.formation
    if shape.crazyswarm:  # its entries are real robots, whichever slots they take
        names = shape.names
    states = record.time, record.positions, record.velocities
    headings = flown_headings(record, any_turn=True)
    has_lights = record.lights is not None
    paths = Trajectories(*states, names, colors, shape.crazyswarm, headings, has_lights)
    remarks = paths.export(format, path, overwrite)
    faults = [f"at {entry['time']:.2f} s {entry['message']}" for entry in record.summary["missed"]]
    if record.summary["failed_robots"]:
        faults.append("robots fail in it")
    roster = load_roster(record.scenario.robots, record.positions.shape[1], to_draw=True)
    if len(roster.models) > 1:
        faults.append(f"it mixes kinds of robot ({roster.name}), and all are exported as one")
    if faults and format != "csv":
        remarks.append(f"warning: this run may be unsafe to fly: {'; '.join(faults)}.")
    return remarks
