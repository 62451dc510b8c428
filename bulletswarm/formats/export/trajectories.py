"""A run's paths, as one tidy CSV or as a ZIP of them for Skybrush Studio's zipped-CSV import."""

import csv
import io
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, suggest
from bulletswarm.formats.export import EXPORTERS
from bulletswarm.formats.read.slots import GROUND_HEIGHT
from bulletswarm.geometry.settings import Crazyswarm
from bulletswarm.storage.files import PathLike
from bulletswarm.storage.kinds import CSV_EXPORT, SKYBRUSH_EXPORT
from bulletswarm.storage.results import atomic_file

_RESTING_SPEED = 0.1  # m/s

# A spreadsheet set to another delimiter may start a cell after any of ; , tab or a line end.
_FORMULA = re.compile(r"""(^|[;,\t\r\n])(?=[ "]*+[-=+@＝＋－＠])|^(?=[\t\r\n])""")

# The importer reads every member as ASCII, and skips only a header that begins like this.
_HEADER = "Time_msec,x [m],y [m],z [m],Red,Green,Blue"
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.I)  # not file names on Windows


@dataclass(frozen=True)
class Trajectories:
    """What an exporter needs of a run: T samples of N robots."""

    time: Floats  # (T,) s
    positions: Floats  # (T, N, 3) m
    velocities: Floats  # (T, N, 3) m/s
    names: list[str] | None
    colors: Floats  # (T, N, 3) in 0..1
    crazyswarm: Crazyswarm | None = None  # entry i is robot i's
    headings: Floats | None = None  # (T, N) rad, with no jumps; None if they are of no note
    has_lights: bool = False  # the colours are a show's lights, and not only labels

    @property
    def count(self) -> int:
        return self.positions.shape[1]

    @cached_property
    def levels(self) -> Floats:
        """The colours as whole numbers from 0 to 255, (T, N, 3)."""
        return (255 * self.colors).round()

    def export(self, format: str, path: PathLike, overwrite: bool = False) -> list[str]:
        """Write them in the named format. Returns notes for the user."""
        if format not in EXPORTERS:
            raise InputError(f"There is no export format '{format}'. {suggest(format, EXPORTERS)}")
        if not all(np.isfinite(a).all() for a in (self.time, self.positions, self.velocities)):
            cause = "it holds numbers that are NaN or infinite"
        elif len(self.time) < 2 or (np.diff(self.time) <= 0).any():
            cause = "it does not have two or more samples at increasing times"
        else:
            return EXPORTERS[format](Path(path), self, overwrite)
        raise InputError(f"Cannot export the run to {path}: {cause}. Run the scenario again.")

    def cautions(self) -> list[str]:
        """List what an operator has to know before flying these trajectories."""
        heights = self.positions[..., 2]
        if heights.max() < GROUND_HEIGHT:
            return ["The robots never leave the ground in this run. Raise it before flying it."]
        notes = []
        if heights[0].max() >= GROUND_HEIGHT:
            notes.append(
                f"The run does not start on the ground: robots begin up to {heights[0].max():.2f} "
                "m high. Bring each to its first position before starting, or export a run with "
                'start.layout = "ground".'
            )
        if heights[-1].max() >= GROUND_HEIGHT:
            notes.append("The run ends in the air, so add a landing.")
        for index, event in ((0, "starts"), (-1, "ends")):
            speed = np.linalg.norm(self.velocities[index], axis=1).max()
            if speed > _RESTING_SPEED:
                notes.append(f"The run {event} at up to {speed:.2f} m/s, not at rest.")
        return notes


def write_csv(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    """Write a row for each robot at each sample. There are no notes to return."""
    labels = []
    for robot, name in enumerate(run.names or map(str, range(run.count))):
        line = io.StringIO()
        csv.writer(line).writerow([robot, text_cell(name)])
        labels.append(line.getvalue().removesuffix("\r\n"))
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    encoding = "utf-8" if "".join(labels).isascii() else "utf-8-sig"
    columns = ["x", "y", "z", "vx", "vy", "vz"]
    arrays = [run.positions, run.velocities]
    if run.headings is not None:
        columns.append("heading")
        arrays.append(np.degrees(run.headings)[..., None])
    row = "{:.10g},{}" + ",{:.6f}" * len(columns)
    if run.has_lights:
        columns += ["red", "green", "blue"]
        arrays.append(run.levels)
        row += ",{:.0f}" * 3
    row += "\n"
    with (
        atomic_file(path, CSV_EXPORT, overwrite) as draft,
        draft.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.write(f"time,robot,name,{','.join(columns)}\n")
        for sample, time in enumerate(run.time.tolist()):
            states = np.hstack([array[sample] for array in arrays]).tolist()
            file.writelines(row.format(time, a, *b) for a, b in zip(labels, states, strict=True))
    return []


def text_cell(text: str) -> str:
    """Put an apostrophe before anything that would run as a formula. The CSV writer quotes it."""
    return _FORMULA.sub(lambda match: match[0] + "'", text)


def write_skybrush(path: Path, run: Trajectories, overwrite: bool) -> list[str]:
    """Write a ZIP with a CSV file for each drone. Returns notes for the user."""
    notes = run.cautions()
    given = run.names or [f"Drone {robot + 1}" for robot in range(run.count)]
    names = _file_names(given)
    changed = [(old, new) for old, new in zip(given, names, strict=True) if old != new]
    if changed:
        notes.append(
            f"{len(changed)} names were changed to make safe, distinct file names, such as "
            f"{changed[0][0]!r} to {changed[0][1]!r}."
        )
    header, cells = _HEADER, "%.10g,%.6f,%.6f,%.6f,%d,%d,%d"
    arrays = [run.positions, run.levels]
    if run.headings is not None:
        header += ",Yaw [deg]"
        cells += ",%.3f"
        arrays.append(-np.degrees(run.headings).round(3)[..., None] + 0.0)  # adding turns −0 into 0
        notes.append(
            "The last column is the yaw, clockwise from x. Skybrush Studio's import skips it, "
            "so set the yaw there yourself."
        )
    if path.suffix != ".zip":
        notes.append("Skybrush opens only files whose name ends in .zip, so rename this one.")
    milliseconds = 1000 * (run.time - run.time[0])
    with (
        atomic_file(path, SKYBRUSH_EXPORT, overwrite) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        for robot, name in enumerate(names):
            text = io.StringIO()
            rows = np.column_stack([milliseconds, *(array[:, robot] for array in arrays)])
            np.savetxt(text, rows, cells, header=header, comments="")
            member = zipfile.ZipInfo(f"{name}.csv")  # undated, so one run always gives one file
            member.external_attr = 0o644 << 16
            archive.writestr(member, text.getvalue(), zipfile.ZIP_DEFLATED)
    return notes


def _if_part_of_a_letter(match: re.Match[str]) -> str:
    """Keep a combining mark or a joiner, which many scripts need. Anything else becomes _."""
    kept = unicodedata.category(match[0]).startswith("M") or match[0] in "\u200c\u200d"
    return match[0] if kept else "_"


def _file_names(names: list[str]) -> list[str]:
    """Make file names that differ even where case is ignored, and cannot leave their folder."""
    taken: set[str] = set()
    safe = []
    for robot, name in enumerate(names):
        stem = (
            re.sub(r"[^\w -]", _if_part_of_a_letter, name)[:50].strip(" -") or f"Drone {robot + 1}"
        )
        while stem.casefold() in taken or _DEVICES.fullmatch(stem):
            stem += f"_{robot + 1}"
        taken.add(stem.casefold())
        safe.append(stem)
    return safe
