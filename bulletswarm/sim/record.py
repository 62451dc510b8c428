"""What a run leaves behind, in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.stack import MeshStage
from bulletswarm.scenario.schema import Scenario

RECORD_FORMAT = 1


@dataclass(frozen=True, repr=False)
class Record:
    """T samples of N robots. `scenario` is resolved: it names the robot and holds the points."""

    scenario: Scenario
    summary: dict[str, Any]
    time: Floats  # (T,) s
    positions: Floats  # (T, N, 3) m
    velocities: Floats  # (T, N, 3) m/s
    orientations: Floats  # (T, N, 4) xyzw
    commands: Floats  # (T, N, 3) m/s or m/s², world frame, after the safety filter
    energy: Floats  # (T,)
    error: Floats  # (T,) m
    scale: Floats  # (T,) of the best fit
    separation: Floats  # (T,) m, between the two nearest centres
    # (K, 6), a row per collision: time, robot, other, x, y, z. `other` is a robot's number,
    # −1 for the floor, −2 for the arena, or −3 − k for obstacle k.
    contacts: Floats
    stages: tuple[MeshStage, ...]
    planned: Floats | None = None  # (T, N, 3) m, the shape in force, when it changes with time

    @property
    def elements(self) -> Ints:
        return self.stages[-1].elements

    @property
    def reference(self) -> Floats:
        return self.stages[-1].reference

    def stage_at(self, time: float) -> MeshStage:
        later = int(np.searchsorted([stage.time for stage in self.stages], time, side="right"))
        return self.stages[max(later - 1, 0)]

    def __repr__(self) -> str:
        count, seconds = self.positions.shape[1], self.time[-1]
        return f"<{type(self).__name__} {self.scenario.name}: {count} robots, {seconds:g} s>"
