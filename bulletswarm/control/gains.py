"""One rule that designs every law's gains, and the closed-loop poles that they give."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import FREEDOMS, Bools, Floats, Group, Interface
from bulletswarm.geometry.spectrum import extreme_eigenvalues

# For a total lag T, these leave the stiffest mode a phase margin above 30° even if all of T is
# pure delay, and a gain margin of about 2.
_FORCE_STIFFNESS = 0.14  # k λ_max T²
_STIFF_DAMPING_RATIO = 0.8
_VELOCITY_STIFFNESS = 0.9  # k λ_max T
_MAGNITUDE_OPTIMUM = 0.5  # k λ T on the velocity interface, at which a mode overshoots by 4%
_SOFT_DAMPING_RATIO = 0.85
_LINEAR_RANGE = 0.4  # m of error in the stiffest mode before the command saturates

_S = Polynomial([0.0, 1.0])
_ONE = Polynomial([1.0])


@dataclass(frozen=True)
class PlantModel:
    """A linear model of everything between a robot's command and its next measurement."""

    interface: Interface
    limit: float  # the largest command, m/s or m/s²
    lags: tuple[float, ...]  # s, first-order lags of the autopilot and motors
    hold: float  # s, half the control period
    delay: float = 0.0  # s, mean age of a link's sample
    filter_bandwidth: float = math.inf  # rad/s
    own_delay: float = 0.0  # s, mean age of the fixes behind a robot's own estimate

    @property
    def total_lag(self) -> float:
        """The sum of all lags and delays, in seconds."""
        # The link filter's velocity estimate lags by √2/ω; its position estimate only overshoots.
        filter_lag = (math.sqrt(2) if self.interface == "force" else 0.5) / self.filter_bandwidth
        return sum(self.lags) + self.hold + self.own_delay + self.delay + filter_lag

    def onboard(self) -> "PlantModel":
        """The model for loops that use only the robot's own state, and no links."""
        return replace(self, delay=0.0, filter_bandwidth=math.inf)


@dataclass(frozen=True)
class Gains:
    """The gains of the law u = −P (k ∇V + c₁ L v + c₂ D v) − c₀ v, with P its preconditioner."""

    stiffness: float  # k
    damping: float = 0.0  # c₀, on a robot's own velocity
    consensus: float = 0.0  # c₁, on velocity differences along links
    viscosity: float = 0.0  # c₂, on the rate of strain


@dataclass(frozen=True)
class Spectrum:
    """The extreme eigenvalues of P H, with the leaders held and the free motions left out."""

    softest: float
    stiffest: float


def free_motions(points: Floats, group: Group) -> Floats:
    """The velocity fields that span the group's motions at `points`, (N, d, m)."""
    count, dimension = points.shape
    centred = points - points.mean(axis=0)
    centred = centred / (np.abs(centred).max() or 1.0)
    axes = np.eye(dimension)
    maps = []
    if "turn" in FREEDOMS[group]:
        maps += [np.outer(a, b) - np.outer(b, a) for a, b in combinations(axes, 2)]
    if "resize" in FREEDOMS[group]:
        maps.append(axes)
    if "shear" in FREEDOMS[group]:  # these span the others
        maps = [np.outer(a, b) for a in axes for b in axes]
    fields = [np.tile(axis, (count, 1)) for axis in axes] + [centred @ m.T for m in maps]
    return np.stack(fields, axis=-1)


def spectrum_of(hessian: sparse.csr_array, motions: Floats, held: Bools) -> Spectrum:
    """Find a Hessian's spectrum, past its free `motions` (N, d, m).

    `held` (N, d) marks the coordinates that the law cannot move.
    """
    rows = np.flatnonzero(~held)
    unheld = motions[~held] @ _split(motions[held])[1]
    null = np.linalg.qr(unheld @ _split(unheld)[0])[0]
    if len(rows) <= null.shape[1]:  # nothing is left for the law to hold
        return Spectrum(1.0, 1.0)
    softest, stiffest = extreme_eigenvalues(hessian[rows][:, rows], null)
    return Spectrum(max(float(softest), 0.0), float(stiffest))


def _split(motions: Floats) -> tuple[Floats, Floats]:
    """Find bases (m, ·) of the mixes of these columns (n, m) that move something, and the rest."""
    padded = np.vstack([motions, np.zeros((motions.shape[1],) * 2)])  # for a whole basis if n < m
    _, sizes, mixes = np.linalg.svd(padded, full_matrices=False)
    return mixes[sizes > 1e-8].T, mixes[sizes <= 1e-8].T


def design_gains(spectrum: Spectrum, plant: PlantModel, given: ControllerSettings) -> Gains:
    """Make the stiffest mode as fast as lag and limits allow, and damp the softest near critical.

    Gains in `given` are kept, and the others are designed around them.
    """
    lag = plant.total_lag
    stiffest = spectrum.stiffest
    by_lag = _FORCE_STIFFNESS / lag**2 if plant.interface == "force" else _VELOCITY_STIFFNESS / lag
    if given.precondition and plant.interface != "force" and spectrum.softest > 0:
        # The modes may be so alike that even the softest would ring, and more gain is then slower.
        by_lag = min(by_lag, _MAGNITUDE_OPTIMUM / lag * stiffest / spectrum.softest)
    stiffness = _or(given.stiffness, min(by_lag, plant.limit / _LINEAR_RANGE) / stiffest)
    if plant.interface != "force":
        return Gains(stiffness)
    stiff_total = min(2 * _STIFF_DAMPING_RATIO * math.sqrt(stiffness * stiffest), 1 / lag)
    soft_total = 2 * _SOFT_DAMPING_RATIO * math.sqrt(stiffness * spectrum.softest)
    # A mode's damping is c₀ + c₂ λ: draw that line through both totals.
    ratio = min(spectrum.softest / stiffest, 0.5)
    damping = _or(given.damping, min((soft_total - ratio * stiff_total) / (1 - ratio), stiff_total))
    viscosity = _or(given.viscosity, max(stiff_total - damping, 0.0) / stiffest)
    return Gains(stiffness, damping, _or(given.consensus, 0.0), viscosity)


def tracking_gains(plant: PlantModel, given: ControllerSettings | None = None) -> Gains:
    """Design gains for a robot that follows a point by itself: a leader, or any in height.

    A stiffness or a damping in `given` is kept.
    """
    kept = given.model_dump(include={"stiffness", "damping"}) if given else {}
    settings = ControllerSettings(viscosity=0, **kept)
    return design_gains(Spectrum(1.0, 1.0), plant.onboard(), settings)


def _or(given: float | None, designed: float) -> float:
    return designed if given is None else given


def _pade(delay: float) -> tuple[Polynomial, Polynomial]:
    """The numerator and denominator of the third-order approximation of exp(−s delay)."""
    terms = np.array([1, delay / 2, delay**2 / 10, delay**3 / 120])
    return Polynomial(terms * [1, -1, 1, -1]).trim(), Polynomial(terms).trim()


def mode_loop(
    eigenvalue: float, consensus: float, gains: Gains, plant: PlantModel
) -> tuple[Polynomial, Polynomial]:
    """The open loop's denominator and numerator for a mode of these Hessian and Laplacian values.

    The two polynomials add up to the closed loop's characteristic one.
    """
    held, robot = _pade(plant.hold + plant.own_delay)
    for lag in plant.lags:
        robot = robot * (lag * _S + 1)
    delayed, link = _pade(plant.delay)
    position_lead = _ONE
    if math.isfinite(plant.filter_bandwidth):
        scaled = _S / plant.filter_bandwidth
        position_lead = math.sqrt(2) * scaled + 1
        link = link * (scaled**2 + position_lead)
    feedback = gains.stiffness * eigenvalue * position_lead
    if plant.interface != "force":
        own = _S * robot
    else:
        feedback = feedback + (gains.viscosity * eigenvalue + gains.consensus * consensus) * _S
        own = _S**2 * robot + held * gains.damping * _S
    return own * link, held * delayed * feedback


def mode_decay(eigenvalue: float, consensus: float, gains: Gains, plant: PlantModel) -> float:
    """The decay rate in 1/s of a mode with these Hessian and graph Laplacian eigenvalues."""
    own, feedback = mode_loop(eigenvalue, consensus, gains, plant)
    return float(-(own + feedback).roots().real.max())


def slowest_decay(spectrum: Spectrum, laplacian: float, gains: Gains, plant: PlantModel) -> float:
    """The least decay rate over the spectrum; it is negative if some mode grows.

    The graph Laplacian is taken as proportional to the Hessian, and as reaching `laplacian`.
    """
    shares = np.geomspace(max(spectrum.softest / spectrum.stiffest, 1e-12), 1.0, 8)
    return min(
        mode_decay(share * spectrum.stiffest, share * laplacian, gains, plant) for share in shares
    )


def delay_margin(spectrum: Spectrum, laplacian: float, gains: Gains, plant: PlantModel) -> float:
    """The further sensing delay, up to 10 s, that these gains bear before a mode grows."""
    low = 0.0
    high = 10.0
    for _ in range(16):
        middle = (low + high) / 2
        later = replace(plant, delay=plant.delay + middle)
        stable = slowest_decay(spectrum, laplacian, gains, later) > 0
        low, high = (middle, high) if stable else (low, middle)
    return low
