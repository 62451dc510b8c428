"""Few polynomial pieces of degree 7 that follow a sampled path, smooth up to acceleration."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, make_lsq_spline
from scipy.special import factorial

from bulletswarm.arrays import Floats, Ints

DEGREE = 7
TOLERANCE = 0.009  # m; a millimetre of the promised centimetre is kept for other evaluators
_REPEATS = DEGREE - 2  # of each inner knot, which leaves two derivatives continuous
_GRID_RATE = 96  # Hz, at least, so that the fit is also held between the run's samples
_SHORTEST = 8  # grid steps in a piece
_LENGTHS = np.unique(np.geomspace(_SHORTEST, 2**14, 200).round().astype(int))
_END_WEIGHT = 100.0


@dataclass(frozen=True)
class Pieces:
    spline: BSpline
    breaks: Floats  # (P + 1,) s

    def between(self, start: float, end: float) -> Floats:
        """(P, 25): each piece's duration, then ascending coefficients for x, y and z."""
        inner = self.breaks[(self.breaks > start) & (self.breaks < end)]
        # Crazyswarm 1 cannot load a file with one row.
        breaks = np.concatenate([[start], inner if len(inner) else [(start + end) / 2], [end]])
        coefficients = _coefficients(self.spline, breaks).transpose(1, 2, 0)
        return np.column_stack([np.diff(breaks), coefficients.reshape(len(breaks) - 1, -1)])


def fit_pieces(time: Floats, positions: Floats, velocities: Floats) -> Pieces | None:
    """For one robot's (T, 3) path. None if it jumps too wildly for any fit.

    Breaks go where a lone polynomial can reach no farther. One least-squares spline then joins
    the pieces, and those that miss are halved. Joining costs some accuracy, so a few margins are
    tried and the fewest pieces kept.
    """
    path = CubicHermiteSpline(time, positions, velocities)
    coarsest = max(
        round(np.median(np.diff(time)) * _GRID_RATE), -(-2 * _SHORTEST // (len(time) - 1)), 2
    )
    for parts in (coarsest, 4 * coarsest, 16 * coarsest):
        grid = np.interp(np.arange((len(time) - 1) * parts + 1) / parts, np.arange(len(time)), time)
        points, best = path(grid), None
        for margin in (1.2, 1.0, 0.8, 0.6, 0.45):
            breaks = _reach(points, margin * TOLERANCE)
            if best and len(breaks) >= len(best.breaks):
                break
            pieces = _join(grid, points, breaks)
            if pieces and (not best or len(pieces.breaks) < len(best.breaks)):
                best = pieces
        if best:
            return best
    return None


def _reach(points: Floats, tolerance: float) -> Ints:
    """Indices of breaks, each as far from the last as one polynomial stays within tolerance."""
    breaks, last = [0], len(points) - 1
    while breaks[-1] < last:
        start = breaks[-1]
        low, high = 0, min(int(np.searchsorted(_LENGTHS, last - start)), len(_LENGTHS) - 1)
        while low < high:
            middle = (low + high + 1) // 2
            # The last piece borrows earlier samples, so that every length is one of a few.
            end = min(start + _LENGTHS[middle], last)
            stretch = points[max(end - _LENGTHS[middle], 0) : end + 1]
            basis = _basis(len(stretch))
            misses = stretch - basis @ (basis.T @ stretch)
            fits = np.einsum("sd,sd->s", misses, misses).max() <= tolerance**2
            low, high = (middle, high) if fits else (low, middle - 1)
        breaks.append(min(start + int(_LENGTHS[low]), last))
    if len(breaks) > 2 and last - breaks[-2] < _SHORTEST:
        breaks[-2] = last - _SHORTEST
        if breaks[-2] - breaks[-3] < _SHORTEST:
            del breaks[-2]
    return np.array(breaks)


def _join(grid: Floats, points: Floats, breaks: Ints) -> Pieces | None:
    weights = np.ones(len(grid))
    weights[[0, 1, -2, -1]] = _END_WEIGHT  # keeps the position and velocity at both ends
    while True:
        repeats = np.full(len(breaks), _REPEATS)
        repeats[[0, -1]] = DEGREE + 1
        spline = make_lsq_spline(grid, points, np.repeat(grid[breaks], repeats), DEGREE, weights)
        misses = np.linalg.norm(_as_flown(spline, grid, breaks) - points, axis=1)
        worst = np.maximum.reduceat(misses, breaks[:-1])
        if worst.max() <= TOLERANCE:
            return Pieces(spline, grid[breaks])
        # A miss spills into the neighbours, so only the worst of a run of pieces is halved.
        worst[np.diff(breaks) < 2 * _SHORTEST] = 0
        around = np.pad(worst, 1)
        halved = worst >= np.maximum(np.maximum(around[:-2], around[2:]), TOLERANCE)
        if not halved.any():
            return None
        middles = np.array([(start + end) // 2 for start, end in pairwise(breaks)])
        breaks = np.union1d(breaks, middles[halved])


def _as_flown(spline: BSpline, grid: Floats, breaks: Ints) -> Floats:
    """Horner's rule in single precision, as on the Crazyflie."""
    coefficients = _coefficients(spline, grid[breaks]).astype(np.float32)
    counts = np.diff(breaks)
    counts[-1] += 1
    elapsed = (grid - np.repeat(grid[breaks[:-1]], counts)).astype(np.float32)[:, None]
    values = np.zeros((len(grid), 3), np.float32)
    for power in coefficients[::-1]:
        values = values * elapsed + np.repeat(power, counts, axis=0)
    return values


def _coefficients(spline: BSpline, breaks: Floats) -> Floats:
    """(8, P, 3), ascending, in the time since each piece began."""
    return np.array([spline(breaks[:-1], power) / factorial(power) for power in range(DEGREE + 1)])


@lru_cache(maxsize=2 * len(_LENGTHS))
def _basis(count: int) -> Floats:
    """Orthonormal polynomials on `count` even steps."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), DEGREE))[0]
