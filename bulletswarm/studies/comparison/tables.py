"""A comparison as CSV: results.csv has a row for each run, and statistics.csv for each estimate."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from bulletswarm.studies.comparison.analysis import Analysis, ConditionResults, Difference
from bulletswarm.studies.comparison.statistics import (
    AVERAGED,
    MEASURES,
    OVERALL,
    Estimate,
    Measure,
)
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.parallel.store import FORMAT
from bulletswarm.studies.reports.sheets import csv_text

_LABELS = ("scenario", "controller", "seed")
# These stand first and always, even if no run has a summary. The summary's other fields follow.
_MEASURED = (
    "status", "success", "missed", "group", "final_error", "settling_time", "effort",
    "collisions", "min_separation", "scale", "duration",
)  # fmt: skip
_LAST = ("reason", "format")
_STATISTICS = (
    "measure", "statistic", "unit", "value", "low", "high", "note", "runs", "runs_without_value",
    "reference", "wins", "losses", "p_value",
)  # fmt: skip
Row = dict[str, Any]


def run_rows(analysis: Analysis) -> list[Row]:
    """Each run's fields, labels and swept values, as `bulletswarm.compare` returns them."""
    return [
        _fields_of(run) | dict(zip(_LABELS, labels, strict=True)) | swept
        for labels, swept, run in _labelled_runs(analysis)
    ]


def results_csv(analysis: Analysis) -> str:
    runs = list(_labelled_runs(analysis))
    fields = [_fields_of(run) for _, _, run in runs]
    named = dict.fromkeys([*_MEASURED, *(name for row in fields for name in row)])
    columns = [*(name for name in named if name not in (*_LABELS, *_LAST)), *_LAST]
    header = [*_LABELS, *_swept_columns(analysis, [*_LABELS, *columns]), *columns]
    rows = (
        [*labels, *swept.values(), *map(row.get, columns)]
        for (labels, swept, _), row in zip(runs, fields, strict=True)
    )
    return csv_text(header, rows)


def statistics_csv(analysis: Analysis) -> str:
    """The estimates of the report's tables, in its units. A run with no value is infinite."""
    header = ["scenario", "controller", *_swept_columns(analysis, _STATISTICS), *_STATISTICS]
    rows = []
    for results in analysis.conditions:
        condition = results.condition
        for controller, row in _statistics_of(results):
            labels = [condition.scenario, controller, *condition.swept.values()]
            rows.append([*labels, *map(row.get, _STATISTICS)])
    unswept = [None] * len(analysis.design.sweeps)
    for controller, row in _overall_statistics(analysis):
        rows.append([None, controller, *unswept, *map(row.get, _STATISTICS)])
    return csv_text(header, rows)


def _labelled_runs(analysis: Analysis) -> Iterator[tuple[tuple[str, str, int], Row, RunResult]]:
    for results in analysis.conditions:
        condition = results.condition
        for sample in results.samples:
            for seed, run in zip(condition.seeds, sample.runs, strict=True):
                yield (condition.scenario, sample.controller, seed), condition.swept, run


def _fields_of(result: RunResult) -> Row:
    """A run's summary with its tables flattened, and how the run ended."""
    fields: Row = {}
    for name, value in result.summary.items():
        if isinstance(value, dict):
            fields |= {f"{name}.{inner}": item for inner, item in value.items()}
        elif (name, value) != ("gains", None):
            fields[name] = value
    return fields | {
        "status": result.status,
        "success": result.success,
        "missed": " ".join(result.missed),
        "reason": result.reason,
        "format": FORMAT,
    }


def _statistics_of(results: ConditionResults) -> Iterator[tuple[str, Row]]:
    """The controller and the row of each estimate in one condition."""
    for sample in results.samples:
        runs = sample.runs
        for measure in MEASURES:
            statistic = "share" if measure.is_share else "median"
            yield sample.controller, _row(measure, statistic, measure.estimate(runs), runs)
        total = {"measure": "collisions", "statistic": "total", "value": sample.collisions}
        yield sample.controller, total | {"runs": len(runs)}
        for measure in AVERAGED:
            estimate = measure.interquartile_mean(runs)
            yield sample.controller, _row(measure, "interquartile_mean", estimate, runs)
    reference = results.samples[0]
    for difference in results.differences():
        counts = {"reference": reference.controller, "runs": len(reference.runs)}
        yield difference.controller, _difference_row(difference) | counts


def _overall_statistics(analysis: Analysis) -> Iterator[tuple[str, Row]]:
    """The controller and the row of each estimate over all conditions, if there are several."""
    if len(analysis.conditions) == 1:
        return
    for number, controller in enumerate(analysis.design.controllers):
        runs = [run for each in analysis.conditions for run in each.samples[number].runs]
        for measure in OVERALL:
            estimate = analysis.overall(measure, controller)
            yield controller, _row(measure, "overall_interquartile_mean", estimate, runs)


def _row(measure: Measure, statistic: str, estimate: Estimate, runs: list[RunResult]) -> Row:
    return _estimate_cells(measure, statistic, estimate) | {
        "note": measure.absent if math.isinf(estimate.value) else None,
        "runs": len(runs),
        "runs_without_value": sum(map(math.isinf, measure.values(runs))),
    }


def _difference_row(difference: Difference) -> Row:
    return _estimate_cells(difference.measure, "paired_difference", difference.estimate) | {
        "note": difference.verdict,
        "wins": difference.wins,
        "losses": difference.losses,
        "p_value": difference.p_value,
    }


def _estimate_cells(measure: Measure, statistic: str, estimate: Estimate) -> Row:
    scaled = {k: float(f"{v * measure.factor:.12g}") for k, v in estimate._asdict().items()}
    return {"measure": measure.name, "statistic": statistic, "unit": measure.unit} | scaled


def _swept_columns(analysis: Analysis, taken: Iterable[str]) -> list[str]:
    names = set(taken)
    return [f"sweep.{key}" if key in names else key for key in analysis.design.sweeps]
