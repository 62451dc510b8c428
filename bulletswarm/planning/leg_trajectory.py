"""The curves of one leg: all robots in step, from rest to rest."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats

# A minimum-jerk move over distance D in time T peaks at these multiples of D/T and D/T², and
# begins with a jerk of 60 D/T³.
PEAK_SPEED = 1.875
_PEAK_ACCELERATION = 5.774
_FIRST_JERK = 60.0
_LIFT_OFF_JERK = 9.0  # m/s³, with which a robot leaves the floor before wind can drag it far
_HOP = 0.25  # m
_SAMPLES = 200


def progress(part: Any) -> Any:
    """The share of a minimum-jerk move that is done at these parts of its time."""
    part = np.minimum(np.maximum(part, 0.0), 1.0)
    return part**3 * (10 - 15 * part + 6 * part**2)


def sine_basis(done: Floats | float, count: int) -> Floats:
    """The first `count` sine waves that vanish at both ends of the way, (..., count)."""
    return np.sin(np.multiply.outer(done, np.pi * np.arange(1, count + 1)))


def peaks_of(places: Floats, rate: int) -> tuple[float, float]:
    """The greatest speed and acceleration along `places` (T, N, 3), at `rate` rows a second."""
    speed, acceleration = (
        np.linalg.norm(np.diff(places, n, axis=0), axis=2).max() * rate**n for n in (1, 2)
    )
    return float(speed), float(acceleration)


@dataclass(frozen=True)
class LegTrajectory:
    """The paths of all robots through one leg.

    They are straight, unless the swarm turns about its centre or robots bend round each other.
    """

    origin: Floats  # (N, 3) m, by robot
    goal: Floats
    turn: float = 0.0  # rad about z, which `goal` includes
    bends: Floats | None = None  # (K, N, 3) m, the amplitudes of `sine_basis`
    hop: tuple[float, float] = (0.0, 1.0)  # this share of the way is flown in this of the time

    def at(self, part: Floats | float) -> Floats:
        """The positions, (..., N, 3), at these parts of the leg's time."""
        share, early = self.hop
        done = progress(part)
        return self.along(done + share * (progress(part / early) - done) if share else done)

    def along(self, done: Floats | float) -> Floats:
        """The positions, (..., N, 3), at these parts of the way."""
        share = np.asarray(done)[..., None, None]
        if self.turn:
            shift = (self.goal - self.origin).mean(axis=0)
            return turned(self.origin, done * self.turn) + share * shift
        places = self.origin + share * (self.goal - self.origin)
        if self.bends is not None:
            places += np.tensordot(sine_basis(done, len(self.bends)), self.bends, 1)
        return places

    def stops(self, step: float, most: int = 2000) -> Floats:
        """The parts of the way, (S,), at both ends and about every `step` metres between them."""
        return np.linspace(0, 1, min(math.ceil(self.peaks()[0] / step) + 2, most))

    def peaks(self) -> tuple[float, float]:
        """The greatest speed and acceleration of any robot, if the leg took one second."""
        if not self.turn and self.bends is None:
            distance = float(np.linalg.norm(self.goal - self.origin, axis=1).max())
            return PEAK_SPEED * distance, _PEAK_ACCELERATION * distance
        return peaks_of(self.at(np.linspace(0, 1, _SAMPLES + 1)), _SAMPLES)

    def time_at(self, speed: float, acceleration: float) -> float:
        """The least duration that keeps every robot within this speed and acceleration."""
        fastest, hardest = self.peaks()
        return max(fastest / speed, math.sqrt(hardest / acceleration))

    def with_lift_off(self, duration: float, speed: float) -> "LegTrajectory":
        """Add a short, quick climb to a long one, which begins too gently to leave the floor."""
        climb = float((self.goal - self.origin)[:, 2].max())
        if climb <= 0 or _FIRST_JERK * climb / duration**3 > _LIFT_OFF_JERK / 2:
            return self
        at_half_speed = math.sqrt(_FIRST_JERK * speed / (2 * PEAK_SPEED * _LIFT_OFF_JERK))
        time = min((_FIRST_JERK * min(_HOP, climb) / _LIFT_OFF_JERK) ** (1 / 3), at_half_speed)
        return replace(self, hop=(_LIFT_OFF_JERK * time**3 / _FIRST_JERK / climb, time / duration))


def turned(points: Floats, angle: Floats | float, centre: Floats | None = None) -> Floats:
    """Turn points (N, 3) about the vertical through `centre`, or through their mean, by radians.

    Several angles give (..., N, 3).
    """
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    centre = points.mean(axis=0) if centre is None else centre
    x, y, z = (points - centre).T
    return centre + np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)
