"""The reward that the trainer learns from. Results are always given in the standard one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats

CRASH_VALUE = -1.2  # as if it were the reward of all later steps
_ROOT = 0.2  # a higher one would pin robots to their slots, even in the way of an obstacle
_LAG = 0.08  # for each unit of the cost of drift
_MOST_LAG = 0.75
_PROGRESS = 0.3  # s; for the rate at which that cost falls
_SAFE_CLEARANCE = 0.3  # m
_INTRUSION = 2.0  # the charge for having no clearance
_CLOSING_RATE = 1.5  # 1/s, at which clearance may shrink
_RISK = 2.0  # s/m, the charge for closing faster


def shaped_rewards(before: Mapping[str, Any], after: Mapping[str, Any], period: float) -> Floats:
    """Compute each robot's reward for a step, from the `info` at its two ends.

    It is a root of the standard reward, without the jerk that exploration would drown. Further
    terms give a slope where that has none: before a collision, and for a robot that has stopped.
    """
    costs = (after[f"cost_{name}"] for name in ("shape", "drift", "size", "effort"))
    standard = math.prod(1 + cost for cost in costs) ** -_ROOT
    drift, clearance = after["cost_drift"], after["clearance"]
    lag = np.minimum(_LAG * drift, _MOST_LAG) + _PROGRESS * (drift - before["cost_drift"]) / period
    intrusion = np.maximum(1 - clearance / _SAFE_CLEARANCE, 0.0) ** 2
    closing = (before["clearance"] - clearance) / period
    risk = np.maximum(closing - _CLOSING_RATE * clearance, 0.0)
    return standard - lag - _INTRUSION * intrusion - _RISK * risk
