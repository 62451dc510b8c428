"""A mesh's stiffness against small deformations, with balanced weights, and its softest modes."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bulletswarm.arrays import Floats, Ints
from bulletswarm.geometry.measures import jacobian
from bulletswarm.geometry.mesh.simplices import balanced_weights, barycentric_gradients
from bulletswarm.geometry.spectrum import largest_eigenvalue

DENSE_SIZE = 200  # degrees of freedom up to which LAPACK is the faster
SAMPLES = 10  # modes that stand for all the soft ones
SHARPNESS = 1.7  # a mode on the border of soft is weighted by exp(−SHARPNESS)


class SoftModes(NamedTuple):
    condition: float  # λ_max / λ_min past the free motions; an underestimate while many are soft
    sample: Floats  # (N c, k): X Xᵀ estimates the sum of v vᵀ over the modes, weighted by softness


@dataclass(frozen=True)
class Stiffness:
    """An energy to second order: Σ_e w_e ‖P δF_e‖², where P drops the free part of δF.

    For "translation" the axes are independent, so each robot has c = 1 component; otherwise c = d.
    """

    points: Floats
    energy: Literal["translation", "rotation", "similarity"]

    @property
    def components(self) -> int:
        return 1 if self.energy == "translation" else self.points.shape[1]

    def _strain_basis(self) -> Floats:
        """(m, c, d): an orthonormal basis of the range of P."""
        unit = np.eye(self.points.shape[1])
        if self.energy == "translation":
            return unit[:, None, :]
        shears = [
            (np.outer(a, b) + np.outer(b, a)) / math.sqrt(2) for a, b in combinations(unit, 2)
        ]
        stretches = unit if self.energy == "rotation" else linalg.helmert(len(unit))
        return np.array([*shears, *map(np.diag, stretches)])

    def strain(self, elements: Ints) -> sparse.csr_array:
        """(E m, N c): B, such that the energy of a displacement x is |B x|²."""
        gradients = barycentric_gradients(self.points, elements)
        gradients *= np.sqrt(balanced_weights(gradients))[:, None, None]
        values = np.tensordot(gradients, self._strain_basis(), (2, 2)).transpose(0, 2, 1, 3)
        return jacobian(values, elements, len(self.points))

    def matrix(self, elements: Ints) -> sparse.csr_array:
        """(N c, N c): BᵀB, which is half the Hessian."""
        strain = self.strain(elements)
        return strain.T.tocsr() @ strain

    def free_motions(self) -> Floats:
        """(N c, f): an orthonormal basis of the displacements that cost nothing."""
        shifts = np.tile(np.eye(self.components), (len(self.points), 1))
        if self.energy == "translation":
            return linalg.orth(shifts)
        basis = self._strain_basis()
        maps = linalg.null_space(basis.reshape(len(basis), -1)).T.reshape(-1, *basis.shape[1:])
        moves = np.einsum("fij,nj->nif", maps, self.points).reshape(len(shifts), -1)
        return linalg.orth(np.hstack([shifts, moves]))


def soft_modes(
    matrix: sparse.csr_array, free: Floats, condition: float, random: np.random.Generator
) -> SoftModes:
    """The modes whose eigenvalue is under about λ_max / condition, however many they are."""
    size = matrix.shape[0]
    sample: Floats = random.standard_normal((size, SAMPLES)) / math.sqrt(SAMPLES)
    if size <= DENSE_SIZE:
        values, vectors = np.linalg.eigh(matrix.toarray())
        values, vectors = values[free.shape[1] :], vectors[:, free.shape[1] :]
        ratios = np.maximum(values / values[-1], 1e-16)
        weighted = vectors * np.exp(-SHARPNESS * condition * ratios)
        # In this form the result does not depend on LAPACK's choice of signs and bases.
        return SoftModes(1 / ratios[0], weighted @ (vectors.T @ sample))
    largest = largest_eigenvalue(matrix, 1e-3)
    sample = block = _low_pass(matrix, sample - free @ (free.T @ sample), largest, condition)
    for passes_left in (2, 1, 0):
        block = np.linalg.qr(np.hstack([free, block]))[0][:, free.shape[1] :]
        smallest = max(np.linalg.eigvalsh(block.T @ (matrix @ block))[0], 1e-16 * largest)
        # Only a near pass needs a closer look.
        if not (passes_left and 0.5 * condition < largest / smallest <= condition):
            break
        block = _low_pass(matrix, block, largest, condition)
    return SoftModes(largest / smallest, sample)


def _low_pass(matrix: sparse.csr_array, block: Floats, largest: float, condition: float) -> Floats:
    """A Chebyshev polynomial in the matrix times the block. It needs no factorisation.

    The polynomial is 1 at zero, about exp(−SHARPNESS) at the border of soft, and under 1e-5 from
    four times the border up.
    """
    low, high = 4 * largest / condition, 1.02 * largest
    middle, half_width = (high + low) / 2, (high - low) / 2
    doubled = (middle * sparse.eye_array(len(block), format="csr") - matrix) * (2 / half_width)
    degree = math.ceil(1.9 * SHARPNESS * math.sqrt(condition))
    doubled, before = doubled.astype(np.float32), block.astype(np.float32)
    now = doubled @ before / 2
    for _ in range(degree - 1):
        before, now = now, doubled @ now - before
    return now.astype(np.float64) / math.cosh(degree * math.acosh(middle / half_width))
