"""One measurement of bulletswarm for each process: `cases.py NAME ARGUMENT...` prints JSON."""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

import bulletswarm as bs

Figures = dict[str, float]
FAULTS = {"noise": 0.002, "delay": 0.02, "dropout": 0.05}
VARIANTS = {
    "plain": {},
    "faults": {"sensing": FAULTS},
    "binding": {"simulation.engine": "binding"},
    "omni": {"formation.shape": "grid"},
}


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of some calls, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def loop(count: str, variant: str, duration: str) -> Figures:
    """The whole loop of `run`, recording included, from a perturbed start."""
    shape = {"shape": "heart-3d"} if count == "7" else {"shape": "cube"}
    scenario = {"formation": shape | {"count": int(count)}, "duration": float(duration)}
    bs.simulate("heart-3d", VARIANTS[variant] | {"duration": 1})
    began = time.perf_counter()
    summary = bs.simulate(scenario, VARIANTS[variant]).summary
    whole, speed = time.perf_counter() - began, summary["real_time_factor"]
    return {
        "speed": speed,
        "error": summary["final_error"],
        "collisions": summary["collisions"],
        "setup": whole - float(duration) / speed,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def environments() -> Figures:
    """Steps per second under small random actions, and the time of a reset."""
    figures = {}
    for name, env in (
        ("single", gym.make("bulletswarm/heart-3d-v0")),
        ("vector", gym.make_vec("bulletswarm/heart-3d-v0", 64)),
    ):
        actions = np.random.default_rng(0).uniform(-0.1, 0.1, (200, *env.action_space.shape))
        env.reset(seed=0)
        spent = seconds(lambda env=env, actions=actions: [env.step(action) for action in actions])
        figures[name] = len(actions) * getattr(env, "num_envs", 1) / spent
        figures[f"{name} reset"] = seconds(env.reset)
        env.close()
    return figures


def resets() -> Figures:
    """Peak memory in MB after one episode, and after 2,000 more."""
    peaks = {}
    with gym.make("bulletswarm/heart-3d-v0") as env:
        for name, episodes in (("before", 1), ("after", 2000)):
            for seed in range(episodes):
                env.reset(seed=seed)
                env.step(np.zeros(env.action_space.shape))
            peaks[name] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return peaks


def energies() -> Figures:
    """Seconds for one gradient on a grid of over 50,000 tetrahedra, and for NumPy's SVD of them."""
    formation = bs.Formation(list(np.ndindex(22, 22, 20)))
    positions = formation.points + np.random.default_rng(0).normal(0, 0.1, formation.points.shape)
    stack = positions[formation.elements].swapaxes(1, 2) @ formation.gradients
    figures = {"elements": len(stack), "svd": seconds(lambda: np.linalg.svd(stack))}
    names = ("translation", "rotation", "scaling", "similarity", "green-strain", "dirichlet")
    for name in (*names, "affine"):
        energy = bs.Energy(formation, name)
        figures[name] = seconds(lambda energy=energy: energy.gradient(positions), 20)
    return figures


def video() -> Figures:
    """Seconds per 720p frame: ours with its encoding, and one `getCameraImage` with a floor."""
    import pybullet as p
    import pybullet_data

    run = bs.simulate("heart-3d", {"duration": 10})
    with tempfile.TemporaryDirectory() as folder:
        ours = seconds(lambda: run.render(Path(folder, "a.mp4"), overwrite=True), 1) / 300
    p.connect(p.DIRECT)
    p.loadURDF(f"{pybullet_data.getDataPath()}/plane.urdf")
    for position in run.positions[-1]:
        p.loadURDF(str(Path(__file__).parents[1] / "urdf/quadrotor.urdf"), position)
    view = p.computeViewMatrix((3, -3, 2.5), (0, 0, 1), (0, 0, 1))
    lens = p.computeProjectionMatrixFOV(45, 16 / 9, 0.1, 100)
    return {"ours": ours, "plain": seconds(lambda: p.getCameraImage(1280, 720, view, lens))}


if __name__ == "__main__":
    case = {f.__name__: f for f in (loop, environments, resets, energies, video)}[sys.argv[1]]
    print("\n" + json.dumps(case(*sys.argv[2:])))
