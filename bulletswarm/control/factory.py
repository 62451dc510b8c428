"""From a controller's name to the controller."""

import os
from dataclasses import replace

from bulletswarm.control.catalogue import LAW_NAMES, make_law
from bulletswarm.control.drivers import Driver, LawDriver, UserDriver, ZeroDriver
from bulletswarm.control.plugins import load_object
from bulletswarm.control.policies.controller import PolicyDriver, base_settings, check_fit
from bulletswarm.control.policies.file import is_policy, read_policy
from bulletswarm.control.task import Controller, Task
from bulletswarm.errors import InputError, suggest
from bulletswarm.resources import shipped_policies

# Any affine image of the shape satisfies these laws, so leaders have to choose one.
LED_LAWS = ("element-dirichlet", "element-affine", "stress")


def controller_names() -> list[str]:
    return [*LAW_NAMES, "zero", *shipped_policies()]


def underlying_law(name: str) -> str:
    """The controller itself, or the law that a policy builds on."""
    return read_policy(name).training.controller["name"] if is_policy(name) else name


def make_driver(task: Task, user_class: type[Controller] | None = None) -> Driver:
    name = task.settings.name or ""
    if user_class is not None:
        return UserDriver(task, user_class)
    if name == "zero":
        return ZeroDriver(task)
    if name in LAW_NAMES:
        law = make_law(
            name,
            task.formation,
            task.settings,
            leaders=task.leaders,
            scale_band=task.scale_band,
            period=task.period,
            copies=task.copies,
        )
        return LawDriver(task, law)
    if is_policy(name):
        return _policy_driver(task, name)
    if ":" in name:
        return UserDriver(task, load_object(name))
    raise InputError(f"controller.name: unknown controller '{name}'. {_hint(name)}")


def _hint(name: str) -> str:
    if f"element-{name}" in LAW_NAMES:
        return f"Did you mean 'element-{name}'?"
    if name.endswith(".py"):
        return f"Name the class too, as in {name}:Law."
    if os.path.isfile(policy := os.path.join(name, "policy.npz")):
        return f"Did you mean '{policy}'?"
    return f"{suggest(name, controller_names())} A policy file or module:Class works too."


def _policy_driver(task: Task, name: str) -> PolicyDriver:
    policy = read_policy(name)
    check_fit(policy.training, task)
    try:
        base = make_driver(replace(task, settings=base_settings(policy, task.settings)))
    except InputError as error:
        raise InputError(f"The policy {name} does not fit, as its law does not: {error}") from None
    return PolicyDriver(task, policy, base)
