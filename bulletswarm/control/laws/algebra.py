"""3-vectors and 3 × 3 matrices as tuples, which numba keeps in registers.

Planar formations use the same code with zeros in the third row and column.
"""

import numpy as np
from numba import njit

from bulletswarm.arrays import Floats

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]  # rows

ORIGIN: Vec = (0.0, 0.0, 0.0)
ZERO: Mat = (ORIGIN, ORIGIN, ORIGIN)
IDENTITY: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
TINY = 1e-150  # keeps 0 / 0 finite

# Kernels allocate nothing, so they need no reference counts, which would double their time.
kernel = njit(cache=True, error_model="numpy", _nrt=False)
# For the parts of a loop: LLVM would leave the larger ones as calls that pass tuples by memory.
inlined = njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)


@inlined
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@inlined
def times(s: float, a: Vec) -> Vec:
    return (s * a[0], s * a[1], s * a[2])


@inlined
def plus(a: Vec, s: float, b: Vec) -> Vec:
    """a + s b."""
    return (a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2])


@inlined
def scaled(s: float, a: Mat) -> Mat:
    return (times(s, a[0]), times(s, a[1]), times(s, a[2]))


@inlined
def added(a: Mat, s: float, b: Mat) -> Mat:
    """A + s B."""
    return (plus(a[0], s, b[0]), plus(a[1], s, b[1]), plus(a[2], s, b[2]))


@inlined
def added_outer(a: Mat, u: Vec, v: Vec) -> Mat:
    """A + u vᵀ."""
    return (plus(a[0], u[0], v), plus(a[1], u[1], v), plus(a[2], u[2], v))


@inlined
def inner(a: Mat, b: Mat) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@inlined
def applied(a: Mat, v: Vec) -> Vec:
    return (dot(a[0], v), dot(a[1], v), dot(a[2], v))


@inlined
def transposed(a: Mat) -> Mat:
    return ((a[0][0], a[1][0], a[2][0]), (a[0][1], a[1][1], a[2][1]), (a[0][2], a[1][2], a[2][2]))


@inlined
def times_transposed(a: Mat, b: Mat) -> Mat:
    """A Bᵀ."""
    return (applied(b, a[0]), applied(b, a[1]), applied(b, a[2]))


@inlined
def product(a: Mat, b: Mat) -> Mat:
    return times_transposed(a, transposed(b))


@inlined
def cofactors(a: Mat) -> Mat:
    return (cross(a[1], a[2]), cross(a[2], a[0]), cross(a[0], a[1]))


@inlined
def read_row(rows: Floats, row: int) -> Vec:
    """One row of an (n, 2) or (n, 3) array."""
    i = np.uint64(row)  # spares the test for a negative index
    return (rows[i, 0], rows[i, 1], rows[i, 2] if rows.shape[1] == 3 else 0.0)


@inlined
def add_to_row(rows: Floats, row: int, s: float, v: Vec) -> None:
    i = np.uint64(row)
    rows[i, 0] += s * v[0]
    rows[i, 1] += s * v[1]
    if rows.shape[1] == 3:
        rows[i, 2] += s * v[2]


@inlined
def read_matrix(stack: Floats, i: int) -> Mat:
    """Entry i of an (n, 3, 3) array."""
    return (
        (stack[i, 0, 0], stack[i, 0, 1], stack[i, 0, 2]),
        (stack[i, 1, 0], stack[i, 1, 1], stack[i, 1, 2]),
        (stack[i, 2, 0], stack[i, 2, 1], stack[i, 2, 2]),
    )


@inlined
def write_matrix(stack: Floats, i: int, a: Mat) -> None:
    for row in range(3):
        stack[i, row, 0], stack[i, row, 1], stack[i, row, 2] = a[row]
