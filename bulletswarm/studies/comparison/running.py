"""Does the runs of a workload that its folder does not hold yet, and writes the findings."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.files import check_folder
from bulletswarm.outputs import COMPARISON
from bulletswarm.studies.comparison import store
from bulletswarm.studies.comparison.analysis import Analysis, analyse
from bulletswarm.studies.comparison.design import RunResult
from bulletswarm.studies.comparison.pools import Cluster, WorkerPool
from bulletswarm.studies.comparison.report import report_html
from bulletswarm.studies.comparison.workload import Workload


def compare(
    workload: Workload,
    folder: Path,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[Analysis, int]:
    """The findings, and how many runs were saved before. Bad input changes no file."""
    design, runs = workload.design, workload.design.runs()
    check_folder(folder, COMPARISON, overwrite=True)  # a comparison resumes without --overwrite
    if not overwrite:
        store.check_resumable(folder, design)
    saved = {} if overwrite else store.read_results(folder, design)
    # A crash may have been the machine's fault, such as a lack of memory, so it gets another try.
    results = {run: result for run, result in saved.items() if result.status != "crashed"}
    reused = len(results)
    missing = [(entry.key, seed) for entry, seed in runs if (entry.key, seed) not in results]
    size = 1 if scheduler is not None else processes or _cores()
    with ExitStack() as stack:
        pool = stack.enter_context(closing(WorkerPool()))
        proven = {key for (key, _), result in results.items() if result.summary}
        refusals = workload.refusals | _rehearse(workload, proven, pool, size)
        _refuse_hopeless(workload, refusals)
        jobs = (
            ((key, seed), replace(workload.jobs[key], seed=seed))
            for key, seed in missing
            if key not in refusals
        )
        if scheduler is None:
            arrivals = pool.run_all(jobs, size)
        else:
            pool.stop_idle()
            arrivals = stack.enter_context(closing(Cluster(scheduler))).run_all(jobs)
        store.begin(folder, design, overwrite)
        progress(reused, len(runs))
        refused = (
            (run, RunResult("refused", refusals[run[0]])) for run in missing if run[0] in refusals
        )
        for run, result in chain(refused, arrivals):
            store.save_result(folder, *run, result)
            results[run] = result
            progress(len(results), len(runs))
    analysis = analyse(design, results)
    store.save_text(folder / store.RESULTS, store.results_csv(design, results))
    store.save_text(folder / store.REPORT, report_html(analysis))
    return analysis, reused


def _rehearse(workload: Workload, proven: set[str], pool: WorkerPool, size: int) -> dict[str, str]:
    """Build each controller in each condition, and return the refusals."""
    jobs = [
        (key, replace(job, seed=job.scenario["seed"], rehearsal=True))
        for key, job in workload.jobs.items()
        if key not in proven
    ]
    rehearsed = dict(pool.run_all(jobs, size))
    for key, _ in jobs:
        for message in rehearsed[key].warnings:
            warnings.warn(message, ScenarioWarning, stacklevel=1)
    return {key: done.reason for key, done in rehearsed.items() if done.status == "refused"}


def _refuse_hopeless(workload: Workload, refusals: dict[str, str]) -> None:
    """A controller that can run in no condition is a mistake, not a result."""
    for controller in workload.design.controllers:
        keys = [entry.key for entry in workload.design.entries if entry.controller == controller]
        if all(key in refusals for key in keys):
            reason = next(refusals[key] for key in keys if key in workload.jobs)
            raise InputError(f"--controller {controller}: {reason}")


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
