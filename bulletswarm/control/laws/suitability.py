"""Which laws hold a shape that does not fill its space: a line, or a sheet in 3D."""

from bulletswarm.arrays import Group
from bulletswarm.control.laws.laplacian import is_affinely_exact
from bulletswarm.errors import InputError
from bulletswarm.geometry.formation import Formation


def check_holds_shape(
    name: str, formation: Formation, group: Group, *, coupled: bool = False
) -> None:
    """Refuse a law whose energy is zero on more shapes than its group makes."""
    count, rank = formation.count, formation.rank
    single = count == rank + 1
    kind = "a line" if rank == 1 else "a flat sheet"
    remedy = "Use element-translation or displacement"
    if rank == 2:
        remedy = "Use element-translation, element-scaling, displacement or bearing"
    if group == "affine" and single:
        raise InputError(
            f"{name} has nothing to hold: every placing of {count} robots is an affine image of "
            f"the shape. {remedy}, or add robots."
        )
    if rank == formation.dimension:
        return
    exact = is_affinely_exact(formation)
    if (coupled or group == "affine") and not exact:
        cause = "controller.coupling" if coupled and group != "affine" else name
        raise InputError(
            f"{cause} would straighten this shape, which is nearly but not exactly {kind}. "
            f"{remedy}, without coupling, or flatten the shape."
        )
    if group == "similarity" and count == 2:
        problem = "any two places are similar to it"
    elif group in ("translation", "affine") or coupled or single:
        return
    elif group == "scaling":
        if rank == 2:
            return
        problem = "each gap could take its own length"
    else:
        problem = f"it could fold at every {'robot' if rank == 1 else 'edge'} at no cost"
    if exact and not single and name.startswith("element-"):
        remedy += ", or set controller.coupling = 1 to make it stiff"
    raise InputError(f"{name} cannot hold this shape, which is {kind}: {problem}. {remedy}.")
