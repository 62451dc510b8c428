"""Refuses delays whose past would not fit in memory, before anything is meshed or compiled."""

from bulletswarm.scenario.schema import Scenario
from bulletswarm.sensing.link_filter import TIMEOUT
from bulletswarm.sensing.locator import WIDTH
from bulletswarm.sensing.readings import check_past

_STATE, _FIX, _TWIN, _ESTIMATE = 48, 24, 80, 8 * WIDTH  # bytes for one robot and step


def check_delays(scenario: Scenario, robots: int) -> None:
    """`robots` counts those of all worlds. The radio itself checks a user's own messages."""
    sensing, radio, rates = scenario.sensing, scenario.radio, scenario.simulation
    has_twins = scenario.controller.name == "element-accelerated"  # it also keeps what it sent
    message = 2 * _TWIN * has_twins + _ESTIMATE * (sensing.measure != "position")
    wait = TIMEOUT + min(sensing.interval(1 / rates.control_rate), 10.0)
    slow = f" (sensing.rate = {sensing.rate:g})" if sensing.rate else ""
    per_step = {
        # The sensors delay the state; guidance delays the plan, or an estimator the journeys.
        f"sensing.delay = {sensing.delay:g} s": 2 * _STATE * sensing.delay,
        f"radio.delay = {radio.delay:g} s": message * radio.delay,
        f"a wait of {wait:.3g} s for a lost sample{slow}": (
            _STATE * wait * (not sensing.links_are_exact) + _TWIN * TIMEOUT * has_twins
        ),
    }
    sizes = {
        f"{cause} at simulation.control_rate = {rates.control_rate} Hz": size * rates.control_rate
        for cause, size in per_step.items()
    }
    if fixes := sensing.positioning:
        cause = f"sensing.position.latency = {fixes.latency:g} s at simulation.physics_rate"
        sizes[f"{cause} = {rates.physics_rate} Hz"] = _FIX * fixes.latency * rates.physics_rate
    check_past(robots * sum(sizes.values()), max(sizes, key=sizes.__getitem__), robots)
