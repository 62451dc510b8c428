"""The classical laws, on the same mesh as the element laws."""

from collections.abc import Sequence

from bulletswarm.arrays import Group
from bulletswarm.control.law import Law
from bulletswarm.control.laws.laplacian import MatrixTerm, followers_of
from bulletswarm.control.laws.rigidity import Constraint, ConstraintTerm
from bulletswarm.control.laws.stress import clean_stress, design_stress
from bulletswarm.control.laws.suitability import check_holds_shape
from bulletswarm.control.laws.terms import ANY_SCALE, Band, SumLaw
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.geometry.formation import Formation

RIGIDITY_BASELINES: dict[str, tuple[Group, Constraint]] = {
    "displacement": ("translation", Constraint.VECTOR),
    "distance": ("rotation", Constraint.LENGTH),
    "bearing": ("scaling", Constraint.VECTOR),
    "angle": ("similarity", Constraint.ANGLE),
    "ratio": ("similarity", Constraint.RATIO),
}


def rigidity_law(
    name: str, formation: Formation, settings: ControllerSettings, band: Band, copies: int
) -> Law:
    group, constraint = RIGIDITY_BASELINES[name]
    check_holds_shape(name, formation, group)
    if name == "bearing" and settings.bearing_only:
        constraint = Constraint.DIRECTION
    resizes = group in ("scaling", "similarity")
    terms = [ConstraintTerm(formation, constraint, band if resizes else None)]
    if resizes and constraint != Constraint.VECTOR and band != ANY_SCALE:
        # These constraints are blind to size, so edge lengths keep it in the band.
        terms.append(ConstraintTerm(formation, Constraint.LENGTH, band))
    return SumLaw(terms, formation.points, group, group in ("translation", "scaling"), copies)


def stress_law(
    formation: Formation, settings: ControllerSettings, leaders: Sequence[int], copies: int
) -> Law:
    check_holds_shape("stress", formation, "affine")
    followers_of(formation, leaders, "stress")
    typed = settings.stress
    matrix = design_stress(formation) if typed is None else clean_stress(formation, typed)
    return SumLaw([MatrixTerm(matrix)], formation.points, "affine", False, copies)
