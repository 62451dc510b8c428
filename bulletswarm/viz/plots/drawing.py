"""Paths, meshes and obstacles on Matplotlib axes, flat or 3D.

Points may have two or three columns. Flat axes show the first two.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.spatial import ConvexHull

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.physics.settings import Environment
from bulletswarm.viz import solids, style
from bulletswarm.viz.scenery import props_of, summit_of
from bulletswarm.viz.visibility import boldness, drawable, edge_opacity

MAX_NAMED = 24  # more names than this cover each other
_SPATIAL: dict[str, Any] = {"projection": "3d", "computed_zorder": False, "elev": 22, "azim": -62}
_PATH_POINTS = 30_000  # over all robots


def space_axes(figure: Figure, place: Any, dimension: int, labels: str = "xyz") -> Any:
    """Add axes in metres at a subplot spec or a rectangle. Finish them with `fit_view`."""
    add = figure.add_axes if isinstance(place, tuple) else figure.add_subplot
    if dimension == 2:
        axes: Any = add(place)
    else:
        axes = add(place, **_SPATIAL)
        axes.set_zlabel(f"{labels[2]} (m)", labelpad=-2)
        axes.tick_params(pad=-1)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color((0.975, 0.98, 0.987))
    padding = 3 if dimension == 2 else -2
    axes.set_xlabel(f"{labels[0]} (m)", labelpad=padding)
    axes.set_ylabel(f"{labels[1]} (m)", labelpad=padding)
    return axes


def fit_view(axes: Any, points: Floats) -> None:
    """Show all of `points` (..., 2 or 3), with the same scale on every axis."""
    points = _columns(axes, points)
    points = points[drawable(points)]
    if not len(points):
        return
    low, high = points.min(axis=0), points.max(axis=0)
    longest = max((high - low).max(), 0.1)
    sides = np.maximum(high - low, 0.25 * longest) + 0.12 * longest
    low, high = (low + high - sides) / 2, (low + high + sides) / 2
    if axes.name != "3d":
        axes.update_datalim([low, high])
        axes.margins(0)
        axes.set_aspect("equal", adjustable="datalim")
        return
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(sides)
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        axis.set_major_locator(MaxNLocator(max(2, round(5 * side / sides.max()))))


def draw_paths(axes: Any, positions: Floats, colors: Floats | None = None) -> None:
    """Draw the paths (T, N, 2 or 3), each from a hollow start to a filled end."""
    samples, count = positions.shape[:2]
    colors = style.on_light(style.robot_colors(count, colors))
    kept = np.linspace(0, 1, int(np.clip(_PATH_POINTS // count, 12, 1500)))
    # Most motion comes early, so a thinned path keeps more of its early samples.
    paths = _columns(axes, positions[np.unique(np.rint(kept**1.5 * (samples - 1)).astype(int))])
    paths = np.where(drawable(paths)[..., None], paths, np.nan)
    weight = boldness(4 * count)
    _lines(axes, paths.swapaxes(0, 1), colors=colors, linewidths=1.3 * weight, alpha=weight**0.5)
    area = _marker_area(count)
    _dots(axes, paths[0], s=0.7 * area, facecolors="white", edgecolors=colors, linewidths=weight)
    _dots(axes, paths[-1], s=area, facecolors=colors, edgecolors="white", linewidths=0.5 * weight)


def draw_mesh(
    axes: Any,
    points: Floats,
    edges: Ints,
    *,
    strain: Floats | None = None,
    colors: Floats | None = None,
    names: Sequence[str] | None = None,
    leaders: Sequence[int] = (),
) -> None:
    """Draw robots at `points` and the `edges` (M, 2) between them. `strain` is (M,)."""
    points = _columns(axes, points)
    weight = boldness(len(edges))
    area = _marker_area(len(points))
    hues = style.strain_colors(np.zeros(len(edges)) if strain is None else strain)
    inks = np.column_stack([hues, edge_opacity(points[edges])])
    seen = inks[:, 3] > 0.02
    _lines(axes, points[edges[seen]], colors=inks[seen], linewidths=1.4 * weight)
    colors = style.on_light(style.robot_colors(len(points), colors))
    _dots(axes, points, s=area, facecolors=colors, edgecolors="white", linewidths=0.5 * weight)
    if len(leaders):
        ring = {"facecolors": "none", "edgecolors": style.LEADER, "linewidths": 1.4}
        _dots(axes, points[list(leaders)], s=3 * area + 20, label="leader", **ring)
    if names is not None and len(names) <= MAX_NAMED:
        for point, name in zip(points, names, strict=False):
            label = "  " + style.one_line(name, 16)
            axes.text(*point, label, fontsize=7.5, va="bottom", parse_math=False, zorder=5)


def draw_noses(
    axes: Any, points: Floats, headings: Floats, length: float, colors: Floats
) -> Floats:
    """Draw an arrow, `length` metres long, from each point (K, 3) along its heading.

    Returns their tips.
    """
    barb = 0.68 + 0.17j
    turned = length * np.exp(1j * headings)[:, None] * [0, 1, barb, 1, barb.conjugate()]
    arrows = points[:, None] + np.stack([turned.real, turned.imag, 0 * turned.real], axis=2)
    width = 1.1 * boldness(len(points))
    _lines(axes, _columns(axes, arrows), colors=style.on_light(colors), linewidths=width)
    return arrows[:, 1]


def draw_strain_legend(figure: Figure, rectangle: tuple[float, float, float, float]) -> None:
    """Draw the colour bar of strain in a rectangle of the figure."""
    limit = 100 * style.STRAIN_RANGE
    scale = ScalarMappable(Normalize(-limit, limit), style.STRAIN_COLORS)
    bar = figure.colorbar(scale, figure.add_axes(rectangle), ticks=[-limit, 0, limit])
    bar.set_label("edge strain (%)", fontsize=8, labelpad=0)
    bar.ax.spines["outline"].set_visible(False)


def draw_surroundings(axes: Any, environment: Environment, time: float, positions: Floats) -> None:
    """Draw the obstacles where they stand at this time, and on flat axes the arena too.

    On flat axes, a room is darkest where it is at the height of most of the swarm's `positions`.
    """
    for prop in props_of(environment, summit_of(positions)):
        shift = prop.shift(time)
        if axes.name == "3d":
            look: dict[str, Any] = {"facecolors": style.OBSTACLE, "alpha": 0.2, "linewidths": 0}
            faces = prop.solid.vertices[prop.solid.faces] + shift
            axes.add_collection(Poly3DCollection(faces, **look), autolim=False)
            _lines(axes, prop.edges + shift, colors=style.OBSTACLE, linewidths=0.6)
        elif prop.is_room:
            section = prop.pieces_at(float(np.nanmedian(positions[..., 2])))
            draw_union(axes, [piece.vertices[:, :2] for piece in prop.pieces], style.OBSTACLE, 0.3)
            draw_union(axes, [piece.vertices[:, :2] for piece in section], style.MUTED, 1.0)
        else:
            rims = [_rim(piece.vertices[:, :2] + shift[:2]) for piece in prop.pieces]
            look = {"facecolors": style.OBSTACLE, "edgecolors": style.MUTED, "linewidths": 0.6}
            axes.add_collection(PolyCollection(rims, alpha=0.6, **look), autolim=False)
    if environment.arena is not None and axes.name != "3d":
        arena = solids.arena_solid(environment.arena)
        _lines(axes, arena.vertices[arena.outline, :2], colors=style.MUTED, linewidths=0.8)


def draw_union(axes: Any, shapes: list[Floats], color: Any, alpha: float) -> None:
    """Fill the convex hulls of sets of points (P, 2) in one even tone, where they overlap too."""
    rims = [Path(np.vstack([rim, rim[:1]]), closed=True) for rim in map(_rim, shapes)]
    union = PathCollection([Path.make_compound_path(*rims)], zorder=1, alpha=alpha, snap=False)
    # A thin wall has to show, but a rim would also show the seams in a pale fill.
    union.set(color=color, linewidth=0.5 if alpha == 1 else 0.0)
    axes.add_collection(union, autolim=False)


def _rim(points: Floats) -> Floats:
    """The convex hull of points (P, 2), anticlockwise."""
    return points[ConvexHull(points, qhull_options="QJ").vertices]


def _columns(axes: Any, points: Floats) -> Floats:
    """Cut or pad points to the dimension of the axes."""
    if axes.name != "3d":
        return points[..., :2]
    missing = np.zeros((*points.shape[:-1], 3 - points.shape[-1]))
    return np.concatenate([points, missing], axis=-1)


def _marker_area(count: int) -> float:
    return float(np.clip(130 / count**0.55, 3, 42))


def _lines(axes: Any, lines: Floats, **look: Any) -> None:
    if len(lines):
        kind: Any = Line3DCollection if axes.name == "3d" else LineCollection
        axes.add_collection(kind(lines, zorder=2, **look), autolim=False)


def _dots(axes: Any, points: Floats, **look: Any) -> None:
    if axes.name == "3d":
        look["depthshade"] = False
    axes.scatter(*points.T, zorder=3, **look)
