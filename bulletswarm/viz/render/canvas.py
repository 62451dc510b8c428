"""A picture with depth, drawn on in world coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.arrays import Floats, Ints
from bulletswarm.viz.render import floor, raster
from bulletswarm.viz.render.appearance import Body
from bulletswarm.viz.render.camera import Shot

_FINE_BODIES = 150  # more copies than this get half the samples


class Canvas:
    """Call `begin`, then draw shadows, obstacles, robots and lines, in that order."""

    def __init__(self, size: tuple[int, int]) -> None:
        width, height = size
        self._picture = np.zeros((height, width), np.uint32)
        self._nearness = np.zeros((2, height, width), np.float32)
        self._cover = np.zeros((2, height, width), np.float32)
        self.unit = max(np.sqrt(width * height / (1280 * 720)), 0.5)  # pixels, 1 at 720p

    @property
    def pixels(self) -> Ints:
        """(H, W, 4) uint8: red, green, blue and a spare byte. A view, redrawn with each frame."""
        return self._picture.view(np.uint8).reshape(*self._picture.shape, 4)

    def begin(self, shot: Shot) -> None:
        """Start a frame with the empty floor."""
        self._shot = shot
        self._nearness.fill(0)
        self._cover.fill(0)
        to_ray = np.linalg.inv(shot.matrix)
        height = max(shot.eye[2] - shot.floor, 1e-6)
        self._floor_nearness = -to_ray[2, [2, 1]] / height
        y = np.arange(len(self._picture) + 1) + 0.5
        nearness = self._floor_nearness[0] + self._floor_nearness[1] * y
        depth = 1 / np.where(nearness > 1e-4 / height, nearness, np.nan)[:, None]
        rays = to_ray[:2, 0] / 2 + to_ray[:2, 1] * y[:, None] + to_ray[:2, 2]
        self._rows = np.hstack([shot.eye[:2] + depth * rays, depth * to_ray[:2, 0]])
        x_centre, y_centre = shot.target[:2] / shot.grid
        reach = 1.25 * max(shot.distance, 1.5 * height) / shot.grid
        floor.draw_floor(
            self._picture, self._rows / shot.grid, x_centre, y_centre, reach, 0.55 * self.unit
        )

    def shadows(
        self, centres: Floats, half_sides: ArrayLike, radius: float, strength: float = 0.5
    ) -> None:
        """Shadows straight below rounded rectangles whose undersides are at `centres` (K, 3)."""
        shot, shadows = self._shot, np.zeros((len(centres), 7))
        shadows[:, :2], shadows[:, 2:4], shadows[:, 4] = centres[:, :2], half_sides, radius
        size = shadows[:, 4] + shadows[:, 2:4].min(axis=1)
        altitude = np.maximum(centres[:, 2] - shot.floor, 0)
        blur = np.minimum(0.4 * size, 0.012 * shot.distance) + 0.07 * altitude
        # The kernel blurs only outside the rectangle, so round its corners by the blur.
        rounding = np.minimum(blur, shadows[:, 2:4].min(axis=1))
        shadows[:, 2:5] += rounding[:, None] * (-1, -1, 1)
        shadows[:, 5], shadows[:, 6] = blur, strength * (size / (size + 0.1 * altitude)) ** 1.5
        bound = np.hypot(shadows[:, 2], shadows[:, 3]) + shadows[:, 4] + blur
        away = -np.array([np.cos(shot.lens.azimuth), np.sin(shot.lens.azimuth), 0])
        below = centres * (1, 1, 0) + (0, 0, shot.floor)
        ends = shot.project(below[:, None] + (bound[:, None] * (1, -1))[..., None] * away)
        rows = np.where(ends[..., 2] > 0, ends[..., 1] / np.maximum(ends[..., 2], 1e-9), np.inf)
        spans = np.clip(rows + np.array([-1, 1]), 0, len(self._picture)).astype(np.int64)
        floor.draw_shadows(self._picture, self._rows, shadows, spans)

    def solids(
        self, body: Body, positions: Floats, frames: Floats, tints: Floats, layer: int,
        opacity: float = 1.0,
    ) -> None:  # fmt: skip
        """Copies of `body` at `positions` (K, 3). `frames` (K, 3, 3) turn and enlarge them."""
        shot = self._shot
        centres = shot.project(positions)
        order = np.argsort(-centres[:, 2], kind="stable")
        centres, frames, tints = centres[order], frames[order], tints[order]
        transforms = np.concatenate([shot.matrix @ frames, centres[..., None]], axis=2)
        # One lamp above the viewer's left shoulder, so that no side of an orbit is dark.
        lamp = np.array([0, 0, 0.9]) - 0.4 * shot.lens.axes[0] - 0.45 * shot.lens.axes[2]
        lamps = lamp @ frames
        lamps /= np.linalg.norm(lamps, axis=1, keepdims=True)
        shades = (1 - body.contrast) + body.contrast * (lamps @ body.normals.T)
        colors = body.paints[:, :3] + body.paints[:, 3:] * tints[:, None]
        fine = layer == raster.ROBOTS and len(positions) <= _FINE_BODIES
        raster.draw_solids(
            self._picture, self._nearness, self._cover, layer, opacity, fine, body.vertices,
            body.faces, shades, transforms, _packed(colors, 16), self._floor_nearness,
        )  # fmt: skip

    def lines(self, ends: Floats, colors: ArrayLike, alphas: ArrayLike, widths: ArrayLike) -> None:
        """Segments (..., 2, 3). The rest broadcast against them; widths are in `unit`s."""
        shape = ends.shape[:-2]
        packed, alphas, widths = (
            np.broadcast_to(values, shape).flatten()
            for values in (
                _packed(np.asarray(colors), 8),
                np.clip(np.asarray(alphas, float), 0, 1),
                self.unit * np.asarray(widths, float),
            )
        )
        projected = self._shot.project(ends).reshape(-1, 2, 3)
        raster.draw_lines(
            self._picture, self._nearness, self._cover, projected, packed, alphas, widths
        )

    def stamp(self, mask: Ints, left: int, top: int, color: Floats, opacity: float = 1.0) -> None:
        """Lay `color`, (3,) or (w, 3), over everything, through `mask` (h, w) uint8."""
        colors = np.full(mask.shape[1], _packed(color, 8))
        raster.draw_mask(self._picture, mask, left, top, colors, opacity)


def _packed(colors: Floats, bits: int) -> Ints:
    levels = (colors * 255 + 0.5).astype(np.int64)
    return levels[..., 0] | levels[..., 1] << bits | levels[..., 2] << 2 * bits
