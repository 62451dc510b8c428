"""A formation that stands in the world."""

from dataclasses import dataclass

import numpy as np

from bulletswarm.arrays import Bools, Floats
from bulletswarm.geometry.formation import Formation


@dataclass(frozen=True)
class Placement:
    """A level one has a 2D formation, and its height in `slots`."""

    formation: Formation
    slots: Floats  # (N, 3) m
    leaders: tuple[int, ...] = ()  # those that the scenario names
    weights: str = "balanced"  # the rule for a new mesh, or "sdp" where the law designs them

    def without(self, lost: Bools) -> "Placement":
        """The slots that remain, meshed anew."""
        slots, renumbered = self.slots[~lost], np.cumsum(~lost) - 1
        leaders = tuple(int(renumbered[slot]) for slot in self.leaders if not lost[slot])
        points = slots[:, :2] if is_level(slots) else slots
        formation = Formation(points, weights="balanced" if self.weights == "sdp" else self.weights)
        return Placement(formation, slots, leaders, self.weights)


def is_level(points: Floats) -> bool:
    return points.shape[1] == 2 or bool(np.ptp(points[:, 2]) <= 1e-9 * np.ptp(points, axis=0).max())
