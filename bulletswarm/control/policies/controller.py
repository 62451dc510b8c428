"""A policy as a law."""

import warnings
from dataclasses import replace

from bulletswarm.arrays import Floats
from bulletswarm.control import LAWS
from bulletswarm.control.law import Context, Law
from bulletswarm.control.policies.encoding import ObservationEncoder, commands_for
from bulletswarm.control.policies.file import read_policy
from bulletswarm.control.policies.network import Policy, Training
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.sensing.readings import Measurements


def base_settings(policy: Policy, given: ControllerSettings) -> ControllerSettings:
    """The policy's law, with the keys that it was trained with unless the scenario sets them."""
    own = given.model_dump(exclude_defaults=True, exclude={"name"})
    return ControllerSettings.model_validate(policy.training.controller | own)


def _check_fit(training: Training, context: Context) -> None:
    name, dimension = context.settings.name, context.formation.dimension
    if training.dimension != dimension:
        raise InputError(
            f"The policy {name} was trained on a {training.dimension}D shape, and this one is "
            f"{dimension}D. Train one for it with `bulletswarm train`."
        )
    if training.interface != context.interface:
        raise InputError(
            f"The policy {name} was trained on the {training.interface} interface, and the robots "
            f"use {context.interface}. Set robots.interface = '{training.interface}'."
        )
    if training.control_rate != (rate := round(1 / context.period)):
        message = f"the policy {name} was trained at {training.control_rate} Hz, not {rate} Hz"
        warnings.warn(message, ScenarioWarning, stacklevel=2)


class PolicyLaw(Law):
    """Does with a policy's actions just what an environment would."""

    needs = frozenset({"compass"})  # its inputs compare measured directions with the reference's

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        base = base_settings(read_policy(settings.name or ""), settings)
        return LAWS[base.name or ""].needs_leaders(base)

    def __init__(self, context: Context) -> None:
        name = context.settings.name or ""
        self.policy = read_policy(name)
        training, settings = self.policy.training, base_settings(self.policy, context.settings)
        _check_fit(training, context)
        try:
            base: Law = LAWS[settings.name or ""](replace(context, settings=settings))
        except InputError as error:
            raise InputError(
                f"The policy {name} does not fit, as its law does not: {error}"
            ) from None
        self.context = replace(context, formation=base.context.formation)
        self._base, self._encoder = base, ObservationEncoder(base)
        self.links, self.group = base.links, training.group
        self.gains = None if training.action_mode == "direct" else base.gains

    def __call__(self, seen: Measurements) -> Floats:
        actions = self.policy.act(self._encoder.encode(seen)).astype(float)
        return commands_for(actions, self.policy.training.action_mode, self._base, seen)

    def energy(self, positions: Floats) -> float:
        return self._base.energy(positions)

    def shape(self) -> Floats:
        return self._base.shape()

    def reset(self, world: int) -> None:
        self._base.reset(world)
