"""Put an element law together from its energy, coupling, target and material."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.control.law import Law
from bulletswarm.control.laws.custom import probe, project
from bulletswarm.control.laws.elements import TO_REST, Density, Elements, ElementTerm
from bulletswarm.control.laws.energy import DENSITIES, density_term
from bulletswarm.control.laws.laplacian import DirichletTerm
from bulletswarm.control.laws.materials import MaterialTerm, PlasticLaw
from bulletswarm.control.laws.suitability import check_holds_shape
from bulletswarm.control.laws.targets import SpreadTargetTerm
from bulletswarm.control.laws.terms import Band, StencilTerm, SumLaw
from bulletswarm.control.plugins import load_object
from bulletswarm.control.settings import ControllerSettings, Material, Target
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.geometry.formation import Formation

_MATERIAL_LAWS = tuple(
    f"element-{energy}" for energy in ("translation", "rotation", "scaling", "similarity")
)
_TYPED = 0.01  # how far a rounded target may be from a matrix that the energy allows


@dataclass(frozen=True)
class Request:
    """The arguments of `make_law`."""

    name: str
    formation: Formation
    settings: ControllerSettings
    leaders: Sequence[int]
    band: Band
    period: float
    copies: int


def element_law(request: Request) -> Law:
    name, formation, settings = request.name, request.formation, request.settings
    if settings.material and name not in _MATERIAL_LAWS:
        raise InputError(
            f"controller.material does not work with {name}. Remove it, or use one of "
            f"{', '.join(_MATERIAL_LAWS)}."
        )
    if name == "element-dirichlet":
        return _dirichlet_law(request)
    density, needs_compass = _density(request)
    group = "affine" if density is None else density.group
    target = settings.target
    held = "translation" if target and (target.spread or len(formation.elements) == 1) else group
    check_holds_shape(name, formation, held, coupled=density is None or settings.coupling > 0)
    elements = _positive_elements(request)
    coupling = _coupling(formation, elements, settings.coupling + (density is None))
    if target and settings.material:
        raise InputError(
            "controller.target and controller.material both set the elements' rest shape. Keep one."
        )
    if target:
        return _target_law(request, target, elements, density, coupling)
    if density and settings.material:
        return _material_law(request, settings.material, elements, density, coupling)
    body = [density_term(elements, density, request.band)] if density else []
    return SumLaw([*body, *coupling], formation.points, group, needs_compass, request.copies)


def _density(request: Request) -> tuple[Density | None, bool]:
    """The law's Ψ, which element-affine lacks, and whether it needs a compass."""
    name, formation, settings = request.name, request.formation, request.settings
    if name == "element-affine":
        return None, False
    density = DENSITIES.get(name.removeprefix("element-"))
    if density and density.projection is None:
        return density, not density.turns
    if density is None and settings.projection is None:
        raise InputError('element-custom needs controller.projection = "module:function".')
    projection = density.projection if density else load_object(settings.projection or "")
    if not callable(projection):
        raise InputError(f"controller.projection: '{settings.projection}' should be a function.")
    if formation.rank < formation.dimension:
        raise InputError(
            f"{name} needs full elements, and this shape is a line or a flat sheet. Use "
            "element-translation, or give a flat horizontal shape as 2D points."
        )
    group, needs_compass = probe(projection, formation.dimension)
    if group == "affine" and not settings.coupling:
        raise InputError(
            f"{name}: the projection allows shear or uneven stretch, so each element could deform "
            "in its own way. Set controller.coupling = 1 to make them deform alike."
        )
    return Density(group, projection), needs_compass


def _positive_elements(request: Request) -> Elements:
    elements = Elements.of(request.formation)
    if (elements.weights > 0).all():
        return elements
    warnings.warn(
        f"{request.name} needs positive element weights, so it uses balanced ones on the same "
        "elements. Only element-dirichlet can use designed weights.",
        ScenarioWarning,
        stacklevel=4,
    )
    return replace(elements, weights=1 / elements.sharpness)


def _coupling(formation: Formation, elements: Elements, strength: float) -> list[StencilTerm]:
    if not strength or not len(formation.adjacent_elements):
        return []
    jumps = elements.differences(formation.adjacent_elements, balanced=True)
    return [ElementTerm(replace(jumps, weights=strength * jumps.weights), TO_REST)]


def _dirichlet_law(request: Request) -> Law:
    formation = request.formation
    check_holds_shape(request.name, formation, "affine")
    elements = Elements.of(formation)
    elements = replace(elements, weights=np.abs(elements.weights))
    coupling = _coupling(formation, elements, request.settings.coupling)
    terms = [DirichletTerm(formation, request.leaders), *coupling]
    return SumLaw(terms, formation.points, "affine", False, request.copies)


def _material_law(
    request: Request,
    material: Material,
    elements: Elements,
    density: Density,
    coupling: list[StencilTerm],
) -> Law:
    body = MaterialTerm(elements, density, request.band, material, request.period)
    points = request.formation.points
    if material.plastic:
        return PlasticLaw(body, coupling, points, request.copies)
    return SumLaw([body, *coupling], points, density.group, not density.turns, request.copies)


def _target_law(
    request: Request,
    target: Target,
    elements: Elements,
    density: Density | None,
    coupling: list[StencilTerm],
) -> Law:
    matrix = _checked_matrix(target, request.formation)
    terms: list[StencilTerm]
    if target.spread or len(elements.weights) == 1:
        terms = [SpreadTargetTerm(elements, matrix, target.element, request.period)]
    else:
        terms = []
        if density:
            matrix = _allowed_matrix(request, matrix, density)
            others = np.where(np.arange(len(elements.weights)) == target.element, 0.0, 1.0)
            followers = replace(elements, weights=others * elements.weights)
            terms.append(density_term(followers, density, request.band))
        terms.append(ElementTerm(elements.only(target.element).mapped(matrix), TO_REST))
    points = request.formation.points @ matrix.T
    return SumLaw([*terms, *coupling], points, "translation", True, request.copies)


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


def _allowed_matrix(request: Request, matrix: Floats, density: Density) -> Floats:
    """X without its rounding, if the other elements can follow it at no cost."""
    if density.projection:
        nearest = project(density.projection, matrix[None])[0]
    else:
        axes = np.vstack([np.eye(len(matrix)), -np.eye(len(matrix))])
        nearest = best_fit(axes, axes @ matrix.T, density.group).fitted[: len(matrix)].T
    if np.abs(nearest - matrix).max() > _TYPED * np.abs(matrix).max():
        raise InputError(
            f"controller.target.matrix is not a motion that {request.name} leaves free, so the "
            "other elements would resist it. Set controller.target.spread = true, or use "
            "element-affine."
        )
    scale, (smallest, largest) = np.trace(nearest) / len(matrix), request.band
    if density.turns:
        scale = np.linalg.norm(nearest[0])
    if (
        density.resizes
        and not density.projection
        and not smallest - 1e-9 <= scale <= largest + 1e-9
    ):
        raise InputError(
            f"controller.target.matrix has scale {scale:.3g}, outside controller.scale_band "
            f"[{smallest:.3g}, {largest:.3g}]. Widen the band, or change the target."
        )
    return nearest
