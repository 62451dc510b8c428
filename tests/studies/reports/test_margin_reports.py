"""The report of a margin study, from made-up findings."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from comparison_tools import Page, contents, read_rows
from made_up_findings import (
    DELAY,
    NOISE,
    ODD_KEYS,
    RANGES,
    REASON,
    WIND,
    awkward_study,
    save_study,
    study,
)
from scipy import stats

from bulletswarm.cli.main import main
from bulletswarm.studies.margins import charts, outputs
from bulletswarm.studies.margins.findings import Bracket, Estimate, Margin, Probability
from bulletswarm.studies.margins.report import answer
from bulletswarm.studies.margins.report_data import factors_of
from bulletswarm.studies.margins.report_tables import table_tex

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def test_the_answer_has_each_finding_in_its_unit():
    findings, _ = study()
    text = "\n".join(answer(findings, Path("my runs")))
    for finding in (
        "it holds up to sensing.delay = 0.3984375 s, and then breaks",
        "as far as was tried, to sensing.noise = 0.05 m and environment.wind = [3, 4, 0] m/s",
        "a delay of 0.27 s with the scenario's gains; flown with those gains fixed, it holds at "
        "0.25 s and breaks at 0.2578125 s",
        "is 50% (95% interval 40% to 60%; 50 of 100 uniform samples failed)",
        "sensing.delay from 0 to 0.5 s",
        "matter are sensing.delay and environment.wind, the strongest first",
        "needs only sensing.delay = 0.31 s and environment.wind = [1.5, 2, 0] m/s, with the other "
        "factors at their easy ends, on seed 7",
        "bulletswarm run 'my runs/counterexample.toml'",
    ):
        assert finding in text


def test_no_failure_is_an_upper_bound():
    findings, _ = study(lambda values: False)
    sentences = answer(findings)
    assert f"at most {100 * (1 - 0.025 ** (1 / 100)):.1f}% " in sentences[2]
    assert sentences[3:] == [
        "No failure was found anywhere in these ranges, so there is no counterexample."
    ]
    margins = findings.margins | {DELAY: Margin(0.5, None, "", 0.27, Bracket(0.25, 0.26))}
    assert "other than with fixed gains" in answer(replace(findings, margins=margins))[-1]


def test_failure_at_the_easy_end_is_said_plainly():
    text = "\n".join(answer(study(lambda values: True)[0]))
    assert f"law already fails: {REASON}." in text
    assert "has no margin and fails even at the easy end, at sensing.noise = 0 m" in text
    assert "at least 96% " in text and "matter" not in text
    assert "It fails even with every factor at its easy end" in text


def test_rounding_hides_neither_a_narrow_margin_nor_a_rare_success():
    findings, _ = study()
    findings = replace(
        findings,
        margins=findings.margins | {DELAY: Margin(0.30001, 0.30004, REASON, predicted=0.31)},
        failure_probability=Probability(0.999, 0.9944, 0.99997, 999, 1000),
    )
    text = "\n".join(answer(findings))
    assert "in flight it holds at 0.30001 s and breaks at 0.30004 s" in text
    assert "is 99.9% (95% interval 99% to 99.997%" in text


def test_the_table_has_the_margins_and_the_prediction():
    table = table_tex(study()[0])
    assert r"sensing.delay (s) & 0.3984375 & 0.40625 & 0.70\rlap{$^\ast$} \\" in table
    assert r"with fixed gains & 0.25 & 0.2578125 &" in table and "predicted &  & 0.27 &" in table
    assert r"s) & 5 & -- & 0.35" in table  # the wind's speed
    assert "Sensitivity" not in table_tex(study(lambda values: False)[0])


@pytest.mark.slow
def test_report_writes_the_statistics_and_vector_figures(capsys):
    findings, flights = study()
    steered = [replace(flight, stage="search", success=False) for flight in flights]
    save_study("out", findings, flights + steered)
    assert main(["report", "out"]) == 0
    assert capsys.readouterr().out.splitlines() == answer(findings, Path("out"))
    rows = read_rows("out", "statistics.csv")
    by_name = {(row["factor"], row["statistic"]): row for row in rows}
    assert by_name["", "failure_probability"]["value"] == "0.5"
    assert by_name[DELAY, "holds"]["value"] == "0.3984375"
    assert (by_name[NOISE, "breaks"]["value"], by_name[NOISE, "breaks"]["note"]) == (
        "",
        "nothing broke",
    )
    wind = by_name[WIND, "counterexample"]
    assert (wind["value"], wind["vector"], wind["unit"]) == ("2.5", "[1.5, 2.0, 0.0]", "m/s")
    strong = [each.success for each in flights if each.values[WIND][0] > 2.4]
    last = by_name[WIND, "failure_rate"]
    assert [float(last[name]) for name in ("start", "end", "samples")] == [4, 5, len(strong)]
    failures = strong.count(False)
    assert float(last["low"]) == pytest.approx(stats.beta.ppf(0.025, failures, sum(strong) + 1))
    figures = contents("out/figures")
    assert set(figures) == {"margins.pdf", "sensitivity.pdf", "failure-rates.pdf", "samples.pdf"}
    assert not any(re.search(rb"/Subtype /(Image|Type3)", data) for data in figures.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_names_stay_text_on_the_page():
    findings, flights = awkward_study()
    outputs.write(Path(), findings, flights)
    page = Page(Path("report.html").read_text("utf-8"))
    assert all(key in page.text for key in ODD_KEYS[:3]) and "\x1b" not in page.text
    assert "b" not in {name for name, _ in page.elements} and len(page.charts) == 4
    assert [each["href"] for name, each in page.elements if name == "a"] == ["counterexample.html"]
    assert all(sentence.isprintable() and sentence in page.text for sentence in answer(findings))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("made_up", "drawn"),
    [
        (study(lambda values: False), {"margins"}),
        (study(lambda values: True), {"margins", "samples"}),
        (
            study(lambda values: values[DELAY] > 0.4, {DELAY: RANGES[DELAY]}),
            {"margins", "sensitivity", "failure-rates"},
        ),
    ],
)
def test_a_chart_that_would_show_nothing_is_left_out(made_up, drawn):
    assert set(charts.charts_of(*made_up)) == drawn


def test_a_failure_too_rare_for_the_samples_is_drawn_in_the_plane_of_its_faults():
    findings, flights = study()
    blind = replace(findings, sensitivity=dict.fromkeys(RANGES, Estimate(0.0, 0.0, 1.0)))
    (axes,) = charts.samples_chart(factors_of(blind), flights, blind.counterexample).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (f"{DELAY} (s)", f"|{WIND}| (m/s)")
    assert axes.lines[-1].get_xydata().tolist() == [[0.31, 2.5]]


def test_a_scenarios_value_outside_the_range_is_not_marked():
    noise, _, wind = factors_of(study()[0])
    assert [noise.is_on_axis(value) for value in (0, 0.05, 0.06)] == [True, True, False]
    assert [wind.is_on_axis(value) for value in ([1.5, 2, 0], [2, 1.5, 0])] == [True, False]


def test_an_unfinished_study_is_refused(capsys):
    save_study("out", *study())
    Path("out/margins.json").unlink()
    assert main(["report", "out"]) == 2
    assert "Repeat the `bulletswarm margins` command" in capsys.readouterr().err
