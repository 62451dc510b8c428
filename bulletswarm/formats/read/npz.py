"""NumPy's .npy and .npz files. Nothing is unpickled, and no header is taken on trust."""

import io
import math
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike, check_size, read_bytes
from bulletswarm.formats.read.archives import open_archive
from bulletswarm.limits import MAX_ARCHIVE_BYTES, MAX_FILE_BYTES


def read_npz(path: PathLike, limit: int = MAX_ARCHIVE_BYTES) -> dict[str, NDArray[Any]]:
    """`limit` is on the unpacked bytes."""
    arrays = {}
    with open_archive(path) as archive:
        check_size(f"{path}, unpacked", sum(item.file_size for item in archive.infolist()), limit)
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays[name] = _read_array(f"{path}, array '{name}'", stream, member.file_size)
    return arrays


def read_npy(path: PathLike) -> NDArray[Any]:
    data = read_bytes(path, MAX_FILE_BYTES)
    return _read_array(str(path), io.BytesIO(data), len(data))


def _read_array(source: str, stream: IO[bytes], size: int) -> NDArray[Any]:
    npy = np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                f"{source}: it holds pickled Python objects, which could run code and are never "
                "read. Save an array of numbers, as in numpy.save(path, array.astype(float))."
            )
        promised, present = math.prod(shape) * max(dtype.itemsize, 1), size - stream.tell()
        if promised > present:
            raise InputError(
                f"{source}: it is cut short, with {present:,} of the {promised:,} bytes that its "
                "header promises. Copy or save it again."
            )
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged header raises anything from a tokenizer's error on
        raise InputError(
            f"{source}: it is damaged or not a NumPy array ({str(error)[:100]}). "
            "Copy or save it again."
        ) from error
