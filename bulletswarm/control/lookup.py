"""Loads the law, the policy or the safety filter that a scenario names."""

import os
from collections.abc import Mapping
from typing import Any

from bulletswarm.control import LAWS, SAFETY_FILTERS
from bulletswarm.control.gains import PlantModel
from bulletswarm.control.law import Law
from bulletswarm.control.perception import Perception
from bulletswarm.control.policies.linear import linear_policy
from bulletswarm.control.policies.onnx_sb3 import load_network
from bulletswarm.control.policies.policy import PolicyLaw
from bulletswarm.control.policies.runner import PolicySpec
from bulletswarm.control.safety import SafetyFilter
from bulletswarm.control.settings import Safety
from bulletswarm.control.spec import LINEAR, SB3, ControllerSpec
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.control.user_controller import ControllerAdapter
from bulletswarm.control.user_filter import UserFilter
from bulletswarm.core.parts import UserPart
from bulletswarm.errors import InputError, suggest, warn
from bulletswarm.resources import shipped_policies
from bulletswarm.robots.roster import RobotRoster


def find_law(spec: ControllerSpec) -> type[Law]:
    """Load the class of a controller that `is_law`."""
    if spec.kind == "npz":
        return PolicyLaw
    try:
        return ControllerAdapter.of(LAWS.find(spec.name))
    except KeyError:
        unknown = f"controller.name: unknown controller '{spec.name}'."
        raise InputError(f"{unknown} {_hint(spec.name)}") from None


def find_policy(
    spec: ControllerSpec, options: Mapping[str, Any], count: int, dimension: int
) -> PolicySpec:
    """Load any other controller, for a swarm of `count` robots."""
    if spec.kind == "linear":
        return linear_policy(options)
    return load_network(spec, options, count, dimension)


def make_safety_filter(
    settings: Safety,
    keep_out: KeepOut,
    plant: PlantModel,
    roster: RobotRoster,
    perception: Perception,
) -> SafetyFilter | None:
    """Build the scenario's safety filter, or None if it is switched off."""
    name = settings.filter or "barrier"
    if not settings.enabled:
        if name not in SAFETY_FILTERS:
            warn(f"safety.filter: {name} does nothing, as safety.enabled is false")
        return None
    if name in SAFETY_FILTERS:
        return SAFETY_FILTERS[name](keep_out, plant, roster, perception)
    part = UserPart.load(SAFETY_FILTERS, "safety.filter", name, "__call__")
    return UserFilter(part, keep_out, plant, roster, perception)


def _hint(name: str) -> str:
    if f"element-{name}" in LAWS:
        return f"Did you mean 'element-{name}'?"
    if name.lower().endswith(".zip"):
        return f"For a Stable-Baselines3 model, which can run code, write {SB3}{name}."
    if name.endswith(".py"):
        return f"Name the class too, as in {name}:Law."
    for file in ("policy.onnx", "policy.npz"):
        if os.path.isfile(policy := os.path.join(name, file)):
            return f"Did you mean '{policy}'?"
    if name.lower().endswith((".pt", ".pth")):
        return "Export a PyTorch network as ONNX, or wrap it in bulletswarm.as_controller."
    known = [*LAWS.names(), LINEAR, *shipped_policies(), *shipped_policies(".onnx")]
    return f"{suggest(name, known)} A policy file or module:Class works too."
