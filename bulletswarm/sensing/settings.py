"""The scenario's `[sensing]` table."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field

from bulletswarm.schema import Fraction, NonNegative, Positive, Table
from bulletswarm.sensing import ESTIMATORS


class Sensing(Table):
    noise: NonNegative = 0.0  # m, standard deviation on each relative position
    bias: NonNegative = 0.0  # m, standard deviation of each link's constant offset
    delay: Annotated[NonNegative, Field(le=10)] = 0.0  # s
    dropout: Fraction = 0.0  # chance that a link's sample is lost
    range: Positive | None = None  # m
    rate: Positive | None = None  # Hz; default: every control step
    compass: bool = True
    position: Annotated[str, AfterValidator(ESTIMATORS.check)] = "exact"  # a robot's own

    @property
    def links_are_exact(self) -> bool:
        faults = (self.noise, self.bias, self.delay, self.dropout, self.range, self.rate)
        return self.compass and not any(faults)

    def interval(self, period: float) -> float:
        """Seconds between a link's samples, at this control period."""
        return max(1 / (self.rate or math.inf), period)
