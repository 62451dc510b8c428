"""The cost to go to a goal from every node of a grid, by fast marching, in groups as by Kim."""

import math

import numpy as np

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.vectors import ZERO, Vec, add_scaled, norm, read, scale, write
from bulletswarm.jit.kernels import inlined, kernel
from bulletswarm.planning.navigation.distance_field import DistanceField, locate, nodes_of

_GROUP = 0.5  # a step costs at least 1, and 1/√3 more than its dearest neighbour on a diagonal
_BEYOND = 1.2  # times the greatest cost that was asked for, as robots may be pushed back
_FURTHER = 20.0  # cells, likewise


def cost_to_go(field: DistanceField, slowness: Floats, goal: Floats, needed: Floats) -> Floats:
    """Solve |∇cost| = slowness, in cells, from the point `goal` to a little past those `needed`.

    The result has a border of one node. It is infinite there, and where the front has not come.
    """
    slowness = np.pad(slowness, 1, constant_values=np.inf)
    corners = np.stack(np.meshgrid(*[(-0.5, 0.5)] * 3), axis=-1).reshape(-1, 3) * field.cell
    around = np.vstack([goal, needed])[:, None] + corners
    nodes = np.ravel_multi_index(tuple(nodes_of(field, around).T + 1), slowness.shape).T
    costs = np.full(slowness.size, np.inf)
    seeds = nodes[0][np.isfinite(slowness.flat[nodes[0]])]
    places = field.low + field.cell * (np.stack(np.unravel_index(seeds, slowness.shape), 1) - 1)
    axes = 2 if len(field.heights) == 1 else 3
    costs[seeds] = np.linalg.norm((places - goal)[:, :axes], axis=1) / field.cell
    wanted = np.zeros(slowness.size, dtype=bool)
    wanted[nodes[1:]] = np.isfinite(slowness.flat[nodes[1:]])
    strides = np.array(slowness.strides) // slowness.itemsize
    _march(costs, slowness.ravel(), strides, np.unique(seeds), wanted, int(wanted.sum()))
    return costs.reshape(slowness.shape)


@kernel(allocates=True)
def _march(
    costs: Floats, slowness: Floats, strides: Ints, seeds: Ints, wanted: Ints, left: int
) -> None:
    """Fill in `costs` in rising order. A node's `slowness` is made infinite once it is final.

    Nodes whose costs are within `_GROUP` hardly depend on each other, and need no sorting.
    """
    front = np.empty(len(costs), dtype=np.int64)
    size = len(seeds)
    front[:size] = seeds
    least, enough = 0.0, math.inf
    while size and least < enough:
        level = least + _GROUP
        least = math.inf
        kept = 0
        read_to = 0
        while read_to < size:
            node = front[read_to]
            read_to += 1
            if costs[node] > level:
                least = min(least, costs[node])
                front[kept] = node
                kept += 1
                continue
            slowness[node] = math.inf
            left -= wanted[node]
            for stride in strides:
                for other in (node - stride, node + stride):
                    if slowness[other] < math.inf:
                        front[size] = other
                        size += costs[other] == math.inf
                        new = _upwind_cost(costs, strides, other, slowness[other])
                        costs[other] = min(costs[other], new)
        size = kept
        if not left:
            enough = min(enough, _BEYOND * level + _FURTHER)


@inlined
def _upwind_cost(costs: Floats, strides: Ints, node: int, step: float) -> float:
    """Solve the eikonal equation at a node, from its cheaper neighbour along each axis."""
    a = min(costs[node - strides[0]], costs[node + strides[0]])
    b = min(costs[node - strides[1]], costs[node + strides[1]])
    c = min(costs[node - strides[2]], costs[node + strides[2]])
    a, b = min(a, b), max(a, b)
    a, b, c = min(a, c), max(a, min(b, c)), max(b, c)
    b, c = b - a, c - a
    if step <= b:
        return a + step
    rise = (b + math.sqrt(2 * step**2 - b**2)) / 2
    if rise > c:
        rise = (b + c + math.sqrt((b + c) ** 2 - 3 * (b**2 + c**2 - step**2))) / 3
    return a + rise


@kernel
def descent(field: DistanceField, costs: Floats, point: Vec) -> tuple[float, Vec]:
    """The cost at a point, and the unit vector down its slope. Out of reach they are ∞ and zero."""
    left, right, u = locate(field, point, 0)
    near, far, v = locate(field, point, 1)
    under, over, w = locate(field, point, 2)
    total = weights = 0.0
    down = ZERO
    for i, a in ((left + 1, 1 - u), (right + 1, u)):
        for j, b in ((near + 1, 1 - v), (far + 1, v)):
            for k, c in ((under + 1, 1 - w), (over + 1, w)):
                cost = costs[i, j, k]
                if cost < math.inf:
                    weight = a * b * c + 1e-6
                    x = _fall(costs[i - 1, j, k], cost, costs[i + 1, j, k])
                    y = _fall(costs[i, j - 1, k], cost, costs[i, j + 1, k])
                    z = _fall(costs[i, j, k - 1], cost, costs[i, j, k + 1])
                    down = add_scaled(down, weight, (x, y, z))
                    total += weight * cost
                    weights += weight
    if not weights:
        return math.inf, ZERO
    return total / weights, scale(1 / max(norm(down), 1e-30), down)


@inlined
def _fall(before: float, here: float, after: float) -> float:
    """The fall in cost toward the cheaper neighbour on one axis, with that direction's sign."""
    return max(here - after, 0.0) if after <= before else -max(here - before, 0.0)


@kernel(allocates=True)
def way_down(field: DistanceField, costs: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Follow the slope from a point to the goal. Returns the points (P, 3) and their costs."""
    point = read(start)
    cost, down = descent(field, costs, point)
    most = 4 * int(cost) + 4  # a step of half a cell saves at least half a unit
    points = np.empty((most, 3))
    falling = np.empty(most)
    for count in range(most):
        write(points[count], point)
        falling[count] = cost
        point = add_scaled(point, field.cell / 2, down)
        cost, down = descent(field, costs, point)
        if not 1 < cost < math.inf:
            return points[: count + 1], falling[: count + 1]
    return points, falling
