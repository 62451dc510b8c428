"""Measures a replayed flight against the real one."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from bulletswarm.core.arrays import Floats
from bulletswarm.formats.read.flights.logs import FlightLog

_LEAD_IN = 2.0  # s of a flight that the tracking error leaves out, as many begin with a step
_LAGS = (-0.5, 1.5)  # s
_LEAST_TRAVEL = 0.05  # m; setpoints that move less show no lag


def figures(log: FlightLog, positions: Floats) -> dict[str, Any]:
    """Measure a replay against its log. Lengths are RMS, in m, over the rows that are judged."""
    gap = (positions - log.positions)[log.judged]
    tracks = {"real": log.positions, "simulated": positions}
    return {
        "log": log.source,
        "rows": len(log.time),
        "rows_judged": int(log.judged.sum()),
        "flights": len(log.flights),
        "gap": _rms(gap),
        "horizontal_gap": _rms(gap[:, :2]),
        "vertical_gap": _rms(gap[:, 2:]),
        "tracking_error": {name: _tracking(log, track, 0.0) for name, track in tracks.items()},
        "lag": {name: _lag(log, track) for name, track in tracks.items()},
    }


def _rms(offsets: Floats) -> float:
    return float(np.sqrt((offsets**2).sum(axis=1).mean()))


def _tracking(log: FlightLog, positions: Floats, lag: float) -> float:
    """The distance from the setpoints of `lag` seconds before."""
    offsets = []
    for rows in log.flights:
        time = log.time[rows]
        judged = rows[log.judged[rows]]
        if len(judged):
            judged = judged[log.time[judged] >= min(time[0] + _LEAD_IN, log.time[judged].mean())]
            then = [np.interp(log.time[judged] - lag, time, axis) for axis in log.setpoints[rows].T]
            offsets.append(positions[judged] - np.transpose(then))
    return _rms(np.concatenate(offsets))


def _lag(log: FlightLog, positions: Floats) -> float | None:
    """The delay of the setpoints that leaves the least tracking error."""
    if np.ptp(log.setpoints[log.judged], axis=0).max() < _LEAST_TRAVEL:
        return None
    coarse = min(np.linspace(*_LAGS, 21), key=lambda lag: _tracking(log, positions, lag))
    bounds = coarse - 0.1, coarse + 0.1
    return float(minimize_scalar(lambda lag: _tracking(log, positions, lag), bounds=bounds).x)
