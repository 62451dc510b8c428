"""Ordinary scenarios, drawn at random and flown on their defaults.

Usage: ordinary.py [COUNT [FIRST_SEED [CONTROLLER]]]. It prints each failure, and then a table.
"""

import os
import sys
import tempfile
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from tables import print_table

import bulletswarm as bs

FLYING, DRIVING = ("quadrotor", "crazyflie", "mass", "ideal"), ("omni", "unicycle")
LEVEL, SOLID = ("line", "v", "ring", "grid"), ("cube", "sphere", "helix")
WORDS = ("HI", "OK", "GO", "UAV", "LAB", "FLY", "2027", "ICRA", "SWARM")
ROBOTS_PER_LETTER = 7


def scenario(seed: int, folder: Path) -> dict[str, Any]:
    """A cloud's file, if there is one, is written to `folder`."""
    rng = np.random.default_rng([seed, 0x0D1])
    count, model = int(rng.integers(5, 61)), str(rng.choice(FLYING + DRIVING))
    flies, layout = model in FLYING, str(rng.choice(["perturbed", "random", "ground"]))

    def up_to(most: float) -> float:
        """None of it, all of it, or some."""
        return float(most * rng.choice([0.0, 1.0, rng.uniform()]))

    wind, heading = up_to(3.0) * (model != "ideal"), rng.uniform(0, 2 * np.pi)
    keys: dict[str, Any] = {
        "seed": seed,
        "formation": _formation(rng, count, flies, folder / f"cloud-{seed}.csv"),
        "robots": {"model": model, "interface": str(rng.choice(["force", "velocity"]))},
        "start": {"layout": layout},
        "sensing": {"noise": up_to(0.01), "delay": up_to(0.06), "dropout": up_to(0.1)},
        "environment": {"wind": [wind * np.cos(heading), wind * np.sin(heading), 0.0]},
    }
    if model == "crazyflie":
        keys["sensing"]["position"] = "mocap"
    if rng.uniform() < 0.3:
        keys["mission"] = _mission(rng, flies, layout == "ground")
    return keys


def _formation(rng: np.random.Generator, count: int, flies: bool, file: Path) -> dict[str, Any]:
    kind, words = rng.uniform(), [word for word in WORDS if len(word) * ROBOTS_PER_LETTER <= count]
    if kind < 0.2 and flies and words:  # text stands upright
        return {"text": str(rng.choice(words)), "count": count}
    if kind < 0.7:
        return {"shape": str(rng.choice(LEVEL + SOLID * flies)), "count": count}
    points = cloud(rng, count, 3 if flies and rng.uniform() < 0.7 else 2)
    if rng.uniform() < 0.5:
        return {"points": points.tolist()}
    np.savetxt(file, points, delimiter=",")
    return {"file": str(file)}


def cloud(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    """Points at least 0.7 m apart, in a box up to four times as long as wide, off the origin."""
    sides = np.exp(rng.uniform(0, np.log(4), dimension))
    sides *= 1.2 * (count / sides.prod()) ** (1 / dimension)
    points = np.empty((0, dimension))
    while len(points) < count:
        point = rng.uniform(0, sides)
        if (np.linalg.norm(points - point, axis=1) >= 0.7).all():
            points = np.vstack([points, point])
    return points + np.append(rng.uniform(-20, 20, 2), 1.0)[:dimension]


def _mission(rng: np.random.Generator, flies: bool, on_ground: bool) -> list[dict[str, Any]]:
    phases: list[dict[str, Any]] = [{"action": "takeoff"}] * (flies and on_ground)
    phases += [{"action": "form"}, {"action": "hold"}]
    if rng.uniform() < 0.5:
        phases.append({"action": "move", "to": rng.uniform(-4, 4, 2).tolist()})
    if rng.uniform() < 0.5:
        shape = {"shape": str(rng.choice(LEVEL + SOLID * flies))}
        phases += [{"action": "form", "formation": shape}, {"action": "hold"}]
    return phases + [{"action": "land"}] * (flies and rng.uniform() < 0.6)


def fly(seed: int, controller: str | None = None) -> dict[str, Any]:
    """The summary. A scenario that is refused has failed."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keys = scenario(seed, Path(folder))
        try:
            return bs.simulate(keys, controller=controller).summary
        except bs.InputError as error:
            refused = {"success": False, "collisions": 0, "extended": [], "controller": "refused"}
            robots = {"robot": keys["robots"]["model"], "seed": seed, "duration": 0.0}
            return refused | robots | {"missed": [{"message": str(error)}]}


def _row(label: str, runs: list[dict[str, Any]]) -> list[object]:
    counts = [
        sum(run["success"] for run in runs),
        sum(run["collisions"] > 0 for run in runs),
        sum(run["controller"] == "element-accelerated" for run in runs),
        sum(bool(run["extended"]) for run in runs),
    ]
    return [label, len(runs), *counts, max(run["duration"] for run in runs)]


if __name__ == "__main__":
    total, first, law = (*sys.argv[1:], *(2000, 0, None)[len(sys.argv) - 1 :])
    seeds = range(int(first), int(first) + int(total))
    by_robot = defaultdict(list)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, of which there is one to a core
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for summary in pool.map(fly, seeds, [law] * len(seeds)):
            by_robot[summary["robot"]].append(summary)
            if not summary["success"]:
                causes = "; ".join(entry["message"] for entry in summary["missed"])
                print(f"seed {summary['seed']}, {summary['robot']}: {causes}", flush=True)
    rows = [_row(f"`{robot}`", runs) for robot, runs in sorted(by_robot.items())]
    rows.append(_row("all", [run for runs in by_robot.values() for run in runs]))
    headings = ["Runs", "Succeed", "Collide", "On `element-accelerated`", "Extended", "Longest (s)"]
    print_table(["Robot", *headings], rows)
