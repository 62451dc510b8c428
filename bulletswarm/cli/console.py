"""Results go to stdout; progress, warnings and errors to stderr."""

import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from functools import cache
from itertools import count
from typing import Any, TextIO

from bulletswarm.jit.watchers import watching

_REFRESH = 0.1  # s between redraws of a progress bar
_FORCING_A_TERMINAL = {"FORCE_COLOR", "TTY_COMPATIBLE"}  # variables that rich heeds
_WARNING = "warning: "

printed_warnings: list[str] = []  # of the command under way, for its record
# What a terminal would obey: controls other than the tab and the newline, and changes of direction.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_text(text: str) -> str:
    r"""Spell out the control characters that a user's file may hold, as in `\x1b`."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


class _TextOnly:
    """A stream that passes what is written to it through `as_text`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(as_text(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def plain_output() -> AbstractContextManager[Any]:
    """Keep control characters out of all that the block prints on stdout."""
    stream: Any = sys.stdout and _TextOnly(sys.stdout)  # None if it was closed
    return redirect_stdout(stream)


def note(message: str) -> None:
    """Print a message for the user on stderr."""
    if message.startswith(_WARNING):
        printed_warnings.append(message.removeprefix(_WARNING))
    print(as_text(message), file=sys.stderr)


def print_json(document: Any) -> None:
    """Print a document as strict JSON on stdout."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_rows(rows: Iterable[Sequence[str]], words: int = 2) -> None:
    """Print aligned columns, of which the first `words` hold words, and the others numbers."""
    rows = [list(map(as_text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [f"{text:{'<' if n < words else '>'}{widths[n]}}" for n, text in enumerate(row)]
        print(f"  {'  '.join(cells)}".rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the work done and the work in all. It draws on a terminal only.

    Meanwhile, what a user's controller prints goes to stderr, which keeps `--json` clean.
    """
    with redirect_stdout(sys.stderr):
        if sys.stderr.isatty() or os.environ.keys() & _FORCING_A_TERMINAL:
            yield from _drawn_bar(as_text(label))
        else:  # rich is slow to import
            yield lambda done, total: None


def _drawn_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield the function that advances rich's bar. The bar names each kernel that compiles."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(escape(label), total=None)
    drawn = 0.0
    kernels = count(1)

    def advance(done: int, total: int) -> None:
        nonlocal drawn
        if (now := time.monotonic()) - drawn > _REFRESH:
            drawn = now
            bar.update(task, description=escape(label), completed=done, total=total)

    def name_kernel(name: str) -> None:
        bar.update(task, description=f"Compiling kernel {next(kernels)}, {name.strip('_')}")

    with nullcontext() if bar.disable else bar, watching(name_kernel):
        yield advance


def compile_note() -> AbstractContextManager[None]:
    """Explain the wait, once, if the block has to compile."""
    once = cache(lambda: note("Compiling kernels, as a first run has to; later runs reuse them."))
    return watching(lambda _: once())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, with no file name or source line."""
    printed_warnings.clear()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in printed_warnings:
            note(f"{_WARNING}{message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
