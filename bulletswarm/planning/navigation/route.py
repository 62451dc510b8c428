"""The paths of a swarm through clutter, as a leg's trajectory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.planning.leg_trajectory import LegTrajectory, peaks_of

# The weights of four control points of a uniform cubic B-spline, by powers of the part of a span
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class Route(LegTrajectory):
    """A uniform cubic B-spline for each robot. Its later part can change without a jolt."""

    points: Floats = field(kw_only=True)  # (K, N, 3) m; the first three agree, as do the last
    period: float = field(kw_only=True)  # s from one to the next, at the pace that it was made for

    @classmethod
    def through(cls, points: Floats, period: float) -> "Route":
        return cls(points[0], points[-1], points=points, period=period)

    @property
    def spans(self) -> int:
        return len(self.points) - 3

    def at(self, part: Floats | float) -> Floats:
        place: Any = np.clip(part, 0.0, 1.0) * self.spans
        span = np.minimum(place.astype(int), self.spans - 1)[..., None]
        weights = (place[..., None] - span) ** np.arange(4) @ _BASIS
        return np.einsum("...k,...kna->...na", weights, self.points[span + np.arange(4)])

    def along(self, done: Floats | float) -> Floats:
        return self.at(done)

    def peaks(self) -> tuple[float, float]:
        return peaks_of(self.points, self.spans)
