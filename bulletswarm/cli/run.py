"""`bulletswarm run`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, print_json, progress_bar
from bulletswarm.cli.verdict import print_verdict


def command(
    scenario: options.Scenario,
    controller: options.Controller = None,
    robot: options.Robot = None,
    interface: options.Interface = None,
    seed: options.Seed = None,
    duration: Annotated[float | None, Option(metavar="S", help="Seconds to simulate.")] = None,
    settings: options.Settings = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the record; default: a new folder in runs/.")
    ] = None,
    video: Annotated[bool, Option("--video", help="Also write video.mp4.")] = False,
    gui: Annotated[bool, Option("--gui", help="Watch in PyBullet's live window.")] = False,
    ideal: Annotated[
        bool, Option("--ideal", help="Also fly ideal robots from the same start; show the gap.")
    ] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a limit is missed.")] = False,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fly a scenario, give the verdict, and save the record."""
    from bulletswarm.api import save_record
    from bulletswarm.files import check_writable
    from bulletswarm.scenario.loading import load_scenario
    from bulletswarm.scenario.preparation import prepare
    from bulletswarm.sim.runner import INTERRUPTED, ending_of, ideal_gap, run

    changes = options.overrides(
        settings,
        controller=controller,
        robot=robot,
        interface=interface,
        seed=seed,
        duration=duration,
    )
    loaded = load_scenario(scenario, changes)
    folder = out or options.unused_path(loaded.name)
    check_writable(folder, overwrite)
    with progress_bar(f"Flying {loaded.name}") as progress:
        setup = prepare(loaded)
        record, twin = run(setup, progress=progress, gui=gui), None
        ending = ending_of(record)
        if ideal and ending is None:
            twin = run(setup, progress=progress, ideal=True)
            record.summary["ideal"] = ideal_gap(record, twin)
            ending = ending_of(twin)
    try:
        save_record(record, folder, overwrite, twin)
    finally:  # the verdict is worth having even if the disk is full
        print_json(record.summary) if as_json else print_verdict(record.summary)
    note(f"Saved the record and overview.png in {folder}")
    if video and ending != INTERRUPTED:
        from bulletswarm.viz.render.video import render_video

        with progress_bar("Filming") as progress:
            render_video(record, folder / "video.mp4", progress=progress)
        note(f"Saved {folder / 'video.mp4'}")
    if ending or (strict and not record.summary["success"]):
        raise Exit(130 if ending == INTERRUPTED else 1)
