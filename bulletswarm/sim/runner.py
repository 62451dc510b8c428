"""Runs a setup from start to end, and samples it within a fixed budget of memory."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from bulletswarm.arrays import Bools, Floats, Ints, Rows
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.stack import ControlStack, MeshStage
from bulletswarm.errors import BreakdownError, InputError, warn
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.vectors import dot, read_row, sub
from bulletswarm.kernels import monomorphic
from bulletswarm.limits import MAX_ARCHIVE_BYTES, MAX_STEPS
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim import metrics
from bulletswarm.sim.record import Record, sample_shapes
from bulletswarm.sim.signals import SignalRecorder
from bulletswarm.sim.simulation import Simulation
from bulletswarm.sim.summary import summarise
from bulletswarm.sim.verdict import miss

Progress = Callable[[int, int], None]  # steps done, steps in all
BREAKDOWN, INTERRUPTED = "breakdown", "interrupted"

_BUDGET = 128 * 2**20  # bytes; a longer run is thinned
_BYTES_PER_ROBOT = 16 * 8  # in one sample
# Each tally covers every control step since the sample before it.
_TALLIED = ("separation", "tilt", "astray", "saturated", "filtered", "effort", "exertion")
_TALLY = np.dtype([(name, "f8") for name in _TALLIED])


def run(
    setup: Setup,
    *,
    progress: Progress | None = None,
    gui: bool = False,
    ideal: bool = False,
    against: Record | None = None,
) -> Record:
    """A breakdown or Ctrl-C ends the run early; `ending_of` the record then tells which.

    With `against`, the robots are judged by the shape that was in force in that run.
    """
    with closing(Simulation(setup, gui=gui, ideal=ideal)) as simulation:
        if against is not None and against.planned is not None:
            simulation.stack.imposed_shape = make_interp_spline(against.time, against.planned, k=1)
        simulation.reset(setup.scenario.seed)
        rates, duration = setup.scenario.simulation, simulation.duration
        if duration * rates.physics_rate > MAX_STEPS:
            raise InputError(
                f"The plan takes {duration:.3g} s, past the limit of {MAX_STEPS:,} physics steps. "
                "Shorten it, or set a duration."
            )
        _warn_about_late_events(setup, duration)
        steps = max(round(duration * rates.control_rate), 1)
        recorder, ending = Recorder(simulation, steps), None
        began, first_step = time.perf_counter(), 0.0
        try:
            with _deferred_interrupt() as interrupted:
                for step in range(steps):
                    recorder.after_step(simulation.step())
                    if step == 0:  # it loads or compiles the kernels
                        first_step = time.perf_counter() - began
                    if gui:
                        _show(simulation, began + first_step)
                    if progress:
                        progress(step + 1, steps)
                    if interrupted.is_set():
                        raise KeyboardInterrupt
        except BreakdownError as error:
            ending = miss(BREAKDOWN, simulation.times[0], f"the simulation broke down: {error}")
        except KeyboardInterrupt:
            ending = miss(INTERRUPTED, simulation.times[0], "the run was interrupted")
        wall_time, done = time.perf_counter() - began, int(simulation.steps[0])
        if done > 1:
            wall_time = (wall_time - first_step) * done / (done - 1)
        arrays, tallies = recorder.finish(ending is None or ending["limit"] == INTERRUPTED)
        summary = summarise(simulation, arrays, tallies, wall_time, ending)
        if ideal:
            summary["robot"] = "ideal"
        scenario = setup.scenario.model_copy(update={"duration": duration})
        stages = (
            *simulation.stack.stages[:-1],
            _final_stage(simulation.stack, arrays["positions"][-1]),
        )
        signals = recorder.signals.finish(len(arrays["time"]))
        return Record(scenario, summary, stages=stages, signals=signals, **arrays)


def run_ablated(setup: Setup, record: Record, progress: Progress | None = None) -> Record:
    """The same flight with `zero` in the controller's place, led and judged as that was."""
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
    )
    against = record if "reference" in record.summary["used"] else None
    return run(ablated, progress=progress, against=against)


def ending_of(record: Record) -> str | None:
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


def _warn_about_late_events(setup: Setup, duration: float) -> None:
    events: dict[str, Any] = {
        "failures": setup.scenario.failures,
        "environment.pushes": setup.environment.pushes,
    }
    for key, entries in events.items():
        for number, time_due in enumerate(entry.time for entry in entries):
            if time_due > duration:
                warn(
                    f"{key}.{number} is at {time_due:g} s, but the run ends at {duration:g} s, so "
                    "it never happens. Make it earlier, or the duration longer."
                )


def _final_stage(stack: ControlStack, positions: Floats) -> MeshStage:
    """The last stage, with the slots that the robots should hold at the end, and their graph."""
    stage = stack.stages[-1]
    reference = stage.reference.copy()
    reference[stack.members] = stack.shape_in_force()[0, :, : reference.shape[1]]
    elements = stack.elements(positions[stack.members, : stack.request.dimension])
    return replace(stage, reference=reference, elements=elements)


def _show(simulation: Simulation, began: float) -> None:
    """Draw the mesh in the live window, and keep it at real time."""
    simulation.draw_mesh()
    time.sleep(max(began + simulation.times[0] - time.perf_counter(), 0.0))


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Hold the first Ctrl-C back until a step is whole. The second acts at once."""
    interrupted = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return

    def defer(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Watched(NamedTuple):
    """Live arrays, with a row for each robot."""

    positions: Floats
    orientations: Floats
    commands: Floats
    targets: Floats
    exertion: Floats
    active: Bools
    saturated: Bools
    filtered: Bools


class Recorder:
    def __init__(self, simulation: Simulation, steps: int) -> None:
        self._simulation, setup = simulation, simulation.setup
        stack, truth = simulation.stack, simulation.truth
        self._watched = _Watched(
            truth.positions,
            truth.orientations,
            stack.commands,
            targets=stack.guidance.target,
            exertion=simulation.physics.exertion,
            active=stack.active,
            saturated=simulation.physics.saturated,
            filtered=stack.filtered,
        )
        rates, count = setup.scenario.simulation, setup.count
        size = _BYTES_PER_ROBOT * count * (steps + 1)
        if rates.record_rate is None:
            self._stride = math.ceil(size / _BUDGET)
        else:
            self._stride = max(round(rates.control_rate / rates.record_rate), 1)
        if size / self._stride > MAX_ARCHIVE_BYTES:
            raise InputError(
                f"simulation.record_rate: the record would take {size / self._stride / 2**30:.1f} "
                f"GiB, past the limit of {MAX_ARCHIVE_BYTES / 2**30:g}. Lower it, or remove it."
            )
        material = setup.scenario.controller.material
        moves = stack.plan or stack.law.has_reference or stack.imposed_shape
        changes = bool(moves or (material and material.plastic))
        shapes, samples = sample_shapes(count, planned=changes), steps // self._stride + 3
        self._arrays: dict[str, Floats] = {k: np.zeros((samples, *s)) for k, s in shapes.items()}
        self._tallies = np.zeros(samples, _TALLY)
        self._tallies["separation"] = np.inf
        self._contacts: list[Floats] = [np.empty((0, 6))]
        self._samples = self._unsampled = 0
        self.signals, self._commander = SignalRecorder(samples, count), (stack.law, stack.members)
        self._tally()
        self._sample()

    def after_step(self, contacts: Floats) -> None:
        if len(contacts):
            self._contacts.append(contacts)
        if not self._unsampled:  # a sample holds the command that was given at its time
            self._arrays["commands"][self._samples - 1] = self._watched.commands
            self._log()
        self._tally()
        self._unsampled += 1
        if self._unsampled == self._stride:
            self._sample()
        self._commander = self._simulation.stack.law, self._simulation.stack.members

    def finish(self, state_is_sound: bool) -> tuple[dict[str, Floats], Rows]:
        """The record's arrays by name, and the tallies."""
        if self._unsampled and state_is_sound:
            self._sample()
        if state_is_sound:  # no call follows the last sample, so it repeats the one before
            self._log()
        arrays = {name: array[: self._samples] for name, array in self._arrays.items()}
        tallies = self._tallies[: self._samples]
        arrays["separation"][:] = tallies["separation"]
        arrays["contacts"] = np.concatenate(self._contacts)
        return arrays, tallies

    def _log(self) -> None:
        law, members = self._commander
        if law.signals:
            self.signals.note(self._samples - 1, law.signals, members)

    def _tally(self) -> None:
        _tally(self._tallies, self._samples, self._simulation.neighbours.pairs, self._watched)

    def _sample(self) -> None:
        simulation, arrays, row = self._simulation, self._arrays, self._samples
        stack, truth, error = simulation.stack, simulation.truth, metrics.shape_error(simulation)
        arrays["time"][row], arrays["commands"][row] = stack.seen.time, stack.commands
        arrays["positions"][row], arrays["velocities"][row] = truth.positions, truth.velocities
        arrays["orientations"][row] = truth.orientations
        arrays["error"][row], arrays["scale"][row] = error.total[0], error.fit.scale[0]
        arrays["energy"][row] = metrics.energy(simulation)
        if "planned" in arrays:
            arrays["planned"][row] = stack.guidance.target
            arrays["planned"][row, stack.members] = stack.shape_in_force()[0]
        self._samples, self._unsampled = row + 1, 0


@monomorphic
def _tally(tallies: Rows, row: int, pairs: Ints, robots: _Watched) -> None:
    tally, least, astray = tallies[row], np.inf, 0.0
    leaning = 0.0  # sin² of half the tilt
    for pair in pairs:
        apart = sub(read_row(robots.positions, pair[0]), read_row(robots.positions, pair[1]))
        least = min(least, dot(apart, apart))
    for i, orientation in enumerate(robots.orientations):
        if robots.active[i]:
            leaning = max(leaning, orientation[0] ** 2 + orientation[1] ** 2)
            off = sub(read_row(robots.positions, i), read_row(robots.targets, i))
            astray = max(astray, dot(off, off))
            tally.exertion += robots.exertion[i]
            tally.saturated += robots.saturated[i]
            tally.filtered += robots.filtered[i]
            tally.effort += dot(read_row(robots.commands, i), read_row(robots.commands, i))
    tally.separation = min(tally.separation, math.sqrt(least))
    tally.astray = max(tally.astray, math.sqrt(astray))
    tally.tilt = max(tally.tilt, math.degrees(2 * math.asin(math.sqrt(min(leaning, 1.0)))))
