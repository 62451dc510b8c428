"""Camera moves that keep a swarm in frame, large and steady.

`_Director` finds what each keyframe needs: an aim, a size for the robots and a distance. Only the
smoothing differs between a film, whose future is known, and a live run.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.spatial import KDTree

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.solids import gaps_to_solids, half_sides, least_gaps
from bulletswarm.viz.marks import push_arrows
from bulletswarm.viz.playback import Backdrop, Moment, Playback
from bulletswarm.viz.render.camera.camera import FOCAL_LENGTH, Lens, Shot, Size
from bulletswarm.viz.render.camera.pacing import Pace
from bulletswarm.viz.render.camera.views import HeldShape, Rig, rig_for
from bulletswarm.viz.scenery import is_cluttered

_KEY_RATE = 8.0  # Hz, of a film's keyframes
_MAX_KEYS = 4000
_FRAME_RATE = 30.0  # Hz; a fast film needs no more keyframes than frames
_PAN_TIME, _ZOOM_TIME, _RESIZE_TIME = 1.2, 1.5, 2.0  # s of film, on either side of a keyframe
_EASE_TIME = 0.75  # s, of a live camera
_SHARED_VIEW_COST = 1.35  # panels share one target unless that shrinks them by more than this
_GAP_FILLED = 0.72  # the most of the distance to a neighbour that enlarged robots may fill
_LEGIBLE = 0.8  # of the size that suits their number, below which one close pass shrinks no robots
_MAX_ENLARGEMENT = 100.0
_CONTEXT = 0.9  # m of a forest or a room that shows round a swarm
_LONE_VIEW = 1.0  # m, round a single robot


class Room(NamedTuple):
    """The largest enlargements at which robots do not seem to touch."""

    for_all: float  # neither another robot nor an obstacle
    for_most: float  # half of them, and their neighbours


class _Keyframe(NamedTuple):
    """What the camera has to show at one time."""

    lens: Lens
    points: Floats  # (P, 3) m, to keep in view
    room: Room


class _Moves(NamedTuple):
    """The camera's track through K keyframes."""

    targets: Floats  # (panels, K, 3) m
    distances: Floats  # (K,) m
    enlargements: Floats  # (K,)


class _Director(ABC):
    """Plans the camera. Each backdrop has a panel; all share direction, distance and robot size."""

    def __init__(self, backdrops: list[Backdrop], camera: str, rig: Rig) -> None:
        self._backdrops = backdrops
        self._rig = rig
        self._fixed = camera == "fixed"
        self._radius = max(backdrop.radius for backdrop in backdrops)
        self._easy = min(easy_radius(each.count) / each.radius for each in backdrops)  # 1/m

    @abstractmethod
    def _pan(self, keyframes: list[_Keyframe]) -> Floats:
        """The targets that follow the keyframes' points, (K, 3)."""

    @abstractmethod
    def _zoom(self, needed: Floats) -> Floats:
        """The camera's distances, (K,), nowhere below those needed."""

    @abstractmethod
    def _resize(self, needed: Floats, allowed: Floats) -> Floats:
        """The enlargements that suit the distances, (K,), nowhere above those allowed."""

    def _moves(self, panels: list[list[_Keyframe]]) -> _Moves:
        """Plan the track. `panels` has K keyframes for each backdrop, at the same times."""
        targets = np.array([self._pan(keyframes) for keyframes in panels])
        needed = self._needed(panels, targets)
        if len(panels) > 1:
            joined = [
                keys[0]._replace(points=np.concatenate([key.points for key in keys]))
                for keys in zip(*panels, strict=True)
            ]
            shared = np.broadcast_to(self._pan(joined), targets.shape)
            farther = self._needed(panels, shared)
            if (self._zoom(farther) / self._zoom(needed)).max() < _SHARED_VIEW_COST:
                targets = shared
                needed = farther
        rooms = np.min([[key.room for key in keys] for keys in panels], axis=0)
        easy = self._easy * self._zoom(needed) / FOCAL_LENGTH
        enlargements = self._resize(needed, allowed_enlargement(rooms, easy))
        distances = self._zoom(self._needed(panels, targets, enlargements))
        return _Moves(targets, distances, enlargements)

    def _needed(
        self, panels: list[list[_Keyframe]], targets: Floats, enlargements: Floats | float = 1.0
    ) -> Floats:
        """The least distances that show every panel's points, (K,)."""
        radii = np.full(targets.shape[1], self._radius * enlargements)
        needed = [
            [key.lens.distance(key.points, track[k], radii[k]) for k, key in enumerate(keys)]
            for keys, track in zip(panels, targets, strict=True)
        ]
        return np.max(needed, axis=0)

    def _wanted(self, distance: float) -> float:
        """The enlargement, in quarters, that makes robots easy to see from `distance`."""
        return max(math.floor(4 * self._easy * distance / FOCAL_LENGTH) / 4, 1.0)


class FilmDirector(_Director):
    """Plans a film's camera ahead, so that each move starts before it is needed.

    A record that has ended keeps the others' camera.
    """

    def __init__(
        self, playbacks: Sequence[Playback], size: Size, camera: str, pace: Pace | None = None
    ) -> None:
        """Moves are timed by the film's clock, so they stay calm while simulated time hurries."""
        self._pace = pace = pace or Pace(playbacks, 1.0)
        backdrops = [playback.backdrop for playback in playbacks]
        super().__init__(backdrops, camera, rig_for(playbacks, pace, camera, size))
        span = max(pace.length, 1e-3)
        keys = np.clip(_KEY_RATE * (pace.end - pace.start), _KEY_RATE * span, _FRAME_RATE * span)
        self._times = np.linspace(0, span, int(min(keys + 4, _MAX_KEYS)))
        moves = self._moves([self._keyframes(playback) for playback in playbacks])
        self._grid = grid_spacing(float(np.median(moves.distances)))
        self._floors = [
            floor_level(each.backdrop, each.record.positions[: len(each.times)])
            for each in playbacks
        ]
        values = np.column_stack([np.log(moves.distances), moves.enlargements, *moves.targets])
        self._curve = make_interp_spline(self._times, values, k=1 if self._fixed else 3)

    def shots(self, time: float) -> list[Shot]:
        """The shot of each panel at a simulated time."""
        shown = self._pace.shown(time)
        values = self._curve(shown)
        lens = self._rig.lens(shown)
        distance = float(np.exp(values[0]))
        enlargement = max(float(values[1]), 1.0)
        return [
            Shot(lens, target, distance, enlargement, self._grid, floor)
            for target, floor in zip(values[2:].reshape(-1, 3), self._floors, strict=True)
        ]

    def _keyframes(self, playback: Playback) -> list[_Keyframe]:
        # The record knows of close passes that fall between two keyframes.
        times = self._pace.simulated(self._times)
        samples = np.minimum(np.searchsorted(playback.times, times), len(playback.times) - 1)
        nearest = np.fmin.reduceat(playback.record.separation[: len(playback.times)], samples)
        gaps = np.nan_to_num(nearest, nan=np.inf)
        keys = [
            _keyframe(playback.backdrop, playback.at(time), self._rig, shown, gap)
            for shown, time, gap in zip(self._times, times, gaps, strict=True)
        ]
        for phase in playback.phases:
            first, last = np.searchsorted(times, (phase["start"], phase["end"]))
            if phase["action"] == "hold" and last > first:
                keys[first:last] = _steady(keys[first:last])
        return keys

    def _pan(self, keyframes: list[_Keyframe]) -> Floats:
        if self._fixed:
            everywhere = np.concatenate([key.points for key in keyframes])
            return np.tile(keyframes[0].lens.aim(everywhere), (len(keyframes), 1))
        return self._smooth(np.array([key.lens.aim(key.points) for key in keyframes]), _PAN_TIME)

    def _zoom(self, needed: Floats) -> Floats:
        if self._fixed:
            return np.full_like(needed, needed.max())
        return np.exp(self._envelope(np.log(needed), _ZOOM_TIME))

    def _resize(self, needed: Floats, allowed: Floats) -> Floats:
        wanted = self._wanted(float(np.quantile(self._zoom(needed), 0.85)))
        # Rounding keeps the size steady while the separation wavers.
        return -self._envelope(-np.minimum(np.floor(4 * allowed) / 4, wanted), _RESIZE_TIME)

    def _keys_in(self, seconds: float) -> int:
        """The number of keyframes in these seconds of film."""
        return int(np.clip(seconds / (self._times[1] - self._times[0]), 1, len(self._times)))

    def _smooth(self, values: Floats, seconds: float) -> Floats:
        window = np.hanning(2 * self._keys_in(seconds) + 3)[1:-1]
        return convolve1d(values, window / window.sum(), axis=0, mode="nearest")

    def _envelope(self, values: Floats, seconds: float) -> Floats:
        """A smooth curve that is nowhere below `values`."""
        peaks = maximum_filter1d(values, 2 * self._keys_in(seconds) + 1, mode="nearest")
        return self._smooth(peaks, seconds)


class LiveDirector(_Director):
    """Eases the camera after a live swarm, and keeps room for what it cannot foresee."""

    def __init__(self, backdrop: Backdrop, size: Size, camera: str, first: Moment) -> None:
        reference = first.mesh.reference
        shape = np.pad(reference, ((0, 0), (0, 3 - reference.shape[1])))
        super().__init__([backdrop], camera, Rig(camera, size, [HeldShape(0.0, shape)]))
        self._last: Shot | None = None
        self._time = first.time

    def shot(self, moment: Moment) -> Shot:
        """The next shot. Give it moments in order of time."""
        backdrop = self._backdrops[0]
        lens = self._rig.lens(moment.time)
        last = self._last
        self._ease = 1 - np.exp((self._time - moment.time) / _EASE_TIME)
        self._time = moment.time
        moves = self._moves([[_keyframe(backdrop, moment, self._rig, moment.time)]])
        distance = moves.distances.item()
        enlargement = moves.enlargements.item()
        grid = grid_spacing(distance)
        floor = floor_level(backdrop, moment.positions)
        if last is not None:
            grid = last.grid if 0.3 < grid / last.grid < 3 else grid
            floor = min(floor, last.floor)
        self._last = Shot(lens, moves.targets[0, 0], distance, enlargement, grid, floor)
        return self._last

    def _pan(self, keyframes: list[_Keyframe]) -> Floats:
        aims = np.array([key.lens.aim(key.points) for key in keyframes])
        return self._eased("target", aims, speed=0 if self._fixed else 1)

    def _zoom(self, needed: Floats) -> Floats:
        room, speed = (1.3, 0) if self._fixed else (1.1, 0.5)
        return np.maximum(self._eased("distance", room * needed, speed), needed)

    def _resize(self, needed: Floats, allowed: Floats) -> Floats:
        goal = (0.85 * allowed).clip(1, self._wanted(needed.item()))
        return np.minimum(self._eased("enlargement", goal), allowed)

    def _eased(self, field: str, goal: Floats, speed: float = 1) -> Floats:
        """A step from the last shot's value of this field towards `goal`."""
        last = goal if self._last is None else getattr(self._last, field)
        return last + speed * self._ease * (goal - last)


def easy_radius(count: int) -> float:
    """The radius that suits each of `count` robots, in shorter sides of the picture."""
    return min(0.17 * count**-0.38, 0.075)


def allowed_enlargement(rooms: Floats, easy: Floats | float) -> Floats:
    """The largest enlargement for `rooms` (..., 2), which hold the fields of `Room`.

    A swarm of specks is worse than a robot that seems to graze a wall.
    """
    return np.maximum(rooms[..., 0], np.minimum(rooms[..., 1], _LEGIBLE * easy))


def in_view(backdrop: Backdrop, moment: Moment, with_floor: bool, around: float = 0.2) -> Floats:
    """The points to keep in view, (P, 3): robots, a near floor, pushes and near obstacles.

    Obstacles count as far as `around` times the swarm's width from it.
    """
    points = moment.followed
    if len(points) == 1:  # with nothing else in view, its motion could not be seen
        points = points + _LONE_VIEW * np.vstack([np.eye(3), -np.eye(3)[:2]])
    low, high = points.min(axis=0), points.max(axis=0)
    size = max((high - low).max(), 1e-3)
    altitude = max(low[2], 0)
    drop = altitude * np.clip(2.5 - 2 * altitude / size, 0, 1) if with_floor else 0.0
    seen = [points, np.array([(*(low + high)[:2] / 2, low[2] - drop)])]
    arrows = push_arrows(backdrop, moment.time)
    length = 4 * easy_radius(backdrop.count) * size
    seen.append(moment.positions[arrows.robots] - length * arrows.directions)
    if is_cluttered(backdrop.environment):
        seen.append(np.array([low, high]) + _CONTEXT * np.array([[-1, -1, 0], [1, 1, 0]]))
    solids = backdrop.obstacles.at(moment.time)
    gaps = gaps_to_solids(solids, np.ascontiguousarray(moment.followed))
    near = solids[gaps < size]
    reach = around * size * np.clip(2 - 2 * gaps[gaps < size, None] / size, 0, 1) * (1, 1, 0)
    for corners in (near["centre"] - half_sides(near), near["centre"] + half_sides(near)):
        seen.append(np.clip(corners, low - reach, high + reach))
    return np.concatenate(seen)


def room_to_enlarge(backdrop: Backdrop, moment: Moment, separation: float = np.inf) -> Room:
    """Find how far robots can be enlarged. `separation` is a closer pass, if one is known."""
    points = moment.followed
    nearest = KDTree(points).query(points, k=2)[0][:, 1]  # infinite for a lone robot
    rooms = _GAP_FILLED / 2 * np.array([min(separation, nearest.min()), np.median(nearest)])
    rooms[0] = min(rooms[0], 0.9 * least_gaps(backdrop.obstacles.at(moment.time), points).min())
    radius = backdrop.radius
    return Room(*np.clip(rooms, radius, _MAX_ENLARGEMENT * radius) / radius)


def _keyframe(
    backdrop: Backdrop, moment: Moment, rig: Rig, shown: float, separation: float = np.inf
) -> _Keyframe:
    # An upright shape is seen against the sky, and should fill the picture.
    lens = rig.lens(shown)
    points = in_view(backdrop, moment, with_floor=not rig.upright)
    return _Keyframe(lens, lens.outermost(points), room_to_enlarge(backdrop, moment, separation))


def _steady(keys: list[_Keyframe]) -> list[_Keyframe]:
    """Give keyframes one framing if that costs little: a push shows best from a still camera."""
    whole = np.concatenate([key.points for key in keys[:: len(keys) // 200 + 1]])
    usual = np.median([np.ptp(key.points, axis=0).max() for key in keys])
    if np.ptp(whole, axis=0).max() > _SHARED_VIEW_COST * usual:
        return keys
    room = Room(*np.min([key.room for key in keys], axis=0))
    return [_Keyframe(k.lens, k.lens.outermost(np.vstack([whole, k.points])), room) for k in keys]


def grid_spacing(distance: float) -> float:
    """The floor grid's spacing for a camera's distance: 1, 2 or 5 times a power of ten, in m."""
    rough = distance / 11
    steps = 10.0 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    return float(steps[np.abs(np.log(steps / rough)).argmin()])


def floor_level(backdrop: Backdrop, positions: Floats) -> float:
    """The height at which to draw the floor. It is below 0 only if ideal robots go there."""
    return (
        0.0 if backdrop.roster.models[0].type.has_body else min(float(positions[..., 2].min()), 0.0)
    )
