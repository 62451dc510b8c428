"""From what the user asked for to the design of a comparison and its jobs."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import tomli_w

from bulletswarm.errors import InputError
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.loading import load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.scenario.schema import Scenario
from bulletswarm.studies.comparison import sources
from bulletswarm.studies.comparison.design import Condition, Design, Entry
from bulletswarm.studies.comparison.sources import Job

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
    _refuse_hopeless(cases, resolved)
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
                referred = {k: find_bundle(table[k]) for k in sources.REFERRING_KEYS if k in table}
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
        setup = prepare(loaded)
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


def _refuse_hopeless(cases: list[Case], resolved: list[Resolved]) -> None:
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
    table = job.scenario["controller"]
    rest = {key: value for key, value in table.items() if key not in job.bundles}
    files = {
        key: (bundle.digest, table[key].rpartition(":")[2].rpartition(os.sep)[2])
        for key, bundle in job.bundles.items()
    }
    return {
        "scenario": sources.digest(job.scenario | {"controller": rest, "description": ""}),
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
