"""A vector figure of chosen moments, for print. Every panel has the same scale."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bulletswarm.core.arrays import Floats
from bulletswarm.core.lengths import format_length
from bulletswarm.sim.recording.record import Record
from bulletswarm.storage.kinds import FIGURE
from bulletswarm.storage.results import atomic_file
from bulletswarm.viz import style
from bulletswarm.viz.playback import Moment, Playback
from bulletswarm.viz.render.camera import director
from bulletswarm.viz.render.camera.camera import Lens
from bulletswarm.viz.render.camera.pacing import Pace
from bulletswarm.viz.render.camera.views import rig_for
from bulletswarm.viz.render.figure.moments import Labelled, checked_moments, key_moments
from bulletswarm.viz.render.figure.sketch import (
    ARROW,
    DASHES,
    LOOK,
    MARKERS,
    PATH_COLOR,
    Sketch,
    on_page,
)
from bulletswarm.viz.scenery import is_cluttered
from bulletswarm.viz.titles import titles_of

# Lengths on the page are in points.
_WIDTH = 7.16 * 72  # of a journal's two columns
_MARGIN = 3.0
_GAP = 5.0
_HEADING = 21.0
_ROW_TITLE = 13.0
_FOOTER = 36.0
_MAX_PANEL_HEIGHT = 200.0
_TEXT = 7.0
# Journals refuse Type 3 fonts. Without a salt, an SVG's ids differ each time.
_SETTINGS: Any = {"pdf.fonttype": 42, "svg.hashsalt": "bulletswarm", "text.color": "black"}


class _Panel(NamedTuple):
    """One moment of one run, and how it is seen."""

    playback: Playback
    moment: Moment
    label: str
    since: float  # s, the time of the panel before
    lens: Lens
    points: Floats  # (P, 3) m, to keep in view


def render_figure(
    records: Sequence[Record], path: str | Path, camera: str, moments: Sequence[float] | None,
    progress: Callable[[int, int], None] | None = None, overwrite: bool = False,
) -> None:  # fmt: skip
    """Write the figure: a row of panels for each record, which wraps if it is long."""
    rows = _panels([Playback(record) for record in records], camera, moments)
    panels = [panel for row in rows for panel in row]
    centres, extent = _framing(panels, still=camera == "fixed")
    columns = _columns(len(rows[0]), len(rows))
    lines = math.ceil(len(rows[0]) / columns)
    width = (_WIDTH - 2 * _MARGIN + _GAP) / columns - _GAP
    enlargement = _enlargement(panels)
    extent = extent + 3.2 * enlargement * max(panel.playback.backdrop.radius for panel in panels)
    scale = min(width / extent[0], min(1.4 * width, _MAX_PANEL_HEIGHT) / extent[1])  # pt a metre
    height = max(scale * extent[1], 0.4 * width)
    row_title = _ROW_TITLE if len(rows) > 1 else 0.0
    row_height = row_title + lines * (_HEADING + height + _GAP)
    page = np.array([_WIDTH, _MARGIN + len(rows) * row_height + _FOOTER])
    grid = director.grid_spacing(2 * extent.max())
    shown = set[str]()
    titles = titles_of(records)
    with style.styled_figure(*page / 72) as figure, rc_context(_SETTINGS):
        for number, (panel, centre) in enumerate(zip(panels, centres, strict=True)):
            row, place = divmod(number, len(rows[0]))
            line, column = divmod(place, columns)
            left = _MARGIN + column * (width + _GAP)
            top = page[1] - _MARGIN - row * row_height - line * (_HEADING + height + _GAP)
            if row_title and not place:
                title = style.one_line(titles[row], 90)
                _write(figure, left, top - 9, title, size=_TEXT + 1.5, weight="bold")
            top -= row_title
            _write_heading(figure, left, top, number, panel)
            box = np.array([(left, top - _HEADING - height), (width, height)]) / page
            axes = figure.add_axes(tuple(box.ravel()), xticks=[], yticks=[])
            axes.set(xlim=np.array([-0.5, 0.5]) * width / scale)
            axes.set(ylim=np.array([-0.5, 0.5]) * height / scale)
            axes.spines[:].set(visible=True, color="#b0b0b0", linewidth=0.4)
            shown |= Sketch(
                axes, panel.playback, panel.moment, panel.lens, centre, enlargement, scale, grid
            ).draw(panel.since)
            if progress is not None:
                progress(number + 1, len(panels))
        _draw_scale(figure, scale, enlargement, grid)
        _draw_legend(figure, shown)
        undated = {"Date" if Path(path).suffix.lower() == ".svg" else "CreationDate": None}
        with atomic_file(path, FIGURE, overwrite) as draft:
            style.save_figure(figure, draft, {"Creator": "bulletswarm", **undated})


def _panels(
    playbacks: list[Playback], camera: str, moments: Sequence[float] | None
) -> list[list[_Panel]]:
    """Choose the moments and the view, and make a row of panels for each run."""
    pace = Pace(playbacks, 1.0)
    chosen: Labelled
    if moments is not None:
        chosen = checked_moments(moments, pace.start, pace.end)
    else:
        chosen = key_moments(max(playbacks, key=lambda playback: playback.times[-1]))
        if len(playbacks) > 1:  # what happens in one run need not happen in another
            chosen = [(time, "") for time, _ in chosen]
    rig = rig_for(playbacks, pace, camera, (1, 1))
    rows = []
    environments = [playback.backdrop.environment for playback in playbacks]
    has_gaps = not rig.upright and any(each.obstacles for each in environments)
    if camera == "orbit" and (has_gaps or any(map(is_cluttered, environments))):
        rig = rig_for(playbacks, pace, "top", (1, 1))  # in a still, only a plan shows the gaps
    for playback in playbacks:
        row: list[_Panel] = []
        for time, label in chosen:
            moment = playback.at(time)
            lens = rig.lens(pace.shown(time), moving=False)
            label = "ended" if time > moment.time + 1e-9 else label
            points = director.in_view(playback.backdrop, moment, not rig.upright, around=0.45)
            lost = moment.positions[~moment.mesh.active]  # shown unless they are far behind
            near = np.abs(lost - points.mean(axis=0)).max(axis=1) < np.ptp(points, axis=0).max()
            points = np.concatenate([points, lost[near]])
            since = row[-1].moment.time if row else moment.time
            row.append(_Panel(playback, moment, label, since, lens, points))
        rows.append(row)
    return rows


def _framing(panels: list[_Panel], still: bool) -> tuple[list[Floats], Floats]:
    """The middle of each panel, and the width and height in metres that hold any of them."""
    everywhere = np.concatenate([panel.points for panel in panels])
    centres = []
    extents = []
    for panel in panels:
        points = everywhere if still else panel.points
        flat = on_page(points - points[0], panel.lens)
        middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
        centres.append(points[0] + middle * (1, -1) @ panel.lens.axes[:2])
        extents.append(np.ptp(flat, axis=0))
    return centres, np.maximum(np.max(extents, axis=0), 1e-3)


def _columns(moments: int, runs: int) -> int:
    """The panels in a line: up to four for one run, which can then be large, and else six."""
    return math.ceil(moments / math.ceil(moments / (4 if runs == 1 else 6)))


def _enlargement(panels: list[_Panel]) -> float:
    """The robots' enlargement, by the rules of a film and in quarters."""
    backdrops = [panel.playback.backdrop for panel in panels]
    count = max(b.count for b in backdrops)
    radius = max(b.radius for b in backdrops)
    rooms = [director.room_to_enlarge(panel.playback.backdrop, panel.moment) for panel in panels]
    width = max(np.ptp(panel.moment.followed, axis=0).max() for panel in panels)
    easy = director.easy_radius(count) * 1.2 * width / radius  # with a margin, as a film has
    allowed = director.allowed_enlargement(np.min(rooms, axis=0), easy)
    return max(round(4 * min(float(allowed), easy)) / 4, 1.0)


def _write(
    figure: Figure, x: float, y: float, text: str, size: float = _TEXT, **options: Any
) -> None:
    figure.text(x / 72, y / 72, text, size=size, transform=figure.dpi_scale_trans, **options)


def _write_heading(figure: Figure, left: float, top: float, number: int, panel: _Panel) -> None:
    letters = ascii_lowercase[number % 26] * (number // 26 + 1)
    _write(figure, left, top - 8, f"({letters})  t = {round(panel.moment.time, 2):g} s", size=8)
    error = panel.moment.error
    details = [panel.label] if panel.label else []
    if np.isfinite(error):
        details.append(f"error {format_length(error, caption=True)}")
    _write(figure, left, top - 17, ", ".join(details), size=6.5, color="#444444")


def _draw_scale(figure: Figure, scale: float, enlargement: float, grid: float) -> None:
    length = director.grid_spacing(11 * 40 / scale)  # about 40 pt long
    xs, ys = _MARGIN + np.array([0, 0, 1, 1]) * length * scale, np.array([28, 25, 25, 28])
    bar = Line2D(xs / 72, ys / 72, color="black", linewidth=0.9, transform=figure.dpi_scale_trans)
    figure.add_artist(bar)
    _write(figure, xs[-1] + 4, 24, f"{length:g} m")
    robots = "robots to scale" if enlargement == 1 else f"robots drawn ×{enlargement:g}"
    _write(figure, _MARGIN, 11, f"{robots}, grid {grid:g} m", size=6.5, color="#444444")


def _draw_legend(figure: Figure, shown: set[str]) -> None:
    width, height = figure.get_size_inches() * 72
    keys = {name: Line2D([], [], **MARKERS[name], markersize=5) for name in MARKERS}
    keys["push"] = Line2D(
        [], [], color="black", marker=ARROW - (-0.5, 0), markersize=11, mew=0, linestyle=""
    )
    keys["path"] = Line2D([], [], color=PATH_COLOR, linewidth=0.7, linestyle=(0, (1, 1.3)))
    keys = {name: key for name, key in keys.items() if name in shown}
    if "mesh" in shown:
        stretched, compressed = LOOK.strain_colors(np.array([1.0, -1.0]))
        keys["compressed"] = Line2D([], [], color=compressed, linewidth=1.2, linestyle=DASHES)
        keys["stretched"] = Line2D([], [], color=stretched, linewidth=1.2)
        axes = figure.add_axes((1 - 122 / width, 24 / height, 110 / width, 5 / height))
        limit = 100 * style.STRAIN_RANGE
        steps = np.linspace(-limit, limit, 41)
        colors = LOOK.strain_colors((steps[1:] + steps[:-1]) / 200)
        # Each step runs on under the next, or viewers would show seams between them.
        axes.barh(0, limit - steps[:-1], 1, steps[:-1], color=colors, linewidth=0)
        axes.set(xlim=(-limit, limit), ylim=(-0.5, 0.5), yticks=[], xticks=steps[::10])
        axes.grid(False)
        axes.spines[:].set(visible=False)
        axes.tick_params(length=2, width=0.4, pad=1, labelsize=6.5, colors="black")
        axes.set_xlabel("edge strain (%)", size=_TEXT, labelpad=1, color="black")
    if keys:
        figure.legend(
            keys.values(), keys, loc="center", bbox_to_anchor=(0.49, 20 / height), fontsize=_TEXT,
            ncols=math.ceil(len(keys) / (1 if len(keys) <= 3 else 2)), columnspacing=1.2,
            handletextpad=0.5,
        )  # fmt: skip
