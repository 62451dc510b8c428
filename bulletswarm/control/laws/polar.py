"""The proper rotation nearest to a matrix, without LAPACK."""

import math

from bulletswarm.arrays import Floats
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
from bulletswarm.control.laws.blocks import (
    ALIGNED,
    MARGIN,
    MINORS,
    ROTATION,
    SQUARES,
    STEP,
    TRACE,
    VOLUME,
    load,
    store,
)

# The closed form loses digits as the square of (σ₂ + σ₃) / σ₁. This gap keeps twelve of them.
_SMALLEST_GAP = 0.01
_CONVERGED = 1e-9  # a Newton step this small leaves an error below rounding
_NEWTON_STEPS = 10


@kernel
def planar_rotations(block: Floats, lanes: int) -> None:
    """ROTATION becomes the turn about z that is nearest to ALIGNED."""
    for lane in range(lanes):
        f = load(block, ALIGNED + lane)
        cosine, sine = f[0][0] + f[1][1] + TINY, f[1][0] - f[0][1]
        size = 1.0 / math.sqrt(cosine * cosine + sine * sine)
        cosine, sine = cosine * size, sine * size
        store(block, ROTATION + lane, ((cosine, -sine, 0.0), (sine, cosine, 0.0), IDENTITY[2]))


@kernel
def spatial_rotations(block: Floats, lanes: int) -> None:
    """ROTATION becomes the R in SO(3) that maximises t = tr(RᵀF), with F in ALIGNED.

    With σ₃ signed as det F, t = σ₁ + σ₂ + σ₃ is the largest root of a quartic in the invariants
    of F, and R = ∂t/∂F follows by implicit differentiation.
    """
    for lane in range(lanes):
        f = load(block, ALIGNED + lane)
        cofactor = cofactors(f)
        squares, minors = inner(f, f), inner(cofactor, cofactor)
        block[SQUARES + lane], block[MINORS + lane] = squares, minors
        block[VOLUME + lane] = dot(f[0], cofactor[0])
        # An upper bound, from which Newton's method is monotone.
        block[TRACE + lane] = math.sqrt(squares + 2.0 * math.sqrt(3.0 * minors))
        block[STEP + lane] = math.inf
    for _ in range(_NEWTON_STEPS):
        moving = 0
        for lane in range(lanes):
            trace, volume = block[TRACE + lane], block[VOLUME + lane]
            pairs = 0.5 * (trace * trace - block[SQUARES + lane])  # σ₁σ₂ + σ₂σ₃ + σ₃σ₁
            excess = pairs * pairs - block[MINORS + lane] - 2.0 * volume * trace
            step = 0.5 * excess / (pairs * trace - volume)
            # A lane that is done stands still, so its result does not depend on the others.
            step = step if block[STEP + lane] > _CONVERGED * trace else 0.0
            # Near rank one the step is rounding over rounding: of any size and either sign.
            block[TRACE + lane], block[STEP + lane] = trace - step, abs(step)
            moving += abs(step) > _CONVERGED * trace
        if not moving:
            break
    for lane in range(lanes):
        f, trace, squares = load(block, ALIGNED + lane), block[TRACE + lane], block[SQUARES + lane]
        pairs = 0.5 * (trace * trace - squares)
        gap = pairs * trace - block[VOLUME + lane]  # (σ₁ + σ₂)(σ₂ + σ₃)(σ₃ + σ₁)
        slope = added(scaled(pairs + squares, f), trace, cofactors(f))
        slope = added(slope, -1.0, product(times_transposed(f, f), f))
        store(block, ROTATION + lane, scaled(1.0 / gap, slope))
        block[MARGIN + lane] = gap - _SMALLEST_GAP * squares * trace
    for lane in range(lanes):
        converged = block[STEP + lane] <= _CONVERGED * block[TRACE + lane]
        if not (converged and block[MARGIN + lane] > TINY):
            store(block, ROTATION + lane, _jacobi_rotation(load(block, ALIGNED + lane)))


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
    """By one-sided Jacobi SVD, for F at or near a matrix with many nearest rotations."""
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
