"""Poses of bodies and of shapes, and a smooth curve through several of them.

An affine pose is ten numbers: a shift in metres, then roll, pitch and yaw in degrees, then three
scales, and last the multiple of y that each x gains.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.vectors import Mat, add, clip, matmul, matvec, read, read_row, write_row
from bulletswarm.jit.kernels import inlined, kernel


def quaternion_of(rotation: Floats) -> list[float]:
    """A rotation matrix as an xyzw quaternion."""
    if (rotation == np.eye(3)).all():  # as most are, and SciPy takes 0.1 ms for each
        return [0.0, 0.0, 0.0, 1.0]
    return Rotation.from_matrix(rotation).as_quat().tolist()


class MonotoneCubic:
    """A curve through `values` (K, D) at rising `times` (K,), which is at rest outside them.

    It is Fritsch and Butland's piecewise cubic, known as PCHIP, so it never overshoots a value.
    """

    def __init__(self, times: Floats, values: Floats) -> None:
        self._knots = times, values, _slopes(times, values)

    def __call__(self, times: Floats) -> Floats:
        """The curve's values at these times (T,), as (T, D)."""
        return _interpolate(*self._knots, np.array(times, dtype=float))


@kernel(allocates=True)
def _slopes(knots: Floats, values: Floats) -> Floats:
    """The slope at each knot: a harmonic mean of those on either side, or zero at a peak or end."""
    slopes = np.zeros(values.shape)
    for k in range(1, len(knots) - 1):
        before, after = knots[k] - knots[k - 1], knots[k + 1] - knots[k]
        for column in range(values.shape[1]):
            left = (values[k, column] - values[k - 1, column]) / before
            right = (values[k + 1, column] - values[k, column]) / after
            if left * right > 0:
                weighted = (2 * after + before) / left + (after + 2 * before) / right
                slopes[k, column] = 3 * (before + after) / weighted
    return slopes


@kernel(allocates=True)
def _interpolate(knots: Floats, values: Floats, slopes: Floats, times: Floats) -> Floats:
    """Evaluate the cubic Hermite curve that has these values and slopes at its knots."""
    curve = np.empty((len(times), values.shape[1]))
    last = len(knots) - 1
    k = 0
    for row in range(len(times)):
        time = clip(times[row], knots[0], knots[last])
        while time < knots[k]:
            k -= 1
        while k < last and time >= knots[k + 1]:
            k += 1
        following = min(k + 1, last)
        span = knots[following] - knots[k]
        part = (time - knots[k]) / span if k < last else 0.0
        rest = 1 - part
        for column in range(values.shape[1]):
            rise = values[following, column] - values[k, column]
            bend = span * (rest * slopes[k, column] - part * slopes[following, column])
            change = part * (part * (3 - 2 * part) * rise + rest * bend)
            curve[row, column] = values[k, column] + change
    return curve


@kernel(allocates=True)
def posed(offsets: Floats, centre: Floats, poses: Floats) -> Floats:
    """The points at `offsets` (N, 3) from a centre, in each of `poses` (T, 10), as (T, N, 3).

    They are scaled, sheared, turned and then shifted.
    """
    points = np.empty((len(poses), len(offsets), 3))
    for row in range(len(poses)):
        x, y, z = poses[row, 6], poses[row, 7], poses[row, 8]
        stretch = (x, poses[row, 9] * y, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)
        linear = matmul(_rotation(poses[row, 3], poses[row, 4], poses[row, 5]), stretch)
        middle = add(read(centre), (poses[row, 0], poses[row, 1], poses[row, 2]))
        own = points[row]
        for i in range(len(offsets)):
            write_row(own, i, add(middle, matvec(linear, read_row(offsets, i))))
    return points


@inlined
def _rotation(roll: float, pitch: float, yaw: float) -> Mat:
    """The rotation about the world's x, then its y and then its z, by angles in degrees."""
    cos, sin = math.cos(math.radians(roll)), math.sin(math.radians(roll))
    about_x = (1.0, 0.0, 0.0), (0.0, cos, -sin), (0.0, sin, cos)
    cos, sin = math.cos(math.radians(pitch)), math.sin(math.radians(pitch))
    about_y = (cos, 0.0, sin), (0.0, 1.0, 0.0), (-sin, 0.0, cos)
    cos, sin = math.cos(math.radians(yaw)), math.sin(math.radians(yaw))
    about_z = (cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)
    return matmul(about_z, matmul(about_y, about_x))
