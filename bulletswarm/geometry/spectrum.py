"""The ends of the spectrum of a sparse positive semidefinite matrix."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csgraph, linalg

from bulletswarm.core.arrays import Floats

DENSE_SIZE = 400  # rows up to which LAPACK is the faster
# The factors of a solid mesh take time that grows as N², and memory as N^(4/3).
_ALWAYS_FACTORED = 10_000  # rows
_WIDEST_FACTORED = 1_000  # columns between the diagonal and the furthest entry, in a good order
_MAX_PRODUCTS = 20_000  # enough for a condition number of some millions


def largest_eigenvalue(matrix: sparse.csr_array, tolerance: float = 1e-8) -> float:
    """The largest eigenvalue, by Lanczos iteration from a fixed start."""
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return float(linalg.eigsh(matrix, 1, which="LA", v0=start, tol=tolerance)[0][0])


def factorise(matrix: sparse.csr_array, shift: float | Floats) -> linalg.SuperLU:
    """Factorise matrix + diag(shift) without pivoting, so that U's diagonal is the D of LDLᵀ."""
    return linalg.splu(
        sparse.csc_array(matrix + sparse.diags_array(np.full(matrix.shape[0], shift))),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def count_below(matrix: sparse.csr_array, bound: float) -> int:
    """Count the eigenvalues under the bound, by Sylvester's law of inertia."""
    return int(np.count_nonzero(factorise(matrix, -bound).U.diagonal() < 0))


def _smallest_eigenvalues(matrix: sparse.csr_array, count: int, shift: float) -> Floats:
    """The `count` smallest eigenvalues, ascending.

    They are found by inverse iteration on a block, which unlike Lanczos iteration cannot miss a
    repeated eigenvalue.
    """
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


def _fills_in(matrix: sparse.csr_array) -> bool:
    """Whether the matrix is so large and so widely banded that its factors would be costly."""
    if matrix.shape[0] <= _ALWAYS_FACTORED:
        return False
    places = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    widths = places.repeat(np.diff(matrix.indptr)) - places[matrix.indices]
    return bool(widths.max() > _WIDEST_FACTORED)


def _smallest_by_lanczos(matrix: sparse.csr_array, null: Floats, largest: float) -> float | None:
    """The smallest eigenvalue on the complement of the null vectors, by Lanczos's recurrence.

    That needs no factors, and no old vectors for an extreme value. The result is None if the
    vectors are not null, or if the recurrence does not converge.
    """
    if np.linalg.norm(matrix @ null) > 1e-9 * largest:
        return None
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector = vector / np.linalg.norm(vector)
    before = np.zeros(len(vector))
    diagonal = []
    off_diagonal = [0.0]
    for step in range(1, _MAX_PRODUCTS + 1):
        # The null vectors go to the top of the spectrum, or rounding would bring them back.
        after = matrix @ vector + null @ (largest * (vector @ null)) - off_diagonal[-1] * before
        diagonal.append(after @ vector)
        after -= diagonal[-1] * vector
        off_diagonal.append(float(np.linalg.norm(after)))
        if step % 25 == 0 or off_diagonal[-1] <= 1e-12 * largest:
            values, ritz_vectors = eigh_tridiagonal(
                diagonal, off_diagonal[1:-1], select="i", select_range=(0, 0)
            )
            residual = off_diagonal[-1] * abs(ritz_vectors[-1, 0])
            if residual <= 1e-6 * abs(values[0]) + 1e-12 * largest:
                return float(values[0])
        before = vector
        vector = after / off_diagonal[-1]
    return None


def extreme_eigenvalues(matrix: sparse.sparray | Floats, null: Floats) -> tuple[float, float]:
    """The smallest eigenvalue past the null space, and the largest eigenvalue.

    `null` (n, k) is an orthonormal basis of that space. If the true null space is larger, the
    smallest is zero to within rounding. If there is no eigenvalue past it, both are the largest.
    """
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    size, nullity = null.shape
    if size <= max(DENSE_SIZE, 4 * nullity):
        values = np.linalg.eigvalsh(matrix.toarray())
        return float(values[min(nullity, size - 1)]), float(values[-1])
    if not matrix.count_nonzero():
        return 0.0, 0.0
    largest = largest_eigenvalue(matrix)
    if _fills_in(matrix) and (smallest := _smallest_by_lanczos(matrix, null, largest)) is not None:
        return smallest, largest
    return float(_smallest_eigenvalues(matrix, nullity + 1, 1e-9 * largest)[-1]), largest
