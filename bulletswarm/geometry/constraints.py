"""A reference shape from given distances, displacements, bearings, angles and ratios."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import shortest_path

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry import measures
from bulletswarm.geometry.neighbours import closest_pair
from bulletswarm.geometry.rigidity import Rigidity
from bulletswarm.geometry.shapes import DEFAULT_SPACING, typical_gap, with_spacing
from bulletswarm.geometry.spectrum import count_below, factorise
from bulletswarm.geometry.validation import listed

DENSE_SIZE = 150  # unknowns up to which dense algebra is the faster

MAX_CONSTRAINED_ROBOTS = 1000
TOLERANCE = 5e-3  # of a length, or in radians: what rounding to three digits leaves
_SINGULAR = 1e-4  # a smaller singular value is zero, as far as the solved shape can tell
DIFFERENT = 0.02  # of the spacing: a robot that moves further makes another shape

_KEYS = ("distances", "displacements", "bearings", "angles", "ratios")

NumberRows = Sequence[Sequence[float]]


@dataclass(frozen=True)
class ConstraintGroup:
    """Measurements of one kind. Lengths are in units of a typical link."""

    key: str
    measure: measures.Measure
    robots: Ints  # (R, k); the first measures the others
    targets: Floats  # (R, m)

    @property
    def sets_size(self) -> bool:
        return self.measure in (measures.distance, measures.displacement)

    @property
    def sets_heading(self) -> bool:
        return self.measure in (measures.bearing, measures.displacement)

    @property
    def lengths(self) -> Floats:
        """The length of each link, (R,), or 1 where it is not given."""
        return np.linalg.norm(self.targets, axis=1) if self.sets_size else np.ones(len(self.robots))

    def residuals(self, points: Floats) -> tuple[Floats, sparse.csr_array]:
        """The residuals (R, m), as shares of a length or in radians, and their Jacobian."""
        values, jacobian = measures.linearise(self.measure, points, self.robots)
        values = values.copy()
        values[:, : self.targets.shape[1]] -= self.targets  # spare dimensions aim for zero
        lengths = self.lengths
        jacobian.data /= lengths.repeat(jacobian.nnz // len(lengths))
        return values / lengths[:, None], jacobian


@dataclass(frozen=True)
class Problem:
    """The least-squares problem of placing `count` robots so that they meet the constraints."""

    count: int
    dimension: int
    groups: list[ConstraintGroup]

    @property
    def sets_size(self) -> bool:
        return any(rows.sets_size for rows in self.groups)

    @property
    def sets_heading(self) -> bool:
        return any(rows.sets_heading for rows in self.groups)

    def residuals(self, points: Floats) -> list[Floats]:
        """The size of each row's residual, with an array for each group."""
        return [np.linalg.norm(rows.residuals(points)[0], axis=1) for rows in self.groups]

    def worst(self, points: Floats) -> float:
        """The largest residual of any row."""
        return max(misses.max() for misses in self.residuals(points))

    def _normalised(self, points: Floats) -> Floats:
        """Centre the points, and scale them to about unit spacing if their size is free."""
        points = points - points.mean(axis=0)
        if self.sets_size:
            return points
        return points * self.count ** (0.5 + 1 / self.dimension) / max(linalg.norm(points), 1e-100)

    def _model(self, points: Floats, penalty: Floats) -> tuple[float, Floats, sparse.csr_array]:
        """The cost, half its gradient and half its Gauss–Newton Hessian, without the penalty's."""
        cost = penalty @ points.ravel() ** 2
        gradient = penalty * points.ravel()
        normal = 0
        for rows in self.groups:
            residuals, jacobian = rows.residuals(points)
            matrix = jacobian.toarray() if points.size <= DENSE_SIZE else jacobian
            cost += (residuals**2).sum()
            gradient = gradient + matrix.T @ residuals.ravel()
            normal = normal + matrix.T @ matrix
        return float(cost), gradient, normal

    def descend(self, start: Floats, steps: int = 100, flattening: float = 0.0) -> Floats:
        """Minimise the residuals from `start` by Levenberg–Marquardt steps.

        `flattening` is the cost of using the start's spare dimensions.
        """
        points = self._normalised(start)
        damping = 0.1
        penalty = flattening * np.tile(np.arange(start.shape[1]) >= self.dimension, self.count)
        cost, gradient, normal = self._model(points, penalty)
        for _ in range(steps):
            if cost < 1e-28 or damping > 1e8:
                break
            shift = penalty + damping * normal.diagonal().mean() + 1e-30
            if points.size <= DENSE_SIZE:
                step = np.linalg.solve(normal + np.diag(shift), gradient)
            else:
                step = factorise(normal, shift).solve(gradient)
            trial = self._normalised(points - step.reshape(points.shape))
            model = self._model(trial, penalty)
            if not model[0] < cost:
                damping *= 8
                continue
            stalled = model[0] > (1 - 1e-5) * cost
            points = trial
            cost, gradient, normal = model
            damping = max(damping / 5, 1e-13)
            if stalled:
                break
        return points

    def _unfolded(self) -> Floats:
        """A start with no folds, from the given directions or by multidimensional scaling."""
        directed = [rows for rows in self.groups if rows.sets_heading]
        if len(directed) == len(self.groups):
            linear = [replace(rows, measure=measures.displacement) for rows in directed]
            return replace(self, groups=linear).descend(np.zeros((self.count, self.dimension)))
        links = np.zeros((self.count, self.count))
        for rows in sorted(self.groups, key=lambda rows: rows.sets_size):
            links[rows.robots[:, :1], rows.robots[:, 1:]] = rows.lengths[:, None]
        squares = np.minimum(shortest_path(links, directed=False), self.count) ** 2
        squares -= squares.mean(axis=0)
        values, vectors = np.linalg.eigh(squares - squares.mean(axis=1, keepdims=True))
        points = vectors * np.sqrt(np.maximum(-values / 2, 0))
        return np.pad(points, ((0, 0), (0, self.dimension)))[:, : self.dimension]

    def solutions(self, random: np.random.Generator) -> Iterator[Floats]:
        """Yield local minima without end, the likeliest first."""
        unfolded = self._unfolded()
        yield self.descend(unfolded + 1e-2 * random.standard_normal(unfolded.shape))
        while True:
            # Two spare dimensions let a fold open that would be a local minimum without them.
            points: Floats = random.standard_normal((self.count, self.dimension + 2))
            points[:, : self.dimension] += random.choice([0, 1]) * unfolded
            points = self.descend(points, 15)
            if not self.sets_heading:
                points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
            for flattening in (1e-3, 1e-1):
                points = self.descend(points, 8, flattening / self.count)
            yield self.descend(points[:, : self.dimension])


def _checked_group(
    key: str, table: NumberRows, measure: measures.Measure, names: str, width: int
) -> ConstraintGroup:
    """Check and convert rows of robot numbers, called `names`, followed by `width` values."""
    size = len(names.split(", "))
    for number, row in enumerate(table):
        robots = list(row[:size])
        values = np.array(row[size:], dtype=float)
        if len(row) != size + width:
            fault = f"has {len(row)} numbers; give {names} and then {width} more"
        elif not np.isfinite(row).all():
            fault = "has NaN or infinity; give finite numbers"
        elif not all(robot >= 0 and robot % 1 == 0 for robot in robots):
            fault = f"names no robot; give {names} as whole numbers from 0"
        elif max(robots) >= MAX_CONSTRAINED_ROBOTS:
            fault = (
                f"is past the limit of {MAX_CONSTRAINED_ROBOTS:,} robots in a shape from "
                "constraints; use fewer, or give formation.points"
            )
        elif len(set(robots)) < size:
            fault = f"names one robot twice; give different {names}"
        elif measure is measures.angle:
            if 0 <= values[0] <= 180:
                continue
            fault = "is out of range; give 0 to 180 degrees"
        elif not (values[0] if width == 1 else np.linalg.norm(values)) > 0:
            fault = "should have a positive value" if width == 1 else "should not be a zero vector"
        else:
            continue
        raise InputError(f"constraint `{key}` row {number} (from 0), {_format_row(row)}, {fault}")
    numbers = np.array(table, dtype=float)
    targets = numbers[:, size:]
    if measure is measures.bearing:
        targets = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    elif measure is measures.angle:
        targets = np.radians(targets)
    elif measure is measures.log_ratio:
        targets = np.log(targets)
    return ConstraintGroup(key, measure, numbers[:, :size].astype(np.int64), targets)


def _format_row(row: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:g}' for value in row)}]"


def _typical_gap(points: Floats) -> float:
    """The usual distance between neighbours, kept off zero where robots coincide."""
    return max(typical_gap(points), np.ptp(points, axis=0).max() / len(points))


def _moved(points: Floats, other: Floats) -> Ints:
    """The robots that stand elsewhere in `other`, after the best turn or mirror; farthest first."""
    gaps = np.linalg.norm(other @ linalg.orthogonal_procrustes(other, points)[0] - points, axis=1)
    order = np.argsort(-gaps, kind="stable")
    return order[gaps[order] > max(DIFFERENT * _typical_gap(points), gaps.max() / 2)]


def _single_flips(problem: Problem, points: Floats) -> Iterator[Floats]:
    """Yield the shape with one robot mirrored, for each whose partners lie in a line or plane."""
    for robot in range(problem.count):
        met = [rows.robots[(rows.robots == robot).any(axis=1)].ravel() for rows in problem.groups]
        partners = points[np.setdiff1d(np.concatenate(met), robot)]
        offsets = partners - partners[0]
        squares, axes = np.linalg.eigh(offsets.T @ offsets)
        height = (points[robot] - partners[0]) @ axes[:, 0]
        if squares[0] < (TOLERANCE * height) ** 2:
            flipped = points.copy()
            flipped[robot] -= 2 * height * axes[:, 0]
            yield problem.descend(flipped)


def _solve(problem: Problem) -> Floats:
    """Find the one shape that meets the constraints, or refuse them with the cause."""
    random = np.random.default_rng(0)
    starts = int(np.clip(1000 // problem.count, 3, 16))
    search = problem.solutions(random)
    found = list(islice(search, starts))
    while min(problem.worst(points) for points in found) > TOLERANCE and len(found) < 4 * starts:
        found.append(next(search))
    points = min(found, key=lambda points: sum(each @ each for each in problem.residuals(points)))

    if (worst := problem.worst(points)) > TOLERANCE:
        rows, misses = max(
            zip(problem.groups, problem.residuals(points), strict=True),
            key=lambda pair: pair[1].max(),
        )
        angular = rows.measure in (measures.angle, measures.bearing)
        turn = worst if rows.measure is measures.angle else 2 * np.arcsin(min(worst / 2, 1))
        raise InputError(
            f"the constraints are inconsistent: the best {problem.dimension}D shape found misses "
            f"`{rows.key}` row {misses.argmax()} (from 0; robots "
            f"{_format_row(rows.robots[misses.argmax()])}) the most, by "
            f"{f'{np.degrees(turn):.1f}°' if angular else f'{worst:.1%}'}; "
            "correct or remove that row or those near it"
        )

    def refuse_alternatives(alternatives: Iterator[Floats], motion: str) -> None:
        for other in alternatives:
            if problem.worst(other) <= 2 * worst + 1e-7 and len(moved := _moved(points, other)):
                raise InputError(
                    f"the constraints leave the shape ambiguous: {motion}, which moves "
                    f"{listed('robot', moved)}; add constraints between "
                    f"{'them' if len(moved) > 1 else 'it'} and other robots"
                )

    # Unlike a rank test, a nudge tells a real hinge from three robots held taut on a line.
    nudges = 0.15 * _typical_gap(points) * random.standard_normal((3, *points.shape))
    refuse_alternatives((problem.descend(points + nudge) for nudge in nudges), "it is flexible")
    refuse_alternatives(chain(_single_flips(problem, points), found), "a part of it can flip")
    return points


def _in_standard_pose(points: Floats) -> Floats:
    """Turn or mirror a shape whose heading is free into a pose that does not depend on the search.

    Robot 1 is then along +x from robot 0, the first robot off that line is toward +y, and the first
    off that plane is toward +z.
    """
    offsets = points - points[0]
    axes = np.zeros((points.shape[1],) * 2)
    least = 1e-3 * np.abs(offsets).max()
    for axis in axes:
        lengths = np.linalg.norm(offsets, axis=1)
        if lengths.max() > least:
            first = np.argmax(lengths > least)
            axis[:] = offsets[first] / lengths[first]
            offsets = offsets - np.outer(offsets @ axis, axis)
    return points @ axes.T


def _groups(dimension: int, *tables: NumberRows) -> list[ConstraintGroup]:
    """Check the tables, given in the order of `_KEYS`, and make a group of each that has rows."""
    forms = [
        (measures.distance, "i, j", 1),
        (measures.displacement, "i, j", dimension),
        (measures.bearing, "i, j", dimension),
        (measures.angle, "i, j, k", 1),
        (measures.log_ratio, "i, j, k", 1),
    ]
    given = zip(_KEYS, tables, forms, strict=True)
    return [_checked_group(key, rows, *form) for key, rows, form in given if len(rows)]


def constraint_rigidity(points: Floats, dimension: int, **tables: NumberRows) -> Rigidity:
    """The rank of the constraints themselves, at a shape that meets them."""
    points = np.pad(points, ((0, 0), (0, 1)))[:, :dimension] / _typical_gap(points)
    problem = Problem(len(points), dimension, _groups(dimension, *(tables[key] for key in _KEYS)))
    slopes = (measures.linearise(rows.measure, points, rows.robots)[1] for rows in problem.groups)
    matrix = sparse.vstack(list(slopes))
    span = min(dimension, len(points) - 1)
    turns = 0 if problem.sets_heading else span * dimension - span * (span + 1) // 2
    required = points.size - dimension - turns - (0 if problem.sets_size else 1)
    return Rigidity(points.size - count_below(matrix.T @ matrix, _SINGULAR**2), required)


def points_from_constraints(
    dimension: int,
    distances: NumberRows = (),
    displacements: NumberRows = (),
    bearings: NumberRows = (),
    angles: NumberRows = (),
    ratios: NumberRows = (),
    spacing: float | None = None,
) -> Floats:
    """Find the only shape that meets the constraints, as centred points (N, dimension).

    Rows are [i, j, |ij|], [i, j, *(p_j − p_i)], [i, j, *direction], [i, j, k, degrees at i] and
    [i, j, k, |ij| / |ik|]. Where they leave the size free, the nearest slots are `spacing` apart.
    """
    if dimension not in (2, 3):
        raise InputError(f"the constraints' `dimension` is {dimension!r}; give 2 or 3")
    groups = _groups(dimension, distances, displacements, bearings, angles, ratios)
    if not groups:
        raise InputError(f"there are no constraints; give {', '.join(_KEYS)}")
    named = np.unique(np.concatenate([rows.robots.ravel() for rows in groups]))
    if len(unused := np.setdiff1d(np.arange(named[-1]), named)):
        raise InputError(
            f"no constraint names {listed('robot', unused)}; number the robots from 0 without gaps"
        )
    lengths = [rows.lengths for rows in groups if rows.sets_size]
    if lengths and spacing is not None:
        raise InputError("distances and displacements set the size already; leave `spacing` out")
    unit = np.median(np.concatenate(lengths)) if lengths else 1.0
    groups = [replace(r, targets=r.targets / unit) if r.sets_size else r for r in groups]
    problem = Problem(len(named), dimension, groups)

    points = _solve(problem)
    gap, first, second = closest_pair(points)
    if gap < 1e-4 * _typical_gap(points):
        raise InputError(
            f"the constraints put robots {first} and {second} in one place, so they are "
            "inconsistent with any formation; correct the rows that name them"
        )
    if not problem.sets_heading:
        points = _in_standard_pose(points)
    if lengths:
        return points * unit
    return with_spacing(points, DEFAULT_SPACING if spacing is None else spacing)
