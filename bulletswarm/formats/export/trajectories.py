"""The part of a run that is exported."""

from dataclasses import dataclass

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.formats.read.slots import GROUND_HEIGHT

_RESTING_SPEED = 0.1  # m/s


@dataclass(frozen=True)
class Trajectories:
    time: Floats  # (T,) s
    positions: Floats  # (T, N, 3) m
    velocities: Floats  # (T, N, 3) m/s
    names: list[str] | None
    colors: Floats  # (T, N, 3) in 0..1

    @property
    def count(self) -> int:
        return self.positions.shape[1]

    def cautions(self) -> list[str]:
        """What a pilot has to know before flying this."""
        heights = self.positions[..., 2]
        if heights.max() < GROUND_HEIGHT:
            return ["The robots never leave the ground in this run. Raise it before flying it."]
        notes = []
        if heights[0].max() >= GROUND_HEIGHT:
            notes.append(
                f"The run does not start on the ground: robots begin up to {heights[0].max():.2f} "
                "m high. Bring each to its first position before starting, or export a run with "
                'start.layout = "ground".'
            )
        if heights[-1].max() >= GROUND_HEIGHT:
            notes.append("The run ends in the air, so add a landing.")
        for index, event in ((0, "starts"), (-1, "ends")):
            speed = np.linalg.norm(self.velocities[index], axis=1).max()
            if speed > _RESTING_SPEED:
                notes.append(f"The run {event} at up to {speed:.2f} m/s, not at rest.")
        return notes
