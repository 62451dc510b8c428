"""A run as a tidy CSV, as Crazyswarm trajectories or as a Skybrush show."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.errors import InputError, suggest
from bulletswarm.files import PathLike, atomic_file
from bulletswarm.formats.export.skybrush import write_skybrush
from bulletswarm.formats.export.spreadsheet import text_cell
from bulletswarm.formats.export.trajectories import Flight

EXPORT_FORMATS = ("csv", "crazyswarm", "skybrush")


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
    flight = Flight(
        np.asarray(time, float),
        np.asarray(positions, float),
        np.asarray(velocities, float),
        None if names is None else list(names),
        np.broadcast_to(np.asarray(1.0 if colors is None else colors), np.shape(positions)),
    )
    _check(path, flight)
    if format == "crazyswarm":
        from bulletswarm.formats.export.crazyswarm import (
            write_crazyswarm,  # SciPy is slow to import
        )

        return write_crazyswarm(Path(path), flight, overwrite)
    return (_write_csv if format == "csv" else write_skybrush)(Path(path), flight, overwrite)


def _check(path: PathLike, flight: Flight) -> None:
    time = flight.time
    if not all(np.isfinite(values).all() for values in (time, flight.positions, flight.velocities)):
        cause = "it holds numbers that are NaN or infinite"
    elif len(time) < 2 or (np.diff(time) <= 0).any():
        cause = "it does not have two or more samples at increasing times"
    else:
        return
    raise InputError(f"Cannot export the run to {path}: {cause}. Run the scenario again.")


def _write_csv(path: Path, flight: Flight, overwrite: bool) -> list[str]:
    labels = []
    for robot, name in enumerate(flight.names or map(str, range(flight.count))):
        line = io.StringIO()
        csv.writer(line).writerow([robot, text_cell(name)])
        labels.append(line.getvalue().removesuffix("\r\n"))
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    encoding = "utf-8" if "".join(labels).isascii() else "utf-8-sig"
    row = "{:.10g},{}" + ",{:.6f}" * 6 + "\n"
    with (
        atomic_file(path, overwrite) as draft,
        draft.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.write("time,robot,name,x,y,z,vx,vy,vz\n")
        for sample, time in enumerate(flight.time.tolist()):
            states = np.hstack([flight.positions[sample], flight.velocities[sample]]).tolist()
            file.writelines(row.format(time, a, *b) for a, b in zip(labels, states, strict=True))
    return []
