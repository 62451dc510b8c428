"""Closed-loop poles of a formation's modes, with the robot's lag and the sensing delay."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from bulletswarm.control.gains import Gains, PlantModel, Spectrum

_S = Polynomial([0.0, 1.0])
_ONE = Polynomial([1.0])


def _pade(delay: float) -> tuple[Polynomial, Polynomial]:
    """Numerator and denominator of the third-order approximation of exp(−s delay)."""
    terms = np.array([1, delay / 2, delay**2 / 10, delay**3 / 120])
    return Polynomial(terms * [1, -1, 1, -1]).trim(), Polynomial(terms).trim()


def mode_loop(
    eigenvalue: float, consensus: float, gains: Gains, plant: PlantModel
) -> tuple[Polynomial, Polynomial]:
    """Poles and zeros of the open loop of a mode with these Hessian and Laplacian eigenvalues.

    The two polynomials add up to the closed loop's characteristic one.
    """
    held, robot = _pade(plant.hold)
    for lag in plant.lags:
        robot = robot * (lag * _S + 1)
    delayed, link = _pade(plant.delay)
    position_lead = _ONE
    if math.isfinite(plant.filter_bandwidth):
        scaled = _S / plant.filter_bandwidth
        position_lead = math.sqrt(2) * scaled + 1
        link = link * (scaled**2 + position_lead)
    feedback = gains.stiffness * eigenvalue * position_lead
    if plant.interface == "velocity":
        own = _S * robot
    else:
        feedback = feedback + (gains.viscosity * eigenvalue + gains.consensus * consensus) * _S
        own = _S**2 * robot + held * gains.damping * _S
    return own * link, held * delayed * feedback


def mode_decay(eigenvalue: float, consensus: float, gains: Gains, plant: PlantModel) -> float:
    """The decay rate in 1/s of a mode with these Hessian and graph Laplacian eigenvalues."""
    own, feedback = mode_loop(eigenvalue, consensus, gains, plant)
    return float(-(own + feedback).roots().real.max())


def slowest_decay(spectrum: Spectrum, degree: int, gains: Gains, plant: PlantModel) -> float:
    """The least decay rate over the spectrum; it is negative if some mode grows.

    The graph Laplacian is taken as proportional to the Hessian, and as reaching `degree` + 1.
    """
    shares = np.geomspace(max(spectrum.softest / spectrum.stiffest, 1e-12), 1.0, 8)
    return min(
        mode_decay(share * spectrum.stiffest, share * (degree + 1), gains, plant)
        for share in shares
    )


def delay_margin(spectrum: Spectrum, degree: int, gains: Gains, plant: PlantModel) -> float:
    """The further sensing delay, up to 10 s, that these gains bear before a mode grows."""
    low, high = 0.0, 10.0
    for _ in range(16):
        middle = (low + high) / 2
        later = replace(plant, delay=plant.delay + middle)
        stable = slowest_decay(spectrum, degree, gains, later) > 0
        low, high = (middle, high) if stable else (low, middle)
    return low
