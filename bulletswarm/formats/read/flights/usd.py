"""The binary logs of Bitcraze's micro SD deck, and the intact part of one that is damaged.

In versions 1 and 2, a header lists each kind of event with its variables. Then come the events, and
a CRC-32 of it all. The older format has a header and then blocks of rows, each with its own CRC-32.
"""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn

HEAD_BYTES = 64  # enough to know a log by

_MAGIC = b"\xbc"  # of versions 1 and 2
_OLDER = re.compile(rb"(tick|\.\w+)\([bBhHiIQf]\),")
_CLOCKS = {1: ("I", 1e-3), 2: ("Q", 1e-6)}  # by version: the type, and seconds in a tick
_VARIABLE = re.compile(rb"(.+)\(([bBhHiIqQefd])\)")
_CHECKSUM = 4  # bytes
_LONGEST_DAMAGE = 2**17  # bytes, after which no more intact data is sought
_LONGEST_STEP = 0.5  # s between two events that vouch for each other
_LONGEST_LOSS = 3600.0  # s that damage may have taken
_SHORTEST_RUN = 4  # events in a row that chance does not explain

Table = dict[str, Floats]


class _Event(NamedTuple):
    kind: int
    time: float  # s
    start: int  # the offset of its time, which its variables follow
    end: int


def is_usd(data: bytes) -> bool:
    """Whether a file that begins with these bytes is a micro SD log."""
    return data.startswith(_MAGIC) or bool(_OLDER.search(data[:HEAD_BYTES]))


def read_usd(source: str, data: bytes) -> list[Table]:
    """Read a table for each kind of event that occurs, with "time" in seconds."""
    try:
        return (_read_events if data.startswith(_MAGIC) else _read_blocks)(source, data)
    except (struct.error, ValueError) as error:
        raise InputError(f"{source}: this is no micro SD log that can be read: {error}.") from None


def _read_events(source: str, data: bytes) -> list[Table]:
    """Read a log of version 1 or 2."""
    stream = _EventStream(data)
    events = list(stream.events_from(stream.start))
    end = events[-1].end if events else stream.start
    if not (_is_signed(data) and len(data) - end == _CHECKSUM):
        events = stream.salvage()
        kept = sum(event.end - event.start + 2 for event in events)
        warn(
            f"{_damage(source, len(data) - stream.start - kept)} Its one checksum cannot vouch for "
            "the rest, so look at the plot. The deck closes a log only when logging stops before "
            "the power does."
        )
    records: dict[int, list[bytes]] = {}
    for event in events:
        records.setdefault(event.kind, []).append(data[event.start : event.end])
    tables = [_table(each, stream.dtypes[kind]) for kind, each in records.items()]
    return [table | {"time": table["time"] * stream.tick} for table in tables]


class _EventStream:
    """The events of a log of version 1 or 2, which begin at `start`."""

    def __init__(self, data: bytes) -> None:
        version, kinds = struct.unpack_from("<HH", data, 1)
        if version not in _CLOCKS:
            raise ValueError(f"it has version {version}, and only 1 and 2 are read")
        clock, self.tick = _CLOCKS[version]
        self._data = data
        self._head = struct.Struct(f"<H{clock}")
        self.dtypes: dict[int, np.dtype] = {}
        offset = 5
        for _ in range(kinds):
            (kind,) = struct.unpack_from("<H", data, offset)
            _, offset = _read_names(data, offset + 2, 1, b"\0")  # the event's own
            (count,) = struct.unpack_from("<H", data, offset)
            variables, offset = _read_names(data, offset + 2, count, b"\0")
            self.dtypes[kind] = _row_type([f"time({clock})".encode(), *variables])
        self.start = offset

    def events_from(self, offset: int) -> Iterator[_Event]:
        """Yield the events from an offset on, as far as they fit the header."""
        while offset + self._head.size <= len(self._data):
            kind, ticks = self._head.unpack_from(self._data, offset)
            if kind not in self.dtypes:
                return
            start = offset + 2
            offset = start + self.dtypes[kind].itemsize
            if offset <= len(self._data):
                yield _Event(kind, ticks * self.tick, start, offset)

    def salvage(self) -> list[_Event]:
        """Find the events of a damaged log that stand in unbroken runs."""
        longest = 2 + max((each.itemsize for each in self.dtypes.values()), default=0)
        events: list[_Event] = []
        offset = intact = self.start
        while offset < min(len(self._data), intact + _LONGEST_DAMAGE):
            run = self._run_from(offset, events[-1].time if events else None)
            if not run:
                offset += 1
                continue
            if len(self._data) - run[-1].end >= longest:  # the damage may begin in its last event
                run.pop()
            events += run
            offset = intact = run[-1].end
        return events

    def _run_from(self, offset: int, latest: float | None) -> list[_Event]:
        """The events from an offset on whose times follow closely, if they can follow `latest`."""
        run: list[_Event] = []
        for event in self.events_from(offset):
            if run and not 0 <= event.time - run[-1].time <= _LONGEST_STEP:
                break
            if not run and latest is not None and not 0 <= event.time - latest <= _LONGEST_LOSS:
                break
            # Blank sectors read as events whose clock stands still.
            if len(run) > len(self.dtypes) + _SHORTEST_RUN and event.time == run[0].time:
                return []
            run.append(event)
        return run if len(run) >= _SHORTEST_RUN and run[-1].time > run[0].time else []


def _read_blocks(source: str, data: bytes) -> list[Table]:
    """Read a log of the older format."""
    variables, offset = _read_names(data, 1, data[0], b",")
    start = offset + _CHECKSUM
    if not _is_signed(data[:start]):
        raise ValueError("its header is damaged, as the checksum there is wrong")
    dtype = _row_type(variables)
    blocks = list(_intact_blocks(data, start, dtype.itemsize))
    if lost := len(data) - start - sum(map(len, blocks)):
        warn(_damage(source, lost))
    table = _table((block[1:-_CHECKSUM] for block in blocks), dtype)
    if "tick" not in table:
        raise ValueError("it has no variable tick")
    ticks = np.unwrap(table.pop("tick"), period=2.0**32)
    # Bitcraze's firmware counts milliseconds, and some labs' microseconds. Logs have 2 to 1,000 Hz.
    in_microseconds = len(ticks) > 1 and np.median(np.diff(ticks)) > 500
    return [table | {"time": ticks * (1e-6 if in_microseconds else 1e-3)}]


def _intact_blocks(data: bytes, offset: int, row_bytes: int) -> Iterator[bytes]:
    """Yield each block whose checksum holds: its number of rows, the rows and the checksum."""
    intact = offset
    while offset < min(len(data), intact + _LONGEST_DAMAGE):
        end = offset + 1 + data[offset] * row_bytes + _CHECKSUM
        if end <= len(data) and _is_signed(block := data[offset:end]):
            yield block
            offset = intact = end
        else:
            offset += 1


def _is_signed(data: bytes) -> bool:
    """Whether bytes end in their CRC-32, or in its complement as the older firmware wrote it."""
    checksum = zlib.crc32(data[:-_CHECKSUM])
    return int.from_bytes(data[-_CHECKSUM:], "little") in (checksum, checksum ^ 0xFFFFFFFF)


def _damage(source: str, lost: int) -> str:
    left_out = f", and {lost:,} bytes are left out" if lost else ""
    return f"{source}: the log is cut short or damaged. Its intact part is used{left_out}."


def _read_names(data: bytes, offset: int, count: int, ending: bytes) -> tuple[list[bytes], int]:
    """Read names that each have this ending. Returns them, and the offset after the last."""
    names = []
    for _ in range(count):
        if (end := data.find(ending, offset)) < 0:
            raise ValueError("its header is cut short or damaged")
        names.append(data[offset:end])
        offset = end + 1
    return names, offset


def _row_type(variables: list[bytes]) -> np.dtype:
    """The type of a packed row of variables, each given as `name(T)` with a code of `struct`."""
    fields: dict[str, str] = {}
    for number, text in enumerate(variables):
        if not (variable := _VARIABLE.fullmatch(text)):
            raise ValueError(f"variable {number} of its header has no known type")
        name = variable[1].decode("latin-1")
        fields[name if name not in fields else f"{name} {number}"] = f"<{variable[2].decode()}"
    return np.dtype(list(fields.items()))


def _table(records: Iterable[bytes], dtype: np.dtype) -> Table:
    """Unpack rows into a column for each variable."""
    rows = np.frombuffer(b"".join(records), dtype)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return {name: rows[name].astype(float) for name in dtype.names or ()}
