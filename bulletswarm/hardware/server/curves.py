"""The paths that the high-level commander flies: polynomials of x, y, z and yaw."""

import math
from bisect import bisect_right
from typing import Self

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.hardware.server.packets import LARGEST, MalformedError, unpack

_POWERS = np.arange(8)
_DERIVE = np.diag(_POWERS[1:], 1).astype(float)
_DERIVATIVES = np.array([np.linalg.matrix_power(_DERIVE, order) for order in range(4)])
# From a value and its three derivatives at both ends, to the coefficients
_FROM_ENDS = np.linalg.inv(np.vstack([_DERIVATIVES[:, 0], _DERIVATIVES.sum(axis=1)]))
_SHORTEST = 1e-3  # s
_PIECE = np.dtype([("coefficients", "<f4", (4, 8)), ("duration", "<f4")])
_UNITS = np.array([1e-3, 1e-3, 1e-3, math.radians(0.1)])  # of a compressed trajectory


class Curve:
    """A piecewise polynomial. A state is (4, 4): the value and three derivatives, by four axes."""

    def __init__(self, coefficients: Floats, durations: Floats) -> None:
        """Take `coefficients` (P, 8, 4) in rising powers of the share of each piece flown."""
        self.coefficients = coefficients
        self.durations = np.maximum(durations, _SHORTEST)
        self._starts = [0.0, *self.durations.cumsum().tolist()]
        self.duration = self._starts.pop()

    def at(self, time: float, backwards: bool = False) -> Floats:
        """The state at a time. Past its end, the curve rests there."""
        moment = min(time, self.duration)
        moment = self.duration - moment if backwards else moment
        piece = bisect_right(self._starts, moment) - 1
        length = self.durations[piece]
        powers = ((moment - self._starts[piece]) / length) ** _POWERS
        state = powers @ _DERIVATIVES @ self.coefficients[piece]
        state /= ((-length if backwards else length) ** _POWERS[:4])[:, None]
        if time >= self.duration:
            state[1:] = 0.0
        return state

    @classmethod
    def between(cls, first: Floats, last: Floats, duration: float) -> Self:
        """Join two states by one piece, with no jerk at either end."""
        duration = max(duration, _SHORTEST)
        scales = np.array([[1], [duration], [duration**2], [0]])
        ends = np.vstack([first * scales, last * scales])
        return cls((_FROM_ENDS @ ends)[None], np.array([duration]))

    @classmethod
    def from_pieces(cls, memory: bytes, count: int) -> Self:
        """Read a plain trajectory of `count` pieces from a drone's memory."""
        if not 0 < count <= len(memory) // _PIECE.itemsize:
            raise MalformedError("the trajectory is empty, or runs past the end of the memory")
        pieces = np.frombuffer(memory, _PIECE, count)
        with np.errstate(all="ignore"):
            durations = pieces["duration"].astype(float)
            scaled = (
                pieces["coefficients"].swapaxes(1, 2) * durations[:, None, None] ** _POWERS[:, None]
            )
        if (
            not (np.abs(scaled) < LARGEST**2).all()
            or not 0 < durations.min() <= durations.max() < LARGEST
        ):
            raise MalformedError("the trajectory's memory holds no trajectory")
        return cls(scaled, durations)

    @classmethod
    def from_compressed(cls, memory: bytes) -> Self:
        """Read a compressed trajectory: a start, then Bézier pieces up to one with no duration."""
        *place, memory = unpack("4h*", memory)
        coefficients, durations = [], []
        while len(memory) >= 3 and (head := unpack("BH*", memory))[1]:
            kinds, milliseconds, memory = head
            piece = np.zeros((8, 4))
            for axis in range(4):
                degree = 2 ** (kinds >> 2 * axis & 3) - 1
                *points, memory = unpack(f"{degree}h*", memory)
                points.insert(0, place[axis])
                place[axis] = points[-1]
                for power in range(degree + 1):
                    piece[power, axis] = math.comb(degree, power) * np.diff(points, power)[0]
            coefficients.append(piece * _UNITS)
            durations.append(milliseconds / 1000)
        if not durations:
            raise MalformedError("the trajectory's memory holds no trajectory")
        return cls(np.array(coefficients), np.array(durations))

    def moved(self, pivot: Floats, to: Floats) -> "Curve":
        """Turn and shift the curve, so that the pose `pivot` (4,) becomes `to`."""
        coefficients = self.coefficients.copy()
        turn = to[3] - pivot[3]
        coefficients[:, 0] -= pivot
        level = (coefficients[..., 0] + 1j * coefficients[..., 1]) * np.exp(1j * turn)
        coefficients[..., 0], coefficients[..., 1] = level.real, level.imag
        coefficients[:, 0] += to
        return Curve(coefficients, self.durations)
