"""The Kalman filter that a robot runs on each link, for relative velocity and lost samples."""

import math

import numpy as np
from numba import njit

from bulletswarm.arrays import Bools, Floats

AGILITY = 0.05  # m²/s³, spectral density of the relative acceleration that the filter expects
TIMEOUT = 0.5  # s past the sample interval, after which a silent neighbour counts as lost


def bandwidth(noise: float, interval: float) -> float:
    """The filter's steady natural frequency in rad/s, at a damping ratio of 1/√2."""
    return (AGILITY / (noise**2 * interval)) ** 0.25 if noise > 0 else math.inf


def velocity_noise(noise: float, interval: float) -> float:
    """The steady standard deviation of its velocity estimate, in m/s."""
    return math.sqrt(math.sqrt(2) * AGILITY / bandwidth(noise, interval))


class LinkFilter:
    """Estimates of each link's relative position and velocity.

    Noise-free samples pass through, velocity included. With noise, only positions are used.
    """

    def __init__(
        self, links: int, dimension: int, noise: float, period: float, interval: float
    ) -> None:
        self.positions = np.zeros((links, dimension))
        self.velocities = np.zeros((links, dimension))
        self.valid = np.zeros(links, dtype=bool)
        self._memory = np.zeros((links, 4))  # covariance pp, pv, vv, and the last sample's age
        self._constants = (noise**2, period, interval + TIMEOUT)

    def update(
        self, start: int, stop: int, received: Bools, positions: Floats, velocities: Floats
    ) -> None:
        """Advance links start to stop by one control step."""
        estimates = (self.positions, self.velocities, self.valid, self._memory)
        _update(start, stop, received, positions, velocities, *estimates, *self._constants)


@njit(cache=True)
def _update(
    start: int,
    stop: int,
    received: Bools,
    sampled_positions: Floats,
    sampled_velocities: Floats,
    positions: Floats,
    velocities: Floats,
    valid: Bools,
    memory: Floats,
    variance: float,
    dt: float,
    timeout: float,
) -> None:
    dimension = positions.shape[1]
    for link in range(start, stop):
        pp, pv, vv, age = memory[link, 0], memory[link, 1], memory[link, 2], memory[link, 3] + dt
        if valid[link]:
            pp += dt * (2 * pv + dt * vv) + AGILITY * dt**3 / 3
            pv += dt * vv + AGILITY * dt**2 / 2
            vv += AGILITY * dt
            for axis in range(dimension):
                positions[link, axis] += dt * velocities[link, axis]
        if not received[link]:
            valid[link] = valid[link] and age <= timeout
        elif variance == 0 or not valid[link]:
            for axis in range(dimension):
                positions[link, axis] = sampled_positions[link, axis]
                velocities[link, axis] = sampled_velocities[link, axis] if variance == 0 else 0.0
            pp, pv, vv, age = variance, 0.0, AGILITY * TIMEOUT, 0.0
            valid[link] = True
        else:
            position_gain, velocity_gain = pp / (pp + variance), pv / (pp + variance)
            for axis in range(dimension):
                surprise = sampled_positions[link, axis] - positions[link, axis]
                positions[link, axis] += position_gain * surprise
                velocities[link, axis] += velocity_gain * surprise
            pp, pv, vv = pp * (1 - position_gain), pv * (1 - position_gain), vv - velocity_gain * pv
            age = 0.0
        memory[link, 0], memory[link, 1], memory[link, 2], memory[link, 3] = pp, pv, vv, age
