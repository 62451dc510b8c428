"""Least squares of a robot's parameters on flights. docs/how-to/replay.md gives the method."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.errors import BreakdownError
from bulletswarm.formats.read.flights.logs import FlightLog
from bulletswarm.robots.model import GRAVITY, MIN_THRUST_TO_WEIGHT, load_robot
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.studies.flights.replay import replay_log

# A parameter is fitted as the logarithm of its ratio to its first value.
_PRIOR = 0.5  # standard deviation, before any flight is seen
_INNER_PRIOR = 0.25  # of the attitude loop's gains, which few people change
DETERMINED = 0.15  # the largest standard deviation that counts as knowing it
_SHARP = 0.03  # a standard deviation so small that any change is kept
_EVIDENCE = 1.5  # a vaguer change has to exceed this many standard deviations
_MAX_CHANGE = np.log(5.0)
_DIFFERENCE = 0.01  # the step of the finite differences
STEPS = 4  # the noise is estimated anew for each
_MAX_EVALUATIONS = 8  # of the errors, in one step
_LOST = 100.0  # m, the residual of a model that cannot fly
_BIN = 0.04  # s, over which residuals are averaged
_ORDER = 6  # of the autoregression that whitens them
_FLOORS = (1e-3, 1e-3, 1e-3, 5e-3, 5e-3)  # m and rad; no log or model is trusted below these


class Fit(NamedTuple):
    """The fitted changes of P parameters, as logarithms of their ratios to the first values."""

    changes: Floats  # (P,) logarithms
    deviations: Floats  # (P,) with every parameter free


class Trial:
    """One flight, and how far the model is from it for given changes of the parameters."""

    def __init__(self, log: FlightLog, scenario: Scenario) -> None:
        self.log = log
        self.scenario = scenario
        self.robot = load_robot(scenario.robots)
        self.first = self._parameters()
        # The flight's own turbulence and noise are unknown, so the model flies without any.
        calm: dict[str, Any] = {"robots.actuators.turbulence": 0.0, "environment.gust": 0.0}
        if fixes := scenario.sensing.positioning:
            calm["sensing.position"] = {
                "latency": fixes.latency,
                "rate": 1 / fixes.gap(1 / scenario.simulation.physics_rate),
            }
        self._calm = load_scenario(scenario, calm)
        self._real = _channels(log.positions, log.orientations)
        self._rows = np.flatnonzero(log.judged & np.isfinite(self._real).all(axis=1))
        if len(self._rows) < log.judged.sum() / 2:
            self._real = log.positions
            self._rows = np.flatnonzero(log.judged)
        bins = np.floor((log.time[self._rows] - log.time[0]) / _BIN + 1e-6)
        _, self._starts, self._sizes = np.unique(bins, return_index=True, return_counts=True)
        self._residuals = cache(self._fly)

    def _parameters(self) -> dict[str, float]:
        """The first values of the parameters that can be fitted, by scenario key."""
        robot = self.robot
        values = {f"actuators.{k}": getattr(robot.parameters, k) for k in ("drag", "lag")}
        if robot.gains:  # the other autopilots are told the thrust, so it leaves no trace
            values["actuators.max_thrust"] = robot.parameters.max_thrust
            values |= {f"gains.{robot.autopilot}.{name}": gain for name, gain in robot.gains}
        return {f"robots.{key}": value for key, value in values.items() if value}

    def values(self, changes: Mapping[str, float]) -> dict[str, float]:
        """The parameters' values after these logarithmic changes, by scenario key."""
        return {k: float(v * np.exp(changes[k])) for k, v in self.first.items() if k in changes}

    def residuals(self, changes: Mapping[str, float]) -> Floats:
        """The model's errors, (bins, channels): position, and lean where the log has it."""
        return self._residuals(tuple(self.values(changes).items()))

    def _fly(self, values: tuple[tuple[str, float], ...]) -> Floats:
        try:
            flown = replay_log(self.log, load_scenario(self._calm, dict(values)))
        except BreakdownError:  # the solver then takes a shorter step
            return np.full((len(self._sizes), self._real.shape[1]), _LOST)
        offsets = (_channels(*flown)[:, : self._real.shape[1]] - self._real)[self._rows]
        offsets[:, 3:] -= offsets[:, 3:].mean(axis=0)  # markers and sensors are mounted askew
        return np.add.reduceat(offsets, self._starts) / self._sizes[:, None]

    def least_change(self, key: str) -> float:
        """The lower bound of a parameter's change. The rotors must still lift the robot."""
        if not key.endswith("max_thrust"):
            return -_MAX_CHANGE
        least = 1.01 * MIN_THRUST_TO_WEIGHT * self.robot.mass * GRAVITY / 4  # also once rounded
        return max(-_MAX_CHANGE, min(np.log(least / self.robot.parameters.max_thrust), -1e-9))


def _channels(positions: Floats, orientations: Floats | None) -> Floats:
    """The quantities that are compared: the position, and the lean if it was measured."""
    if orientations is None:
        return positions
    known = np.isfinite(orientations).all(axis=1)
    lean = np.full((len(positions), 2), np.nan)
    if known.any():
        lean[known] = Rotation.from_quat(orientations[known]).apply([0, 0, 1])[:, :2]
    is_placeholder = not (known.any() and np.ptp(lean[known], axis=0).any())
    return positions if is_placeholder else np.hstack([positions, lean])


def _whitener(residuals: Floats) -> Callable[[Floats], Floats]:
    """Make a filter that turns such residuals into independent errors of size one.

    Neighbouring rows share their errors, so as they are they would claim far too much certainty.
    """
    filters = []
    for channel, floor in zip(residuals.T, _FLOORS, strict=False):
        padded = np.append(channel, np.zeros(_ORDER))
        covariances = np.correlate(padded, channel) / len(channel)
        covariances[0] += floor**2
        taps = np.append(1.0, -solve_toeplitz(covariances[:-1], covariances[1:]))
        filters.append(taps / np.sqrt(taps @ covariances))
    return lambda values: np.concatenate(
        [lfilter(taps, 1.0, channel) for taps, channel in zip(filters, values.T, strict=True)]
    )


def fit(trials: Sequence[Trial], keys: Sequence[str], on_step: Callable[[], None]) -> Fit:
    """Fit the parameters `keys` to the trials. `on_step` is called after each of the `STEPS`."""
    changes: Floats = np.zeros(len(keys))
    free = np.ones(len(keys), dtype=bool)
    for _ in range(STEPS - 1):
        problem = _Problem(trials, keys, changes, free)
        changes = problem.solve()
        on_step()
    # A loop that nearly rings is very sensitive, so the fitted point alone may promise too much.
    covariance = (problem.covariance(changes) + problem.covariance(0 * changes)) / 2
    deviations = np.sqrt(covariance.diagonal())
    # Changes that chance explains go one at a time, as holding one sharpens those it trades with.
    while True:
        spread = np.sqrt(covariance.diagonal().clip(1e-12))
        evidence = np.where(free & (spread > _SHARP), np.abs(changes) / spread, np.inf)
        if evidence.min() > _EVIDENCE:
            break
        vaguest = np.argmin(evidence)
        pull = covariance[vaguest] / covariance[vaguest, vaguest]
        changes = changes - pull * changes[vaguest]
        covariance = covariance - np.outer(pull, covariance[vaguest])
        free[vaguest] = False
    changes = _Problem(trials, keys, changes * free, free).solve() if free.any() else 0 * changes
    on_step()
    return Fit(changes, deviations)


class _Problem:
    """A least-squares problem, whitened by the noise at `start`. It takes the free changes."""

    def __init__(
        self, trials: Sequence[Trial], keys: Sequence[str], start: Floats, free: Bools
    ) -> None:
        self._keys = keys
        self._free = free
        self._least = np.array([max(trial.least_change(key) for trial in trials) for key in keys])
        self._start = start.clip(self._least, _MAX_CHANGE)
        inner = [key.endswith(("attitude", "rate")) for key in keys]
        self._priors = np.where(inner, _INNER_PRIOR, _PRIOR)[free]
        named = self._named(self._start[free])
        self._trials = [(trial, _whitener(trial.residuals(named))) for trial in trials]

    def solve(self) -> Floats:
        """Solve it, and return all the changes, free or not."""
        guess = self._start[self._free]
        bounds = (self._least[self._free], _MAX_CHANGE)
        found = least_squares(
            self._errors,
            guess,
            self._jacobian,
            bounds,
            "dogbox",
            1e-3,
            1e-2,
            max_nfev=_MAX_EVALUATIONS,
        )
        return np.array(list(self._named(found.x).values()))

    def covariance(self, guess: Floats) -> Floats:
        """The covariance of the free changes, linearised at `guess`."""
        jacobian = self._jacobian(guess)
        return np.linalg.inv(jacobian.T @ jacobian)

    def _named(self, guess: Floats) -> dict[str, float]:
        changes = self._start.copy()
        changes[self._free] = guess
        return dict(zip(self._keys, changes, strict=True))

    def _errors(self, guess: Floats) -> Floats:
        parts = [whiten(trial.residuals(self._named(guess))) for trial, whiten in self._trials]
        return np.concatenate([*parts, guess / self._priors])

    def _jacobian(self, guess: Floats) -> Floats:
        """The Jacobian of the errors, by forward differences."""
        ahead = np.array([self._errors(guess + step) for step in _DIFFERENCE * np.eye(len(guess))])
        return (ahead - self._errors(guess)).T / _DIFFERENCE
