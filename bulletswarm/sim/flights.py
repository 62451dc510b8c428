"""Flies many variations of one scenario for their verdicts alone, in as few loops as possible."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, get_args

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.planning.settings import Action
from bulletswarm.scenario.checks.clearance import check_clearance
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import CustomController, prepare
from bulletswarm.scenario.resolving.variations import (
    can_vary,
    varied,
    why_loop_holds_one_world,
    with_link_faults,
)
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.driver import Observer, drive
from bulletswarm.sim.duration import DurationExtender
from bulletswarm.sim.judging.figures import figures_of, figures_so_far
from bulletswarm.sim.judging.monitor import Monitor
from bulletswarm.sim.judging.summary import Summary
from bulletswarm.sim.judging.verdict import judge, lasting_misses
from bulletswarm.sim.runner import check_plan, run
from bulletswarm.sim.simulation import Simulation

# In one loop. With more, a step costs each world no less, and more of them idle at the end.
_MOST_WORLDS, _MOST_ROBOTS = 32, 1024
_CHECKED_EVERY = 4  # s, whether a flight has failed


class Case(NamedTuple):
    """One flight of a scenario."""

    seed: int
    changes: Mapping[str, Any]  # by dotted key


class Outcome(NamedTuple):
    """How a case went."""

    summary: Summary | None  # None if it was refused
    refusal: str = ""


def fly_cases(
    scenario: Scenario, controller: CustomController, cases: Sequence[Case]
) -> list[Outcome]:
    """Fly each case, and give it the verdict that `run` would.

    Cases that differ only in what worlds can differ in share a loop. There, a flight that can no
    longer succeed ends early, with the figures and misses up to then. A breakdown or a refusal ends
    a loop for all, and the cases that it leaves unjudged are flown alone.
    """
    outcomes: dict[int, Outcome] = {}
    setups: dict[int, Setup] = {}
    for number, (seed, changes) in enumerate(cases):
        try:
            setups[number] = prepare(load_scenario(scenario, {**changes, "seed": seed}), controller)
            check_clearance(setups[number])
        except InputError as error:
            outcomes[number] = Outcome(None, str(error))
    flyable = {number: setup for number, setup in setups.items() if number not in outcomes}
    for numbers in _loops(flyable, cases):
        with suppress(BreakdownError, InputError):
            for world, summary in _fly_together([setups[number] for number in numbers]):
                outcomes[numbers[world]] = Outcome(summary)
    return [outcomes.get(number) or _fly_alone(setups[number]) for number in range(len(cases))]


def _loops(setups: Mapping[int, Setup], cases: Sequence[Case]) -> list[list[int]]:
    """Group the numbers of those cases that can share a loop with another."""
    groups: dict[str, list[int]] = defaultdict(list)
    for number, setup in setups.items():
        if not why_loop_holds_one_world(setup):
            changes = sorted({**setup.drawn, **cases[number].changes}.items())
            common = [(key, value) for key, value in changes if not can_vary(setup, key)]
            # A scenario that names no law may get another one under other faults.
            groups[repr((common, setup.scenario.controller))].append(number)
    return [numbers for numbers in groups.values() if len(numbers) > 1]


def _fly_together(setups: Sequence[Setup]) -> Iterator[tuple[int, Summary]]:
    """Fly the setups in one loop, and yield each one's number and summary as its flight ends.

    The next setup then takes its world.
    """
    loop = with_link_faults(setups[0], [setup.scenario for setup in setups])
    worlds = max(min(len(setups), _MOST_WORLDS, _MOST_ROBOTS // loop.count), 1)
    waiting = enumerate(setups)
    flights: dict[int, _Flight] = {}  # by their setups' numbers
    free = list(range(worlds))
    with closing(Simulation(loop, worlds)) as simulation:
        monitor = Monitor(simulation)
        while True:
            starts = dict(zip(free, waiting, strict=False))
            for world, (_, setup) in starts.items():
                simulation.vary(world, replace(varied(loop, setup.scenario), drawn=setup.drawn))
            if starts:
                simulation.restart({k: setup.scenario.seed for k, (_, setup) in starts.items()})
                monitor.begin(list(starts))
            for world, (number, _) in starts.items():
                flights[number] = _Flight(simulation, monitor, world)
            for world in free[len(starts) :]:
                simulation.pause(world)
            if not flights:
                return
            under_way = list(flights.values())
            drive(simulation, [monitor, *under_way], partial(_has_any_ended, under_way))
            free = []
            for number, flight in list(flights.items()):
                if flight.summary:
                    free.append(flights.pop(number).world)
                    yield number, flight.summary


class _Flight(Observer):
    """Times and judges one world's flight, and ends it once it can no longer succeed."""

    def __init__(self, simulation: Simulation, monitor: Monitor, world: int) -> None:
        self.world = world
        self.summary: Summary | None = None
        self._simulation = simulation
        self._monitor = monitor
        self._setup = simulation.setups[world]
        check_plan(self._setup, simulation.stack.plans[world])
        # It need not look for a failure before each wait, as a failed flight soon ends anyway.
        actions = get_args(Action)
        self._extender = DurationExtender(simulation, monitor, world=world, regardless=actions)
        self._stride = _CHECKED_EVERY * self._setup.scenario.simulation.control_rate

    def after_step(self, contacts: Floats) -> None:
        extender = self._extender
        extender.after_step(contacts)
        if not extender.is_over() and extender.flown % self._stride:
            return
        simulation = self._simulation
        gathered = self._monitor.gathered(self.world)
        missed = lasting_misses(figures_so_far(simulation, gathered), self._setup)
        if extender.is_over() or missed:
            summary = judge(figures_of(simulation, gathered, extended=extender.added), self._setup)
            # Where it ends early, the limits of a flight's end say nothing.
            self.summary = summary if extender.is_over() else summary | {"missed": missed}


def _has_any_ended(flights: Sequence[_Flight]) -> bool:
    return any(flight.summary for flight in flights)


def _fly_alone(setup: Setup) -> Outcome:
    try:
        return Outcome(run(setup).summary)
    except InputError as error:
        return Outcome(None, str(error))
