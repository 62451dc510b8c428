"""The charts of a report, as SVG. Infinity stands for a run that has no value."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bulletswarm.arrays import Floats
from bulletswarm.viz import style

_WIDTH = 11.0  # inches
_NAME_LENGTH = 30
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vPX"
MOST_BANDS = 4  # more cover each other, so each then gets a panel of its own
_COLUMNS = 5
_CEILING = 1e9  # Matplotlib's logarithmic ticks overflow near the largest floats


@dataclass(frozen=True)
class Scale:
    label: str
    floor: float | None = None  # makes it logarithmic; smaller values are drawn here
    limits: tuple[float, float] | None = None
    mark: float | None = None  # gets a dashed line

    def shown(self, values: Floats) -> Floats:
        return np.where(np.isfinite(values), np.clip(values, self.floor, _CEILING), np.nan)


@dataclass(frozen=True)
class Band:
    """One series: a value between a low and a high, at each of K places."""

    name: str
    x: Floats  # (K,)
    y: Floats  # (3, K) value, low, high


def series_color(number: int) -> str:
    return style.PALETTE[number % len(style.PALETTE)]


def curves(bands: Sequence[Band], x_label: str, scale: Scale) -> bytes:
    """Lines with shaded intervals."""
    apart = len(bands) > MOST_BANDS
    rows = math.ceil(len(bands) / _COLUMNS) if apart else 1
    columns = math.ceil(len(bands) / rows) if apart else 1
    height = 0.5 + 1.75 * rows if apart else 3.4
    with style.styled_figure(_WIDTH, height, layout="constrained") as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for number, band in enumerate(bands):
            axes, color = grid[number if apart else 0], series_color(number)
            value, low, high = scale.shown(band.y)
            axes.fill_between(band.x, low, high, color=color, alpha=0.2, linewidth=0)
            axes.plot(band.x, value, color=color)
            if apart:
                axes.plot(bands[0].x, scale.shown(bands[0].y[0]), color=style.FAILED, lw=0.7)
                axes.set_title(_name(band.name), fontsize=9)
        for number, axes in enumerate(grid):
            _apply(axes, scale, "y", _span(scale, [band.y for band in bands]))
            axes.margins(x=0)
            axes.tick_params(labelbottom=number + columns >= len(bands) or not apart)
            axes.set_visible(number < len(bands))
        figure.supxlabel(x_label, fontsize=9)
        figure.supylabel(scale.label, fontsize=9)
        if not apart:
            _legend(figure, bands, markers=False)
        return _svg(figure)


def along(panels: Sequence[tuple[Scale, Sequence[Band]]], key: str, ticks: Sequence[str]) -> bytes:
    """Points with error bars at the values of a swept key, a panel for each scale."""
    count = len(panels[0][1])
    height = max(3.4, 0.4 + 0.19 * count)
    with style.styled_figure(_WIDTH, height, layout="constrained") as figure:
        for axes, (scale, bands) in zip(figure.subplots(1, len(panels)), panels, strict=True):
            span = _span(scale, [band.y for band in bands])
            for number, band in enumerate(bands):
                x = band.x + (number - (count - 1) / 2) * min(0.06, 0.5 / count)
                look = _look(number)
                axes.vlines(x, *_reach(scale, band.y, span), color=look["color"], lw=0.9, alpha=0.6)
                axes.plot(x, scale.shown(band.y[0]), lw=1.3, **look)
            _apply(axes, scale, "y", span)
            labels = [style.one_line(tick, 18) for tick in ticks]
            crowded = len(labels) * max(map(len, labels)) > 48
            slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
            axes.set_xticks(range(len(labels)), labels, **slant)
            axes.set(xlabel=style.one_line(key, 60), ylabel=scale.label)
            axes.grid(False, axis="x")
        _legend(figure, panels[0][1], markers=True)
        return _svg(figure)


def intervals(names: Sequence[str], panels: Sequence[tuple[Scale, Floats]]) -> bytes:
    """A row for each name and a panel for each scale, whose array is (3, names)."""
    rows, colors = np.arange(len(names)), [series_color(number) for number in range(len(names))]
    with style.styled_figure(_WIDTH, 0.7 + 0.24 * len(names), layout="constrained") as figure:
        grid = figure.subplots(1, len(panels), sharey=True)
        for axes, (scale, values) in zip(grid, panels, strict=True):
            span = _span(scale, [values])
            axes.hlines(rows, *_reach(scale, values, span), colors=colors, lw=1.6)
            axes.scatter(scale.shown(values[0]), rows, c=colors, s=22, zorder=3)
            _apply(axes, scale, "x", span)
            axes.set_xlabel(scale.label)
            axes.tick_params(axis="y", length=0, labelcolor=style.INK, labelsize=9)
        grid[0].set_yticks(rows, map(_name, names))
        grid[0].set_ylim(len(names) - 0.4, -0.6)
        return _svg(figure)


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


def _reach(scale: Scale, values: Floats, span: tuple[float, float]) -> Floats:
    """(2, K): the ends of the intervals. An infinite end runs off the chart."""
    return np.clip(values[1:], max(span[0], scale.floor or -math.inf), span[1])


def _apply(axes: Axes, scale: Scale, side: str, span: tuple[float, float]) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    if scale.floor is not None:
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_locator(LogLocator(numticks=4 if side == "x" else 7))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if scale.mark is not None:
        line = axes.axvline if side == "x" else axes.axhline
        line(scale.mark, color=style.MUTED, lw=0.8, dashes=(4, 3), zorder=1)
    axes.set(**{f"{side}lim": span})


def _look(number: int) -> dict[str, Any]:
    return {
        "color": series_color(number),
        "linestyle": _DASHES[number // len(style.PALETTE) % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
    }


def _legend(figure: Figure, bands: Sequence[Band], markers: bool) -> None:
    plain: dict[str, Any] = {} if markers else {"marker": ""}
    handles = [Line2D([], [], **_look(number) | plain) for number in range(len(bands))]
    legend = figure.legend(handles, ["x"] * len(bands), loc="outside right upper", fontsize=9)
    for text, band in zip(legend.get_texts(), bands, strict=True):
        text.set_text(_name(band.name))  # given at once, a name that begins with _ is left out


def _name(name: str) -> str:
    """Paths differ at their ends, so a long name loses its start."""
    return style.one_line(name[::-1], _NAME_LENGTH)[::-1]


def _svg(figure: Figure) -> bytes:
    """Text stays text, and the same figure gives the same bytes."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bulletswarm"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
