"""The Dirichlet law, whose followers take the leaders' affine map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from bulletswarm.control.laws.elements.energy import Elements
from bulletswarm.control.laws.elements.laws import ElementLaw
from bulletswarm.control.laws.suitability import (
    FLATNESS,
    check_holds_shape,
    followers_of,
)
from bulletswarm.control.laws.terms import MatrixTerm, Term, on_each_axis
from bulletswarm.control.laws.weight_design import design_weights
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.mesh import simplices
from bulletswarm.geometry.spectrum import factorise


class ElementDirichlet(ElementLaw):
    """The law that descends the Dirichlet energy, with the leaders held."""

    group = "affine"
    needs = frozenset({"leaders"})
    reads = frozenset({"coupling"})

    def make_terms(self) -> list[Term]:
        formation = self.context.formation
        leaders = self.context.leaders
        if self.context.designs_weights:
            formation = design_weights(formation, leaders)
            self.context = replace(self.context, formation=formation)
            self.points = formation.points
        self.refuse_unread_material()
        check_holds_shape(self.name, formation, self.group)
        elements = replace(Elements.of(formation), weights=np.abs(formation.weights))
        coupling = self.coupling(elements, self.context.settings.coupling)
        return [DirichletTerm(formation, leaders), *coupling]


class DirichletTerm(MatrixTerm):
    """The energy tr(pᵀ L p) less its least for these leaders: tr(rᵀ L_FF⁻¹ r) with r = L_F p.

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
        leaders = self.leaders
        count = len(shape)
        cross = self.follower_rows[:, leaders].toarray()
        change = cross.T @ self.factors.solve(cross) - self.matrix[leaders][:, leaders].toarray()
        change = simplices.assemble(change[None], leaders[None], count)
        return on_each_axis(2 * (self.matrix + change), shape.shape[1])

    def _residual(self, positions: Floats) -> Floats:
        return self.follower_rows @ (positions - positions[0])


def _factor_if_positive(matrix: sparse.csr_array, followers: Ints) -> SuperLU | None:
    """The factors of the follower block, or None unless it is positive definite."""
    block = matrix[followers][:, followers]
    try:  # without row exchanges, the pivots have the signs of the eigenvalues
        factors = factorise(block, 0.0)
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and factors.U.diagonal().min() > 1e-11 * abs(block).max() else None
