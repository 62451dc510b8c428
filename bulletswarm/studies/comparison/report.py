"""The page report.html, from its template."""

from collections.abc import Collection, Iterable

from bulletswarm.studies.comparison import charts
from bulletswarm.studies.comparison.analysis import Analysis, ConditionResults
from bulletswarm.studies.comparison.answer import answer
from bulletswarm.studies.comparison.pages import MOST_PAGES, Links
from bulletswarm.studies.comparison.statistics import (
    AVERAGED,
    ERROR,
    MEASURES,
    OVERALL,
    SUCCESS,
    Measure,
)
from bulletswarm.studies.comparison.tuning import SEEDS
from bulletswarm.studies.reports.page import render

MOST_CHARTED = 36  # conditions, and sweeps; each takes a second or two to draw
_MOST_SEEDS_LISTED = 12


def report_html(analysis: Analysis, links: Links | None = None) -> str:
    """Render the report. `links` lead to the viewer's pages."""
    return render(
        "comparison/report.html.jinja",
        title="Comparison of formation controllers",
        answer=answer(analysis),
        analysis=analysis,
        MEASURES=MEASURES,
        AVERAGED=AVERAGED,
        OVERALL=OVERALL,
        SUCCESS=SUCCESS,
        ERROR=ERROR,
        MOST_CHARTED=MOST_CHARTED,
        most_pages=MOST_PAGES,
        tuning_seeds=len(SEEDS),
        charts=charts,
        headings=_headings,
        describe=_describe,
        ranges=_ranges,
        links=links or {},
    )


def _headings(measures: Iterable[Measure]) -> list[tuple[str, str]]:
    return [(measure.title, measure.unit) for measure in measures]


def _describe(results: ConditionResults) -> str:
    """Say what flew in a condition, on which seeds, and against which limit."""
    condition = results.condition
    facts = [f"Seeds {_ranges(condition.seeds)}."]
    if flown := [run.summary for run in results.runs if run.summary]:
        robots = "{count} × {robot} on the {interface} interface".format(**flown[0])
        facts.insert(0, f"{robots}, for {max(each['duration'] for each in flown):.4g} s.")
    if condition.error_limit is not None:
        facts.append(f"The error limit is {condition.error_limit * ERROR.factor:g} mm.")
    return " ".join(facts)


def _ranges(seeds: Collection[int]) -> str:
    """List seeds as ranges, such as '0–3, 7'."""
    held = set(seeds)
    starts, ends = ([seed for seed in seeds if seed + step not in held] for step in (-1, 1))
    parts = [str(a) if a == b else f"{a}–{b}" for a, b in zip(starts, ends, strict=True)]
    listed = ", ".join(parts[:_MOST_SEEDS_LISTED])
    return f"{listed}, …" if len(parts) > _MOST_SEEDS_LISTED else listed
