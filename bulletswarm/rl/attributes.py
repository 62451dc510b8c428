"""The attributes that all kinds of environment share, and that a curriculum may set."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

from gymnasium.utils import EzPickle

from bulletswarm.control.policies.observation import ObservationV1
from bulletswarm.errors import InputError
from bulletswarm.rl.batch import BatchedEnv, EnvConfig
from bulletswarm.scenario.loading.overrides import plain_copy
from bulletswarm.scenario.loading.ranges import Ranges
from bulletswarm.scenario.loading.schema import Scenario

Swarm = tuple[BatchedEnv, int]  # a batch, and one of its worlds
_OTHER_SPELLING = "randomize"


class _ReadOnly(dict[str, Any]):
    """Ranges that refuse a change in place. Unlike a mapping proxy, a worker can send them."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError("Changing `randomise` in place would do nothing. Assign new ranges to it.")

    __setitem__ = __delitem__ = update = setdefault = pop = clear = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class SwarmAttributes:
    """The layout of the rows and the ranges of the episodes, for an environment's `swarms`."""

    swarms: Sequence[Swarm]

    @property
    def layout(self) -> dict[str, slice]:
        """The slice of each part of a robot's usual row, by name. Version 0 has none."""
        observation = self.swarms[0][0].runner.observation
        return dict(observation.layout) if isinstance(observation, ObservationV1) else {}

    @property
    def randomise(self) -> Mapping[str, Any]:
        """The argument `randomise`. Assign other ranges, and episodes that begin later get them."""
        batch, world = self.swarms[0]
        return _ReadOnly(plain_copy(batch.configs[world].randomise))

    @randomise.setter
    def randomise(self, ranges: Ranges | None) -> None:
        set_ranges(self.swarms, [ranges] * len(self.swarms))

    def _refuse_spelling(self, _: Any) -> None:
        raise refuse_to_set(_OTHER_SPELLING)

    randomize = property(fset=_refuse_spelling)


class CopiedByArguments(SwarmAttributes, EzPickle):
    """An environment whose copy or pickle is a new one, with its arguments and present ranges."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"randomise": dict(self.randomise)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.get("randomise", self.randomise) != self.randomise:
            self.randomise = state["randomise"]


def set_ranges(swarms: Sequence[Swarm], ranges: Sequence[Ranges | None]) -> None:
    """Give each swarm its ranges. If one is refused, none is changed."""
    configs: dict[tuple[BatchedEnv, str], EnvConfig] = {}
    chosen: dict[Swarm, EnvConfig] = {}
    for swarm, own in zip(swarms, ranges, strict=True):
        if not isinstance(own, Mapping | None):
            raise InputError(f"randomise is {own!r}; give ranges by dotted key, in a dictionary.")
        batch, _ = swarm
        key = batch, repr(plain_copy(own))
        if key not in configs:
            configs[key] = batch.config_for(own)
        if chosen.setdefault(swarm, configs[key]) is not configs[key]:
            raise InputError("The robots of one swarm share its episodes. Give them equal ranges.")
    for (batch, world), config in chosen.items():
        batch.configs[world] = config


def is_setting(name: str) -> bool:
    """Whether a name looks like a key of the scenario, or an argument of an environment."""
    names = (*Scenario.model_fields, *signature(EnvConfig).parameters, _OTHER_SPELLING)
    return "." in name or name in names


def refuse_to_set(name: str) -> InputError:
    """The error for an attribute that the episodes would take no notice of."""
    return InputError(
        f"Setting {name!r} would do nothing. Only `randomise` can be set, as in "
        "{'environment.gust': (0, 0.5)}; for anything else, make another environment."
    )
