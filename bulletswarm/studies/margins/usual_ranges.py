"""The factors of a study that names none."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.setup import Setup
from bulletswarm.studies.margins.factors import Factor
from bulletswarm.studies.margins.given_ranges import WIND, factor_over, value_of, why_fixed


class _Usual(NamedTuple):
    """A range that starts at 0."""

    high: float
    most: float  # up to which the model holds, for a scenario that is near `high` already


_USUAL = {
    "sensing.delay": _Usual(0.5, 10.0),
    "sensing.noise": _Usual(0.1, 1.0),
    "sensing.dropout": _Usual(0.9, 0.9),  # gains are designed for no greater loss
    "radio.dropout": _Usual(0.9, 0.9),
    WIND: _Usual(4.0, 8.0),  # linear drag understates a stronger wind
    "environment.gust": _Usual(1.0, 2.0),
    "robots.mass_error": _Usual(0.3, 0.9),
    "robots.mass_spread": _Usual(0.2, 0.9),
    "robots.thrust_spread": _Usual(0.2, 0.9),
    "robots.lag_spread": _Usual(0.5, 0.9),
}
_BEARING_NOISE = _Usual(10.0, 30.0)


def usual_factors(
    scenario: Scenario, setup: Setup, uses_radio: bool, set_keys: Collection[str]
) -> tuple[list[Factor], dict[str, str]]:
    """Make the usual factors that can act on a scenario, and say why each other one cannot."""
    factors = []
    left_out = {}
    for key, usual in _usual_for(setup).items():
        if why := _why_idle(key, setup, uses_radio) or why_fixed(scenario, key, set_keys):
            left_out[key] = why
        else:
            own = float(np.linalg.norm(value_of(scenario, key)))
            high = max(usual.high, min(2 * own, usual.most))
            factors.append(factor_over(scenario, key, 0.0, high))
    return factors, left_out


def _usual_for(setup: Setup) -> dict[str, _Usual]:
    measures_bearings = setup.scenario.sensing.quantity == "bearing"
    return _USUAL | ({"sensing.noise": _BEARING_NOISE} if measures_bearings else {})


def _why_idle(key: str, setup: Setup, uses_radio: bool) -> str:
    """A phrase for why a usual factor would change nothing, or else nothing."""
    table = key.partition(".")[0]
    if table == "sensing":
        return "a lone robot measures no neighbour" if setup.count == 1 else ""
    if table == "radio":
        return "" if uses_radio else "the controller sends no messages"
    if not setup.has_bodies:
        return "ideal robots have no body"
    return "the robots stay on the floor" if table == "environment" and setup.planar else ""
