"""Scratch space that holds a block of elements side by side, so that loops over them use SIMD.

It is one flat array with fixed offsets: only then can LLVM tell that its parts do not overlap.
"""

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.control.laws.algebra import Mat, inlined

LANES = 64  # elements in a block

# Where each 3 × 3 matrix starts, and then each number.
DEFORMATION, RATE, REST, ALIGNED, ROTATION, POSE = range(0, 54 * LANES, 9 * LANES)
SCALE, DENSITY, SQUARES, MINORS, VOLUME, TRACE, MARGIN, STEP = range(54 * LANES, 62 * LANES, LANES)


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
