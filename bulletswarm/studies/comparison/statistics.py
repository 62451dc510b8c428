"""Intervals and tests that assume nothing of a distribution, so that infinity is a value too."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import bdtr, ndtri

from bulletswarm.arrays import Bools, Floats

LEVEL = 0.95
_Z = float(ndtri((1 + LEVEL) / 2))


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


def proportion(flags: Bools) -> Estimate:
    """With Wilson's score interval."""
    count, hits = len(flags), int(flags.sum())
    centre = (hits + _Z**2 / 2) / (count + _Z**2)
    half = _Z * math.sqrt(hits * (count - hits) / count + _Z**2 / 4) / (count + _Z**2)
    return Estimate(
        hits / count, centre - half if hits else 0.0, 1.0 if flags.all() else centre + half
    )


def proportion_difference(first: Bools, second: Bools) -> Estimate:
    """first − second on the same seeds, with Newcombe's score interval for paired data."""
    a, b, count = proportion(first), proportion(second), len(first)
    spread = count**2 * math.sqrt(a.value * (1 - a.value) * b.value * (1 - b.value))
    excess = float(count * (first & second).sum() - first.sum() * second.sum())
    if excess > 0:  # the continuity correction
        excess = max(excess - count / 2, 0.0)
    correlation = excess / spread if spread else 0.0

    def joined(x: float, y: float) -> float:
        return math.sqrt(max(x * x - 2 * correlation * x * y + y * y, 0.0))

    difference = a.value - b.value
    below, above = (
        joined(a.value - a.low, b.high - b.value),
        joined(a.high - a.value, b.value - b.low),
    )
    return Estimate(difference, difference - below, difference + above)


def median(values: Floats) -> Estimate:
    """With the interval between two order statistics; `median_level` gives its confidence."""
    ordered, count = sorted(values.tolist()), len(values)
    middle = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    outside = _left_outside(count)
    # Halfway between −∞ and ∞ neither side is ahead.
    return Estimate(0.0 if math.isnan(middle) else middle, ordered[outside], ordered[-1 - outside])


def median_level(count: int) -> float:
    """At least LEVEL from six values on. Fewer give their whole range, which holds less."""
    return float(1 - 2 * bdtr(_left_outside(count), count, 0.5))


@cache
def _left_outside(count: int) -> int:
    tails = bdtr(np.arange(count), count, 0.5)
    return max(int((tails <= (1 - LEVEL) / 2).sum()) - 1, 0)


def sign_test(wins: int, losses: int) -> float:
    """The exact two-sided p-value. On yes-or-no outcomes this is McNemar's exact test."""
    return min(2 * float(bdtr(min(wins, losses), wins + losses, 0.5)), 1.0)


def holm(p_values: list[float]) -> list[float]:
    """Adjusted so that the chance of any false finding among them is within the level."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)].tolist()
