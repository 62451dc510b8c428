"""From what the user asked for to a design, and a job for each of its entries."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from numbers import Integral
from typing import Any

import tomli_w

from bulletswarm.control.policies.runner import PolicySpec
from bulletswarm.control.spec import controller_name
from bulletswarm.core.user_code import reference_to
from bulletswarm.errors import InputError
from bulletswarm.planning.starts import start_positions
from bulletswarm.rl.tasks.scoring import make_task
from bulletswarm.scenario.loading.load import Source, load_scenario
from bulletswarm.scenario.loading.overrides import parse_variant
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.loading.suite import scenarios_in
from bulletswarm.scenario.resolving.preparation import CustomController, prepare
from bulletswarm.studies.comparison import tuning
from bulletswarm.studies.comparison.design import Condition, Design, Entry
from bulletswarm.studies.parallel.bundles import find_bundle
from bulletswarm.studies.parallel.digests import digest
from bulletswarm.studies.parallel.job import Job, Pickled, controller_choice, make_job, pickled
from bulletswarm.studies.parallel.results import RunResult

MAX_RUNS = 1_000_000
TOO_LONG = "(too long to show)"
_LONGEST_SHOWN = 400  # characters of one value in the report's list of settings


@dataclass(frozen=True)
class Workload:
    """A comparison's design, and the jobs that fly it."""

    design: Design
    jobs: dict[str, Job]  # by the entry's key
    refusals: dict[str, str]  # the reason, for each entry that has no job


def make_workload(
    scenarios: Source | Sequence[Source],
    controllers: Sequence[Any] | Mapping[str, Any],
    sweeps: Mapping[str, list[Any]],
    overrides: Mapping[str, Any],
    seeds: int,
    command: str = "",
    trials: int = 0,
    task: Any = None,
) -> Workload:
    """Make the design and its jobs.

    Raises InputError for a scenario or a swept value that no combination accepts.
    """
    named = [(_label_of_scenario(each, k), each) for k, each in enumerate(scenarios_in(scenarios))]
    if isinstance(controllers, Mapping):
        labelled = list(controllers.items())
    else:
        labelled = [(_label(each), each) for each in controllers]
    labels = [str(label) for label, _ in labelled]
    _check_request([name for name, _ in named], labels, sweeps, overrides, seeds, trials)
    given = dict(named)
    points = [dict(zip(sweeps, values, strict=True)) for values in product(*sweeps.values())]
    combinations = list(product(given, points))
    resolved = [_resolve(given[source], {**overrides, **swept}) for source, swept in combinations]
    _check_each_choice_is_accepted(combinations, resolved)
    loaded = {
        source: found[0]
        for (source, _), found in zip(combinations, resolved, strict=True)
        if not isinstance(found, str)
    }
    # The scenarios' own names serve as labels, if they tell them apart.
    by_name = "name" not in sweeps and len({each.name for each in loaded.values()}) == len(loaded)
    workload = Workload(Design(command, labels, dict(sweeps), [], [], int(trials)), {}, {})
    choices = [controller_choice(label, choice) for label, choice in labelled]
    sent_task = None if task is None else _pickled_task(task)
    find = cache(find_bundle)
    for number, ((source, swept), found) in enumerate(zip(combinations, resolved, strict=True)):
        first = loaded[source].seed
        label = loaded[source].name if by_name else source
        condition = Condition(label, swept, list(range(first, first + seeds)))
        if trials and set(condition.seeds) & set(tuning.SEEDS):
            raise InputError(f"Tuning uses the seeds from {tuning.SEEDS[0]}. Begin at another.")
        if not isinstance(found, str):
            shown = _settings(found[0])
            condition = replace(condition, error_limit=found[0].limits.error, settings=shown)
        workload.design.conditions.append(condition)
        for controller, choice in zip(labels, choices, strict=True):
            job = None if isinstance(found, str) else make_job(*found, choice, sent_task, find)
            digests = job.digests | {"tuning": str(trials)} if job else {"refusal": digest(found)}
            key = digest([condition.scenario, swept, controller, digests])[:16]
            workload.design.entries.append(Entry(number, controller, key, digests))
            if job is None:
                workload.refusals[key] = str(found)
            else:
                workload.jobs[key] = job
    return workload


def tune_gains(
    scenario: Scenario, controller: CustomController, task: Any, trials: int
) -> RunResult:
    """The action of a job that tunes a law's gains, in place of flying a run."""
    return RunResult("finished", summary=tuning.tune(scenario, controller, task, trials))


def _label_of_scenario(source: Source, number: int) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"scenario {number + 1}"


def _label(controller: Any) -> str:
    if isinstance(controller, type | PolicySpec):
        return controller.name if isinstance(controller, PolicySpec) else reference_to(controller)
    text = controller_name(controller)
    return parse_variant(text)[1].get("label", text).strip("'\"")


def _pickled_task(given: Any) -> Pickled:
    task = make_task(given)
    return pickled("The task", type(task).__qualname__, task)


Combination = tuple[str, dict[str, Any]]  # a scenario as the user named it, and the swept values
Resolved = tuple[Scenario, Scenario] | str  # as loaded and as prepared, or why it is refused


def _resolve(source: Source, changes: Mapping[str, Any]) -> Resolved:
    """Prepare a condition once for all controllers, so that they share the shape and the robots."""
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
    trials: int,
) -> None:
    for kind, names in (("scenario", scenarios), ("controller", controllers)):
        if not names or not all(name.strip() for name in names):
            raise InputError(f"A {kind}'s name is missing. `bulletswarm list` shows those shipped.")
        name, times = Counter(names).most_common(1)[0]
        if times > 1:
            raise InputError(f"The {kind} {name} is given twice. Keep one.")
    for flag, number, least in (("--seeds", seeds, 1), ("--tune", trials, 0)):
        if not isinstance(number, Integral) or number < least:
            raise InputError(f"{flag} is {number}; it should be at least {least}, and whole.")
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


def _check_each_choice_is_accepted(
    combinations: list[Combination], resolved: list[Resolved]
) -> None:
    """Refuse a scenario or a swept value that no combination accepts, as that is a mistake."""
    reasons: dict[tuple[str, str], str] = {}
    accepted = set()
    for (source, swept), found in zip(combinations, resolved, strict=True):
        for choice in [("", source), *((key, repr(value)) for key, value in swept.items())]:
            if isinstance(found, str):
                reasons.setdefault(choice, found)
            else:
                accepted.add(choice)
    for choice, reason in reasons.items():
        if choice not in accepted:
            raise InputError(reason)


def _settings(scenario: Scenario) -> str:
    """The keys that differ from the defaults, as TOML for the report."""

    def shortened(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: shortened(item) for key, item in value.items()}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [shortened(item) for item in value]
        return value if len(str(value)) <= _LONGEST_SHOWN else TOO_LONG

    left_out: Any = {"name": True, "seed": True, "controller": {"name"}}
    document = scenario.model_dump(exclude_defaults=True, exclude_none=True, exclude=left_out)
    return tomli_w.dumps({key: value for key, value in shortened(document).items() if value != {}})
