"""Flies the runs of a plan that its folder does not hold yet."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.studies.comparison import store
from bulletswarm.studies.comparison.cluster import Cluster
from bulletswarm.studies.comparison.crew import Crew
from bulletswarm.studies.comparison.plan import Plan
from bulletswarm.studies.comparison.results import Outcome, Outcomes


def run_plan(
    plan: Plan,
    folder: Path,
    *,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[Outcomes, int]:
    """Every run's outcome, and how many were saved before. Bad input changes no file."""
    design, runs = plan.design, plan.design.runs()
    store.check_folder(folder, design, overwrite)
    saved = {} if overwrite else store.read_outcomes(folder, design)
    # A crash may have been the machine's fault, such as a lack of memory, so it gets another try.
    outcomes = {run: outcome for run, outcome in saved.items() if outcome.status != "crashed"}
    reused = len(outcomes)
    missing = [(entry.key, seed) for entry, seed in runs if (entry.key, seed) not in outcomes]
    size = 1 if scheduler is not None else processes or _cores()
    with ExitStack() as stack:
        crew = stack.enter_context(closing(Crew()))
        proven = {key for (key, _), outcome in outcomes.items() if outcome.summary}
        refusals = plan.refusals | _rehearse(plan, proven, crew, size)
        _refuse_hopeless(plan, refusals)
        jobs = (
            ((key, seed), replace(plan.jobs[key], seed=seed))
            for key, seed in missing
            if key not in refusals
        )
        if scheduler is None:
            arrivals = crew.fly_all(jobs, size)
        else:
            crew.rest()
            arrivals = stack.enter_context(closing(Cluster(scheduler))).fly_all(jobs)
        store.begin(folder, design, overwrite)

        def keep(run: tuple[str, int], outcome: Outcome) -> None:
            store.save_outcome(folder, *run, outcome)
            outcomes[run] = outcome
            progress(len(outcomes), len(runs))

        progress(reused, len(runs))
        for key, seed in missing:
            if key in refusals:
                keep((key, seed), Outcome("refused", refusals[key]))
        for run, outcome in arrivals:
            keep(run, outcome)
    return outcomes, reused


def _rehearse(plan: Plan, proven: set[str], crew: Crew, size: int) -> dict[str, str]:
    """Build each controller in each condition, and return the refusals."""
    jobs = [
        (key, replace(job, seed=job.scenario["seed"], rehearsal=True))
        for key, job in plan.jobs.items()
        if key not in proven
    ]
    rehearsed = dict(crew.fly_all(jobs, size))
    for key, _ in jobs:
        for message in rehearsed[key].warnings:
            warnings.warn(message, ScenarioWarning, stacklevel=1)
    return {key: done.reason for key, done in rehearsed.items() if done.status == "refused"}


def _refuse_hopeless(plan: Plan, refusals: dict[str, str]) -> None:
    """A controller that can fly in no condition is a mistake, not a result."""
    for controller in plan.design.controllers:
        keys = [entry.key for entry in plan.design.entries if entry.controller == controller]
        if all(key in refusals for key in keys):
            reason = next(refusals[key] for key in keys if key in plan.jobs)
            raise InputError(f"--controller {controller}: {reason}")


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
