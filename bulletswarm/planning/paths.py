"""A plan that takes the formation through a path of affine poses."""

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.geometry.poses import MonotoneCubic, posed
from bulletswarm.planning.settings import Keyframe


class Path:
    """A path of poses, smooth and without overshoot between keyframes, and at rest outside them."""

    def __init__(self, keyframes: list[Keyframe], slots: Floats, level: bool, planar: bool) -> None:
        """Interpolate the keyframes.

        `planar` says that some robot stays on the floor, and heights then scale from there.
        """
        if keyframes[0].time > 0:
            keyframes = [Keyframe(), *keyframes]
        self.end = keyframes[-1].time
        poses = np.array([_pose(keyframe) for keyframe in keyframes])
        if level and poses[:, 3:5].any():
            raise InputError("steering.path: a level shape cannot roll or pitch. Turn it about z.")
        if planar and poses[:, 2:5].any():
            raise InputError(
                "steering.path: floor robots cannot climb. Shift them in x and y, and turn about z."
            )
        self._poses = MonotoneCubic(np.array([keyframe.time for keyframe in keyframes]), poses)
        self._centre = slots.mean(axis=0)
        if planar:
            self._centre[2] = slots[:, 2].min()
        self._offsets = slots - self._centre

    def leg_at(self, time: float) -> None:
        """A path has no legs."""
        return None

    def headings(self, times: Floats) -> None:
        """A path asks for no headings."""
        return None

    def positions(self, times: Floats) -> Floats:
        """The planned positions, (T, N, 3): the slots scaled, sheared, turned and then shifted."""
        return posed(self._offsets, self._centre, self._poses(times))


def _pose(keyframe: Keyframe) -> list[float]:
    """A keyframe as ten numbers: the shift, three angles, three scales and the shear."""
    turn = keyframe.turn
    scale = keyframe.scale
    angles = turn if isinstance(turn, tuple) else (0.0, 0.0, turn)
    sizes = (*scale, 1.0)[:3] if isinstance(scale, tuple) else (scale,) * 3
    return [*keyframe.shift, *angles, *sizes, keyframe.shear]
