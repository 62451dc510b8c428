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
    "crazyflie": {"robots.model": "crazyflie", "sensing": FAULTS | {"position": "lighthouse"}},
}
RANGES = {
    "none": None,
    "air": {
        "environment.wind": ([0, 0, 0], [2, 2, 0]),
        "environment.gust": (0, 1),
        "robots.mass_spread": (0, 0.1),
    },
    "links": {"sensing.delay": (0, 0.1), "sensing.noise": (0, 0.01), "sensing.dropout": (0, 0.2)},
}
EPISODE = 1500  # steps; a little more than one of heart-3d, so that resets count


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of some calls, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def loop(count: str, variant: str, duration: str) -> Figures:
    """The whole loop of `run`, recording included. A `duration` of 0 is the default one."""
    shape = {"shape": "heart-3d"} if count == "7" else {"shape": "cube"}
    scenario = {"formation": shape | {"count": int(count)}, "duration": float(duration) or None}
    scenario["controller"] = {"name": "element-rotation"}
    if int(count) <= 1024:  # the same size, as some kernels are first used on a large swarm
        bs.simulate(scenario | {"duration": 0.5}, VARIANTS[variant])
    began = time.perf_counter()
    summary = bs.simulate(scenario, VARIANTS[variant]).summary
    whole, speed = time.perf_counter() - began, summary["real_time_factor"]
    return {
        "speed": speed,
        "error": summary["final_error"],
        "collisions": summary["collisions"],
        "success": summary["success"],
        "flown": summary["duration"],
        "setup": whole - summary["duration"] / speed,
        "megabytes": peak_megabytes(),
    }


def copies(name: str, count: str, ranges: str = "none", steps: str = str(EPISODE)) -> Figures:
    """Steps per second under small random actions, the seconds of a reset, and MB for each copy."""
    rng, peaks, options = np.random.default_rng(0), [], {"randomise": RANGES[ranges]}
    for size in (min(int(count), 16), int(count)):  # the first loads the kernels
        env = gym.make_vec(f"bulletswarm/{name}", size, **options)
        env.reset(seed=0)
        spent = 0.0
        for _ in range(int(steps) if peaks else 2):
            action, began = rng.uniform(-0.1, 0.1, env.action_space.shape), time.perf_counter()
            env.step(action)
            spent += time.perf_counter() - began
        peaks.append(peak_megabytes())
        reset = seconds(env.reset, 1) / size
        env.close()
    growth = (peaks[1] - peaks[0]) / (size - 16) if size > 16 else 0
    return {"rate": size * int(steps) / spent, "reset": reset, "megabytes": growth}


def matching(count: str) -> Figures:
    """Seconds to match robots to slots."""
    from bulletswarm.planning.assignment import assign

    rng, side = np.random.default_rng(0), round(int(count) ** 0.5)
    cube = np.array(list(np.ndindex(28, 28, 28)), float)
    cube = cube[np.argsort(cube.max(axis=1), kind="stable")[: int(count)]]
    pads = np.column_stack([*np.divmod(np.arange(len(cube)), side), np.zeros(len(cube))]) / 2
    pads[:, :2] += rng.normal(0, 0.03, (len(cube), 2))
    ends = {
        "a perturbed cube to a cube": (cube + rng.normal(0, 0.2, cube.shape), cube),
        "a random cloud to a cube": (rng.uniform(0, 40, cube.shape), cube),
        "pads to a cube": (pads, cube),
        "a cube to pads": (cube, pads),
    }
    assign(cube[:2000], cube[:2000])
    figures = {}
    for name, clouds in ends.items():
        began = time.perf_counter()
        assign(*clouds)
        figures[name] = time.perf_counter() - began
    return figures


def resets() -> Figures:
    """Peak memory in MB after one episode, and after 2,000 more."""
    peaks = {}
    with gym.make("bulletswarm/heart-3d-v0") as env:
        for name, episodes in (("before", 1), ("after", 2000)):
            for seed in range(episodes):
                env.reset(seed=seed)
                env.step(np.zeros(env.action_space.shape))
            peaks[name] = peak_megabytes()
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
        ours = seconds(lambda: run.render(Path(folder, "a.mp4"), speed=1, overwrite=True), 1) / 300
    p.connect(p.DIRECT)
    p.loadURDF(f"{pybullet_data.getDataPath()}/plane.urdf")
    for position in run.positions[-1]:
        p.loadURDF(str(Path(__file__).parents[1] / "urdf/quadrotor.urdf"), position)
    view = p.computeViewMatrix((3, -3, 2.5), (0, 0, 1), (0, 0, 1))
    lens = p.computeProjectionMatrixFOV(45, 16 / 9, 0.1, 100)
    return {"ours": ours, "plain": seconds(lambda: p.getCameraImage(1280, 720, view, lens))}


if __name__ == "__main__":
    case = {f.__name__: f for f in (loop, copies, matching, resets, energies, video)}[sys.argv[1]]
    print("\n" + json.dumps(case(*sys.argv[2:])))
