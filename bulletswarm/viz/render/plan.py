"""Smooth camera moves for finished runs, planned with their whole future in view."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, maximum_filter1d

from bulletswarm.arrays import Floats
from bulletswarm.robots.model import load_robot
from bulletswarm.viz.render import framing
from bulletswarm.viz.render.camera import Lens, Shot, Size
from bulletswarm.viz.playback import Playback

_KEY_RATE, _MAX_KEYS = 8.0, 4000  # Hz; moments at which the plan is worked out
_PAN_TIME, _ZOOM_TIME, _RESIZE_TIME = 1.5, 2.0, 2.5  # s, on either side of each moment
_SHARED_VIEW_COST = 1.35  # panels share one target unless that shrinks them by more than this
_MAX_ENLARGEMENT = 100.0


class Plan:
    """The shots of one or more records. All panels share direction, distance and robot size."""

    def __init__(self, playbacks: Sequence[Playback], size: Size, camera: str) -> None:
        self.start = min(playback.times[0] for playback in playbacks)
        self.end = max(playback.times[-1] for playback in playbacks)
        span = max(self.end - self.start, 1e-3)
        self._keys = self.start + np.linspace(0, span, int(min(_KEY_RATE * span + 4, _MAX_KEYS)))
        self._playbacks, self._still = playbacks, camera == "fixed"
        self._robots = [load_robot(playback.record.scenario.robots) for playback in playbacks]
        shapes = [shape for playback in playbacks for shape in _settled_shapes(playback)]
        self._rig = framing.Rig(camera, size, shapes)
        self._lenses = [self._rig.lens(time - self.start) for time in self._keys]
        subjects = [self._subjects(playback) for playback in playbacks]
        radii = np.full(len(self._keys), max(robot.radius for robot in self._robots))
        targets = self._targets(subjects, radii)
        typical = float(np.median(self._distances(subjects, targets, radii)))
        enlargement = self._enlargement(typical)
        distance = self._distances(subjects, targets, radii * enlargement)
        self._grid = framing.grid_spacing(float(np.median(distance)))
        self._floors = [
            framing.floor_level(robot, float(p.record.positions[: len(p.times), :, 2].min()))
            for robot, p in zip(self._robots, playbacks, strict=True)
        ]
        values = np.column_stack([np.log(distance), enlargement, *targets])
        self._curve = make_interp_spline(self._keys, values, k=1 if self._still else 3)

    def shots(self, time: float) -> list[Shot]:
        """One for each record. A record that has ended keeps the camera of the others."""
        values, lens = self._curve(time), self._rig.lens(time - self.start)
        distance, enlargement = float(np.exp(values[0])), max(float(values[1]), 1.0)
        return [
            Shot(lens, target, distance, enlargement, self._grid, floor)
            for target, floor in zip(values[2:].reshape(-1, 3), self._floors, strict=True)
        ]

    def _subjects(self, playback: Playback) -> list[Floats]:
        obstacles = playback.record.scenario.environment.obstacles
        return [
            _outermost(framing.subject(playback.at(time), obstacles), lens)
            for time, lens in zip(self._keys, self._lenses, strict=True)
        ]

    def _targets(self, subjects: list[list[Floats]], radii: Floats) -> list[Floats]:
        apart = [self._track(subject) for subject in subjects]
        if len(subjects) == 1:
            return apart
        shared = [self._track([np.concatenate(points) for points in zip(*subjects, strict=True)])]
        shared *= len(subjects)
        cost = self._distances(subjects, shared, radii) / self._distances(subjects, apart, radii)
        return shared if cost.max() < _SHARED_VIEW_COST else apart

    def _track(self, subject: list[Floats]) -> Floats:
        if self._still:
            return np.tile(self._lenses[0].aim(np.concatenate(subject)), (len(subject), 1))
        aims = [lens.aim(points) for lens, points in zip(self._lenses, subject, strict=True)]
        return self._smooth(np.array(aims), _PAN_TIME)

    def _distances(
        self, subjects: list[list[Floats]], targets: list[Floats], radii: Floats
    ) -> Floats:
        needed = np.max(
            [
                list(map(Lens.distance, self._lenses, subject, track, radii))
                for subject, track in zip(subjects, targets, strict=True)
            ],
            axis=0,
        )
        if self._still:
            return np.full_like(needed, needed.max())
        return np.exp(self._envelope(np.log(needed), _ZOOM_TIME))

    def _enlargement(self, distance: float) -> Floats:
        """As large as is wanted, and smaller only around the times when robots come close."""
        allowed, wanted = np.full(len(self._keys), _MAX_ENLARGEMENT), _MAX_ENLARGEMENT
        for robot, playback in zip(self._robots, self._playbacks, strict=True):
            record, times = playback.record, playback.times
            count, obstacles = record.positions.shape[1], record.scenario.environment.obstacles
            wanted = min(
                wanted, framing.wanted_enlargement(robot, count, self._lenses[0], distance)
            )
            # The record knows of close passes that fall between two keys.
            samples = np.minimum(np.searchsorted(times, self._keys), len(times) - 1)
            nearest = np.fmin.reduceat(record.separation[: len(times)], samples)
            for key, time in enumerate(self._keys):
                gap = np.nan_to_num(nearest[key], nan=np.inf)
                factor = framing.allowed_enlargement(robot, playback.at(time), obstacles, gap)
                allowed[key] = min(allowed[key], factor)
        # Rounding keeps the size steady while the separation wavers.
        return -self._envelope(-np.minimum(np.floor(4 * allowed) / 4, wanted), _RESIZE_TIME)

    def _reach(self, seconds: float) -> int:
        return int(np.clip(seconds / (self._keys[1] - self._keys[0]), 1, len(self._keys)))

    def _smooth(self, values: Floats, seconds: float) -> Floats:
        window = np.hanning(2 * self._reach(seconds) + 3)[1:-1]
        return convolve1d(values, window / window.sum(), axis=0, mode="nearest")

    def _envelope(self, values: Floats, seconds: float) -> Floats:
        """A smooth curve that is nowhere below `values`."""
        peaks = maximum_filter1d(values, 2 * self._reach(seconds) + 1, mode="nearest")
        return self._smooth(peaks, seconds)


def _settled_shapes(playback: Playback) -> list[Floats]:
    """The swarm at the start, and at the end of each stage and of each phase."""
    record = playback.record
    ends = [stage.time - 1e-6 for stage in record.stages[1:]] + [playback.times[-1]]
    ends += [phase["end"] for phase in record.summary.get("phases") or []]
    return [playback.at(time).followed for time in sorted([playback.times[0], *ends])]


def _outermost(points: Floats, lens: Lens) -> Floats:
    """The few points that decide the framing, so that a long plan of a large swarm stays small."""
    local = points @ lens.axes.T
    across, down = lens.slopes
    directions = np.array([[1, 0, -across], [-1, 0, -across], [0, 1, -down], [0, -1, -down]])
    reach = np.hstack([local @ directions.T, points, -points])
    return points[reach.argmax(axis=0)]
