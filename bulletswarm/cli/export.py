"""`bulletswarm export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note


def command(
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
