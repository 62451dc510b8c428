"""Finds positions that meet a set of measurements, by least squares from several starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import shortest_path

from bulletswarm.arrays import Floats, Ints
from bulletswarm.geometry import measures
from bulletswarm.geometry.spectrum import factorise

DENSE_SIZE = 150  # unknowns up to which dense algebra is the faster


@dataclass(frozen=True)
class Rows:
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
        """(R,): the length of each link, or 1 where it is not given."""
        return np.linalg.norm(self.targets, axis=1) if self.sets_size else np.ones(len(self.robots))

    def misses(self, points: Floats) -> tuple[Floats, sparse.csr_array]:
        """(R, m) residuals, as shares of a length or in radians, and their Jacobian."""
        values, jacobian = measures.linearise(self.measure, points, self.robots)
        values = values.copy()
        values[:, : self.targets.shape[1]] -= self.targets  # spare dimensions aim for zero
        lengths = self.lengths
        jacobian.data /= lengths.repeat(jacobian.nnz // len(lengths))
        return values / lengths[:, None], jacobian


@dataclass(frozen=True)
class Problem:
    count: int
    dimension: int
    groups: list[Rows]

    @property
    def sets_size(self) -> bool:
        return any(rows.sets_size for rows in self.groups)

    @property
    def sets_heading(self) -> bool:
        return any(rows.sets_heading for rows in self.groups)

    def misses(self, points: Floats) -> list[Floats]:
        """For each group, how far each row is from being met."""
        return [np.linalg.norm(rows.misses(points)[0], axis=1) for rows in self.groups]

    def _normalised(self, points: Floats) -> Floats:
        points = points - points.mean(axis=0)
        if self.sets_size:
            return points
        return points * self.count ** (0.5 + 1 / self.dimension) / max(linalg.norm(points), 1e-100)

    def _model(self, points: Floats, squeeze: Floats) -> tuple[float, Floats, sparse.csr_array]:
        """The cost, half its gradient and half its Gauss–Newton Hessian, without the squeeze's."""
        cost, gradient = squeeze @ points.ravel() ** 2, squeeze * points.ravel()
        normal = 0
        for rows in self.groups:
            misses, jacobian = rows.misses(points)
            matrix = jacobian.toarray() if points.size <= DENSE_SIZE else jacobian
            cost += (misses**2).sum()
            gradient = gradient + matrix.T @ misses.ravel()
            normal = normal + matrix.T @ matrix
        return float(cost), gradient, normal

    def descend(self, start: Floats, steps: int = 100, flattening: float = 0.0) -> Floats:
        """Levenberg–Marquardt. `flattening` is the cost of using the start's spare dimensions."""
        points, damping = self._normalised(start), 0.1
        squeeze = flattening * np.tile(np.arange(start.shape[1]) >= self.dimension, self.count)
        cost, gradient, normal = self._model(points, squeeze)
        for _ in range(steps):
            if cost < 1e-28 or damping > 1e8:
                break
            shift = squeeze + damping * normal.diagonal().mean() + 1e-30
            if points.size <= DENSE_SIZE:
                step = np.linalg.solve(normal + np.diag(shift), gradient)
            else:
                step = factorise(normal, shift).solve(gradient)
            trial = self._normalised(points - step.reshape(points.shape))
            model = self._model(trial, squeeze)
            if not model[0] < cost:
                damping *= 8
                continue
            stalled = model[0] > (1 - 1e-5) * cost
            points, (cost, gradient, normal), damping = trial, model, max(damping / 5, 1e-13)
            if stalled:
                break
        return points

    def _unfolded(self) -> Floats:
        """A start with no folds: from the directions given, or else by scaling path lengths."""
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
        """Local minima without end, the likeliest first."""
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
