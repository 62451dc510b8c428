"""What a good shot of one moment needs: the direction, the points to show, the robots' size."""

import numpy as np
from scipy.spatial import KDTree

from bulletswarm.arrays import Floats
from bulletswarm.physics.conditions import Obstacle
from bulletswarm.physics.robots import RobotModel
from bulletswarm.viz.camera import Lens, Size
from bulletswarm.viz.moments import Moment

_FRONT = -np.pi / 2  # the eye stands towards −y
_TURN_RATE = np.radians(6)  # per second, of an orbit
_SWAY, _SWAY_PERIOD = np.radians(20), 24.0  # rad and s, in front of an upright shape
_THIN = 0.2  # thickness over width, under which a shape is a sheet
_GAP_FILLED = 0.72  # the most of the distance to a neighbour that enlarged robots may fill


class Rig:
    """Where a named camera stands, given the shapes (each (N, 3)) that it will see."""

    def __init__(self, camera: str, size: Size, shapes: list[Floats]) -> None:
        self._camera, self._size = camera, size
        fronts = [front for front in map(_front, shapes) if front is not None]
        self._front = fronts[-1] if fronts else None
        level = all(np.ptp(shape[:, 2]) < _THIN * np.ptp(shape, axis=0).max() for shape in shapes)
        self._elevation = np.radians(13 if fronts else 38 if level else 24)

    def lens(self, time: float) -> Lens:
        if self._camera == "top":
            return Lens(self._size, _FRONT, np.pi / 2)
        azimuth = _FRONT + np.radians(20) if self._front is None else self._front
        if self._camera == "orbit" and self._front is None:
            azimuth += _TURN_RATE * time - np.radians(35)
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


def subject(moment: Moment) -> Floats:
    """The points to keep in view: the robots and, while they fly low, their shadows."""
    points = moment.followed
    size = max(np.ptp(points, axis=0).max(), 1e-3)
    altitude = max(points[:, 2].min(), 0)
    drop = altitude * np.clip(2.5 - 2 * altitude / size, 0, 1)
    return np.concatenate([points, points - (0, 0, drop)])


def wanted_enlargement(robot: RobotModel, count: int, lens: Lens, distance: float) -> float:
    """The factor, in halves, that makes robots easy to see from `distance`."""
    pixels = min(lens.size) * min(0.14 * count**-0.36, 0.065)
    factor = pixels * distance / lens.focal_length / robot.radius
    return max(float(np.floor(2 * factor)) / 2, 1.0)


def allowed_enlargement(
    robot: RobotModel, moment: Moment, obstacles: list[Obstacle], separation: float = np.inf
) -> float:
    """The largest factor at which no robot seems to touch another, or an obstacle."""
    points = moment.followed
    if len(points) > 1:
        separation = min(separation, KDTree(points).query(points, k=2)[0][:, 1].min())
    room = _GAP_FILLED * separation / 2
    for obstacle in obstacles:
        room = min(room, 0.9 * _clearance(obstacle, points - obstacle.motion(moment.time)[0]).min())
    return max(float(room / robot.radius), 1.0)


def _clearance(obstacle: Obstacle, offsets: Floats) -> Floats:
    if obstacle.shape == "box":
        outside = np.abs(offsets) - np.array(obstacle.size) / 2
    elif obstacle.shape == "cylinder":
        radial = np.hypot(offsets[:, 0], offsets[:, 1]) - obstacle.radius
        outside = np.column_stack([radial, np.abs(offsets[:, 2]) - obstacle.height / 2])
    else:
        outside = np.linalg.norm(offsets, axis=1, keepdims=True) - obstacle.radius
    return np.linalg.norm(np.maximum(outside, 0), axis=1)


def grid_spacing(distance: float) -> float:
    """1, 2 or 5 times a power of ten, in metres."""
    rough = distance / 11
    steps = 10.0 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    return float(steps[np.abs(np.log(steps / rough)).argmin()])


def floor_level(robot: RobotModel, lowest: float) -> float:
    """Only the ideal robot can pass through z = 0. The floor is then drawn below it."""
    return min(lowest, 0.0) if robot.kind == "ideal" else 0.0
