"""ZIP archives, checked against the limits before anything is unpacked."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike, check_readable, check_size
from bulletswarm.limits import MAX_ARCHIVE_BYTES, MAX_ARCHIVE_MEMBERS

# What zipfile raises on damaged input. RuntimeError covers encrypted members.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)


@contextmanager
def open_archive(path: PathLike) -> Iterator[zipfile.ZipFile]:
    """Members are read in memory and never extracted, so their names can do no harm."""
    check_readable(path, MAX_ARCHIVE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            check_members(path, [member.file_size for member in members])
            # zipfile bounds its output only for these two methods.
            methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if any(item.compress_type not in methods or item.flag_bits & 1 for item in members):
                raise InputError(
                    f"{path}: the archive has a password or an unusual compression method. "
                    "Pack it again as an ordinary ZIP."
                )
            yield archive
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the archive is cut short, damaged or unreadable ({error}). "
            "Copy or save it again."
        ) from error


def check_members(path: PathLike, sizes: list[int]) -> None:
    if len(sizes) > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{path}: its {len(sizes):,} files are over the limit of {MAX_ARCHIVE_MEMBERS:,}. "
            "Check that it is the right one."
        )
    check_size(f"{path}, unpacked", sum(sizes), MAX_ARCHIVE_BYTES)
