"""Running, comparing and finding margins from Python."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from bulletswarm.control.policies.runner import PolicySpec
from bulletswarm.control.spec import controller_name
from bulletswarm.errors import InputError, collected_warnings, warn
from bulletswarm.limits import DEFAULT_BUDGET
from bulletswarm.scenario.loading.load import Source, load_scenario
from bulletswarm.scenario.resolving.preparation import CustomController, prepare
from bulletswarm.sim.recording.record import Record, load_record, with_warnings
from bulletswarm.sim.runner import run
from bulletswarm.storage.files import PathLike
from bulletswarm.studies.single_run import export_record as export_record  # released here
from bulletswarm.studies.single_run import save_record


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
    controller: CustomController | PathLike = None,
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
    own = controller if isinstance(controller, type | PolicySpec) else None
    if controller is not None and own is None:
        changes["controller.name"] = controller_name(controller)
    with collected_warnings() as messages:
        record = run(prepare(load_scenario(scenario, changes), own))
    return Run._of(with_warnings(record, messages))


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
    notebook, and each run gets a fresh copy. The same call resumes an unfinished comparison, and
    returns the runs of a finished one, even if an earlier release flew them.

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
        overwrite: Whether to start again. The runs in `out` are replaced once the new ones are all
            flown, which until then are saved beside it, in `<out>-partial`.

    Returns:
        A dictionary for each run, with its `scenario`, `controller`, `seed`, `status` and swept
            values, and the fields of its summary.

    Raises:
        InputError: If an argument is invalid, or `out` holds another comparison or is in use.
    """
    from bulletswarm.studies.comparison import running, tables
    from bulletswarm.studies.comparison.workload import make_workload

    _check_jobs(jobs)
    several = isinstance(controllers, Mapping | list | tuple)
    swept = {key: [np.array(v).tolist() for v in values] for key, values in (sweeps or {}).items()}
    workload = make_workload(
        scenarios,
        controllers if several else [controllers],
        swept,
        overrides or {},
        seeds,
        "bulletswarm.compare(...)",
        tune,
        task,
    )
    analysis, _ = running.compare(workload, Path(out), jobs, overwrite=overwrite)
    return tables.run_rows(analysis)


def margins(
    scenario: Source,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    *,
    controller: CustomController | PathLike = None,
    budget: int = DEFAULT_BUDGET,
    out: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Find where a controller breaks, as `bulletswarm margins` does.

    A class reaches the worker processes as it does in `compare`. The same call with the same `out`
    resumes an unfinished study.

    Args:
        scenario: A scenario in any form that `simulate` takes.
        ranges: The easy end and the hard end of each factor, by dotted scenario key, such as
            `{"sensing.delay": (0, 0.5)}`. By default they are those of the usual faults.
        controller: A controller in any form that `simulate` takes. By default it is the scenario's.
        budget: The most flights to fly.
        out: The folder for `margins.json`, `results.csv`, `report.html` and the counterexample. By
            default it is a new one in `runs/`.
        overrides: Values by dotted scenario key, for every flight.
        jobs: The number of worker processes. By default there is one for each core.
        overwrite: Whether to replace another study in `out`, once this one is finished.

    Returns:
        The contents of `margins.json`, whose `caveats` are the warnings that the command prints.

    Raises:
        InputError: If an argument is invalid, or `out` holds another study or is in use.
    """
    from bulletswarm.storage.places import result_path
    from bulletswarm.studies.margins.request import make_request
    from bulletswarm.studies.margins.running import run_study
    from bulletswarm.studies.parallel.store import document_text

    _check_jobs(jobs)
    if not isinstance(ranges, Mapping | None):
        raise InputError("ranges should be a mapping, such as {'sensing.delay': (0, 0.5)}.")
    shown = "bulletswarm.margins(...)"
    request = make_request(scenario, ranges or {}, controller, overrides or {}, budget, shown)
    given = None if out is None else Path(out)
    with result_path(given, f"{request.scenario.name}-margins") as folder:
        findings, _ = run_study(request, folder, jobs, overwrite=overwrite)
    return json.loads(document_text(findings))


def _check_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}; it should be at least 1.")
