"""What controllers are compared by, and how each is written."""

import math
from dataclasses import dataclass

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.studies.comparison.results import Outcome
from bulletswarm.studies.comparison.statistics import Estimate, median, proportion


@dataclass(frozen=True)
class Measure:
    name: str
    title: str
    unit: str  # "%" for a share of the runs; any other measure is a median
    factor: float = 1.0  # from SI to the unit
    more_is_better: bool = False
    resolution: float = 0.0  # SI; smaller differences are ties
    absent: str = "no result"  # in place of the value of a run that has none

    @property
    def is_share(self) -> bool:
        return self.unit == "%"

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})"

    def values(self, runs: list[Outcome]) -> Floats:
        """A run with no value ranks behind every run with one."""
        if self.name == "success":
            return np.array([float(run.success) for run in runs])
        if self.name == "collision_free":
            return np.array([float(run.finished and not run.summary["collisions"]) for run in runs])
        worst = -math.inf if self.more_is_better else math.inf
        found = [run.summary[self.name] if run.finished else None for run in runs]
        return np.array([worst if value is None else value for value in found], dtype=float)

    def estimate(self, runs: list[Outcome]) -> Estimate:
        values = self.values(runs)
        return proportion(values > 0) if self.is_share else median(values)

    def number(self, value: float, signed: bool = False) -> str:
        """In the measure's unit."""
        scaled = abs(value) * self.factor
        if math.isinf(value):
            text = "∞"
        elif self.is_share:
            text = f"{scaled:.0f}" if scaled in (0, 100) or 1 <= scaled <= 99 else f"{scaled:.1f}"
        elif abs(value) < self.resolution and not signed:
            return f"<{self.resolution * self.factor:g}"
        else:
            text = f"{scaled:.0f}" if 100 <= scaled < 1e6 else f"{scaled:#.3g}".rstrip(".")
        return "0" if value == 0 else ("−" if value < 0 else "+" if signed else "") + text

    def text(self, estimate: Estimate, signed: bool = False) -> tuple[str, str]:
        """The value and its interval. The latter is empty if it would say nothing more."""
        value, low, high = (
            self.number(each, signed) for each in (estimate.value, estimate.low, estimate.high)
        )
        interval = "" if low == high else f"[{low}, {high}]"
        return self.absent if math.isinf(estimate.value) and not signed else value, interval


SUCCESS = Measure("success", "Success", "%", 100, more_is_better=True)
# Without a resolution, the rounding errors of two laws that both converge would name a winner.
ERROR = Measure("final_error", "Final error", "mm", 1000, resolution=1e-4)
SETTLING = Measure("settling_time", "Settling time", "s", resolution=1e-6, absent="not settled")
EFFORT = Measure("effort", "Effort", "∫|u|² dt", resolution=1e-6)
COLLISION_FREE = Measure("collision_free", "No collision", "%", 100, more_is_better=True)
SEPARATION = Measure("min_separation", "Separation", "m", more_is_better=True, resolution=1e-4)
MEASURES = (SUCCESS, ERROR, SETTLING, EFFORT, COLLISION_FREE, SEPARATION)
