"""Runs a setup from start to end and returns its record."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from bulletswarm.control.stack import ControlStack, MeshStage
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.limits import MAX_STEPS
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.record import Record
from bulletswarm.sim.recorder import Recorder
from bulletswarm.sim.simulation import Simulation
from bulletswarm.sim.summary import miss, summarise

Progress = Callable[[int, int], None]  # steps done, steps in all
BREAKDOWN, INTERRUPTED = "breakdown", "interrupted"


def run(
    setup: Setup, *, progress: Progress | None = None, gui: bool = False, ideal: bool = False
) -> Record:
    """A breakdown or Ctrl-C ends the run early; `ending_of` the record then tells which."""
    with closing(Simulation(setup, gui=gui, ideal=ideal)) as simulation:
        simulation.reset(setup.scenario.seed)
        rates, duration = setup.scenario.simulation, simulation.duration
        if duration * rates.physics_rate > MAX_STEPS:
            raise InputError(
                f"The plan takes {duration:.3g} s, past the limit of {MAX_STEPS:,} physics steps. "
                "Shorten it, or set a duration."
            )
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
        stages = (*simulation.stack.stages[:-1], _final_stage(simulation.stack))
        return Record(scenario=scenario, summary=summary, stages=stages, **arrays)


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


def _final_stage(stack: ControlStack) -> MeshStage:
    """The last stage, with the slots that the robots should hold at the end."""
    stage = stack.stages[-1]
    reference = stage.reference.copy()
    reference[stack.members] = stack.shape_in_force()[0, :, : reference.shape[1]]
    return replace(stage, reference=reference)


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
