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
    """A finished run: its samples, its summary, and the scenario that repeats it.

    `simulate` and `Run.load` return one. As the last value of a notebook's cell, it shows itself
    in the 3D viewer.
    """

    @classmethod
    def _of(cls, record: Record) -> Self:
        return cls(**{field.name: getattr(record, field.name) for field in fields(record)})

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read a saved run.

        Args:
            folder: A run record, as `save` or `bulletswarm run` writes it.

        Returns:
            The run.

        Raises:
            InputError: If the record is missing, damaged, or of a newer format.
        """
        return cls._of(load_record(folder))

    def save(self, folder: PathLike, overwrite: bool = False) -> Path:
        """Write the run record and its overview plot. A write that fails changes nothing.

        Args:
            folder: The folder to write, which is made if it does not exist.
            overwrite: Whether to replace an earlier record there. Your own files are kept.

        Returns:
            The path of the folder.

        Raises:
            InputError: If the folder is taken or cannot be written.
        """
        save_record(self, folder, overwrite)
        return Path(folder)

    def render(
        self,
        path: PathLike,
        size: tuple[int, int] = (1280, 720),
        fps: int = 30,
        camera: str = "orbit",
        overwrite: bool = False,
        *,
        style: str = "day",
        speed: float | None = None,
        moments: Sequence[float] | None = None,
    ) -> Path:
        """Film the run or draw a figure of it, as `bulletswarm render` does.

        Args:
            path: A film ending in `.mp4` or `.gif`, or a figure ending in `.pdf` or `.svg`.
            size: A film's width and height, in pixels.
            fps: A film's frames a second.
            camera: `orbit`, `follow`, `top` or `fixed`.
            overwrite: Whether to replace a file that bulletswarm wrote there.
            style: `day`, `night` for light shows, or `paper` for print.
            speed: Simulated seconds for each second of film, so 1 is real time. By default the
                film speeds up while the swarm is idle.
            moments: The times of a figure's panels, in seconds. By default the run's key moments
                are chosen.

        Returns:
            The path of the file.

        Raises:
            InputError: If an argument is invalid, or the path is taken or cannot be written.
        """
        from bulletswarm.viz.render.output import render_runs

        render_runs(
            [self], Path(path), size=size, fps=fps, camera=camera,
            style=style, speed=speed, moments=moments, overwrite=overwrite,
        )  # fmt: skip
        return Path(path)

    def view(self, path: PathLike, overwrite: bool = False) -> Path:
        """Write one HTML file that plays the run in 3D, as `bulletswarm view` does.

        Args:
            path: The page to write, ending in `.html`. It needs no network and no other file.
            overwrite: Whether to replace a page that bulletswarm wrote there.

        Returns:
            The path of the page.

        Raises:
            InputError: If the path is taken or cannot be written.
        """
        from bulletswarm.viz.viewer.page import write_page

        write_page([self], path, overwrite)
        return Path(path)

    def _repr_html_(self) -> str | None:
        """With None, a notebook shows the plain `repr`."""
        from bulletswarm.viz.viewer.page import notebook_frame

        try:
            return notebook_frame(self)
        except InputError as error:
            warn(str(error))
            return None


def simulate(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    *,
    controller: Own | PathLike = None,
) -> Run:
    """Fly a scenario and judge it, as `bulletswarm run` does. Nothing is written to disk.

    Args:
        scenario: The name of a shipped scenario, the path of a scenario or formation file, a
            `Formation`, or a mapping of scenario keys.
        overrides: Values by dotted scenario key, such as `{"sensing.delay": 0.05}`.
        seed: The seed of the start and of all noise. By default it is the scenario's.
        controller: A name or path as `--controller` takes it, a controller class of your own, or
            what `as_controller` returns. By default it is the scenario's.

    Returns:
        The run, whose verdict is in `summary`. A simulation that breaks down returns its samples
            up to then, with the cause in `summary["missed"]`.

    Raises:
        InputError: If the scenario or the controller is invalid, or the two do not suit each other.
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
    """Fly controllers on the same starts and disturbances, as `bulletswarm compare` does.

    Classes and functions reach the worker processes by cloudpickle, so they may come from a
    notebook, and each run gets a fresh copy. The same call resumes an unfinished comparison.

    Args:
        scenarios: One scenario or a list of them, each in any form that `simulate` takes.
        controllers: A list of controllers, or a mapping from labels to them, each in any form that
            `simulate` takes. The first is the reference for the paired differences.
        seeds: The number of runs of each controller in each condition. A condition is a scenario
            with one value of each swept key.
        out: The folder for `results.csv`, `report.html` and the viewer pages of the worst runs.
        overrides: Values by dotted scenario key, for every run.
        sweeps: Lists of values by dotted scenario key, easiest first. Every combination is flown.
        tune: The number of trials for tuning each law's gains in each condition. With 0, the
            designed gains are used.
        task: A `Task` whose rewards make up each run's `return`. By default they are those of the
            version 1 environments.
        jobs: The number of worker processes. By default there is one for each core.
        overwrite: Whether to discard the runs in `out` and start again.

    Returns:
        A dictionary for each run, with its `scenario`, `controller`, `seed`, `status` and swept
            values, and the fields of its summary.

    Raises:
        InputError: If an argument is invalid, or `out` holds another comparison.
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
    """Refuse before the run what `save_record` or the filming would refuse after it.

    Args:
        folder: Where the record will go.
        scenario: The scenario that will be flown.
        overwrite: Whether an earlier record there may be replaced.
        ideal: Whether a twin on ideal robots will be saved too.
        video: Whether a video will be saved too.
    """
    extras = ["policy.npz"] if str(scenario.controller.name).lower().endswith(".npz") else []
    if ideal:
        extras += [f"ideal/{name}" for name in (*RECORD.always, *extras)]
    check_folder(folder, RECORD, overwrite, [*extras, "video.mp4"] if video else extras)


def run_scenario(
    scenario: Scenario, *, ideal: bool, ablate: bool, gui: bool, progress: Progress
) -> tuple[Record, Record | None]:
    """Fly a scenario with the options of `bulletswarm run`.

    Args:
        scenario: The scenario, loaded.
        ideal: Whether to fly it again on ideal robots.
        ablate: Whether to fly it again with `zero`, and add that verdict to the summary.
        gui: Whether to show the first flight in PyBullet's window.
        progress: Called with the steps done and the steps in all.

    Returns:
        The run, and its twin on ideal robots. There is no twin if the run ends early.
    """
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
    """Write a record with its overview plot, wholly or not at all.

    Args:
        record: The run.
        folder: Where it goes.
        overwrite: Whether to replace an earlier record there.
        ideal: The same run on ideal robots, which gets a folder inside.
        draw: A quicker way to the overview's PNG, which returns None if it has none.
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
    """Write a run's trajectories for another tool.

    Args:
        record: The run.
        format: `csv`, `crazyswarm` or `skybrush`.
        path: A file, or a folder for `crazyswarm`.
        overwrite: Whether to replace an earlier export there.

    Returns:
        Remarks and warnings for the user.
    """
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
