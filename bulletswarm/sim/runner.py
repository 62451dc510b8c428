"""Runs a setup from start to end."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.control.guidance import Plan
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import BreakdownError, InputError, warn
from bulletswarm.geometry.formation import Placement
from bulletswarm.limits import MAX_STEPS
from bulletswarm.scenario.checks.clearance import check_clearance
from bulletswarm.scenario.checks.endurance import check_endurance
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.driver import Observer, drive
from bulletswarm.sim.duration import DurationExtender
from bulletswarm.sim.judging.summary import BREAKDOWN, INTERRUPTED, Miss, miss
from bulletswarm.sim.recording.record import Record
from bulletswarm.sim.recording.recorder import Recorder
from bulletswarm.sim.simulation import Simulation

Progress = Callable[[int, int], None]  # is told the work done, and the work in all


def run(
    setup: Setup,
    *,
    progress: Progress | None = None,
    gui: bool = False,
    ideal: bool = False,
    against: Record | None = None,
    beside: Record | None = None,
    watch: Callable[[Simulation], Observer] | None = None,
    keep_interrupted: bool = False,
) -> Record:
    """Fly a setup, and judge it. A breakdown ends it early, as `ending_of` then tells.

    With `against`, the robots are judged by the shape that was planned in that run. With
    `beside`, the flight is extended just as that run was. `watch` builds one more observer.
    Ctrl-C raises as usual, but with `keep_interrupted` it too only ends the flight early.
    """
    check_clearance(setup)
    simulation = Simulation(setup, gui=gui, ideal=ideal, imposed_shape=_planned_in(against))
    with closing(simulation):
        simulation.reset(setup.scenario.seed)
        duration = simulation.duration
        check_plan(setup, simulation.stack.plan)
        planned_steps = simulation.planned_steps(0)
        recorder = Recorder(simulation, planned_steps)
        given = beside.summary["extended"] if beside else None
        extender = DurationExtender(simulation, recorder.monitor, given)
        observers = [recorder, *([watch(simulation)] if watch else []), extender]
        clock = _Clock(simulation, extender, progress, live=gui)
        ending = None
        try:
            with _deferred_interrupt() as interrupted:
                drive(simulation, [*observers, clock], lambda: extender.is_over() or interrupted())
                if interrupted():
                    raise KeyboardInterrupt
        except BreakdownError as error:
            ending = breakdown(simulation, error)
        except KeyboardInterrupt:
            if not keep_interrupted:
                raise
            ending = miss(INTERRUPTED, simulation.times[0], "the run was interrupted")
        duration += (extender.steps - planned_steps) / setup.scenario.simulation.control_rate
        return recorder.finish(duration, clock.wall_time, ending, extender.added)


def breakdown(simulation: Simulation, error: BreakdownError) -> Miss:
    """The ending of a flight that has broken down."""
    return miss(BREAKDOWN, simulation.times[0], f"the simulation broke down: {error}")


def run_ablated(setup: Setup, record: Record, progress: Progress | None = None) -> Record:
    """Fly a run again with `zero` in the controller's place, led and judged as it was."""
    scenario = setup.scenario
    controller = ControllerSettings(
        name="zero", group=record.summary["group"], scale_band=scenario.controller.scale_band
    )

    def led(placement: Placement) -> Placement:
        return replace(placement, leaders=setup.leaders(placement))

    ablated = replace(
        setup,
        scenario=scenario.model_copy(update={"controller": controller}),
        placement=led(setup.placement),
        phase_placements={number: led(each) for number, each in setup.phase_placements.items()},
        user_class=None,
        policy=None,
    )
    against = record if "reference" in record.summary["used"] else None
    return run(ablated, progress=progress, against=against, beside=record)


def ending_of(record: Record) -> str | None:
    """BREAKDOWN or INTERRUPTED if the run ended early, and otherwise None."""
    limits = [entry["limit"] for entry in record.summary["missed"]]
    return next((limit for limit in limits if limit in (BREAKDOWN, INTERRUPTED)), None)


def ideal_gap(physical: Record, ideal: Record) -> dict[str, float | None]:
    """How far physics took the robots from the exact integrators' paths."""
    shared = min(len(physical.time), len(ideal.time))
    apart = np.linalg.norm(physical.positions[:shared] - ideal.positions[:shared], axis=2)
    return {
        "rms_gap": float(np.sqrt((apart**2).mean())),
        "max_gap": float(apart.max()),
        "final_error": ideal.summary["final_error"],
        "settling_time": ideal.summary["settling_time"],
    }


class _Clock(Observer):
    """Times a flight, reports its progress, and keeps the live window at real time."""

    def __init__(
        self,
        simulation: Simulation,
        extender: DurationExtender,
        progress: Progress | None,
        live: bool,
    ) -> None:
        self._simulation = simulation
        self._extender = extender
        self._progress = progress
        self._live = live
        self._began = time.perf_counter()

    @property
    def wall_time(self) -> float:
        """The seconds so far. The first step, which loads the kernels, counts as any other."""
        elapsed = time.perf_counter() - self._began
        flown = self._extender.flown
        return elapsed * flown / (flown - 1) if flown > 1 else elapsed

    def after_step(self, contacts: Floats) -> None:
        flown = self._extender.flown
        if flown == 1 and not self._extender.is_over():
            self._began = time.perf_counter()
        if self._live:
            self._simulation.draw_mesh()
            time.sleep(max(self._began + self._simulation.times[0] - time.perf_counter(), 0.0))
        if self._progress:
            self._progress(flown, self._extender.steps)


def _planned_in(record: Record | None) -> Callable[[Floats], Floats] | None:
    """The shape that a run planned, as a function of times."""
    if record is None or record.planned is None:
        return None
    from scipy.interpolate import make_interp_spline  # slow to import

    return make_interp_spline(record.time, record.planned, k=1)


def check_plan(setup: Setup, plan: Plan | None) -> None:
    """Refuse a plan that is too long, and warn of events that would come after its end."""
    duration = setup.duration(plan)
    if duration * setup.scenario.simulation.physics_rate > MAX_STEPS:
        raise InputError(
            f"The plan takes {duration:.3g} s, past the limit of {MAX_STEPS:,} physics steps. "
            "Shorten it, or set a duration."
        )
    events: dict[str, Any] = {
        "failures": setup.scenario.failures,
        "sensing.outages": setup.scenario.sensing.outages,
        "environment.pushes": setup.environment.pushes,
        "environment.rotor_faults": setup.environment.rotor_faults,
    }
    for key, entries in events.items():
        for number, time_due in enumerate(entry.time for entry in entries):
            if time_due > duration:
                warn(
                    f"{key}.{number} is at {time_due:g} s, but the run ends at {duration:g} s, so "
                    "it never happens. Make it earlier, or the duration longer."
                )
    check_endurance(setup, plan)


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Hold the first signal that would raise KeyboardInterrupt back, and tell whether one came.

    A step can then end whole. The second signal acts at once.
    """
    interrupted = threading.Event()
    deferred = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]

    def restore() -> None:
        for number in deferred:
            signal.signal(number, signal.default_int_handler)

    def defer(*_: object) -> None:
        interrupted.set()
        restore()

    for number in deferred:
        signal.signal(number, defer)
    try:
        yield interrupted.is_set
    finally:
        restore()
