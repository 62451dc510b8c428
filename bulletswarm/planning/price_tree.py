"""Finds the points with the least `price − point · query`, without trying them all.

Each node of a binary tree has a box round its points and a plane under their prices. Together they
bound the cost from below, however steep the prices are, and for as long as prices only rise.
"""

from typing import NamedTuple

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Row, Rows
from bulletswarm.geometry.vectors import Vec, dot, read, read_row, sub
from bulletswarm.jit.kernels import inlined, kernel

_LEAF = 16  # points, at most
_FLAT = 1e-9  # of the cloud's size; along a thinner axis, a slope would be rounding noise
_NODE = np.dtype(
    [
        ("centre", "f8", 3),
        ("axes", "f8", (3, 3)),  # rows: the principal ones, so that a box fits a curve or a sheet
        ("reach", "f8", 3),  # from the centre, along the axes
        ("slope", "f8", 3),  # of the plane, along the axes
        ("floor", "f8"),  # the plane at the centre
        ("first", "i8"),
        ("end", "i8"),
    ]
)


class PriceTree(NamedTuple):
    """A binary tree over points, with the scratch arrays of a search."""

    points: Floats  # (N, 3); a node has the rows from its `first` to its `end`
    nodes: Rows  # the root is 1, and node k has the children 2k and 2k + 1
    pending: Ints  # a search's stack of nodes
    bounds: Floats  # and their least costs


def price_tree(points: Floats) -> tuple[PriceTree, Ints]:
    """Build the tree of points (N, 3) within 1 of the origin. Also return their order in it."""
    depth = ((len(points) - 1) // _LEAF).bit_length()
    nodes = np.zeros(2 << depth, _NODE)
    order = np.arange(len(points))
    first, end = nodes["first"], nodes["end"]
    end[1] = len(points)
    for node in range(1, len(nodes)):
        own = order[first[node] : end[node]]
        centre = points[own].mean(axis=0)
        offsets = points[own] - centre
        axes = np.linalg.eigh(offsets.T @ offsets)[1].T
        along = offsets @ axes.T
        nodes["centre"][node], nodes["axes"][node] = centre, axes
        nodes["reach"][node] = np.abs(along).max(axis=0)
        if (left := 2 * node) < len(nodes):
            own[:] = own[np.argsort(along[:, -1], kind="stable")]
            first[left], end[left + 1] = first[node], end[node]
            end[left] = first[left + 1] = first[node] + len(own) // 2
    stack = np.zeros(depth + 2, np.int64), np.zeros(depth + 2)
    return PriceTree(points[order], nodes, *stack), order


@kernel
def fit_prices(tree: PriceTree, prices: Floats) -> None:
    """Give each node the plane of least squares, lowered until no price is under it."""
    for number in range(1, len(tree.nodes)):
        node = tree.nodes[number]
        for axis in range(3):
            rise, run = 0.0, 0.0
            if node.reach[axis] > _FLAT:
                for row in range(node.first, node.end):
                    along = _along(node, axis, tree.points, row)
                    rise += along * (prices[row] - prices[node.first])
                    run += along * along
            node.slope[axis] = rise / run if run else 0.0
        floor = np.inf
        for row in range(node.first, node.end):
            price = prices[row]
            for axis in range(3):
                price -= node.slope[axis] * _along(node, axis, tree.points, row)
            floor = min(floor, price)
        node.floor = floor


@kernel
def find_cheapest(tree: PriceTree, prices: Floats, query: Vec, found: Ints, costs: Floats) -> None:
    """Find the k cheapest points for a query: fill `found` and `costs`, (k,), cheapest first."""
    nodes = tree.nodes
    pending = tree.pending
    bounds = tree.bounds
    for place in range(len(costs)):
        costs[place] = np.inf
    pending[0], bounds[0] = 1, -np.inf
    top = 0
    while top >= 0:
        left = 2 * pending[top]
        if bounds[top] >= costs[-1]:
            top -= 1
        elif left >= len(nodes):
            _search_leaf(nodes[pending[top]], tree.points, prices, query, found, costs)
            top -= 1
        else:
            of_left, of_right = _bound(nodes[left], query), _bound(nodes[left + 1], query)
            cheaper, dearer = (left + 1, left) if of_right < of_left else (left, left + 1)
            pending[top], bounds[top] = dearer, max(of_left, of_right)
            top += 1
            pending[top], bounds[top] = cheaper, min(of_left, of_right)


@inlined
def cost_of(points: Floats, prices: Floats, row: int, query: Vec) -> float:
    return prices[row] - dot(read_row(points, row), query)


@inlined
def _search_leaf(
    node: Row, points: Floats, prices: Floats, query: Vec, found: Ints, costs: Floats
) -> None:
    """Insert a leaf's points into the sorted list of the cheapest."""
    for row in range(node.first, node.end):
        cost = cost_of(points, prices, row, query)
        place = len(costs) - 1
        if cost < costs[place]:
            while place and costs[place - 1] > cost:
                found[place], costs[place] = found[place - 1], costs[place - 1]
                place -= 1
            found[place], costs[place] = row, cost


@inlined
def _along(node: Row, axis: int, points: Floats, row: int) -> float:
    """A point's coordinate along one of the node's axes, from its centre."""
    return dot(read_row(node.axes, axis), sub(read_row(points, row), read(node.centre)))


@inlined
def _bound(node: Row, query: Vec) -> float:
    """A lower bound on the cost of any point in the node."""
    bound = node.floor - dot(read(node.centre), query)
    for axis in range(3):
        bound -= abs(node.slope[axis] - dot(read_row(node.axes, axis), query)) * node.reach[axis]
    return bound
