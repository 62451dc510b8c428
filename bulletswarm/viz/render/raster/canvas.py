"""A picture with depth, drawn on in world coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.viz.render.camera.camera import Shot, Size
from bulletswarm.viz.render.looks import LOOKS, Look
from bulletswarm.viz.render.raster import raster

_SHADOW = np.array([96, 108, 130]) / 255
_FINE_INSTANCES = 30  # more robots than this get half the samples
# Each row of samples in a pixel has one sample, at these places across it.
_FINE = np.array([5, 1, 7, 3, 0, 4, 2, 6]) / 8 + 1 / 16
_COARSE = np.array([1, 3, 0, 2]) / 4 + 1 / 8


class Canvas:
    """A frame. Call `begin`, then draw shadows, obstacles, robots and lines, in that order."""

    def __init__(self, size: Size, look: Look = LOOKS["day"]) -> None:
        width, height = size
        plain, thin, bold = (abs(float(level)) for level in look.floor)
        sign = int(np.sign(look.floor[2]))
        self._ground = raster.Ground(int(_packed(look.sky, 8)), sign, plain, thin, bold)
        self._picture = np.zeros((height, width), np.uint32)
        self._buffers = raster.Buffers(
            self._picture,
            nearness=np.zeros((2, height, width), np.float32),
            cover=np.zeros((2, height, width), np.float32),
            sample_colors=np.zeros((len(_FINE) * raster.BAND, width), np.int64),
            sample_nearness=np.zeros((len(_FINE) * raster.BAND, width)),
        )
        self.unit = max(np.sqrt(width * height / (1280 * 720)), 0.5)  # pixels, 1 at 720p

    @property
    def pixels(self) -> Ints:
        """A view of the frame, (H, W, 4) uint8: red, green, blue and a spare byte."""
        return self._picture.view(np.uint8).reshape(*self._picture.shape, 4)

    def begin(self, shot: Shot) -> None:
        """Start a frame with the empty floor."""
        self._shot = shot
        self._buffers.nearness.fill(0)
        self._buffers.cover.fill(0)
        to_ray = np.linalg.inv(shot.matrix)
        height = max(shot.eye[2] - shot.floor, 1e-6)
        top, step = -to_ray[2, [2, 1]] / height
        y = np.arange(len(self._picture) + 1) + 0.5
        nearness = top + step * y
        depth = 1 / np.where(nearness > 1e-4 / height, nearness, np.nan)[:, None]
        rays = to_ray[:2, 0] / 2 + to_ray[:2, 1] * y[:, None] + to_ray[:2, 2]
        self._floor = raster.Floor(shot.eye[:2] + depth * rays, depth * to_ray[:2, 0], top, step)
        raster.draw_floor(
            self._picture,
            self._floor,
            self._ground,
            centre=shot.target[:2] / shot.grid,
            cell=shot.grid,
            reach=1.25 * max(shot.distance, 1.5 * height) / shot.grid,
            half_width=0.55 * self.unit,
        )

    def shadows(
        self, centres: Floats, half_sides: ArrayLike, radius: Floats | float, strength: float = 0.5,
        heading: float = 0.0, colors: Floats = _SHADOW,
    ) -> None:  # fmt: skip
        """Draw shadows below rounded rectangles whose undersides are at `centres` (K, 3).

        Their first sides are `heading` radians from x. Bright `colors` make pools of light.
        """
        shot = self._shot
        sides = np.full((len(centres), 2), half_sides)
        size = radius + sides.min(axis=1)
        altitude = np.maximum(centres[:, 2] - shot.floor, 0)
        blur = np.minimum(0.4 * size, 0.012 * shot.distance) + 0.07 * altitude
        # The kernel blurs only outside the rectangle, so round its corners by the blur.
        rounding = np.minimum(blur, sides.min(axis=1))
        sides = sides - rounding[:, None]
        radii = radius + rounding
        bound = np.hypot(sides[:, 0], sides[:, 1]) + radii + blur
        away = -np.array([np.cos(shot.lens.azimuth), np.sin(shot.lens.azimuth), 0])
        below = centres * (1, 1, 0) + (0, 0, shot.floor)
        ends = shot.project(below[:, None] + (bound[:, None] * (1, -1))[..., None] * away)
        rows = np.where(ends[..., 2] > 0, ends[..., 1] / np.maximum(ends[..., 2], 1e-9), np.inf)
        # The kernel's rectangles lie along its axes, so it is given the floor in their frame.
        turn = np.array([[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]])
        floor = self._floor
        if heading:
            floor = floor._replace(starts=floor.starts @ turn, steps=floor.steps @ turn)
        shadows = raster.Shadows(
            centres=centres[:, :2] @ turn,
            half_sides=sides,
            radii=radii,
            blurs=blur,
            strengths=strength * (size / (size + 0.1 * altitude)) ** 1.5,
            rows=np.clip(rows + np.array([-1, 1]), 0, len(self._picture)).astype(np.int64),
            colors=np.full((len(centres), 3), 255.0 * colors),
        )
        raster.draw_shadows(self._picture, floor, shadows)

    def solids(
        self, solid: raster.PaintedSolid, positions: Floats, *, frames: Floats, tints: Floats,
        layer: int, opacity: float = 1.0,
    ) -> None:  # fmt: skip
        """Draw a solid at each of `positions` (K, 3), turned and scaled by `frames` (K, 3, 3)."""
        shot = self._shot
        centres = shot.project(positions)
        order = np.argsort(-centres[:, 2], kind="stable")
        centres = centres[order]
        frames = frames[order]
        tints = tints[order]
        # One lamp above the viewer's left shoulder, so that no side of an orbit is dark.
        lamp = np.array([0, 0, 0.9]) - 0.4 * shot.lens.axes[0] - 0.45 * shot.lens.axes[2]
        lamps = lamp @ frames
        lamps /= np.linalg.norm(lamps, axis=1, keepdims=True)
        instances = raster.Instances(
            solid,
            transforms=np.concatenate([shot.matrix @ frames, centres[..., None]], axis=2),
            shades=(1 - solid.contrast) + solid.contrast * (lamps @ solid.normals.T),
            colors=_packed(solid.paints[:, :3] + solid.paints[:, 3:] * tints[:, None], 16),
            layer=layer,
            opacity=opacity,
            across=_FINE if layer == raster.ROBOTS and len(order) <= _FINE_INSTANCES else _COARSE,
            projected=np.empty((len(solid.vertices), 4)),
        )
        raster.draw_solids(self._buffers, self._floor, instances)

    def lines(self, ends: Floats, colors: ArrayLike, alphas: ArrayLike, widths: ArrayLike) -> None:
        """Draw segments (..., 2, 3). The rest broadcast against them; widths are in `unit`s."""
        shape = ends.shape[:-2]
        segments = raster.Segments(
            ends=self._shot.project(ends).reshape(-1, 2, 3),
            colors=np.full(shape, _packed(np.asarray(colors), 8)).ravel(),
            alphas=np.full(shape, alphas, float).ravel().clip(0, 1),
            widths=self.unit * np.full(shape, widths, float).ravel(),
        )
        raster.draw_lines(self._buffers, segments)

    def glows(self, positions: Floats, radius: float, colors: Floats) -> None:
        """Draw lamps at `positions` (K, 3) over everything. Their light reaches `radius` m."""
        shot = self._shot
        depths = shot.project(positions)[:, 2]
        seen = depths > radius
        radii = np.maximum(radius * shot.lens.focal_length / depths[seen], 6.0)
        raster.draw_glows(self._picture, shot.pixels(positions[seen]), radii, colors[seen])

    def stamp(self, mask: Ints, left: int, top: int, color: Floats, opacity: float = 1.0) -> None:
        """Lay `color`, (3,) or (w, 3), over everything, through `mask` (h, w) uint8."""
        colors = np.full(mask.shape[1], _packed(color, 8))
        raster.draw_mask(self._picture, mask, left=left, top=top, colors=colors, opacity=opacity)


def _packed(colors: Floats, bits: int) -> Ints:
    """Pack colours (..., 3) in 0..1 into integers, with `bits` for each channel."""
    levels = (colors * 255 + 0.5).astype(np.int64)
    return levels[..., 0] | levels[..., 1] << bits | levels[..., 2] << 2 * bits
