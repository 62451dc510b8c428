"""A perspective camera that never rolls, and where each named one stands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.errors import InputError, suggest
from bulletswarm.limits import MAX_VIDEO_SIDE

CAMERAS = ("orbit", "follow", "top", "fixed")
MIN_SIDE = 16  # pixels
FOCAL_LENGTH = 1.7  # in shorter sides of the picture: a field of view of 33°
_FILL = np.array([0.92, 0.80])  # share of the width and height for the swarm; captions get the rest
_FRONT = -np.pi / 2  # the eye stands towards −y
_TURN_RATE = np.radians(6)  # per second, of an orbit
_ORBIT_LEAD = 7.0  # s; the orbit passes the best bearing at about the time that a swarm forms up
_SWAY, _SWAY_PERIOD = np.radians(20), 24.0  # rad and s, in front of an upright shape
_THIN = 0.2  # thickness over width, under which a shape is a sheet

Size = tuple[int, int]  # width, height


def check_camera(name: str) -> None:
    if name not in CAMERAS:
        raise InputError(f"Unknown camera '{name}'. {suggest(str(name), CAMERAS)}")


def checked_size(size: Size) -> Size:
    sides = list(size) if isinstance(size, tuple | list | np.ndarray) else []
    if len(sides) != 2 or not all(isinstance(side, int | np.integer) for side in sides):
        raise InputError(f"The size {size!r} should be a whole width and height, as in 1280x720.")
    if not all(MIN_SIDE <= side <= MAX_VIDEO_SIDE for side in sides):
        raise InputError(
            f"The size {sides[0]}x{sides[1]} is out of range. "
            f"Keep each side between {MIN_SIDE} and {MAX_VIDEO_SIDE} pixels."
        )
    return int(sides[0]), int(sides[1])


@dataclass(frozen=True)
class Lens:
    """A picture size and a viewing direction."""

    size: Size
    azimuth: float  # rad from +x, of the eye as seen from the target
    elevation: float  # rad above the horizon

    @property
    def focal_length(self) -> float:
        """In pixels."""
        return FOCAL_LENGTH * min(self.size)

    @cached_property
    def axes(self) -> Floats:
        """Rows: right, down and forward, in the world frame."""
        cos, sin = np.cos(self.azimuth), np.sin(self.azimuth)
        level, rise = np.cos(self.elevation), np.sin(self.elevation)
        return np.array(
            [[-sin, cos, 0], [rise * cos, rise * sin, -level], [-level * cos, -level * sin, -rise]]
        )

    def aim(self, points: Floats) -> Floats:
        """The target that centres `points` (P, 3) in the picture."""
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        ahead, behind = self._overhang(points - middle)
        return middle + (ahead - behind) / 2 @ self.axes[:2]

    def distance(self, points: Floats, target: Floats, radius: float) -> float:
        """How far from `target` the eye must be to see a ball of `radius` at each point."""
        overhang = np.maximum(*self._overhang(points - target))
        return float(((overhang + radius) / self._slopes).max() + radius)

    def outermost(self, points: Floats) -> Floats:
        """The ten of `points` (P, 3) that decide the aim and the distance."""
        across, down = self._slopes
        directions = np.array([[1, 0, -across], [-1, 0, -across], [0, 1, -down], [0, -1, -down]])
        reach = np.hstack([points @ self.axes.T @ directions.T, points, -points])
        return points[reach.argmax(axis=0)]

    @cached_property
    def _slopes(self) -> Floats:
        """Half the width and height that the swarm may fill, per metre of depth."""
        return _FILL * self.size / 2 / self.focal_length

    def _overhang(self, offsets: Floats) -> tuple[Floats, Floats]:
        """How far points stick out on either side of a view from the target itself, in m."""
        local = self.axes @ offsets.T
        allowed = self._slopes[:, None] * local[2]
        return (local[:2] - allowed).max(axis=1), (-local[:2] - allowed).max(axis=1)


@dataclass(frozen=True)
class Shot:
    """Everything about one frame that the director chooses."""

    lens: Lens
    target: Floats  # (3,) m
    distance: float  # m
    enlargement: float  # of the robots
    grid: float  # m between the floor's lines
    floor: float  # m; below zero only if robots go there, as ideal ones may

    @cached_property
    def eye(self) -> Floats:
        return self.target - self.distance * self.lens.axes[2]

    @cached_property
    def matrix(self) -> Floats:
        """From an offset from the eye to homogeneous pixels (x·depth, y·depth, depth)."""
        focal, (width, height) = self.lens.focal_length, self.lens.size
        return np.array([[focal, 0, width / 2], [0, focal, height / 2], [0, 0, 1]]) @ self.lens.axes

    def project(self, points: Floats) -> Floats:
        """(..., 3) homogeneous pixels."""
        return ((points - self.eye).reshape(-1, 3) @ self.matrix.T).reshape(points.shape)

    def pixels(self, points: Floats) -> Floats:
        """(..., 2), with y down. Points behind the eye land far outside the picture."""
        projected = self.project(points)
        return projected[..., :2] / np.maximum(projected[..., 2:], 1e-9)


class Rig:
    """Where a named camera stands, given the shapes (each (N, 3)) that it will see, in order."""

    def __init__(self, camera: str, size: Size, shapes: list[Floats]) -> None:
        self._camera, self._size = camera, size
        fronts = [front for front in map(_front, shapes) if front is not None]
        self._front = fronts[-1] if fronts else None
        level = all(np.ptp(shape[:, 2]) < _THIN * np.ptp(shape, axis=0).max() for shape in shapes)
        self._elevation = np.radians(13 if fronts else 42 if level else 26)
        self._bearing = _FRONT + np.radians(25) if self._front is None else self._front
        travel = (shapes[-1].mean(axis=0) - shapes[0].mean(axis=0))[:2]
        if self._front is None and np.hypot(*travel) > np.ptp(shapes[-1], axis=0).max():
            # Over the swarm's shoulder, which shows the gaps that it is heading for.
            behind = np.arctan2(-travel[1], -travel[0])
            self._bearing = behind + np.radians(50 if travel[0] >= 0 else -50)

    def lens(self, time: float) -> Lens:
        if self._camera == "top":
            return Lens(self._size, _FRONT, np.pi / 2)
        azimuth = self._bearing
        if self._camera == "orbit" and self._front is None:
            azimuth += _TURN_RATE * (time - _ORBIT_LEAD)
        elif self._camera == "orbit":
            azimuth += _SWAY * np.sin(2 * np.pi * time / _SWAY_PERIOD)
        return Lens(self._size, azimuth, self._elevation)


def _front(shape: Floats) -> float | None:
    """The azimuth from which to read an upright sheet. Other shapes have none."""
    spread, axes = np.linalg.eigh(np.cov(shape.T, bias=True))
    normal = axes[:, 0]
    is_sheet = spread[0] < _THIN**2 * spread[1] and spread[1] > 1e-3 * spread[2]
    if not is_sheet or abs(normal[2]) > 0.5:
        return None
    if normal[1] - 1e-3 * normal[0] > 0:
        normal = -normal
    return float(np.arctan2(normal[1], normal[0]))
