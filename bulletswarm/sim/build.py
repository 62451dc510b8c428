"""Builds the parts of the control loop from a setup."""

import math
from collections.abc import Callable

from bulletswarm.control.guidance import Actuation, Guidance
from bulletswarm.control.lookup import make_safety_filter
from bulletswarm.control.perception import Perception
from bulletswarm.control.policies.runner import PolicyRunner
from bulletswarm.control.stack import ControlStack
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.physics.protocol import World
from bulletswarm.physics.world import WorldBatch
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.inertial import estimator_of
from bulletswarm.sensing.link_filter import LinkFilter
from bulletswarm.sensing.radio import Radio
from bulletswarm.sensing.relative_position import RelativePositionEstimator


def build_world(setup: Setup, worlds: int, gui: bool, ideal: bool) -> WorldBatch:
    """Build the simulated world. With `ideal`, exact integrators take the robots' place."""
    scenario = setup.scenario
    return WorldBatch(
        (setup.roster.as_ideal() if ideal else setup.roster).robots,
        scenario.robots,
        setup.environment,
        scenario.simulation,
        estimator_of(scenario.sensing),
        worlds=worlds,
        gui=gui,
    )


def build_radio(setup: Setup, world: World, steps: Ints) -> Radio:
    """Build the radio, which reads the world's true positions and each swarm's step count."""
    scenario = setup.scenario
    return Radio(scenario.radio, setup.period, scenario.sensing.range, world.truth.positions, steps)


def build_stack(
    setup: Setup, worlds: int = 1, imposed_shape: Callable[[Floats], Floats] | None = None
) -> ControlStack:
    """Build the control stack, which needs no world."""
    scenario, sensing = setup.scenario, setup.scenario.sensing
    guided = setup.law_class.guided
    tells_all = setup.mission or setup.show or guided == "none"
    told = "all" if tells_all else scenario.steering.feedforward
    guidance = Guidance(
        _actuations(setup),
        worlds,
        setup.period,
        told="leaders" if told == "all" and not (sensing.compass and setup.informs_all) else told,
        informs_all=setup.informs_all,
        delay=0.0 if setup.estimates_positions else sensing.link_delay,  # an estimate is current
        height_uncertainty=sensing.position_uncertainty,
        given=None if guided == "some" else setup.law_settings,
    )
    estimator = _link_estimator(setup, worlds)
    perception = Perception(
        sensing.quantity,
        estimator,
        guidance,
        setup.surroundings(worlds),
        exact=estimator is None,
        mapped=setup.has_map,
    )
    safety = make_safety_filter(
        scenario.safety, setup.keep_out, setup.plant, setup.roster, perception
    )
    return ControlStack(
        [setup.placement, *setup.phase_placements.values()],
        setup.law,
        guidance=guidance,
        perception=perception,
        safety=None if setup.on_rates else safety,
        worlds=worlds,
        per_world=setup.needs_law_per_world(worlds),
        leaders_obey=setup.policy is not None and setup.policy.env_spec.commands_all,
        on_rates=setup.on_rates,
        imposed_shape=imposed_shape,
    )


def build_runner(setup: Setup, stack: ControlStack) -> PolicyRunner | None:
    """Build the runner of the setup's policy, if it has one."""
    return None if setup.policy is None else PolicyRunner(stack, setup.policy, setup.dimension)


def _actuations(setup: Setup) -> list[Actuation]:
    """Describe how each robot takes its commands.

    An ideal robot has no limit unless it is given one, and a twist is limited by the wheels.
    """
    robots = setup.scenario.robots
    plants = list(map(setup.plant_of, setup.roster.models))
    key = "max_acceleration" if robots.interface == "force" else "max_speed"
    given = any(getattr(kind, key) for kind in (robots, *robots.types))
    limited = (setup.has_bodies or given) and robots.interface != "twist"
    each = setup.roster.kinds.tolist(), setup.grounded.tolist(), setup.yaw_lags.tolist()
    return [
        Actuation(plants[kind], plants[kind].limit if limited else math.inf, grounded, yaw_lag)
        for kind, grounded, yaw_lag in zip(*each, strict=True)
    ]


def _link_estimator(setup: Setup, worlds: int) -> LinkFilter | RelativePositionEstimator | None:
    """Build what turns link samples into relative positions. Exact links need nothing."""
    sensing, period = setup.scenario.sensing, setup.period
    if setup.estimates_positions:
        rows = worlds * setup.count
        return RelativePositionEstimator(sensing, setup.scenario.radio, period, rows)
    if sensing.links_are_exact:
        return None
    noise = sensing.link_noise
    return LinkFilter(noise, period, sensing.interval(period), sensing.raw, worlds)
