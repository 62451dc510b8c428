"""The proper rotation nearest to a matrix, without LAPACK."""

import math

from bulletswarm.geometry.vectors import (
    IDENTITY,
    TINY,
    ZERO_MATRIX,
    Mat,
    Vec,
    add_outer,
    add_scaled,
    cross,
    dot,
    inner,
    scale,
    scale_matrix,
    transposed,
)
from bulletswarm.kernels import inlined, kernel


@inlined
def nearest_yaw(f: Mat) -> Mat:
    """Among the turns about z."""
    cosine, sine = f[0][0] + f[1][1] + TINY, f[1][0] - f[0][1]
    size = 1.0 / math.sqrt(cosine * cosine + sine * sine)
    return (cosine * size, -sine * size, 0.0), (sine * size, cosine * size, 0.0), IDENTITY[2]


@inlined
def _orthogonalised(a: Vec, b: Vec, u: Vec, v: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    """Turn (a, b) so that they are orthogonal with a the longer, and (u, v) with them."""
    twice, excess = 2.0 * dot(a, b), dot(a, a) - dot(b, b)
    lead = abs(excess) + math.sqrt(excess * excess + twice * twice)
    if lead < TINY:
        return a, b, u, v
    cosine, sine = (lead, twice) if excess >= 0.0 else (twice, lead)
    size = 1.0 / math.sqrt(lead * lead + twice * twice)
    cosine, sine = cosine * size, sine * size
    return (
        add_scaled(scale(cosine, a), sine, b),
        add_scaled(scale(cosine, b), -sine, a),
        add_scaled(scale(cosine, u), sine, v),
        add_scaled(scale(cosine, v), -sine, u),
    )


@kernel
def nearest_rotation(f: Mat) -> Mat:
    """By one-sided Jacobi SVD, which also serves an F with many nearest rotations."""
    size = inner(f, f)
    if size < TINY:
        return IDENTITY
    a, b, c = transposed(scale_matrix(1.0 / math.sqrt(size), f))
    u, v, w = IDENTITY
    for _ in range(12):
        a, b, u, v = _orthogonalised(a, b, u, v)
        a, c, u, w = _orthogonalised(a, c, u, w)
        b, c, v, w = _orthogonalised(b, c, v, w)
        if abs(dot(a, b)) + abs(dot(a, c)) < 1e-15:
            break
    a = scale(1.0 / math.sqrt(dot(a, a)), a)
    b = add_scaled(b, -dot(a, b), a)
    if dot(b, b) < 1e-28:  # rank one: any perpendicular serves
        b = cross(a, IDENTITY[0] if abs(a[0]) < 0.7 else IDENTITY[1])
    b = scale(1.0 / math.sqrt(dot(b, b)), b)
    # Completing both frames by cross products flips the weakest direction of an inverted F.
    return add_outer(add_outer(add_outer(ZERO_MATRIX, a, u), b, v), cross(a, b), cross(u, v))
