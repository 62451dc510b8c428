"""3-vectors and 3 × 3 matrices as tuples, which kernels keep in registers.

Planar formations use the same code with zeros in the third row and column.
"""

import math

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.jit.kernels import inlined

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]  # rows

ZERO: Vec = (0.0, 0.0, 0.0)
ZERO_MATRIX: Mat = (ZERO, ZERO, ZERO)
IDENTITY: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
TINY = 1e-150  # keeps 0 / 0 finite


@inlined
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else (high if value > high else value)


@inlined
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@inlined
def add_scaled(a: Vec, s: float, b: Vec) -> Vec:
    """The sum a + s b."""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@inlined
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inlined
def clip_norm(a: Vec, most: float) -> Vec:
    """The vector, shortened if it is longer than `most`."""
    return a if dot(a, a) <= most * most else scale(most / norm(a), a)


@inlined
def turned(a: Vec, angle: float) -> Vec:
    """The vector turned about z by an angle in radians."""
    cosine, sine = math.cos(angle), math.sin(angle)
    return cosine * a[0] - sine * a[1], sine * a[0] + cosine * a[1], a[2]


@inlined
def right_of(direction: Vec) -> Vec:
    """The level direction to the right of a unit vector, or along x if that is upright."""
    x, y, z = direction
    level = math.sqrt(x * x + y * y)
    return (y / level, -x / level, 0.0) if level > 0.1 else (z, 0.0, 0.0)


@inlined
def scale_matrix(s: float, a: Mat) -> Mat:
    return scale(s, a[0]), scale(s, a[1]), scale(s, a[2])


@inlined
def add_matrix(a: Mat, s: float, b: Mat) -> Mat:
    """The sum A + s B."""
    return add_scaled(a[0], s, b[0]), add_scaled(a[1], s, b[1]), add_scaled(a[2], s, b[2])


@inlined
def add_outer(a: Mat, u: Vec, v: Vec) -> Mat:
    """The sum A + u vᵀ."""
    return add_scaled(a[0], u[0], v), add_scaled(a[1], u[1], v), add_scaled(a[2], u[2], v)


@inlined
def inner(a: Mat, b: Mat) -> float:
    """The Frobenius inner product of A and B."""
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@inlined
def matvec(a: Mat, v: Vec) -> Vec:
    return dot(a[0], v), dot(a[1], v), dot(a[2], v)


@inlined
def vecmat(v: Vec, a: Mat) -> Vec:
    """The product Aᵀ v."""
    return add_scaled(add_scaled(scale(v[0], a[0]), v[1], a[1]), v[2], a[2])


@inlined
def transposed(a: Mat) -> Mat:
    return (a[0][0], a[1][0], a[2][0]), (a[0][1], a[1][1], a[2][1]), (a[0][2], a[1][2], a[2][2])


@inlined
def matmul_transposed(a: Mat, b: Mat) -> Mat:
    """The product A Bᵀ."""
    return matvec(b, a[0]), matvec(b, a[1]), matvec(b, a[2])


@inlined
def matmul(a: Mat, b: Mat) -> Mat:
    return vecmat(a[0], b), vecmat(a[1], b), vecmat(a[2], b)


@inlined
def cofactors(a: Mat) -> Mat:
    """The matrix of cofactors, which is the derivative of det A."""
    return cross(a[1], a[2]), cross(a[2], a[0]), cross(a[0], a[1])


@inlined
def axes_of(quaternion: Floats) -> Mat:
    """The axes, as rows, of a body whose orientation is this xyzw quaternion.

    `matvec` takes a vector into the body's frame, and `vecmat` takes it back out.
    """
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )


@inlined
def read(array: Floats) -> Vec:
    return array[0], array[1], array[2]


@inlined
def write(array: Floats, a: Vec) -> None:
    array[0], array[1], array[2] = a


@inlined
def read_row(rows: Floats, row: int) -> Vec:
    """Read one row of an (n, 3) array, or of an (n, 2) array with z = 0."""
    i = np.uint64(row)  # spares the test for a negative index
    return rows[i, 0], rows[i, 1], rows[i, 2] if rows.shape[1] == 3 else 0.0


@inlined
def between_rows(rows: Floats, i: int, j: int) -> Vec:
    """The vector from row i to row j."""
    return sub(read_row(rows, j), read_row(rows, i))


@inlined
def write_row(rows: Floats, row: int, v: Vec) -> None:
    """Write one row of an (n, 3) array, or x and y to an (n, 2) array."""
    i = np.uint64(row)
    rows[i, 0], rows[i, 1] = v[0], v[1]
    if rows.shape[1] == 3:
        rows[i, 2] = v[2]


@inlined
def add_to_row(rows: Floats, row: int, s: float, v: Vec) -> None:
    """Add s v to one row."""
    write_row(rows, row, add_scaled(read_row(rows, row), s, v))


@inlined
def mean_row(points: Floats) -> Vec:
    total = ZERO
    for i in range(len(points)):
        total = add(total, read_row(points, i))
    return total[0] / len(points), total[1] / len(points), total[2] / len(points)


@inlined
def read_matrix(stack: Floats, i: int) -> Mat:
    """Read entry i of an (n, 3, 3) array."""
    return read(stack[i, 0]), read(stack[i, 1]), read(stack[i, 2])


@inlined
def write_matrix(stack: Floats, i: int, a: Mat) -> None:
    for row in range(3):
        write(stack[i, row], a[row])
