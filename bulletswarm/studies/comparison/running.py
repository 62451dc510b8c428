"""From what the user asked for to a design, the runs that its folder lacks, and the findings."""

import copy
import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, product
from pathlib import Path
from typing import Any

import tomli_w

from bulletswarm.errors import InputError, warn
from bulletswarm.files import check_folder
from bulletswarm.outputs import COMPARISON
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.loading import load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.scenario.schema import Scenario
from bulletswarm.studies.comparison import sources, store
from bulletswarm.studies.comparison.analysis import Analysis, analyse
from bulletswarm.studies.comparison.pools import Cluster, WorkerPool
from bulletswarm.studies.comparison.report import report_html
from bulletswarm.studies.comparison.sources import Job
from bulletswarm.studies.comparison.store import Condition, Design, Entry, RunResult

MAX_RUNS = 1_000_000
_LONGEST_SHOWN = 400  # characters of one value in the report's list of settings


@dataclass(frozen=True)
class Workload:
    design: Design
    jobs: dict[str, Job]  # by the entry's key
    refusals: dict[str, str]  # the reason, for each entry that has no job


def make_workload(
    scenarios: Sequence[str],
    controllers: Sequence[str],
    sweeps: Mapping[str, list[Any]],
    overrides: Mapping[str, Any],
    seeds: int,
    command: str = "",
) -> Workload:
    """Raises InputError for a scenario or a swept value that no combination accepts."""
    _check_request(scenarios, controllers, sweeps, overrides, seeds)
    points = [dict(zip(sweeps, values, strict=True)) for values in product(*sweeps.values())]
    cases = list(product(scenarios, points))
    resolved = [_resolve(source, {**overrides, **swept}) for source, swept in cases]
    _refuse_hopeless_cases(cases, resolved)
    loaded = {
        source: found[0]
        for (source, _), found in zip(cases, resolved, strict=True)
        if not isinstance(found, str)
    }
    # The scenarios' own names serve as labels, if they tell them apart.
    by_name = "name" not in sweeps and len({each.name for each in loaded.values()}) == len(loaded)
    workload = Workload(Design(command, list(controllers), dict(sweeps), [], []), {}, {})
    find_bundle = cache(sources.find_bundle)
    for number, ((source, swept), found) in enumerate(zip(cases, resolved, strict=True)):
        first, label = loaded[source].seed, loaded[source].name if by_name else source
        condition = Condition(label, swept, list(range(first, first + seeds)))
        if not isinstance(found, str):
            shown = _settings(found[0])
            condition = replace(condition, error_limit=found[0].limits.error, settings=shown)
        workload.design.conditions.append(condition)
        for controller in controllers:
            if isinstance(found, str):
                digests, job = {"scenario": sources.digest(found)}, None
            else:
                named = load_scenario(source, {**overrides, **swept, "controller.name": controller})
                document = found[1].model_dump(exclude_none=True)
                table = document["controller"] = named.controller.model_dump(exclude_none=True)
                referred = {
                    k: find_bundle(at[key]) for k, (at, key) in sources.references(document).items()
                }
                bundles = {key: bundle for key, bundle in referred.items() if bundle}
                job = Job(document, bundles, sources.option_digests(table["options"]), os.getcwd())
                digests = _digests(job)
            key = sources.digest([condition.scenario, swept, controller, digests])[:16]
            workload.design.entries.append(Entry(number, controller, key, digests))
            if job is None:
                workload.refusals[key] = str(found)
            else:
                workload.jobs[key] = job
    return workload


Case = tuple[str, dict[str, Any]]  # a scenario as the user named it, and the swept values
Resolved = tuple[Scenario, Scenario] | str  # as loaded and as prepared, or why it is refused


def _resolve(source: str, changes: Mapping[str, Any]) -> Resolved:
    """Once for all controllers, so that they cannot but share the shape and the robots."""
    try:
        loaded = load_scenario(source, changes)
        setup = prepare(loaded, for_any_law=True)
        start_positions(setup, loaded.seed)
    except InputError as error:
        return str(error)
    return loaded, setup.scenario


def _check_request(
    scenarios: Sequence[str],
    controllers: Sequence[str],
    sweeps: Mapping[str, list[Any]],
    overrides: Mapping[str, Any],
    seeds: int,
) -> None:
    for kind, names in (("scenario", scenarios), ("controller", controllers)):
        if not names or not all(name.strip() for name in names):
            raise InputError(f"A {kind}'s name is missing. `bulletswarm list` shows those shipped.")
        name, times = Counter(names).most_common(1)[0]
        if times > 1:
            raise InputError(f"The {kind} {name} is given twice. Keep one.")
    if seeds < 1:
        raise InputError(f"--seeds is {seeds}; it should be at least 1.")
    if "controller.name" in (*sweeps, *overrides):
        raise InputError("controller.name cannot be set or swept. Give --controller for each.")
    if "seed" in sweeps:
        raise InputError("seed cannot be swept. Use --seeds N, and --set seed=K to begin at K.")
    if both := [key for key in sweeps if key in overrides]:
        raise InputError(f"{both[0]} is both set and swept. Keep one.")
    runs = len(scenarios) * len(controllers) * math.prod(map(len, sweeps.values())) * seeds
    if runs > MAX_RUNS:
        raise InputError(
            f"The comparison has {runs:,} runs, past the limit of {MAX_RUNS:,}. "
            "Use fewer seeds or swept values."
        )


def _refuse_hopeless_cases(cases: list[Case], resolved: list[Resolved]) -> None:
    reasons: dict[tuple[str, str], str] = {}
    accepted = set()
    for (source, swept), found in zip(cases, resolved, strict=True):
        for choice in [("", source), *((key, repr(value)) for key, value in swept.items())]:
            if isinstance(found, str):
                reasons.setdefault(choice, found)
            else:
                accepted.add(choice)
    for choice, reason in reasons.items():
        if choice not in accepted:
            raise InputError(reason)


def _digests(job: Job) -> dict[str, str]:
    """Contents count and places do not, so that a folder can move and still resume."""
    rest, files = copy.deepcopy(job.scenario), {}
    for label, (table, key) in sources.references(rest).items():
        if label in job.bundles:
            name = table.pop(key).rpartition(":")[2].rpartition(os.sep)[2]
            files[label] = job.bundles[label].digest, name
    robots = {label: files.pop(label) for label in list(files) if label.startswith("robot")}
    return {
        "scenario": sources.digest(rest | robots | {"description": ""}),
        "controller": sources.digest([files, job.option_digests]),
        "simulator": sources.simulator_digest(),
    }


def _settings(scenario: Scenario) -> str:
    def shortened(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: shortened(item) for key, item in value.items()}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [shortened(item) for item in value]
        return value if len(str(value)) <= _LONGEST_SHOWN else "(too long to show)"

    left_out: Any = {"name": True, "seed": True, "controller": {"name"}}
    document = scenario.model_dump(exclude_defaults=True, exclude_none=True, exclude=left_out)
    return tomli_w.dumps({key: value for key, value in shortened(document).items() if value != {}})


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
        _refuse_hopeless_controllers(workload, refusals)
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
        for (key, seed), result in chain(refused, arrivals):
            store.save_result(folder, key, seed, result)
            results[key, seed] = result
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
            warn(message)
    return {key: done.reason for key, done in rehearsed.items() if done.status == "refused"}


def _refuse_hopeless_controllers(workload: Workload, refusals: dict[str, str]) -> None:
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
