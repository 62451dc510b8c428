"""Samples a run as it goes, within a fixed budget of memory."""

import math
from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints, Rows
from bulletswarm.errors import InputError
from bulletswarm.geometry.vectors import dot, read_row, sub
from bulletswarm.kernels import kernel, monomorphic
from bulletswarm.limits import MAX_ARCHIVE_BYTES
from bulletswarm.sim import metrics
from bulletswarm.sim.simulation import Simulation

_BUDGET = 128 * 2**20  # bytes; a longer run is thinned
_BYTES_PER_ROBOT = 16 * 8  # in one sample
# Each tally covers every control step since the sample before it.
_TALLY = np.dtype(
    [(name, "f8") for name in ("separation", "tilt", "saturated", "filtered", "effort")]
)


class _Watched(NamedTuple):
    """Live arrays, with a row for each robot."""

    positions: Floats
    orientations: Floats
    commands: Floats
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
        changes = stack.plan is not None or (material is not None and material.plastic)
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("time", "energy", "error", "scale"), ()),
            **dict.fromkeys(("positions", "velocities", "commands"), (count, 3)),
            "orientations": (count, 4),
            **({"planned": (count, 3)} if changes else {}),
        }
        samples = steps // self._stride + 3
        self._arrays = {name: np.zeros((samples, *shape)) for name, shape in shapes.items()}
        self._tallies = np.zeros(samples, _TALLY)
        self._tallies["separation"] = np.inf
        self._contacts: list[Floats] = [np.empty((0, 6))]
        self._samples = self._unsampled = 0
        self._tally()
        self._sample()

    def after_step(self, contacts: Floats) -> None:
        if len(contacts):
            self._contacts.append(contacts)
        if not self._unsampled:  # a sample holds the command that was given at its time
            self._arrays["commands"][self._samples - 1] = self._watched.commands
        self._tally()
        self._unsampled += 1
        if self._unsampled == self._stride:
            self._sample()

    def finish(self, state_is_sound: bool) -> tuple[dict[str, Floats], Rows]:
        """The record's arrays by name, and the tallies."""
        if self._unsampled and state_is_sound:
            self._sample()
        arrays: dict[str, Floats] = {
            name: array[: self._samples] for name, array in self._arrays.items()
        }
        tallies = self._tallies[: self._samples]
        arrays["separation"] = tallies["separation"].copy()
        arrays["contacts"] = np.concatenate(self._contacts)
        return arrays, tallies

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
@kernel
def _tally(tallies: Rows, row: int, pairs: Ints, robots: _Watched) -> None:
    tally, least, leaning = tallies[row], np.inf, 0.0  # sin² of half the tilt
    for pair in pairs:
        apart = sub(read_row(robots.positions, pair[0]), read_row(robots.positions, pair[1]))
        least = min(least, dot(apart, apart))
    for i, orientation in enumerate(robots.orientations):
        if robots.active[i]:
            leaning = max(leaning, orientation[0] ** 2 + orientation[1] ** 2)
            tally.saturated += robots.saturated[i]
            tally.filtered += robots.filtered[i]
            tally.effort += dot(read_row(robots.commands, i), read_row(robots.commands, i))
    tally.separation = min(tally.separation, math.sqrt(least))
    tally.tilt = max(tally.tilt, math.degrees(2 * math.asin(math.sqrt(min(leaning, 1.0)))))
