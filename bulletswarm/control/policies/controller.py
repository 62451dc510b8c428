"""A policy as the simulation loop runs it."""

import warnings

from bulletswarm.arrays import Floats
from bulletswarm.control.drivers import Driver
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.policies.actions import commands_for
from bulletswarm.control.policies.network import Policy, Training
from bulletswarm.control.policies.observation import Observer
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.task import Task
from bulletswarm.errors import InputError, ScenarioWarning


def base_settings(policy: Policy, given: ControllerSettings) -> ControllerSettings:
    """The policy's law, with the keys that it was trained with unless the scenario sets them."""
    own = given.model_dump(exclude_defaults=True, exclude={"name"})
    return ControllerSettings.model_validate(policy.training.controller | own)


def check_fit(training: Training, task: Task) -> None:
    name, dimension, rate = task.settings.name, task.formation.dimension, round(1 / task.period)
    if training.dimension != dimension:
        raise InputError(
            f"The policy {name} was trained on a {training.dimension}D shape, and this one is "
            f"{dimension}D. Train one for it with `bulletswarm train`."
        )
    if training.interface != task.interface:
        raise InputError(
            f"The policy {name} was trained on the {training.interface} interface, and the robots "
            f"use {task.interface}. Set robots.interface = '{training.interface}'."
        )
    if training.control_rate != rate:
        message = f"the policy {name} was trained at {training.control_rate} Hz, not {rate} Hz"
        warnings.warn(message, ScenarioWarning, stacklevel=2)


class PolicyDriver(Driver):
    """Does with a policy's actions just what an environment would."""

    needs_compass = True  # its inputs compare measured directions with the reference's

    def __init__(self, task: Task, policy: Policy, base: Driver) -> None:
        super().__init__(task)
        self.policy, self._base, self._observer = policy, base, Observer(base)
        self.links, self.group = base.links, policy.training.group
        self.gains = None if policy.training.action_mode == "direct" else base.gains

    def __call__(self, seen: Measurements) -> Floats:
        actions = self.policy.act(self._observer.encode(seen)).astype(float)
        return commands_for(actions, self.policy.training.action_mode, self._base, seen)

    def energy(self, positions: Floats) -> float:
        return self._base.energy(positions)

    def shape(self) -> Floats:
        return self._base.shape()

    def reset(self, copy: int) -> None:
        self._base.reset(copy)
