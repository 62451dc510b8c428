"""Refuses what would take too much memory or time, before anything is meshed or compiled."""

from bulletswarm.control.laws.weight_design import refuse_too_many_followers
from bulletswarm.errors import InputError
from bulletswarm.limits import MAX_ARCHIVE_BYTES
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.sensing.delay_line import check_past
from bulletswarm.sensing.link_filter import TIMEOUT
from bulletswarm.sensing.relative_position import WIDTH
from bulletswarm.sensing.topology import refuse_too_many_to_join

# Bytes for one robot and step
_STATE = 48
_FIX = 24
_TWIN = 80
_ESTIMATE = 8 * WIDTH

SAMPLE_BYTES = 16 * 8  # of one robot, in a record


def check_sizes(scenario: Scenario, robots: int, recorded: bool) -> None:
    """Refuse what the number of robots alone rules out. Meshes and plans are checked later."""
    check_delays(scenario, robots)
    refuse_too_many_to_join(scenario.sensing, robots)
    if scenario.formation.weights == "sdp" and scenario.controller.name == "element-dirichlet":
        most_leaders = len(scenario.formation.leaders) or robots // 2
        refuse_too_many_followers(robots - most_leaders, "at least ")
    if recorded and scenario.duration and (stride := scenario.simulation.record_stride):
        check_record(robots, scenario.duration * scenario.simulation.control_rate / stride)


def check_record(robots: int, samples: float) -> None:
    """Refuse a record that would be too large to load again."""
    if (size := SAMPLE_BYTES * robots * samples) > MAX_ARCHIVE_BYTES:
        raise InputError(
            f"simulation.record_rate: the record would take {size / 2**30:.1f} GiB, past the "
            f"limit of {MAX_ARCHIVE_BYTES / 2**30:g}. Lower it, or remove it."
        )


def check_delays(scenario: Scenario, robots: int) -> None:
    """Refuse delays whose buffers would be too large for the `robots` of all worlds.

    The radio itself checks a user's messages.
    """
    sensing = scenario.sensing
    radio = scenario.radio
    rates = scenario.simulation
    twin = _TWIN if scenario.controller.name == "element-accelerated" else 0
    estimate = 0 if sensing.quantity == "position" else _ESTIMATE
    message = 2 * twin + estimate  # a robot also keeps the twin that it sent
    held_state = 0 if sensing.links_are_exact else _STATE
    wait = TIMEOUT + min(sensing.interval(1 / rates.control_rate), 10.0)
    slow = f" (sensing.rate = {sensing.rate:g})" if sensing.rate else ""
    per_step = {
        # The sensors delay the state; guidance delays the plan, or an estimator the journeys.
        f"sensing.delay = {sensing.delay:g} s": 2 * _STATE * sensing.delay,
        f"radio.delay = {radio.delay:g} s": message * radio.delay,
        f"a wait of {wait:.3g} s for a lost sample{slow}": held_state * wait + twin * TIMEOUT,
    }
    sizes = {
        f"{cause} at simulation.control_rate = {rates.control_rate} Hz": size * rates.control_rate
        for cause, size in per_step.items()
    }
    if fixes := sensing.positioning:
        cause = f"sensing.position.latency = {fixes.latency:g} s at simulation.physics_rate"
        sizes[f"{cause} = {rates.physics_rate} Hz"] = _FIX * fixes.latency * rates.physics_rate
    check_past(robots * sum(sizes.values()), max(sizes, key=sizes.__getitem__), robots)
