"""MATLAB's .mat files, levels 4 and 5 (`save -v4` to `-v7`). `hdf5` reads v7.3.

SciPy's compiled level 5 reader trusts the sizes and type codes in the file, so a damaged one can
exhaust memory or crash the process. This one checks each against the bytes that are there.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.errors import InputError, temporary_filters
from bulletswarm.formats.read.arrays.hdf5 import read_hdf5, small_to_list
from bulletswarm.formats.read.documents.text import too_deep
from bulletswarm.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_VALUES
from bulletswarm.storage.files import check_size

_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_CELL = 1
_STRUCT = 2
_CHAR = 4
_NUMERIC = range(6, 16)
_OPAQUE = 17  # an object such as a table, which has a name but no shape
_COMPLEX = 0x800


class _Element(NamedTuple):
    """One tagged data element of a level 5 file."""

    code: int  # a matrix, compressed data, or a type of number
    body: memoryview


def read_variables(source: str, data: bytes) -> dict[str, Any]:
    """Read the variables as arrays, strings, lists (cell arrays) and dicts (structs).

    A variable of any other class becomes None.
    """
    try:
        if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
            return read_hdf5(source, data)
        if 0 in data[:4]:
            return _read_level_4(data)
        order = {b"IM": "<", b"MI": ">"}[data[126:128]]
        return _Parser(source, order).variables(memoryview(data)[128:])
    except InputError:
        raise
    except Exception as error:  # whichever size or code is wrong, the remedy is the same
        raise InputError(
            f"{source}: it is cut short, damaged or not a MATLAB file. Save it again with "
            "save('slots.mat', 'points', '-v7')."
        ) from error


def _read_level_4(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat  # plain Python for this level, and slow to import

    with temporary_filters():
        warnings.simplefilter("error")
        return loadmat(io.BytesIO(data))


def _head(compressed: memoryview) -> bytes:
    """Unpack only the tag of a compressed element, which declares its size."""
    return zlib.decompressobj().decompress(compressed[:4096], 8)


class _Parser:
    """A parser of level 5, which counts its elements and unpacked bytes against the limits."""

    def __init__(self, source: str, order: str) -> None:
        self.source = source
        self.order = order
        self.unpacked = self.parts = 0

    def variables(self, data: memoryview) -> dict[str, Any]:
        found = {}
        for kind, body in self.elements(data):
            if kind == _COMPRESSED:
                (declared,) = struct.unpack(self.order + "4xI", _head(body))
                check_size(f"{self.source}, unpacked", self.unpacked + declared, MAX_FILE_BYTES)
                stream = zlib.decompressobj()
                whole = stream.decompress(body, MAX_FILE_BYTES - self.unpacked + 1)
                self.unpacked += len(whole)
                check_size(f"{self.source}, unpacked", self.unpacked, MAX_FILE_BYTES)
                if not stream.eof:
                    raise EOFError
                kind, body = next(self.elements(memoryview(whole)))
            if kind != _MATRIX:
                raise ValueError(kind)
            name, value = self.matrix(body, 1)
            if name:  # the nameless one is MATLAB's own store for objects
                found[name] = value
        return found

    def elements(self, data: memoryview) -> Iterator[_Element]:
        """Split bytes into their tagged elements."""
        offset = 0
        while offset < len(data):
            self.parts += 1
            if self.parts > MAX_VALUES:
                raise self.too_many()
            kind, size = struct.unpack_from(self.order + "II", data, offset)
            if kind >> 16:  # up to four bytes share the tag's eight
                size, kind = divmod(kind, 2**16)
                start = offset + 4
                offset += 8
            else:
                start = offset + 8
                offset = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise EOFError
            yield _Element(kind, data[start : start + size])

    def too_many(self) -> InputError:
        return InputError(
            f"{self.source}: it is past the limit of {MAX_VALUES:,} values. "
            "Save only the variable that holds the points."
        )

    def matrix(self, data: memoryview, depth: int) -> tuple[str, Any]:
        """Read the name and the value of a matrix element."""
        if depth > MAX_NESTING:
            raise too_deep(self.source)
        if not data:
            return "", None
        parts = self.elements(data)
        flags = int(self.numbers(next(parts))[0])
        kind = flags & 0xFF
        shape = [] if kind == _OPAQUE else self.numbers(next(parts))[:64].tolist()
        name = bytes(next(parts).body).decode("latin-1")
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX:
            return name, None
        if kind in (_CELL, _STRUCT) and min(5 * math.prod(shape), len(data) // 16) > MAX_VALUES:
            raise self.too_many()  # each entry has five parts, and counting them takes seconds
        if kind == _CELL:
            cells = [self.matrix(body, depth + 1)[1] for _, body in parts]
            if min(shape) > 1:  # a table of cells, stored column by column
                return name, [cells[row :: shape[0]] for row in range(min(shape[0], len(cells)))]
            return name, list(map(small_to_list, cells))
        if kind == _STRUCT:
            return name, self.structs(parts, depth)
        content = next(parts)
        if kind == _CHAR:
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            text = bytes(content.body).decode(
                wide if content.code in (4, 17) else "utf-8", "replace"
            )
            height = min(shape[0], len(text), MAX_VALUES)
            rows = [text[row::height].rstrip() for row in range(height)]
            return name, rows[0] if len(rows) == 1 else rows
        values = self.numbers(content)
        if len(values) != math.prod(shape):
            raise ValueError(shape)
        return name, values.reshape(shape, order="F")

    def structs(self, parts: Iterator[_Element], depth: int) -> Any:
        """Read one struct as a dict, or an array of them as a list of dicts."""
        width = int(self.numbers(next(parts))[0])
        names = bytes(next(parts).body[: 4096 * width])
        fields = [
            names[start : start + width].split(b"\0")[0].decode("latin-1")
            for start in range(0, len(names), width)
        ]
        values = [self.matrix(body, depth + 1)[1] for _, body in parts]
        if len(values) <= len(fields):
            return dict(zip(fields, values, strict=False))
        return [
            dict(zip(fields, map(small_to_list, values[start : start + len(fields)]), strict=True))
            for start in range(0, len(values), len(fields))
        ]

    def numbers(self, element: _Element) -> Any:
        return np.frombuffer(element.body, self.order + _NUMBER_TYPES[element.code])
