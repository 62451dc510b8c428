"""A training's state on disk, with no pickle."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.errors import InputError, refuse_newer_format
from bulletswarm.files import atomic_file
from bulletswarm.formats.read.archives import read_npz

CHECKPOINT_FORMAT = 1


@dataclass
class History:
    request: dict[str, Any]  # what is trained; only the same request may resume it
    references: dict[str, float]  # the mean return of `zero` and of the scenario's law
    steps: int = 0  # robot-steps so far
    rewards: list[list[float]] = field(default_factory=list)  # steps, mean reward of the batch
    returns: list[list[float]] = field(default_factory=list)  # steps, mean return without noise


def write_checkpoint(path: Path, history: History, arrays: dict[str, Any]) -> None:
    with atomic_file(path, overwrite=True) as draft:
        np.savez(draft, format=CHECKPOINT_FORMAT, history=json.dumps(asdict(history)), **arrays)


def read_checkpoint(path: Path) -> tuple[History, dict[str, Any]]:
    arrays = read_npz(path)
    try:
        refuse_newer_format(path, "checkpoint", int(arrays.pop("format")), CHECKPOINT_FORMAT)
        return History(**json.loads(str(arrays.pop("history")))), arrays
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path}: the checkpoint is damaged. Start again with --overwrite.")
