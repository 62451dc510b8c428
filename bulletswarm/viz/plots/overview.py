"""The one picture that every run leaves: paths, final mesh, energy, error and separation.

The robots' headings, where they are of note, and a controller's signals follow in rows below.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.core.lengths import format_length
from bulletswarm.geometry.solids import half_sides
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.robots.roster import load_roster
from bulletswarm.sim.recording.record import Record, flown_headings
from bulletswarm.viz import style
from bulletswarm.viz.playback import edge_strain, mesh_edges
from bulletswarm.viz.plots import drawing
from bulletswarm.viz.scenery import is_cluttered
from bulletswarm.viz.visibility import drawable

_DECADES = 12  # of a log plot; below them lies rounding noise
_ONSET = 0.005  # share of a run, at its start, that a log plot need not hold
_FLAT = 0.03  # thickness over width, under which a flat view loses nothing
_MAX_PHASE_LABELS = 12
_WIDTH = 12  # inches
_HEIGHT = 7.6  # inches, without signals
_TITLES = {"battery_voltage": "Battery (V)"}  # of the signals that the loop itself records
_ROW_HEIGHT = 2.6  # inches, for each row of signals
_COLUMNS = (0.06, 0.385, 0.71)  # the left sides of the plots over time
_MAX_SIGNALS = 9
_MAX_NOSES = 40  # on the paths, unless the starts and the ends are more
_MAX_LINES = 60  # in one plot
_MAX_POINTS = 3000  # of one line


def save_overview(record: Record, path: Path) -> None:
    """Draw a run's overview into a file."""
    signals = {_TITLES.get(name, name): signal for name, signal in record.signals.items()}
    if (headings := flown_headings(record)) is not None:
        signals = {"Heading (°)": np.degrees(headings)} | signals
    rows = -(-min(len(signals), _MAX_SIGNALS) // len(_COLUMNS))
    with style.styled_figure(_WIDTH, _HEIGHT + rows * _ROW_HEIGHT) as figure:
        if rows:
            heights = [_HEIGHT, *[_ROW_HEIGHT] * rows]
            top, *strips = figure.subfigures(
                1 + rows, 1, False, hspace=0, height_ratios=heights
            ).flat
            draw_overview(top, record)
            _draw_signals(strips, record, signals)
        else:
            draw_overview(figure, record)
        style.save_figure(figure, path)


def draw_overview(figure: Any, record: Record) -> None:
    """Draw all but the signals, on a figure or a subfigure."""
    _draw_title(figure, record)
    headings = flown_headings(record)
    marks = "○ start   ● end" if headings is None else "○ start   ● end   → heading"
    figure.text(0.06, 0.875, "Paths", fontsize=10, weight="bold")
    figure.text(0.11, 0.875, marks, fontsize=8, color=style.MUTED)
    title = "Final mesh" if _has_shape(record) else "Final places"
    figure.text(0.55, 0.875, title, fontsize=10, weight="bold")
    samples = np.flatnonzero(drawable(record.positions).all(axis=1))
    if len(samples):
        _draw_paths(figure, record, samples[-1], headings)
        _draw_final_mesh(figure, record, samples, headings)
    _draw_curves(figure, record)


def final_sample(record: Record, samples: Ints) -> tuple[int, bool]:
    """The last of these samples that shows the shape and not the pads; and if a landing follows."""
    end = record.summary.get("duration", np.inf)  # `fly` may add a landing after the verdict
    begun = [phase for phase in record.summary.get("phases") or [] if phase["start"] < end]
    lands = len(begun) > 1 and begun[-1]["action"] == "land"
    aloft = samples[record.time[samples] <= (begun[-1]["start"] if lands else end)]
    return int(aloft[-1] if len(aloft) else samples[-1]), lands


def _has_shape(record: Record) -> bool:
    """Whether the run had a shape to hold. A script that flew through `serve` had none."""
    return "packets" not in record.summary


def _draw_curves(figure: Figure, record: Record) -> None:
    """Draw the row of three plots over time."""
    titles = ("Energy", "Error (m)") if _has_shape(record) else ("Height (m)", "Speed (m/s)")
    first, second, separation = (
        _time_axes(figure, (left, 0.07, 0.26, 0.245), title, record)
        for left, title in zip(_COLUMNS, (*titles, "Separation (m)"), strict=True)
    )
    if _has_shape(record):
        _draw_energy_and_error(first, second, record)
    else:
        _draw_height_and_speed(first, second, record)
    _draw_separation(separation, record)


def _draw_legend(axes: Axes) -> None:
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1,
        handlelength=1.3, handletextpad=0.4, columnspacing=0.8, fontsize=7.5,
    )  # fmt: skip


def _draw_energy_and_error(energy: Axes, error: Axes, record: Record) -> None:
    _draw_log_curve(energy, record.time, record.energy)
    limit = record.scenario.limits.error
    _draw_log_curve(error, record.time, record.error, limit)
    error.axhline(limit, color=style.BAD, ls="--", lw=0.9, label="limit")
    settled = record.summary.get("settling_time")
    if settled is not None:
        error.axvline(settled, color=style.GOOD, ls=":", lw=1.2, label=f"settled, {settled:.1f} s")
    _draw_legend(error)


def _draw_height_and_speed(height: Axes, speed: Axes, record: Record) -> None:
    rows = slice(None, None, -(-len(record.time) // _MAX_POINTS))
    speeds = np.linalg.norm(record.velocities[rows], axis=2)
    for axes, values in ((height, record.positions[rows, :, 2]), (speed, speeds)):
        axes.set_prop_cycle(color=_colors(record)[:_MAX_LINES].tolist())
        axes.plot(record.time[rows], values[:, :_MAX_LINES], lw=1.2)


def _draw_title(figure: Figure, record: Record) -> None:
    summary = record.summary
    figure.text(0.06, 0.955, style.one_line(record.scenario.name, 45), fontsize=15, weight="bold")
    controller = Path(str(summary.get("controller", ""))).name
    setup = (
        f"{style.one_line(controller, 36)}  ·  {record.positions.shape[1]}"
        f" × {style.one_line(str(summary.get('robot', 'robot')), 24)}"
        f"  ·  {record.scenario.robots.interface} interface  ·  seed {record.scenario.seed}"
    )
    figure.text(0.06, 0.925, setup, color=style.MUTED, fontsize=10)
    verdict, color = ("Success", style.GOOD) if summary.get("success") else ("Failed", style.BAD)
    if any(entry["limit"] == "breakdown" for entry in summary.get("missed", ())):
        verdict = "Broke down"
    figure.text(0.97, 0.955, verdict, color=color, fontsize=15, weight="bold", ha="right")
    error = summary.get("final_error")
    collisions = summary.get("collisions", 0)
    outcome = f"{collisions} collision{'' if collisions == 1 else 's'}"
    if error is not None:
        outcome = f"final error {format_length(error, caption=True)}  ·  {outcome}"
    figure.text(0.97, 0.925, outcome, color=style.MUTED, fontsize=10, ha="right")


def _space_axes(figure: Figure, left: float, points: Floats, upright: bool) -> tuple[Any, list]:
    """Make flat axes where the points allow, else 3D ones. Also returns the columns shown."""
    extent = np.ptp(points[drawable(points)], axis=0)
    flat = extent <= _FLAT * extent.max()
    if flat[2] or (upright and flat[1]):
        columns = [0, 1] if flat[2] else [0, 2]
        labels = "".join("xyz"[column] for column in columns)
        return drawing.space_axes(figure, (left, 0.43, 0.37, 0.43), 2, labels), columns
    return drawing.space_axes(figure, (left - 0.045, 0.385, 0.40, 0.52), 3), [0, 1, 2]


def _draw_paths(figure: Figure, record: Record, last: int, headings: Floats | None) -> None:
    """Draw the paths up to the sample `last`, among the obstacles."""
    environment = record.scenario.environment.seeded(record.scenario.seed)
    positions = record.positions[: last + 1]
    seen = [positions[:: max(1, last // 100)].reshape(-1, 3), positions[-1]]
    shown = np.concatenate(seen) * (1, 1, 0 if is_cluttered(environment) else 1)
    axes, _ = _space_axes(figure, 0.06, shown, upright=False)
    drawing.draw_surroundings(axes, environment, record.time[last], positions)
    drawing.draw_paths(axes, positions, _colors(record))
    if headings is not None:
        count = positions.shape[1]
        rows = _spaced_samples(positions, max(min(_MAX_NOSES // count, 7), 2))
        colors = np.tile(_colors(record), (len(rows), 1))
        places = positions[rows].reshape(-1, 3)
        length = _nose_length(places)
        seen.append(drawing.draw_noses(axes, places, headings[rows].ravel(), length, colors))
    if len(record.contacts):
        places = record.contacts[:500, 3 : 6 if axes.name == "3d" else 5]
        axes.plot(*places.T, "x", color=style.BAD, ms=6, zorder=6)
    # Obstacles count towards the view only as far as they are near the paths.
    flown = np.concatenate(seen)
    flown = flown[drawable(flown)]
    low, high = flown.min(axis=0), flown.max(axis=0)
    reach = 0.6 * (high - low).max()
    solids = ObstacleTable.of(environment).at(record.time[last])
    for corners in (solids["centre"] - half_sides(solids), solids["centre"] + half_sides(solids)):
        seen.append(np.clip(corners, low - reach, high + reach))
    drawing.fit_view(axes, np.concatenate(seen))


def _spaced_samples(positions: Floats, count: int) -> Ints:
    """The first and the last sample, and others at even steps along the robots' way."""
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=2).mean(axis=1)
    way = np.append(0, np.nancumsum(steps))
    between = np.searchsorted(way, np.linspace(0, way[-1], count)[1:-1])
    return np.unique([0, *between, len(positions) - 1])


def _nose_length(points: Floats) -> float:
    """The metres of an arrow that shows a heading among these points. A crowd's are shorter."""
    extent = max(np.ptp(points[drawable(points)], axis=0).max(), 0.5)
    return float(extent * min(0.11, 0.6 / len(points) ** 0.5))


def _draw_final_mesh(
    figure: Figure, record: Record, samples: Ints, headings: Floats | None
) -> None:
    """Draw the mesh, coloured by strain, at the last of these samples that shows the shape."""
    sample, lands = final_sample(record, samples)
    mesh = record.stage_at(record.time[sample])
    positions = record.positions[sample]
    reference = mesh.reference
    if record.planned is not None:
        reference = record.planned[sample, :, : reference.shape[1]]
    edges = mesh_edges(mesh.elements)
    # Failed robots lie wherever they fell, and would only shrink the picture.
    shown = np.flatnonzero(mesh.active) if mesh.active.any() else np.arange(len(positions))
    axes, columns = _space_axes(figure, 0.55, positions[shown], upright=headings is None)
    points = positions[shown][:, columns]
    drawing.draw_mesh(
        axes,
        points,
        np.searchsorted(shown, edges),
        strain=edge_strain(positions, edges, reference, record.summary.get("group", "rotation")),
        colors=_colors(record)[shown],
        names=[mesh.names[robot] for robot in shown] if mesh.names else None,
        leaders=np.flatnonzero(np.isin(shown, mesh.leaders)).tolist(),
    )
    if headings is not None:
        places, colors = positions[shown], _colors(record)[shown]
        tips = drawing.draw_noses(
            axes, places, headings[sample, shown], _nose_length(places), colors
        )
        points = np.vstack([points, tips[:, columns]])
    drawing.fit_view(axes, points)
    if len(edges):
        drawing.draw_strain_legend(figure, (0.935, 0.53, 0.008, 0.23))
    notes = []
    if lands:
        notes.append("before landing")
    if mesh.leaders:
        notes.append("ringed: leaders")
    if failed := len(positions) - len(shown):
        notes.append(f"{failed} failed, not shown")
    figure.text(0.635, 0.875, "   ".join(notes), fontsize=8, color=style.MUTED)


def _colors(record: Record) -> Floats:
    return style.robot_colors(record.positions.shape[1], record.stages[-1].colors)


def _draw_signals(strips: list[SubFigure], record: Record, signals: dict[str, Floats]) -> None:
    """Draw a line for each number, in its robot's colour and with its column's dashes."""
    colors = _colors(record)
    stride = -(-len(record.time) // _MAX_POINTS)
    for place, (name, signal) in enumerate(list(signals.items())[:_MAX_SIGNALS]):
        row, column = divmod(place, len(_COLUMNS))
        lines = signal[::stride].reshape(len(record.time[::stride]), -1).T
        shown = np.unique(np.linspace(0, len(lines) - 1, min(len(lines), _MAX_LINES)).astype(int))
        some = f" ({len(shown)} of {len(lines):,})" if len(shown) < len(lines) else ""
        title = style.one_line(name, 26) + some
        axes = _time_axes(strips[row], (_COLUMNS[column], 0.21, 0.26, 0.68), title, record)
        for line in shown:
            look: dict[str, Any] = {"lw": 1.5 if len(shown) < 10 else 0.9}
            if signal.shape[1:2] == (len(colors),):
                robot, part = divmod(line, len(lines) // len(colors))
                look |= {"color": colors[robot], "ls": ("-", "--", ":", "-.")[part % 4]}
            values = np.where(np.abs(lines[line]) < 1e100, lines[line], np.nan)
            axes.plot(record.time[::stride], values, **look)
    if (more := len(signals) - _MAX_SIGNALS) > 0:
        note = f"{more} more in the record"
        strips[-1].text(0.97, 0.02, note, ha="right", fontsize=8, color=style.MUTED)


def _time_axes(figure: Any, box: tuple[float, ...], title: str, record: Record) -> Axes:
    """Add axes over the run's time, with the mission's phases behind them."""
    axes = figure.add_axes(box)
    axes.set_title(title, y=1)  # a given height spares a costly search for a free one
    start, end = record.time[0], record.time[-1]
    axes.set(xlabel="time (s)", xlim=(start, end if end > start else start + 1))
    axes.xaxis.set_label_coords(0.5, -0.125)  # likewise
    axes.yaxis.set_label_coords(-0.15, 0.5)
    phases = [phase for phase in record.summary.get("phases") or [] if phase["start"] < end]
    for phase in phases[1::2]:
        axes.axvspan(phase["start"], phase["end"], color=style.FAINT, alpha=0.45, lw=0, zorder=0)
    width = (end - start) / 40  # of a label
    last = -np.inf
    for phase in phases if len(phases) <= _MAX_PHASE_LABELS else []:
        middle = max((phase["start"] + min(phase["end"], end)) / 2, start + width)
        if middle < last + width:
            continue
        last = middle
        axes.text(
            middle, 0.02, phase["action"],
            transform=axes.get_xaxis_transform(), rotation=90, ha="center", va="bottom",
            fontsize=6.5, color=style.MUTED,
        )  # fmt: skip
    return axes


def _draw_log_curve(axes: Axes, time: Floats, values: Floats, level: float | None = None) -> None:
    """Plot values on a log scale whose decades also hold `level`."""
    shown = (values > 0) & (values < 1e100)
    span = np.append(values[shown], [] if level is None else [level])
    if not shown.any():
        note = "zero throughout" if (values == 0).all() else "not defined"
        axes.text(0.5, 0.6, note, transform=axes.transAxes, ha="center", color=style.MUTED)
    if not len(span):
        axes.set_yticks([])
        return
    top = np.ceil(np.log10(span.max()) + 0.05)
    # A run that starts on its plan rises from zero, which would take up every decade.
    later = values[shown & (time >= time[0] + _ONSET * (time[-1] - time[0]))]
    bottom = max(np.floor(np.log10((later if len(later) else span).min()) - 0.05), top - _DECADES)
    if level is not None:
        bottom = min(bottom, np.floor(np.log10(level) - 0.05))
    axes.set_ylim(10.0**bottom, 10.0**top)
    style.log_scale(axes)
    axes.plot(time, np.where(shown, values, np.nan), marker="o" if shown.sum() == 1 else "")


def _draw_separation(axes: Axes, record: Record) -> None:
    if record.positions.shape[1] == 1:
        axes.text(0.5, 0.6, "one robot", transform=axes.transAxes, ha="center", color=style.MUTED)
        axes.set_yticks([])
        return
    separation = np.where(drawable(record.separation[:, None]), record.separation, np.nan)
    axes.plot(record.time, separation, marker="o" if len(separation) == 1 else "")
    roster = load_roster(record.scenario.robots, record.positions.shape[1], to_draw=True)
    contact = np.sort(roster.each(lambda robot: robot.radius))[:2].sum()  # of the smallest two
    limit = record.scenario.limits.separation
    axes.axhspan(0, contact, color=style.BAD, alpha=0.12, lw=0, label="contact")
    if limit is not None:
        axes.axhline(limit, color=style.BAD, ls="--", lw=0.9, label="limit")
    if len(record.contacts):
        times = np.unique(record.contacts[:, 0])
        heights = np.full(len(times), contact / 2)
        axes.plot(times, heights, "x", color=style.BAD, ms=5, label="collision", clip_on=False)
    axes.set_ylim(0, 1.12 * np.nanmax([*separation, contact, limit or 0, 1e-3]))
    _draw_legend(axes)
