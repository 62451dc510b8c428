"""Energies of the deformation gradient F = Σ_a p_a g_aᵀ of each element."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.arrays import Floats, Group, Ints
from bulletswarm.control.laws.elements.blocks import new_block
from bulletswarm.control.laws.elements.kernel import ElementMesh, element_forces
from bulletswarm.control.laws.terms import ANY_SCALE, Band, ForceQuery, Stencils, StencilTerm
from bulletswarm.geometry.formation import Formation

Projection = Callable[[Floats], Floats]  # a stack of F (E, d, d) to the nearest allowed matrices


@dataclass(frozen=True)
class Density:
    """Ψ(F). Unless a field says otherwise, the squared distance to the group's matrices."""

    group: Group
    projection: Projection | None = None  # Ψ = ‖F − projection(F)‖², evaluated in NumPy
    green: bool = False  # Ψ = ‖½ (FᵀF − I)‖²

    @property
    def turns(self) -> bool:
        return self.group in ("rotation", "similarity")

    @property
    def resizes(self) -> bool:
        return self.group in ("scaling", "similarity")


TO_REST = Density("translation")  # Ψ = ‖F − A‖²


@dataclass(frozen=True)
class Elements:
    """What an energy needs to know of a mesh."""

    robots: Ints  # (E, n)
    gradients: Floats  # (E, n, d) 1/m
    weights: Floats  # (E,)
    rests: Floats  # (E, d, d), or (1, d, d) if all are alike: F in formation

    @classmethod
    def of(cls, formation: Formation) -> "Elements":
        robots, gradients = formation.elements, formation.gradients
        rests = np.eye(formation.dimension)[None]
        if formation.rank < formation.dimension:
            corners = formation.points[robots] - formation.points[robots[:, :1]]
            rests = np.einsum("eai,eaj->eij", corners, gradients)
        return cls(robots, gradients, formation.weights, rests)

    @property
    def sharpness(self) -> Floats:
        """(E,): Σ_a |g_a|², an element's stiffness per unit weight."""
        return np.einsum("eai,eai->e", self.gradients, self.gradients)

    def mapped(self, matrix: Floats) -> "Elements":
        """The same elements, at rest where F is `matrix`."""
        return replace(self, rests=matrix @ self.rests)

    def only(self, element: int) -> "Elements":
        chosen = slice(element, element + 1)
        rests = self.rests[chosen] if len(self.rests) > 1 else self.rests
        return Elements(self.robots[chosen], self.gradients[chosen], self.weights[chosen], rests)

    def differences(self, pairs: Ints, balanced: bool) -> "Elements":
        """For elements that share a face, stencils whose F is F_e − F_e′.

        `balanced` makes each as stiff as the mean of its two elements. Otherwise its weight is 1.
        """
        first, second = pairs.T
        same = self.robots[first][:, :, None] == self.robots[second][:, None, :]
        apex = np.argmin(same.any(axis=1), axis=1)  # of the second element, off the shared face
        robots = np.column_stack([self.robots[first], self.robots[second, apex]])
        inside = self.gradients[first] - same @ self.gradients[second]
        gradients = np.concatenate([inside, -self.gradients[second, apex][:, None]], axis=1)
        jumps = Elements(robots, gradients, np.ones(len(pairs)), np.zeros_like(self.rests[:1]))
        if not balanced:
            return jumps
        stiffness = self.weights * self.sharpness
        return replace(jumps, weights=stiffness[pairs].mean(axis=1) / jumps.sharpness)


def padded(matrices: Floats) -> Floats:
    """(..., d, d) to (..., 3, 3), as the kernels take them."""
    dimension = matrices.shape[-1]
    result = np.zeros((*matrices.shape[:-2], 3, 3))
    result[..., :dimension, :dimension] = matrices
    return result


class ElementTerm(StencilTerm):
    """Σ_e w_e Ψ(F_e) for a built-in density."""

    def __init__(self, elements: Elements, density: Density, band: Band = ANY_SCALE) -> None:
        super().__init__(elements.robots, band)
        dimension = elements.gradients.shape[2]
        gradients = np.zeros((self.stencils.size, 3))
        gradients[:, :dimension] = elements.gradients.reshape(-1, dimension)
        self.mesh = ElementMesh(
            gradients,
            weights=np.array(elements.weights, dtype=np.float64),
            rests=padded(elements.rests),
            turns=density.turns,
            resizes=density.resizes,
            green=density.green,
            block=new_block(),
        )

    def accumulate(self, stencils: Stencils, query: ForceQuery) -> float:
        return element_forces(stencils, query, self.mesh)

    def own_rests(self, worlds: int) -> tuple[Floats, ElementMesh]:
        """(worlds, n, E, 3, 3): each member's own copy of its rest matrix; and a mesh on those."""
        count, members = self.stencils.shape
        rests = np.broadcast_to(self.mesh.rests, (worlds, members, count, 3, 3)).copy()
        return rests, self.mesh._replace(rests=rests.reshape(-1, 3, 3))
