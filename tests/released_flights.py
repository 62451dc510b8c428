"""Short flights and rollouts whose results, as released, are kept in stored/flights-1.npz.

Only public names are used, so any release can fly them. The file was written at 6a52a3c by
`python tests/released_flights.py FILE`. The shapes have no ties for rounding to break.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import bulletswarm as bs

SAMPLES = 6
SOLID = [
    [0, 0, 1], [1.1, 0.1, 1.2], [0.2, 1.0, 1.1], [1.2, 1.3, 1.0], [0.5, 0.6, 2.0],
    [0.55, 0.5, 1.45], [-0.6, 0.4, 1.7],
]  # fmt: skip
FLAT = [[0, 0], [1.3, 0.1], [0.2, 1.2], [1.5, 1.4], [0.8, 2.3], [-0.9, 0.8], [2.4, 0.7]]
FAULTS = {"noise": 0.01, "bias": 0.005, "delay": 0.05, "dropout": 0.1}
AIR = {"wind": [2, 0, 0], "gust": 0.5, "pushes": [{"time": 1, "force": [0, 0.05, 0]}]}
SPREADS = {"mass_spread": 0.1, "thrust_spread": 0.05, "lag_spread": 0.2}
MISSION = [
    {"action": "takeoff"},
    {"action": "form"},
    {"action": "move", "to": [2, 1]},
    {"action": "form", "formation": {"points": FLAT}},
    {"action": "land"},
]
PATH = [{"time": 3, "shift": [1, 0.5], "turn": 20, "scale": [1.1, 0.9]}]
BALL = {"shape": "sphere", "position": [0.5, -2.0, 1.4], "radius": 0.3, "velocity": [0, 0.6, 0]}
TURNED = [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]
LAWS = (
    *("element-translation", "element-scaling", "element-similarity", "element-green-strain"),
    *("element-affine", "displacement", "distance", "bearing", "angle", "ratio", "stress", "zero"),
    *("ppo-direct", "ppo-residual"),
)

FLIGHTS = {
    **{
        f"{model}-{interface}": {
            "formation.points": FLAT if model == "omni" else SOLID,
            "robots": {"model": model, "interface": interface},
        }
        for model in ("quadrotor", "mass", "omni", "ideal")
        for interface in ("force", "velocity")
    },
    **{law: {"controller.name": law} for law in LAWS},
    "element-dirichlet": {
        "formation": {"points": [[0, 0], [4, 0.2], [1.8, 3.5], [1.9, 1.2]], "weights": "volume"},
        "formation.leaders": [0, 1, 2],
        "controller.name": "element-dirichlet",
    },
    "material": {"controller": {"material": {"plastic": True}, "coupling": 0.5}},
    "target": {"controller.target": {"matrix": TURNED, "spread": True}},
    "own-class": {"controller.name": f"{Path(__file__)}:Springs"},
    "faults": {"sensing": FAULTS, "environment": AIR, "robots": SPREADS},
    "no-compass": {"sensing": {"compass": False, "rate": 20, "range": 1.6}},
    "binding": {"simulation.engine": "binding", "environment": AIR},
    "path": {"formation.points": FLAT, "steering.path": PATH, "sensing.delay": 0.03},
    "obstacle": {"environment.obstacles": [BALL]},
    # The fall ends just short of the floor, as contact magnifies rounding.
    "failure": {"failures": [{"robot": 6, "time": 1, "mode": "stop"}, {"robot": 4, "time": 3.6}]},
    # It ends before the descent, which that release flew unsafely.
    "mission": {"start.layout": "ground", "mission": MISSION, "duration": 9.7},
}
ROLLOUTS = {
    **{mode: {"action_mode": mode} for mode in ("direct", "residual", "gains")},
    "flat": {"scenario": "heart-2d", "overrides": {"robots.interface": "velocity"}},
    "faults": {"scenario": "windy", "neighbours": 6},
    "randomise": {"randomise": {"sensing.delay": (0, 0.1)}, "reward_weights": {"effort": 1}},
    "vector": {"num_envs": 2, "overrides": {"duration": 0.5, "sensing": FAULTS}},
}


class Springs:
    def __init__(self, task):
        self.points, self.limit = task.formation.points, task.limit

    def __call__(self, seen):
        wanted = self.points[seen.neighbour] - self.points[seen.observer]
        commands = -2.0 * seen.velocities + 0.01 * self.limit * np.sin(seen.time)
        np.add.at(commands, seen.observer, 0.5 * (seen.relative_positions - wanted))
        return commands


def flight(name):
    run = bs.simulate({"formation": {"points": SOLID}, "duration": 4, "seed": 3}, FLIGHTS[name])
    rows = np.linspace(0, len(run.time) - 1, SAMPLES).astype(int)
    keys = ("final_error", "min_separation", "effort", "saturation", "collisions", "max_tilt")
    return {
        **{key: getattr(run, key)[rows] for key in ("positions", "commands", "energy")},
        "summary": np.array([run.summary[key] for key in keys], dtype=float),
    }


def rollout(name):
    options = {"scenario": {"formation": {"points": SOLID}}, "neighbours": 6} | ROLLOUTS[name]
    env = (gym.make_vec if "num_envs" in options else gym.make)(
        "bulletswarm/Formation-v0", **options
    )
    first, _ = env.reset(seed=5)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (40, *env.action_space.shape))
    observations, rewards, terminated, truncated, infos = zip(*map(env.step, actions), strict=True)
    env.close()
    return {
        "observations": np.array([first, observations[-1]]),
        "rewards": np.array(rewards),
        "endings": np.array([terminated, truncated], dtype=float),
        "info": np.array([infos[-1][key] for key in sorted(infos[-1])], dtype=float),
    }


if __name__ == "__main__":
    cases = [(flight, name) for name in FLIGHTS] + [(rollout, name) for name in ROLLOUTS]
    arrays = {
        f"{run.__name__}/{name}/{key}": values
        for run, name in cases
        for key, values in run(name).items()
    }
    np.savez_compressed(sys.argv[1], **arrays)
