"""The errors and the warning that users see."""

import difflib
import importlib
import inspect
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType


class InputError(ValueError):
    """Bad input, as a kind of `ValueError`. The message names the cause and the remedy."""


class BreakdownError(RuntimeError):
    """The simulation cannot go on, for instance because a command is not finite."""


class ScenarioWarning(UserWarning):
    """The scenario runs, but probably not as its author meant."""


_MUTED = ContextVar("muted", default=False)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_FILTERS = threading.RLock()
_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str) -> None:
    """Issue a `ScenarioWarning`, unless this thread has them `muted`."""
    if _MUTED.get():
        return
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
    # Python prints a line with the warning, and one of the user's own tells them more than ours.
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ScenarioWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gains the message of each `warn` in this thread, shown or not."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Drop this thread's calls of `warn`. The filters, which all threads share, stay unchanged."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


@contextmanager
def temporary_filters() -> Iterator[None]:
    """Restore the warning filters after a block that changes them for another library's sake.

    Threads take turns, as two `catch_warnings` that overlap leave one's filters behind for good.
    """
    with _FILTERS, warnings.catch_warnings():
        yield


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def refuse_newer_format(source: object, kind: str, version: object, newest: int) -> None:
    """A version that is no whole number is left for the reader to call damaged."""
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source}: the {kind} has format {version}, and this bulletswarm reads up to "
            f"{newest}. Upgrade bulletswarm."
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f"In the bulletswarm checkout, run: pip install '.[{extra}]'"
        ) from error
