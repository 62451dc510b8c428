"""A margin study's statistics.csv and table.tex."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from bulletswarm.studies.margins.findings import Bracket, Estimate, Findings, Flight, Value
from bulletswarm.studies.margins.report import failure_probability
from bulletswarm.studies.margins.report_data import (
    ESTIMATED,
    FactorFindings,
    factors_of,
    number,
    samples_of,
)
from bulletswarm.studies.reports.latex import MOST_ROWS, document, escape, line, table, wrapped
from bulletswarm.studies.reports.sheets import csv_text

_COLUMNS = [
    "factor", "statistic", "unit", "value", "low", "high", "vector", "start", "end", "failures",
    "samples", "note",
]  # fmt: skip
_LONGEST_NAME = 28  # characters that fit beside the numbers; longer names are wrapped
Row = dict[str, Any]


def statistics_csv(findings: Findings, flights: list[Flight]) -> str:
    """A row for each figure of the report. A vector's `value` is its length."""
    rows = [_estimate_row("failure_probability", findings.failure_probability)]
    samples = samples_of(flights)
    needed = findings.counterexample.values if findings.counterexample else {}
    for factor in factors_of(findings):
        own = _factor_rows(factor, needed.get(factor.key), samples)
        rows += [row | {"factor": factor.key} for row in own]
    return csv_text(_COLUMNS, ([row.get(column) for column in _COLUMNS] for row in rows))


def table_tex(findings: Findings) -> str:
    """The margins and the sensitivities, with the probability of failure in the caption."""
    factors = factors_of(findings)
    has_sensitivities = any(factor.has_sensitivity for factor in factors)
    width = 4 if has_sensitivities else 3  # columns
    head = [line(["Factor and range", "Holds", "Breaks", "Sensitivity"][:width])]
    caption = (
        f"Margins of {escape(findings.controller)} on {escape(findings.scenario)}, with one factor "
        f"changed at a time on seed {findings.seed}. A dash means that no value held, or that none "
        f"broke. Over the joint range, {escape(failure_probability(findings))}."
    )
    if has_sensitivities:
        caption += (
            " Sensitivity is the Kolmogorov--Smirnov distance between the samples that failed and "
            r"those that passed, with simultaneous 95\% intervals."
        )
    if any(factor.matters for factor in factors):
        caption += r" A factor that matters has a mark~($\ast$)."
    pages = (factors[first : first + MOST_ROWS] for first in range(0, len(factors), MOST_ROWS))
    return document(
        table(caption, "lrrr"[:width], head, [text for f in page for text in _lines(f, width)])
        for page in pages
    )


def _factor_rows(
    factor: FactorFindings, needed: Value | None, samples: list[Flight]
) -> Iterator[Row]:
    margin = factor.margin
    values = {
        "easy_end": factor.easy,
        "hard_end": factor.hard,
        "scenario": factor.nominal,
        "predicted": margin.predicted,
        "counterexample": needed,
    }
    for statistic, value in values.items():
        if value is not None:
            yield _value_row(factor, statistic, value)
    yield from _bracket_rows(factor, "", margin, margin.reason)
    if margin.fixed_gains:
        yield from _bracket_rows(factor, "fixed_gains_", margin.fixed_gains, "")
    if factor.has_sensitivity:
        note = "matters" if factor.matters else None
        yield _estimate_row("sensitivity", factor.sensitivity) | {"note": note}
    else:
        yield {"statistic": "sensitivity", "note": "too few samples failed or passed"}
    for each in factor.bins(samples):
        stretch = {"start": float(f"{each.start:.12g}"), "end": float(f"{each.end:.12g}")}
        yield _estimate_row("failure_rate", each.rate) | stretch


def _bracket_rows(
    factor: FactorFindings, prefix: str, bracket: Bracket, reason: str
) -> Iterator[Row]:
    note = "fails at the easy end" if bracket.holds is None else None
    yield _value_row(factor, f"{prefix}holds", bracket.holds) | {"note": note}
    note = "nothing broke" if bracket.breaks is None else reason
    yield _value_row(factor, f"{prefix}breaks", bracket.breaks) | {"note": note}


def _value_row(factor: FactorFindings, statistic: str, value: Value | None) -> Row:
    row = {"statistic": statistic, "unit": factor.unit, "value": value}
    if isinstance(value, list):
        return row | {"value": float(np.linalg.norm(value)), "vector": value}
    return row


def _estimate_row(statistic: str, estimate: Estimate) -> Row:
    return asdict(estimate) | {"statistic": statistic, "value": estimate.estimate}


def _lines(factor: FactorFindings, width: int) -> list[str]:
    """A line of values, a line with the range and the interval, and those of the prediction."""
    margin, found = factor.margin, factor.sensitivity
    estimate = f"{found.estimate:.2f}" + (r"\rlap{$^\ast$}" if factor.matters else "")
    interval = f"{{\\scriptsize [{found.low:.2f}, {found.high:.2f}]}}"
    span = f"{{\\scriptsize {wrapped(factor.range, _LONGEST_NAME + 4)}}}"
    rows = [
        [wrapped(factor.axis_label, _LONGEST_NAME), *_ends(factor, margin), estimate],
        [span, "", "", interval],
    ]
    if margin.fixed_gains:
        rows.append([r"\quad with fixed gains", *_ends(factor, margin.fixed_gains), ""])
    if margin.predicted is not None:
        rows.append([r"\quad predicted", "", escape(number(margin.predicted, ESTIMATED)), ""])
    lines = [line(row[:width]) for row in rows]
    lines[-1] += "[2pt]"
    return lines


def _ends(factor: FactorFindings, bracket: Bracket) -> list[str]:
    ends = bracket.holds, bracket.breaks
    texts = (number(factor.place(e), 4) if isinstance(e, list) else number(e) for e in ends)
    return [escape(text) or "--" for text in texts]
