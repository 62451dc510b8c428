"""The ends of the spectrum of a sparse positive semidefinite matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bulletswarm.arrays import Floats

DENSE_SIZE = 400  # rows up to which LAPACK is the faster


def largest_eigenvalue(matrix: sparse.csr_array, tolerance: float = 1e-8) -> float:
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return float(linalg.eigsh(matrix, 1, which="LA", v0=start, tol=tolerance)[0][0])


def factorise(matrix: sparse.csr_array, shift: float | Floats) -> linalg.SuperLU:
    """LDLᵀ of matrix + diag(shift), in effect: there is no pivoting, so D is the diagonal of U."""
    return linalg.splu(
        sparse.csc_array(matrix + sparse.diags_array(np.full(matrix.shape[0], shift))),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def count_below(matrix: sparse.csr_array, bound: float) -> int:
    """How many eigenvalues are under the bound, by Sylvester's law of inertia."""
    return int(np.count_nonzero(factorise(matrix, -bound).U.diagonal() < 0))


def _smallest_eigenvalues(matrix: sparse.csr_array, count: int, shift: float) -> Floats:
    """By inverse iteration on a block, which unlike Lanczos cannot miss a repeated eigenvalue."""
    factors = factorise(matrix, shift)
    block = np.random.default_rng(0).standard_normal((matrix.shape[0], count + 8))
    previous = np.inf
    for _ in range(60):
        block = np.linalg.qr(factors.solve(block))[0]
        values = np.linalg.eigvalsh(block.T @ (matrix @ block))[:count]
        if previous - values[-1] <= 1e-7 * abs(values[-1]) + 1e-5 * shift:
            break
        previous = values[-1]
    return values


def extreme_eigenvalues(matrix: sparse.sparray | Floats, nullity: int) -> tuple[float, float]:
    """The smallest eigenvalue past the `nullity` zero ones, and the largest.

    The first is zero to within rounding if the null space is larger than `nullity`. If there is no
    eigenvalue past the null space, both are the largest.
    """
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    size = matrix.shape[0]
    if size <= max(DENSE_SIZE, 4 * nullity):
        values = np.linalg.eigvalsh(matrix.toarray())
        return float(values[min(nullity, size - 1)]), float(values[-1])
    if not matrix.count_nonzero():
        return 0.0, 0.0
    largest = largest_eigenvalue(matrix)
    return float(_smallest_eigenvalues(matrix, nullity + 1, 1e-9 * largest)[-1]), largest
