"""An element law, put together from its energy, coupling, target and material."""

from dataclasses import replace

import numpy as np

from bulletswarm.control import LAWS
from bulletswarm.control.laws.elements.energy import (
    TO_REST,
    Density,
    Elements,
    ElementTerm,
    Projection,
    density_term,
    probe,
    project,
)
from bulletswarm.control.laws.elements.rests import MaterialTerm, PlasticShape, SpreadTargetTerm
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.laws.suitability import check_holds_shape
from bulletswarm.control.laws.terms import StencilTerm, Term
from bulletswarm.control.settings import ControllerSettings, Target
from bulletswarm.core.arrays import Floats
from bulletswarm.core.user_code import load_object
from bulletswarm.errors import InputError, warn
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.mesh.simplices import balanced_weights

_TYPED = 0.01  # how far a rounded target may be from a matrix that the energy allows


class ElementLaw(GradientLaw):
    """The law on V = Σ_e w_e Ψ(F_e), with Ψ the squared distance to the matrices of its `group`."""

    reads = frozenset({"coupling", "target", "material"})
    _plastic: PlasticShape | None = None

    def density(self) -> Density | None:
        """The energy density Ψ, or None for a law that is all coupling."""
        return Density(self.group)

    def projected(self, projection: Projection) -> Density:
        """Make Ψ = ‖F − projection(F)‖², and take the law's group and needs from the projection."""
        formation = self.context.formation
        if formation.rank < formation.dimension:
            raise InputError(
                f"{self.name} needs full elements, and this shape is a line or a flat sheet. Use "
                "element-translation, or give a flat horizontal shape as 2D points."
            )
        self.group, needs_compass = probe(projection, formation.dimension)
        if needs_compass:
            self.needs |= {"compass"}
        if self.group == "affine" and not self.context.settings.coupling:
            raise InputError(
                f"{self.name}: the projection allows shear or uneven stretch, so each element "
                "could deform in its own way. Set controller.coupling = 1 to make them deform "
                "alike."
            )
        return Density(self.group, projection)

    def make_terms(self) -> list[Term]:
        formation = self.context.formation
        settings = self.context.settings
        target = settings.target
        material = settings.material
        self.refuse_unread_material()
        density = self.density()
        pinned = target is not None and (target.spread or len(formation.elements) == 1)
        held = "translation" if pinned else self.group
        check_holds_shape(self.name, formation, held, coupled=not density or settings.coupling > 0)
        elements = self.positive_elements()
        coupling = self.coupling(elements, settings.coupling + (0.0 if density else 1.0))
        if target and material:
            raise InputError(
                "controller.target and controller.material both set the elements' rest shape. "
                "Keep one."
            )
        if target:
            return [*self._target_terms(target, elements, density, pinned), *coupling]
        if density and material:
            body = MaterialTerm(elements, density, self.band, material, self.context.period)
            self._plastic = PlasticShape(body, coupling, self.points) if material.plastic else None
            return [body, *coupling]
        if density:
            return [density_term(elements, density, self.band), *coupling]
        return [*coupling]

    def shape(self) -> Floats:
        return self._plastic.shape() if self._plastic else self.points

    def energy(self, positions: Floats) -> float:
        return self._plastic.value(positions) if self._plastic else super().energy(positions)

    def refuse_unread_material(self) -> None:
        if self.context.settings.material and "material" not in self.reads:
            able = ", ".join(name for name, law in LAWS.items() if "material" in law.reads)
            raise InputError(
                f"controller.material does not work with {self.name}. Remove it, or use one of "
                f"{able}."
            )

    def coupling(self, elements: Elements, strength: float) -> list[StencilTerm]:
        """Make the term on the differences in F between adjacent elements, if there is one."""
        adjacent = self.context.formation.adjacent_elements
        if not strength or not len(adjacent):
            return []
        jumps = elements.differences(adjacent, balanced=True)
        return [ElementTerm(replace(jumps, weights=strength * jumps.weights), TO_REST)]

    def positive_elements(self) -> Elements:
        """The mesh's elements, with balanced weights if its own are not all positive."""
        elements = Elements.of(self.context.formation)
        if (elements.weights > 0).all():
            return elements
        warn(
            f"{self.name} needs positive element weights, so it uses balanced ones on the same "
            "elements. Only element-dirichlet can use designed weights."
        )
        return replace(elements, weights=balanced_weights(elements.gradients))

    def _target_terms(
        self, target: Target, elements: Elements, density: Density | None, pinned: bool
    ) -> list[Term]:
        """Make the terms that steer to a target. They free only shifts, and need a compass."""
        matrix = _checked_matrix(target, self.context.formation)
        terms = list[Term]()
        if pinned:
            terms.append(SpreadTargetTerm(elements, matrix, target.element, self.context.period))
        else:
            if density:
                matrix = self._allowed_matrix(matrix, density)
                others = np.arange(len(elements.weights)) != target.element
                followers = replace(elements, weights=others * elements.weights)
                terms.append(density_term(followers, density, self.band))
            terms.append(ElementTerm(elements.only(target.element).mapped(matrix), TO_REST))
        self.points = self.points @ matrix.T
        self.group = "translation"
        self.needs = frozenset({"compass"})
        return terms

    def _allowed_matrix(self, matrix: Floats, density: Density) -> Floats:
        """Remove the rounding from a target X, or refuse one that the other elements resist."""
        if density.projection:
            nearest = project(density.projection, matrix[None])[0]
        else:
            axes = np.vstack([np.eye(len(matrix)), -np.eye(len(matrix))])
            nearest = best_fit(axes, axes @ matrix.T, density.group).fitted[: len(matrix)].T
        if np.abs(nearest - matrix).max() > _TYPED * np.abs(matrix).max():
            raise InputError(
                f"controller.target.matrix is not a motion that {self.name} leaves free, so the "
                "other elements would resist it. Set controller.target.spread = true, or use "
                "element-affine."
            )
        scale = np.linalg.norm(nearest[0]) if density.turns else np.trace(nearest) / len(matrix)
        smallest, largest = self.band
        if "scale_band" in self.reads and not smallest - 1e-9 <= scale <= largest + 1e-9:
            raise InputError(
                f"controller.target.matrix has scale {scale:.3g}, outside controller.scale_band "
                f"[{smallest:.3g}, {largest:.3g}]. Widen the band, or change the target."
            )
        return nearest


class ElementTranslation(ElementLaw):
    """The element law that leaves only shifts free."""

    group = "translation"
    needs = frozenset({"compass"})


class ElementRotation(ElementLaw):
    """The element law that leaves shifts and turns free."""

    group = "rotation"


class ElementScaling(ElementLaw):
    """The element law that leaves shifts and the size free."""

    group = "scaling"
    needs = frozenset({"compass"})
    reads = ElementLaw.reads | {"scale_band"}


class ElementSimilarity(ElementLaw):
    """The element law that leaves shifts, turns and the size free."""

    group = "similarity"
    reads = ElementScaling.reads


class ElementGreenStrain(ElementLaw):
    """The element law on the squared Green strain."""

    group = "rotation"
    reads = ElementLaw.reads - {"material"}

    def density(self) -> Density:
        return Density(self.group, green=True)


class ElementNeoHookean(ElementGreenStrain):
    """The element law on a neo-Hookean energy."""

    def density(self) -> Density:
        return Density(self.group, hookean=True)


class ElementAffine(ElementLaw):
    """The element law that is all coupling, and so leaves every affine map free."""

    group = "affine"
    reads = ElementGreenStrain.reads

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        return not settings.target  # one or the other has to choose the affine map

    def density(self) -> None:
        return None


class ElementCustom(ElementLaw):
    """The element law on the user's `controller.projection`."""

    reads = ElementGreenStrain.reads | {"projection"}

    def density(self) -> Density:
        name = self.context.settings.projection
        if name is None:
            raise InputError('element-custom needs controller.projection = "module:function".')
        if not callable(projection := load_object(name)):
            raise InputError(f"controller.projection: '{name}' should be a function.")
        return self.projected(projection)


def _checked_matrix(target: Target, formation: Formation) -> Floats:
    dimension = formation.dimension
    if [len(row) for row in target.matrix] != [dimension] * dimension:
        raise InputError(
            f"controller.target.matrix should be {dimension} × {dimension} for this formation."
        )
    if target.element >= len(formation.elements):
        raise InputError(
            f"controller.target.element is {target.element}, but the elements are numbered 0 to "
            f"{len(formation.elements) - 1}. Choose among those."
        )
    matrix = np.array(target.matrix, dtype=np.float64)
    if np.linalg.matrix_rank(matrix, 1e-6) < dimension:
        raise InputError(
            "controller.target.matrix is singular, so it would flatten the formation. Give an "
            "invertible matrix."
        )
    return matrix
