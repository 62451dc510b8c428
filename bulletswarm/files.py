"""Reading within a size limit, and writes that either finish or change nothing."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bulletswarm.errors import InputError

PathLike = str | os.PathLike[str]


def check_readable(path: PathLike, limit: int) -> int:
    """The size of an ordinary file of at most `limit` bytes. Anything else is refused."""
    with _reading(path):
        status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
        raise InputError(f"{path}: this is {kind}. Give the path of a file.")
    check_size(path, status.st_size, limit)
    return status.st_size


def check_size(source: PathLike, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{source}: its {size:,} bytes are over the limit of {limit / 2**20:,.0f} MiB. "
            "Check that it is the right file, or save a smaller part of it."
        )


def read_bytes(path: PathLike, limit: int) -> bytes:
    check_readable(path, limit)
    with _reading(path):
        return Path(path).read_bytes()


def check_writable(path: PathLike, overwrite: bool = False) -> None:
    """Refuse now, before any long work, a file or folder that could not be written later."""
    with _writing(path):
        target = _resolve(path)
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise InputError(f"Cannot write {path}: it is a device or pipe. Choose another path.")
        taken = any(target.iterdir()) if target.is_dir() else target.exists()
        if taken and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another path, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
        start = target if target.is_dir() else target.parent
        nearest = next(folder for folder in (start, *start.parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(
                f"Cannot write {path}: {nearest} is a file, not a folder. Choose another path."
            )
        tempfile.TemporaryFile(dir=nearest).close()


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    with _writing(path):
        target = _resolve(path)
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        check_writable(path, overwrite)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _hidden_name(target.parent, Path(path).suffix)
        try:
            yield draft
            _flush(draft)
            if not overwrite:
                check_writable(path)  # something may have appeared during a long write
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def atomic_folder(
    path: PathLike, overwrite: bool = False, *, outdated: Callable[[str], object] | None = None
) -> Iterator[Path]:
    """Yield a temporary folder whose entries move into `path` if the block succeeds.

    Other entries of `path` stay, except those whose name `outdated` accepts: parts of an earlier
    result that would mislead beside the new one.
    """
    with _writing(path):
        target = _resolve(path)
        if target.is_file():
            raise InputError(f"Cannot write {path}: it is a file. Give the name of a folder.")
        check_writable(path, overwrite)
        target.parent.mkdir(parents=True, exist_ok=True)
        # An existing folder may be a mount point, or stand in a folder that we cannot write to.
        draft = _hidden_name(target if target.is_dir() else target.parent)
        draft.mkdir()
        try:
            yield draft
            for entry in draft.rglob("*"):
                if entry.is_file():
                    _flush(entry)
            if not target.exists():
                os.replace(draft, target)
            elif overwrite or all(entry == draft for entry in target.iterdir()):
                _merge(draft, target, outdated)
            else:
                check_writable(path)  # refuses: something appeared during a long write
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _merge(draft: Path, target: Path, outdated: Callable[[str], object] | None) -> None:
    """Swap the draft's entries in, and undo every move if one fails."""
    new = {entry.name for entry in draft.iterdir()}
    old = [
        entry.name
        for entry in target.iterdir()
        if entry.name in new or (outdated and entry != draft and outdated(entry.name))
    ]
    backup = _hidden_name(target)
    backup.mkdir()
    moves = [(target / name, backup / name) for name in old]
    moves += [(draft / name, target / name) for name in sorted(new)]
    done = []
    try:
        for source, destination in moves:
            os.replace(source, destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            os.rename(destination, source)
        backup.rmdir()
        raise
    shutil.rmtree(backup, ignore_errors=True)


def _resolve(path: PathLike) -> Path:
    """Follow links, so that a write goes through a link and does not replace it."""
    if "\0" in str(path):
        raise InputError(f"Cannot write {path!r}: a path cannot hold a NUL. Choose another.")
    return Path(os.path.realpath(path))


def _hidden_name(folder: Path, suffix: str = "") -> Path:
    return folder / f".partial-{os.urandom(6).hex()}{suffix}"


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: there is no such file. Check the path.") from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and its rights.") from error


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            advice = "the disk is full. Free some space or choose another disk"
        else:
            advice = f"{error.strerror or error}. Choose a place that you can write to"
        raise InputError(f"Cannot write {path}: {advice}. Nothing was changed.") from error
