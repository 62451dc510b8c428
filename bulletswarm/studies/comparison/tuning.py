"""A search for a law's gains, with the same number of trials for every law."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.control.policies import linear
from bulletswarm.control.policies.policy import PolicyLaw
from bulletswarm.control.spec import LINEAR
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, muted
from bulletswarm.rl.tasks.scoring import fly_episodes
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import CustomController
from bulletswarm.scenario.resolving.variations import Variations
from bulletswarm.scenario.setup import Setup

SEEDS = range(2**31 + 8, 2**31 + 16)  # apart from training's, and from those that users type
_FIRST_STEP, _RANGE = 2.5, 30.0  # factors on a designed gain
_SMALL = 1 / 30  # of the damping: where a gain that is designed as zero starts
GainValues = dict[str, float]  # by dotted key


def designed_gains(setup: Setup) -> GainValues:
    """The gains that the scenario leaves open, at their designed values. Policies have none."""
    settings = setup.scenario.controller
    if settings.name == LINEAR:
        gains = linear.designed(setup.plant).items()
        return {f"controller.options.{k}": v for k, v in gains if k not in settings.options}
    law = setup.law()
    if setup.policy or isinstance(law, PolicyLaw) or not law.context.designed:
        return {}
    own = law.context.designed[0]
    values = {"stiffness": own.stiffness}
    if law.guided != "some":  # each robot follows a point, so no gain acts along links
        values |= {"damping": own.damping} if own.damping else {}
    elif own.damping or own.viscosity:
        least = _SMALL * max(own.damping, own.viscosity)
        values |= {
            key: max(getattr(own, key), least) for key in ("damping", "viscosity", "consensus")
        }
    if isinstance(law, GradientLaw) and "horizon" in law.reads:
        values["horizon"] = law.horizon  # type: ignore[attr-defined]
    keys = {f"controller.{k}": v for k, v in values.items() if getattr(settings, k) is None}
    options = law.tunable_options.items()
    return keys | {f"controller.options.{k}": v for k, v in options if k not in settings.options}


def search(
    start: GainValues, score: Callable[[GainValues], float], trials: int
) -> tuple[GainValues, float]:
    """Find the best of `trials`, by the Nelder–Mead method on the gains' logarithms.

    The first trial sets nothing, so the result is never worse than the designed gains.
    """
    tried: list[tuple[GainValues, float]] = [({}, score({}))]

    def loss(logarithms: Floats) -> float:
        values = np.exp(logarithms) * list(start.values())
        gains = {key: float(f"{value:.4g}") for key, value in zip(start, values, strict=True)}
        tried.append((gains, score(gains)))
        return -tried[-1][1]

    simplex = np.log(_FIRST_STEP) * np.eye(len(start) + 1, len(start), k=-1)
    options = {"maxfev": trials - 1, "initial_simplex": simplex, "xatol": -1, "fatol": -1}
    bounds = [(-np.log(_RANGE), np.log(_RANGE))] * len(start)
    if trials > 1:
        minimize(loss, simplex[0], method="Nelder-Mead", bounds=bounds, options=options)
    return max(tried, key=lambda trial: trial[1])


def tune(scenario: Scenario, own: CustomController, task: Any, trials: int) -> dict[str, Any]:
    """The gains with the highest mean return on `SEEDS`, and that return, if any are open."""
    if not (start := designed_gains(Variations(scenario, own).setup)):
        return {}

    def score(gains: GainValues) -> float:
        try:
            return float(returns(load_scenario(scenario, gains), own, task, SEEDS).mean())
        except InputError:
            return -1e30

    with muted():  # many trials look unstable, and are
        gains, best = search(start, score, trials)
    return {"gains": gains, "return": best, "trials": trials}


def returns(scenario: Scenario, own: CustomController, task: Any, seeds: Sequence[int]) -> Floats:
    """Each seed's return."""
    return fly_episodes(Variations(scenario, own), task, seeds).returns
