"""Circles that are drawn at random in a rectangle, and keep a gap between them."""

from functools import lru_cache

import numpy as np

from bulletswarm.core.arrays import Floats

Pair = tuple[float, float]
_TRIES = 4096  # places for one circle, after which the rectangle counts as full


@lru_cache(maxsize=256)
def scatter_circles(
    count: int, radii: Pair, low: Pair, high: Pair, gap: float, seed: int
) -> Floats:
    """Draw circles by random sequential adsorption, as rows of x, y and radius.

    Each lies wholly between the corners. There are fewer than `count` if no more found room.
    """
    random = np.random.default_rng([seed, 0xF02E57])
    circles = np.zeros((count, 3))
    circles[:, 2] = np.sort(random.uniform(*radii, count))[::-1]  # small ones fit in more easily
    for number, radius in enumerate(circles[:, 2]):
        corners = np.add(low, radius), np.subtract(high, radius)
        place = _free_place(circles[:number], corners, radius + gap, random)
        if place is None:
            return circles[:number]
        circles[number, :2] = place
    return circles


def _free_place(
    circles: Floats, corners: tuple[Floats, Floats], room: float, random: np.random.Generator
) -> Floats | None:
    """Draw a point between the corners that is `room` from every circle, if one is found."""
    least = (circles[:, 2] + room) ** 2
    for _ in range(_TRIES):
        x, y = place = random.uniform(*corners)
        if ((circles[:, 0] - x) ** 2 + (circles[:, 1] - y) ** 2 >= least).all():
            return place
    return None
