"""Tuned laws beside policies on the benchmark's test splits, and laws at equal effort.

The comparisons are kept in runs/benchmark, and the same command resumes. Each task's policies, from
two seeds, are first trained if the checkout lacks them; with --train, all are trained again.
"""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from equal_effort import Ladder
from tables import ONE_THREAD, machine, print_table

import bulletswarm as bs
from bulletswarm.resources import POLICY_DIR
from bulletswarm.studies.comparison.statistics import interquartile_mean, median, sign_test

HERE, OUT = Path(__file__).parent, Path("runs/benchmark")
TASKS = ("wake", "pillars", "scramble", "chase", "faults")
LAWS = (
    "element-translation",
    "element-rotation",
    "element-accelerated",
    "displacement",
    "distance",
)
STEPS = dict.fromkeys(TASKS, 12_000_000) | {"pillars": 24_000_000}
TRIALS, SEEDS = 50, 100
FIRST_SEED = 1000  # the learner was chosen with the lowest seeds in view
PAIRS = (
    ("element-translation", "displacement"),
    ("element-rotation", "distance"),
    ("element-scaling", "bearing"),
    ("element-similarity", "angle"),
    ("element-similarity", "ratio"),
)
STIFFER = (1, 1 / 8, 1 / 4, 1 / 2, 2, 4)  # times the designed stiffness


def policy_file(task: str, seed: int) -> Path:
    return (HERE / "second_seed" if seed else POLICY_DIR) / f"ppo-{task}.onnx"


def train(task: str, seed: int) -> float:
    """Minutes."""
    policy_file(task, seed).parent.mkdir(exist_ok=True)
    began, script = time.perf_counter(), HERE.parent / "examples/ppo.py"
    arguments = [
        f"{task}/train",
        f"--steps={STEPS[task]}",
        f"--seed={seed}",
        "--out",
        policy_file(task, seed),
    ]
    subprocess.run(
        [sys.executable, script, *arguments], check=True, capture_output=True, env=ONE_THREAD
    )
    return (time.perf_counter() - began) / 60


def column(rows: list[dict], key: str, worst: float, **wanted: str) -> np.ndarray:
    chosen = (row for row in rows if wanted.items() <= row.items())
    return np.array([worst if row.get(key) is None else row[key] for row in chosen], float)


def middle(rows: list[dict], controller: str, key: str, worst: float = np.inf) -> tuple:
    scenarios = dict.fromkeys(row["scenario"] for row in rows)
    strata = (column(rows, key, worst, controller=controller, scenario=s) for s in scenarios)
    return interquartile_mean(*strata)


def compare_on_test(task: str) -> list[dict]:
    policies = {f"PPO, seed {seed}": policy_file(task, seed) for seed in (0, 1)}
    controllers = {name: name for name in ("zero", *LAWS, "linear")} | policies
    options = {"out": OUT / task, "tune": TRIALS, "overrides": {"seed": FIRST_SEED}}
    return bs.compare(f"{task}/test", controllers, SEEDS, **options)


def print_suite(results: dict[str, list[dict]]) -> None:
    names = list(dict.fromkeys(row["controller"] for row in results[TASKS[0]]))
    returns = {(t, n): middle(results[t], n, "return", -np.inf) for t, n in product(TASKS, names)}

    def cell(task: str, name: str) -> str:
        passed = column(results[task], "success", 0, controller=name).mean()
        return "{:.0f} [{:.0f}, {:.0f}], {:.0%}".format(*returns[task, name], passed)

    rows = [
        [name if " " in name else f"`{name}`", *(cell(t, name) for t in TASKS)] for name in names
    ]
    print_table(["Return, success", *(f"`{task}`" for task in TASKS)], rows)
    findings = []
    for task in TASKS:
        law = max(LAWS, key=lambda name: returns[task, name].value)
        rivals = {name: returns[task, name] for name in (law, "linear")}
        efforts = {n: middle(results[task], n, "actuator_effort").value for n in (law, *names[-2:])}
        findings.append([f"`{task}`", f"`{law}`"])
        findings[-1] += [_winner(returns[task, name], rivals) for name in names[-2:]]
        findings[-1].append(", ".join(f"{efforts[name] / efforts[law]:.2f}" for name in names[-2:]))
    print_table(["Task", "Best law", *names[-2:], "Actuator effort ÷ best law's"], findings)


def _winner(policy: tuple, rivals: dict) -> str:
    if ahead := [f"`{name}`" for name, rival in rivals.items() if rival.low > policy.high]:
        return f"loses to {' and '.join(ahead)}"
    level = [f"`{name}`" for name, rival in rivals.items() if rival.high >= policy.low]
    return f"ties with {' and '.join(level)}" if level else "beats both"


def ladders(scenario: str) -> dict[str, Ladder]:
    laws, keys, variants = dict.fromkeys(np.ravel(PAIRS).tolist()), {"duration": 20}, {}
    for law in laws:
        designed = bs.simulate(scenario, {"duration": 0.1}, controller=law).summary["gains"]
        variants[law] = [f"{law}[stiffness={k * designed['stiffness']:.4g}]" for k in STIFFER]
    everyone = [name for names in variants.values() for name in names]
    rows = bs.compare(scenario, everyone, 20, out=OUT / scenario, overrides=keys)
    measures = ("effort", "settling_time")
    return {
        law: Ladder(
            *np.array([[column(rows, m, np.inf, controller=n) for n in names] for m in measures])
        )
        for law, names in variants.items()
    }


def print_equal_effort(scenarios: dict[str, dict[str, Ladder]]) -> None:
    rows = []
    for (scenario, ladder), (element, baseline) in product(scenarios.items(), PAIRS):
        budgets = np.sqrt(ladder[element].efforts[0] * ladder[baseline].efforts[0])
        ours, theirs = (ladder[law].settling_at(budgets) for law in (element, baseline))
        wins, losses = int((ours < theirs).sum()), int((ours > theirs).sum())
        sooner = (
            "neither"
            if sign_test(wins, losses) > 0.05
            else f"`{element if wins > losses else baseline}`"
        )
        medians = (
            f"`{law}` {median(t).value:.2f}" for law, t in ((element, ours), (baseline, theirs))
        )
        rows.append(
            [f"`{scenario}`", median(budgets).value, *medians, f"{wins} : {losses}", sooner]
        )
    headings = [
        "Scenario",
        "Effort",
        "Element law (s)",
        "Baseline (s)",
        "Seeds won : lost",
        "Sooner",
    ]
    print_table(headings, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", action="store_true")
    print(machine())
    again = parser.parse_args().train
    wanted = [each for each in product(TASKS, (0, 1)) if again or not policy_file(*each).exists()]
    if wanted:
        with ThreadPoolExecutor(2) as pool:
            timed = pool.map(lambda each: [*each, train(*each)], wanted)
            print_table(["Task", "Seed", "Training (min)"], timed)
    print_suite({task: compare_on_test(task) for task in TASKS})
    print_equal_effort({scenario: ladders(scenario) for scenario in ("heart-3d", "windy")})
