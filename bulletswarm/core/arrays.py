"""Names for the array types used throughout, and the layout of a row."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Rows = NDArray[Any]  # a structured array
Row = Any  # one entry of it, whose fields a kernel reads as attributes

Interface = Literal["velocity", "force", "twist"]
# The motions that leave a law's energy unchanged. Errors are measured modulo these.
Group = Literal["translation", "rotation", "scaling", "similarity", "affine"]
FREEDOMS: dict[str, set[str]] = {  # of each group, besides a shift
    "translation": set(),
    "rotation": {"turn"},
    "scaling": {"resize"},
    "similarity": {"turn", "resize"},
    "affine": {"turn", "resize", "shear"},
}


def slices_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    """The slice of each part of a row in which parts of these sizes follow one another."""
    bounds = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*ends) for name, ends in zip(sizes, bounds, strict=True)}
