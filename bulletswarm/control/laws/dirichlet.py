"""The Dirichlet energy, under which followers take the leaders' affine map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bulletswarm.arrays import Floats, Ints
from bulletswarm.control.laws.elements.laws import ElementLaw
from bulletswarm.control.laws.elements.terms import Elements
from bulletswarm.control.laws.laplacian import FLATNESS, MatrixTerm, followers_of, on_each_axis
from bulletswarm.control.laws.suitability import check_holds_shape
from bulletswarm.control.laws.terms import Term
from bulletswarm.control.laws.weights import design_weights
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Formation


class ElementDirichlet(ElementLaw):
    group, needs, reads = "affine", frozenset({"leaders"}), frozenset({"coupling"})

    def make_terms(self) -> list[Term]:
        formation, leaders = self.context.formation, self.context.leaders
        if self.context.designs_weights:
            formation = design_weights(formation, leaders)
            self.context, self.points = replace(self.context, formation=formation), formation.points
        self.refuse_unread_material()
        check_holds_shape(self.name, formation, self.group)
        elements = replace(Elements.of(formation), weights=np.abs(formation.weights))
        coupling = self.coupling(elements, self.context.settings.coupling)
        return [DirichletTerm(formation, leaders), *coupling]


class DirichletTerm(MatrixTerm):
    """tr(pᵀ L p) less its least value for these leaders: tr(rᵀ L_FF⁻¹ r) with r = L_F p.

    The followers' gradient is the paper's. The leaders get no force.
    """

    def __init__(self, formation: Formation, leaders: Sequence[int]) -> None:
        super().__init__(sparse.csr_array(formation.sparse_laplacian()))
        self.followers = followers_of(formation, leaders, "element-dirichlet")
        follows = np.isin(np.arange(formation.count), self.followers)
        self.leaders = np.flatnonzero(~follows)
        self.active = sparse.csr_array(sparse.diags_array(follows.astype(float)) @ self.matrix)
        self.follower_rows = self.matrix[self.followers]
        self._edges = formation.edges
        remedy = 'Set formation.weights = "sdp" to design weights that do.'
        factors = _factor_if_positive(self.matrix, self.followers)
        if factors is None:
            raise InputError(
                "element-dirichlet: these weights do not make the followers' block of the "
                f"Laplacian positive definite, so the followers would not settle. {remedy}"
            )
        self.factors = factors
        offsets = np.linalg.norm(factors.solve(self._residual(formation.points)), axis=1)
        if offsets.max() > 10 * FLATNESS * formation.spacing:
            raise InputError(
                "element-dirichlet: these weights do not balance the followers (L_F q ≠ 0): "
                f"robot {self.followers[offsets.argmax()]} would rest {offsets.max():.3g} m from "
                f"its slot. {remedy}"
            )

    def pairs(self) -> Ints:
        return self._edges

    def value(self, positions: Floats) -> float:
        residual = self._residual(positions)
        return float(np.vdot(residual, self.factors.solve(residual)))

    def hessian(self, shape: Floats) -> sparse.csr_array:
        leaders, count = self.leaders, len(shape)
        cross = self.follower_rows[:, leaders].toarray()
        change = cross.T @ self.factors.solve(cross) - self.matrix[leaders][:, leaders].toarray()
        where = np.repeat(leaders, len(leaders)), np.tile(leaders, len(leaders))
        change = sparse.csr_array((change.ravel(), where), shape=(count, count))
        return on_each_axis(2 * (self.matrix + change), shape.shape[1])

    def _residual(self, positions: Floats) -> Floats:
        return self.follower_rows @ (positions - positions[0])


def _factor_if_positive(matrix: sparse.csr_array, followers: Ints) -> SuperLU | None:
    """The factors of the follower block, or None unless it is positive definite."""
    block = sparse.csc_array(matrix[followers][:, followers])
    try:  # without row exchanges, the pivots have the signs of the eigenvalues
        factors = splu(block, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and factors.U.diagonal().min() > 1e-11 * abs(block).max() else None
