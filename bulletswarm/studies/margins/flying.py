"""Flies a study's trials in batches, each of which is a job and a file in the store."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import CustomController
from bulletswarm.sim.flights import Case, fly_cases
from bulletswarm.sim.recording.record import Record, with_warnings
from bulletswarm.studies.margins.findings import Figures, Flight
from bulletswarm.studies.margins.ledger import Trial
from bulletswarm.studies.parallel.actions import fly_for_viewer
from bulletswarm.studies.parallel.digests import digest
from bulletswarm.studies.parallel.executor import Executor
from bulletswarm.studies.parallel.job import Job
from bulletswarm.studies.parallel.results import RecordedRun, RunResult
from bulletswarm.studies.parallel.store import Store
from bulletswarm.viz.viewer.page import SMALL_BUDGET
from bulletswarm.viz.viewer.scene import BYTES_A_SAMPLE

FIGURES = ("duration", "final_error", "tracking_error", "min_separation", "collisions")
_BATCH = 128  # flights, at most; more would keep a loop fuller, but save and report less often
Batch = tuple[int, ...]  # the numbers of some cases of a round


class Verdict(NamedTuple):
    """What a study keeps of a flight."""

    missed: list[str]
    reason: str
    figures: Figures


_VERDICTS = TypeAdapter(list[Verdict])


class BatchRunner:
    """Turns trials into flights, and flies only those that the store lacks."""

    def __init__(
        self,
        job: Job,
        store: Store,
        executor: Executor,
        fixed_gains: Mapping[str, Any],
        progress: Callable[[int], None],
    ) -> None:
        self.reused = 0  # flights that the store had
        self.record: Record | None = None  # of the last confirmation
        self._job = job
        self._store = store
        self._executor = executor
        self._fixed_gains = fixed_gains
        self._progress = progress
        self._flown = 0

    def __call__(self, trials: Sequence[Trial]) -> list[Flight]:
        cases = [
            Case(trial.seed, {**trial.values, **(self._fixed_gains if trial.fixed_gains else {})})
            for trial in trials
        ]
        if trials and trials[0].stage == "confirm":
            verdicts = [self._confirm(case) for case in cases]
        else:
            verdicts = self._fly_round(cases)
        return list(map(flight_of, trials, verdicts))

    def _advance(self, flights: int) -> None:
        self._flown += flights
        self._progress(self._flown)

    def _fly_round(self, cases: list[Case]) -> list[Verdict]:
        found: dict[int, Verdict] = {}
        batches = _batches(len(cases))
        while batches:
            alone: list[Batch] = []
            for batch, result in self._results(cases, batches):
                if result.finished or len(batch) == 1:
                    found.update(zip(batch, _verdicts(result), strict=True))
                    self._advance(len(batch))
                else:  # one flight's crash is no failure of the others
                    alone += [(number,) for number in batch]
            batches = alone
        return [found[number] for number in range(len(cases))]

    def _results(
        self, cases: list[Case], batches: list[Batch]
    ) -> Iterator[tuple[Batch, RunResult]]:
        """Yield each batch's result: first the saved ones, and then the others as they end."""
        jobs = []
        for batch in batches:
            own = [cases[number] for number in batch]
            key = digest(own)[:16]
            saved = self._store.load_run(key, self._job.seed)
            if saved and _holds(saved, len(batch)):
                self.reused += len(batch) if saved.finished else 0
                yield batch, saved
            else:
                job = replace(self._job, action=partial(fly_batch, cases=own))
                jobs.append(((batch, key), job))
        for (batch, key), result in self._executor.run_all(jobs):
            self._store.save_run(key, self._job.seed, result)
            yield batch, result

    def _confirm(self, case: Case) -> Verdict:
        """Fly a case by itself on this machine, as `run` does, and keep its record."""
        action = partial(fly_for_viewer, samples=SMALL_BUDGET // BYTES_A_SAMPLE)
        job = replace(self._job, seed=case.seed, overrides=dict(case.changes), action=action)
        result = self._executor.pool.run(job)
        record = result.record if isinstance(result, RecordedRun) else None
        self.record = record and with_warnings(record, result.warnings)
        self._advance(1)
        return verdict_of(result)


def fly_batch(
    scenario: Scenario, controller: CustomController, task: Any, cases: Sequence[Case]
) -> RunResult:
    """The action of a job that flies many cases."""
    outcomes = fly_cases(scenario, controller, cases)
    if not any(outcome.summary for outcome in outcomes):  # the worker's machine may lack a file
        return RunResult("refused", outcomes[0].refusal)
    verdicts = [
        _judged(summary) if summary else verdict_of(RunResult("refused", refusal))
        for summary, refusal in outcomes
    ]
    return RunResult("finished", summary={"flights": [each._asdict() for each in verdicts]})


def verdict_of(result: RunResult) -> Verdict:
    """The verdict of a job that flew one run, or that ended without any."""
    if result.summary:
        return _judged(result.summary)
    return Verdict([result.status], result.reason, {})


def flight_of(trial: Trial, verdict: Verdict) -> Flight:
    return trial.flown(verdict.missed, verdict.reason, verdict.figures)


def _judged(summary: Mapping[str, Any]) -> Verdict:
    return Verdict(
        list(dict.fromkeys(miss["limit"] for miss in summary["missed"])),
        "; ".join(miss["message"] for miss in summary["missed"]),
        {name: summary[name] for name in FIGURES},
    )


def _verdicts(result: RunResult) -> list[Verdict]:
    """The verdicts in a batch's result. One that did not finish has to be of a single flight."""
    if not result.finished:
        return [verdict_of(result)]
    return _VERDICTS.validate_python(result.summary.get("flights"))


def _holds(saved: RunResult, size: int) -> bool:
    """Whether a saved batch is sound. A lone crash, perhaps the machine's, is tried again."""
    if not saved.finished:
        return size > 1
    with suppress(ValidationError):
        return len(_verdicts(saved)) == size
    return False


def _batches(count: int) -> list[Batch]:
    """Cut a round into an even number of like batches, whatever the number of workers."""
    parts = 2 * math.ceil(count / (2 * _BATCH))
    batches = [tuple(range(k * count // parts, (k + 1) * count // parts)) for k in range(parts)]
    return [batch for batch in batches if batch]
