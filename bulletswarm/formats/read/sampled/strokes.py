"""The centre lines of a letter: what a pen would draw, and what a few lights can show."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from bulletswarm.arrays import Bools, Floats

Pixel = tuple[int, int]
# Clockwise from north, as (row, column).
_RING = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))
_CORNER = np.radians(55)


def find_strokes(ink: Bools, grain: float) -> tuple[Floats, list[Floats]]:
    """Joints (K, 2), and the strokes between them, each (L, 2), in pixels as (row, column).

    Joints are ends, crossings, corners and dots. Those nearer than `grain` become one.
    """
    pixels = {(int(row), int(column)) for row, column in np.argwhere(_thin(ink))}
    paths = [part for path in _trace(pixels) for part in _split_at_corners(path, grain)]
    ends = np.array([path[end] for path in paths for end in (0, -1)])
    groups = np.arange(len(ends))
    for first, second in np.argwhere(np.linalg.norm(ends[:, None] - ends, axis=2) < grain):
        groups[groups == groups[second]] = groups[first]
    joints = {g: np.unique(ends[groups == g], axis=0).mean(axis=0) for g in np.unique(groups)}
    strokes = []
    for path, (start, end) in zip(paths, groups.reshape(-1, 2), strict=True):
        if start != end or len(path) > 3 * grain:
            apart = np.linalg.norm(path[:, None] - [joints[start], joints[end]], axis=2).min(axis=1)
            inner = path[apart > grain / 2]
            inner = ndimage.uniform_filter1d(inner, 5, axis=0, mode="nearest")[2:-2:2]
            strokes.append(np.vstack([joints[start], inner, joints[end]]))
    return np.array(list(joints.values())), strokes


def _thin(ink: Bools) -> Bools:
    """Peel the outline away, a side at a time, wherever that breaks and shortens no line."""
    ink = np.pad(ink, 1)
    while True:
        before = ink.sum()
        for side in (0, 4, 2, 6):
            ring = np.array([np.roll(ink, (-down, -right), (0, 1)) for down, right in _RING])
            # Yokoi's number: how many separate parts a pixel joins.
            parts = sum(~ring[k] & (ring[k + 1] | ring[(k + 2) % 8]) for k in (0, 2, 4, 6))
            ink = ink & ~(~ring[side] & (parts == 1) & (ring.sum(axis=0) > 1))
        if ink.sum() == before:
            return ink[1:-1, 1:-1]


def _trace(pixels: set[Pixel]) -> list[Floats]:
    """Paths between ends and crossings, then closed loops from their top."""

    def neighbours(pixel: Pixel) -> list[Pixel]:
        around = ((pixel[0] + down, pixel[1] + right) for down, right in _RING)
        return [other for other in around if other in pixels]

    links = {pixel: neighbours(pixel) for pixel in pixels}
    stops = {pixel for pixel in pixels if len(links[pixel]) != 2}
    paths = [[pixel] for pixel in sorted(stops) if not links[pixel]]
    for start in sorted(stops) + sorted(pixels - stops):
        while links[start]:
            path = [start]
            while links[path[-1]] and (len(path) == 1 or path[-1] not in stops):
                step = links[path[-1]].pop()
                links[step].remove(path[-1])
                path.append(step)
            paths.append(path)
    return [np.array(path, float) for path in paths]


def _split_at_corners(path: Floats, grain: float) -> list[Floats]:
    reach = round(grain * 0.6)
    if len(path) <= 2 * reach:
        return [path]
    steps = (path[reach:] - path[:-reach]) @ [1, 1j]
    turns = np.abs(np.angle(steps[reach:] * steps[:-reach].conj()))
    bends, count = ndimage.label(turns > _CORNER)
    corners = [reach + int((turns * (bends == bend + 1)).argmax()) for bend in range(count)]
    return [path[start : end + 1] for start, end in pairwise([0, *corners, len(path) - 1])]
