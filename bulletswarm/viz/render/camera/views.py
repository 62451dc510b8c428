"""The direction of a film's camera over time, which follows the shapes that the swarm holds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from bulletswarm.core.arrays import Floats
from bulletswarm.viz.playback import Playback
from bulletswarm.viz.render.camera.camera import Lens, Size
from bulletswarm.viz.render.camera.pacing import Pace
from bulletswarm.viz.viewpoint import FRONT, LEVEL, SOLID, best_view, principal_axes

_TURN_RATE = np.radians(6)  # per second, of an orbit
_ORBIT_LEAD = 2.5  # s; the orbit passes the best bearing at about the time that a swarm forms up
_SWAY = np.radians(9)  # to either side of a shape's front
_SWAY_PERIOD = 24.0  # s
_ASIDE = np.radians(27)  # from straight behind a swarm that travels
_ABEAM, _OVER_WALLS = np.radians(50), np.radians(60)  # likewise, and above one that navigates
_SAME_SHEET = np.radians(50)  # a front that turns less between two looks is being followed
_MAX_LOOKS = 400


class HeldShape(NamedTuple):
    """A shape that the swarm holds, and when."""

    time: float  # s of film
    points: Floats  # (N, 3) m


class Rig:
    """Where a named camera stands, given the shapes that it will see, in order of time."""

    def __init__(
        self, camera: str, size: Size, shapes: Sequence[HeldShape], travel: Floats | None = None,
        on_pads: Sequence[float] = (), squeezes: bool = False,
    ) -> None:  # fmt: skip
        """`travel` (3,) is how far the swarm's centre goes in all, and `on_pads` has film times.

        A swarm that `squeezes` through gaps is seen from high up at its side.
        """
        self._camera = camera
        self._size = size
        elevations, fronts = zip(*(best_view(shape.points) for shape in shapes), strict=True)
        faced = [(shape.time, f) for shape, f in zip(shapes, fronts, strict=True) if f is not None]
        self.upright = bool(faced)
        self._circles = False
        width = np.ptp(shapes[-1].points, axis=0).max()
        if faced:
            faced = _followed(faced)
        elif squeezes and travel is not None:
            faced = [(0.0, np.arctan2(-travel[1], -travel[0]) + _ABEAM)]
            elevations = (_OVER_WALLS,) * len(shapes)
        elif min(elevations) == LEVEL:  # as on a map
            faced = [(0.0, FRONT)]
        elif travel is not None and np.hypot(*travel[:2]) > width:
            # Over the swarm's shoulder, which shows the gaps that it is heading for.
            behind = np.arctan2(-travel[1], -travel[0])
            faced = [(0.0, behind + (_ASIDE if travel[0] >= 0 else -_ASIDE))]
        else:
            faced = [(0.0, FRONT + np.radians(25))]
            self._circles = True
        heights = [(shape.time, e) for shape, e in zip(shapes, elevations, strict=True)]
        if camera != "fixed":
            heights += [(time, SOLID) for time in on_pads]
        else:  # the median view suits the shape that is held longest
            faced, heights = (
                [sorted(x, key=lambda pair: pair[1])[len(x) // 2]] for x in (faced, heights)
            )
        self._azimuth = _Track(faced)
        self._elevation = _Track(heights)

    def lens(self, time: float, moving: bool = True) -> Lens:
        """The view at a time of the film. Unless `moving`, an orbit stays at its best bearing."""
        if self._camera == "top":
            return Lens(self._size, FRONT, np.pi / 2)
        azimuth = self._azimuth(time)
        if moving and self._camera == "orbit":
            sway = _SWAY * np.sin(2 * np.pi * time / _SWAY_PERIOD)
            azimuth += _TURN_RATE * (time - _ORBIT_LEAD) if self._circles else sway
        return Lens(self._size, azimuth, self._elevation(time))


def rig_for(playbacks: Sequence[Playback], pace: Pace, camera: str, size: Size) -> Rig:
    """Make the rig for runs side by side. Their one direction is chosen for the longest."""
    playback = max(playbacks, key=lambda each: each.times[-1])
    ends = [playback.at(time) for time in playback.times[[0, -1]]]
    travel = ends[1].followed.mean(axis=0) - ends[0].followed.mean(axis=0)
    on_pads = [pace.shown(moment.time) for moment in ends if playback.on_the_ground(moment)]
    squeezes = any(phase["action"] == "navigate" for phase in playback.phases)
    return Rig(camera, size, _held_shapes(playback, pace), travel, on_pads, squeezes)


class _Track:
    """An angle that eases from one value to the next, and rests before and after them."""

    def __init__(self, keys: Sequence[tuple[float, float]]) -> None:
        times, angles = np.array(sorted(dict(keys).items())).T
        self._span = times[0], times[-1]
        self._curve = PchipInterpolator(
            np.pad(times, 1, constant_values=(times[0] - 1, times[-1] + 1)),
            np.pad(angles, 1, mode="edge"),
        )

    def __call__(self, time: float) -> float:
        return float(self._curve(min(max(time, self._span[0]), self._span[1])))


def _held_shapes(playback: Playback, pace: Pace) -> list[HeldShape]:
    """List the shapes that the swarm holds, which leaves out pads and the way between shapes."""
    record = playback.record
    end = playback.times[-1]
    times = [phase["end"] - 1e-6 for phase in playback.phases if phase["action"] == "form"]
    if record.planned is not None:
        looks = pace.simulated(np.linspace(0, pace.length, int(min(pace.length + 2, _MAX_LOOKS))))
        times += [time for time in looks if keeps_shape(playback, time)]
    shapes = []
    for time in sorted(min(time, end) for time in times or [end]):
        moment = playback.at(time)
        points = moment.followed
        if moment.planned is not None and moment.mesh.active.any():
            plan = moment.planned[moment.mesh.active]
            # The plan is steady under pushes, but a law may hold its shape turned away from it.
            if (points - plan).var(axis=0).sum() < 0.1 * plan.var(axis=0).sum():
                points = plan
        shapes.append(HeldShape(pace.shown(time), points))
    return shapes


def keeps_shape(playback: Playback, time: float) -> bool:
    """Whether the plan, which the record has to have, holds one shape off the pads at this time."""
    moment = playback.at(time)
    if playback.on_the_ground(moment):
        return False
    if moment.phase:
        return moment.phase in ("hold", "move")
    plans = (playback.at(time + shift).planned for shift in (-0.5, 0.5))
    before, after = (principal_axes(plan)[0] for plan in plans if plan is not None)
    return bool(np.abs(after - before).max() <= 0.02 * after.max())


def _followed(fronts: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Stay on the same side of a sheet that turns, and else go the short way to the next."""
    followed = fronts[:1]
    for time, front in fronts[1:]:
        last = followed[-1][1]
        turn = (front - last + np.pi / 2) % np.pi - np.pi / 2
        if abs(turn) > _SAME_SHEET:
            turn = (front - last + np.pi) % (2 * np.pi) - np.pi
        followed.append((time, last + turn))
    return followed
