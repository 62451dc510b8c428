"""The few plain sentences that open a comparison's report, however large the comparison is."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TypeVar

from bulletswarm.studies.comparison.analysis import NEVER_BREAKS, NEVER_HOLDS, Analysis, Sweep
from bulletswarm.studies.comparison.statistics import EFFORT, ERROR, SETTLING, SUCCESS, least_pairs
from bulletswarm.studies.reports.wording import counted, listed, short_name

_MEASURES = (SUCCESS, ERROR, SETTLING, EFFORT)
_MOST_NAMES = 4  # in one list
_MOST_CLAUSES = 4  # in one sentence
_MOST_SENTENCES = 3  # on one subject
Finding = TypeVar("Finding", bound=Hashable)


def answer(analysis: Analysis) -> list[str]:
    """Say who succeeds how often, who is significantly better in what, and where sweeps break."""
    sentences = [_successes(analysis), *_refusals(analysis), *_differences(analysis)]
    if len({run.success for run in analysis.runs}) > 1:
        sentences += _sweeps(analysis.sweeps())
    return sentences


def _successes(analysis: Analysis) -> str:
    conditions = analysis.conditions
    if len(conditions) == 1:
        where = f"On {short_name(conditions[0].condition.label)}"
    else:
        where = f"Over the {len(conditions)} conditions"
    successes = dict.fromkeys(analysis.design.controllers, 0)
    for results in conditions:
        for sample in results.samples:
            successes[sample.controller] += sum(run.success for run in sample.runs)
    if not any(successes.values()):
        causes = Counter(cause for run in analysis.runs for cause in run.missed)
        cause, times = causes.most_common(1)[0]
        return (
            f"{where}, no run succeeded. The commonest cause is '{cause}', in {times:,} of "
            f"{counted(len(analysis.runs), 'run')}."
        )
    runs = counted(analysis.seeds * len(conditions), "run")
    (most, best), *others = sorted(_grouped(successes.items()).items(), reverse=True)
    each = " each" if len(best) > 1 else ""
    opening = f"{where}, {_names(best)}{each} succeeded in {most:,} of {runs}"
    clauses = [f"{_names(names)} in {number:,}" for number, names in others]
    if len(clauses) < _MOST_CLAUSES:
        return "; ".join([opening, *clauses]) + "."
    between = sum(len(names) for _, names in others[:-1])
    return f"{opening}; {clauses[-1]}. The other {between} lie between."


def _refusals(analysis: Analysis) -> list[str]:
    """Tell of the runs that never flew, as their failure says nothing about flying."""
    refused = Counter(
        sample.controller
        for results in analysis.conditions
        for sample in results.samples
        for run in sample.runs
        if run.status == "refused"
    )
    if not refused:
        return []
    runs = counted(refused.total(), "run")
    return [f"The failures include {runs} of {_names(refused)}, refused before flying."]


def _differences(analysis: Analysis) -> list[str]:
    reference, *others = analysis.design.controllers
    if not others:
        return []
    if analysis.seeds < (least := least_pairs(len(others))):
        return [
            f"With {counted(analysis.seeds, 'seed')}, no difference between "
            f"{len(others) + 1} controllers can be significant: that takes at least {least} seeds."
        ]
    if not any(run.finished for run in analysis.runs):
        return ["No run finished, so the controllers cannot be told apart."]
    findings = _grouped(_findings(analysis).items())
    alike = findings.pop("", [])
    sentences = [
        f"Against {short_name(reference)}, {_names(names)} {_be(names)} significantly {finding}."
        for finding, names in findings.items()
    ][:_MOST_SENTENCES]
    if untold := sum(map(len, list(findings.values())[_MOST_SENTENCES:])):
        sentences.append(f"The report has the differences of {counted(untold, 'more controller')}.")
    if alike:
        measures = listed([measure.title.lower() for measure in _MEASURES], joint="or")
        sentences.append(
            f"No significant difference from {short_name(reference)} was found for "
            f"{_names(alike)} in {measures}."
        )
    return sentences


def _findings(analysis: Analysis) -> dict[str, str]:
    """Say in what each controller is better and worse than the first, where both flew."""
    verdicts: dict[str, list[tuple[str, str]]] = {}  # an entry for each condition that has it
    unlike = set()
    for results in analysis.conditions:
        reference = results.samples[0]
        differences = results.differences()
        for sample in results.samples[1:]:
            if not (sample.group and reference.group):
                continue
            if sample.group != reference.group:
                unlike.add(sample.controller)
            verdicts.setdefault(sample.controller, []).extend(
                (each.verdict, each.measure.name)
                for each in differences
                if each.controller == sample.controller
            )
    findings = {}
    for controller, found in verdicts.items():
        finding = _better_and_worse(Counter(found), len(analysis.conditions))
        if finding and controller in unlike:
            finding += ", but with errors measured in another invariance group"
        findings[controller] = finding
    return findings


def _better_and_worse(times: Counter[tuple[str, str]], conditions: int) -> str:
    """Put in words how often each verdict was given on each measure."""
    clauses = []
    for verdict in ("better", "worse"):
        by_times = _grouped((m.title.lower(), times[verdict, m.name]) for m in _MEASURES)
        by_times.pop(0, None)
        parts = [
            listed(titles) + (f" ({number} of {conditions} conditions)" if conditions > 1 else "")
            for number, titles in by_times.items()
        ]
        if parts:
            clauses.append(f"{verdict} in {listed(parts)}")
    return ", and ".join(clauses)


def _sweeps(sweeps: list[Sweep]) -> list[str]:
    broken = [each for each in sweeps if any(row[2] != NEVER_BREAKS for row in each.breaks())]
    if sweeps and not broken:
        keys = _names(dict.fromkeys(sweep.key for sweep in sweeps))
        return [f"No controller breaks along {keys}: at least half its runs succeed at each value."]
    sentences = [_sweep(each) for each in broken[:_MOST_SENTENCES]]
    if untold := len(broken[_MOST_SENTENCES:]):
        sentences.append(f"The report has the breaks of {counted(untold, 'more sweep')}.")
    return sentences


def _sweep(sweep: Sweep) -> str:
    ends = _grouped((name, (holds, breaks)) for name, holds, breaks, _ in sweep.breaks())
    clauses = []
    for (holds, breaks), names in list(ends.items())[:_MOST_CLAUSES]:
        hold, break_ = ("hold", "break") if len(names) > 1 else ("holds", "breaks")
        if breaks == NEVER_BREAKS:
            finding = f"{hold} at every value"
        elif holds == NEVER_HOLDS:
            finding = f"{break_} at the first value, {short_name(breaks)}"
        else:
            finding = f"{hold} to {short_name(holds)} and {break_} at {short_name(breaks)}"
        clauses.append(f"{_names(names)} {finding}")
    if len(ends) > _MOST_CLAUSES:
        clauses.append("the report has the others")
    return f"Along {short_name(sweep.key)} on {short_name(sweep.label)}, {'; '.join(clauses)}."


def _grouped(findings: Iterable[tuple[str, Finding]]) -> dict[Finding, list[str]]:
    """Gather the names that share each finding."""
    groups: dict[Finding, list[str]] = {}
    for name, finding in findings:
        groups.setdefault(finding, []).append(name)
    return groups


def _be(names: list[str]) -> str:
    return "are" if len(names) > 1 else "is"


def _names(names: Iterable[str]) -> str:
    return listed([short_name(name) for name in names], _MOST_NAMES)
