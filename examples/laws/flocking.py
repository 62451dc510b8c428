"""Algorithm 3 of Olfati-Saber, "Flocking for Multi-Agent Dynamic Systems", round a pillar."""

import numpy as np

import bulletswarm as bs

GAP, REACH, VELOCITY = 1.0, 1.2, np.array([0.3, 0.0])  # m, m, m/s
SCENARIO = {"duration": 90, "formation": {"shape": "grid", "count": 12, "spacing": GAP}}
SCENARIO["safety"], SCENARIO["sensing"] = {"enabled": False}, {"graph": "complete", "range": REACH}
SCENARIO["environment"] = {"obstacles": [{"shape": "cylinder", "position": [5, 0.2, 0.5]}]}


def pulls(ways, rates, rest, reach):
    """A spring and a damper that fade out at `reach`, on the paper's smooth σ-norm."""
    root, *ends = (np.sqrt(1 + 0.1 * x) for x in ((ways**2).sum(-1)[..., None], rest**2, reach**2))
    bump = 0.5 + 0.5 * np.cos(np.pi * np.clip(((root - 1) / (ends[1] - 1) - 0.2) / 0.8, 0, 1))
    stretch = 10 * (root - ends[0])
    return bump * (50 * stretch / np.sqrt(1 + stretch**2) * ways / root + 2 * rates)


class Flock:
    needs = frozenset({"position", "obstacles"})

    def __init__(self, context):
        self.lattice = context.formation.points

    def __call__(self, seen):
        ways, near, own = seen.relative_positions, seen.valid[:, None], seen.velocities
        commands = 0.03 * (seen.time * VELOCITY - seen.positions) + 0.5 * (VELOCITY - own)
        np.add.at(commands, seen.observer, near * pulls(ways, seen.relative_velocities, GAP, REACH))
        normals = seen.obstacles / np.linalg.norm(seen.obstacles, axis=2, keepdims=True)
        closing = normals * (normals * own[:, None]).sum(axis=2, keepdims=True)
        commands += 2 * pulls(seen.obstacles, -closing, 0.7, 0.7).sum(axis=1)
        self.lattice = seen.positions.copy()  # with each pair of neighbours moved to the gap
        np.add.at(self.lattice, seen.observer, near * (ways - GAP * seen.bearings) / 2)
        self.log = {"neighbours": np.bincount(seen.observer, seen.valid), "velocity": own}
        self.lattice[self.log["neighbours"] < 1] = seen.positions.mean(
            axis=0
        )  # a stray is in error
        return commands

    def reference(self, time):
        return self.lattice - self.lattice.mean(axis=0) + time * VELOCITY


if __name__ == "__main__":
    for robot in ("ideal", "omni"):
        run = bs.simulate(SCENARIO, {"robots.model": robot}, controller=Flock)
        print(f"{robot}: {run.error[-1]:.3f} m off a lattice, {len(run.contacts)} collisions")
