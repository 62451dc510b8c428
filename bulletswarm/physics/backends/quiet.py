"""Imports pybullet without its banner."""

import ctypes
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


def _flush_c_streams() -> None:
    with suppress(OSError, TypeError, AttributeError):  # Windows has no default C library
        ctypes.CDLL(None).fflush(None)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code writes to standard output and standard error."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    _flush_c_streams()
    with ExitStack() as stack:
        sink = stack.enter_context(open(os.devnull, "wb"))
        for descriptor in (1, 2):
            with suppress(OSError):  # it may be closed
                saved = os.dup(descriptor)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(sink.fileno(), descriptor)
        stack.callback(_flush_c_streams)
        yield


with silenced():
    pybullet = importlib.import_module("pybullet")
