"""Tests whether a law is distributed, by replaying a flight's measurements with some changed.

A replay is open loop, and leaves the inboxes of the watched robots as they were in flight. So if
their answers change with the other robots' data, that data has reached them by another way than
their sensors and the radio, whether at once or through the law's memory.
"""

import copy
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bulletswarm.control.law import Law
from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.sensing.readings import Measurements, unit_rows

_BY_LINK = {  # the kinds of data that belong to a link's observer, and their arrays
    "links": (
        *("relative_positions", "relative_velocities", "valid"),
        *("only_bearings", "only_ranges", "only_rates"),
    ),
    "inbox": ("inbox", "received", "fresh"),
}
_BY_ROBOT = {
    "velocity": ("velocities",),
    "position": ("positions",),
    "heading": ("headings",),
    "obstacles": ("obstacles",),
    "plan": ("planned",),
    "deformation": ("deformations",),
    "applied command": ("applied",),
}
_KINDS = _BY_LINK | _BY_ROBOT
# The size of a tape, which bounds the time and the memory of a test
_MOST_COMMANDS = 30_000  # steps times robots
_MOST_BYTES = 64 * 2**20
_LEAST_STEPS = 16
_TOLERANCE = 1e-6  # absolute and relative; above the rounding of single precision
# The sizes of a change, in the data's own units. A rough one also takes links away.
_ROUGH, _GENTLE = 2.0, 1e-3
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class UntestableError(Exception):
    """The replays cannot tell whether the law is distributed. The message says why."""


class Dependence(NamedTuple):
    """A robot's answer that depends on data that the robot could not have."""

    slot: int
    answer: str  # "command" or "message"
    time: float  # s
    source: int | None  # the slot whose data it is; None if it takes several
    data: str  # a kind of data, or "data" if it takes several


class Tape:
    """What one world's law was given in a flight. A long tape keeps every k-th step."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.steps: list[dict[str, Any]] = []
        self._calls = 0
        self._stride = 1

    def add(self, seen: Measurements) -> None:
        self._calls += 1
        if (self._calls - 1) % self._stride:
            return
        arrays = {name: getattr(seen, name) for names in _KINDS.values() for name in names}
        step = {name: array.copy() for name, array in arrays.items() if array is not None}
        self.steps.append(step | {"times": seen.times.copy()})
        size = sum(array.nbytes for array in step.values())
        room = min(_MOST_BYTES // size, _MOST_COMMANDS // len(seen.velocities))
        if len(self.steps) > max(room, _LEAST_STEPS):
            self.steps, self._stride = self.steps[::2], 2 * self._stride

    def arrays(self) -> dict[str, Any]:
        """The arrays of `Measurements` by name, with the step first."""
        last = self.steps[-1]
        for step in self.steps:
            if step["inbox"].shape != last["inbox"].shape:  # before the first message
                step["inbox"] = np.zeros_like(last["inbox"])
        return {name: np.array([step[name] for step in self.steps]) for name in last}


@dataclass(frozen=True)
class _Change:
    """A change to the data of some robots."""

    robots: Bools  # (N,)
    size: float = _ROUGH
    kinds: tuple[str, ...] = tuple(_KINDS)


def find_dependence(tape: Tape) -> Dependence | None:
    """Find a robot whose command or message depends on another robot's data.

    Raises:
        UntestableError: If the law does not repeat itself, or fails on changed data.
    """
    replayer = _Replayer(tape)
    slots = np.arange(tape.law.context.formation.count)
    doubt = None
    # Any two slots differ in some bit, so each robot is watched while each other one is changed.
    for bit in range(int(slots[-1]).bit_length()):
        for side in (0, 1):
            try:
                if found := _probe(replayer, _Change((slots >> bit) & 1 == side)):
                    return found
            except UntestableError as error:  # another split may still give a clear answer
                doubt = error
    if doubt:
        raise doubt
    return None


class _Replayer:
    """Calls a new law with a tape's data, as it was or changed."""

    def __init__(self, tape: Tape) -> None:
        self._law = tape.law
        self._arrays = tape.arrays()
        self.times: Floats = self._arrays["times"][:, 0]
        self.dimension = tape.law.context.formation.dimension
        self._copies = False  # whether each replay is of a copy, and not of a new instance
        self._drew = False  # whether the last replay drew from the global generators
        self.fault = ""  # of the last replay that was cut short
        self.usual = self.answers(len(self.times))
        self.draws = self._drew or _holds_generator(self._law)
        if len(self.usual) < len(self.times):
            raise UntestableError(f"it fails when its flight is replayed: {self.fault}")
        if not self._repeats():  # copies of one instance share even an unseeded generator
            self._law.reset(0)
            self._copies = True
            self.usual = self.answers(len(self.times))
            if len(self.usual) < len(self.times) or not self._repeats():
                raise UntestableError(
                    "it answers the same data differently each time. Keep its state, and any "
                    "generator of random numbers, in the instance"
                )

    def answers(self, steps: int, change: _Change | None = None) -> Floats:
        """Replay the first steps, until the law fails. Returns (steps, N, d + 1 + m).

        A robot's row has its command, whether it sends, and its message.
        """
        arrays = {name: array[:steps].copy() for name, array in self._arrays.items()}
        links, dimension = self._law.links, self.dimension
        if change:
            _apply(change, arrays, links.observer)
        width = arrays["inbox"].shape[2]
        answers = np.zeros((steps, links.count, dimension + 1 + width))
        with _seeded() as drew:
            law = self._new_law()
            for step, answer in enumerate(answers):
                given: dict[str, Any] = {"relative_positions": None, "relative_velocities": None}
                given |= {name: array[step] for name, array in arrays.items()}
                seen = Measurements(links.observer.copy(), links.neighbour.copy(), **given)
                try:
                    answer[:, :dimension] = law(seen)
                    if not np.isfinite(answer).all():
                        raise BreakdownError("a command is not finite")
                except (BreakdownError, InputError) as error:
                    self.fault = str(error)
                    answers = answers[:step]
                    break
                if law.outbox is not None:
                    sending = slice(None) if law.sending is None else law.sending
                    answer[sending, dimension] = 1.0
                    answer[sending, dimension + 1 :] = law.outbox[sending, :width]
            self._drew = drew()
        answers[:, list(law.context.leaders), :dimension] = 0.0  # they follow the plan instead
        return answers

    def response(self, steps: int, change: _Change, slot: int) -> Floats:
        """How one robot's answers move with a change, (steps, d + 1 + m)."""
        self.answers(steps)  # so that both replays follow the same one, if the class shares state
        usual = self.answers(steps)[:, slot]
        changed = self.answers(steps, change)[:, slot]
        shared = min(len(usual), len(changed))
        response = np.zeros((steps, usual.shape[1]))
        response[:shared] = _differences(changed[:shared], usual[:shared])
        return response

    def _repeats(self) -> bool:
        again = self.answers(len(self.times))
        return len(again) == len(self.usual) and not _differences(again, self.usual).any()

    def _new_law(self) -> Law:
        if not self._copies:
            self._law.reset(0)
            return self._law
        try:
            return copy.deepcopy(self._law)
        except Exception as error:
            raise UntestableError(
                f"two instances answer the same data differently, and one cannot be copied: {error}"
            ) from error


def _probe(replayer: _Replayer, change: _Change) -> Dependence | None:
    """Change some robots' data throughout the tape, and watch the others."""
    steps = len(replayer.times)
    doubt = ""
    for size in (_ROUGH, _GENTLE):
        change = replace(change, size=size)
        answers = replayer.answers(steps, change)
        moved = _differences(answers, replayer.usual[: len(answers)]).any(axis=2) & ~change.robots
        if moved.any():
            step, slot = np.argwhere(moved)[0].tolist()
            doubt = _doubt(replayer, change, step + 1, slot)
            if not doubt:
                return _explain(replayer, change, step + 1, slot)
        elif len(answers) < steps:
            doubt = f"it fails on slightly changed data: {replayer.fault}"
        elif not doubt or not replayer.draws:
            return None
    raise UntestableError(doubt)


def _doubt(replayer: _Replayer, change: _Change, steps: int, slot: int) -> str:
    """Say why a robot's changed answer may be no dependence; nothing if it is one."""
    response = replayer.response(steps, change, slot)
    if not response.any():
        return "its answers depend on its earlier flights. Keep its state in the instance"
    if not replayer.draws:
        return ""
    # A change may shift which random numbers a robot gets. That is a jump, and not in proportion.
    if change.size == _GENTLE:
        half = replayer.response(steps, replace(change, size=_GENTLE / 2), slot)
        if np.linalg.norm(response - 2 * half) < 0.05 * np.linalg.norm(response):
            return ""
    return (
        "other robots' data changes a robot's answer, but perhaps only through which random "
        "numbers it gets. Give each robot a generator, or draw as many in each step"
    )


def _explain(replayer: _Replayer, change: _Change, steps: int, slot: int) -> Dependence:
    """Narrow a change that moves a robot's answer down to one robot and one kind of data."""

    def matters(smaller: _Change) -> bool:
        return bool(replayer.response(steps, smaller, slot).any())

    while change.robots.sum() > 1:
        first = change.robots & (np.cumsum(change.robots) <= change.robots.sum() // 2)
        halves = (replace(change, robots=half) for half in (first, change.robots & ~first))
        if not (half := next(filter(matters, halves), None)):
            break
        change = half
    singles = (replace(change, kinds=(kind,)) for kind in _KINDS)
    change = next(filter(matters, singles), change)
    in_command = replayer.response(steps, change, slot)[:, : replayer.dimension].any()
    return Dependence(
        slot,
        "command" if in_command else "message",
        float(replayer.times[steps - 1]),
        source=int(change.robots.argmax()) if change.robots.sum() == 1 else None,
        data=change.kinds[0] if len(change.kinds) == 1 else "data",
    )


def _apply(change: _Change, arrays: dict[str, Any], observer: Ints) -> None:
    """Change a tape's arrays. A number's change does not depend on which others are changed."""
    steps = len(arrays["times"])
    sizes = change.size * 10 ** np.random.default_rng(0).uniform(-2, 0, steps)
    lost = np.random.default_rng(1).random((steps, len(observer))) < 0.2
    for kind in change.kinds:
        rows = change.robots[observer] if kind in _BY_LINK else change.robots
        for name in arrays.keys() & _KINDS[kind]:
            array = arrays[name]
            if array.dtype == bool:
                if change.size > _GENTLE:
                    array[lost & rows] = False
                continue
            noise = np.random.default_rng(list(name.encode())).standard_normal(array.shape)
            changed = array[:, rows] + (noise[:, rows].T * sizes).T
            if name == "only_bearings":
                changed = unit_rows(changed.reshape(-1, array.shape[2])).reshape(changed.shape)
            array[:, rows] = np.abs(changed) if name == "only_ranges" else changed


def _differences(answers: Floats, usual: Floats) -> Floats:
    """Subtract answers, with 0 for what rounding explains. A message may hold NaN or infinity."""
    same = np.isclose(answers, usual, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
    return np.where(same, 0.0, np.nan_to_num(answers - usual, nan=1.0, posinf=1.0, neginf=1.0))


def _holds_generator(law: Law) -> bool:
    """Whether a law may hold a generator of random numbers, by the parts that a copy has."""
    parts: dict[int, Any] = {}
    try:
        copy.deepcopy(law, parts)
    except Exception:
        return True
    return any(isinstance(part, _GENERATORS) for part in parts.values())


@contextmanager
def _seeded() -> Iterator[Callable[[], bool]]:
    """Seed the global generators for a block, and tell whether it has drawn from them."""
    before = random.getstate(), np.random.get_state()

    def next_numbers() -> tuple[float, float]:
        return random.random(), np.random.random()

    def seed() -> None:
        random.seed(0)
        np.random.seed(0)

    seed()
    first = next_numbers()
    seed()
    try:
        yield lambda: next_numbers() != first
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
