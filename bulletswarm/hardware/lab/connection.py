"""Opens the links to a swarm, and leaves its drones as it found them."""

import logging
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bulletswarm.errors import InputError, import_extra
from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.lab.link import Link
from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.signals import counted_interrupts, handling

POLL_PERIOD = 0.02  # s
_SILENCE = 3.0  # s without a packet, after which a drone is given up
_PATIENCE = 10.0  # s for answers from a drone that is not silent, as its queue may be full
_PROGRESS_PERIOD = 1.0  # s


@contextmanager
def connected(uris: list[str], clock: Clock, notify: Notify) -> Iterator[list[Link]]:
    """Hold a link to each URI. Nothing else is contacted; there is no scan.

    However the block ends, the parameters that were written in it get their first values back.
    """
    drivers = import_extra("cflib.crtp", "hardware", "fly")
    logging.getLogger("cflib").addHandler(logging.NullHandler())  # its errors are told once, by us
    if not drivers.CLASSES:
        drivers.init_drivers()
    cache = _cache_folder()
    links: list[Link] = []
    try:
        with handling("SIGHUP", signal.default_int_handler):
            # The first drone fills the cache, from which the others take their tables.
            for count in (1, len(uris)):
                for robot in range(len(links), count):
                    links.append(Link(robot, uris[robot], cache, clock))
                _wait_until_connected(links, len(uris), clock, notify)
            yield links
    finally:
        with counted_interrupts():
            _restore(links, clock, notify)
            for link in links:
                link.close()
            deadline = clock.now() + _SILENCE
            while clock.now() < deadline and not all(link.closed for link in links):
                clock.sleep(POLL_PERIOD)


def wait_for(links: list[Link], done: Callable[[Link], bool], clock: Clock) -> list[Link]:
    """Wait for each drone to have `done` what it was just asked. Returns those that never did."""
    began = clock.now()

    def may_answer(link: Link) -> bool:
        return not link.error and clock.now() < max(link.heard_at, began) + _SILENCE

    while waiting := [link for link in links if not done(link)]:
        if clock.now() > began + _PATIENCE or not any(map(may_answer, waiting)):
            break
        clock.sleep(POLL_PERIOD)
    return waiting


def require(links: list[Link], done: Callable[[Link], bool], clock: Clock) -> None:
    """Wait as in `wait_for`, and raise `InputError` if a drone does not answer."""
    if unanswered := wait_for(links, done, clock):
        link = unanswered[0]
        raise InputError(
            f"{link.name} has stopped answering, and none was armed: "
            f"{link.error or 'its radio is overloaded, or it is out of reach'}."
        )


def _cache_folder() -> str | None:
    """The folder in which cflib keeps the drones' tables of names, if one can be made."""
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(root, "bulletswarm", "cflib")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return str(folder)
    return None


def _wait_until_connected(links: list[Link], total: int, clock: Clock, notify: Notify) -> None:
    told_at = clock.now()
    while waiting := [link for link in links if not link.connected]:
        for link in waiting:
            if link.error or clock.now() > link.heard_at + _SILENCE:
                raise InputError(
                    f"Cannot connect to {link.uri}: {link.error or 'it does not answer'}. "
                    "Check the URI, and that the drone is on or `serve` is running."
                )
        if clock.now() > told_at + _PROGRESS_PERIOD:
            told_at = clock.now()
            notify(
                f"Connected to {len(links) - len(waiting)} of {total} drones, after "
                f"{sum(link.packets for link in links):,} packets of their tables."
            )
        clock.sleep(POLL_PERIOD)


def _restore(links: list[Link], clock: Clock, notify: Notify) -> None:
    """Wait until the drones have had their last packets, and put the parameters back.

    A drone that may still be in the air keeps its controller and its estimator.
    """
    began = clock.now()
    reachable = [link for link in links if link.connected and not link.error]
    for link in reachable:
        link.send(link.telemetry.stop, "logs")
        link.ping()
    silent = wait_for(reachable, lambda link: link.delivered_until >= began, clock)
    grounded = [link for link in reachable if link not in silent and not link.aloft]
    for link in grounded:
        with suppress(ValueError):  # cflib forgets the names when a link is lost
            link.parameters.restore()
    wait_for(grounded, lambda link: link.parameters.settled, clock)
    for link in links:
        if changed := link.parameters.changed:
            notify(
                f"warning: {link.name} is out of reach, so {', '.join(changed)} could not be "
                "restored. Switch it off and on before anyone flies it."
            )
