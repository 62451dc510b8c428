"""How far a simulation's robots truly are from the current shape."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.control.gains import free_motions
from bulletswarm.core.arrays import Floats, Group
from bulletswarm.geometry.alignment import Fit, best_fit, best_rotation
from bulletswarm.sim.simulation import Simulation


class ShapeError(NamedTuple):
    """The best fit of the shape to each world's working robots, and what it leaves."""

    shape: Floats  # (worlds, n, 3), before the fit
    positions: Floats  # (worlds, n, d) of the working robots, on the shape's axes
    fit: Fit
    heights: Floats | None  # (worlds, n) m, over their places, for a flat shape in flight

    @property
    def total(self) -> Floats:
        """The shape error of each world, (worlds,), in metres."""
        error = self.fit.error
        return error if self.heights is None else np.hypot(error, self.heights.std(axis=1))

    @property
    def by_slot(self) -> Floats:
        """Each robot's part in the error, (worlds, n), in metres. Their RMS is `total`."""
        misses = self.positions - self.fit.fitted
        apart = np.sqrt(np.einsum("wni,wni->wn", misses, misses)) / self.fit.scale[:, None]
        if self.heights is None:
            return apart
        return np.hypot(apart, self.heights - self.heights.mean(axis=1, keepdims=True))


class ShapeErrorMetric(NamedTuple):
    """How the working robots are measured against the shape, until they or the law change."""

    group: Group
    axes: int
    flies_flat: bool
    is_alone: bool
    robots: int  # that work, in each world

    @classmethod
    def of(cls, simulation: Simulation) -> "ShapeErrorMetric":
        stack, setup = simulation.stack, simulation.setup
        axes = stack.request.dimension
        count = len(stack.members) // stack.worlds
        return cls(simulation.group, axes, axes == 2 and not setup.planar, setup.count == 1, count)

    def measure(self, shape: Floats, positions: Floats) -> ShapeError:
        """Measure several worlds or moments at once. `shape` is (those, n, 3)."""
        positions = positions.reshape(shape.shape)
        if self.is_alone:  # any place would be a perfect fit
            distance = np.linalg.norm(positions - shape, axis=2)[:, 0]
            fit = best_fit(shape, shape, "translation")._replace(error=distance)
            return ShapeError(shape, positions, fit, None)
        heights = positions[..., 2] - shape[..., 2] if self.flies_flat else None
        positions = positions[..., : self.axes]
        fit = best_fit(shape[..., : self.axes], positions, self.group)
        return ShapeError(shape, positions, fit, heights)


def shape_error(simulation: Simulation) -> ShapeError:
    """Measure every world against its current shape."""
    stack = simulation.stack
    positions = simulation.truth.positions.take(stack.members, axis=0)
    return ShapeErrorMetric.of(simulation).measure(stack.current_shape(), positions)


def energy(simulation: Simulation) -> float:
    """The law's own energy, in a single world."""
    stack = simulation.stack
    positions = (simulation.truth.positions - stack.guidance.offset).take(stack.members, axis=0)
    return stack.law.energy(np.ascontiguousarray(positions[:, : stack.request.dimension]))


def rms_distance(positions: Floats, others: Any) -> Floats:
    """The RMS distance over the robots of each swarm (..., N, 3)."""
    return np.sqrt(((positions - others) ** 2).sum(axis=-1).mean(axis=-1))


def turn_and_tilt(shape: Floats, swarm: Floats, dimension: int) -> tuple[float, float]:
    """The angle that best lays the shape on the swarm, and how far that tips z, in degrees."""
    shape, swarm = shape - shape.mean(axis=0), swarm - swarm.mean(axis=0)
    moment = swarm.T @ shape
    if not np.isfinite(moment).all():
        return math.nan, math.nan
    if dimension == 2:  # a level shape cannot be flipped over
        turn = math.atan2(moment[1, 0] - moment[0, 1], moment[:2, :2].trace())
        return abs(math.degrees(turn)), 0.0
    rotation = best_rotation(shape, swarm)
    tilt = math.atan2(math.hypot(*rotation[:2, 2]), rotation[2, 2])
    return math.degrees(Rotation.from_matrix(rotation).magnitude()), math.degrees(tilt)


def free_speed(time: Floats, positions: Floats, planned: Floats, group: Group) -> float:
    """The RMS speed, in m/s, of the steady, unplanned free motion of the robots (T, N, 3).

    Motion within the shape is left out, as the error measures that.
    """
    velocities = np.diff(positions - planned, axis=0) / np.diff(time)[:, None, None]
    rates = []
    for velocity, (before, after) in zip(velocities, pairwise(positions), strict=True):
        motions = free_motions((before + after) / 2, group).reshape(velocity.size, -1)
        rates.append(np.linalg.lstsq(np.nan_to_num(motions), velocity.ravel(), rcond=1e-2)[0])
    steady = np.nan_to_num(motions) @ np.average(rates, axis=0, weights=np.diff(time))
    return float(rms_distance(steady.reshape(-1, 3), 0.0))
