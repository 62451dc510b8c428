"""From a controller's name to its class."""

import os

from bulletswarm.catalogue import load_object
from bulletswarm.control import LAWS
from bulletswarm.control.adapter import ControllerAdapter
from bulletswarm.control.law import Law
from bulletswarm.control.policies.policy import PolicyLaw, is_policy
from bulletswarm.errors import InputError, suggest
from bulletswarm.resources import shipped_policies


def find_law(name: str) -> type[Law]:
    if name in LAWS:
        return LAWS[name]
    if is_policy(name):
        return PolicyLaw
    if ":" in name:
        return ControllerAdapter.of(load_object(name))
    raise InputError(f"controller.name: unknown controller '{name}'. {_hint(name)}")


def _hint(name: str) -> str:
    if f"element-{name}" in LAWS:
        return f"Did you mean 'element-{name}'?"
    if name.endswith(".py"):
        return f"Name the class too, as in {name}:Law."
    if os.path.isfile(policy := os.path.join(name, "policy.npz")):
        return f"Did you mean '{policy}'?"
    known = [*LAWS, *shipped_policies()]
    return f"{suggest(name, known)} A policy file or module:Class works too."
