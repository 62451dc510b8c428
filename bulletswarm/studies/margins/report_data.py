"""A margin study's findings arranged by factor, as its page, tables and charts show them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bulletswarm.studies.margins.estimates import failure_probability
from bulletswarm.studies.margins.findings import (
    UNKNOWN,
    Bracket,
    Estimate,
    Findings,
    Flight,
    Margin,
    Probability,
    Value,
)
from bulletswarm.studies.reports.wording import short_name

# Significant digits. A value that was flown is shown whole, as a rounded one may fly differently.
_FLOWN, ESTIMATED = 12, 3
_MOST_BINS = 5
_SAMPLES_A_BIN = 15  # at least, on average


class Bin(NamedTuple):
    """A stretch of a factor's axis, and the share of the samples in it that failed."""

    start: float
    end: float
    rate: Probability


@dataclass(frozen=True)
class FactorFindings:
    """One varied key, with all that the study found about it."""

    key: str
    unit: str
    easy: Value
    hard: Value
    nominal: Value | None
    margin: Margin
    sensitivity: Estimate

    @property
    def name(self) -> str:
        return short_name(self.key)

    @property
    def matters(self) -> bool:
        return self.sensitivity.low > 0

    @property
    def has_sensitivity(self) -> bool:
        """Whether enough samples failed, and enough passed, to estimate it."""
        return self.sensitivity != UNKNOWN

    @property
    def range(self) -> str:
        return f"{number(self.easy)} to {self.text(self.hard)}"

    @property
    def predicted(self) -> str:
        """The predicted margin with its unit, or nothing."""
        return self.text(self.margin.predicted, ESTIMATED)

    @property
    def axis_label(self) -> str:
        """What `place` measures."""
        unit = self.unit
        if not isinstance(self.easy, list):
            name = self.name
        elif any(self.easy):
            name = self.name
            unit = f"{unit or 'distance'} from {number(self.easy)}"
        else:
            name = f"|{self.name}|"
        return f"{name} ({unit})" if unit else name

    def text(self, value: Value | None, digits: int = _FLOWN) -> str:
        """A value with its unit. None is empty."""
        return "" if value is None else f"{number(value, digits)} {self.unit}".rstrip()

    def ends(self, bracket: Bracket) -> tuple[str, str]:
        """The values that hold and that break, with their unit. One that is missing is empty."""
        return self.text(bracket.holds), self.text(bracket.breaks)

    def place(self, value: Value) -> float:
        """A value on the factor's axis. For a vector, that is its distance from the easy end."""
        if isinstance(value, list):
            return float(np.linalg.norm(np.subtract(value, self.easy)))
        return value

    def is_on_axis(self, value: Value) -> bool:
        """Whether a value lies in the range, which for vectors is a straight line."""
        if np.shape(value) != np.shape(self.easy):
            return False
        path = np.array([self.easy, value, self.hard], dtype=float).reshape(3, -1)
        detour = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        return bool(np.isclose(detour, np.linalg.norm(path[2] - path[0]), atol=0))

    def bins(self, samples: list[Flight]) -> list[Bin]:
        """The failure rate in equal parts of the range. A part with no sample is left out."""
        count = int(np.clip(len(samples) // _SAMPLES_A_BIN, 2, _MOST_BINS))
        edges = np.linspace(self.place(self.easy), self.place(self.hard), count + 1)
        parts = np.digitize([self.place(each.values[self.key]) for each in samples], edges[1:-1])
        failed = np.array([not each.success for each in samples])
        return [
            Bin(edges[k].item(), edges[k + 1].item(), failure_probability(failed[parts == k]))
            for k in np.unique(parts)
        ]


def factors_of(findings: Findings) -> list[FactorFindings]:
    return [
        FactorFindings(
            key,
            findings.units.get(key, ""),
            easy,
            hard,
            findings.nominal.values.get(key),
            findings.margins[key],
            findings.sensitivity[key],
        )
        for key, (easy, hard) in findings.ranges.items()
    ]


def by_sensitivity(factors: list[FactorFindings]) -> list[FactorFindings]:
    """The factors, from the one that matters most."""
    return sorted(factors, key=lambda factor: -factor.sensitivity.estimate)


def samples_of(flights: list[Flight]) -> list[Flight]:
    """The independent samples of the joint range, which the search did not steer."""
    return [flight for flight in flights if flight.stage == "sample"]


def number(value: Value | None, digits: int = _FLOWN) -> str:
    """A number or a vector, rounded. None is empty."""
    if value is None:
        return ""
    if isinstance(value, list):
        return f"[{', '.join(number(each, digits) for each in value)}]"
    rounded = round(value) if abs(value) >= 10**digits else float(f"{value:.{digits}g}")
    return f"{rounded + 0:.12g}".replace("-", "−")  # adding 0 drops the sign of −0.0


def percent(share: float) -> str:
    """A probability to two digits, or to as many more as keep it from reading as certainty."""
    digits = next((n for n in range(2, 12) if number(share, n) != "1"), 2)
    return f"{number(100.0 * share, digits)}%"
