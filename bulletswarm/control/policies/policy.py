"""A learned policy: one small network for every robot, with any number of neighbours.

Its file holds arrays and one JSON text in an .npz, with no pickle.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bulletswarm.control import LAWS
from bulletswarm.control.law import Context, Law
from bulletswarm.control.policies.actions import ActionMode, action_size, commands_for
from bulletswarm.control.policies.observation_v0 import ObservationEncoder, split
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.core.arrays import Floats, Group, Interface
from bulletswarm.core.table import Index, Table
from bulletswarm.errors import InputError, refuse_newer_format, warn
from bulletswarm.formats.read.arrays.archives import read_npz
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.sensing.readings import Measurements
from bulletswarm.storage.files import PathLike

LINK_VECTORS = 3  # offset, stretch, relative velocity
LAYERS = ("link", "robot", "action")

POLICY_FORMAT = 1
# A policy file names no code, so it keeps only these keys of the law that it builds on.
BASE_KEYS = frozenset(
    {"name", "stiffness", "damping", "consensus", "viscosity"}
    | {"scale_band", "coupling", "material", "bearing_only", "precondition"}
)


class Training(Table):
    """What a policy was trained for."""

    action_mode: ActionMode
    dimension: Literal[2, 3]
    interface: Interface
    group: Group  # in which its reward was measured
    control_rate: Annotated[Index, Field(ge=1)]
    controller: dict[str, Any]  # the law that gives it its links, and that it adds to or tunes
    command: str = ""


class Features(NamedTuple):
    """The network's inputs for R robots and K neighbours. At the goal, all but `present` are 0."""

    velocity: Floats  # (R, d)
    present: Floats  # (R, K)
    links: Floats  # (R, K, 3 d)


def features(rows: Floats, dimension: int) -> Features:
    """Compute the features of observation rows.

    With p and q a neighbour's place and slot, a link has p − q, the stretch (|p| − |q|) p / |p|,
    and ṗ.
    """
    parts = split(rows, dimension)
    length, wanted = (
        np.sqrt((v * v).sum(2, keepdims=True)) for v in (parts.positions, parts.slots)
    )
    stretch = (1 - wanted / np.maximum(length, 1e-6)) * parts.positions
    links = np.concatenate([parts.positions - parts.slots, stretch, parts.velocities], axis=2)
    return Features(parts.velocity, parts.present, links)


def normalised(raw: Features, scales: Floats) -> Features:
    """Divide by `scales` (4,), the usual size of the own velocity and of each link vector."""
    by_link = np.repeat(scales[1:], raw.velocity.shape[1])
    return Features(raw.velocity / scales[0], raw.present, raw.links / by_link)


@dataclass(frozen=True)
class Policy:
    """The network: a layer for each link, their mean, a layer for the robot, and the action."""

    training: Training
    scales: Floats
    layers: dict[str, tuple[Floats, Floats]]  # weight (out, in) and bias, for each of `LAYERS`

    def act(self, rows: Floats) -> Floats:
        """Compute the actions, (R, action size) within ±1, for rows of any width."""
        velocity, present, links = normalised(features(rows, self.training.dimension), self.scales)
        shares = present / np.maximum(present.sum(axis=1, keepdims=True), 1.0)
        messages = np.tanh(self._layer("link", links.reshape(-1, links.shape[2])))
        mean = (shares[:, None] @ messages.reshape(*present.shape, -1))[:, 0]
        hidden = np.tanh(self._layer("robot", np.concatenate([mean, velocity], axis=1)))
        return self._layer("action", hidden).clip(-1.0, 1.0)

    def _layer(self, name: str, inputs: Floats) -> Floats:
        weight, bias = self.layers[name]
        return inputs @ weight.T + bias


def is_base_law(name: str | None) -> bool:
    """Whether a policy may build on this law: a shipped one that acts along its links."""
    if name is None or name not in LAWS:
        return False
    return LAWS[name].guided == "some" and "projection" not in LAWS[name].reads


def write_policy(policy: Policy, path: PathLike) -> None:
    arrays: dict[str, Any] = {
        "format": POLICY_FORMAT,
        "training": policy.training.model_dump_json(),
        "scales": policy.scales,
    }
    for name, (weight, bias) in policy.layers.items():
        arrays |= {f"{name}_weight": weight, f"{name}_bias": bias}
    np.savez(path, **arrays)


def read_policy(name: str) -> Policy:
    """Read a shipped policy, or the file of this path."""
    path = ControllerSpec.parse(name).file or Path(name)
    arrays = read_npz(path, MAX_FILE_BYTES)
    version = arrays.get("format", np.array(0))
    if version.shape or version.dtype.kind not in "iu" or version < 1 or "training" not in arrays:
        raise InputError(
            f"{path}: this is not a policy. Give the policy.onnx or policy.npz that "
            "`bulletswarm train` writes."
        )
    refuse_newer_format(path, "policy", int(version), POLICY_FORMAT)
    try:
        return _assemble(arrays)
    except (KeyError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(f"{path}: the policy is damaged ({cause}). Copy it again.") from None


def _assemble(arrays: dict[str, Any]) -> Policy:
    training = Training.model_validate_json(str(arrays["training"]))
    base = ControllerSettings.model_validate(training.controller)
    if not is_base_law(base.name) or not BASE_KEYS.issuperset(training.controller):
        raise ValueError("it does not build on a shipped formation law")

    def numbers(key: str, *shape: int) -> Any:
        array = arrays[key]
        if array.dtype.kind != "f" or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"`{key}` should be finite numbers of shape {shape}")
        return array.astype(np.float32)

    dimension = training.dimension
    link = arrays["link_bias"].size
    robot = arrays["robot_bias"].size
    inputs = (LINK_VECTORS * dimension, link + dimension, robot)
    outputs = (link, robot, action_size(training.action_mode, dimension, training.interface))
    layers = {
        name: (numbers(f"{name}_weight", rows, columns), numbers(f"{name}_bias", rows))
        for name, rows, columns in zip(LAYERS, outputs, inputs, strict=True)
    }
    scales = numbers("scales", 1 + LINK_VECTORS)
    if not (scales > 0).all() or 0 in (link, robot):
        raise ValueError("a scale or a layer's size is zero")
    return Policy(training, scales, layers)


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
        warn(f"the policy {name} was trained at {training.control_rate} Hz, not {rate} Hz")


class PolicyLaw(Law):
    """A policy file as a law, which does with the actions just what an environment would."""

    needs = frozenset({"compass"})  # its inputs compare measured directions with the reference's

    @classmethod
    def needs_leaders(cls, settings: ControllerSettings) -> bool:
        base = base_settings(read_policy(settings.name or ""), settings)
        return LAWS[base.name or ""].needs_leaders(base)

    def __init__(self, context: Context) -> None:
        name = context.settings.name or ""
        self.policy = read_policy(name)
        training = self.policy.training
        settings = base_settings(self.policy, context.settings)
        _check_fit(training, context)
        try:
            base: Law = LAWS[settings.name or ""](replace(context, settings=settings))
        except InputError as error:
            raise InputError(
                f"The policy {name} does not fit, as its law does not: {error}"
            ) from None
        self.context = replace(context, formation=base.context.formation)
        self._base = base
        self._encoder = ObservationEncoder(base)
        self.links = base.links
        self.group = training.group
        self.on_any_graph = base.on_any_graph
        if training.action_mode != "direct":  # the law then flies too, and may use the radio
            self.gains = base.gains
            self.needs |= base.needs
            self.outbox = base.outbox
            self.sending = base.sending

    def __call__(self, seen: Measurements) -> Floats:
        actions = self.policy.act(self._encoder.encode(seen)).astype(float)
        return commands_for(actions, self.policy.training.action_mode, self._base, seen)

    def energy(self, positions: Floats) -> float:
        return self._base.energy(positions)

    def shape(self) -> Floats:
        return self._base.shape()

    def reset(self, world: int) -> None:
        self._base.reset(world)
