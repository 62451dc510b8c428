"""Adds a few elements where a mesh's softest modes would strain them most."""

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.geometry.mesh.repair import GOOD_QUALITY, elements_at, nearest, places_of
from bulletswarm.geometry.mesh.simplices import FLAT, element_quality, longest_sides, row_keys
from bulletswarm.geometry.mesh.stiffness import Stiffness, soft_modes

ELEMENTS_PER_ROBOT = 6  # the controller's cost is per element
MOST_ROUNDS = 40
PATIENCE = 6  # rounds at full reach without progress


def _candidates(
    points: Floats,
    elements: Ints,
    motion: Floats,
    reach: float,
    count: int,
    random: np.random.Generator,
) -> Ints:
    """(C, rank, rank + 1): random chains of elements that start on a face of the mesh.

    Each step trades one more vertex for one of about the `reach` nearest robots.
    """
    size = elements.shape[1]
    seeds = random.choice(len(points), count, p=0.7 * motion / motion.sum() + 0.3 / len(points))
    # The cells round the few nearest of a thinned swarm hold the many nearest of the whole.
    thinned = random.permutation(len(points))[: max(24, round(24 * len(points) / reach))]
    around = nearest(points, thinned, points, 24)
    current = random.permuted(elements_at(elements, seeds, random), axis=1)
    current = np.take_along_axis(current, np.argsort(current == seeds[:, None], 1, "stable"), 1)
    chain = []
    for step in range(size - 1):
        current = current.copy()
        cells = around[seeds, random.integers(around.shape[1], size=count)]
        current[:, step] = places_of(cells, around[:, 0], random)
        chain.append(current)
    return np.sort(np.stack(chain, axis=1), axis=2)


def _braces(
    stiffness: Stiffness,
    elements: Ints,
    load: Floats,
    sample: Floats,
    reach: float,
    wanted: int,
    random: np.random.Generator,
) -> Ints:
    """About `wanted` new elements, in chains that have no robot in common."""
    points = stiffness.points
    motion = (sample**2).reshape(len(points), -1).sum(axis=1)
    chains = _candidates(points, elements, motion, reach, 1200 + 12 * wanted, random)
    count, steps, size = chains.shape
    rows = chains.reshape(-1, size)
    quality = element_quality(points, rows)
    usable = (quality > 100 * FLAT) & ~np.isin(row_keys(rows), row_keys(np.sort(elements, axis=1)))
    usable = np.logical_and.accumulate(usable.reshape(count, steps), axis=1).ravel()
    if not usable.any():
        return rows[:0]

    strain = stiffness.strain(rows[usable]) @ sample
    gain = np.zeros(len(rows))
    gain[usable] = (strain**2).reshape(usable.sum(), -1).sum(axis=1)
    gain *= np.minimum(quality, GOOD_QUALITY)
    # The most loaded robots set the largest eigenvalue, so they are dear.
    cost = np.sqrt(longest_sides(points, rows)) * (1 + (load[rows].max(axis=1) / load.mean()) ** 3)
    cost = np.where(usable, cost, np.inf)
    score = gain.reshape(count, steps).cumsum(axis=1) / cost.reshape(count, steps).cumsum(axis=1)

    chosen: list[Ints] = []
    taken: set[int] = set()
    best = score.max(axis=1)
    for index in np.argsort(-best, kind="stable"):
        if len(chosen) >= wanted or best[index] <= 0:
            break
        chain = chains[index, : score[index].argmax() + 1]
        if taken.isdisjoint(robots := chain.ravel().tolist()):
            taken.update(robots)
            chosen.extend(chain)
    return np.array(chosen, dtype=np.int64).reshape(-1, size)


def brace(
    stiffness: Stiffness, elements: Ints, limit: float, goal: float, random: np.random.Generator
) -> Ints:
    """The elements alone if their condition number is within `limit`; else braced toward `goal`."""
    count = len(stiffness.points)
    matrix, free = stiffness.matrix(elements), stiffness.free_motions()
    if soft_modes(matrix, free, limit, random).condition <= limit:
        return elements
    best, best_condition, stalled = elements, np.inf, 0
    budget = max(ELEMENTS_PER_ROBOT * count, len(elements) + count // 3)
    # Short links and small batches come first; both grow for as long as the goal is missed.
    reach, least = 24.0, 1.0
    for _ in range(MOST_ROUNDS):
        modes = soft_modes(matrix, free, goal, random)
        worthwhile = modes.condition < best_condition * (len(best) / len(elements)) ** 0.3
        if worthwhile or modes.condition <= goal:
            best, best_condition, stalled = elements, modes.condition, 0
        elif reach >= count:
            stalled += 1
        room = budget - len(elements)
        if best_condition <= goal or stalled >= PATIENCE or room <= 0:
            break
        soft_count = (modes.sample**2).sum()
        wanted = min(room, round(max(least, soft_count)))
        load = matrix.diagonal().reshape(count, -1).sum(axis=1)
        extra = _braces(stiffness, elements, load, modes.sample, reach, wanted, random)
        if len(extra):
            elements = np.concatenate([elements, extra])
            matrix = matrix + stiffness.matrix(extra)
        reach = min(1.6 * reach, count)
        least = min(1.25 * least + count / 500, max(1, count / 8))
    return best
