"""Ctrl-C and its kin, for loops that have to finish what they are doing."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def handling(name: str, handler: Callable[..., None]) -> Iterator[None]:
    """Nothing happens on a system that lacks the signal."""
    with ExitStack() as stack:
        if number := getattr(signal, name, None):
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def counted_interrupts() -> Iterator[list[int]]:
    """The signals that have asked the program to end. They do not end it."""
    received: list[int] = []
    with ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            stack.enter_context(handling(name, lambda number, _: received.append(number)))
        yield received
