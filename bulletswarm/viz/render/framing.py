"""What a good shot of one moment needs: the direction, the points to show, the robots' size."""

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.physics.settings import Obstacle
from bulletswarm.robots.model import RobotModel
from bulletswarm.viz.render.camera import Lens, Size
from bulletswarm.viz.playback import Moment

_FRONT = -np.pi / 2  # the eye stands towards −y
_TURN_RATE = np.radians(6)  # per second, of an orbit
_ORBIT_LEAD = 7.0  # s; the orbit passes the best bearing at about the time that a swarm forms up
_SWAY, _SWAY_PERIOD = np.radians(20), 24.0  # rad and s, in front of an upright shape
_THIN = 0.2  # thickness over width, under which a shape is a sheet
_GAP_FILLED = 0.72  # the most of the distance to a neighbour that enlarged robots may fill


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


def subject(moment: Moment, obstacles: list[Obstacle]) -> Floats:
    """The points to keep in view: the robots, the floor if they fly low, and what they pass."""
    points = moment.followed
    low, high = points.min(axis=0), points.max(axis=0)
    size, altitude = max((high - low).max(), 1e-3), max(low[2], 0)
    drop = altitude * np.clip(2.5 - 2 * altitude / size, 0, 1)
    seen = [points, np.array([(*(low + high)[:2] / 2, low[2] - drop)])]
    for obstacle in obstacles:
        centre, half = obstacle.motion(moment.time)[0], _half_sides(obstacle)
        gap = _clearance(obstacle, points - centre).min()
        reach = 0.45 * size * np.clip(2 - gap / size, 0, 1)
        seen.append(np.clip([centre - half, centre + half], low - reach, high + reach))
    return np.concatenate(seen)


def wanted_enlargement(robot: RobotModel, count: int, lens: Lens, distance: float) -> float:
    """The factor, in halves, that makes robots easy to see from `distance`."""
    pixels = min(lens.size) * min(0.17 * count**-0.38, 0.075)
    factor = pixels * distance / lens.focal_length / robot.radius
    return max(float(np.floor(2 * factor)) / 2, 1.0)


def allowed_enlargement(
    robot: RobotModel, moment: Moment, obstacles: list[Obstacle], separation: float = np.inf
) -> float:
    """The largest factor at which no robot seems to touch another, or an obstacle."""
    points = moment.followed
    if len(points) > 1:
        separation = min(separation, closest_pair(points)[0])
    room = _GAP_FILLED * separation / 2
    for obstacle in obstacles:
        room = min(room, 0.9 * _clearance(obstacle, points - obstacle.motion(moment.time)[0]).min())
    return max(float(room / robot.radius), 1.0)


def _half_sides(obstacle: Obstacle) -> Floats:
    if obstacle.shape == "box":
        return np.array(obstacle.size) / 2
    height = obstacle.height / 2 if obstacle.shape == "cylinder" else obstacle.radius
    return np.array([obstacle.radius, obstacle.radius, height])


def _clearance(obstacle: Obstacle, offsets: Floats) -> Floats:
    if obstacle.shape == "box":
        outside = np.abs(offsets) - _half_sides(obstacle)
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
