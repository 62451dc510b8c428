"""The setups of a scenario whose values vary within ranges, for many flights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any

from bulletswarm.errors import InputError
from bulletswarm.scenario.loading import ranges
from bulletswarm.scenario.loading.load import load_scenario, with_numbers
from bulletswarm.scenario.loading.overrides import plain_copy
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import CustomController, prepare
from bulletswarm.scenario.setup import Setup

_SHARED = ("count", "dimension", "period")


class Variations:
    """A scenario's setup for each seed. `setup` is the one with nothing drawn.

    Both ends of every range are checked when it is built.
    """

    def __init__(self, scenario: Scenario, custom: CustomController) -> None:
        self.ranges = scenario.randomise
        self._custom = custom
        self.scenario = scenario.model_copy(update={"randomise": {}})
        self.setup = prepare(self.scenario, custom, for_any_law=True)
        self._extremes = [self._prepared(each).scenario for each in ranges.extremes(self.ranges)]

    @property
    def varies(self) -> bool:
        """Whether seeds differ in their setups."""
        return bool(self.ranges or self.scenario.environment.forest_seeds(0))

    @cached_property
    def for_loop(self) -> Setup:
        """The setup to build a shared loop from."""
        return with_link_faults(self.setup, self._extremes)

    def why_episodes_fly_apart(self) -> str | None:
        """The reason that the swarms of its environments cannot share one loop, if there is one."""
        if not self.setup.law_class.shares_loop:
            return "the controller's class does not declare its `needs`"
        if key := next((key for key in self.ranges if not can_vary(self.setup, key)), None):
            return f"{key} is randomised"
        return why_loop_holds_one_world(self.setup)

    def key_beyond(self, loop: Setup) -> str | None:
        """A key whose range the worlds of a loop that was built from `loop` cannot take."""
        for key in self.ranges:
            if not can_vary(loop, key):
                return key
            if key in ranges.LINK_FAULTS:
                most, *ends = map(attrgetter(key), (loop.scenario, *self._extremes))
                if max(ends) > most or (min(ends) < most and not loop.links_vary):
                    return key
        return None

    def drawn(self, seed: int) -> Setup:
        """The setup with the values that this seed draws."""
        if not self.varies:
            return self.setup
        drawn = ranges.draw(self.ranges, seed)
        forests = self.scenario.environment.forest_seeds(seed).items()
        changes = drawn | {f"environment.obstacles.{number}.seed": own for number, own in forests}
        if all(map(ranges.varies_by_world, changes)):
            setup = varied(self.setup, with_numbers(self.setup.scenario, changes))
        else:
            setup = self._prepared(changes)
        return replace(setup, drawn=plain_copy(drawn))

    def _prepared(self, changes: Mapping[str, Any]) -> Setup:
        """Change any keys, and prepare the scenario anew."""
        setup = prepare(load_scenario(self.scenario, changes), self._custom, for_any_law=True)
        if any(getattr(setup, key) != getattr(self.setup, key) for key in _SHARED):
            raise InputError(
                "randomise changes the number of robots, the dimension or the control rate, "
                "which all episodes share. Leave that key out."
            )
        return setup


def varied(setup: Setup, scenario: Scenario) -> Setup:
    """The setup of a resolved scenario that has this one's mesh and robots."""
    environment = scenario.environment.seeded(scenario.seed)
    return replace(setup, scenario=scenario, start=scenario.start, environment=environment)


def with_link_faults(setup: Setup, scenarios: Sequence[Scenario]) -> Setup:
    """The setup of a loop whose worlds fly these scenarios, with the greatest of their faults."""
    most = {}
    for key in ranges.LINK_FAULTS:
        own, *values = map(attrgetter(key), (setup.scenario, *scenarios))
        if any(value != own for value in values):
            most[key] = max(values)
    if not most:
        return setup
    return replace(setup, scenario=load_scenario(setup.scenario, most), links_vary=True)


def can_vary(setup: Setup, key: str) -> bool:
    """Whether the worlds of one loop of this setup can differ in a key."""
    if key not in ranges.LINK_FAULTS:
        return ranges.varies_by_world(key)
    scales_gains = setup.policy is not None and setup.policy.env_spec.action_mode == "gains"
    return not setup.estimates_positions and (setup.law_class.redesigns or not scales_gains)


def why_loop_holds_one_world(setup: Setup) -> str | None:
    """The reason that a loop of this setup can hold only one world, if there is one."""
    if setup.scenario.failures or setup.show:
        return "it has failures or a show"
    if not setup.changes_shape:
        return None
    shapes = setup.placement, *setup.phase_placements.values()
    if len({shape.formation.dimension for shape in shapes}) > 1:
        return "its mission has both 2D and 3D shapes"
    spec = setup.policy and setup.policy.env_spec
    if setup.estimates_positions or (spec and (not spec.version or spec.action_mode == "gains")):
        return "its shape changes, and its estimator or its policy is tied to the shape"
    return None
