"""`bulletswarm run`, and `render` and `export`, which read the records that it saves."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, print_json, printed_warnings, progress_bar
from bulletswarm.cli.verdict import print_verdict
from bulletswarm.errors import InputError


def command(
    scenario: options.Scenario,
    controller: options.Controller = None,
    robot: options.Robot = None,
    interface: options.Interface = None,
    seed: options.Seed = None,
    duration: Annotated[float | None, Option(metavar="S", help="Seconds to simulate.")] = None,
    settings: options.Settings = None,
    out: options.RecordFolder = None,
    video: Annotated[bool, Option("--video", help="Also write video.mp4.")] = False,
    gui: Annotated[bool, Option("--gui", help="Watch in PyBullet's live window.")] = False,
    ideal: Annotated[
        bool, Option("--ideal", help="Also fly ideal robots from the same start; show the gap.")
    ] = False,
    ablate: Annotated[
        bool,
        Option("--ablate", help="Test that a controller is needed, and that yours is distributed."),
    ] = False,
    whole: Annotated[
        bool, Option("--whole", help="Fly all of a Skybrush show, not one moment of it.")
    ] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a limit is missed.")] = False,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fly a scenario, give the verdict, and save the record."""
    from bulletswarm.sim.judging.summary import INTERRUPTED
    from bulletswarm.sim.recording.record import with_warnings
    from bulletswarm.storage.places import result_path
    from bulletswarm.studies.single_run import run_scenario, save_record, staged_record

    flags = {"controller": controller, "robot": robot, "interface": interface}
    loaded = options.load(scenario, settings, **flags, seed=seed, duration=duration)
    if whole and not loaded.steering.show:
        steering = loaded.steering.model_copy(update={"show": loaded.formation})
        loaded = loaded.model_copy(update={"steering": steering})
    with (
        result_path(out, loaded.name) as folder,
        staged_record(folder, loaded, overwrite, ideal, video) as place,
    ):
        with progress_bar(f"Flying {loaded.name}") as progress:
            outcome = run_scenario(loaded, ideal=ideal, ablate=ablate, gui=gui, progress=progress)
        record = with_warnings(outcome.record, printed_warnings)
        summary = record.summary
        try:
            save_record(record, place, overwrite, outcome.ideal)
        finally:  # the verdict is worth having even if the disk is full
            print_json(summary) if as_json else _print_summary(summary)
        if place == folder:
            note(f"Saved the record and overview.png in {folder}")
        if outcome.ending == INTERRUPTED:
            raise Exit(130)
        if video:
            from bulletswarm.viz.render.video import render_video

            with progress_bar("Filming") as progress:
                render_video([outcome.record], place / "video.mp4", progress=progress)
    if place != folder:
        note(f"Saved the record and overview.png in {folder}")
    if video:
        note(f"Saved {folder / 'video.mp4'}")
    if outcome.ending or (strict and not summary["success"]):
        raise Exit(1)


def _print_summary(summary: Mapping[str, Any]) -> None:
    print_verdict(summary)
    if finding := summary.get("ablated", {}).get("distributed"):
        subject = "The controller" if finding["passed"] is not None else "Whether it is distributed"
        print(f"{subject} is {finding['message']}.")


def render(
    runs: Annotated[
        list[Path],
        Argument(metavar="RUN_DIR...", help="Saved runs. Several are shown side by side."),
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A film (.mp4, .gif) or a figure (.pdf, .svg); default: in the run's folder.",
        ),
    ] = None,
    style: Annotated[
        str,
        Option(metavar="NAME", help="The style: day, night for light shows, or paper for print."),
    ] = "day",
    speed: Annotated[
        float | None,
        Option(
            metavar="N", help="A constant speed, 1 for real time. By default, idle time is sped up."
        ),
    ] = None,
    moments: Annotated[
        str | None,
        Option(metavar="S,S,...", help="The times of a figure's panels; default: key moments."),
    ] = None,
    size: Annotated[str, Option(metavar="WxH", help="The film's size in pixels.")] = "1280x720",
    fps: Annotated[float, Option(metavar="N", help="Frames a second.")] = 30,
    camera: Annotated[
        str, Option(metavar="NAME", help="The camera: orbit, follow, top or fixed.")
    ] = "orbit",
    overwrite: options.Overwrite = False,
) -> None:
    """Film saved runs, or draw a figure of their moments. Needs no display or GPU."""
    from bulletswarm.sim.recording.record import load_record
    from bulletswarm.viz.render.output import render_runs

    sides = re.fullmatch(r"(\d{1,9})\s*[x×]\s*(\d{1,9})", size.strip().lower())
    if not sides:
        raise InputError(f"--size {size}: give the width and height in pixels, such as 1280x720.")
    try:
        times = None if moments is None else [float(time) for time in moments.split(",")]
    except ValueError:
        raise InputError(f"--moments {moments}: give times in seconds, such as 0,4.5,12.") from None
    records = [load_record(folder) for folder in runs]
    stems = ("video", "figure") if len(runs) == 1 else ("side-by-side",) * 2
    path = out or runs[0] / (f"{stems[1]}.pdf" if style == "paper" else f"{stems[0]}.mp4")
    if out is None and path.is_symlink():
        raise InputError(f"{path} is a link of yours. Choose another path with --out.")
    with progress_bar("Filming") as bar:
        render_runs(
            records, path, size=(int(sides[1]), int(sides[2])), fps=fps, camera=camera,
            style=style, speed=speed, moments=times, progress=bar, overwrite=overwrite,
        )  # fmt: skip
    note(f"Saved {path}")


def export(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A saved run.")],
    format: Annotated[str, Option(metavar="NAME", help="The format: csv, crazyswarm or skybrush.")],
    out: Annotated[Path, Option(metavar="PATH", help="A file, or a folder for crazyswarm.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's trajectories for other tools, or for hardware to fly."""
    from bulletswarm.sim.recording.record import load_record
    from bulletswarm.studies.single_run import export_record

    for remark in export_record(load_record(run), format, out, overwrite):
        note(remark)
    note(f"Saved {out}")
