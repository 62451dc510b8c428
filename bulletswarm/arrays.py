"""Names for the array types used throughout."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Interface = Literal["velocity", "force"]
# The motions that leave a law's energy unchanged. Errors are measured modulo these.
Group = Literal["translation", "rotation", "scaling", "similarity", "affine"]
