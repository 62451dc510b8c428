"""Tells from a flight whether a user's class is distributed, for `check` and `run --ablate`."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TypedDict

import numpy as np

from bulletswarm.control.locality import Tape, UntestableError, find_dependence
from bulletswarm.control.user_controller import ControllerAdapter
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError, temporary_filters
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.driver import Observer
from bulletswarm.sim.runner import ending_of, run
from bulletswarm.sim.simulation import Simulation


class Finding(TypedDict):
    """Whether a class is distributed. The last four are None unless it is not."""

    passed: bool | None  # None: not tested
    message: str  # begins with "distributed", "not distributed" or "not tested"
    robot: int | None
    time: float | None  # s
    data: str | None  # the kind that its answer depends on
    source: int | None  # the robot whose data that is, if one is enough


def is_testable(setup: Setup) -> bool:
    """Whether a user's class commands several robots. Shipped laws are tested with the package."""
    return setup.count > 1 and not setup.policy and issubclass(setup.law_class, ControllerAdapter)


class LocalityCheck(Observer):
    """Tapes what a user's class is given in a flight, anew for each shape and set of robots."""

    def __init__(self) -> None:
        self._tapes: list[tuple[Tape, Ints]] = []  # each with the robot's number for each slot
        self._time = 0.0

    def watch(self, simulation: Simulation) -> "LocalityCheck":
        self._simulation = simulation
        return self

    def before_step(self) -> None:
        stack = self._simulation.stack
        if not isinstance(stack.law, ControllerAdapter):  # the brake
            return
        tape, robots = self._tapes[-1] if self._tapes else (None, ())
        if not (tape and tape.law is stack.law and np.array_equal(robots, stack.members)):
            self._tapes.append((Tape(stack.law), stack.members.copy()))
        self._tapes[-1][0].add(stack.seen)

    def after_step(self, contacts: Floats) -> None:
        self._time = float(self._simulation.times[0])

    def finding(self) -> Finding:
        """Test the class on the tapes of a flight that is over."""
        doubt = None
        for tape, robots in self._tapes:
            try:
                with _quiet():
                    found = find_dependence(tape)
            except (UntestableError, InputError) as error:
                doubt = str(error)
                continue
            if found:
                robot = int(robots[found.slot])
                source = None if found.source is None else int(robots[found.source])
                whose = "several other robots" if source is None else f"robot {source}"
                message = (
                    f"not distributed: at {found.time:.2f} s the {found.answer} of robot {robot} "
                    f"depends on the {found.data} of {whose}, which it could not have"
                )
                return Finding(
                    passed=False,
                    message=message,
                    robot=robot,
                    time=found.time,
                    data=found.data,
                    source=source,
                )
        if doubt:
            return _no_dependence(None, f"not tested: {doubt}")
        message = f"distributed: in {self._time:.4g} s of flight, no robot used another's data"
        return _no_dependence(True, message)


def finding_on_ideal_robots(setup: Setup) -> Finding:
    """Test a class on a flight of ideal robots, which need no physics engine."""
    locality = LocalityCheck()
    with _quiet():
        record = run(setup, ideal=True, watch=locality.watch)
    if ending := ending_of(record):
        reason = next(each for each in record.summary["missed"] if each["limit"] == ending)
        return _no_dependence(None, f"not tested: on ideal robots {reason['message']}")
    return locality.finding()


def _no_dependence(passed: bool | None, message: str) -> Finding:
    return Finding(passed=passed, message=message, robot=None, time=None, data=None, source=None)


@contextmanager
def _quiet() -> Iterator[None]:
    """Drop what a class prints or warns of in flights that the user has not asked to see."""
    with redirect_stdout(io.StringIO()), temporary_filters(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
