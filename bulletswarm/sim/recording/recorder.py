"""Samples a flight within a budget of memory, and makes its record."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bulletswarm.control.stack import ControlStack, MeshEpoch
from bulletswarm.core.arrays import Floats
from bulletswarm.limits import MAX_ARCHIVE_BYTES
from bulletswarm.scenario.checks.sizes import SAMPLE_BYTES, check_record
from bulletswarm.sim.driver import Observer
from bulletswarm.sim.judging import metrics
from bulletswarm.sim.judging.figures import figures_of
from bulletswarm.sim.judging.monitor import Gathered, Monitor
from bulletswarm.sim.judging.summary import BREAKDOWN, Miss
from bulletswarm.sim.judging.verdict import judge
from bulletswarm.sim.recording.lights import recorded_lights
from bulletswarm.sim.recording.record import Record, sample_shapes
from bulletswarm.sim.recording.signals import SignalRecorder, longer
from bulletswarm.sim.simulation import Simulation

_BUDGET = 128 * 2**20  # bytes; a longer run is thinned
_ESTIMATE_BYTES, _LIGHT_BYTES = 3 * 8, 3 * 4  # of a sample; these do not count toward the budget


class Recorder(Observer):
    """Records one world from its reset. The summary does not depend on how often it samples."""

    def __init__(self, simulation: Simulation, steps: int) -> None:
        """`steps` is the planned length. A flight may be longer."""
        self._simulation, setup, stack = simulation, simulation.setup, simulation.stack
        count, material = setup.count, setup.scenario.controller.material
        size = SAMPLE_BYTES * count * (steps + 1)
        self._stride = setup.scenario.simulation.record_stride or math.ceil(size / _BUDGET)
        # Real drones report nothing but their estimates, so those are recorded as the positions.
        is_real = simulation.physics.estimate is simulation.truth
        estimates = setup.scenario.sensing.position != "exact" and not is_real
        extra = (_ESTIMATE_BYTES if estimates else 0) + (_LIGHT_BYTES if setup.show else 0)
        check_record(count, (steps + 1) / self._stride * (1 + extra / SAMPLE_BYTES))
        moves = stack.plan or stack.law.has_reference or stack.imposed_shape
        shapes = sample_shapes(count, bool(moves or (material and material.plastic)), estimates)
        room = steps // self._stride + 4
        self._arrays: dict[str, Floats] = {k: np.zeros((room, *s)) for k, s in shapes.items()}
        self._signals = SignalRecorder(room, count)
        self._has_batteries = setup.roster.has_batteries and not simulation.ideal
        self._samples = self._unsampled = 0
        self._law, self._members = stack.law, stack.members  # that give the next command
        self.monitor = Monitor(simulation)
        self.monitor.begin([0])
        self._sample()

    def after_step(self, contacts: Floats) -> None:
        stack = self._simulation.stack
        if not self._unsampled:  # a sample holds the command that was given at its time
            self._arrays["commands"][self._samples - 1] = stack.commands
            self._log()
        self.monitor.after_step(contacts)
        self._unsampled += 1
        if self._unsampled == self._stride:
            self._sample()
        self._law, self._members = stack.law, stack.members

    def finish(
        self,
        duration: float,
        wall_time: float,
        ending: Miss | None = None,
        extended: Mapping[int | None, float] | None = None,
    ) -> Record:
        """Judge the flight, and return its record.

        `duration` is the one that repeats the run, and `ending` tells why it stopped early.
        `extended` has the seconds that were added, by phase.
        """
        simulation, stack = self._simulation, self._simulation.stack
        if ending is None or ending["limit"] != BREAKDOWN:  # or the last state is not sound
            if self._unsampled:
                self._sample()
            self._log()  # no call follows the last sample, so it repeats the one before
        gathered = self.monitor.gathered()
        figures = figures_of(simulation, gathered, wall_time, extended)
        arrays = {name: array[: self._samples] for name, array in self._arrays.items()}
        return Record(
            simulation.scenario.model_copy(update={"duration": duration}),
            judge(figures, simulation.setup, ending),
            contacts=gathered.contacts,
            stages=(*stack.epochs[0][:-1], _final_epoch(stack, gathered)),
            signals=self._signals.finish(self._samples),
            lights=recorded_lights(simulation.setup.show, arrays["time"]),
            **arrays | _figures_at(arrays["time"], gathered),
        )

    def _log(self) -> None:
        if self._law.signals:
            self._signals.note(self._samples - 1, self._law.signals, self._members)
        if self._has_batteries:
            voltages = {"battery_voltage": self._simulation.physics.voltages}
            self._signals.note(self._samples - 1, voltages, np.arange(self._simulation.setup.count))

    def _sample(self) -> None:
        simulation, arrays, row = self._simulation, self._arrays, self._samples
        stack, truth = simulation.stack, simulation.truth
        arrays["time"][row] = stack.seen.time
        arrays["commands"][row] = stack.commands
        arrays["positions"][row] = truth.positions
        arrays["velocities"][row] = truth.velocities
        arrays["orientations"][row] = truth.orientations
        arrays["energy"][row] = metrics.energy(simulation)
        if "estimates" in arrays:
            arrays["estimates"][row] = simulation.physics.estimate.positions
        if "planned" in arrays:
            arrays["planned"][row] = self.monitor.planned
        self._samples, self._unsampled = row + 1, 0
        if self._samples + 1 == len(arrays["time"]):
            self._grow()

    def _grow(self) -> None:
        """Make room for a run that outlasts its plan. Past the budget, sample more thinly."""
        rates, count = self._simulation.scenario.simulation, self._simulation.setup.count
        size = SAMPLE_BYTES * count
        most = _BUDGET if rates.record_rate is None else MAX_ARCHIVE_BYTES / 2
        more = max(min(self._samples, int(most / 2 / size)), 2)
        if (self._samples + more) * size > most:
            self._stride *= 2
        self._arrays = {name: longer(array, more, 0.0) for name, array in self._arrays.items()}
        self._signals.grow(more)


def _figures_at(times: Floats, gathered: Gathered) -> dict[str, Floats]:
    """The error and the scale at these times, and the least separation since the time before."""
    last = len(gathered.time) - 1
    steps = np.minimum(np.searchsorted(gathered.time, times), last)
    separations = gathered.steps["separation"][: steps[-1] + 1]
    return {
        "error": gathered.steps["error"][steps],
        "scale": gathered.steps["scale"][steps],
        "separation": np.minimum.reduceat(separations, np.append(0, steps[:-1] + 1).clip(max=last)),
    }


def _final_epoch(stack: ControlStack, gathered: Gathered) -> MeshEpoch:
    """The last mesh, with the slots that the robots should hold at the end, and their graph."""
    epoch, members = stack.epochs[0][-1], stack.members
    reference = epoch.reference.copy()
    reference[members] = gathered.recent.planned[-1, members, : reference.shape[1]]
    elements = stack.elements(gathered.recent.positions[-1, members, : stack.request.dimension])
    return replace(epoch, reference=reference, elements=elements)
