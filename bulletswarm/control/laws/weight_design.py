"""Designs the element weights of the Dirichlet law, by a semidefinite program."""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import linalg, sparse

from bulletswarm.control.laws.suitability import (
    affine_basis,
    check_holds_shape,
    followers_of,
)
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError, import_extra, temporary_filters, warn
from bulletswarm.geometry.formation import Formation
from bulletswarm.geometry.mesh import simplices

MAX_FOLLOWERS = 100  # the solver's time grows as the sixth power of their number
_MOST_ELEMENTS = 3000  # every simplex is tried only if there are no more than this
_POOREST = 0.02  # quality of an added element
_SMALLEST_MARGIN = 1e-6  # below this, λ_min / λ_max of the follower block counts as zero
_GOOD_MARGIN = 0.1  # no links are added to improve on this, or on 1 / followers if that is less
_WEIGHT_COST = 0.01  # picks small weights among those of about equal margin


def refuse_too_many_followers(count: int, roughly: str = "") -> None:
    if count > MAX_FOLLOWERS:
        raise InputError(
            f'formation.weights = "sdp" is limited to {MAX_FOLLOWERS} followers, and there are '
            f"{roughly}{count}. Use element-affine or stress, or make the outer robots leaders "
            'with weights = "volume".'
        )


def design_weights(formation: Formation, leaders: Sequence[int]) -> Formation:
    """Give the formation weights under which the followers track the leaders' affine map.

    They maximise λ subject to λ I ⪯ L_FF ⪯ I and L_F q = 0. If the mesh allows no good λ, elements
    are added, and a warning lists the links that they need.
    """
    user = 'formation.weights = "sdp"'
    check_holds_shape(user, formation, "affine")
    followers = followers_of(formation, leaders, user)
    refuse_too_many_followers(len(followers))
    best_margin = _SMALLEST_MARGIN
    best = None
    for elements in _element_sets(formation, followers):
        margin, weights = _solve(formation, elements, followers)
        if margin > best_margin:
            best_margin = margin
            best = (elements, weights)
        if margin >= min(_GOOD_MARGIN, 1 / len(followers)):
            break
    if best is None:
        raise InputError(
            f"{user}: no weights balance every follower (L_F q = 0) and keep the followers' block "
            f"of L positive definite, even with added elements. Leaders {sorted(set(leaders))} "
            "may be too near one line or plane. Choose leaders that are further apart, add "
            "leaders, or use element-affine."
        )
    elements, weights = best
    names = formation.names
    colors = formation.colors
    designed = Formation(formation.points, elements, weights, names=names, colors=colors)
    _report_links(formation, designed)
    return designed


def _element_sets(formation: Formation, followers: Ints) -> Iterator[Ints]:
    """Yield the mesh, and then ever larger sets of elements that contain it."""
    size = formation.rank + 1
    elements = formation.elements
    yield elements
    pairs = elements[formation.adjacent_elements].reshape(-1, 2 * size)
    elements = _widened(formation, elements, [np.unique(pair) for pair in pairs])
    yield elements
    if math.comb(formation.count, size) <= _MOST_ELEMENTS:
        yield _widened(formation, elements, [np.arange(formation.count)])
    else:
        yield _widened(formation, elements, _groups_with_leaders(formation, followers))


def _groups_with_leaders(formation: Formation, followers: Ints) -> list[Ints]:
    """Group each follower with the best-spread leaders, and one element that joins the mesh."""
    leaders = np.setdiff1d(np.arange(formation.count), followers)
    order = linalg.qr(affine_basis(formation)[leaders].T, pivoting=True)[2]
    anchors = leaders[order[: formation.rank + 1]]
    bridge = formation.elements[formation.quality.argmax()]
    return [np.union1d(anchors, others) for others in (bridge, *followers)]


def _widened(formation: Formation, elements: Ints, groups: list[Ints]) -> Ints:
    """Add to `elements` the other sound simplices within each group that join up with them."""
    size = elements.shape[1]
    found = {simplex for group in groups for simplex in combinations(group.tolist(), size)}
    found -= set(map(tuple, np.sort(elements, axis=1).tolist()))
    extra = np.array(sorted(found), dtype=np.int64).reshape(-1, size)
    extra = extra[simplices.element_quality(formation.points, extra) > _POOREST]
    joined = np.concatenate([elements, extra])
    pieces = simplices.dual_components(joined)
    return joined[pieces == pieces[0]]


def _solve(formation: Formation, elements: Ints, followers: Ints) -> tuple[float, Floats]:
    """Find the best weights for these elements, and their margin as measured after polishing."""
    cvxpy = import_extra("cvxpy", "sdp", "Designing weights")
    gradients = simplices.barycentric_gradients(formation.points, elements)
    unit = simplices.balanced_weights(gradients)  # unknowns in this unit are all of like size
    count = len(followers)
    size = elements.shape[1]
    blocks = unit[:, None, None] * gradients @ gradients.swapaxes(1, 2)
    places = elements[:, :, None] * formation.count + elements[:, None, :]
    where = places.ravel(), np.repeat(np.arange(len(elements)), size * size)
    to_laplacian = sparse.csr_array((blocks.ravel(), where), (formation.count**2, len(elements)))
    to_block = to_laplacian[(followers[:, None] * formation.count + followers).ravel()]
    rows = sparse.eye_array(formation.count, format="csr")[followers]
    coordinates = affine_basis(formation)[:, :-1] * math.sqrt(formation.count)
    to_balance = sparse.csr_array(sparse.kron(rows, coordinates.T) @ to_laplacian)

    unknowns = cvxpy.Variable(len(elements))
    margin = cvxpy.Variable()
    block = cvxpy.reshape(to_block @ unknowns, (count, count), order="C")
    identity = np.eye(count)
    # The paper leaves the scale of w free, which makes its problem unbounded or trivial.
    constraints = [block >> margin * identity, block << identity, to_balance @ unknowns == 0]
    cost = _WEIGHT_COST * min(_GOOD_MARGIN, 1 / count) / math.sqrt(count) * cvxpy.norm(unknowns)
    with temporary_filters():
        warnings.simplefilter("ignore")  # of inaccuracy: the answer is checked below
        try:
            cvxpy.Problem(cvxpy.Maximize(margin - cost), constraints).solve(solver="CLARABEL")
        except cvxpy.SolverError:
            return 0.0, unit
    if unknowns.value is None:
        return 0.0, unit
    balance = to_balance.toarray()
    polished = unknowns.value - np.linalg.lstsq(balance, balance @ unknowns.value, rcond=1e-11)[0]
    eigenvalues = np.linalg.eigvalsh((to_block @ polished).reshape(count, count))
    if eigenvalues[-1] < 0.5:  # only w = 0 is feasible
        return 0.0, unit
    return float(eigenvalues[0] / eigenvalues[-1]), polished * unit


def _report_links(mesh: Formation, designed: Formation) -> None:
    """Warn of the links that the designed elements need beyond the mesh's."""
    added = sorted(set(map(tuple, designed.edges.tolist())) - set(map(tuple, mesh.edges.tolist())))
    if not added:
        return
    longest = max(math.dist(mesh.points[i], mesh.points[j]) for i, j in added)
    listed = ", ".join(f"{i}-{j}" for i, j in added[:20]) + (", ..." if len(added) > 20 else "")
    warn(
        f"The mesh alone cannot hold the followers well, so the weight design added "
        f"{len(designed.elements) - len(mesh.elements)} elements. They need {len(added)} more "
        f"links, up to {longest:.3g} m long: {listed}."
    )
