"""One robot's quadratic program, in its departure from its planned path.

On each axis the state is a position p, a velocity v and an acceleration a, which follows the input
w behind a first-order lag. The input is constant in each step of the horizon. For a bandwidth ω,
the cost is Σ p² + (v / ω)² + (w / ω²)², with that of an endless horizon on the last state.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import linalg, sparse

from bulletswarm.core.arrays import Floats

TOLERANCE = 1e-3  # m, m/s or m/s², by which a constraint may be missed before it is added
_ADDED = 12  # constraints in a round
_NEARLY = 0.02  # as `TOLERANCE`: a constraint that is this near to binding stays for the next round
_MOST_ROUNDS = 30


class Constraints(NamedTuple):
    """R constraints on the inputs w (H, 3): weights[r] · w · normals[r] ≥ bounds[r] − slack."""

    weights: Floats  # (R, H)
    normals: Floats  # (R, 3)
    bounds: Floats  # (R,)
    softness: Floats  # (R,); a slack s costs s² / softness, so 0 allows none

    def shortfalls(self, inputs: Floats) -> Floats:
        """How far these inputs are from meeting each constraint; negative where they do."""
        return self.bounds - ((self.weights @ inputs) * self.normals).sum(axis=-1)


def discretised(lag: float, step: float) -> tuple[Floats, Floats]:
    """The matrices A (3, 3) and B (3, 1) that take (p, v, a) through a step with a held input."""
    rates = np.diag([1.0, 1.0, 1 / lag], k=1)
    rates[2, 2] = -1 / lag
    exact = linalg.expm(step * rates)
    return exact[:3, :3], exact[:3, 3:]


class HorizonProgram:
    """The model and the cost over a horizon of H steps, which are the same for every robot.

    At the H + 1 times of the horizon, the states are `unforced @ state + forced @ inputs`.
    """

    def __init__(self, lag: float, step: float, steps: int, bandwidth: float) -> None:
        transition, drive = discretised(lag, step)
        self.unforced = np.tile(np.eye(3), (steps + 1, 1, 1))  # (H + 1, 3, 3)
        self.forced = np.zeros((steps + 1, 3, steps))
        for k in range(steps):
            self.unforced[k + 1] = transition @ self.unforced[k]
            self.forced[k + 1] = transition @ self.forced[k]
            self.forced[k + 1, :, k] = drive[:, 0]
        running = np.diag([1.0, bandwidth**-2, 0.0])
        effort = bandwidth**-4
        costs = np.tile(running, (steps + 1, 1, 1))
        costs[-1] = linalg.solve_discrete_are(transition, drive, running, [[effort]])
        weighted = self.forced.swapaxes(1, 2) @ costs
        self.hessian = (weighted @ self.forced).sum(axis=0) + effort * np.eye(steps)
        self._inverse = np.linalg.inv(self.hessian)
        self._feedback = -self._inverse @ (weighted @ self.unforced).sum(axis=0)

    def unconstrained(self, states: Floats) -> Floats:
        """The best inputs (n, H, 3) from these states (n, 3, 3), if nothing is in the way."""
        return self._feedback @ states

    def predict(self, states: Floats, inputs: Floats) -> Floats:
        """The positions, velocities and accelerations over the horizon, (3, n, H + 1, 3)."""
        unforced, forced = (each.swapaxes(0, 1)[:, None] for each in (self.unforced, self.forced))
        return unforced @ states + forced @ inputs

    def solve(self, unconstrained: Floats, constraints: Constraints) -> Floats:
        """Find one robot's best inputs (H, 3), given those that ignore the constraints.

        Few constraints ever bind, so it is solved in rounds, each with those that bound in the last
        and those that it broke the most. The dual of such a round is a small program.
        """
        inputs = unconstrained
        first = shortfalls = constraints.shortfalls(unconstrained)
        binding = np.zeros(0, np.int64)
        for _ in range(_MOST_ROUNDS):
            worst = np.argsort(-shortfalls)[:_ADDED]
            broken = worst[shortfalls[worst] > TOLERANCE]
            if not len(broken):
                break
            chosen = np.concatenate([binding, broken])
            weights, normals, _, softness = (each[chosen] for each in constraints)
            responses = self._inverse @ weights.T
            coupling = (weights @ responses) * (normals @ normals.T) + np.diag(softness)
            multipliers = _nonnegative_minimum(coupling, first[chosen])
            if multipliers is None:
                break
            inputs = unconstrained + (responses * multipliers) @ normals
            shortfalls = constraints.shortfalls(inputs)
            binding = chosen[shortfalls[chosen] > -_NEARLY]
            shortfalls[binding] = 0.0  # a soft one has paid for its slack
        return inputs


def _nonnegative_minimum(matrix: Floats, vector: Floats) -> Floats | None:
    """Find the x ≥ 0 that minimises ½ xᵀ matrix x − vectorᵀ x. None if the solver fails."""
    size = len(vector)
    numbers = np.arange(size + 1)
    columns, rows = np.tril_indices(size)
    upper = sparse.csc_array((matrix[rows, columns], rows, numbers.cumsum()), matrix.shape)
    negated = sparse.csc_array((-np.ones(size), numbers[:-1], numbers), matrix.shape)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # on one thread, so that a run repeats
    cones = [clarabel.NonnegativeConeT(size)]
    solution = clarabel.DefaultSolver(
        upper, -vector, negated, np.zeros(size), cones, settings
    ).solve()
    solved = solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return np.array(solution.x) if solved else None
