"""The paper's energies, as functions of positions."""

import numpy as np
from numpy.typing import ArrayLike

from bulletswarm.arrays import Floats
from bulletswarm.catalogue import load_object
from bulletswarm.control.laws.elements.custom import ProjectionTerm
from bulletswarm.control.laws.elements.terms import (
    TO_REST,
    Density,
    Elements,
    ElementTerm,
    Projection,
)
from bulletswarm.control.laws.terms import ANY_SCALE, Band, StencilTerm
from bulletswarm.errors import InputError, suggest
from bulletswarm.geometry.formation import Formation

DENSITIES = {
    "translation": TO_REST,
    "rotation": Density("rotation"),
    "scaling": Density("scaling"),
    "similarity": Density("similarity"),
    "green-strain": Density("rotation", green=True),
}
ENERGY_NAMES = (*DENSITIES, "affine", "dirichlet")


def density_term(elements: Elements, density: Density, band: Band = ANY_SCALE) -> StencilTerm:
    if density.projection is None:
        return ElementTerm(elements, density, band)
    return ProjectionTerm(elements, density.projection)


class Energy:
    """V(p) = Σ_e w_e Ψ(F_e) + coupling Σ ‖F_e − F_e′‖², over elements that share a face.

    The energy is one of `ENERGY_NAMES`, or a projection for Ψ = ‖F − projection(F)‖²: a function,
    or its "module:function", that maps a stack of matrices (E, d, d) to the nearest allowed ones.
    "affine" is the second sum alone. There is no scale band.
    """

    def __init__(
        self, formation: Formation, name_or_projection: str | Projection, *, coupling: float = 0.0
    ) -> None:
        if not isinstance(formation, Formation):
            raise InputError("Energy needs a Formation. Wrap the points: Formation(points).")
        if not (isinstance(coupling, int | float | np.number) and 0 <= coupling < np.inf):
            raise InputError(f"`coupling` is {coupling!r}. It should be a number, 0 or more.")
        self.formation = formation
        elements = Elements.of(formation)
        self._terms: list[tuple[float, StencilTerm]] = []
        if name_or_projection == "affine":
            coupling += 1.0
        else:
            self._terms.append((1.0, _main_term(elements, name_or_projection)))
        if coupling:
            jumps = elements.differences(formation.adjacent_elements, balanced=False)
            self._terms.append((coupling, ElementTerm(jumps, TO_REST)))

    def value(self, positions: ArrayLike) -> float:
        """V at `positions` (N, d)."""
        checked = self._checked(positions)
        return float(sum(weight * term.value(checked) for weight, term in self._terms))

    def gradient(self, positions: ArrayLike) -> Floats:
        """(N, d): ∂V/∂p."""
        checked = self._checked(positions)
        first, *others = (w * term.value_and_gradient(checked)[1] for w, term in self._terms)
        return sum(others, first)

    def _checked(self, positions: ArrayLike) -> Floats:
        wanted = self.formation.points.shape
        try:
            array = np.asarray(positions, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The positions should be numbers of shape {wanted}.") from error
        if array.shape != wanted:
            raise InputError(
                f"The positions have shape {array.shape}. Give one row for each robot: {wanted}."
            )
        if not np.isfinite(array).all():
            raise InputError("The positions contain NaN or infinity. Give finite numbers.")
        return array


def _main_term(elements: Elements, energy: str | Projection) -> StencilTerm:
    if energy == "dirichlet":
        return ElementTerm(elements.mapped(np.zeros(elements.rests.shape[1:])), TO_REST)
    if isinstance(energy, str) and energy in DENSITIES:
        return density_term(elements, DENSITIES[energy])
    projection = load_object(energy) if isinstance(energy, str) and ":" in energy else energy
    if not callable(projection):
        raise InputError(
            f"'{energy}' is neither an energy nor a function. {suggest(str(energy), ENERGY_NAMES)}"
        )
    return ProjectionTerm(elements, projection)
