"""The matrix P in the law −P ∇V, which evens out the stiffness of the robots."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.geometry import vectors
from bulletswarm.geometry.alignment import nearest_rotation, nearest_yaw
from bulletswarm.geometry.mesh.simplices import assemble
from bulletswarm.geometry.vectors import matvec, read_matrix, read_row, vecmat
from bulletswarm.jit.kernels import kernel
from bulletswarm.sensing.readings import Links, Measurements

# A block's least stiffness, as a share of its greatest. In a strained swarm the soft direction is
# elsewhere, and a greater gain along it would make the robot oscillate.
_SOFTEST = 0.1
_ISOTROPIC = 1e-9  # the spread of a block's eigenvalues that is put down to rounding


class Preconditioner:
    """A block-diagonal, positive definite P. This one is the identity.

    The loop's modes are those of P H. In the coordinates y = P^(−½) x, that matrix is symmetric.

    Attributes:
        laplacian_bound: About the greatest eigenvalue of P L, with L the links' graph Laplacian.
    """

    def __init__(self, links: Links) -> None:
        self.laplacian_bound = links.degree + 1.0

    def apply(self, forces: Floats, seen: Measurements) -> Floats:
        """Compute P f for the forces of all worlds, (worlds × N, d). It may overwrite them."""
        return forces

    def symmetrised(self, hessian: sparse.csr_array) -> sparse.csr_array:
        """Compute P^½ H P^½ in formation, which has the eigenvalues of P H."""
        return hessian

    def to_symmetric(self, displacements: Floats) -> Floats:
        """Compute y = P^(−½) x in formation, for displacements (N, d, ...)."""
        return displacements

    def from_symmetric(self, coordinates: Floats) -> Floats:
        """Compute x = P^½ y in formation, for coordinates (N, d, ...)."""
        return coordinates


class BlockJacobi(Preconditioner):
    """Divides each robot's force by its own diagonal block of the Hessian in formation.

    If the energy `turns`, each robot turns its block by the rotation that best lays its neighbours'
    slots on their measured positions, so it needs no compass.
    """

    def __init__(
        self,
        hessian: sparse.csr_array,
        points: Floats,
        links: Links,
        *,
        turns: bool,
        grounded: Sequence[int],
    ) -> None:
        values, self._axes = np.linalg.eigh(_diagonal_blocks(hessian, points.shape[1]))
        # A robot with no term in formation may get some in flight, if the graph changes.
        values[values[:, -1] <= 0] = values.max()
        values = np.maximum(values, _SOFTEST * values[:, -1:])
        if points.shape[1] == 3:  # the floor bears a vertical force, which must not become a push
            values[list(grounded)] = values[list(grounded), -1:]
        self._values = values
        self.laplacian_bound = float(((np.diff(links.first) + 1) / values[:, 0]).max())
        isotropic = (np.ptp(values, axis=1) <= _ISOTROPIC * values[:, -1]).all()
        self._turns = bool(turns and not isotropic)
        self._inverses = np.zeros((len(points), 3, 3))
        self._inverses[:, : points.shape[1], : points.shape[1]] = self._power(1.0)
        self._first = links.first
        self._slots = links.differences(points)

    def apply(self, forces: Floats, seen: Measurements) -> Floats:
        _precondition(
            forces,
            self._inverses,
            self._turns,
            self._first,
            self._slots,
            seen.relative_positions,
            seen.valid,
        )
        return forces

    def symmetrised(self, hessian: sparse.csr_array) -> sparse.csr_array:
        rows = np.arange(self._values.size).reshape(self._values.shape)
        root = assemble(self._power(0.5), rows, rows.size)
        return sparse.csr_array(root @ hessian @ root)

    def to_symmetric(self, displacements: Floats) -> Floats:
        return np.einsum("nij,nj...->ni...", self._power(-0.5), displacements)

    def from_symmetric(self, coordinates: Floats) -> Floats:
        return np.einsum("nij,nj...->ni...", self._power(0.5), coordinates)

    def _power(self, exponent: float) -> Floats:
        """The blocks of a power of P in formation, (N, d, d)."""
        return (self._axes * self._values[:, None] ** -exponent) @ self._axes.swapaxes(1, 2)


def _diagonal_blocks(matrix: sparse.csr_array, size: int) -> Floats:
    """The blocks (N, size, size) on the diagonal of a symmetric matrix."""
    blocks = np.empty((matrix.shape[0] // size, size, size))
    for offset in range(size):
        diagonal = matrix.diagonal(offset)
        for row in range(size - offset):
            blocks[:, row, row + offset] = blocks[:, row + offset, row] = diagonal[row::size]
    return blocks


@kernel
def _precondition(
    forces: Floats,
    inverses: Floats,
    turns: bool,
    first: Ints,
    slots: Floats,
    positions: Floats,
    valid: Bools,
) -> None:
    """Replace each robot's force f by R B⁻¹ Rᵀ f. `slots` is by link, and of one world."""
    count = len(inverses)
    for robot in range(len(forces)):
        slot = robot % count
        rotation = vectors.IDENTITY
        if turns:
            moment = vectors.ZERO_MATRIX
            for link in range(first[slot], first[slot + 1]):
                row = robot // count * len(slots) + link
                if valid[row]:
                    measured = read_row(positions, row)
                    moment = vectors.add_outer(moment, measured, read_row(slots, link))
            rotation = nearest_yaw(moment) if forces.shape[1] == 2 else nearest_rotation(moment)
        unturned = vecmat(read_row(forces, robot), rotation)
        divided = matvec(read_matrix(inverses, slot), unturned)
        vectors.write_row(forces, robot, matvec(rotation, divided))
