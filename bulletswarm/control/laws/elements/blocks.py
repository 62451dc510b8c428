"""Scratch space that holds a block of elements side by side, so that loops over them use SIMD.

It is one flat array with fixed offsets: only then can LLVM tell that its parts do not overlap.
"""

import math

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.geometry.rotations import nearest_rotation, nearest_yaw
from bulletswarm.geometry.vectors import (
    TINY,
    Mat,
    add_matrix,
    cofactors,
    dot,
    inner,
    matmul,
    matmul_transposed,
    scale_matrix,
)
from bulletswarm.kernels import inlined, kernel

LANES = 64  # elements in a block

# Where each 3 × 3 matrix starts, and then each number.
DEFORMATION, RATE, REST, ALIGNED, ROTATION, POSE = range(0, 54 * LANES, 9 * LANES)
SCALE, DENSITY, SQUARES, MINORS, VOLUME, TRACE, MARGIN, STEP = range(54 * LANES, 62 * LANES, LANES)

# The closed form loses digits as the square of (σ₂ + σ₃) / σ₁. This gap keeps twelve of them.
_SMALLEST_GAP = 0.01
_CONVERGED = 1e-9  # a Newton step this small leaves an error below rounding
_NEWTON_STEPS = 10


def new_block() -> Floats:
    return np.zeros(STEP + LANES)


@inlined
def load(block: Floats, at: int) -> Mat:
    return (
        (block[at], block[at + LANES], block[at + 2 * LANES]),
        (block[at + 3 * LANES], block[at + 4 * LANES], block[at + 5 * LANES]),
        (block[at + 6 * LANES], block[at + 7 * LANES], block[at + 8 * LANES]),
    )


@inlined
def store(block: Floats, at: int, a: Mat) -> None:
    block[at], block[at + LANES], block[at + 2 * LANES] = a[0]
    block[at + 3 * LANES], block[at + 4 * LANES], block[at + 5 * LANES] = a[1]
    block[at + 6 * LANES], block[at + 7 * LANES], block[at + 8 * LANES] = a[2]


@kernel
def planar_rotations(block: Floats, lanes: int) -> None:
    """ROTATION becomes the turn about z that is nearest to ALIGNED."""
    for lane in range(lanes):
        store(block, ROTATION + lane, nearest_yaw(load(block, ALIGNED + lane)))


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
        slope = add_matrix(scale_matrix(pairs + squares, f), trace, cofactors(f))
        slope = add_matrix(slope, -1.0, matmul(matmul_transposed(f, f), f))
        store(block, ROTATION + lane, scale_matrix(1.0 / gap, slope))
        block[MARGIN + lane] = gap - _SMALLEST_GAP * squares * trace
    for lane in range(lanes):
        converged = block[STEP + lane] <= _CONVERGED * block[TRACE + lane]
        if not (converged and block[MARGIN + lane] > TINY):
            store(block, ROTATION + lane, nearest_rotation(load(block, ALIGNED + lane)))
