"""From made-up results, whose answers are plain, to findings."""

import numpy as np
import pytest
from comparison_tools import Page
from made_up_results import CRASH, run, study
from scipy import stats

from bulletswarm.studies.comparison import report
from bulletswarm.studies.comparison.analysis import analyse
from bulletswarm.studies.comparison.charts import error_band, sweep_chart
from bulletswarm.studies.comparison.report import report_html
from bulletswarm.studies.comparison.statistics import ERROR, SEPARATION, SUCCESS
from bulletswarm.studies.comparison.workload import make_workload
from bulletswarm.studies.parallel.results import RunResult


def differences(measure, **samples):
    return [each for each in study(samples).conditions[0].differences() if each.measure is measure]


def test_pairing_finds_a_small_gap_under_a_wide_spread():
    errors = np.random.default_rng(0).uniform(0.005, 0.04, 12)
    base, lower = [run(e) for e in errors], [run(e - 0.001) for e in errors]
    better, same = differences(ERROR, base=base, lower=lower, same=base)
    assert better.estimate.value == pytest.approx(-0.001)
    assert (better.wins, better.losses, better.verdict) == (12, 0, "better")
    assert better.p_value == pytest.approx(2 * stats.binomtest(12, 12).pvalue)  # Holm, for two
    assert (same.estimate.value, same.p_value, same.verdict) == (0, 1, "")


def test_rounding_errors_name_no_winner():
    (found,) = differences(ERROR, a=[run(1e-9)] * 10, b=[run(1e-12)] * 10)
    assert (found.wins, found.losses, found.verdict) == (0, 0, "")


def test_failed_runs_cannot_flatter_a_controller():
    broken = RunResult("breakdown", "", run(0.0, min_separation=9.0).summary)
    steady, fragile = [run(0.02)] * 12, [run(0.001)] + [CRASH] * 5 + [broken] * 6
    assert SUCCESS.estimate(fragile).value == 1 / 12
    assert ERROR.estimate(fragile).value == np.inf
    for measure in (SUCCESS, ERROR, SEPARATION):
        (found,) = differences(measure, steady=steady, fragile=fragile)
        assert (found.losses, found.verdict) == (11, "worse")


def test_a_run_that_ended_early_counts_as_infinite_in_the_curves():
    early = RunResult("breakdown", time=[0.0, 1.0], error=[0.0, 0.0])
    median, low, high = error_band([run(0.0), run(0.2), early], np.array([1.0, 2.0]))
    assert (median.tolist(), low.tolist(), high.tolist()) == ([0.5, 0.2], [0, 0], [0.6, np.inf])


def test_where_each_controller_breaks():
    successes = {"solid": (20, 20, 20), "brittle": (20, 1, 0), "odd": (20, 9, 20), "bad": (0, 0, 0)}
    levels = [
        {name: [run(0.01)] * n[k] + [run(0.3)] * (20 - n[k]) for name, n in successes.items()}
        for k in range(3)
    ]
    (sweep,) = study(*levels).sweeps()
    assert list(sweep.breaks()) == [
        ("solid", "2", "no value tried", ""),
        ("brittle", "0", "1", ""),
        ("odd", "0", "1", "holds again at a later value; uncertain: an interval includes 50%"),
        ("bad", "no value", "0", ""),
    ]


def test_a_sweeps_axis_has_the_unit_of_its_key():
    design = make_workload(["heart-2d"], ["zero"], {"sensing.delay": [0, 0.1]}, {}, 1).design
    results = {(entry.key, seed): run(0.01) for entry, seed in design.runs()}
    (sweep,) = analyse(design, results).sweeps()
    assert [axes.get_xlabel() for axes in sweep_chart(sweep).axes] == ["sensing.delay (s)"] * 2


def test_warnings_come_only_when_terms_are_unequal():
    plain = [run(0.01)] * 6
    assert study({"a": plain, "b": plain}).caveats() == []
    (groups,) = study({"a": plain, "b": [run(0.01, group="affine")] * 6}).caveats()
    assert "rotation: a; affine: b" in groups
    (leaders,) = study({"a": plain, "b": [run(0.01, leaders=[0, 1])] * 6}).caveats()
    assert "their own position: b" in leaders
    (few,) = study({"a": plain[:3]}).caveats()
    assert "75% confidence" in few


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_report_of_many_controllers_with_extreme_values(monkeypatch):
    monkeypatch.setattr(report, "MOST_CHARTED", 1)
    samples = {f"law-{n}": [run(0.01 * n)] * 6 for n in range(4)}
    samples |= {"_wild": [run(1e300, effort=1e300)] * 6, "dead": [CRASH] * 6}
    page = Page(report_html(study(samples)))
    assert ["law-2", "rotation", "100 [61, 100]", "20.0", "1.00"] in [r[:5] for r in page.rows]
    assert ["law-2", "+20.0 0 : 6, p = 0.16"] in [r[0:3:2] for r in page.rows]
    assert ["dead", "crashed", "0–5", "it died", "6"] in page.rows
    assert len(page.charts) == 2 * 3  # wide and narrow
    for chart in page.charts:
        assert set(samples) <= {element.text for element in chart.iter()}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_report_in_which_nothing_flew(monkeypatch):
    monkeypatch.setattr(report, "MOST_CHARTED", 1)
    page = Page(report_html(study({"dead": [CRASH]}, {"dead": [CRASH]})))
    assert "2 of 2 runs did not finish" in page.text


def test_the_front_holds_those_that_none_beats_in_both_effort_and_settling_time():
    points = {
        "quick": (9, 1),
        "beaten": (5, 4),
        "thrifty": (1, 8),
        "fair": (3, 3),
        "idle": (0, None),
    }
    samples = {k: [run(0.01, effort=e, settling_time=t)] for k, (e, t) in points.items()}
    front = study(samples).conditions[0].front()
    assert [each.controller for each in front] == ["thrifty", "fair", "quick"]
