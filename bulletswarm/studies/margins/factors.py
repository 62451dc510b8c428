"""The scenario keys that a study varies, each over a range from its easy end to its hard one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bulletswarm.studies.margins.findings import Value


@dataclass(frozen=True)
class Factor:
    """A key and its range. A level is a place in the range, from 0 at `low` to 1 at `high`."""

    key: str
    low: Value  # an int only if the key takes whole numbers
    high: Value
    nominal: Value | None = None  # the scenario's own value

    def at(self, level: float) -> Value:
        """The value at a level, in few enough digits to type."""
        if level <= 0:
            return self.low
        if level >= 1:
            return self.high
        if isinstance(self.low, int) and isinstance(self.high, int):
            return self.low + math.floor(level * (self.high - self.low + 1))
        if isinstance(self.low, list) or isinstance(self.high, list):
            return np.vectorize(_between)(self.low, self.high, level).tolist()
        return _between(self.low, self.high, level)

    @property
    def nominal_level(self) -> float:
        """The level that is nearest to the scenario's own value."""
        if self.nominal is None or np.shape(self.nominal) != np.shape(self.low):
            return 0.0
        span = np.subtract(self.high, self.low)
        along = np.dot(np.subtract(self.nominal, self.low), span) / np.dot(span, span)
        return float(np.clip(along, 0, 1))


def values_at(factors: Sequence[Factor], levels: Sequence[float]) -> Mapping[str, Value]:
    """The value of each factor at its level, by key."""
    return {factor.key: factor.at(level) for factor, level in zip(factors, levels, strict=True)}


def needed_faults(factors: Sequence[Factor], values: Mapping[str, Value]) -> dict[str, Value]:
    """Select the values that are not at their easy ends."""
    return {each.key: values[each.key] for each in factors if values[each.key] != each.low}


def _between(low: float, high: float, level: float) -> float:
    """Interpolate, with four significant digits in the step from `low`."""
    step = float(f"{level * (high - low):.4g}")
    value = float(f"{low + step:.12g}")
    return min(max(value, min(low, high)), max(low, high))
