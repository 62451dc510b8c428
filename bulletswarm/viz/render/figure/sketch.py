"""One moment of a swarm as vector shapes on Matplotlib axes, in metres across the view.

The projection is parallel, so one scale bar is true at every depth.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike

from bulletswarm.core.arrays import Floats
from bulletswarm.viz import marks, solids, style
from bulletswarm.viz.playback import Moment, Playback
from bulletswarm.viz.plots.drawing import draw_union
from bulletswarm.viz.render.camera.camera import Lens
from bulletswarm.viz.render.camera.director import floor_level
from bulletswarm.viz.render.looks import LOOKS
from bulletswarm.viz.render.raster import appearance
from bulletswarm.viz.visibility import boldness

LOOK = LOOKS["paper"]
DASHES = (0, (2.2, 1.2))
PATH_COLOR = "#8f8f8f"
_LEAST_BODY = 2.0  # pt of radius; a smaller robot is a dot
_MAX_EDGES = 8000
_MAX_PATH_POINTS = 6000
_MAX_NAMES = 16


@dataclass(frozen=True)
class Sketch:
    """Draws one panel of a figure."""

    axes: Axes
    playback: Playback
    moment: Moment
    lens: Lens
    centre: Floats  # (3,) m, which lands on (0, 0)
    enlargement: float  # of the robots
    scale: float  # pt a metre
    grid: float  # m between the floor's lines

    def draw(self, since: float) -> set[str]:
        """Draw all, with the paths from the time `since`. Returns the marks for the legend."""
        self._draw_floor()
        self._draw_obstacles()
        shown = {"path": self._draw_paths(since), "mesh": self._draw_mesh()}
        self._draw_robots()
        shown |= self._draw_marks()
        return {name for name, drawn in shown.items() if drawn}

    def _flat(self, points: Floats) -> Floats:
        return on_page(points - self.centre, self.lens)

    def _lines(self, points: Floats, color: ArrayLike, width: ArrayLike, **options: object) -> None:
        lines = LineCollection(list(self._flat(points)))
        self.axes.add_collection(lines, autolim=False)
        lines.set(color=color, linewidth=width, zorder=1, **options)

    def _polygons(self, corners: list[Floats], fills: ArrayLike, rims: ArrayLike) -> None:
        polygons = PolyCollection(corners)
        self.axes.add_collection(polygons, autolim=False)
        polygons.set(facecolor=fills, edgecolor=rims, linewidth=0.3, zorder=1)

    def _draw_floor(self) -> None:
        """Draw a patch of grid under the swarm, and the robots' shadows on it."""
        positions = self.moment.positions
        backdrop = self.playback.backdrop
        level = floor_level(backdrop, self.playback.record.positions[: len(self.playback.times)])
        low = np.floor(self.moment.followed[:, :2].min(axis=0) / self.grid - 0.3)
        high = np.ceil(self.moment.followed[:, :2].max(axis=0) / self.grid + 0.3)
        xs, ys = (
            np.arange(a, min(b, a + 200) + 1) * self.grid for a, b in zip(low, high, strict=True)
        )
        lines = [[(x, ys[0], level), (x, ys[-1], level)] for x in xs]
        lines += [[(xs[0], y, level), (xs[-1], y, level)] for y in ys]
        self._lines(np.array(lines), "#dcdcdc", 0.35)
        if self._has_bodies and self.lens.elevation < 1.5:
            circle = solids.disc(0.7 * self._radius, 12).vertices[12:24]
            shadows = (positions * (1, 1, 0) + (0, 0, level))[:, None] + circle
            self._polygons(list(self._flat(shadows)), "#ececec", "none")

    def _draw_obstacles(self) -> None:
        environment = self.playback.backdrop.environment
        for prop in self.playback.backdrop.props:
            shift = prop.shift(self.moment.time)
            flat = [self._flat(piece.vertices + shift) for piece in prop.pieces]
            if not prop.is_room:
                self._polygons(_outlines(np.array(flat), 96), [(*LOOK.glass, 0.35)], "#8a8a8a")
            else:
                draw_union(self.axes, flat, LOOK.glass, 0.35)
            if prop.is_room and self.lens.elevation > 1.5:  # a plan
                section = prop.pieces_at(float(np.median(self.moment.followed[:, 2])))
                draw_union(self.axes, [self._flat(each.vertices) for each in section], "#8a8a8a", 1)
            else:
                self._lines(prop.edges + shift, "#8a8a8a", 0.3)
        if environment.arena:
            solid = solids.arena_solid(environment.arena)
            self._lines(solid.vertices[solid.outline], "#8a8a8a", 0.5)

    def _draw_paths(self, since: float) -> bool:
        """Draw the robots' paths, and return whether any was drawn."""
        times = self.playback.times
        moment = self.moment
        rows = np.flatnonzero((times >= since) & (times <= moment.time))
        count = len(moment.positions)
        if len(rows) < 2 or count > _MAX_PATH_POINTS // 10:
            return False
        arrived = self._formed > 0.5 or self.playback.on_the_ground(moment)
        if count > 20 and arrived:  # a crowd's paths would bury its shape
            return False
        rows = rows[:: len(rows) * count // _MAX_PATH_POINTS + 1]
        paths = np.concatenate([self.playback.record.positions[rows], moment.positions[None]])
        moved = np.ptp(paths, axis=0).max(axis=1) > self._radius
        paths = paths[:, moved].swapaxes(0, 1)
        self._lines(paths, PATH_COLOR, 0.6 * boldness(count), linestyle=(0, (1, 1.3)))
        return bool(moved.any())

    def _draw_mesh(self) -> bool:
        """Draw the mesh if a shape is held, and return whether it is."""
        edges = self.playback.edges(self.moment)
        formed = self._formed
        if formed < 0.25:
            return False
        strain, emphasis, alphas = marks.edge_marks(self.playback.backdrop, self.moment, edges)
        alphas *= 1.0 if self._has_bodies else 0.5  # or the mesh would bury the dots
        rows = np.argsort(alphas)[-_MAX_EDGES:]
        rows = rows[alphas[rows] > 0.05]
        rows = rows[np.argsort(emphasis[rows], kind="stable")]
        dashed = marks.compressed(strain[rows], emphasis[rows])
        for part, dashes in ((rows[~dashed], "solid"), (rows[dashed], DASHES)):
            colors = np.column_stack([LOOK.strain_colors(strain[part]), alphas[part]])
            widths = 0.8 * boldness(len(edges)) * marks.widening(emphasis)[part]
            self._lines(self.moment.positions[edges[part]], colors, widths, linestyle=dashes)
        return True

    @property
    def _formed(self) -> float:
        return self.playback.formed(self.moment, fade=1e-9)

    @property
    def _radius(self) -> float:
        return self.enlargement * self.playback.backdrop.radius

    @property
    def _has_bodies(self) -> bool:
        return self._radius * self.scale >= _LEAST_BODY

    def _draw_robots(self) -> None:
        """Draw the robots from the farthest to the nearest, and so too the parts of each."""
        moment = self.moment
        roster = self.playback.backdrop.roster
        forward = self.lens.axes[2]
        tints = np.where(moment.mesh.active[:, None], LOOK.robot_colors(moment), 0.6)
        depths = (moment.positions - self.centre) @ forward
        if not self._has_bodies:  # the far side is paler, which lets the eye read the depth
            farness = (depths - depths.min()) / max(np.ptp(depths), 60 / self.scale)
            tints += 0.65 * farness[:, None] * (1 - tints)
            order = np.argsort(-depths)
            size = max(1.5 * self._radius * self.scale, 0.8)
            places = self._flat(moment.positions[order])
            if self.playback.backdrop.noses:
                tips = moment.positions + 1.5 * size / self.scale * moment.attitudes[:, :, 0]
                self._lines(np.stack([moment.positions, tips], axis=1), style.NOSE, 0.35 * size)
            self.axes.scatter(
                places[:, 0], places[:, 1], size**2, tints[order], linewidths=0, zorder=1
            )
            return
        frames = self.enlargement * moment.attitudes
        shapes = []
        for kind, robot in enumerate(roster.models):
            own = np.flatnonzero(roster.kinds == kind)
            for part in appearance.robot_parts(robot, len(depths), self.playback.backdrop.noses):
                offsets = part.solid.vertices @ frames[own].swapaxes(1, 2)
                colors = np.clip(part.paint[:3] + part.paint[3] * tints[own], 0, 1)
                alpha = 0.0 if part.hollow else 0.3 if part.translucent else 1.0
                outlines = _outlines(self._flat(moment.positions[own, None] + offsets), 16)
                # Higher parts lie on lower ones, as the eye is above the floor.
                layers = offsets[..., 2].max(axis=1) - 0.2 * offsets.mean(axis=1) @ forward
                for k, number in enumerate(own):
                    rim = (*colors[k], 1.0) if part.hollow or part.translucent else (0, 0, 0, 0)
                    shapes.append(
                        (-depths[number], layers[k], outlines[k], (*colors[k], alpha), rim)
                    )
        _, _, outlines, fills, rims = zip(*sorted(shapes, key=lambda s: s[:2]), strict=True)
        self._polygons(list(outlines), fills, rims)

    def _draw_marks(self) -> dict[str, bool]:
        """Draw leaders, failures, collisions, pushes and names. Returns which marks show."""
        moment = self.moment
        axes = self.axes
        mesh = self.moment.mesh
        places = self._flat(moment.positions)
        radius = max(self._radius, 2 / self.scale)
        hits = marks.recent_contacts(moment)[:, 3:]
        spots = {
            "leader": (places[moment.leaders], 2.5),
            "failed": (places[~mesh.active], 1.3),
            "collision": (self._flat(hits), 2.0),
        }
        for name, (points, size) in spots.items():
            axes.plot(*points.T, **MARKERS[name], markersize=size * radius * self.scale)
        arrows = marks.push_arrows(self.playback.backdrop, moment.time)
        for place, along in zip(
            places[arrows.robots], on_page(arrows.directions, self.lens), strict=True
        ):
            seen = float(np.hypot(*along))
            if seen < 0.3:  # into the page or out of it, as physicists draw it
                axes.plot(*place, **MARKERS["push"], markersize=1.6 * radius * self.scale)
                continue
            along = along / seen
            length = marks.ARROW_LENGTH * radius * max(seen, 0.6)
            tip = place - marks.ARROW_GAP * radius * along
            across = along[::-1] * (1, -1)
            self._polygons([tip + length * ARROW @ (along, across)], [LOOK.push], "white")
        if mesh.names and len(mesh.names) <= _MAX_NAMES:
            for name, (x, y) in zip(mesh.names, places, strict=True):
                text = style.one_line(name, 12)
                axes.text(x, y + 0.9 * radius, text, size=6, ha="center", clip_on=True)
        shown = {name: len(points) > 0 for name, (points, _) in spots.items()}
        return shown | {"push": len(arrows.robots) > 0}


_HALF_ARROW = np.array([(0, 0), (-0.42, 0.2), (-0.42, 0.07), (-1, 0.07)])
ARROW = np.concatenate([_HALF_ARROW, _HALF_ARROW[:0:-1] * (1, -1)])
MARKERS: dict[str, dict[str, Any]] = {
    name: {"marker": marker, "color": color, "fillstyle": "none", "mew": width, "linestyle": ""}
    for name, marker, color, width in (
        ("leader", "o", LOOK.leader, 0.45),
        ("failed", "x", LOOK.bad, 1.0),
        ("collision", "*", LOOK.bad, 0.7),
        ("push", "D", LOOK.push, 0.8),
    )
}


def on_page(offsets: Floats, lens: Lens) -> Floats:
    """Project offsets onto the page, (..., 2), to the right and up."""
    return offsets @ lens.axes[:2].T * (1, -1)


def _outlines(points: Floats, sides: int) -> list[Floats]:
    """The convex outline of each row of `points` (K, P, 2), through its outermost points."""
    angles = 2 * np.pi * (np.arange(sides) + 0.3) / sides
    outermost = (points @ np.array([np.cos(angles), np.sin(angles)])).argmax(axis=1)
    return [row[list(dict.fromkeys(picks))] for row, picks in zip(points, outermost, strict=True)]
