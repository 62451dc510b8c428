"""The settling time that the linearised closed loop gives from a scenario's own start."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from bulletswarm.control.gains import Gains, PlantModel, mode_loop, slowest_decay, tracking_gains
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.alignment import best_fit, best_rotation
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.setup import Setup

_SURELY_SETTLED = 8.0  # time constants, which take 150 m down to 5 cm
_MODES = 80
_SAMPLES = 400  # evenly spaced in log time, so that the answer is good to about 2%
_FIRST_TIME = 0.02  # s
_LAST_TIME = 20.0  # time constants of the slowest mode


def predict_settling(setup: Setup, law: GradientLaw, seed: int) -> float | None:
    """Predict the seconds until the error stays within its limit. None if a mode never decays."""
    decay = slowest_decay(law.spectrum, law.preconditioner.laplacian_bound, law.gains, setup.plant)
    if not decay > 0:
        return None
    times = np.append(0, np.geomspace(_FIRST_TIME, max(_LAST_TIME / decay, 10.0), _SAMPLES))
    return settling_time(times, _errors(setup, law, seed, times), setup.scenario.limits.error)


def settles_by(setup: Setup, law: GradientLaw, seed: int, time: float) -> bool:
    """Whether the error is predicted to be within its limit at `time`."""
    decay = slowest_decay(law.spectrum, law.preconditioner.laplacian_bound, law.gains, setup.plant)
    if not 0 < decay * time < _SURELY_SETTLED:
        return decay > 0
    return bool(_errors(setup, law, seed, np.array([time]))[0] <= setup.scenario.limits.error)


def _errors(setup: Setup, law: GradientLaw, seed: int, times: Floats) -> Floats:
    """Predict the shape error at these times, as the sum of the decaying modes."""
    plant = setup.plant
    spectrum = law.spectrum
    gains = law.gains
    positions, members = start_positions(setup, seed)
    reference = law.shape()
    start = positions[members]
    count, dimension = reference.shape
    follows = np.ones(count, dtype=bool)
    follows[list(law.context.leaders)] = False
    offsets: Floats = start[:, :dimension] - reference
    if follows.all():
        offsets = _offsets_from_fit(law, start[:, :dimension])

    # Leaders, and the heights of a flat shape, follow their places by themselves.
    tracking = _free_response(1.0, 0.0, tracking_gains(plant), plant.onboard(), times)
    rows = np.flatnonzero(np.repeat(follows, dimension))
    preconditioner = law.preconditioner
    hessian = preconditioner.symmetrised(law.hessian())
    values, parts = _modes(
        hessian[rows][:, rows], preconditioner.to_symmetric(offsets).ravel()[rows]
    )
    # Modes under the softest are free motions. The graph Laplacian is as in `slowest_decay`.
    consensus = preconditioner.laplacian_bound / spectrum.stiffest
    # With no leaders they only move the fit, where a linearised turn would count as a stretch.
    shares = np.full((len(times), len(values)), 0.0 if follows.all() else 1.0)
    for mode in np.flatnonzero(values > spectrum.softest / 2):
        shares[:, mode] = _free_response(
            values[mode], consensus * values[mode], gains, plant, times
        )

    group = setup.group_of(law)
    errors = np.empty(len(times))
    for sample, (tracking_share, share) in enumerate(zip(tracking, shares, strict=True)):
        left = np.zeros_like(offsets)
        left[follows] = (share @ parts).reshape(-1, dimension)
        left = preconditioner.from_symmetric(left)
        left[~follows] = tracking_share * offsets[~follows]
        errors[sample] = best_fit(reference, reference + left, group).error
    if dimension == 2 and not setup.planar:
        errors = np.hypot(errors, start[:, 2].std() * tracking)
    return errors


def settling_time(time: Floats, error: Floats, limit: float) -> float | None:
    """The time from which the error stays within the limit."""
    outside = np.flatnonzero(~(error <= limit))
    if not len(outside):
        return float(time[0])
    return None if outside[-1] == len(time) - 1 else float(time[outside[-1] + 1])


def _offsets_from_fit(law: GradientLaw, start: Floats) -> Floats:
    """The start's offsets from the nearest formation, (N, d), in the reference's frame and size."""
    reference = law.shape()
    fit = best_fit(reference, start, law.group)
    offsets = (start - fit.fitted) / fit.scale
    if law.group not in ("rotation", "similarity"):
        return offsets
    return offsets @ best_rotation(reference, fit.fitted)


def _modes(hessian: sparse.csr_array, vector: Floats) -> tuple[Floats, Floats]:
    """Split `vector` into modes: their eigenvalues (K,), and its part in each (K, n).

    They are Ritz pairs of the vector's own Krylov space: exact for a small swarm, and for a large
    one each stands for a band of the spectrum, at the cost of K sparse products.
    """
    basis = np.zeros((0, len(vector)))
    candidate = vector
    while len(basis) < min(_MODES, len(vector)):
        size = np.linalg.norm(candidate)
        for _ in range(2):  # the second pass removes what rounding left
            candidate = candidate - (basis @ candidate) @ basis
        if np.linalg.norm(candidate) <= 1e-9 * size:
            break
        basis = np.vstack([basis, candidate / np.linalg.norm(candidate)])
        candidate = hessian @ basis[-1]
    values, mixes = np.linalg.eigh(basis @ (hessian @ basis.T))
    shapes = mixes.T @ basis
    return values, shapes * (shapes @ vector)[:, None]


def _free_response(
    eigenvalue: float, consensus: float, gains: Gains, plant: PlantModel, times: Floats
) -> Floats:
    """A mode's amplitude after it is let go from 1, at rest."""
    open_loop, feedback = mode_loop(eigenvalue, consensus, gains, plant)
    # Let go from rest, the dampers feel no jump: only the spring drives the motion.
    spring = mode_loop(eigenvalue, 0.0, Gains(gains.stiffness), plant)[1]
    closed: Polynomial = open_loop + feedback
    poles = closed.roots().astype(complex)
    residues = -spring(poles) / (poles * closed.deriv()(poles))
    return (np.exp(np.outer(times, poles)) @ residues).real
