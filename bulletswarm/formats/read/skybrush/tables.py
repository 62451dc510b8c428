"""A Skybrush show as a CSV for each drone, in a ZIP or a folder."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.arrays.archives import check_members
from bulletswarm.formats.read.documents.text import decode
from bulletswarm.formats.read.skybrush.tracks import Keyframes, Show, Track, upright_tracks
from bulletswarm.formats.read.skybrush.yaw_columns import find_yaw_column
from bulletswarm.formats.read.slots import Frame, check_count
from bulletswarm.formats.read.tables.columns import Columns, read_label
from bulletswarm.formats.read.tables.points import (
    checked_columns,
    clean_name,
    noted_frame,
    read_points,
)
from bulletswarm.formats.read.tables.sections import TextTable, find_table
from bulletswarm.formats.read.units import SECONDS
from bulletswarm.formats.read.unused import left_out, unused_columns
from bulletswarm.limits import MAX_COORDINATE, MAX_TABLE_CELLS, MAX_TEXT_BYTES
from bulletswarm.storage.files import check_readable, check_size, read_bytes

_SHORTEST_STEP = 0.005  # s; no show has its rows closer
_PLAIN_NUMBERS = re.compile(r"[-+.,0-9eE \n]*+")
_EXPECTED = (
    "A Skybrush show is a .skyc file, or has a CSV for each drone, with rows of "
    "Time_msec,x,y,z[,Red,Green,Blue][,Yaw]."
)


class _Rows(NamedTuple):
    """One drone's table."""

    track: Track  # in the file's axes, with colours as they are written
    time_unit: str | None  # None without a header, and empty if the header gives none
    frame: Frame
    doubts: list[str]  # warnings, without the file's name


def read_tables(
    path: Path,
    files: Iterable[tuple[str, bytes]],
    axes: str | None,
    time_unit: str | None,
    encoding: str | None,
) -> Show:
    """Read the drones' `files`, given by name and content. Each kind of warning is given once."""
    names = []
    tables = []
    doubts: dict[str, str] = {}
    for name, data in files:
        source = f"{path}, {name}"
        names.append(clean_name(PurePosixPath(name).stem))
        tables.append(_read_rows(source, decode(data, source, encoding), time_unit))
        for doubt in tables[-1].doubts:
            doubts.setdefault(doubt, source)
    for doubt, source in doubts.items():
        warn(f"{source}: {doubt}")
    tracks = [table.track for table in tables]
    _warn_of_time_unit(path, tracks, {table.time_unit for table in tables}, time_unit)
    _scale_colors([track.lights.values for track in tracks if track.lights])
    for frame in dict.fromkeys(table.frame for table in tables):
        alike = [drone for drone, table in enumerate(tables) if table.frame == frame]
        turned = upright_tracks(str(path), [tracks[drone] for drone in alike], frame, axes)
        for drone, track in zip(alike, turned, strict=True):
            tracks[drone] = track
    return Show(names, tracks)


def _scale_colors(colors: list[Floats]) -> None:
    """Bring the colours to 0..1, in place. As in any table, they may be there already."""
    if max((each.max() for each in colors), default=0) > 1:
        for each in colors:
            each /= 255


def _warn_of_time_unit(
    path: Path, tracks: list[Track], units: set[str | None], given: str | None
) -> None:
    """Warn if the unit of time was guessed, or if a header overrides the one that was given.

    A file without a header has the unit None, and is likely to be in Skybrush's milliseconds.
    """
    longest = max((track.path.time for track in tracks), key=len)
    too_dense = len(longest) > 1 and np.diff(longest).mean() <= _SHORTEST_STEP
    if given is None and ("" in units or (None in units and too_dense)):
        warn(
            f"{path}: the time has no unit, so it was read as milliseconds, and the show ends at "
            f"{max(track.path.time[-1] for track in tracks):g} s. "
            'Set formation.time_unit to "s" or "ms".'
        )
    elif given and any(unit and SECONDS[unit] != SECONDS[given] for unit in units):
        warn(f"{path}: formation.time_unit was left out where a header gives another unit.")


def folder_files(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the bytes of each drone's file, once all their sizes are checked."""
    try:
        files = _select(path, sorted(entry.name for entry in path.iterdir()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its rights.") from error
    check_members(path, [check_readable(path / name, MAX_TEXT_BYTES) for name in files])
    for name in files:
        yield name, read_bytes(path / name, MAX_TEXT_BYTES)


def archive_files(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the bytes of each drone's member, once all their sizes are checked."""
    sizes = {name: archive.getinfo(name).file_size for name in _select(path, archive.namelist())}
    for name, size in sizes.items():
        check_size(f"{path}, {name}", size, MAX_TEXT_BYTES)
    for name, size in sizes.items():
        with archive.open(name) as stream:
            data = stream.read(size + 1)
        yield name.replace("\\", "/"), data  # once closed, as a refusal never resumes this


def _select(path: Path, names: list[str]) -> list[str]:
    """Choose and order the CSV files, without the copies that macOS adds.

    Drones that differ only in their numbers are sorted by them, 2 before 10. Others keep their
    order.
    """
    stems: dict[str, str] = {}
    for name in names:
        file = PurePosixPath(name.replace("\\", "/"))
        if file.suffix.lower() != ".csv" or file.name.startswith(".") or "__MACOSX" in file.parts:
            continue
        if file.stem in stems:
            raise InputError(
                f"{path}: {stems[file.stem]} and {name} name the same drone. Remove or rename one."
            )
        stems[file.stem] = name
    if not stems and "show.json" in names:
        raise InputError(f"{path}: this is an unpacked .skyc file. Give the .skyc file itself.")
    if not stems:
        raise InputError(
            f"{path}: it holds no CSV files. {_EXPECTED} For a single formation, give its file."
        )
    check_count(str(path), len(stems))
    order = list(stems)
    if len({re.sub(r"\d+", "0", stem) for stem in stems}) == 1:
        order.sort(key=lambda stem: re.sub(r"\d+", lambda run: run[0].zfill(20), stem))
    return [stems[stem] for stem in order]


def _read_rows(source: str, text: str, time_unit: str | None) -> _Rows:
    """Read one drone's table. Its header's unit of time outranks `time_unit`."""
    table, numbers = _plain_table(source, text) or (find_table(source, text), None)
    rows = table.rows
    header = table.header
    width = len(header.cells) if header else len(rows[0].cells)
    if header:
        columns = checked_columns(source, header, rows)
    else:
        color = [4, 5, 6] if width == 7 else []
        columns = Columns([1, 2, 3], time=0 if width in (4, 7) else None, color=color)
    clock = columns.time
    unit = read_label(header.cell(clock or 0)).unit if header else None
    if clock is None or (unit or "ms") not in SECONDS or len(columns.axes) != 3 or not rows:
        raise InputError(f"{source}: these are not a drone's times and positions. {_EXPECTED}")
    color = columns.color if len(columns.color) == 3 else []
    yaw = find_yaw_column(source, header) if header else None
    if yaw and not any(row.cell(yaw.number) for row in rows):  # as for a drone that does not turn
        yaw = None
    others = [clock, *color, *([yaw.number] if yaw else [])]
    if numbers is None:
        values = read_points(source, rows, columns, table.delimiter, others)
    else:
        with np.errstate(over="ignore"):
            values = np.hstack([numbers[:, columns.axes] * columns.scales, numbers[:, others]])
    places = values[:, :3]
    ticks = values[:, 3]
    colors = values[:, 4 : 4 + len(color)]
    with np.errstate(all="ignore"):
        faults = {
            "has more cells than the first": np.array([len(row.cells) > width for row in rows]),
            "has a number that is NaN or too large": ~(abs(values) <= MAX_COORDINATE).all(axis=1),
            "is not later than the one before": np.diff(ticks, prepend=-np.inf) <= 0,
            "has a colour outside 0 to 255": (abs(colors - 127.5) > 127.5).any(axis=1),
        }
    for cause, wrong in faults.items():
        if wrong.any():
            place = find_table(source, text).rows[int(wrong.argmax())].place
            raise InputError(f"{source}, {place}: this row {cause}. Correct or remove it.")
    time = ticks * SECONDS[unit or time_unit or "ms"]
    heading, doubts = yaw.headings(time, values[:, -1]) if yaw else (None, [])
    track = Track(Keyframes(time, places), Keyframes(time, colors) if color else None, heading)
    if unused := unused_columns(header, rows, {*columns.of_places, *others}):
        doubts.append(
            f"{left_out('column', unused)}. A show has only time, x, y, z, Red, Green, Blue and "
            "Yaw."
        )
    return _Rows(track, unit, noted_frame(source, table, columns), doubts)


def _plain_table(source: str, text: str) -> tuple[TextTable, Floats] | None:
    """Read a table quickly if it is as a program writes it: its first rows, and all its numbers."""
    lines = text.split("\n", 2)
    if len(lines) < 3 or text.count(",") + text.count("\n") > MAX_TABLE_CELLS:
        return None
    if "," not in lines[1] or not _PLAIN_NUMBERS.fullmatch(text, len(lines[0])):
        return None
    try:
        top = find_table(source, "\n".join(lines[:2]))
        if top.titles or top.delimiter != "," or len(top.rows) + bool(top.header) != 2:
            return None
        skipped = int(bool(top.header))
        numbers = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=skipped, ndmin=2)
    except ValueError:  # the general reader copes, or names the line
        return None
    return (top, numbers) if numbers.shape[1] == len((top.header or top.rows[0]).cells) else None
