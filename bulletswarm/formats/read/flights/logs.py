"""A flight log, from any of its sources, and the stretches of it in which a robot was flown."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError, refuse_newer_format, warn
from bulletswarm.formats.read.arrays.archives import read_npz
from bulletswarm.formats.read.documents.json_toml import read_json
from bulletswarm.formats.read.documents.text import read_text
from bulletswarm.formats.read.flights import usd
from bulletswarm.formats.read.flights.columns import (
    QUANTITIES,
    LogColumns,
    in_si,
    read_columns,
    unknown_names,
)
from bulletswarm.formats.read.unused import Name, warn_of_unused
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.storage.files import PathLike, read_bytes

_GAP = 0.5  # s of silence or of a clock's step back, past which a new flight begins
_SHORTEST = 1.0  # s, of a flight
_GROUND = 0.06  # m; anything lower stands on the floor, or is sent there
_JUMP = 0.2  # m; a step in position that is this much too long is a reset of the estimate
_JUMP_SPEED = 10.0  # m/s, the fastest real motion
_RECOVERY = 1.0  # s after one
_MAX_VALUE = 1e4  # m, m/s or m/s²; a larger value is a fault of the log
_MOST_REPEATS = 0.25  # the share of rows that packets which came twice could explain
_NEEDED = ("time", "position", "setpoint")
_ATTITUDES = ("quaternion", "angles", "legacy angles")
_AUTOPILOTS = {"pid": "pid", "mellinger": "mellinger", "mell": "mellinger", "lee": "lee"}


class MissingColumnError(InputError):
    """A log lacks a column that it needs, which another file may hold."""


class _Content(NamedTuple):
    """What a log's files hold."""

    tables: list[LogColumns]
    autopilot: str | None  # as their variables suggest
    own_clock: bool
    unknown: list[Name]  # the columns that are not in `tables`


@dataclass(frozen=True)
class FlightLog:
    """One robot's log of T rows, in SI units and the world frame. A value that was lost is NaN."""

    source: str
    time: Floats  # (T,)
    positions: Floats  # (T, 3)
    setpoints: Floats  # (T, 3)
    velocities: Floats | None = None
    orientations: Floats | None = None  # (T, 4) xyzw
    setpoint_velocities: Floats | None = None
    setpoint_accelerations: Floats | None = None
    setpoint_headings: Floats | None = None  # (T, 1)
    autopilot: str | None = None  # as its name or its variables suggest
    complete: bool = False  # each setpoint is all that was sent, and held until the next
    by_velocity: bool = False  # only the velocities were sent; `setpoints` is the plan
    own_clock: bool = False  # `time` is the drone's, which counts from when it was switched on
    unused: tuple[Name, ...] = ()  # of the file's columns

    @cached_property
    def flights(self) -> list[Ints]:
        """The rows of each flight, in order of time. Each begins at a known position.

        Only times and setpoints decide, so that a replay owes nothing to the real path.
        """
        flights: list[list[int]] = []
        latest = -np.inf
        times = self.time.tolist()
        placed = np.isfinite(self.positions.sum(axis=1))
        commanded = np.isfinite(self.setpoints.sum(axis=1) + self.time) & (
            (self.setpoints[:, 2] > _GROUND) | self.by_velocity  # there, a take-off leaves a trace
        )
        for row in np.flatnonzero(commanded).tolist():
            if abs(times[row] - latest) > _GAP:
                if not placed[row]:
                    continue
                flights.append([])
            elif times[row] <= latest:  # a packet that came twice, or late
                continue
            flights[-1].append(row)
            latest = times[row]
        return [np.array(rows) for rows in flights if times[rows[-1]] - times[rows[0]] >= _SHORTEST]

    @cached_property
    def judged(self) -> Bools:
        """A mask (T,) of the rows in flight whose position is known, aloft and not just reset."""
        judged = np.zeros(len(self.time), dtype=bool)
        for rows in self.flights:
            rows = rows[np.isfinite(self.positions[rows]).all(axis=1)]
            time = self.time[rows]
            steps = np.linalg.norm(np.diff(self.positions[rows], axis=0), axis=1)
            jumps = np.append(False, steps > _JUMP + _JUMP_SPEED * np.diff(time))
            settled = time > np.maximum.accumulate(np.where(jumps, time, -np.inf)) + _RECOVERY
            judged[rows] = settled & (self.positions[rows, 2] > _GROUND)
        return judged

    def split(self) -> list["FlightLog"]:
        """Split the log into one for each flight that can be judged."""
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: each for name, each in columns.items() if isinstance(each, np.ndarray)}
        parts: list[Any] = [
            {name: each[rows] for name, each in arrays.items()}
            for rows in self.flights
            if self.judged[rows].any()
        ]
        return [replace(self, **part) for part in parts]


def read_logs(paths: Iterable[PathLike]) -> list[FlightLog]:
    """Read flight logs from files and folders.

    A folder stands for the CSV and micro SD logs in it, or for the drones of its run record.
    """
    logs: list[FlightLog] = []
    for path in map(Path, paths):
        if (path / "trajectory.npz").is_file():
            logs += _read_record(path)
        else:
            logs += _read_folder(path) if path.is_dir() else [_assemble(path, _read_tables(path))]
    for unused in dict.fromkeys(log.unused for log in logs):
        first, *alike = (log.source for log in logs if log.unused == unused)
        source = f"{first} and {len(alike)} more" if alike else first
        advice = "A replay takes the time, the state and the setpoints, each from one source."
        warn_of_unused(source, "column", unused, advice)
    return logs


def _read_record(folder: Path) -> list[FlightLog]:
    """Read a log for each drone that flew in a record of `fly`."""
    summary = read_json(folder / "summary.json")
    arrays = read_npz(folder / "trajectory.npz")
    if "setpoints" not in arrays:
        raise InputError(f"{folder}: this record has no setpoints. Only those of `fly` do.")
    try:
        refuse_newer_format(folder, "record", summary["format"], 1)
        logs = [
            FlightLog(
                str(folder / f"robot-{robot}"),
                arrays["time"],
                arrays["positions"][:, robot],
                arrays["setpoints"][:, robot, 0],
                arrays["velocities"][:, robot],
                arrays["orientations"][:, robot],
                arrays["setpoints"][:, robot, 1],
                arrays["setpoints"][:, robot, 2],
                autopilot=_AUTOPILOTS[autopilot],
                complete=True,
                by_velocity=autopilot == "pid",
            )
            for robot, autopilot in enumerate(summary["autopilots"])
        ]
        flown = [log for log in logs if log.judged.any()]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{folder}: the record is damaged. Copy it again.") from None
    if not flown:
        raise InputError(
            f"{folder}: no drone flew on setpoints for {_SHORTEST:g} s in this record."
        )
    return flown


def _read_folder(folder: Path) -> Iterator[FlightLog]:
    """Read a folder's logs, and join the partial ones, as cfclient writes a file for each block."""
    files = [path for path in sorted(folder.iterdir()) if _is_log(path)]
    if not files:
        raise InputError(f"{folder}: there is no CSV file or micro SD log in this folder.")
    blocks = []
    unknown = []
    for path in files:
        content = _read_tables(path)
        try:
            yield _assemble(path, content)
        except MissingColumnError:
            if "timestamp" not in content.tables[0]:
                raise
            blocks += content.tables
            unknown += content.unknown
    if blocks:
        yield _assemble(folder, _Content(blocks, None, own_clock=True, unknown=unknown))


def _is_log(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        if usd.is_usd(file.read(usd.HEAD_BYTES)):
            return True
    return path.suffix.lower() == ".csv"


def _read_tables(path: Path) -> _Content:
    """Read the tables of a CSV file or a micro SD log."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if not usd.is_usd(data):
        table, unknown = read_columns(str(path), read_text(path))
        by_firmware = any("." in name for name in table) and not table.keys() & {"time", "t"}
        return _Content([table], None, own_clock=by_firmware, unknown=unknown)
    tables = usd.read_usd(str(path), data)
    groups = {name.split(".")[0] for table in tables for name in table}
    named = (
        name for group, name in (("ctrlLee", "lee"), ("ctrlMel", "mellinger")) if group in groups
    )
    known = [in_si(table) for table in tables] or [{}]
    unknown = unknown_names(name for table in tables for name in table)
    return _Content(known, next(named, None), own_clock=True, unknown=unknown)


def _assemble(path: Path, content: _Content) -> FlightLog:
    """Join the tables into one log, and check it."""
    table = _joined(path, content.tables)
    found = {quantity: _find(table, quantity) for quantity in QUANTITIES}
    for quantity in _NEEDED:
        if (values := found[quantity]) is None:
            raise _missing(path, table, quantity)
        if np.isnan(values).all(axis=0).any():
            raise InputError(f"{path}: a column of the {quantity} holds no values. Log it again.")
    for quantity in (quantity for quantity, values in found.items() if values is None):
        if any(name.lower() in table for names in QUANTITIES[quantity] for name in names):
            absent = ", ".join(_absent(table, quantity))
            warn(f"{path}: it has no column {absent}, so the rest of the {quantity} was left out.")
    time, positions, setpoints = (np.asarray(found[quantity]) for quantity in _NEEDED)
    words = re.findall("[a-z]+", path.stem.lower())
    log = FlightLog(
        str(path),
        time[:, 0],
        positions,
        setpoints,
        velocities=found["velocity"],
        orientations=_orientations(found),
        setpoint_velocities=found["setpoint velocity"],
        setpoint_accelerations=found["setpoint acceleration"],
        setpoint_headings=found["setpoint heading"],
        autopilot=content.autopilot or next(filter(None, map(_AUTOPILOTS.get, words)), None),
        own_clock=content.own_clock,
        unused=(*content.unknown, *_outranked(table)),
    )
    _check(log)
    return log


def _source_names(table: LogColumns, quantity: str) -> list[str]:
    """The names of a quantity's columns in its truest source. Empty if no source is whole."""
    sources = ([name.lower() for name in names] for names in QUANTITIES[quantity])
    return next((names for names in sources if all(name in table for name in names)), [])


def _find(table: LogColumns, quantity: str) -> Floats | None:
    """The columns of a quantity from its truest source, with NaN for values that are absurd."""
    if not (names := _source_names(table, quantity)):
        return None
    values = np.column_stack([table[name] for name in names])
    return np.where(np.abs(values) < (1e12 if quantity == "time" else _MAX_VALUE), values, np.nan)


def _outranked(table: LogColumns) -> list[str]:
    """The columns that give a quantity, or the attitude, which a truer source gives too."""
    taken = {quantity: _source_names(table, quantity) for quantity in QUANTITIES}
    whole = [quantity for quantity in QUANTITIES if taken[quantity]]
    for quantity in [quantity for quantity in whole if quantity in _ATTITUDES][1:]:
        taken[quantity] = []
    return [
        name
        for quantity in whole
        for names in QUANTITIES[quantity]
        for name in names
        if name.lower() in table and name.lower() not in taken[quantity]
    ]


def _absent(table: LogColumns, quantity: str) -> list[str]:
    """The columns that a quantity lacks, by the names of the likeliest source."""

    def likeness(names: tuple[str, ...]) -> tuple[int, bool]:
        by_firmware = any("." in name for name in table)
        return sum(name.lower() in table for name in names), ("." in names[0]) == by_firmware

    return [name for name in max(QUANTITIES[quantity], key=likeness) if name.lower() not in table]


def _missing(path: Path, table: LogColumns, quantity: str) -> MissingColumnError:
    """The error for a quantity that a log needs."""
    absent = _absent(table, quantity)
    hint = "Add it to the log, or give the folder of all blocks." if "timestamp" in table else ""
    return MissingColumnError(
        f"{path}: it has no column {', '.join(absent)}. A log needs the time, the position and the "
        f"position setpoint. {hint}".strip()
    )


def _joined(path: Path, tables: list[LogColumns]) -> LogColumns:
    """Interpolate all tables onto the clock of the longest one that has a position."""
    main = max(
        tables, key=lambda t: (_find(t, "position") is not None, len(next(iter(t.values()), ())))
    )
    joined = dict(main)
    time = _find(main, "time")
    for table in tables:
        own = _find(table, "time")
        if time is None or own is None or np.isnan(own).all() or table.keys() <= joined.keys():
            continue
        timed = np.isfinite(own[:, 0])
        clock = own[timed, 0]
        if not (np.diff(clock) >= 0).all():
            raise InputError(f"{path}: a clock runs backwards, so its blocks cannot be joined.")
        after = np.searchsorted(clock, time[:, 0]).clip(max=len(clock) - 1)
        heard = np.abs(clock[after] - time[:, 0]) < _GAP
        for name in table.keys() - joined.keys():
            joined[name] = np.where(heard, np.interp(time[:, 0], clock, table[name][timed]), np.nan)
    return joined


def _orientations(found: dict[str, Floats | None]) -> Floats | None:
    """The orientations as xyzw quaternions, from whichever form the log has, or None."""
    if (quaternions := found["quaternion"]) is not None:
        sizes = np.linalg.norm(quaternions, axis=1, keepdims=True)
        return quaternions / np.where(np.abs(sizes - 1) < 0.1, sizes, np.nan)
    for quantity, signs in (("angles", (1, 1, 1)), ("legacy angles", (1, -1, 1))):
        if (angles := found[quantity]) is not None and len(angles):
            quaternions = Rotation.from_euler("xyz", np.nan_to_num(angles) * signs).as_quat()
            return quaternions + 0 * angles.sum(axis=1, keepdims=True)
    return None


def _check(log: FlightLog) -> None:
    """Refuse a log with no usable clock or no flight, and warn of one that looks misread."""
    steps = np.diff(log.time[np.isfinite(log.time)])
    usual = np.median(steps[steps != 0]) if steps.any() else 0.0
    if not 1e-4 <= usual <= _GAP:
        raise InputError(
            f"{log.source}: its {len(log.time)} rows are {usual:.3g} s apart. A log needs rows in "
            "order of time, at 2 Hz or more. If the unit is wrong, name it, as in time [ms]."
        )
    if not log.judged.any():
        raise InputError(
            f"{log.source}: there is no flight in it. That takes {_SHORTEST:g} s with the position "
            f"and its setpoint over {_GROUND:g} m, with z up and the floor at z = 0."
        )
    if (apart := np.median(np.abs(log.positions - log.setpoints)[log.judged], axis=0).max()) > 2:
        warn(f"{log.source}: the robot is {apart:.3g} m off its setpoints. Are both in metres?")
    if np.mean(steps == 0) > _MOST_REPEATS:
        warn(
            f"{log.source}: {np.mean(steps == 0):.0%} of its rows repeat a time, and were left "
            "out. If it holds several drones, give each a file of its own."
        )
    rows = np.concatenate(log.flights)
    if log.setpoint_velocities is not None and not np.ptp(log.setpoints[rows, :2], axis=0).any():
        moving = np.abs(log.setpoint_velocities[rows, :2]) > 0.01
        if moving.any():
            warn(f"{log.source} was flown on velocity setpoints, but a replay follows positions.")
