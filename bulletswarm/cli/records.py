"""`bulletswarm render` and `export`, which read saved runs."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, progress_bar
from bulletswarm.errors import InputError


def render(
    runs: Annotated[
        list[Path], Argument(metavar="RUN_DIR...", help="Several are shown side by side.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="An .mp4 or a .gif; default: in the first run's folder."),
    ] = None,
    size: Annotated[str, Option(metavar="WxH", help="In pixels.")] = "1280x720",
    fps: Annotated[float, Option(metavar="N", help="Frames a second.")] = 30,
    camera: Annotated[str, Option(metavar="NAME", help="orbit, follow, top or fixed.")] = "orbit",
    overwrite: options.Overwrite = False,
) -> None:
    """Film saved runs. Needs no display or GPU."""
    from bulletswarm.sim.storage import load_record
    from bulletswarm.viz.render.video import render_video

    sides = re.fullmatch(r"(\d{1,9})\s*[x×]\s*(\d{1,9})", size.strip().lower())
    if not sides:
        raise InputError(f"--size {size}: give the width and height in pixels, such as 1280x720.")
    records = [load_record(folder) for folder in runs]
    path = out or runs[0] / ("video.mp4" if len(runs) == 1 else "side-by-side.mp4")
    pixels = int(sides[1]), int(sides[2])
    with progress_bar("Filming") as bar:
        render_video(
            records, path, size=pixels, fps=fps, camera=camera, progress=bar, overwrite=overwrite
        )
    note(f"Saved {path}")


def export(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A saved run.")],
    format: Annotated[str, Option(metavar="NAME", help="csv, crazyswarm or skybrush.")],
    out: Annotated[Path, Option(metavar="PATH", help="A file, or a folder for crazyswarm.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's trajectories for other tools, or for hardware to fly."""
    from bulletswarm.api import export_record
    from bulletswarm.sim.storage import load_record

    for remark in export_record(load_record(run), format, out, overwrite):
        note(remark)
    note(f"Saved {out}")
