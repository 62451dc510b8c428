"""Samples a run as it goes, within a fixed budget of memory."""

import math

import numpy as np
from numba import njit

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.limits import MAX_ARCHIVE_BYTES
from bulletswarm.sim.simulation import Simulation

_BUDGET = 128 * 2**20  # bytes; a longer run is thinned
_BYTES_PER_ROBOT = 16 * 8  # in one sample
# Columns of `tallies`. Each row covers every control step since the sample before it.
SEPARATION, TILT, SATURATED, FILTERED, EFFORT = range(5)


class Recorder:
    def __init__(self, simulation: Simulation, steps: int) -> None:
        self._simulation, setup = simulation, simulation.setup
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
        changes = simulation.plan is not None or (material is not None and material.plastic)
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("time", "energy", "error", "scale"), ()),
            **dict.fromkeys(("positions", "velocities", "commands"), (count, 3)),
            "orientations": (count, 4),
            **({"planned": (count, 3)} if changes else {}),
        }
        samples = steps // self._stride + 3
        self._arrays = {name: np.zeros((samples, *shape)) for name, shape in shapes.items()}
        self._tallies = np.zeros((samples, 5))
        self._tallies[:, SEPARATION] = np.inf
        self._contacts: list[Floats] = [np.empty((0, 6))]
        self._samples = self._unsampled = 0
        self._tally()
        self._sample()

    def after_step(self, contacts: Floats) -> None:
        if len(contacts):
            self._contacts.append(contacts)
        if not self._unsampled:  # a sample holds the command that was given at its time
            self._arrays["commands"][self._samples - 1] = self._simulation.commands
        self._tally()
        self._unsampled += 1
        if self._unsampled == self._stride:
            self._sample()

    def finish(self, state_is_sound: bool) -> tuple[dict[str, Floats], Floats]:
        """The record's arrays by name, and the tallies."""
        if self._unsampled and state_is_sound:
            self._sample()
        arrays: dict[str, Floats] = {
            name: array[: self._samples] for name, array in self._arrays.items()
        }
        tallies = self._tallies[: self._samples]
        arrays["separation"] = tallies[:, SEPARATION].copy()
        arrays["contacts"] = np.concatenate(self._contacts)
        return arrays, tallies

    def _tally(self) -> None:
        simulation, world = self._simulation, self._simulation.world
        flags = (simulation.active, world.saturated, simulation.filtered)
        state = (world.positions, world.orientations, simulation.commands)
        _tally(self._tallies, self._samples, simulation.neighbours.pairs, *state, *flags)

    def _sample(self) -> None:
        simulation, arrays, row = self._simulation, self._arrays, self._samples
        world = simulation.world
        arrays["time"][row] = simulation.seen.time
        arrays["positions"][row], arrays["velocities"][row] = world.positions, world.velocities
        arrays["orientations"][row], arrays["commands"][row] = (
            world.orientations,
            simulation.commands,
        )
        errors, scales = simulation.errors()
        arrays["error"][row], arrays["scale"][row] = errors[0], scales[0]
        arrays["energy"][row] = simulation.energy()
        if "planned" in arrays:
            arrays["planned"][row] = simulation.guidance.target
            arrays["planned"][row, simulation.members] = simulation.shape_in_force()[0]
        self._samples, self._unsampled = row + 1, 0


@njit(cache=True)
def _tally(
    tallies: Floats,
    row: int,
    pairs: Ints,
    positions: Floats,
    orientations: Floats,
    commands: Floats,
    active: Bools,
    saturated: Bools,
    filtered: Bools,
) -> None:
    least = np.inf
    for pair in range(len(pairs)):
        square = 0.0
        for axis in range(3):
            square += (positions[pairs[pair, 0], axis] - positions[pairs[pair, 1], axis]) ** 2
        least = min(least, square)
    tallies[row, SEPARATION] = min(tallies[row, SEPARATION], math.sqrt(least))
    leaning = 0.0  # sin² of half the tilt
    for i in range(len(positions)):
        if active[i]:
            leaning = max(leaning, orientations[i, 0] ** 2 + orientations[i, 1] ** 2)
            tallies[row, SATURATED] += saturated[i]
            tallies[row, FILTERED] += filtered[i]
            tallies[row, EFFORT] += commands[i, 0] ** 2 + commands[i, 1] ** 2 + commands[i, 2] ** 2
    tilt = math.degrees(2 * math.asin(math.sqrt(min(leaning, 1.0))))
    tallies[row, TILT] = max(tallies[row, TILT], tilt)
