"""From the results of runs to estimates, paired differences, breaking points and caveats."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.scenario.loading.units import unit_of
from bulletswarm.studies.comparison import statistics
from bulletswarm.studies.comparison.design import Condition, Design, RunResults, value_text
from bulletswarm.studies.comparison.statistics import (
    EFFORT,
    LEVEL,
    MEASURES,
    SETTLING,
    SUCCESS,
    Estimate,
    Measure,
)
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.reports.wording import counted

BREAKS_BELOW = 0.5  # success rate
NEVER_HOLDS = "no value"
NEVER_BREAKS = "no value tried"
_ADVANTAGES = {  # by the entry of a summary's `used`
    "reference": "judged against a reference of its own, and not against the formation",
    "position": "knows each robot's own position, unlike the others",
    "obstacles": "knows where the obstacles are, unlike the others",
    "radio": "sends messages, unlike the others",
}


@dataclass(frozen=True)
class Sample:
    """One controller's runs in one condition, in the order of the seeds."""

    controller: str
    runs: list[RunResult]
    tuning: RunResult | None = None

    @property
    def tuned(self) -> str:
        """The gains that tuning has chosen, or why there are none."""
        if self.tuning is None or not self.tuning.summary:
            return "not tuned"
        gains = self.tuning.summary["gains"].items()
        chosen = ", ".join(f"{key.rpartition('.')[2]}={value:g}" for key, value in gains)
        return chosen or "the designed gains"

    @property
    def group(self) -> str:
        """The invariance group of its errors. Empty if no run flew."""
        return ", ".join(dict.fromkeys(run.summary["group"] for run in self.runs if run.summary))

    @property
    def leaders(self) -> int | None:
        """The number of its leaders. None if no run flew."""
        return max((len(run.summary["leaders"]) for run in self.runs if run.summary), default=None)

    @property
    def collisions(self) -> int:
        return sum(run.summary.get("collisions", 0) for run in self.runs)

    def failures(self, seeds: list[int]) -> dict[str, dict[int, RunResult]]:
        """The failed runs, by cause and then by seed."""
        by_cause: dict[str, dict[int, RunResult]] = {}
        for seed, run in zip(seeds, self.runs, strict=True):
            if not run.success:
                by_cause.setdefault(", ".join(run.missed), {})[seed] = run
        return by_cause

    @property
    def worst(self) -> int | None:
        """The index of the worst run that flew: a breakdown, else a failure, else any run.

        Of several, it is the one with the largest final error.
        """

        def badness(place: int) -> tuple[bool, bool, float]:
            run = self.runs[place]
            error = run.summary.get("final_error")
            return not run.finished, not run.success, np.inf if error is None else error

        return max((k for k, run in enumerate(self.runs) if run.summary), key=badness, default=None)

    @property
    def used(self) -> set[str]:
        """What its runs used beyond their neighbours' measurements, such as the radio."""
        return {use for run in self.runs for use in run.summary.get("used", ())}

    def warnings(self, most: int) -> list[str]:
        """The first `most` distinct warnings of its runs, and the number of the others."""
        texts = list(dict.fromkeys(text for run in self.runs for text in run.warnings))
        return texts if len(texts) <= most else [*texts[:most], f"and {len(texts) - most} more"]


@dataclass(frozen=True)
class Difference:
    """A controller's value minus the reference's, seed by seed."""

    controller: str
    measure: Measure
    estimate: Estimate
    wins: int
    losses: int
    p_value: float

    @property
    def verdict(self) -> str:
        """Either "better" or "worse" if the difference is significant, and otherwise empty."""
        if self.p_value > 1 - LEVEL:
            return ""
        return "better" if self.wins > self.losses else "worse"


@dataclass(frozen=True)
class ConditionResults:
    """Every controller in one condition."""

    condition: Condition
    samples: list[Sample]

    @property
    def runs(self) -> list[RunResult]:
        return [run for sample in self.samples for run in sample.runs]

    @property
    def end(self) -> float:
        """The time at which the longest error curve ends, in seconds."""
        return max((run.time[-1] for run in self.runs if run.time), default=0.0)

    def front(self) -> list[Sample]:
        """The Pareto front of median effort and settling time, from the least effort."""
        points = [[m.estimate(s.runs).value for m in (EFFORT, SETTLING)] for s in self.samples]
        return [
            self.samples[k]
            for k, point in sorted(enumerate(points), key=lambda entry: entry[1])
            if np.isfinite(point).all()
            and not any(p != point and p[0] <= point[0] and p[1] <= point[1] for p in points)
        ]

    def differences(self) -> list[Difference]:
        """The differences from the first controller, with p-values adjusted for their number."""
        found: list[Difference] = []
        for measure in MEASURES:
            raw = [_difference(measure, sample, self.samples[0]) for sample in self.samples[1:]]
            adjusted = statistics.holm([each.p_value for each in raw]) if raw else []
            found += [replace(each, p_value=p) for each, p in zip(raw, adjusted, strict=True)]
        return found


@dataclass(frozen=True)
class Sweep:
    """The conditions along one swept key, with the scenario and the other keys fixed."""

    label: str
    key: str
    conditions: list[ConditionResults]

    @property
    def values(self) -> list[str]:
        return [value_text(each.condition.swept[self.key]) for each in self.conditions]

    @property
    def unit(self) -> str:
        """The unit of the values, or nothing."""
        return unit_of(self.key, self.conditions[0].condition.link_sensor)

    def breaks(self) -> Iterator[tuple[str, str, str, str]]:
        """Each controller, its last value that holds, its first that does not, and remarks."""
        values = [NEVER_HOLDS, *self.values, NEVER_BREAKS]
        for samples in zip(*(each.samples for each in self.conditions), strict=True):
            rates = [SUCCESS.estimate(sample.runs) for sample in samples]
            holds = [rate.value >= BREAKS_BELOW for rate in rates]
            first = [*holds, False].index(False)
            remarks = ["holds again at a later value"] if any(holds[first:]) else []
            if any(r.low <= BREAKS_BELOW <= r.high for r in rates[max(first - 1, 0) : first + 1]):
                remarks.append("uncertain: an interval includes 50%")
            yield samples[0].controller, values[first], values[first + 1], "; ".join(remarks)


@dataclass(frozen=True)
class Analysis:
    """A whole comparison: its design, and the results of each condition."""

    design: Design
    conditions: list[ConditionResults]

    @property
    def runs(self) -> list[RunResult]:
        return [run for each in self.conditions for run in each.runs]

    @property
    def seeds(self) -> int:
        return len(self.design.conditions[0].seeds)

    @property
    def extent(self) -> str:
        """The numbers of runs, controllers, conditions and seeds, in words."""
        counts = {
            "run": len(self.runs),
            "controller": len(self.design.controllers),
            "condition": len(self.conditions),
            "seed": self.seeds,
        }
        runs, *factors = (counted(number, noun) for noun, number in counts.items())
        return f"{runs}: {' × '.join(factors)}"

    @property
    def versions(self) -> dict[str, list[str]]:
        """The versions of each package that the runs used."""
        used = {pair for run in self.runs for pair in run.summary.get("versions", {}).items()}
        return {name: sorted(v for n, v in used if n == name) for name, _ in sorted(used)}

    def overall(self, measure: Measure, controller: str) -> Estimate:
        """The interquartile mean over all conditions."""
        number = self.design.controllers.index(controller)
        return measure.interquartile_mean(*(each.samples[number].runs for each in self.conditions))

    def sweeps(self) -> list[Sweep]:
        """Each line of two or more conditions that differ in one swept key alone."""
        lines: dict[tuple[str, str], list[ConditionResults]] = {}
        for key in self.design.sweeps:
            for each in self.conditions:
                others = {k: value for k, value in each.condition.swept.items() if k != key}
                label = replace(each.condition, swept=others).label
                lines.setdefault((label, key), []).append(each)
        return [Sweep(label, key, line) for (label, key), line in lines.items() if len(line) > 1]

    def caveats(self) -> list[str]:
        """What a reader has to know before trusting the figures."""
        notes = [note for each in self.conditions for note in _unequal_terms(each.samples)]
        samples = [sample for each in self.conditions for sample in each.samples]
        for sample in samples:
            if sample.tuning and not sample.tuning.finished:
                notes.append(f"{sample.controller} flew untuned: {sample.tuning.reason}.")
                break
        if endings := Counter(run.status for run in self.runs if not run.finished):
            counts = ", ".join(f"{status}: {count}" for status, count in sorted(endings.items()))
            notes.append(
                f"{endings.total()} of {len(self.runs)} runs did not finish ({counts}). They count "
                "as failures, and rank last in every measure."
            )
        if (level := statistics.median_level(self.seeds)) < LEVEL:
            notes.append(
                f"With --seeds {self.seeds}, a median's interval is the range of the runs, with "
                f"{level:.0%} confidence. Use 20 or more."
            )
        notes += [
            f"The runs used different versions of {name}: {', '.join(used)}."
            for name, used in self.versions.items()
            if len(used) > 1
        ]
        return list(dict.fromkeys(notes))


def analyse(
    design: Design, results: RunResults, tunings: Mapping[str, RunResult] | None = None
) -> Analysis:
    """Group the results by condition and controller. `tunings` is by the entry's key."""
    conditions = [ConditionResults(condition, []) for condition in design.conditions]
    for entry in design.entries:
        runs = [results[entry.key, seed] for seed in design.conditions[entry.condition].seeds]
        sample = Sample(entry.controller, runs, (tunings or {}).get(entry.key))
        conditions[entry.condition].samples.append(sample)
    return Analysis(design, conditions)


def _difference(measure: Measure, sample: Sample, reference: Sample) -> Difference:
    values, others = measure.values(sample.runs), measure.values(reference.runs)
    # ∞ ties with ∞.
    gaps = np.subtract(values, others, out=np.zeros(len(values)), where=values != others)
    gaps[np.abs(gaps) < measure.resolution] = 0.0
    if measure.is_share:
        estimate = statistics.proportion_difference(values > 0, others > 0)
    else:
        estimate = statistics.median(gaps)
    advantages = gaps if measure.more_is_better else -gaps
    wins, losses = int((advantages > 0).sum()), int((advantages < 0).sum())
    p_value = statistics.sign_test(wins, losses)
    return Difference(sample.controller, measure, estimate, wins, losses, p_value)


def _unequal_terms(samples: list[Sample]) -> Iterator[str]:
    """A sentence on each way in which the controllers were not treated alike."""
    flown = [sample for sample in samples if sample.group]
    groups = dict.fromkeys(sample.group for sample in flown)
    if len(groups) > 1:
        members = "; ".join(
            f"{group}: {', '.join(each.controller for each in flown if each.group == group)}"
            for group in groups
        )
        yield (
            f"Errors are measured in different invariance groups ({members}). A larger group "
            "forgives more, so success, error and settling time are not like for like. "
            "--set controller.group=GROUP measures all in one."
        )
    for use, what in _ADVANTAGES.items():
        users = [each.controller for each in flown if use in each.used]
        if users and (use == "reference" or len(users) < len(flown)):
            yield f"{', '.join(users)}: {what}."
    led = [each.controller for each in flown if each.leaders and "position" not in each.used]
    if led and any(not (each.leaders or "position" in each.used) for each in flown):
        yield (
            f"Only some controllers have leaders, which know their own position: {', '.join(led)}. "
            "--set formation.leaders=[…] gives all the same."
        )
