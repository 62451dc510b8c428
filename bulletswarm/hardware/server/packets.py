"""A packet's framing and numbers. A datagram is one header byte and up to 30 more."""

import struct
from typing import Any

MOST_BYTES = 30
LARGEST = 1e4  # of any float in a command; past it, the controllers' arithmetic breaks down

# The firmware's error numbers, which are not those of every system
NO_ENTRY = 2
IO_ERROR = 5
TOO_BIG = 7
REFUSED = 8
NO_MEMORY = 12
BUSY = 16
EXISTS = 17


class MalformedError(Exception):
    """A packet that breaks the protocol."""


class UnsupportedError(Exception):
    """A packet that is not simulated, though a real Crazyflie may know it."""


def framed(port: int, channel: int, data: bytes) -> bytes:
    """Put the header before a packet's data."""
    return bytes([port << 4 | 0b1100 | channel]) + data


def pack(layout: str, *values: Any) -> bytes:
    """Pack values as `struct` does, little-endian."""
    return struct.pack("<" + layout, *values)


def unpack(layout: str, data: bytes) -> tuple[Any, ...]:
    """Unpack and check values as for `pack`. A last `*` in `layout` takes the remaining bytes."""
    fixed = "<" + layout.removesuffix("*")
    open_ended = layout.endswith("*")
    size = struct.calcsize(fixed)
    if len(data) < size or (len(data) > size and not open_ended):
        raise MalformedError("its length is wrong")
    values = struct.unpack_from(fixed, data)
    if not all(abs(value) <= LARGEST for value in values if isinstance(value, float)):
        raise MalformedError(f"a number is not finite, or over {LARGEST:g}")
    return (*values, data[size:]) if open_ended else values
