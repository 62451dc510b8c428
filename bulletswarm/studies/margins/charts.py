"""The charts of a margin study. Each is as wide as a paper's column, which a phone can show too."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bulletswarm.studies.margins.findings import Bracket, Counterexample, Findings, Flight
from bulletswarm.studies.margins.report_data import (
    FactorFindings,
    by_sensitivity,
    factors_of,
    number,
    samples_of,
)
from bulletswarm.studies.reports.figures import COLUMN_WIDTH
from bulletswarm.studies.reports.wording import wrap
from bulletswarm.viz import style

_HOLDS = style.PALETTE[0]
_BREAKS = "#f3c1c4"
_FONT = 8  # points
_LINE = 0.14  # inches: the height of a line of text
_LETTERS = 46  # that fit across a chart
_MARK: dict[str, Any] = {"mec": style.INK, "mew": 0.8, "ms": 5.5, "ls": "", "clip_on": False}


def charts_of(findings: Findings, flights: list[Flight]) -> dict[str, Figure]:
    """Draw the charts, by name. One that would show nothing is left out."""
    factors = factors_of(findings)
    samples = samples_of(flights)
    probability = findings.failure_probability
    charts = {"margins": margins_chart(factors)}
    if any(factor.has_sensitivity for factor in factors):
        charts["sensitivity"] = sensitivity_chart(factors)
    if 0 < probability.failures < probability.samples:
        charts["failure-rates"] = rates_chart(factors, samples, probability.estimate)
    if factors[1:] and (probability.failures or findings.counterexample):
        charts["samples"] = samples_chart(factors, samples, findings.counterexample)
    return charts


def margins_chart(factors: list[FactorFindings]) -> Figure:
    """Draw each margin as a bar along its range, with the scenario's value and the prediction."""
    titles = [_fill(factor.axis_label, _LETTERS) for factor in factors]
    bars = [2 if factor.margin.fixed_gains else 1 for factor in factors]
    lines = sum(title.count("\n") + 1 for title in titles)
    height = 0.6 + 0.24 * len(factors) + 0.15 * sum(bars) + _LINE * lines
    with style.styled_figure(COLUMN_WIDTH, height, layout="constrained") as figure:
        grid = figure.subplots(len(factors), squeeze=False, height_ratios=bars).ravel()
        for axes, factor, title in zip(grid, factors, titles, strict=True):
            _draw_margin(axes, factor)
            axes.set_title(title, fontsize=_FONT, fontweight="normal", pad=3)
        _legend(figure, columns=2)
        return figure


def sensitivity_chart(factors: list[FactorFindings]) -> Figure:
    """Draw each factor's sensitivity with its interval, from the largest."""
    factors = by_sensitivity(factors)
    names = [_fill(factor.name, _LETTERS // 2) for factor in factors]
    heights = np.array([0.08 + _LINE * len(name.splitlines()) for name in names])  # inches
    rows = np.cumsum(heights) - heights / 2
    height = 0.55 + heights.sum()
    with style.styled_figure(COLUMN_WIDTH, height, layout="constrained") as figure:
        axes = figure.subplots()
        for row, factor in zip(rows, factors, strict=True):
            found = factor.sensitivity
            color = _HOLDS if factor.matters else style.FAILED
            face = color if factor.matters else "white"
            axes.hlines(row, found.low, found.high, color=color, lw=1.4)
            axes.plot(found.estimate, row, "o", color=color, mfc=face, ms=4.5, clip_on=False)
        axes.set_yticks(rows, names)
        axes.tick_params(axis="y", length=0, labelcolor=style.INK)
        axes.set(xlim=(0, 1), ylim=(heights.sum(), 0), xticks=[0, 0.5, 1])
        axes.set_xlabel("Sensitivity", fontsize=_FONT)
        return figure


def rates_chart(factors: list[FactorFindings], samples: list[Flight], overall: float) -> Figure:
    """Draw the failure rate of the samples along each factor, with intervals."""
    columns = min(len(factors), 2)
    rows = math.ceil(len(factors) / columns)
    labels = [_fill(factor.axis_label, _LETTERS // columns) for factor in factors]
    lines = max(label.count("\n") + 1 for label in labels)
    height = 0.7 + (0.85 + _LINE * lines) * rows
    with style.styled_figure(COLUMN_WIDTH, height, layout="constrained") as figure:
        grid = figure.subplots(
            rows, columns, sharey=True, squeeze=False, gridspec_kw={"wspace": 0.08}
        ).ravel()
        for axes in grid[len(factors) :]:
            axes.set_visible(False)
        for axes, factor, label in zip(grid, factors, labels, strict=False):
            bins = factor.bins(samples)
            middles = [(each.start + each.end) / 2 for each in bins]
            low = [100 * each.rate.low for each in bins]
            high = [100 * each.rate.high for each in bins]
            color = _HOLDS if factor.matters else style.FAILED
            axes.axhline(100 * overall, color=style.MUTED, lw=0.8, dashes=(4, 3))
            axes.vlines(middles, low, high, color=color, lw=0.9)
            rates = [100 * each.rate.estimate for each in bins]
            axes.plot(middles, rates, "o-", color=color, ms=3, lw=1.2, clip_on=False)
            axes.set_xlim(factor.place(factor.easy), factor.place(factor.hard))
            axes.set_xlabel(label, fontsize=_FONT - 0.5, labelpad=2)
            _set_ticks(axes.xaxis, 5 // columns)
        grid[0].set_ylim(0, min(grid[0].get_ylim()[1], 100))
        _set_ticks(grid[0].yaxis, 3)
        figure.supylabel("Failure rate (%)", fontsize=_FONT)
        return figure


def samples_chart(
    factors: list[FactorFindings], samples: list[Flight], counterexample: Counterexample | None
) -> Figure:
    """Draw the samples and the counterexample in the plane of the two factors that matter most."""
    needed = counterexample.values if counterexample else {}
    # Where too few samples failed to tell, the counterexample's faults are the best guide.
    ranked = sorted(by_sensitivity(factors), key=lambda f: (not f.matters, f.key not in needed))
    pair = ranked[:2]
    marks: dict[bool, dict[str, Any]] = {
        True: {"label": "Succeeded", "marker": "o", "color": _HOLDS, "alpha": 0.5, "mew": 0},
        False: {"label": "Failed", "marker": "x", "color": style.BAD, "mew": 0.9},
    }
    with style.styled_figure(COLUMN_WIDTH, COLUMN_WIDTH, layout="constrained") as figure:
        axes = figure.subplots()
        for success, mark in marks.items():
            shown = [each for each in samples if each.success == success]
            x, y = ([f.place(each.values[f.key]) for each in shown] for f in pair)
            axes.plot(x, y, ls="", ms=3.5, **mark)
        if counterexample:
            point = [factor.place(needed.get(factor.key, factor.easy)) for factor in pair]
            axes.plot(*point, "*", ms=13, mfc=style.LEADER, mec=style.INK, label="Counterexample")
        for side, factor in zip("xy", pair, strict=True):
            easy, hard = factor.place(factor.easy), factor.place(factor.hard)
            room = 0.05 * (hard - easy)
            axes.set(**{f"{side}lim": (easy - room, hard + room)})
            axis = axes.xaxis if side == "x" else axes.yaxis
            axis.set_label_text(_fill(factor.axis_label, _LETTERS - 8), fontsize=_FONT)
            _set_ticks(axis, 5)
        _legend(figure, columns=3)
        return figure


def _draw_margin(axes: Axes, factor: FactorFindings) -> None:
    margin = factor.margin
    easy, hard = factor.place(factor.easy), factor.place(factor.hard)
    _draw_bar(axes, factor, margin, 0, _HOLDS, "Holds")
    row = 0
    if margin.fixed_gains:
        row = 1
        _draw_bar(axes, factor, margin.fixed_gains, row, style.PALETTE[5], "Holds with fixed gains")
        if margin.fixed_gains.holds is None:  # so the legend does not name this bar
            axes.text((easy + hard) / 2, row, "fixed gains", fontsize=6, ha="center", va="center")
    if factor.nominal is not None and factor.is_on_axis(factor.nominal):
        place = factor.place(factor.nominal)
        axes.plot(place, 0, marker="o", mfc="white", label="The scenario's value", **_MARK)
    if margin.predicted is not None:
        place = min(max(margin.predicted, min(easy, hard)), max(easy, hard))
        inside = place == margin.predicted
        label = "Predicted limit" if inside else f"Predicted: {factor.predicted}"
        marker = "D" if inside else ">" if place == hard else "<"
        axes.plot(place, row, marker=marker, mfc=style.LEADER, label=label, **_MARK)
    axes.set(xlim=(easy, hard), ylim=(row + 0.55, -0.55), yticks=[])
    axes.grid(False)
    axes.spines["left"].set_visible(False)
    axes.tick_params(length=2, pad=1.5, labelsize=_FONT - 1)
    _set_ticks(axes.xaxis, 6)


def _draw_bar(
    axes: Axes, factor: FactorFindings, bracket: Bracket, row: int, color: str, label: str
) -> None:
    """Fill what holds and what lies beyond. The gap between them was not flown."""
    if bracket.holds is not None:
        ends = [factor.place(factor.easy), factor.place(bracket.holds)]
        axes.fill_between(ends, row - 0.4, row + 0.4, color=color, lw=0, label=label)
    if bracket.breaks is not None:
        ends = [factor.place(bracket.breaks), factor.place(factor.hard)]
        axes.fill_between(ends, row - 0.4, row + 0.4, color=_BREAKS, lw=0, label="Past the margin")


def _fill(text: str, width: int) -> str:
    return "\n".join(wrap(text, width))


def _set_ticks(axis: Axis, most: int) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12), 9)))


def _legend(figure: Figure, columns: int) -> None:
    """Put one entry for each label below the chart."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=columns,
        columnspacing=1.0,
        handlelength=1.2,
        handletextpad=0.5,
    )
