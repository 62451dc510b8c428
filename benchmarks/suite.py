"""Tuned laws, trained policies and robots that ignore each other, on the benchmark's test splits.

Trainings and comparisons are kept in --out, and the same command resumes. The policies of seed 0
are the shipped ones; with --ship, they are trained again and replace those.
"""

import argparse
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tables import ONE_THREAD, column, machine, print_table

import bulletswarm as bs
from bulletswarm.resources import POLICY_DIR
from bulletswarm.studies.comparison.statistics import interquartile_mean

COOPERATIVE = ("drift", "carry", "clutter", "relay")
TASKS = (*COOPERATIVE, "wake", "pillars", "scramble", "chase", "faults")
LAWS = (
    *("element-matching", "element-translation", "element-rotation"),
    *("displacement", "distance", "element-accelerated"),
)
STEPS = dict.fromkeys(TASKS, 20_000_000) | {"carry": 40_000_000, "clutter": 40_000_000}
TRIALS, SEEDS, FIRST_SEED = 50, 100, 1000
DEAF = {"sensing.dropout": 1.0, "radio.dropout": 1.0}  # no sample and no message ever comes
ALONE_TUNED, ALONE_TRAINED = "Alone, tuned", "Alone, trained"


class Training(NamedTuple):
    task: str
    seed: int
    is_deaf: bool = False

    @property
    def label(self) -> str:
        return ALONE_TRAINED if self.is_deaf else f"MAPPO, seed {self.seed}"

    @property
    def shipped(self) -> Path | None:
        """Its file in the package, if it has one."""
        name = f"ppo-{self.task}" if self.task in COOPERATIVE else f"ppo-{self.task}-2"
        return None if self.seed or self.is_deaf else POLICY_DIR / f"{name}.onnx"

    def policy(self, out: Path, ship: bool) -> Path:
        """Train it, or finish its training, unless it is shipped. Returns its file."""
        if self.shipped and self.shipped.exists() and not ship:
            return self.shipped
        folder = out / "training" / f"{self.task}-{'alone' if self.is_deaf else self.seed}"
        command = ["bulletswarm", "train", f"{self.task}/train", "--env=v1", "--algorithm=mappo"]
        command += [f"--steps={STEPS[self.task]}", f"--seed={self.seed}", f"--out={folder}"]
        command += [f"--set={key}={value}" for key, value in DEAF.items() if self.is_deaf]
        subprocess.run(
            [sys.executable, "-m", *command], check=True, stdout=sys.stderr, env=ONE_THREAD
        )
        policy = folder / "policy.onnx"
        return shutil.copy(policy, self.shipped) if self.shipped else policy


def trainings_of(task: str) -> list[Training]:
    if task in COOPERATIVE:
        return [*(Training(task, seed) for seed in range(3)), Training(task, 0, is_deaf=True)]
    return [Training(task, 0), *([Training(task, 0, is_deaf=True)] if task == "pillars" else [])]


def laws_of(task: str) -> list[str]:
    """Leave out the law whose messages `relay`'s radio cannot carry, and add those that suit."""
    more = {"carry": ["element-affine"], "clutter": ["dmpc"]}.get(task, [])
    return [*(LAWS[:-1] if task == "relay" else LAWS), *more]


def compare_on_test(task: str, policies: dict[Training, Path], out: Path) -> list[dict]:
    compare = partial(bs.compare, f"{task}/test", seeds=SEEDS)
    keys = {"seed": FIRST_SEED}
    controllers = {name: name for name in ("zero", *laws_of(task), "linear")}
    controllers[ALONE_TUNED] = "linear[shape=0,match=0]"
    controllers |= {each.label: policies[each] for each in trainings_of(task) if not each.is_deaf}
    rows = compare(controllers, out=out / task, tune=TRIALS, overrides=keys)
    if alone := policies.get(Training(task, 0, is_deaf=True)):
        rows += compare({ALONE_TRAINED: alone}, out=out / f"{task}-alone", overrides=keys | DEAF)
    return rows


def returns_of(rows: list[dict]) -> dict[str, tuple]:
    """Each controller's interquartile mean return, with its interval."""
    scenarios, names = ({row[key]: None for row in rows} for key in ("scenario", "controller"))
    return {
        name: interquartile_mean(
            *(column(rows, "return", -np.inf, controller=name, scenario=s) for s in scenarios)
        )
        for name in names
    }


def success_of(rows: list[dict], name: str) -> float:
    return float(column(rows, "success", 0, controller=name).mean())


def print_returns(results: dict[str, list[dict]]) -> None:
    returns = {task: returns_of(rows) for task, rows in results.items()}
    names = dict.fromkeys(name for each in returns.values() for name in each)

    def cell(task: str, name: str) -> str:
        if name not in returns[task]:
            return ""
        passed = success_of(results[task], name)
        return "{:.0f} [{:.0f}, {:.0f}], {:.0%}".format(*returns[task][name], passed)

    rows = [
        [name if " " in name else f"`{name}`", *(cell(t, name) for t in results)] for name in names
    ]
    print_table(["Return, success", *(f"`{task}`" for task in results)], rows)


def print_findings(results: dict[str, list[dict]]) -> None:
    findings, gains = [], []
    for task, rows in results.items():
        returns = returns_of(rows)
        law = max(laws_of(task), key=lambda name: returns[name].value)
        policies = [returns[each.label] for each in trainings_of(task) if not each.is_deaf]
        alone = max(success_of(rows, name) for name in returns if name.startswith("Alone"))
        against = [_standing(policies, returns[rival]) for rival in (law, "linear")]
        findings.append([f"`{task}`", f"{alone:.0%}", f"`{law}`", *against])
        for row in {(row["scenario"], row["controller"]): row for row in rows}.values():
            if row["controller"] in (law, "linear"):
                gains.append([f"`{row['scenario']}`", f"`{_with_tuned_gains(row)}`"])
    headings = ["Task", "Best success alone", "Best law", "MAPPO against it", "Against `linear`"]
    print_table(headings, findings)
    print_table(["Scenario", "Tuned gains"], gains)


def _with_tuned_gains(row: dict) -> str:
    """Name a run's controller as `--controller` takes it."""
    tuned = {key: row[key] for key in row if key.startswith("tuned.") and row[key] is not None}
    words = ",".join(f"{key.removeprefix('tuned.')}={value:g}" for key, value in tuned.items())
    return f"{row['controller']}[{words}]" if words else row["controller"]


def _standing(policies: list[tuple], rival: tuple) -> str:
    """Whether the intervals of all the training seeds lie on one side of a rival's."""
    if all(policy.low > rival.high for policy in policies):
        return "wins"
    return "loses" if all(policy.high < rival.low for policy in policies) else "no clear lead"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--ship", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark"))
    given = parser.parse_args()
    print(machine())
    trainings = [each for task in given.tasks for each in trainings_of(task)]
    with ThreadPoolExecutor(2) as pool:
        files = pool.map(lambda each: each.policy(given.out, given.ship), trainings)
        policies = dict(zip(trainings, files, strict=True))
    results = {task: compare_on_test(task, policies, given.out) for task in given.tasks}
    for cooperates in (True, False):
        if some := {t: rows for t, rows in results.items() if (t in COOPERATIVE) == cooperates}:
            print_returns(some)
    print_findings(results)


if __name__ == "__main__":
    main()
