"""Train on `heart-2d` with three seeds, and score each exported policy on seeds it never saw."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

from tables import ONE_THREAD, machine, print_table

from bulletswarm.control.policies.policy import read_policy
from bulletswarm.rl.training.evaluation import Act, policy_returns
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare

SWARMS = {
    "`heart-2d`, 100 seeds": ({}, 100),
    "grid of 16, 20 seeds": ({"formation": {"shape": "grid", "count": 16}}, 20),
}


def returns(mode: str, actor: Act | None = None) -> list[float]:
    means = []
    for keys, seeds in SWARMS.values():
        setup = prepare(load_scenario("heart-2d", keys), for_any_law=True)
        means.append(policy_returns(setup, mode, actor, range(seeds)).mean())
    return means


def train(seed: int) -> tuple[float, list[float]]:
    """The minutes that the command takes, and its policy's returns."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = ["bulletswarm", "train", "heart-2d", "--seed", str(seed), "--out", folder]
        subprocess.run(
            [sys.executable, "-m", *command], check=True, capture_output=True, env=ONE_THREAD
        )
        minutes = (time.perf_counter() - began) / 60
        return minutes, returns("direct", read_policy(f"{folder}/policy.npz").act)


if __name__ == "__main__":
    print(machine())
    with ProcessPoolExecutor() as pool:
        trained = pool.map(train, range(3))
        zero, law = pool.map(returns, ("direct", "residual"))  # a residual of zero is the law
        results = {"`zero`": ("", zero), "`element-rotation`": ("", law)}
        results |= {f"PPO, seed {seed}": result for seed, result in enumerate(trained)}
    rows = []
    for name, (minutes, values) in results.items():
        scores = zip(values, zero, law, strict=True)
        cells = [
            f"{value:,.0f} ({(value - low) / (high - low):.0%})" for value, low, high in scores
        ]
        rows.append([name, minutes, *cells])
    print_table(["Mean return (share of the gap)", "Training (min)", *SWARMS], rows)
