"""Draws the frames of one swarm: surroundings, robots, trails, mesh and marks."""

from collections import deque
from typing import NamedTuple

import numpy as np

from bulletswarm.control.stack import MeshEpoch
from bulletswarm.core.arrays import Floats, Ints, Row
from bulletswarm.geometry.solids import half_sides, shape_of
from bulletswarm.viz import marks, solids, style
from bulletswarm.viz.playback import Backdrop, Moment, mesh_edges
from bulletswarm.viz.render.camera.camera import Shot, Size
from bulletswarm.viz.render.looks import LOOKS, Look
from bulletswarm.viz.render.raster import appearance, raster
from bulletswarm.viz.render.raster.canvas import Canvas
from bulletswarm.viz.render.raster.captions import Captions
from bulletswarm.viz.scenery import Prop
from bulletswarm.viz.visibility import boldness

_TRAIL_TIME = 3.0  # s
_TRAIL_SEGMENTS = 12_000  # over all robots
_MAX_FLASHES = 100
_MAX_SHADOWS = 60  # of one room
_FAILED = style.rgb(style.FAILED)
_GLOW = (3.2, 4.5)  # radii to where a lamp's light ends: among 10 robots, whose bodies show, and 40
_GLASS_OPACITY = 0.32
# The pieces of an edge, as shares of its length.
_WHOLE, _DASHES = (np.linspace(0, 1, 2 * pieces).reshape(-1, 2, 1) for pieces in (1, 6))
_ANGLES = np.linspace(0, 2 * np.pi, 41)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class _Drawn(NamedTuple):
    """The robots as one frame shows them."""

    positions: Floats  # (N, 3) m, clear of the floor
    radius: float  # m, enlarged
    colors: Floats  # (N, 3) in 0..1
    haze: Floats  # (N,) in 0..1
    flashes: Floats  # the recent contacts


class _Footprint(NamedTuple):
    """Rounded rectangles that cast shadows."""

    undersides: Floats  # (K, 3) m, their centres
    half_sides: Floats  # (2,) m, inside the rounding
    radii: Floats | float  # m
    heading: float  # rad


class Painter:
    """Paints moments in order of time, and remembers the recent ones for the trails."""

    def __init__(
        self, backdrop: Backdrop, size: Size, title: str, subtitle: str, look: Look = LOOKS["day"]
    ) -> None:
        count = backdrop.count
        environment = backdrop.environment
        self._canvas = Canvas(size, look)
        roster = backdrop.roster
        self._backdrop = backdrop
        self._look = look
        self._arrow = appearance.tinted(solids.arrow(12))
        self._radius = backdrop.radius
        self._heights = roster.each(lambda each: each.rest_height)
        self._kinds = [  # the robots of each, and how they look
            (
                np.flatnonzero(roster.kinds == kind),
                robot,
                appearance.painted_robot(robot, count, backdrop.noses),
            )
            for kind, robot in enumerate(roster.models)
        ]
        if look.glows:  # in the dark, a body has only the light of its own lamp
            self._kinds = [(own, robot, appearance.unlit(body)) for own, robot, body in self._kinds]
        self._props = backdrop.props
        self._footprints = list(map(_footprints, self._props))
        self._painted_props = [appearance.tinted(prop.solid) for prop in self._props]
        self._arena = environment.arena and solids.arena_solid(environment.arena)
        self._captions = Captions(self._canvas, title, subtitle, look)
        length = int(np.clip(_TRAIL_SEGMENTS // count, 4, 60))
        self._trail_time = _TRAIL_TIME * boldness(count)
        self._trail_step = self._trail_time / length
        self._trail: deque[tuple[float, Floats]] = deque(maxlen=length + 1)
        self._mesh: MeshEpoch | None = None

    def paint(self, moment: Moment, shot: Shot, formed: float = 1.0, speed: float = 1.0) -> Ints:
        """Paint a frame: (H, W, 4) uint8 with a spare last byte, valid until the next call.

        `formed` is the opacity of the mesh, and `speed` that of the film.
        """
        look = self._look
        if moment.mesh is not self._mesh:
            self._enter(moment.mesh)
        positions = self._lifted(moment.positions, shot)
        radius = self._radius * shot.enlargement
        # The far side of a crowd is paler, which is what lets the eye read its depth.
        depth = shot.project(positions)[:, 2]
        farness = (depth - depth.min()) / max(np.ptp(depth), 0.35 * shot.distance)
        haze = 0.6 * (1 - boldness(len(positions))) * farness
        flashes = marks.recent_contacts(moment)[-_MAX_FLASHES:]
        drawn = _Drawn(positions, radius, look.robot_colors(moment), haze, flashes)
        arrows = marks.push_arrows(self._backdrop, moment.time)
        shifts = [prop.shift(moment.time) for prop in self._props]
        self._canvas.begin(shot)
        self._draw_shadows(moment, shot, drawn)
        self._draw_obstacles(shifts, shot)
        tints = self._draw_robots(moment, shot, drawn)
        self._draw_arrows(arrows, drawn)
        self._draw_outlines(shifts, shot)
        self._draw_trails(moment, shot, drawn)
        if formed > 0 and len(self._edges):
            self._draw_mesh(moment, drawn, formed)
        if look.glows:
            lit = moment.mesh.active
            reach = float(np.interp(len(lit), (10, 40), _GLOW)) * radius
            self._canvas.glows(positions[lit], reach, tints[lit])
        self._draw_marks(moment, shot, drawn)
        height = radius * np.sin(shot.lens.elevation) + 0.45 * radius * np.cos(shot.lens.elevation)
        anchors = shot.pixels(positions - height * shot.lens.axes[1])
        self._captions.draw(moment, shot, anchors, speed, pushed=len(arrows.robots) > 0)
        return self._canvas.pixels

    def _enter(self, mesh: MeshEpoch) -> None:
        """Take up a new mesh. Names go with the slots, so each mesh may deal them anew."""
        self._mesh = mesh
        self._edges = mesh_edges(mesh.elements)
        self._captions.set_names(mesh.names or ())

    def _lifted(self, positions: Floats, shot: Shot) -> Floats:
        """Raise positions, so that an enlarged robot stands on the floor and not in it."""
        lifted = positions.copy()
        lowest = shot.floor + 1.01 * self._heights * shot.enlargement
        lifted[..., 2] = np.maximum(lifted[..., 2], lowest)
        return lifted

    def _draw_shadows(self, moment: Moment, shot: Shot, drawn: _Drawn) -> None:
        for own, robot, _ in self._kinds:
            size = 0.9 * robot.radius * shot.enlargement
            strength = self._look.shadow
            undersides = drawn.positions[own] - (0, 0, robot.rest_height)
            if self._look.glows:
                lit = moment.mesh.active[own]
                colors = 0.5 * drawn.colors[own][lit]
                self._canvas.shadows(undersides[lit], 0.0, 1.5 * size, strength, colors=colors)
            else:
                self._canvas.shadows(undersides, 0.0, size, strength)

    def _draw_obstacles(self, shifts: list[Floats], shot: Shot) -> None:
        strength = 0.45 * self._look.shadow
        for footprints, shift in zip(self._footprints, shifts, strict=True):
            for undersides, sides, radii, heading in footprints:
                self._canvas.shadows(undersides + shift, sides, radii, strength, heading)
        # Each is one sheet of glass, however many of its walls or trunks lie behind one another.
        distances = [
            np.linalg.norm(prop.rows["centre"].mean(axis=0) + shift - shot.eye)
            for prop, shift in zip(self._props, shifts, strict=True)
        ]
        for k in np.argsort(distances)[::-1]:
            self._canvas.solids(
                self._painted_props[k], shifts[k][None], frames=np.eye(3)[None],
                tints=self._look.glass[None], layer=raster.OBSTACLES, opacity=_GLASS_OPACITY,
            )  # fmt: skip

    def _draw_outlines(self, shifts: list[Floats], shot: Shot) -> None:
        muted = self._look.muted
        for prop, shift in zip(self._props, shifts, strict=True):
            ends: Floats = prop.edges + shift
            ends[..., 2] = np.maximum(ends[..., 2], shot.floor)
            # A little towards the eye, so that an edge is not hidden by its own faces.
            self._canvas.lines(ends + 0.01 * (shot.eye - ends), muted, 0.55, 1.1)
        if self._arena:
            ends = self._arena.vertices[self._arena.outline]
            low = ends[..., 2].max(axis=1) == ends[..., 2].min()
            self._canvas.lines(ends, muted, np.where(low, 0.8, 0.35), np.where(low, 2.2, 1.2))

    def _draw_robots(self, moment: Moment, shot: Shot, drawn: _Drawn) -> Floats:
        """Draw the robots, and return the colours (N, 3) that they were given."""
        tints = np.where(moment.mesh.active[:, None], drawn.colors, _FAILED)
        tints += drawn.haze[:, None] * (0.95 * self._look.sky - tints)
        hit = drawn.flashes[:, 1:3].astype(int)
        tints[hit[hit >= 0]] = self._look.bad
        frames = shot.enlargement * moment.attitudes
        for own, _, painted in self._kinds:
            self._canvas.solids(
                painted, drawn.positions[own], frames=frames[own], tints=tints[own],
                layer=raster.ROBOTS,
            )  # fmt: skip
        return tints

    def _draw_arrows(self, arrows: marks.Arrows, drawn: _Drawn) -> None:
        if not len(arrows.robots):
            return
        along = arrows.directions
        across = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        frames = np.stack([across, np.cross(along, across), along], axis=2)
        lengths = marks.ARROW_LENGTH * drawn.radius * arrows.fresh
        self._canvas.solids(
            self._arrow, drawn.positions[arrows.robots] - marks.ARROW_GAP * drawn.radius * along,
            frames=lengths[:, None, None] * frames, tints=np.full(along.shape, self._look.push),
            layer=raster.ROBOTS,
        )  # fmt: skip

    def _draw_trails(self, moment: Moment, shot: Shot, drawn: _Drawn) -> None:
        trail = self._trail
        if not trail or moment.time - trail[-1][0] >= self._trail_step:
            trail.append((moment.time, moment.positions))
        times, places = zip(*trail, (moment.time, moment.positions), strict=True)
        points = self._lifted(np.array(places), shot)
        fresh = np.clip(1 - (moment.time - np.array(times[:-1])) / self._trail_time, 0, 1)[:, None]
        weight = boldness(len(moment.positions))
        ends = np.stack([points[:-1], points[1:]], axis=2)
        alphas = (1.0 if self._look.glows else 0.7) * weight * fresh
        self._canvas.lines(ends, drawn.colors, alphas, weight * (1.2 + 2.2 * fresh))

    def _draw_mesh(self, moment: Moment, drawn: _Drawn, formed: float) -> None:
        edges = self._edges
        look = self._look
        strain, emphasis, alphas = marks.edge_marks(self._backdrop, moment, edges)
        # Short edges are the boldest, as they trace the shape.
        widths = np.minimum(boldness(len(edges)) * (1.1 + 2.4 * alphas), 2.4)
        widths *= marks.widening(emphasis)
        alphas *= emphasis**2 if look.glows else 1.0
        alphas *= formed * (1 - drawn.haze[edges].mean(axis=1))
        order = np.flatnonzero(alphas > 0.02)
        order = order[np.argsort(emphasis[order], kind="stable")]  # the most strained on top
        dashed = look.dashes & marks.compressed(strain[order], emphasis[order])
        ends = marks.trimmed(drawn.positions[edges], 0.55 * drawn.radius)
        for rows, shares in ((order[~dashed], _WHOLE), (order[dashed], _DASHES)):
            first, second = ends[rows].swapaxes(0, 1)[:, :, None, None]
            self._canvas.lines(
                first + shares * (second - first), look.strain_colors(strain[rows])[:, None],
                alphas[rows, None], widths[rows, None],
            )  # fmt: skip

    def _draw_marks(self, moment: Moment, shot: Shot, drawn: _Drawn) -> None:
        positions = drawn.positions
        flashes = drawn.flashes
        facing = shot.lens.axes[:2]
        pixel = shot.distance / shot.lens.focal_length * self._canvas.unit  # m
        radius = max(drawn.radius, 5 * pixel)
        look = self._look
        if not look.glows and (leaders := moment.leaders):
            rings = positions[leaders, None] + 1.3 * radius * _CIRCLE @ np.eye(3)[:2]
            self._canvas.lines(_chain(rings), look.leader, 0.95, 2.2)
        failed = positions[~moment.mesh.active]
        if len(failed):
            failed += 1.5 * radius / shot.distance * (shot.eye - failed)  # in front of the body
            cross = np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]]) @ facing
            self._canvas.lines(failed[:, None, None] + 0.5 * radius * cross, look.bad, 0.9, 3.0)
        if len(flashes):
            age = ((moment.time - flashes[:, 0]) / marks.FLASH_TIME)[:, None]
            size = max(radius, 14 * pixel) * (1 + 1.6 * np.sqrt(age))
            rings = flashes[:, None, 3:] + size[..., None] * (_CIRCLE @ facing)
            self._canvas.lines(_chain(rings), look.bad, 1 - age**2, 5 - 3.5 * age)


def _footprints(prop: Prop) -> list[_Footprint]:
    """The shadows of a prop. Of a room, the largest boxes on the floor cast one, so doors show."""
    rows = prop.rows
    if prop.is_room:
        half = half_sides(rows)
        standing = np.flatnonzero(rows["centre"][:, 2] - half[:, 2] < 0.1)
        rows = rows[standing[np.argsort(-half[standing, :2].max(axis=1))[:_MAX_SHADOWS]]]
    elif prop.is_forest:
        return [_Footprint(rows["centre"] * (1, 1, 0), np.zeros(2), rows["radius"], 0.0)]
    return list(map(_footprint, rows))


def _footprint(obstacle: Row) -> _Footprint:
    """The rounded rectangle that fits a solid's shadow."""
    axes = obstacle["rotation"]
    shape, size = shape_of(obstacle)
    if shape == "box":
        longest = (np.hypot(*axes[:2]) * size).argmax()
        x, y, roundness = axes[0, longest], axes[1, longest], 0.0
    else:  # a cylinder that lies down has square corners
        x, y, roundness = axes[:, 2] if shape == "cylinder" else (1.0, 0.0, 1.0)
    heading = float(np.arctan2(y, x))
    half = solids.half_sides(obstacle, heading)
    radius = min(abs(roundness), 1.0) * half[:2].min()
    underside = obstacle["centre"] - half * (0, 0, 1)
    return _Footprint(underside[None], half[:2] - radius, radius, heading)


def _chain(points: Floats) -> Floats:
    """The segments (K, P − 1, 2, 3) that join each row of points (K, P, 3)."""
    return np.stack([points[:, :-1], points[:, 1:]], axis=2)
