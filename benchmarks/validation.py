"""The tables of docs/results/validation.md. Name some parts to run only those."""

import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from tables import print_table

import bulletswarm as bs
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.studies.check import examine

Case = tuple[Any, dict[str, Any]]  # a scenario and its overrides
ENERGIES = ("translation", "rotation", "scaling", "similarity")
BASELINES = ("displacement", "distance", "bearing", "angle", "ratio", "stress")
ROTATION = {"controller.name": "element-rotation"}  # for the cases that name no other law
INTERFACES = ("force", "velocity")
BLIND = f"{Path(__file__).parents[1]}/tests/dead_reckoner.py:DeadReckoner"
OUTCOME = ["Runs", "Successes", "Collisions", "Worst error (mm)", "Slowest settling (s)"]


def fly(case: Case) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    run = bs.simulate(*case)
    last = run.time >= run.time[-1] - 10
    centres = run.positions[last].mean(axis=1)
    slots = np.array(run.scenario.formation.points)
    held = [phase["error"] for phase in run.summary["phases"] if phase["action"] == "hold"]
    figures = {
        "worst": max([run.summary["final_error"], *held]),
        "carried": run.error[run.time >= 15].max(initial=0.0),
        "late_rms": np.sqrt(np.mean(run.error[last] ** 2)),
        "drift": np.linalg.norm(centres - centres[0], axis=1).max(),
    }
    if leaders := run.summary["leaders"]:
        lifted, end = np.column_stack([slots, np.ones(len(slots))]), run.positions[-1]
        image = lifted @ np.linalg.lstsq(lifted[leaders], end[leaders], rcond=None)[0]
        figures["off_image"] = np.linalg.norm(end - image, axis=1).max()
    return run.summary | figures


def fly_all(cases: Iterable[Case], seeds: int) -> list[dict[str, Any]]:
    seeded = [
        (name, ROTATION | keys | {"seed": seed}) for name, keys in cases for seed in range(seeds)
    ]
    return list(POOL.map(fly, seeded))


def outcome(cases: Iterable[Case], seeds: int = 10) -> list[object]:
    runs = fly_all(cases, seeds)
    worst, settled = max(run["worst"] for run in runs), [run["settling_time"] for run in runs]
    return [
        len(runs),
        sum(run["success"] for run in runs),
        sum(run["collisions"] for run in runs),
        1000 * worst if worst >= 1e-6 else "< 0.001",
        "never" if None in settled else max(settled),
    ]


def variants(scenario: str, laws: Iterable[str], **keys: Any) -> list[Case]:
    return [
        (scenario, keys | {"controller.name": law, "robots.interface": interface})
        for law, interface in product(laws, INTERFACES)
    ]


def base_law(formation: dict[str, Any]) -> dict[str, str]:
    """The paper's law for this shape."""
    sheet = "text" in formation or formation.get("shape") == "line"
    return {"controller.name": "element-translation" if sheet else "element-rotation"}


def hearts() -> None:
    laws = [f"element-{energy}" for energy in ENERGIES]
    robots = [("heart-2d", "omni"), ("heart-3d", "mass"), ("heart-3d", "quadrotor")]
    rows = [
        [f"`{heart}`, {robot}", *outcome(variants(heart, laws, robots={"model": robot}))]
        for heart, robot in robots
    ]
    print_table(["Four energies, 30 s", *OUTCOME], rows)


def baselines() -> None:
    rows = []
    for law in BASELINES:
        cases = [
            *variants("heart-2d", [law], duration=60),
            *variants("heart-3d", [law], duration=60),
        ]
        rows.append([f"`{law}`", *outcome(cases, 5)])
    print_table(["Both hearts, 60 s", *OUTCOME], rows)


def shipped() -> None:
    seeds = {"cube-64": 10, "sphere-256": 4, "windy": 10, "gate": 10, "show": 10}
    rows = [[f"`{name}`", *outcome([(name, {})], count)] for name, count in seeds.items()]
    trimming = {"controller.name": "element-accelerated", "controller.horizon": 2}
    for name, law in (("gate", ROTATION), ("show", trimming)):
        keys = law | {"sensing": {"noise": 0.01, "delay": 0.06}}
        rows.append([f"`{name}`, 1 cm of noise, 60 ms of delay", *outcome([(name, keys)])])
    print_table(["Scenario", *OUTCOME], rows)


def negative_controls() -> None:
    flow = [("lab-flow", {"controller.name": name}) for name in ("element-rotation", "zero", BLIND)]
    heart = [("lab-heart", {"controller.name": name}) for name in ("element-rotation", "zero")]
    demo = [("demo", {"controller.name": name}) for name in ("element-accelerated", "zero")]
    rows = []
    for name, keys in [*flow, *heart, *demo]:
        law = keys["controller.name"].replace(BLIND, "look once")
        rows.append([f"`{name}`, {law}", *outcome([(name, keys)], 20)])
    print_table(["Crazyflies", *OUTCOME], rows)


def shapes() -> None:
    counts = {"grid": 90, "ring": 60, "v": 45, "cube": 100, "sphere": 100, "helix": 80}
    tables = {f"{name} of {n}": {"shape": name, "count": n} for name, n in counts.items()}
    tables["the text HELLO"] = {"text": "HELLO"}
    for dimension, side in ((2, 14), (3, 6)):  # cells of a grid at random, each off its centre
        rng = np.random.default_rng(dimension)
        cells = rng.permutation(list(np.ndindex((side,) * dimension)))[:100]
        points = cells + rng.uniform(-0.25, 0.25, cells.shape)
        tables[f"100 scattered, {dimension}D"] = {"points": points}
    rows = [
        [label, *outcome([({"formation": table}, {"duration": 60} | base_law(table))], 4)]
        for label, table in tables.items()
    ]
    print_table(["Shape, 60 s", *OUTCOME], rows)


def random_starts() -> None:
    rows = []
    for name, seeds in (("heart-2d", 100), ("heart-3d", 100), ("cube-64", 20)):
        unmatched = [] if name == "cube-64" else [(False, ", slots not matched")]  # see `tangles`
        for assign, label in [(True, ""), *unmatched]:
            keys = {"start": {"layout": "random", "assign": assign}}
            rows.append([f"`{name}`{label}", *outcome([(name, keys)], seeds)])
    print_table(["Random start", *OUTCOME], rows)


def tangles() -> None:
    rows = []
    for law in ("element-rotation", "element-neo-hookean", "element-accelerated"):
        keys = {"start": {"layout": "random", "assign": False}, "controller.name": law}
        points = keys | {"robots.model": "ideal", "safety.enabled": False}
        bodies, ideal = (fly_all([("cube-64", each)], 20) for each in (keys, points))
        formed = [sum(run["final_error"] <= 0.05 for run in runs) for runs in (bodies, ideal)]
        rows.append([f"`{law}`", formed[0], sum(run["collisions"] for run in bodies), formed[1]])
    headings = ["Form, as quadrotors", "Collisions", "Form, as points that pass through each other"]
    print_table(["Of 20 starts of `cube-64`, slots not matched", *headings], rows)


def acceleration() -> None:
    counts = {"line": 30, "ring": 60, "helix": 40, "cube": 256}
    tables = {f"{name} of {n}": {"shape": name, "count": n} for name, n in counts.items()}
    tables["the text SWARM"] = {"text": "SWARM"}
    fast = {"controller.name": "element-accelerated", "duration": 60}
    lossy = fast | {"radio": {"delay": 0.04, "dropout": 0.1}}
    for interface in INTERFACES:
        rows = []
        for label, table in tables.items():
            scenario = {"formation": table, "robots": {"interface": interface}}
            scenario["simulation"] = {"record_rate": 8}
            plain = {"duration": 150 if interface == "velocity" else 60} | base_law(table)
            runs = [fly_all([(scenario, keys)], 5) for keys in (plain, fast, lossy)]
            assert all(run["success"] for each in runs for run in each), label
            times, efforts = (
                [np.median([run[key] for run in each]) for each in runs]
                for key in ("settling_time", "effort")
            )
            rows.append([label, *times, times[0] / times[1], efforts[1] / efforts[0]])
        rows.append(["median", "", "", "", *np.median([row[4:] for row in rows], axis=0)])
        headings = [
            "Plain (s)",
            "Accelerated (s)",
            "… poor radio (s)",
            "Times faster",
            "Effort ÷ plain",
        ]
        print_table([f"Settling on `{interface}`", *headings], rows)


def one_measure() -> None:
    rows = []
    for measure, noise, label in (("range", 0.05, "ranges, 5 cm"), ("bearing", 1, "bearings, 1°")):
        keys = {"sensing": {"measure": measure, "noise": noise}}
        lab = {"robots.model": "crazyflie", "duration": 90}
        variations = {
            "": {},
            ", `velocity`": {"robots.interface": "velocity"},
            ", `zero`": {"controller.name": "zero"},
            **{f", {name}": lab | {"sensing.position": name} for name in ("lighthouse", "flow")},
        }
        rows += [[label + k, *outcome([("heart-3d", keys | v)], 20)] for k, v in variations.items()]
    print_table(["`heart-3d`", *OUTCOME], rows)


def mixed() -> None:
    path = Path(__file__).parents[1] / "examples/mixed_swarm.toml"
    cases = {f"`{name}`": {"robots.interface": name} for name in INTERFACES}
    rows = []
    for label, keys in (cases | {"`zero`": {"controller.name": "zero"}}).items():
        runs = fly_all([(path, keys)], 20)
        worst = [1000 * max(run[key] for run in runs) for key in ("carried", "tracking_error")]
        rows.append(
            [label, *(sum(run[key] for run in runs) for key in ("success", "collisions")), *worst]
        )
    headings = [
        "Successes of 20",
        "Collisions",
        "Worst error from 15 s on (mm)",
        "Off the goal (mm)",
    ]
    print_table(["Mixed swarm", *headings], rows)


def lost_robots() -> None:
    rows = []
    for mode in ("fall", "stop"):
        failures = [[{"robot": robot, "time": 10.0, "mode": mode}] for robot in range(7)]
        rows.append([f"`{mode}`", *outcome([("heart-3d", {"failures": f}) for f in failures], 3)])
    print_table(["Each robot of `heart-3d`, at 10 s", *OUTCOME], rows)


def wind() -> None:
    runs = fly_all([("windy", {})], 20)
    worst = [1000 * max(run[key] for run in runs) for key in ("late_rms", "drift")]
    print_table(["Last 10 s of `windy`", "RMS error (mm)", "Drift (mm)"], [["worst of 20", *worst]])


def affine() -> None:
    rows = []
    for law in ("stress", "element-dirichlet"):
        runs = [fly_all([case], 5) for case in variants("affine-7", [law])]
        rows.append([f"`{law}`", *(1000 * max(r["off_image"] for r in each) for each in runs)])
    print_table(["Farthest from the affine image (mm)", *INTERFACES], rows)


def predictions() -> None:
    rows = []
    for name in ("heart-2d", "heart-3d", "windy", "cube-64", "sphere-256"):
        flown = [run["settling_time"] for run in fly_all([(name, {"duration": 30})], 5)]
        setups = [prepare(load_scenario(name, ROTATION | {"seed": seed})) for seed in range(5)]
        ratios = np.divide([examine(setup)["predicted_settling_time"] for setup in setups], flown)
        rows.append([f"`{name}`", float(np.median(flown)), ratios.min(), ratios.max()])
    print_table(["Scenario", "Settles in (s)", "Predicted ÷ flown, least", "… greatest"], rows)


if __name__ == "__main__":
    every = (
        negative_controls,
        hearts,
        baselines,
        shipped,
        shapes,
        random_starts,
        tangles,
        acceleration,
        one_measure,
        mixed,
        lost_robots,
        wind,
        affine,
        predictions,
    )
    parts = {part.__name__: part for part in every}
    with ProcessPoolExecutor() as POOL:
        for name in sys.argv[1:] or parts:
            parts[name]()
