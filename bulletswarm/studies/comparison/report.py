"""What report.html says."""

from collections.abc import Iterator
from pathlib import Path

from bulletswarm.studies.comparison import charts
from bulletswarm.studies.comparison.analysis import Analysis, Break, Contest, Difference, Sweep
from bulletswarm.studies.comparison.measures import ERROR, MEASURES, SUCCESS
from bulletswarm.studies.comparison.results import Outcome, value_text
from bulletswarm.viz.report import bullets, cell, folded, keyed, note, table, tag, write_page
from bulletswarm.viz.report_charts import series_color

_MOST_UNFOLDED = 4  # conditions
_MOST_CHARTED = 36  # conditions, and sweeps; each takes a second to draw
_MOST_SEEDS_LISTED = 12
_MOST_WARNINGS = 5  # for one controller in one condition
_METHOD = (
    "For one seed, every controller gets the same start, the same robots, the same wind, and the "
    "same noise and losses on each link. Gains are designed for each condition, unless set.",
    "A run succeeds if it finishes and meets every limit of its scenario. A run that breaks down, "
    "crashes or is refused counts as a failure, and ranks last in every measure. None is dropped.",
    "Final error is the RMS distance of the true positions from the best fit of the shape within "
    "the invariance group, divided by the fitted scale. Settling time is when the error falls "
    "within its limit for good. Effort is the time integral of the squared command u, per robot: "
    "m²/s³ on the force interface and m²/s on the velocity interface. Separation is the least "
    "distance between two robots' centres during a run.",
    "All intervals are 95% confidence intervals. A share of the runs has Wilson's score interval. "
    "Every other measure is a median, with the distribution-free interval between two order "
    "statistics. An interval is left out where both its ends are the value.",
    "A paired difference is a controller's value minus the first controller's on the same seed: "
    "the difference of the shares with Newcombe's interval for paired data, or the median of the "
    "differences. Errors and separations within 0.1 mm of each other tie.",
    "p is from the exact two-sided sign test, which for a share is McNemar's exact test. It is "
    "adjusted by Holm's method over the controllers in its column, but not over measures or "
    "conditions. The intervals are not adjusted.",
)


def write_report(path: Path, analysis: Analysis) -> None:
    write_page(path, "Comparison of formation controllers", _body(analysis))


def _body(analysis: Analysis) -> Iterator[str]:
    contests, sweeps = analysis.contests, analysis.sweeps()
    yield tag("p", analysis.extent + ". Brackets hold 95% confidence intervals.")
    yield tag("pre", analysis.design.command)
    if caveats := analysis.caveats():
        yield tag("aside", tag("strong", "Warnings"), bullets(caveats))
    if len(contests) > 1:
        yield from _overview(analysis)
    for number, sweep in enumerate(sweeps):
        yield from _sweep(sweep, number < _MOST_CHARTED)
    if len(contests) > _MOST_UNFOLDED:
        yield tag("h2", "Each condition")
    if max(len(contests), len(sweeps)) > _MOST_CHARTED:
        yield note(f"Only the first {_MOST_CHARTED} conditions and sweeps have charts.")
    for number, contest in enumerate(contests):
        parts = _contest(contest, number < _MOST_CHARTED)
        if len(contests) > _MOST_UNFOLDED:
            yield folded(contest.condition.label, *parts)
        else:
            yield tag("section", tag("h2", contest.condition.label), *parts)
    yield tag("h2", "Method")
    yield bullets(_METHOD)
    yield note(", ".join(f"{name} {' and '.join(v)}" for name, v in analysis.versions.items()))


def _overview(analysis: Analysis) -> Iterator[str]:
    yield tag("h2", SUCCESS.heading)
    names = _names(analysis.contests[0])
    labels = [contest.condition.label for contest in analysis.contests]
    rates = [
        [cell(*SUCCESS.text(SUCCESS.estimate(sample.runs))) for sample in contest.samples]
        for contest in analysis.contests
    ]
    if len(labels) <= min(len(names), _MOST_UNFOLDED):  # the longer list runs down the page
        yield table(["Controller", *labels], zip(names, *rates, strict=True))
    else:
        yield table(["Condition", *names], ([a, *b] for a, b in zip(labels, rates, strict=True)))


def _sweep(sweep: Sweep, charted: bool) -> Iterator[str]:
    yield tag("h2", f"Where each controller breaks: {sweep.key} on {sweep.label}")
    rows = zip(_names(sweep.contests[0]), sweep.breaks(), strict=True)
    headings = ["Controller", "Holds up to", "Breaks at", "Remark"]
    yield table(headings, ([name, *break_words(sweep, found)] for name, found in rows), words=4)
    yield note("A controller breaks at the first value at which more than half of its runs fail.")
    if charted:
        yield charts.sweep_figure(sweep)


def break_words(sweep: Sweep, found: Break) -> tuple[str, str, str]:
    """The last value that holds, the first that does not, and a remark."""
    remarks = {
        "holds again at a later value": found.recovers,
        "uncertain: an interval includes 50%": not found.is_clear,
    }
    return (
        "no value" if found.holds_to is None else value_text(sweep.values[found.holds_to]),
        "no value tried" if found.breaks_at is None else value_text(sweep.values[found.breaks_at]),
        "; ".join(remark for remark, applies in remarks.items() if applies),
    )


def _contest(contest: Contest, charted: bool) -> Iterator[str]:
    condition, names = contest.condition, _names(contest)
    yield tag("p", _facts(contest))
    rows = (
        [
            name,
            cell(sample.group or "–", f"{sample.leaders} leaders" if sample.leaders else ""),
            *(cell(*measure.text(measure.estimate(sample.runs))) for measure in MEASURES),
            str(sample.collisions),
        ]
        for name, sample in zip(names, contest.samples, strict=True)
    )
    headings = [cell(measure.title, measure.unit) for measure in MEASURES]
    total = cell("Collisions", "in all runs")
    yield table(["Controller", "Invariance group", *headings, total], rows, words=2)
    if charted:
        yield charts.estimates_figure(contest)
        yield charts.curves_figure(contest)
    if len(names) > 1:
        yield tag("h3", f"Paired differences from {contest.samples[0].controller}")
        yield table(["Controller", *headings], _difference_rows(contest))
        yield note(
            "Below each difference: its interval, then the seeds won : lost, and p. Better and "
            "worse are said at p ≤ 0.05. ∞ means that only one of the two has a value."
        )
    if failures := list(_failure_rows(contest)):
        yield tag("h3", "Failed runs")
        yield table(["Controller", "Cause", "Seeds", "In the first of them", "Runs"], failures, 4)
    if warned := list(_warning_rows(contest)):
        yield folded("Warnings from the runs", table(["Controller", "Warning"], warned, words=2))
    if condition.settings:
        yield folded("Scenario keys that differ from the defaults", tag("pre", condition.settings))


def _facts(contest: Contest) -> str:
    condition = contest.condition
    facts = [f"Seeds {_ranges(condition.seeds)}."]
    if flown := [run.summary for sample in contest.samples for run in sample.runs if run.summary]:
        robots = "{count} × {robot} on the {interface} interface".format(**flown[0])
        facts.insert(0, f"{robots}, for {max(each['duration'] for each in flown):.4g} s.")
    if condition.error_limit is not None:
        facts.append(f"The error limit is {condition.error_limit * ERROR.factor:g} mm.")
    return " ".join(facts)


def _names(contest: Contest) -> list[str]:
    return [keyed(each.controller, series_color(n)) for n, each in enumerate(contest.samples)]


def _difference_rows(contest: Contest) -> Iterator[list[str]]:
    differences, (reference, *others) = contest.differences(), contest.samples
    for name, sample in zip(_names(contest)[1:], others, strict=True):
        unlike = sample.group and reference.group and sample.group != reference.group
        own = (each for each in differences if each.controller == sample.controller)
        yield [cell(name, "in another group" if unlike else ""), *map(_difference_cell, own)]


def _difference_cell(difference: Difference) -> str:
    value, interval = difference.measure.text(difference.estimate, signed=True)
    p = "p < 0.001" if difference.p_value < 0.001 else f"p = {difference.p_value:.2g}"
    score = f"{difference.wins} : {difference.losses}, {p}"
    return cell(f"{difference.verdict} {value}".strip(), interval, score, tone=difference.verdict)


def _failure_rows(contest: Contest) -> Iterator[list[str]]:
    for name, sample in zip(_names(contest), contest.samples, strict=True):
        by_cause: dict[str, dict[int, Outcome]] = {}
        for seed, run in zip(contest.condition.seeds, sample.runs, strict=True):
            if not run.success:
                by_cause.setdefault(", ".join(run.missed), {})[seed] = run
        for cause, runs in by_cause.items():
            yield [name, cause, _ranges(list(runs)), runs[min(runs)].reason, str(len(runs))]


def _warning_rows(contest: Contest) -> Iterator[list[str]]:
    for name, sample in zip(_names(contest), contest.samples, strict=True):
        messages = list(dict.fromkeys(text for run in sample.runs for text in run.warnings))
        yield from ([name, message] for message in messages[:_MOST_WARNINGS])
        if len(messages) > _MOST_WARNINGS:
            yield [name, f"and {len(messages) - _MOST_WARNINGS} more"]


def _ranges(seeds: list[int]) -> str:
    """Such as '0–3, 7'."""
    held = set(seeds)
    starts, ends = ([seed for seed in seeds if seed + step not in held] for step in (-1, 1))
    parts = [str(a) if a == b else f"{a}–{b}" for a, b in zip(starts, ends, strict=True)]
    return ", ".join(parts[:_MOST_SEEDS_LISTED] + ["…"] * (len(parts) > _MOST_SEEDS_LISTED))
