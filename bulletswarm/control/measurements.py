"""All that a controller sees."""

from dataclasses import dataclass

import numpy as np

from bulletswarm.arrays import Bools, Floats, Ints
from bulletswarm.sensing.links import Links


@dataclass(slots=True)
class Measurements:
    """One control step's measurements, each in the frame of the robot that made it.

    Row l of a link array is what robot `observer[l]` knows of robot `neighbour[l]`. Vectors have
    the formation's d components. The arrays are reused, so copy what you keep.
    """

    observer: Ints  # (L,)
    neighbour: Ints  # (L,)
    relative_positions: Floats  # (L, d) m, neighbour minus observer
    relative_velocities: Floats  # (L, d) m/s
    valid: Bools  # (L,) false while the neighbour is lost
    velocities: Floats  # (N, d) m/s, each robot's own
    time: float = 0.0  # s
    # True when all robots share one frame and measure without error, so that the robots of an
    # element would all compute the same stress, and it may be computed once.
    exact: bool = False

    @classmethod
    def perfect(
        cls, links: Links, positions: Floats, velocities: Floats | None = None
    ) -> "Measurements":
        """What flawless sensors would measure."""
        velocities = np.zeros_like(positions) if velocities is None else velocities
        return cls(
            links.observer,
            links.neighbour,
            links.differences(positions),
            links.differences(velocities),
            np.ones(len(links), dtype=bool),
            velocities,
            exact=True,
        )
