"""Displacement consensus on a directed graph, after Olfati-Saber and Murray.

The swarm ends at its slots shifted by wᵀ(start − slots), with w the Laplacian's left eigenvector.
"""

import numpy as np

import bulletswarm as bs

SCENARIO = {
    "formation": {"shape": "ring", "count": 6},
    "robots": {"interface": "velocity"},
    "sensing": {"graph": [[0, 1], [0, 2], [1, 2], [2, 3], [3, 0], [4, 3], [5, 4], [5, 0]]},
}


class Consensus:
    needs = frozenset({"compass"})

    def __init__(self, context):
        self.slots = context.formation.points

    def __call__(self, seen):
        wanted = self.slots[seen.neighbour] - self.slots[seen.observer]
        commands = np.zeros_like(seen.velocities)
        np.add.at(commands, seen.observer, (seen.relative_positions - wanted) * seen.valid[:, None])
        return 0.6 * commands


if __name__ == "__main__":
    for robot in ("ideal", "omni"):
        run = bs.simulate(SCENARIO, {"robots.model": robot}, controller=Consensus)
        shift = (run.positions[-1, :, :2] - run.reference).mean(axis=0)
        print(f"{robot}: error {run.summary['final_error']:.4f} m, shifted by {shift.round(3)} m")
