"""Three-vectors as tuples, which numba keeps in registers, and the package's two decorators."""

import math

from numba import njit

from bulletswarm.arrays import Floats

Vec = tuple[float, float, float]
Axes = tuple[Vec, Vec, Vec]  # a body's x, y and z axes in the world frame
ZERO = (0.0, 0.0, 0.0)

# Nothing here allocates, so reference counting is turned off: it would cost more than the models.
kernel = njit(cache=True, error_model="numpy", _nrt=False)  # called from Python
routine = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)  # called from a kernel


@routine
def get(array: Floats) -> Vec:
    return array[0], array[1], array[2]


@routine
def put(array: Floats, a: Vec) -> None:
    array[0], array[1], array[2] = a


@routine
def add(a: Vec, b: Vec, factor: float) -> Vec:
    """a + factor · b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@routine
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@routine
def scale(a: Vec, factor: float) -> Vec:
    return factor * a[0], factor * a[1], factor * a[2]


@routine
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@routine
def shorten(a: Vec, most: float) -> Vec:
    """The vector, scaled down if it is longer than `most`."""
    square = dot(a, a)
    return a if square <= most * most else scale(a, most / math.sqrt(square))


@routine
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else (high if value > high else value)


@routine
def axes_of(quaternion: Floats) -> Axes:
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )


@routine
def to_body(axes: Axes, a: Vec) -> Vec:
    return dot(axes[0], a), dot(axes[1], a), dot(axes[2], a)


@routine
def to_world(axes: Axes, a: Vec) -> Vec:
    return add(add(scale(axes[0], a[0]), axes[1], a[1]), axes[2], a[2])
