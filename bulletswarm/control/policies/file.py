"""The policy file: arrays and one JSON text in an .npz, with no pickle."""

from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.control import LAWS
from bulletswarm.control.policies.encoding import action_size
from bulletswarm.control.policies.network import LAYERS, LINK_VECTORS, Policy, Training
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import InputError, refuse_newer_format
from bulletswarm.files import PathLike, atomic_file
from bulletswarm.formats.read.archives import read_npz
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.resources import POLICY_DIR, shipped_policies

POLICY_FORMAT = 1
# A policy file names no code, so it keeps only these keys of the law that it builds on.
BASE_KEYS = frozenset(
    {"name", "stiffness", "damping", "consensus", "viscosity"}
    | {"scale_band", "coupling", "material", "bearing_only"}
)


def is_base_law(name: str | None) -> bool:
    return name is not None and name in LAWS and "projection" not in LAWS[name].reads


def is_policy(name: str) -> bool:
    return name.lower().endswith(".npz") or name in shipped_policies()


def write_policy(policy: Policy, path: PathLike) -> None:
    arrays: dict[str, Any] = {
        "format": POLICY_FORMAT,
        "training": policy.training.model_dump_json(),
        "scales": policy.scales,
    }
    for name, (weight, bias) in policy.layers.items():
        arrays |= {f"{name}_weight": weight, f"{name}_bias": bias}
    with atomic_file(path, overwrite=True) as draft:
        np.savez(draft, **arrays)


def read_policy(name: str) -> Policy:
    """`name` is a shipped policy or a path."""
    path = POLICY_DIR / f"{name}.npz" if name in shipped_policies() else Path(name)
    arrays = read_npz(path, MAX_FILE_BYTES)
    version = arrays.get("format", np.array(0))
    if version.shape or version.dtype.kind not in "iu" or version < 1 or "training" not in arrays:
        raise InputError(
            f"{path}: this is not a policy. Give the policy.npz that `bulletswarm train` writes."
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
        raise ValueError("it does not build on a shipped law")

    def numbers(key: str, *shape: int) -> Any:
        array = arrays[key]
        if array.dtype.kind != "f" or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"`{key}` should be finite numbers of shape {shape}")
        return array.astype(np.float32)

    dimension = training.dimension
    link, robot = arrays["link_bias"].size, arrays["robot_bias"].size
    inputs = (LINK_VECTORS * dimension, link + dimension, robot)
    outputs = (link, robot, action_size(training.action_mode, dimension, training.interface))
    layers = {
        name: (numbers(f"{name}_weight", rows, columns), numbers(f"{name}_bias", rows))
        for name, rows, columns in zip(LAYERS, outputs, inputs, strict=True)
    }
    scales = numbers("scales", 1 + LINK_VECTORS)
    if not (scales > 0).all() or not link * robot:
        raise ValueError("a scale or a layer's size is zero")
    return Policy(training, scales, layers)
