"""`element-matching` beside its baselines, plain and preconditioned, at equal effort."""

import argparse
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from ordinary import cloud
from tables import machine, print_table

from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.sim.flights import Case, fly_cases
from bulletswarm.studies.comparison.statistics import holm, median, sign_test

SEEDS = range(100, 120)
SHAPES = {"heart-3d": 7, "cube": 27, "sphere": 32, "helix": 24, "cloud": 20}
INTERFACES = ("force", "velocity")
STIFFER = (1, 0.4, 1.6)  # times the designed stiffness
NEAR = {"duration": 15}
UNMATCHED = {"duration": 20, "start": {"layout": "random", "assign": False}}


class Ladder(NamedTuple):
    """A law's runs at several stiffnesses, (stiffnesses, seeds). The designed one is the first."""

    efforts: np.ndarray
    times: np.ndarray  # to settle; infinite if it never does

    def settling_at(self, budgets: np.ndarray) -> np.ndarray:
        """Each seed's least settling time within its budget of effort, interpolated in logarithms.

        It is infinite if no run that settles is that cheap.
        """
        found = []
        for efforts, times, budget in zip(self.efforts.T, self.times.T, budgets, strict=True):
            order = np.argsort(efforts)
            effort = np.log(efforts[order])
            front = np.minimum.accumulate(np.log(times[order]))
            kept = np.isfinite(effort + front)
            within = kept.any() and effort[kept][0] <= np.log(budget)
            found.append(np.interp(np.log(budget), effort[kept], front[kept]) if within else np.inf)
        return np.exp(found).round(3)  # so that rounding errors break no tie


class Condition(NamedTuple):
    """What the laws of one row have in common."""

    interface: str
    shape: str
    compass: bool
    near: bool  # the start; otherwise it is random, and robots are not matched to slots

    @property
    def baseline(self) -> str:
        return "displacement" if self.compass else "distance"

    def formations(self) -> list[tuple[dict[str, Any], list[int]]]:
        """The formations, each with its seeds. Every seed has a cloud of its own."""
        count = SHAPES[self.shape]
        if self.shape != "cloud":
            return [({"shape": self.shape, "count": count}, list(SEEDS))]
        return [({"points": cloud(np.random.default_rng(s), count, 3)}, [s]) for s in SEEDS]

    def ladder(self, law: str) -> Ladder:
        """Fly a law. A run that collides does not count as settled."""
        keys = {
            **(NEAR if self.near else UNMATCHED),
            "controller.name": law,
            "robots.interface": self.interface,
            "sensing.compass": self.compass,
        }
        runs: dict[float, list] = {factor: [] for factor in (STIFFER if self.near else STIFFER[:1])}
        for formation, seeds in self.formations():
            setup = prepare(load_scenario({}, keys | {"formation": formation}))
            designed = setup.law().gains.stiffness
            for factor, summaries in runs.items():
                scenario = load_scenario(
                    setup.scenario, {"controller.stiffness": factor * designed}
                )
                outcomes = fly_cases(scenario, None, [Case(seed, {}) for seed in seeds])
                summaries += [outcome.summary for outcome in outcomes]
        efforts = [[run["effort"] for run in rung] for rung in runs.values()]
        times = [[_settling_time(run) for run in rung] for rung in runs.values()]
        return Ladder(np.array(efforts), np.array(times))


def _settling_time(summary: dict[str, Any]) -> float:
    failed = summary["collisions"] or summary["settling_time"] is None
    return np.inf if failed else summary["settling_time"]


def fly(condition: Condition) -> list[Ladder]:
    """The ladders of `element-matching`, its baseline, and that baseline preconditioned."""
    warnings.simplefilter("ignore")  # the stiffest variants may look unstable
    laws = "element-matching", condition.baseline, f"{condition.baseline}[precondition=true]"
    return [condition.ladder(law) for law in laws]


def print_results(compass: bool, near: bool, pool: Executor) -> None:
    """Print a row for each interface and shape."""
    conditions = [Condition(*each, compass, near) for each in product(INTERFACES, SHAPES)]
    baseline = f"`{conditions[0].baseline}`"
    rows, tallies = [], []
    for condition, ladders in zip(conditions, pool.map(fly, conditions), strict=True):
        if near:
            budgets = np.exp(np.mean([np.log(each.efforts[0]) for each in ladders], axis=0))
            times = [each.settling_at(budgets) for each in ladders]
        else:
            times = [each.times[0] for each in ladders]
        cells = [f"{_median(each)} ({np.isfinite(each).sum()})" for each in times]
        if not near:
            cells.append(" : ".join(f"{median(each.efforts[0]).value:.1f}" for each in ladders))
        # With a compass, the preconditioned baseline is the same law, and could never lose.
        rival = times[1] if compass else np.minimum(*times[1:])
        tallies.append((int((times[0] < rival).sum()), int((times[0] > rival).sum())))
        rows.append([f"`{condition.interface}`", condition.shape, *cells])
    p_values = holm([sign_test(*tally) for tally in tallies])
    for row, (wins, losses), p_value in zip(rows, tallies, p_values, strict=True):
        sooner = "`element-matching`" if wins > losses else baseline
        row += [f"{wins} : {losses}", sooner if p_value < 0.05 else "neither"]
    laws = ["`element-matching`", baseline, "… preconditioned"]
    efforts = [] if near else ["Efforts"]
    print_table(["Interface", "Shape", *laws, *efforts, "Won : lost", "Sooner"], rows)


def _median(times: np.ndarray) -> str:
    middle = median(times).value
    return f"{middle:.2f}" if np.isfinite(middle) else "never"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="worker processes; by default one for each core")
    print(machine())
    with ProcessPoolExecutor(parser.parse_args().jobs, get_context("spawn")) as pool:
        for near, compass in product((True, False), (False, True)):
            print_results(compass, near, pool)
