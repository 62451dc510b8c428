"""Adds elements until every robot is in one and the dual graph is connected."""

import numpy as np
from scipy.spatial import KDTree

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.geometry.mesh.simplices import (
    distinct_faces,
    dual_components,
    element_quality,
    longest_sides,
)

GOOD_QUALITY = 0.4  # past this, a shorter element is worth more than a rounder one


def nearest(points: Floats, among: Ints, to: Floats, count: int) -> Ints:
    """The k ≤ count members of `among` that are nearest to each place, (len(to), k)."""
    ranks = np.arange(1, min(count, len(among)) + 1)
    return among[KDTree(points[among]).query(to, k=ranks)[1]]


def places_of(wanted: Ints, values: Ints, random: np.random.Generator) -> Ints:
    """Choose at random, for each wanted number, one of the indices at which `values` has it."""
    order = np.argsort(values, kind="stable")
    repeats = np.bincount(values)
    first = np.cumsum(repeats) - repeats
    return order[first[wanted] + random.integers(repeats[wanted])]


def elements_at(elements: Ints, robots: Ints, random: np.random.Generator) -> Ints:
    """Choose an element (..., k) of each of the robots (...), which must be in the mesh."""
    return elements[places_of(robots, elements.ravel(), random) // elements.shape[1]]


def exchanges(elements: Ints, robots: Ints) -> Ints:
    """Put a robot (...) in place of each vertex of an element (..., k) in turn, for (..., k, k).

    All the results share a face with the element, and at least one has 1/k of its volume or more.
    """
    swapped = np.eye(elements.shape[-1], dtype=bool)
    return np.where(swapped, robots[..., None, None], elements[..., None, :])


def _merit(points: Floats, candidates: Ints, elements: Ints) -> Floats:
    """Score candidates (..., k): higher if well shaped and short, and on robots of low degree."""
    rows = candidates.reshape(-1, candidates.shape[-1])
    degree = np.bincount(elements.ravel(), minlength=len(points))
    quality = np.minimum(element_quality(points, rows), GOOD_QUALITY)
    cost = longest_sides(points, rows) * (4 + degree[rows].max(axis=1))
    return (quality**2 / np.where(cost > 0, cost, 1)).reshape(candidates.shape[:-1])


def largest_element(points: Floats, rank: int) -> Ints:
    """Choose rank + 1 points greedily, each the farthest from the span of those before it."""
    chosen = [np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    offsets = points - points[chosen[0]]
    for _ in range(rank):
        chosen.append(np.argmax(np.linalg.norm(offsets, axis=1)))
        axis = offsets[chosen[-1]] / np.linalg.norm(offsets[chosen[-1]])
        offsets = offsets - np.outer(offsets @ axis, axis)
    return np.array(chosen, dtype=np.int64)


def cover(points: Floats, elements: Ints, random: np.random.Generator) -> Ints:
    """Give each robot that has no element one, on a face of a nearby element."""
    size = elements.shape[1]
    if not len(elements):
        elements = largest_element(points, size - 1)[None]
    waiting = random.permutation(np.setdiff1d(np.arange(len(points)), elements))
    done = 0
    while done < len(waiting):
        # Batches grow slowly, so that a bare region fills from coarse to fine.
        batch = waiting[done : done + 1 + done // 4]
        done += len(batch)
        hosts = nearest(points, np.unique(elements), points[batch], 8).repeat(3, axis=1)
        candidates = exchanges(elements_at(elements, hosts, random), batch[:, None])
        candidates = candidates.reshape(len(batch), -1, size)
        best = _merit(points, candidates, elements).argmax(axis=1)
        elements = np.concatenate([elements, candidates[np.arange(len(batch)), best]])
    return elements


def _paths(points: Floats, starts: Ints, goals: Ints) -> tuple[Ints, Floats]:
    """Chains (P, k, k) of elements from each start to its goal, and each chain's worst quality.

    Each step trades one vertex for one of the goal's. By the exchange property of affine bases,
    some trade always gives an element that is not flat. A chain that ends early repeats its goal.
    """
    count, size = starts.shape
    current = starts
    chain = []
    worst = np.ones(count)
    for _ in range(size):
        same = goals[:, :, None] == current[:, None, :]
        allowed = ~same.any(axis=2)[:, :, None] & ~same.any(axis=1)[:, None, :]
        options = exchanges(current[:, None, :], goals)
        quality = np.full(allowed.shape, -1.0)
        quality[allowed] = element_quality(points, options[allowed])
        quality = quality.reshape(count, -1)
        moving = allowed.any(axis=(1, 2))
        best = options.reshape(count, -1, size)[np.arange(count), quality.argmax(axis=1)]
        current = np.where(moving[:, None], best, current)
        worst = np.where(moving, np.minimum(worst, quality.max(axis=1)), worst)
        chain.append(current)
    return np.stack(chain, axis=1), worst


def _crossings(points: Floats, elements: Ints, pieces: Ints, random: np.random.Generator) -> Ints:
    """(P, 2): pairs of nearby elements from different pieces. There is always at least one."""
    centres = points[elements].mean(axis=1)
    # Splitting the pieces in two at random finds the neighbours of a piece without a search each.
    side = (random.permutation(pieces.max() + 1) % 2 == 0)[pieces]
    if side.sum() > len(side) / 2:
        side = ~side
    own = np.flatnonzero(side)
    others = np.flatnonzero(~side)
    partners = nearest(centres, others, centres[own], 12)
    pairs = np.column_stack([own.repeat(partners.shape[1]), partners.ravel()])
    shared = (elements[pairs[:, 0], :, None] == elements[pairs[:, 1], None, :]).sum(axis=(1, 2))
    gap = np.linalg.norm(centres[pairs[:, 0]] - centres[pairs[:, 1]], axis=1)
    order = np.lexsort((gap, -shared, pieces[pairs[:, 0]]))
    owner = pieces[pairs[order, 0]]
    return pairs[order[np.arange(len(order)) - np.searchsorted(owner, owner) < 8]]


def connect(points: Floats, elements: Ints, random: np.random.Generator) -> Ints:
    """Join the pieces of the dual graph by short chains of elements."""
    size = elements.shape[1]
    while (pieces := dual_components(elements)).any():
        pairs = _crossings(points, elements, pieces, random)
        chains, worst = _paths(points, elements[pairs[:, 0]], elements[pairs[:, 1]])
        steps = 1 + (chains[:, 1:] != chains[:, :-1]).any(axis=2).sum(axis=1)
        cost = steps / np.clip(worst, 1e-12, GOOD_QUALITY)
        order = np.lexsort((cost, pieces[pairs[:, 0]]))
        best = order[np.unique(pieces[pairs[order, 0]], return_index=True)[1]]
        elements = distinct_faces(np.concatenate([elements, *chains[best]]), size)
    return elements
