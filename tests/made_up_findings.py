"""Margin studies of a made-up rule for failure, with no flight."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from bulletswarm.storage.kinds import MARGINS
from bulletswarm.studies.margins.findings import (
    UNKNOWN,
    Bracket,
    Counterexample,
    Estimate,
    Findings,
    Flight,
    Margin,
    Nominal,
    Probability,
)
from bulletswarm.studies.margins.saved import FINDINGS, FLIGHTS, SavedFlights
from bulletswarm.studies.parallel.store import Store

DELAY, WIND, NOISE = "sensing.delay", "environment.wind", "sensing.noise"
RANGES = {NOISE: (0.0, 0.05), DELAY: (0.0, 0.5), WIND: ([0.0, 0.0, 0.0], [3.0, 4.0, 0.0])}
UNITS = {NOISE: "m", DELAY: "s", WIND: "m/s"}
ODD_KEYS = [
    "controller.options.a_very_long_name_of_a_gain_that_somebody_chose_for_it",
    "<img src=x onerror=alert(1)>&amp;",
    "=1+$\\frac{a}_1$ 50% #",
    "αΛ é\n\x1b[31m",
]
REASON = "the final error is 21 cm, over the limit of 5 cm"


def study(fails=lambda values: values[DELAY] + values[WIND][1] / 20 > 0.4, ranges=RANGES):
    """The findings and 100 samples. The delay and the wind break it, unless no sample fails."""
    rng = np.random.default_rng(0)
    flights = []
    for seed in range(100):
        values = {key: _along(ends, rng.uniform()) for key, ends in ranges.items()}
        flights.append(Flight("sample", "", seed, values, not fails(values), [], "", {}))
    failures = sum(not flight.success for flight in flights)
    interval = stats.binomtest(failures, 100).proportion_ci()
    margins = {key: Margin(hard, None) for key, (_, hard) in ranges.items()}
    sensitivity = dict.fromkeys(ranges, UNKNOWN)
    example = None
    if failures == 100:
        margins = {key: Margin(None, easy, REASON) for key, (easy, _) in ranges.items()}
        example = Counterexample({}, 0, REASON, "counterexample.toml", None)
    elif failures:
        margins[DELAY] = Margin(0.3984375, 0.40625, REASON, 0.27, Bracket(0.25, 0.2578125))
        sensitivity = dict.fromkeys(ranges, Estimate(0.1, 0.0, 0.4))
        sensitivity |= {DELAY: Estimate(0.7, 0.4, 1.0), WIND: Estimate(0.35, 0.05, 0.65)}
        faults = {k: v for k, v in {DELAY: 0.31, WIND: [1.5, 2.0, 0.0]}.items() if k in ranges}
        example = Counterexample(faults, 7, REASON, "counterexample.toml", "counterexample.html")
    findings = Findings(
        command="bulletswarm margins made-up",
        scenario="made-up",
        controller="law",
        seed=0,
        budget=200,
        flights=100,
        ranges=ranges,
        units={key: UNITS.get(key, "") for key in ranges},
        left_out={"radio.dropout": "the law sends no messages"},
        nominal=Nominal(
            {k: _along(ends, 0.1) for k, ends in ranges.items()}, failures < 100, REASON
        ),
        margins=margins,
        failure_probability=Probability(failures / 100, *map(float, interval), failures, 100),
        sensitivity={key: sensitivity[key] for key in ranges},
        counterexample=example,
    )
    return findings, flights


def awkward_study():
    """One of ten factors, whose names are long or would run if they could."""
    ranges = RANGES | dict.fromkeys(ODD_KEYS, (-1e-5, 12345.0))
    ranges |= {"robots.mass_spread": (0.0, 0.3), "sensing.range": (10.0, 1.0)}
    ranges |= {"environment.pushes.0.force": ([0.1, 0.0, 0.0], [0.25, -0.125, 0.5])}
    findings, flights = study(ranges=ranges)
    names = {"controller": "/long/path" * 9 + ".py:<b>Law", "scenario": ODD_KEYS[2]}
    return replace(findings, **names, caveats=["The budget is small."]), flights


def save_study(folder, findings, flights):
    store = Store(Path(folder), MARGINS)
    store.save(FINDINGS, findings)
    store.save(FLIGHTS, SavedFlights(flights))


def _along(ends, share):
    easy, hard = np.array(ends)
    return (easy + share * (hard - easy)).tolist()
