"""A run as a tidy CSV, as Crazyswarm trajectories or as a Skybrush show."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.errors import InputError, suggest
from bulletswarm.files import PathLike, atomic_file
from bulletswarm.formats.export.skybrush import write_skybrush
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.outputs import is_csv_export

EXPORT_FORMATS = ("csv", "crazyswarm", "skybrush")
# A spreadsheet set to another delimiter may start a cell after any of ; , tab or a line end.
_FORMULA = re.compile(r"""(^|[;,\t\r\n])(?=[ "]*+[-=+@＝＋－＠])|^(?=[\t\r\n])""")


def export(
    format: str,
    path: PathLike,
    time: ArrayLike,
    positions: ArrayLike,
    velocities: ArrayLike,
    names: Sequence[str] | None = None,
    colors: ArrayLike | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write T samples of N robots, and return notes for the user.

    `colors` is (N, 3) or, if they change, (T, N, 3).
    """
    if format not in EXPORT_FORMATS:
        raise InputError(f"There is no export format '{format}'. {suggest(format, EXPORT_FORMATS)}")
    run = Trajectories(
        time=np.asarray(time, float),
        positions=np.asarray(positions, float),
        velocities=np.asarray(velocities, float),
        names=None if names is None else list(names),
        colors=np.broadcast_to(np.asarray(1.0 if colors is None else colors), np.shape(positions)),
    )
    _check(path, run)
    if format == "crazyswarm":
        from bulletswarm.formats.export.crazyswarm import (
            write_crazyswarm,  # SciPy is slow to import
        )

        return write_crazyswarm(Path(path), run, overwrite)
    return (_write_csv if format == "csv" else write_skybrush)(Path(path), run, overwrite)


def _check(path: PathLike, run: Trajectories) -> None:
    time = run.time
    if not all(np.isfinite(values).all() for values in (time, run.positions, run.velocities)):
        cause = "it holds numbers that are NaN or infinite"
    elif len(time) < 2 or (np.diff(time) <= 0).any():
        cause = "it does not have two or more samples at increasing times"
    else:
        return
    raise InputError(f"Cannot export the run to {path}: {cause}. Run the scenario again.")


def _write_csv(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    labels = []
    for robot, name in enumerate(run.names or map(str, range(run.count))):
        line = io.StringIO()
        csv.writer(line).writerow([robot, text_cell(name)])
        labels.append(line.getvalue().removesuffix("\r\n"))
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    encoding = "utf-8" if "".join(labels).isascii() else "utf-8-sig"
    row = "{:.10g},{}" + ",{:.6f}" * 6 + "\n"
    with (
        atomic_file(path, overwrite, is_csv_export) as draft,
        draft.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.write("time,robot,name,x,y,z,vx,vy,vz\n")
        for sample, time in enumerate(run.time.tolist()):
            states = np.hstack([run.positions[sample], run.velocities[sample]]).tolist()
            file.writelines(row.format(time, a, *b) for a, b in zip(labels, states, strict=True))
    return []


def text_cell(text: str) -> str:
    """Put an apostrophe before anything that would run as a formula. The CSV writer quotes it."""
    return _FORMULA.sub(lambda match: match[0] + "'", text)
