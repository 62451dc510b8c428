"""A light show as a plan: each drone on its own track."""

from collections.abc import Callable

import numpy as np

from bulletswarm.control.guidance import Leg
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.formats.read.skybrush.tracks import Show
from bulletswarm.planning.workspace import Workspace

_STEP = 0.05  # s, between the knots of the curve that is flown
_ROUNDING = 0.25  # s, the most over which a corner is rounded, to either side

Curve = Callable[[Floats], Floats]  # from times to values


class ShowPlan:
    """The plan of a Skybrush show, with the corners of its tracks rounded.

    Skybrush joins a track's rows by straight lines, and no robot can follow a jump in speed. Each
    corner is rounded over about the time between rows. The same goes for the rate of yaw.
    """

    def __init__(self, workspace: Workspace, show: Show, members: Ints) -> None:
        self.show = show
        self._lowest = workspace.rest_heights
        self.end = show.end
        rounding = _ROUNDING
        if show.sampled:
            gaps = [np.diff(track.path.time) for track in show.tracks]
            rounding = min(float(np.median(np.concatenate([[_ROUNDING], *gaps]))), _ROUNDING)
        self._positions = _rounded(self.as_written, self.end, rounding)
        self._turners = np.array([bool(track.heading) for track in show.tracks])
        self._headings = None
        if self._turners.any():
            self._headings = _rounded(self._written_headings, self.end, _ROUNDING)
        self._leg = Leg(
            workspace.placement, members, True, parked=False, descends=False, platforms=()
        )

    def as_written(self, times: Floats) -> Floats:
        """The unrounded positions, (T, N, 3), but no lower than a robot stands."""
        places = self.show.positions_at(times)
        places[..., 2] = np.maximum(places[..., 2], self._lowest)
        return places

    def positions(self, times: Floats) -> Floats:
        """The planned positions, (T, N, 3)."""
        return self._positions(times)

    def headings(self, times: Floats) -> Floats | None:
        """The planned headings, (T, N). They are NaN for a drone that the show gives no yaw."""
        if self._headings is None:
            return None
        return np.where(self._turners, self._headings(times), np.nan)

    def leg_at(self, time: float) -> Leg:
        return self._leg

    def _written_headings(self, times: Floats) -> Floats:
        still = np.zeros((len(times), 1))
        return np.hstack([t.heading.at(times) if t.heading else still for t in self.show.tracks])


def _rounded(written: Curve, end: float, rounding: float) -> Curve:
    """Round a curve's corners over `rounding` seconds. It stands still before 0 and after `end`."""
    from scipy.interpolate import BSpline  # both are slow to import
    from scipy.ndimage import uniform_filter1d

    width = int(rounding / (2 * _STEP)) * 2 + 1
    knots = _STEP * np.arange(-2 * width - 4, end / _STEP + 2 * width + 4)
    values = written(knots[2:-2])
    for _ in range(2):
        values = uniform_filter1d(values, width, axis=0, mode="nearest")
    spline = BSpline(knots, values, 3)
    return lambda times: spline(np.clip(times, knots[3], knots[-4]))
