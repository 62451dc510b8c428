"""A ZIP for Skybrush Studio's "Import Skybrush zipped CSV"."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np

from bulletswarm.files import atomic_file
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.outputs import is_skybrush_export

# The importer reads every member as ASCII, and skips only a header that begins like this.
_HEADER = "Time_msec,x [m],y [m],z [m],Red,Green,Blue"
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.I)  # not file names on Windows


def write_skybrush(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    notes = run.cautions()
    given = run.names or [f"Drone {robot + 1}" for robot in range(run.count)]
    names = _file_names(given)
    changed = [(old, new) for old, new in zip(given, names, strict=True) if old != new]
    if changed:
        notes.append(
            f"{len(changed)} names were changed to make safe, distinct file names, such as "
            f"{changed[0][0]!r} to {changed[0][1]!r}."
        )
    if path.suffix != ".zip":
        notes.append("Skybrush opens only files whose name ends in .zip, so rename this one.")
    milliseconds = 1000 * (run.time - run.time[0])
    with (
        atomic_file(path, overwrite, is_skybrush_export) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        for robot, name in enumerate(names):
            light, text = (255 * run.colors[:, robot]).round(), io.StringIO()
            rows = np.column_stack([milliseconds, run.positions[:, robot], light])
            np.savetxt(text, rows, "%.10g,%.6f,%.6f,%.6f,%d,%d,%d", header=_HEADER, comments="")
            member = zipfile.ZipInfo(f"{name}.csv")  # undated, so one run always gives one file
            member.external_attr = 0o644 << 16
            archive.writestr(member, text.getvalue(), zipfile.ZIP_DEFLATED)
    return notes


def _file_names(names: list[str]) -> list[str]:
    """Distinct even where case is ignored, and unable to leave the folder they are unpacked in."""
    taken: set[str] = set()
    safe = []
    for robot, name in enumerate(names):
        stem = re.sub(r"[^\w -]", "_", name)[:50].strip(" -") or f"Drone {robot + 1}"
        while stem.casefold() in taken or _DEVICES.fullmatch(stem):
            stem += f"_{robot + 1}"
        taken.add(stem.casefold())
        safe.append(stem)
    return safe
