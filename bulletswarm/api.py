"""Running and comparing from Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from bulletswarm.control.lookup import controller_name
from bulletswarm.control.policies.agent import Pilot
from bulletswarm.errors import InputError, warn
from bulletswarm.files import PathLike, atomic_folder, check_folder
from bulletswarm.outputs import RECORD
from bulletswarm.robots.mix import load_mix
from bulletswarm.scenario.loading import Source, load_scenario
from bulletswarm.scenario.preparation import Own, prepare
from bulletswarm.scenario.schema import Scenario
from bulletswarm.sim.record import Record, load_record, write_record
from bulletswarm.sim.runner import INTERRUPTED, Progress, ending_of, ideal_gap, run, run_ablated
from bulletswarm.viz.plots.facts import Facts
from bulletswarm.viz.plots.gathering import facts_of


class Run(Record):
    """A finished run: its samples, its summary, and the scenario that repeats it."""

    @classmethod
    def _of(cls, record: Record) -> Self:
        return cls(**{field.name: getattr(record, field.name) for field in fields(record)})

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        return cls._of(load_record(folder))

    def save(self, folder: PathLike, overwrite: bool = False) -> Path:
        """Write the run record, wholly or not at all."""
        save_record(self, folder, overwrite)
        return Path(folder)

    def render(
        self,
        path: PathLike,
        size: tuple[int, int] = (1280, 720),
        fps: int = 30,
        camera: str = "orbit",
        overwrite: bool = False,
    ) -> Path:
        """Write an MP4 or a GIF."""
        from bulletswarm.viz.render.video import render_video

        render_video([self], Path(path), size=size, fps=fps, camera=camera, overwrite=overwrite)
        return Path(path)


def simulate(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    *,
    controller: Own | PathLike = None,
) -> Run:
    """Fly a shipped scenario, a scenario file, a formation or its file, or a mapping of keys.

    `overrides` maps dotted keys to values. `controller` is a name, a class of your own, or what
    `as_controller` returns. A simulation that breaks down returns its record so far, with the cause
    in `summary["missed"]`.
    """
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    own = controller if isinstance(controller, type | Pilot) else None
    if controller is not None and own is None:
        changes["controller.name"] = controller_name(controller)
    record = run(prepare(load_scenario(scenario, changes), own))
    if ending_of(record) == INTERRUPTED:
        raise KeyboardInterrupt
    return Run._of(record)


def compare(
    scenarios: Source | Sequence[Source],
    controllers: Mapping[str, Any] | Sequence[Any],
    seeds: int = 20,
    *,
    out: PathLike,
    overrides: Mapping[str, Any] | None = None,
    sweeps: Mapping[str, Iterable[Any]] | None = None,
    tune: int = 0,
    task: Any = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """As the command `compare`. Returns a dictionary for each run, with its summary's fields.

    Each controller, by its label, is anything that `simulate` takes. `task` pays the return.
    """
    from bulletswarm.studies.comparison import running, store
    from bulletswarm.studies.comparison.workload import make_workload

    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}; it should be at least 1.")
    several = isinstance(controllers, Mapping | list | tuple)
    swept = {key: [np.array(v).tolist() for v in values] for key, values in (sweeps or {}).items()}
    workload = make_workload(
        [scenarios],  # type: ignore[list-item]
        controllers if several else [controllers],
        swept,
        overrides or {},
        seeds,
        "bulletswarm.compare(...)",
        tune,
        task,
    )
    analysis, _ = running.compare(workload, Path(out), jobs, overwrite=overwrite)
    return [
        store.fields_of(run)
        | {"scenario": contest.condition.scenario, "controller": sample.controller, "seed": seed}
        | contest.condition.swept
        for contest in analysis.contests
        for sample in contest.samples
        for seed, run in zip(contest.condition.seeds, sample.runs, strict=True)
    ]


def check_record_folder(
    folder: Path, scenario: Scenario, overwrite: bool, ideal: bool, video: bool
) -> None:
    """Refuse before the run what `save_record` or the filming would refuse after it."""
    extras = ["policy.npz"] if str(scenario.controller.name).lower().endswith(".npz") else []
    if ideal:
        extras += [f"ideal/{name}" for name in (*RECORD.always, *extras)]
    check_folder(folder, RECORD, overwrite, [*extras, "video.mp4"] if video else extras)


def run_scenario(
    scenario: Scenario, *, ideal: bool, ablate: bool, gui: bool, progress: Progress
) -> tuple[Record, Record | None]:
    """The run, and with `ideal` its twin on ideal robots, unless the first ends early."""
    setup = prepare(scenario)
    if ideal and setup.on_rates:
        raise InputError("Ideal robots take no thrust and body rates. Leave out --ideal.")
    record = run(setup, progress=progress, gui=gui)
    if ablate and not ending_of(record):
        idle = run_ablated(setup, record, progress)
        if ending_of(idle) == INTERRUPTED:
            warn("the flight with `zero` was interrupted, so it is left out")
            return record, None
        kept = ("success", "final_error", "missed")
        record.summary["ablated"] = {key: idle.summary[key] for key in kept}
    if not ideal or ending_of(record):
        return record, None
    twin = run(setup, progress=progress, ideal=True, beside=record)
    record.summary["ideal"] = ideal_gap(record, twin)
    return record, twin


def save_record(
    record: Record,
    folder: PathLike,
    overwrite: bool = False,
    ideal: Record | None = None,
    draw: Callable[[Facts], bytes | None] = lambda _: None,
) -> None:
    """`ideal` is the same run on ideal robots; it gets a folder inside.

    `draw` may know a quicker way to the overview.
    """
    with atomic_folder(folder, RECORD, overwrite) as draft:
        for part, place in ((record, draft), (ideal, draft / "ideal")):
            if part is not None:
                place.mkdir(exist_ok=True)
                write_record(part, place)
                facts = facts_of(part)
                (place / "overview.png").write_bytes(draw(facts) or _overview_png(facts))


def _overview_png(facts: Facts) -> bytes:
    from bulletswarm.viz.plots.overview import overview_png

    return overview_png(facts)


def export_record(record: Record, format: str, path: PathLike, overwrite: bool) -> list[str]:
    """Returns remarks for the user."""
    from bulletswarm.formats.export.trajectories import Trajectories

    colors = np.ones_like(record.positions)
    for stage in record.stages:
        colors[record.time >= stage.time] = 1.0 if stage.colors is None else stage.colors
    names = list(record.stages[0].names or ()) or None
    shape = record.scenario.formation
    if shape.crazyswarm:  # its entries are real robots, whichever slots they take
        names = shape.names
    states = record.time, record.positions, record.velocities
    paths = Trajectories(*states, names, colors, shape.crazyswarm)
    remarks = paths.export(format, path, overwrite)
    faults = [f"at {entry['time']:.2f} s {entry['message']}" for entry in record.summary["missed"]]
    if record.summary["failed_robots"]:
        faults.append("robots fail in it")
    mix = load_mix(record.scenario.robots, record.positions.shape[1], to_draw=True)
    if len(mix.models) > 1:
        faults.append(f"it mixes kinds of robot ({mix.name}), and all are exported as one")
    if faults and format != "csv":
        remarks.append(f"warning: this run may be unsafe to fly: {'; '.join(faults)}.")
    return remarks
