"""Where a swarm believes that its robots are, from its links and its leaders' positions."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Floats
from bulletswarm.sensing.readings import NOT_GIVEN, share_of

_FOLLOWER = 1e-3  # the weight of a follower's own estimate, which decides only if no link does


def believed_positions(stack: ControlStack, world: int) -> Floats:
    """Fit one world's positions (N, 3) by least squares. A failed robot counts as on its plan."""
    rows = share_of(world, stack.worlds, len(stack.commands))
    target = stack.guidance.target[rows]
    active = stack.active[rows]
    seen = stack.seen
    errors = (stack.perception.readings.own.positions[rows] - target) * active[:, None]
    own = share_of(world, stack.worlds, len(seen.valid))
    links = own.start + np.flatnonzero(seen.valid[own])
    if len(links) and seen.relative_positions is not NOT_GIVEN:
        observer, neighbour, axes = stack.request
        first, second = observer[links] - rows.start, neighbour[links] - rows.start
        slots = target - stack.guidance.offset[rows]  # the links are given less the offsets
        residuals = seen.relative_positions[links] - (slots[second] - slots[first])[:, :axes]
        robots = sparse.eye_array(len(target), format="csr")
        incidence = robots[second] - robots[first]
        weights = np.where(stack.followers[rows] < 0, 1.0, _FOLLOWER)
        normal = sparse.csc_array(incidence.T @ incidence + sparse.diags_array(weights))
        errors[:, :axes] = spsolve(
            normal, incidence.T @ residuals + weights[:, None] * errors[:, :axes]
        )
    return target + errors
