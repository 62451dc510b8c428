"""The paper's laws beside their baselines on the heart, at equal effort."""

from itertools import product
from pathlib import Path

import numpy as np
from equal_effort import Ladder
from tables import column, machine, print_table

import bulletswarm as bs
from bulletswarm.studies.comparison.statistics import median, sign_test

OUT = Path("runs/heart")
PAIRS = (
    ("element-translation", "displacement"),
    ("element-rotation", "distance"),
    ("element-scaling", "bearing"),
    ("element-similarity", "angle"),
    ("element-similarity", "ratio"),
)
STIFFER = (1, 1 / 8, 1 / 4, 1 / 2, 2, 4)  # times the designed stiffness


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
    print(machine())
    print_equal_effort({scenario: ladders(scenario) for scenario in ("heart-3d", "windy")})
