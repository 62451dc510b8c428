"""A comparison's figures, each with its caption."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.studies.comparison import statistics
from bulletswarm.studies.comparison.analysis import BREAKS_BELOW, Contest, Sample, Sweep
from bulletswarm.studies.comparison.measures import EFFORT, ERROR, MEASURES, SUCCESS, Measure
from bulletswarm.studies.comparison.results import Outcome, value_text
from bulletswarm.viz import report_charts
from bulletswarm.viz.report import Markup, figure
from bulletswarm.viz.report_charts import Band, Scale

_CURVE_POINTS = 200
_LEAST_EFFORT = 1e-3
_FLOOR = f"Errors under {ERROR.resolution * ERROR.factor:g} mm are drawn at that value."


def estimates_figure(contest: Contest) -> Markup:
    limit = contest.condition.error_limit
    panels = [(_scale(each, limit), _estimates(each, contest.samples)) for each in MEASURES]
    return figure(
        report_charts.intervals([sample.controller for sample in contest.samples], panels),
        "The table's estimates with their intervals. A bar that runs off a panel, or a missing "
        "dot, stands for runs with no value. Errors and efforts under "
        f"{ERROR.resolution * ERROR.factor:g} mm and {_LEAST_EFFORT:g} are drawn at those values.",
    )


def curves_figure(contest: Contest) -> Markup:
    """Empty if no run has a curve."""
    ends = [run.time[-1] for sample in contest.samples for run in sample.runs if run.time]
    if not max(ends, default=0.0):
        return Markup()
    time = np.linspace(0.0, max(ends), _CURVE_POINTS)
    bands = [
        Band(sample.controller, time, error_band(sample.runs, time) * ERROR.factor)
        for sample in contest.samples
    ]
    scale = _scale(ERROR, contest.condition.error_limit, "Error (mm)")
    grey = "; the grey one repeats the first controller" * (len(bands) > report_charts.MOST_BANDS)
    return figure(
        report_charts.curves(bands, "Time (s)", scale),
        "Error over time: the median of the seeds, with its interval at each moment. The dashed "
        f"line is the limit for success{grey}. A run that ended early "
        f"counts as infinite from then on. {_FLOOR}",
    )


def sweep_figure(sweep: Sweep) -> Markup:
    limits = {contest.condition.error_limit for contest in sweep.contests} - {None}
    scales = {
        SUCCESS: Scale(SUCCESS.heading, limits=(0, 100), mark=100 * BREAKS_BELOW),
        ERROR: _scale(ERROR, limits.pop() if len(limits) == 1 else None),
    }
    places = np.arange(float(len(sweep.contests)))
    lines = list(zip(*(contest.samples for contest in sweep.contests), strict=True))
    panels = [
        (scale, [Band(line[0].controller, places, _estimates(measure, line)) for line in lines])
        for measure, scale in scales.items()
    ]
    return figure(
        report_charts.along(panels, sweep.key, [value_text(value) for value in sweep.values]),
        "Success and median final error along the sweep, with intervals. Values are evenly "
        "spaced in the order given, and controllers are set slightly apart. The dashed lines mark "
        f"half of the runs and the error limit. {_FLOOR}",
    )


def error_band(runs: list[Outcome], time: Floats) -> Floats:
    """(3, T) m: the median error and its interval."""
    errors = np.full((len(runs), len(time)), np.inf)
    for row, run in zip(errors, runs, strict=True):
        if run.time:  # missions differ in length, and one that is over keeps its last error
            row[:] = np.interp(time, run.time, run.error, right=None if run.finished else np.inf)
    return np.array([astuple(statistics.median(column)) for column in errors.T]).T


def _estimates(measure: Measure, samples: Iterable[Sample]) -> Floats:
    """(3, samples), in the measure's unit."""
    return np.array([astuple(measure.estimate(each.runs)) for each in samples]).T * measure.factor


def _scale(measure: Measure, error_limit: float | None, label: str = "") -> Scale:
    label = label or measure.heading
    if measure is ERROR:
        mark = None if error_limit is None else error_limit * ERROR.factor
        return Scale(label, floor=ERROR.resolution * ERROR.factor, mark=mark)
    if measure is EFFORT:  # a law that is unstable takes thousands of times more
        return Scale(label, floor=_LEAST_EFFORT)
    return Scale(label, limits=(0, 100) if measure.is_share else None)
