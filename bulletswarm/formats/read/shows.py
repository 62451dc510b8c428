"""A Skybrush show, whole or at one moment: a .skyc file, or a CSV for each drone."""

from os.path import isdir
from pathlib import Path, PurePosixPath

import numpy as np

from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.arrays.archives import open_archive
from bulletswarm.formats.read.skybrush.tables import archive_files, folder_files, read_tables
from bulletswarm.formats.read.skybrush.tracks import Show
from bulletswarm.formats.read.slots import GROUND_HEIGHT, Slots, checked
from bulletswarm.storage.files import PathLike

_STILL = 0.05  # m/s
_SEARCH_SAMPLES = 2000


def is_show(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".zip", ".skyc") or isdir(path)


def read_show(
    path: PathLike,
    *,
    axes: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
) -> Show:
    """Read a whole show, in metres and seconds, with z up."""
    path = Path(path)
    if path.is_dir():
        return read_tables(path, folder_files(path), axes, time_unit, encoding)
    with open_archive(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise InputError(f"{path}: this is an Excel workbook. End its name in .xlsx.")
        if member := _specification(path, archive.namelist()):
            from bulletswarm.formats.read.skybrush.compiled import read_compiled

            if time_unit not in (None, "s"):
                warn(f"{path}: formation.time_unit was left out, as a .skyc file is in seconds.")
            return read_compiled(path, archive, member, axes, encoding)
        return read_tables(path, archive_files(path, archive), axes, time_unit, encoding)


def _specification(path: Path, names: list[str]) -> str | None:
    """Find a compiled show's show.json, which is in a folder if the show was packed again."""
    members = [PurePosixPath(name.replace("\\", "/")) for name in names]
    found = [member for member in members if member.name == "show.json"]
    has_tables = any(member.suffix.lower() == ".csv" for member in members)
    if not found or (has_tables and path.suffix.lower() != ".skyc"):
        return None
    return str(min(found, key=lambda member: len(member.parts)))


def show_slots(path: Path, show: Show, moment: float | None) -> Slots:
    """The drones' positions and colours at `moment`, or by default in the longest hold."""
    start, end = min(track.path.time[0] for track in show.tracks), show.end
    if moment is None:
        moment = _choose_moment(path, show, start, end)
    elif not min(start, 0) <= moment <= end + 1e-3:
        raise InputError(
            f"{path}: formation.moment is {moment:g} s, but the show runs from {start:g} to "
            f"{end:g} s. Choose a time in it, in seconds."
        )
    times = np.array([moment])
    headings = show.headings_at(times)
    if headings is not None and np.nan_to_num(headings).any():
        warn(
            f"{path}: the drones' yaw is left out, as a formation has only places and colours. "
            "Fly the show with --whole, or set start.headings."
        )
    points = show.positions_at(times)[0]
    lights = show.lights_at(times)
    on_ground = bool(np.abs(points[:, 2]).max() < GROUND_HEIGHT)
    slots = Slots(points, show.names, None if lights is None else lights[0], on_ground)
    return checked(f"{path} at formation.moment = {moment:g}", slots, show.names)


def _choose_moment(path: Path, show: Show, start: float, end: float) -> float:
    """Choose a time in the longest hold in the air or, without one, the slowest moment there."""
    if end == start:
        return start
    tracks = show.tracks
    clocks = [track.path.time for track in tracks]
    times = max(clocks, key=len) if show.sampled else np.unique(np.concatenate(clocks))
    times = np.union1d(times[:: len(times) // _SEARCH_SAMPLES + 1], [start, end])
    speed = np.zeros(len(times) - 1)
    flying = np.zeros(len(times) - 1)
    for track in tracks:
        positions = track.path.at(times)
        steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        speed = np.maximum(speed, steps / np.maximum(np.diff(times), 1e-9))
        flying += positions[1:, 2] > GROUND_HEIGHT
    aloft = flying == flying.max()
    edges = np.flatnonzero(np.diff(aloft & (speed < _STILL), prepend=False, append=False))
    holds = sorted(times[edges].reshape(-1, 2).tolist(), key=lambda hold: hold[0] - hold[1])
    if holds:
        # Inside the hold, clear of a slow start of the next move.
        moment = end if holds[0][1] == end else sum(holds[0]) / 2
        spans = ", ".join(f"{first:.1f} to {last:.1f} s" for first, last in sorted(holds[:6]))
        reason = f"in its longest hold (holds: {spans})"
    else:
        moment = times[1:][aloft][speed[aloft].argmin()]
        reason = "where it moves least"
    warn(
        f"{path}: the formation is the show at {moment:g} s of {end:g} s, {reason}. "
        "Set formation.moment to choose another time, or fly all its paths, lights and yaw with "
        "--whole."
    )
    return float(moment)
