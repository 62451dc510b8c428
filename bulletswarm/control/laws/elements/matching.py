"""The element law that measures each element's error in metres, at its corners."""

from dataclasses import replace

import numpy as np
from scipy.linalg import helmert

from bulletswarm.control.law import Context
from bulletswarm.control.laws.elements.energy import Density, Elements, ElementTerm
from bulletswarm.control.laws.elements.laws import ElementLaw
from bulletswarm.control.laws.terms import Term
from bulletswarm.core.arrays import FREEDOMS, Floats, Ints
from bulletswarm.geometry.mesh.simplices import adjacent_pairs, balanced_weights, faces, row_keys


class ElementMatching(ElementLaw):
    """The law on V = Σ_e w_e Σ_a |p_a − R_e q_a|², with p and q from each element's centroid.

    R is the rotation that fits best, as in the shape matching of Müller, Heidelberger, Teschner and
    Gross. If the law uses a compass, R is the identity, and each link is matched by itself. The
    law is preconditioned by default.
    """

    reads = frozenset()

    def __init__(self, context: Context) -> None:
        if context.settings.precondition is None:
            settings = context.settings.model_copy(update={"precondition": True})
            context = replace(context, settings=settings)
        super().__init__(context)

    def make_terms(self) -> list[Term]:
        points = self.context.formation.points
        self.refuse_unread_material()
        turns = self._leaves_turns_free()
        self.group = "rotation" if turns else "translation"
        self.needs = frozenset() if turns else frozenset({"compass"})
        mesh = self.positive_elements()
        robots = mesh.robots
        weights: Floats = mesh.weights / balanced_weights(mesh.gradients)  # 1 by default
        if not turns:
            robots, weights = _links(robots, weights)
        while turns and robots.shape[1] <= points.shape[1] and len(robots) > 1:
            # A line or a sheet could fold between its elements, so these span its joints.
            robots = _joined(robots)
            weights = np.ones(len(robots))
        return [ElementTerm(_matching_elements(points, robots, weights), Density(self.group))]

    def _leaves_turns_free(self) -> bool:
        context = self.context
        if not context.compass:
            return True
        if context.settings.group:
            return "turn" in FREEDOMS[context.settings.group]
        # Frames that part would bend the shape. A thin one still needs them, or it is very soft.
        return context.headings_drift and context.formation.rank == context.formation.dimension


def _matching_elements(points: Floats, robots: Ints, weights: Floats) -> Elements:
    """Make elements whose ‖F − R A‖² is Σ_a |p_a − R q_a|². They may be flat.

    For an orthonormal basis B of the vectors whose entries sum to 0, F is P B and A is Q B, where
    the columns of P and Q are the corners' positions and slots.
    """
    count, members = robots.shape
    basis = np.zeros((members, points.shape[1]))
    basis[:, : members - 1] = helmert(members).T
    corners = points[robots] - points[robots[:, :1]]
    gradients = np.broadcast_to(basis, (count, *basis.shape))
    return Elements(robots, gradients, weights, rests=corners.swapaxes(1, 2) @ basis)


def _links(elements: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Split elements into their links, each with the mean of its elements' weights.

    With no rotation to fit, an element is just a spring on each link. The sum of the weights would
    favour the links that many elements share over those that brace the shape.
    """
    pairs = faces(elements, 2).reshape(-1, 2)
    _, first, link = np.unique(row_keys(pairs), return_index=True, return_inverse=True)
    shares = weights.repeat(len(pairs) // len(elements))
    return pairs[first], np.bincount(link, shares) / np.bincount(link)


def _joined(elements: Ints) -> Ints:
    """Join each pair of elements that share a face into one, which has one more robot."""
    both = np.sort(elements[adjacent_pairs(elements)].reshape(-1, 2 * elements.shape[1]), axis=1)
    distinct = both[np.diff(both, axis=1, prepend=-1) > 0]
    return np.unique(distinct.reshape(len(both), -1), axis=0)
