"""Runs a class with `per_robot = True` as an instance for each robot, each on its own data."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bulletswarm.control.law import Context
from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.sensing.readings import Measurements

# The attributes of `Measurements` with a row for each robot, and the names of one robot's row
OWN_NAMES = {
    "velocities": "velocity",
    "headings": "heading",
    "positions": "position",
    "obstacles": "obstacles",
    "applied": "applied",
    "deformations": "deformation",
}
_BY_LINK = (
    *("observer", "neighbour", "valid", "relative_positions", "relative_velocities"),
    *("bearings", "ranges", "inbox", "received", "fresh"),
)


@dataclass(slots=True)
class RobotMeasurements:
    """All that one robot knows in one step, in its own frame.

    The robot has L links. Anything that the scenario does not give is None, as in `Measurements`.
    The arrays are the robot's own copies, to keep or to change.

    Attributes:
        observer: The robot's own slot, once for each link, (L,).
        neighbour: The slot of the robot at the other end of each link, (L,).
        valid: Whether each link can be used, (L,).
        relative_positions: The neighbour's position minus its own, (L, d), in metres.
        relative_velocities: The same for their velocities, (L, d), in m/s.
        bearings: The unit vector toward the neighbour, (L, d).
        ranges: The distance to the neighbour, (L,), in metres.
        inbox: The last message from the neighbour, (L, m). Until some robot has had an `outbox`, m
            is 0.
        received: Whether a message has come since the edge joined the graph, (L,).
        fresh: Whether a message came in this step, (L,).
        velocity: Its own velocity, (d,), in m/s.
        heading: The angle of its nose from its frame's x axis, in radians.
        position: Its estimate of its own position in the world, (d,), in metres.
        obstacles: The vector to the nearest point of each of the K obstacles, (K, d), in metres.
        applied: The command that it last flew, (d,).
        deformation: The deformation gradient that the plan asks for, (d, d); NaN if it is not told.
        time: The time since the start, in seconds.
    """

    observer: Ints
    neighbour: Ints
    valid: Bools
    relative_positions: Floats
    relative_velocities: Floats
    bearings: Floats
    ranges: Floats
    inbox: Floats
    received: Bools
    fresh: Bools
    velocity: Floats
    heading: float
    position: Floats
    obstacles: Floats
    applied: Floats
    deformation: Floats
    time: float


class MisuseError(Exception):
    """An instance has answered in the wrong form. The message follows the controller's name."""


def is_per_robot(controller: Any) -> bool:
    """Whether a class asks for an instance for each robot. Any other value is its own business."""
    return getattr(controller, "per_robot", None) is True


class RobotInstances:
    """The instances of a per-robot class in one world, which together act as one `Controller`."""

    def __init__(self, build: Callable[[Context], Any], context: Context) -> None:
        self._shape = context.formation.points.shape
        self.instances = [build(_own_context(context, robot)) for robot in range(self._shape[0])]
        self.outbox: Floats | None = None  # None until the length of a message is known
        self.sending = np.zeros(self._shape[0], dtype=bool)
        self._gather_messages()

    def __call__(self, seen: Measurements) -> Floats:
        commands = np.zeros(self._shape)
        for robot, own in enumerate(_split(seen)):
            answer = self.instances[robot](own)
            command = as_numbers(answer)
            if command is None or command.shape != self._shape[1:]:
                raise MisuseError(
                    f"robot {robot} returned {_described(answer)}. With per_robot = True it "
                    f"should return its own command, of shape {self._shape[1:]}."
                )
            commands[robot] = command
        self._gather_messages()
        return commands

    @property
    def log(self) -> dict[object, Any] | Floats:
        """The robots' logs as one, with a row for each robot. An array is passed on as it is."""
        by_name: dict[object, list[Any]] = {}
        for robot, instance in enumerate(self.instances):
            log = getattr(instance, "log", None)
            if isinstance(log, np.ndarray):
                return log
            for name, value in log.items() if isinstance(log, Mapping) else ():
                if name not in by_name:
                    by_name[name] = [None] * len(self.instances)
                by_name[name][robot] = value
        return {name: _stacked(values) for name, values in by_name.items()}

    def reference(self, time: float) -> Floats:
        """Gather each robot's place. A robot may also give the whole shape."""
        places = np.zeros(self._shape)
        for robot, instance in enumerate(self.instances):
            answer = instance.reference(time)
            place = as_numbers(answer)
            if place is None or place.shape not in (self._shape, self._shape[1:]):
                raise MisuseError(
                    f"reference({time:g}) of robot {robot} is {_described(answer)}. It should be "
                    f"the robot's place, of shape {self._shape[1:]}."
                )
            places[robot] = place[robot] if place.ndim == 2 else place
        return places

    def _gather_messages(self) -> None:
        for robot, instance in enumerate(self.instances):
            given = getattr(instance, "outbox", None)
            self.sending[robot] = given is not None
            if given is None:
                continue
            message = as_numbers(given)
            if message is None or message.ndim != 1 or not message.size:
                raise MisuseError(
                    f"the `outbox` of robot {robot} is {_described(given)}. It should be one row "
                    "of real numbers, of shape (m,), or None for silence."
                )
            if self.outbox is None:
                self.outbox = np.zeros((len(self.instances), len(message)))
            if len(message) != self.outbox.shape[1]:
                raise MisuseError(
                    f"the `outbox` of robot {robot} has shape {message.shape}, after a message of "
                    f"shape {self.outbox.shape[1:]}. All messages have one length; pad short ones."
                )
            self.outbox[robot] = message


def as_numbers(value: Any) -> Floats | None:
    """Copy a value as an array of floats, or give None if it is not real numbers."""
    with suppress(TypeError, ValueError):
        if (array := np.asarray(value)).dtype.kind in "biuf":
            return array.astype(float)
    return None


def _own_context(context: Context, robot: int) -> Context:
    """One robot's context. Its options are a copy, as shared ones would be a free radio."""
    settings = context.settings.model_copy(update={"options": copy.deepcopy(context.options)})
    return replace(context, settings=settings, robot=robot)


def _split(seen: Measurements) -> Iterator[RobotMeasurements]:
    """Give each robot its share. A view would lead to the others' through `base`, so copy."""
    by_link = [getattr(seen, name) for name in _BY_LINK]
    by_robot = [getattr(seen, name) for name in OWN_NAMES]
    count = len(seen.velocities)
    first = np.searchsorted(seen.observer, np.arange(count + 1)).tolist()
    for robot in range(count):
        links = slice(first[robot], first[robot + 1])
        shares: list[Any] = [None if each is None else each[links].copy() for each in by_link]
        shares += [None if each is None else each[robot].copy() for each in by_robot]
        shares.append(seen.time)
        yield RobotMeasurements(*shares)


def _stacked(values: Sequence[Any]) -> Floats | None:
    """Stack the robots' values, with NaN where one is missing or shorter; None if none fits."""
    arrays = {}
    for robot, value in enumerate(values):
        if value is not None:
            array = as_numbers(value)
            if array is None:
                return None
            arrays[robot] = array
    shapes = {array.shape for array in arrays.values()}
    if len(set(map(len, shapes))) != 1:
        return None
    stack = np.full((len(values), *map(max, zip(*shapes, strict=True))), np.nan)
    for robot, array in arrays.items():
        stack[robot : robot + 1][tuple(map(slice, (1, *array.shape)))] = array
    return stack


def _described(value: Any) -> str:
    numbers = as_numbers(value)
    if numbers is not None:
        return f"an array of shape {numbers.shape}" if numbers.ndim else "a single number"
    return "None" if value is None else f"a {type(value).__name__} that is not real numbers"
