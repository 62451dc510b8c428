"""Flying the runs that a comparison's folder lacks, and writing its findings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bulletswarm.errors import InputError, warn
from bulletswarm.sim.runner import Progress
from bulletswarm.storage.kinds import COMPARISON
from bulletswarm.storage.places import claimed, staged
from bulletswarm.storage.results import check_folder
from bulletswarm.studies.comparison import pages, resuming, saved
from bulletswarm.studies.comparison.analysis import Analysis, analyse
from bulletswarm.studies.comparison.design import Design, RunId, RunResults
from bulletswarm.studies.comparison.report import report_html
from bulletswarm.studies.comparison.tables import results_csv
from bulletswarm.studies.comparison.workload import Workload, tune_gains
from bulletswarm.studies.parallel.executor import Executor, open_executor
from bulletswarm.studies.parallel.job import Job
from bulletswarm.studies.parallel.results import RunResult
from bulletswarm.studies.parallel.store import Store, write_text
from bulletswarm.studies.reports import files


class Finished(NamedTuple):
    """A comparison's analysis, and how many of its runs were saved before."""

    analysis: Analysis
    reused: int


def compare(
    workload: Workload,
    folder: Path,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
) -> Finished:
    """Start, resume or reopen the comparison in a folder. Bad input changes no file."""
    with claimed(folder), open_executor(processes, scheduler) as executor:
        if overwrite:
            with staged(folder, COMPARISON, overwrite) as place:
                return _complete(workload, Store(place, COMPARISON), None, executor, progress)
        store = Store(folder, COMPARISON)
        stored = saved.read_design(store)
        if stored and resuming.is_of_another_release(store, stored):
            return _reopen(workload, store, stored, executor)
        return _complete(workload, store, stored, executor, progress)


@dataclass(frozen=True)
class _TunedJobs:
    """The jobs of a comparison's entries, with the gains that their tunings have chosen."""

    jobs: dict[str, Job]
    tunings: dict[str, RunResult]

    def gains(self, key: str) -> dict[str, float]:
        return self.tunings[key].summary.get("gains", {}) if key in self.tunings else {}

    def job(self, key: str, seed: int) -> Job:
        return replace(self.jobs[key], seed=seed, overrides=self.gains(key))


def _complete(
    workload: Workload, store: Store, stored: Design | None, executor: Executor, progress: Progress
) -> Finished:
    """Fly the runs that the store lacks, and write the outputs."""
    design = workload.design
    members = check_folder(store.folder, COMPARISON, overwrite=True)
    if stored:
        resuming.check_resumable(store, stored, design)
    results, tunings = _reusable(workload, store)
    reused = len(results)
    flown = {key for (key, _), result in results.items() if result.summary}
    unflown = {key: job for key, job in workload.jobs.items() if key not in flown}
    refusals = workload.refusals | executor.refusals(unflown)
    _check_each_controller_is_accepted(workload, refusals)
    users = {key for key, job in workload.jobs.items() if job.runs_users_code}
    doubtful = {run: result for run, result in results.items() if run[0] in users}
    job_of = _TunedJobs(workload.jobs, tunings).job
    resuming.check_behaviour(store.folder, design, doubtful, job_of, executor)

    missing = [
        (entry.key, seed) for entry, seed in design.runs() if (entry.key, seed) not in results
    ]
    if stored and (stored.entries != design.entries or any(k not in refusals for k, _ in missing)):
        files.remove_outdated(store.folder, COMPARISON, members)
    store.save(saved.DESIGN, design)
    untuned = [
        (key, replace(job, action=partial(tune_gains, trials=design.trials)))
        for key, job in workload.jobs.items()
        if design.trials and key not in refusals
        # With no run to check it by, a saved tuning may be of code that has changed.
        if key not in tunings or key in users - flown
    ]
    tuning_work = len(untuned) * design.trials
    total = reused + tuning_work + len(missing)
    progress(reused, total)
    for done, (key, result) in enumerate(executor.run_all(untuned), 1):
        store.save_run(key, saved.TUNING_SEED, result)
        tunings[key] = result
        progress(reused + done * design.trials, total)
    tuned = _TunedJobs(workload.jobs, tunings)
    for run, result in _fly(missing, refusals, tuned, executor):
        store.save_run(*run, result)
        results[run] = result
        progress(tuning_work + len(results), total)

    analysis = analyse(design, results, tunings)
    _save_text(store, files.RESULTS, results_csv(analysis))
    links = pages.write_pages(analysis, store, tuned.job, executor)
    _save_text(store, files.REPORT, report_html(analysis, links))
    pages.remove_others(store.folder, links)
    return Finished(analysis, reused)


def _reopen(workload: Workload, store: Store, stored: Design, executor: Executor) -> Finished:
    """Report on the runs of another release, if they are all that is asked for. None is changed."""
    results = saved.read_runs(store, stored)
    tunings = saved.read_tunings(store, stored)
    keys = resuming.pair_entries(store.folder, stored, workload.design, results)
    saved.check_tunings(store, stored, results, tunings)
    design = resuming.with_stored_keys(workload.design, keys)
    in_doubt = resuming.leaves_doubt(stored, design)
    jobs = {keys[key]: job for key, job in workload.jobs.items() if in_doubt or job.runs_users_code}
    doubtful = {run: result for run, result in results.items() if run[0] in jobs}
    resuming.check_behaviour(
        store.folder, design, doubtful, _TunedJobs(jobs, tunings).job, executor
    )
    analysis = analyse(design, results, tunings)
    with store.update() as draft:
        write_text(draft / files.RESULTS, results_csv(analysis))
        links = pages.stored_links(analysis, store.folder, stored)
        write_text(draft / files.REPORT, report_html(analysis, links))
    warn(
        f"another version of bulletswarm flew the runs in {store.folder}. They are reported as "
        "they were saved; --overwrite flies them again"
    )
    return Finished(analysis, len(results))


def _reusable(workload: Workload, store: Store) -> tuple[RunResults, dict[str, RunResult]]:
    """Read the saved runs and tunings that need no other try."""
    tunings = saved.read_tunings(store, workload.design)
    # A crash may have been the machine's fault, such as a lack of memory. The runs that followed a
    # crashed tuning had the wrong gains.
    lost = {key for key, result in tunings.items() if result.status == "crashed"}

    def holds(key: str, result: RunResult) -> bool:
        if result.status == "refused" and key in workload.jobs:  # a user's object may be mended
            return key not in lost and not workload.jobs[key].runs_users_code
        return key not in lost and result.status != "crashed"

    results = saved.read_runs(store, workload.design)
    return (
        {run: result for run, result in results.items() if holds(run[0], result)},
        {key: result for key, result in tunings.items() if key not in lost},
    )


def _fly(
    runs: list[RunId], refusals: dict[str, str], jobs: _TunedJobs, executor: Executor
) -> Iterator[tuple[RunId, RunResult]]:
    """Yield each run's result as it ends. Those of refused entries come at once."""
    for key, seed in runs:
        if key in refusals:
            yield (key, seed), RunResult("refused", refusals[key])
    flights = ((run, jobs.job(*run)) for run in runs if run[0] not in refusals)
    for run, result in executor.run_all(flights):
        gains = {key.rpartition(".")[2]: value for key, value in jobs.gains(run[0]).items()}
        if gains and result.summary:
            result = replace(result, summary=result.summary | {"tuned": gains})
        yield run, result


def _check_each_controller_is_accepted(workload: Workload, refusals: dict[str, str]) -> None:
    """Refuse a controller that can run in no condition, as that is a mistake and not a result."""
    for controller in workload.design.controllers:
        keys = [entry.key for entry in workload.design.entries if entry.controller == controller]
        if all(key in refusals for key in keys):
            reason = next(refusals[key] for key in keys if key in workload.jobs)
            raise InputError(f"--controller {controller}: {reason}")


def _save_text(store: Store, name: str, text: str) -> None:
    with store.update() as draft:
        write_text(draft / name, text)
