"""The report's charts, for the page and for a paper. Infinity stands for a run with no value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bulletswarm.core.arrays import Floats
from bulletswarm.studies.comparison.analysis import BREAKS_BELOW, ConditionResults, Sample, Sweep
from bulletswarm.studies.comparison.statistics import (
    EFFORT,
    ERROR,
    JERK,
    MEASURES,
    SETTLING,
    SUCCESS,
    Measure,
    median,
)
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.reports.figures import COLUMN_WIDTH, PAGE_WIDTH
from bulletswarm.studies.reports.wording import short_name, wrap
from bulletswarm.viz import style

_ASPECT = 0.31  # the height of a chart with one row of panels, over its width
_NAME_LENGTH = 60  # characters
_NAME_LINE, _NARROW_LINE = 28, 19  # characters, of a line of a name
_LINE = 0.19  # inches: the height of a line of names
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vPX"
MOST_BANDS = 4  # more cover each other, so each then gets a panel of its own
_PANEL_WIDTH = 2.2  # inches, at least
_PANEL_HEIGHT = 2.5  # inches, at least
_CURVE_POINTS = 200
_ABSENT: dict[str, Any] = {"fontsize": 7, "ha": "right", "va": "bottom"}  # in a point's place
LEAST_ERROR = ERROR.resolution * ERROR.factor  # mm: the floor of an axis of errors
LEAST_EFFORT = 1e-3
_CEILING = 1e9  # Matplotlib's logarithmic ticks overflow near the largest floats


@dataclass(frozen=True)
class Scale:
    """How an axis shows a measure."""

    label: str
    floor: float | None = None  # makes it logarithmic; smaller values are drawn here
    limits: tuple[float, float] | None = None
    mark: float | None = None  # gets a dashed line

    def shown(self, values: Floats) -> Floats:
        """The values as they are drawn: clipped, and NaN in place of infinity."""
        return np.where(np.isfinite(values), np.clip(values, self.floor, _CEILING), np.nan)


def series_color(number: int) -> str:
    return style.PALETTE[number % len(style.PALETTE)]


def curves_chart(results: ConditionResults, width: float = PAGE_WIDTH) -> Figure:
    """Draw the error over time, as lines with shaded intervals."""
    time = np.linspace(0.0, results.end, _CURVE_POINTS)
    bands = [error_band(sample.runs, time) * ERROR.factor for sample in results.samples]
    scale = _scale(ERROR, results.condition.error_limit)
    apart = len(bands) > MOST_BANDS
    rows = math.ceil(len(bands) / _columns(width)) if apart else 1
    columns = math.ceil(len(bands) / rows) if apart else 1
    names = _names(results.samples, narrow=apart and _is_narrow(width))
    height = 0.5 + (1.6 + _LINE * max(_lines(names))) * rows if apart else _height(width, names)
    with style.styled_figure(width, height, layout="constrained") as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for number, band in enumerate(bands):
            axes = grid[number if apart else 0]
            color = series_color(number)
            value, low, high = scale.shown(band)
            axes.fill_between(time, low, high, color=color, alpha=0.2, linewidth=0)
            axes.plot(time, value, **_line_style(number) | {"marker": ""})
            if apart:
                axes.plot(time, scale.shown(bands[0][0]), color=style.FAILED, lw=0.7)
                axes.set_title(names[number], fontsize=8 if _is_narrow(width) else 9)
        for number, axes in enumerate(grid):
            _set_axis(axes, scale, "y", _span(scale, bands))
            axes.margins(x=0)
            axes.tick_params(labelbottom=number + columns >= len(bands) or not apart)
            axes.set_visible(number < len(bands))
        if apart:
            figure.supxlabel("Time (s)", fontsize=9)
            figure.supylabel("Error (mm)", fontsize=9)
        else:
            grid[0].set(xlabel="Time (s)", ylabel="Error (mm)")
            _legend(figure, names, markers=False)
        return figure


def sweep_chart(sweep: Sweep, width: float = PAGE_WIDTH) -> Figure:
    """Draw success and error, as points with error bars at the values of the swept key."""
    limits = {results.condition.error_limit for results in sweep.conditions} - {None}
    scales = {
        SUCCESS: Scale(SUCCESS.heading, limits=(0, 100), mark=100 * BREAKS_BELOW),
        ERROR: _scale(ERROR, limits.pop() if len(limits) == 1 else None),
    }
    lines = list(zip(*(results.samples for results in sweep.conditions), strict=True))
    places = np.arange(len(sweep.conditions))
    count = len(lines)
    grid = (2, 1) if _is_narrow(width) else (1, 2)
    names = _names(sweep.conditions[0].samples)
    height = _height(width, names) + _PANEL_HEIGHT * (grid[0] - 1)
    key = style.one_line(sweep.key, 60) + (f" ({sweep.unit})" if sweep.unit else "")
    with style.styled_figure(width, height, layout="constrained") as figure:
        for axes, (measure, scale) in zip(figure.subplots(*grid), scales.items(), strict=True):
            bands = [_estimates(measure, line) for line in lines]
            span = _span(scale, bands)
            for number, band in enumerate(bands):
                x = places + (number - (count - 1) / 2) * min(0.06, 0.5 / count)
                line_style = _line_style(number)
                axes.vlines(
                    x,
                    *_interval_ends(scale, band, span),
                    color=line_style["color"],
                    lw=0.9,
                    alpha=0.6,
                )
                axes.plot(x, scale.shown(band[0]), lw=1.3, **line_style)
            _set_axis(axes, scale, "y", span)
            labels = [style.one_line(tick, 18) for tick in sweep.values]
            crowded = len(labels) * max(map(len, labels)) > 8.8 * width / grid[1]
            slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
            axes.set_xticks(places, labels, **slant)
            axes.set(xlabel="\n".join(wrap(key, round(11 * width / grid[1]))), ylabel=scale.label)
            axes.grid(False, axis="x")
        _legend(figure, names, markers=True)
        return figure


def estimates_chart(results: ConditionResults, width: float = PAGE_WIDTH) -> Figure:
    """Draw the estimates, with a row for each controller and a panel for each measure."""
    samples = results.samples
    rows = np.arange(len(samples))
    colors = [series_color(number) for number in range(len(samples))]
    names = _names(samples, _is_narrow(width))
    columns = 1 if _is_narrow(width) else _columns(width)
    panel_rows = math.ceil(len(MEASURES) / columns)
    height = panel_rows * (0.7 + max(0.24, 0.15 * max(_lines(names))) * len(samples))
    with style.styled_figure(width, height, layout="constrained") as figure:
        grid = figure.subplots(panel_rows, columns, sharey=True).ravel()
        for axes in grid[len(MEASURES) :]:
            axes.set_visible(False)
        for axes, measure in zip(grid, MEASURES, strict=False):
            scale = _scale(measure, results.condition.error_limit)
            values = _estimates(measure, samples)
            span = _span(scale, [values])
            axes.hlines(rows, *_interval_ends(scale, values, span), colors=colors, lw=1.6)
            axes.scatter(scale.shown(values[0]), rows, c=colors, s=22, zorder=3)
            for row in rows[np.isinf(values[0])]:
                axes.text(span[1], row, measure.absent, color=colors[row], **_ABSENT)
            _set_axis(axes, scale, "x", span)
            axes.set_xlabel(scale.label)
            axes.tick_params(axis="y", length=0, labelcolor=style.INK, labelsize=9)
        grid[0].set_yticks(rows, names)
        grid[0].set_ylim(len(samples) - 0.4, -0.6)
        return figure


def front_chart(results: ConditionResults, width: float = PAGE_WIDTH) -> Figure:
    """Draw median settling time against median effort, with a line through the front."""
    samples = results.samples
    scales = [_scale(each, None) for each in (EFFORT, SETTLING)]
    both = [_estimates(measure, samples) for measure in (EFFORT, SETTLING)]
    both = [np.where(np.isfinite(both[1][0]), values, np.nan) for values in both]
    spans = [_span(scale, [values]) for scale, values in zip(scales, both, strict=True)]
    x, y = (scale.shown(values[0]) for scale, values in zip(scales, both, strict=True))
    front = [number for each in results.front() for number, s in enumerate(samples) if s is each]
    colors = [series_color(number) for number in range(len(samples))]
    notes = np.where(np.isnan(y), f"\n({SETTLING.absent})", "")
    names = [name + note for name, note in zip(_names(samples), notes, strict=True)]
    with style.styled_figure(width, _height(width, names), layout="constrained") as figure:
        axes = figure.subplots()
        axes.plot(x[front], y[front], color=style.INK, lw=1.2, dashes=(4, 3))
        (left, right), (low, high) = map(_interval_ends, scales, both, spans)
        axes.hlines(y, left, right, colors=colors, lw=1.0)
        axes.vlines(x, low, high, colors=colors, lw=1.0)
        for number in range(len(samples)):
            axes.plot(x[number], y[number], **_line_style(number))
        for scale, side, span in zip(scales, "xy", spans, strict=True):
            _set_axis(axes, scale, side, span)
        axes.set(xlabel=scales[0].label, ylabel=scales[1].label)
        _legend(figure, names, markers=True)
        return figure


def error_band(runs: list[RunResult], time: Floats) -> Floats:
    """The median error and its interval at each time, (3, T), in metres."""
    errors = np.full((len(runs), len(time)), np.inf)
    for row, run in zip(errors, runs, strict=True):
        if run.time:  # missions differ in length, and one that is over keeps its last error
            row[:] = np.interp(time, run.time, run.error, right=None if run.finished else np.inf)
    return np.array([median(column) for column in errors.T]).T


def _columns(width: float) -> int:
    return round(width / _PANEL_WIDTH)


def _is_narrow(width: float) -> bool:
    """Whether a chart is for a phone, with its panels and its legend below each other."""
    return width <= COLUMN_WIDTH


def _height(width: float, legend: Sequence[str]) -> float:
    """The height of a chart with one row of panels and a legend, in inches."""
    legend_height = _LINE * sum(_lines(legend))
    if _is_narrow(width):
        return _PANEL_HEIGHT + legend_height
    return max(_ASPECT * width, _PANEL_HEIGHT, 0.4 + legend_height)


def _estimates(measure: Measure, samples: Sequence[Sample]) -> Floats:
    """Each sample's estimate and its interval, (3, samples), in the measure's unit."""
    return np.array([measure.estimate(each.runs) for each in samples]).T * measure.factor


def _scale(measure: Measure, error_limit: float | None) -> Scale:
    if measure is ERROR:
        mark = None if error_limit is None else error_limit * ERROR.factor
        return Scale(measure.heading, floor=LEAST_ERROR, mark=mark)
    if measure in (EFFORT, JERK):  # a law that is unstable takes thousands of times more
        return Scale(measure.heading, floor=LEAST_EFFORT)
    return Scale(measure.heading, limits=(0, 100) if measure.is_share else None)


def _span(scale: Scale, arrays: Sequence[Floats]) -> tuple[float, float]:
    """Limits that hold every finite value and the mark."""
    values = scale.shown(np.concatenate([array.ravel() for array in arrays]))
    held = [*values[np.isfinite(values)], *([] if scale.mark is None else [scale.mark])] or [1.0]
    if scale.floor is not None:
        low, high = min(held) / 1.5, max(held) * 1.5
        widen = max(12 * low / high, 1.0) ** 0.5  # so that a power of ten is in view
        return low / widen, high * widen
    low, high = scale.limits or (min(held), max(held))
    margin = 0.06 * max(high - low, 0.1 * abs(high)) or 1.0
    return low - margin, high + margin


def _interval_ends(scale: Scale, values: Floats, span: tuple[float, float]) -> Floats:
    """The ends of the intervals, (2, K). An infinite end runs off the chart."""
    return np.clip(values[1:], max(span[0], scale.floor or -math.inf), span[1])


def _set_axis(axes: Axes, scale: Scale, side: str, span: tuple[float, float]) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    if scale.floor is not None:
        axes.set(**{f"{side}scale": "log"})
        if span[1] < 100 * span[0]:  # powers of ten alone would leave one tick
            axis.set_major_locator(LogLocator(subs=(1, 3), numticks=7))
        else:
            axis.set_major_locator(LogLocator(numticks=4 if side == "x" else 7))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if scale.mark is not None:
        line = axes.axvline if side == "x" else axes.axhline
        line(scale.mark, color=style.MUTED, lw=0.8, dashes=(4, 3), zorder=1)
    axes.set(**{f"{side}lim": span})


def _line_style(number: int) -> dict[str, Any]:
    return {
        "color": series_color(number),
        "linestyle": _DASHES[(number + number // len(style.PALETTE)) % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
    }


def _legend(figure: Figure, names: Sequence[str], markers: bool) -> None:
    plain: dict[str, Any] = {} if markers else {"marker": ""}
    handles = [Line2D([], [], **_line_style(number) | plain) for number in range(len(names))]
    is_below = _is_narrow(figure.get_figwidth())
    place: Any = "outside lower left" if is_below else "outside right upper"
    legend = figure.legend(handles, ["x"] * len(names), loc=place, fontsize=9)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given at once, a name that begins with _ is left out


def _names(samples: Sequence[Sample], narrow: bool = False) -> list[str]:
    """The controllers' names, with a long one broken into lines."""
    names = (short_name(sample.controller, _NAME_LENGTH) for sample in samples)
    return ["\n".join(wrap(name, _NARROW_LINE if narrow else _NAME_LINE)) for name in names]


def _lines(names: Sequence[str]) -> list[int]:
    return [name.count("\n") + 1 for name in names]
