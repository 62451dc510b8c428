"""The variances that the Crazyflie's Kalman filter would report.

The simulated filter has fixed gains, so these are found beside it, from the Riccati equation of
position, velocity and tilt along one axis. The constants are those of Bitcraze's
crazyflie-firmware, in kalman_core.c, mm_flow.c and the decks' drivers.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from bulletswarm.core.arrays import Floats
from bulletswarm.robots.model import GRAVITY

_LEAST, _MOST = 1e-6, 100.0  # the firmware's bounds on a variance
_NOISE_STEP = 0.001  # s; the firmware adds the square of (noise × this) in each such step
_LEAST_FIX_NOISE = 0.01  # m, which it assumes of motion capture and of Lighthouse's crossing beams
_HEIGHT_NOISE = 0.0025  # m, of the flow deck's range finder
_FLOW_NOISE = 0.41  # m/s for each metre of height: 0.2 pixels in 10 ms, of 35 across 0.717 rad
_LEAST_HEIGHT = 0.1  # m, in the flow's model
_SETTLING = 5.0  # s of fixes, after which the filter has forgotten how it began
_LONGEST_SILENCE = 1000.0  # s; by then every variance is at its bound


class Axis(NamedTuple):
    """The filter along one axis. A sensor's weight is 1 / (variance × time between samples)."""

    coupling: float  # m/s² for each rad of tilt
    acceleration_noise: float  # m/s²
    reset_variance: float  # m², of the position
    position_weight: float = 0.0
    velocity_weight: float = 0.0


_LEVEL = Axis(GRAVITY, acceleration_noise=0.5, reset_variance=_MOST)
_VERTICAL = Axis(0.0, acceleration_noise=1.0, reset_variance=1.0)
_GYRO_NOISE = 0.1  # rad/s
_RESET_VARIANCE = 0.01**2  # of the velocity and of the tilt


def with_fixes(noise: float, interval: float) -> tuple[Axis, Axis]:
    """The level and the vertical axis, under fixes of this noise in m, `interval` s apart."""
    weight = 1 / (max(noise, _LEAST_FIX_NOISE) ** 2 * interval)
    return _LEVEL._replace(position_weight=weight), _VERTICAL._replace(position_weight=weight)


def with_flow(height: float, interval: float) -> tuple[Axis, Axis]:
    """The level and the vertical axis under a flow deck, whose noise grows with its height."""
    noise = _FLOW_NOISE * max(round(height, 2), _LEAST_HEIGHT)
    level = _LEVEL._replace(velocity_weight=1 / (noise**2 * interval))
    return level, _VERTICAL._replace(position_weight=1 / (_HEIGHT_NOISE**2 * interval))


def variances(axis: Axis, gap: float, tracked: float, silence: float) -> tuple[float, float]:
    """The variances of position and velocity, in m² and m²/s².

    The settled filter had no fixes for `gap` s, then had them for `tracked` s, and has had none for
    the last `silence` s. An infinite `gap` stands for a reset.
    """
    if tracked >= _SETTLING:
        gap, tracked = 0.0, _SETTLING
    silence = min(silence, _LONGEST_SILENCE)
    return _variances(axis, round(gap, 3), round(tracked, 3), round(silence, 3))


@lru_cache(maxsize=4096)
def _variances(axis: Axis, gap: float, tracked: float, silence: float) -> tuple[float, float]:
    blind = axis._replace(position_weight=0.0, velocity_weight=0.0)
    covariance = np.diag([axis.reset_variance, _RESET_VARIANCE, _RESET_VARIANCE])
    if 0 < gap < math.inf:
        covariance = _evolved(covariance, axis, _SETTLING)
        covariance = _evolved(covariance, blind, min(gap, _LONGEST_SILENCE))
    covariance = _evolved(_evolved(covariance, axis, tracked), blind, silence)
    position, velocity, _ = covariance.diagonal().clip(_LEAST, _MOST).tolist()
    return position if axis.position_weight else _MOST, velocity


def _evolved(covariance: Floats, axis: Axis, time: float) -> Floats:
    """Solve dP/dt = A P + P Aᵀ + Q − P W P over `time`, by its Hamiltonian matrix."""
    dynamics = np.diag([1.0, axis.coupling], k=1)
    noise = _NOISE_STEP * np.diag([0.0, axis.acceleration_noise**2, _GYRO_NOISE**2])
    weights = np.diag([axis.position_weight, axis.velocity_weight, 0.0])
    flow = expm(time * np.block([[-dynamics.T, weights], [noise, dynamics]]))
    below, above = np.split(flow @ np.vstack([np.eye(3), covariance]), 2)
    return np.linalg.solve(below.T, above.T)
