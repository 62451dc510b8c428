"""The proper rotation nearest to a matrix, without LAPACK."""

import math

from bulletswarm.control.laws.algebra import (
    IDENTITY,
    TINY,
    ZERO,
    Mat,
    Vec,
    added,
    added_outer,
    cofactors,
    cross,
    dot,
    inlined,
    inner,
    kernel,
    plus,
    product,
    scaled,
    times,
    times_transposed,
    transposed,
)

# The closed form loses digits as the square of (σ₂ + σ₃) / σ₁. This gap keeps twelve of them.
_SMALLEST_GAP = 0.02


@inlined
def planar_rotation(f: Mat) -> Mat:
    cosine, sine = f[0][0] + f[1][1], f[1][0] - f[0][1]
    size = math.sqrt(cosine * cosine + sine * sine)
    if size < TINY:
        return IDENTITY
    cosine, sine = cosine / size, sine / size
    return ((cosine, -sine, 0.0), (sine, cosine, 0.0), (0.0, 0.0, 1.0))


@inlined
def spatial_rotation(f: Mat) -> Mat:
    """The R in SO(3) that maximises t = tr(RᵀF).

    With σ₃ signed as det F, t = σ₁ + σ₂ + σ₃ is the largest root of a quartic in the invariants
    of F, and R = ∂t/∂F follows by implicit differentiation.
    """
    cofactor = cofactors(f)
    squares, minors, volume = inner(f, f), inner(cofactor, cofactor), dot(f[0], cofactor[0])
    trace = math.sqrt(3.0 * squares)  # an upper bound, from which Newton's method is monotone
    for _ in range(16):
        pairs = 0.5 * (trace * trace - squares)  # σ₁σ₂ + σ₂σ₃ + σ₃σ₁
        step = 0.5 * (pairs * pairs - minors - 2.0 * volume * trace) / (pairs * trace - volume)
        trace -= step
        if step < 2e-9 * trace:
            pairs = 0.5 * (trace * trace - squares)
            gap = pairs * trace - volume  # (σ₁ + σ₂)(σ₂ + σ₃)(σ₃ + σ₁)
            if gap <= _SMALLEST_GAP * squares * trace + TINY:
                break
            cubed = product(times_transposed(f, f), f)
            slope = added(added(scaled(pairs + squares, f), trace, cofactor), -1.0, cubed)
            return scaled(1.0 / gap, slope)
    return _jacobi_rotation(f)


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
        plus(times(cosine, a), sine, b),
        plus(times(cosine, b), -sine, a),
        plus(times(cosine, u), sine, v),
        plus(times(cosine, v), -sine, u),
    )


@kernel
def _jacobi_rotation(f: Mat) -> Mat:
    """The same by one-sided Jacobi SVD, for F at or near the matrices with many answers."""
    size = inner(f, f)
    if size < TINY:
        return IDENTITY
    a, b, c = transposed(scaled(1.0 / math.sqrt(size), f))
    u, v, w = IDENTITY
    for _ in range(12):
        a, b, u, v = _orthogonalised(a, b, u, v)
        a, c, u, w = _orthogonalised(a, c, u, w)
        b, c, v, w = _orthogonalised(b, c, v, w)
        if abs(dot(a, b)) + abs(dot(a, c)) < 1e-15:
            break
    a = times(1.0 / math.sqrt(dot(a, a)), a)
    b = plus(b, -dot(a, b), a)
    if dot(b, b) < 1e-28:  # rank one: any perpendicular serves
        b = cross(a, IDENTITY[0] if abs(a[0]) < 0.7 else IDENTITY[1])
    b = times(1.0 / math.sqrt(dot(b, b)), b)
    # Completing both frames by cross products flips the weakest direction of an inverted F.
    return added_outer(added_outer(added_outer(ZERO, a, u), b, v), cross(a, b), cross(u, v))
