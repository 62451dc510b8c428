"""Carries each robot's message to those that observe it, late or not at all.

As with the sensors, a loss is a hash of the seed, the two robots and the step.
"""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry.vectors import dot, read_row, sub
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.physics.noise import mix, uniform
from bulletswarm.sensing.delay_line import check_past
from bulletswarm.sensing.readings import (
    LinkRequest,
    Messages,
    Outbox,
    Restarted,
    share_of,
)
from bulletswarm.sensing.settings import RadioSettings


class _Channel(NamedTuple):
    dropouts: Floats  # (worlds,)
    reach: float  # m
    keys: Ints  # (worlds,) from each one's seed
    steps: Ints  # (worlds,) each one's control step
    positions: Floats  # (M, 3) true


class Radio:
    """Delivers messages along links. It reads the live arrays `positions` and `steps`."""

    def __init__(
        self,
        settings: RadioSettings,
        period: float,
        reach: float | None,
        positions: Floats,
        steps: Ints,
    ) -> None:
        keys = np.zeros(len(steps), np.uint64)
        dropouts = np.full(len(steps), float(settings.dropout))
        self._channel = _Channel(dropouts, reach or math.inf, keys, steps, positions)
        self.sent = np.zeros(len(positions), np.int64)  # messages of each robot since its reset
        self._on_air = np.zeros((settings.transit(period), len(positions)), dtype=bool)
        self._head = 0
        self._messages = Messages.nothing(0, 0)
        self._delay = settings.delay
        self._size = settings.size
        self._period = period
        self._request: LinkRequest | None = None

    def vary(self, world: int, settings: RadioSettings) -> None:
        """Give one world another dropout."""
        self._channel.dropouts[world] = settings.dropout

    def reset(self, world: int, seed: int) -> None:
        """Seed one world's losses, and count its messages from zero."""
        keys = self._channel.keys
        keys[world] = np.random.default_rng([seed, 0x4AD1]).integers(2**63)
        self.sent[share_of(world, len(keys), len(self.sent))] = 0

    def forget(self, world: int) -> None:
        """Drop one world's messages, both those that have come and those on their way."""
        for array in (*self._messages, self._on_air.T):
            array[share_of(world, len(self._channel.keys), len(array))] = 0

    def carry(
        self,
        outbox: Outbox | None,
        request: LinkRequest,
        linked: Bools | None,
        restarted: Restarted,
    ) -> Messages | None:
        """Take the last step's `outbox`, and give what has come by this step."""
        if outbox is None:
            return None
        if request is not self._request or outbox.rows.shape[1] != self._messages.inbox.shape[1]:
            self._connect(request, outbox.rows)
        if not restarted:
            self._rows[self._head], self._on_air[self._head] = outbox
            self.sent += outbox.sending
            self._head = (self._head + 1) % len(self._on_air)
            due = Outbox(self._rows[self._head], self._on_air[self._head])
            linked = self._all if linked is None else linked
            _deliver(due, request, linked, self._channel, self._messages)
        return self._messages

    def _connect(self, request: LinkRequest, rows: Floats) -> None:
        """Make room for messages like these `rows`. Only now is it known how long they are."""
        links = len(request.observer)
        width = rows.shape[1]
        transit = len(self._on_air)
        if self._size and width > self._size:
            raise InputError(
                f"The robots send messages of {width:,} numbers, and radio.size allows "
                f"{self._size}. Raise it, or use a controller whose messages are shorter."
            )
        cause = (
            f"radio.delay = {self._delay:g} s, with messages of {width:,} numbers, at "
            f"simulation.control_rate = {1 / self._period:g} Hz"
        )
        check_past(transit * rows.nbytes, cause, len(rows))
        self._request = request
        self._messages = Messages.nothing(links, width)
        self._rows = np.zeros((transit, *rows.shape))
        self._on_air[:] = False
        self._all = np.ones(links, dtype=bool)


@monomorphic
def _deliver(
    due: Outbox, request: LinkRequest, linked: Bools, channel: _Channel, messages: Messages
) -> None:
    """Copy each message that is `due` to the inboxes of the links that do not lose it."""
    count = len(due.sending) // len(channel.keys)
    for row in range(len(linked)):
        i, j = request.observer[row], request.neighbour[row]
        world = i // count
        apart = sub(read_row(channel.positions, j), read_row(channel.positions, i))
        link = mix(mix(channel.keys[world], i - world * count), j - world * count)
        lost = uniform(mix(link, channel.steps[world])) < channel.dropouts[world]
        messages.fresh[row] = False
        if not linked[row] or dot(apart, apart) > channel.reach**2:
            messages.received[row] = False
        elif due.sending[j] and not lost:
            messages.received[row] = messages.fresh[row] = True
            for column in range(due.rows.shape[1]):
                messages.inbox[row, column] = due.rows[j, column]
