"""The margins of `element-rotation` and its baseline in the lab scenarios, and the study's speed.

Leave the machine alone meanwhile. It needs psutil, which the `dev` extra brings.
"""

import csv
import subprocess
import sys
import time
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import psutil
from speed import ENVIRONMENT, SCRATCH
from tables import machine, print_table

from bulletswarm.storage.kinds import MARGINS
from bulletswarm.studies.margins import saved
from bulletswarm.studies.margins.findings import Findings
from bulletswarm.studies.margins.report_data import factors_of, percent
from bulletswarm.studies.parallel.store import Store

LAWS = ("element-rotation", "distance")


class Timed(NamedTuple):
    """One command that flew a study."""

    folder: Path
    seconds: float
    megabytes: float  # the peak of all its processes together


def timed(name: str, *arguments: str) -> Timed:
    folder = Path(SCRATCH.name, name)
    command = [sys.executable, "-m", "bulletswarm", *arguments, "--out", str(folder)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=SCRATCH.name, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.25)
    if process.returncode:
        sys.exit(f"{command} failed")
    return Timed(folder, time.perf_counter() - began, peak / 2**20)


def print_speeds(studies: dict[str, Timed]) -> None:
    rows = []
    for name, (folder, seconds, megabytes) in studies.items():
        with open(folder / "results.csv", encoding="utf-8-sig") as file:
            flown = [float(row["duration"]) for row in csv.DictReader(file)]
        rate = len(flown) / seconds
        ratio = rate / rows[0][4] if rows else 1.0
        rows.append([name, len(flown), sum(flown) / len(flown), seconds, rate, ratio, megabytes])
    headings = ["Flights", "Mean flight (s)", "Time (s)", "Flights/s", "Ratio", "Memory (MB)"]
    print_table(["Study of `lab-heart`", *headings], rows)


def print_margins(studies: dict[str, Timed]) -> None:
    rows: dict[str, list[str]] = {}
    for study in studies.values():
        findings = Store(study.folder, MARGINS).load(saved.FINDINGS, Findings)
        cells = {}
        for factor in factors_of(findings):
            holds, breaks = factor.ends(factor.margin)
            cells[f"`{factor.key}`"] = (holds or "none") if breaks else f"over {holds}"
            if fixed := factor.margin.fixed_gains:
                holds, breaks = factor.ends(fixed)
                cells["… with fixed gains"] = (holds or "none") if breaks else f"over {holds}"
                cells["… as predicted"] = factor.predicted
        found = findings.failure_probability
        interval = f"{percent(found.low)} to {percent(found.high)}"
        cells["Failure probability"] = f"{percent(found.estimate)} ({interval})"
        faults = findings.counterexample.values if findings.counterexample else {}
        cells["Mildest failure"] = ", ".join(f"`{k}` = {v}" for k, v in faults.items()) or "none"
        for name, cell in cells.items():
            rows.setdefault(name, []).append(cell)
    print_table(["Holds up to", *studies], [[name, *cells] for name, cells in rows.items()])


if __name__ == "__main__":
    print(machine())
    comparison = "compare", "lab-heart", "--controller", LAWS[0], "--seeds"
    study = "margins", "lab-heart", "--controller", LAWS[0]
    timed("warm", *study, "--budget", "50")  # so that no study has to compile
    speeds = {
        "`compare`": timed("comparison", *comparison, "400"),
        "`margins`": timed("usual", *study),
        "`margins` over the motors' lags alone": timed(
            "lags", *study, "--vary", "robots.lag_spread=0:0.5"
        ),
    }
    print_speeds(speeds)
    studies = {f"`lab-heart`, `{LAWS[0]}`": speeds["`margins`"]}
    for scenario, law in list(product(("lab-heart", "lab-flow"), LAWS))[1:]:
        arguments = "margins", scenario, "--controller", law
        studies[f"`{scenario}`, `{law}`"] = timed(f"{scenario}-{law}", *arguments)
    print_margins(studies)
