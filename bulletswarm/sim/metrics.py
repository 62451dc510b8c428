"""How far a simulation's robots truly are from the shape in force."""

from typing import NamedTuple

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.geometry.alignment import Fit, best_fit
from bulletswarm.sim.simulation import Simulation


class ShapeError(NamedTuple):
    positions: Floats  # (worlds, n, d) of the working robots, on the shape's axes
    fit: Fit
    heights: Floats | None  # (worlds, n) m, over their places, for a flat shape in flight

    @property
    def total(self) -> Floats:
        """(worlds,) m."""
        error = self.fit.error
        return error if self.heights is None else np.hypot(error, self.heights.std(axis=1))

    @property
    def by_slot(self) -> Floats:
        """(worlds, n) m. Their RMS is `total`."""
        apart = np.linalg.norm(self.positions - self.fit.fitted, axis=2) / self.fit.scale[:, None]
        if self.heights is None:
            return apart
        return np.hypot(apart, self.heights - self.heights.mean(axis=1, keepdims=True))


def shape_error(simulation: Simulation) -> ShapeError:
    stack = simulation.stack
    shape, axes = stack.shape_in_force(), stack.request.dimension
    positions = simulation.truth.positions.take(stack.members, axis=0).reshape(shape.shape)
    flies_flat = axes == 2 and not simulation.setup.planar
    heights = positions[..., 2] - shape[..., 2] if flies_flat else None
    positions = positions[..., :axes]
    return ShapeError(positions, best_fit(shape[..., :axes], positions, simulation.group), heights)


def energy(simulation: Simulation) -> float:
    """The law's own, in a single world."""
    stack = simulation.stack
    positions = (simulation.truth.positions - stack.guidance.offset).take(stack.members, axis=0)
    return stack.law.energy(np.ascontiguousarray(positions[:, : stack.request.dimension]))


def tracking_error(simulation: Simulation, positions: Floats) -> float | None:
    """The RMS distance from the planned places, with no fit. Without leaders there are none."""
    stack = simulation.stack
    if not stack.stages[-1].leaders:
        return None
    off = positions[stack.members] - stack.shape_in_force()[0]
    return float(np.sqrt((off**2).sum(axis=1).mean()))


def settling_time(time: Floats, error: Floats, limit: float) -> float | None:
    """The time from which the error stays within the limit."""
    outside = np.flatnonzero(~(error <= limit))
    if not len(outside):
        return float(time[0])
    return None if outside[-1] == len(time) - 1 else float(time[outside[-1] + 1])
