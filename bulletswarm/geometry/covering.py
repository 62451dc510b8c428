"""Covers the points of a surface with few boxes, each turned to fit.

A set of points is boxed in the frame that suits it. If the box's faces stray from the points, the
set is cut in two: at a gap, or where its cross-section changes most, as in the clustering of Berger
and Rigoutsos. So a wall comes off whole at any angle, and is cut again at the edges of its door.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from bulletswarm.core.arrays import Bools, Floats, Ints, Row
from bulletswarm.geometry import solids
from bulletswarm.jit.kernels import kernel

_SAMPLE = 1024  # points from which a frame is chosen
_EDGE = 0.2  # of the mean cross-section; a smaller change is no edge
_LEAST_FILLED = 0.3  # of the cells of a box's largest face, below which it is not even probed
_RIM_PROBES = 16
_HOLES = 0.15  # of a face, that may be more than a cell from the points
_SKIN = 0.6  # cells; what rises no more than this from a piece is left out
_THIN, _SMALL = 0.5, 6.0  # m and m³; a closed box within either is solid, and a larger one a room


class Box(NamedTuple):
    """A box between two corners in a frame of its own."""

    axes: Floats  # (3, 3), as columns
    low: Floats
    high: Floats

    @property
    def centre(self) -> Floats:
        return self.axes @ (self.low + self.high) / 2

    @property
    def solid(self) -> Row:
        return solids.primitive("box", tuple(self.high - self.low), tuple(self.centre), self.axes)


class _Parts(NamedTuple):
    """The points on either side of a cut, and those that are left out, as they lie on the first."""

    near: Floats
    far: Floats
    skin: Floats


class _Surface(NamedTuple):
    """All the points, and how closely boxes have to follow them."""

    tree: KDTree
    cell: float
    floor: float
    slack: float


def cover(points: Floats, cell: float, floor: float, slack: float = 1.0) -> Iterator[Box]:
    """Yield boxes that stray no more than `cell` from the points (N, 3), nor they from the boxes.

    Neighbouring points should be at most half a cell apart. A box that reaches down to the height
    `floor` needs no points on its underside. Points that lie at random leave holes, so a few places
    on a box may be `slack` cells from them.
    """
    surface = _Surface(KDTree(points, 64, False, balanced_tree=False), cell, floor, slack)
    reach = cell * (_SKIN if slack > 1 else 0.1)  # an exact surface has no noise to ignore
    rows = []
    while len(points):
        pieces = [points]
        skins = [points[:0]]
        while pieces:
            found = _box_or_cut(pieces.pop(), surface)
            if isinstance(found, Box):
                rows.append(found.solid)
                yield found
            else:
                pieces += [part for part in (found.far, found.near) if len(part)]
                skins.append(found.skin)
        skin = np.vstack(skins)  # most of it is close to a box by now
        points = skin[solids.nearest_solids(np.array(rows), skin, reach)[1] < 0]


def _box_or_cut(points: Floats, surface: _Surface) -> Box | _Parts:
    """Find a box that fits the points, or else cut them."""
    sample = points
    if len(points) > _SAMPLE:
        sample = points[np.random.default_rng(0).integers(len(points), size=_SAMPLE)]
    for axes in _frames(sample, surface.cell):
        local = axes.T @ points.T
        box = Box(axes, local.min(axis=1), local.max(axis=1))
        cells, counts = _occupy(local, box.low, surface.cell)
        if _fits(box, counts, surface):
            return _overlapping(box, surface)
    return _cut(points, axes, local, cells, counts, surface.cell)


def _frames(points: Floats, cell: float) -> list[Floats]:
    """The frame of the points' least box, and then any other that more of them line up with."""
    points = points - points.mean(axis=0)
    level = np.eye(3)
    tight = _tightest(points, level, cell)
    if np.ptp(points @ tight, axis=0).min() > cell / 2:  # they may be flat, but on a slope
        principal = np.linalg.eigh(points.T @ points)[1][:, ::-1]
        principal[:, 2] = np.cross(principal[:, 0], principal[:, 1])
        tilted = _tightest(points, principal, cell)
        upright, sloping = (
            np.prod(np.ptp(points @ each, axis=0) + cell) for each in (tight, tilted)
        )
        if sloping < 0.7 * upright:
            level, tight = principal, tilted
    flat = points @ level
    width = float(np.hypot(flat[:, 0], flat[:, 1]).max())
    if width < 2 * cell:
        return [tight]
    angle = _best_angle(
        lambda angles, step: _alignments(flat, angles, max(cell, width * step)),
        count=min(math.ceil(2 * width / cell), 90),
        precision=cell / width / 4,
    )
    aligned = level @ _about_z(angle)
    tights, others = (_alignments(points @ each, np.zeros(1), cell)[0] for each in (tight, aligned))
    return [tight] if tights > 0.85 * others else [tight, aligned]


def _tightest(points: Floats, axes: Floats, cell: float) -> Floats:
    """Turn axes about their third so that the points' box is least."""
    flat = points @ axes
    return axes @ _about_z(_best_angle(lambda angles, _: -_areas(flat, angles, cell), 18, 1e-5))


def _best_angle(merit: Callable[[Floats, float], Floats], count: int, precision: float) -> float:
    """Search `count` angles of a quarter turn, then ever finer. `merit` is also given the step."""
    step = math.pi / 2 / count
    angles = step * np.arange(count)
    while True:
        best = float(angles[merit(angles, step).argmax()])
        if step < precision:
            return best
        step /= 4
        angles = best + step * np.array([0.0, -1, 1, -2, 2, -3, 3])


def _about_z(angle: float) -> Floats:
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


@kernel(allocates=True)
def _areas(points: Floats, angles: Floats, cell: float) -> Floats:
    """The area of the rectangle round the points at each angle, with its sides a cell longer."""
    areas = np.empty(len(angles))
    for k, angle in enumerate(angles):
        cosine, sine = math.cos(angle), math.sin(angle)
        left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
        for i in range(len(points)):
            x = cosine * points[i, 0] + sine * points[i, 1]
            y = cosine * points[i, 1] - sine * points[i, 0]
            left, right, bottom, top = min(left, x), max(right, x), min(bottom, y), max(top, y)
        areas[k] = (right - left + cell) * (top - bottom + cell)
    return areas


@kernel(allocates=True)
def _alignments(points: Floats, angles: Floats, strip: float) -> Floats:
    """At each angle, about how many pairs of points share a strip along x or along y."""
    reach = np.hypot(points[:, 0], points[:, 1]).max() + strip
    pairs = np.empty(len(angles))
    for k, angle in enumerate(angles):
        cosine, sine = math.cos(angle), math.sin(angle)
        halves = np.zeros((2, int(4 * reach / strip) + 1))
        for i in range(len(points)):
            x = cosine * points[i, 0] + sine * points[i, 1]
            y = cosine * points[i, 1] - sine * points[i, 0]
            halves[0, int(2 * (x + reach) / strip)] += 1
            halves[1, int(2 * (y + reach) / strip)] += 1
        pairs[k] = ((halves[:, 1:] + halves[:, :-1]) ** 2).sum()
    return pairs


def _occupy(local: Floats, low: Floats, cell: float) -> tuple[Ints, list[Ints]]:
    """Find each point's cell, (3, N), and for each axis the occupied cells in each slice."""
    offset = 0.3 * cell  # so that the points of a regular grid do not lie on the cells' faces
    cells = ((local - (low - offset)[:, None]) / cell).astype(np.int32)
    shape = cells.max(axis=1) + 1
    keys = np.sort(np.ravel_multi_index(tuple(cells), shape))
    occupied = np.unravel_index(keys[np.diff(keys, prepend=-1) > 0], shape)
    return cells, [np.bincount(each) for each in occupied]


def _fits(box: Box, counts: list[Ints], surface: _Surface) -> bool:
    """Whether the box is no room, and all of its faces are close to the surface."""
    tree, cell, floor, slack = surface
    sides = box.high - box.low
    if sides.max() <= cell:
        return True
    shape = sorted(map(len, counts))
    is_room = sides.min() > _THIN and sides.prod() > _SMALL
    if is_room or counts[0].sum() < _LEAST_FILLED * shape[1] * shape[2]:
        return False
    stands = box.axes[2, 2] == 1 and box.low[2] <= floor and sides[2] > cell
    ticks = [
        np.linspace(low, high, math.ceil((high - low) / cell) + 1)
        for low, high in zip(box.low, box.high, strict=True)
    ]
    for axis in np.argsort(sides):
        ends = ticks[axis][[-1] if stands and axis == 2 else [0, -1]]
        probes = np.stack(np.meshgrid(*ticks[:axis], ends, *ticks[axis + 1 :]), axis=-1)
        gaps = tree.query(probes @ box.axes.T, distance_upper_bound=slack * cell)[0]
        if np.isinf(gaps).any() or np.mean(gaps > cell) > _HOLES:
            return False
    return True


def _overlapping(box: Box, surface: _Surface) -> Box:
    """Lengthen a thin box by half a cell where the surface goes on, so that no crack is left."""
    sides = box.high - box.low
    step = surface.cell / 2
    low, high = box.low.copy(), box.high.copy()
    thinnest, *others = np.argsort(sides)
    if sides[thinnest] >= 2 * surface.cell:
        return box
    for axis, along in (others, others[::-1]):
        probes = np.tile((box.low + box.high) / 2, (2, _RIM_PROBES, 1))
        probes[..., along] = np.linspace(box.low[along], box.high[along], _RIM_PROBES)
        probes[..., axis] = [[box.low[axis] - step], [box.high[axis] + step]]
        goes_on = (surface.tree.query(probes @ box.axes.T)[0] < 0.95 * step).mean(axis=1) > 0.8
        if goes_on[0]:
            low[axis] -= step
        if goes_on[1]:
            high[axis] += step
    return Box(box.axes, low, high)


def _cut(
    points: Floats, axes: Floats, local: Floats, cells: Ints, counts: list[Ints], cell: float
) -> _Parts:
    """Cut points into two parts, whose boxes will still meet."""
    axis, last, sign = _choose_cut(counts)
    depths = sign * local[axis]
    beyond = sign * (cells[axis] - last)
    first, second = np.delete(np.arange(3), axis)

    def in_line(rows: Ints, others: Bools) -> Bools:
        """Which of these points are, seen along the axis, within a cell of one of the others."""
        seen = np.zeros((len(counts[first]), len(counts[second])), dtype=bool)
        seen[cells[first, others], cells[second, others]] = True
        return maximum_filter(seen, 3)[cells[first, rows], cells[second, rows]]

    # The cut runs just past the points that end in the last slice, such as a door's jamb.
    edge = np.flatnonzero(beyond == 0)
    ending = edge[~in_line(edge, beyond == 1)]
    depths = (depths - depths[ending if len(ending) else edge].max()) / cell - 1e-9
    far = depths > 0
    close = np.flatnonzero(far & (depths < _SKIN))
    close = close[in_line(close, ~far & (depths > -1))]
    goes_on = in_line(close, (depths >= _SKIN) & (depths < _SKIN + 1))
    joined = close[goes_on]
    seam = points[joined] - np.outer(sign * cell * depths[joined], axes[:, axis])
    near = points[~far]
    skin = close[~goes_on]
    far[skin] = False
    seam = seam[: len(near) - 1]  # so that each part is smaller than the whole
    return _Parts(near, np.vstack([points[far], seam]), points[skin])


def _choose_cut(counts: list[Ints]) -> tuple[int, int, int]:
    """Choose a cut: its axis, the last slice on its fuller side, and the direction from there."""
    gaps = []
    edges = [(0.0, 0, 0, 0)]
    longest = int(np.argmax(list(map(len, counts))))
    for axis, slices in enumerate(counts):
        before, after = slices[:-1], slices[1:]
        if len(lasts := np.flatnonzero((before > 0) & (after == 0))):
            shares = slices.cumsum()[lasts] / slices.sum()
            best = np.abs(shares - 0.5).argmin()
            gaps.append((abs(shares[best] - 0.5), axis, int(lasts[best]), 1))
        elif len(slices) > 2:
            edges += [_sharpest_edge(slices, axis, sign) for sign in (1, -1)]
    if gaps:
        return min(gaps)[1:]
    if max(edges)[0] > 0:
        return max(edges)[1:]
    return longest, (len(counts[longest]) - 2) // 2, 1


def _sharpest_edge(slices: Ints, axis: int, sign: int) -> tuple[float, int, int, int]:
    """The score and the cut of the steepest fall in cross-section in one direction.

    A curved surface falls off gradually or at its very end, and that scores zero.
    """
    ordered = slices[::sign]
    before, after, later = ordered[:-2], ordered[1:-1], ordered[2:]
    drops = before - after
    levels_off = after - later < drops / 2
    is_edge = (drops > _EDGE * slices.mean()) & levels_off
    scores = drops * np.log(before / after) * is_edge
    at = int(scores.argmax())
    return float(scores[at]), axis, at if sign > 0 else len(slices) - 1 - at, sign
