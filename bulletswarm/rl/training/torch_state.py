"""A PyTorch network and its optimiser as plain arrays, so that a checkpoint needs no pickle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn


def arrays_of(network: nn.Module, optimiser: torch.optim.Optimizer) -> dict[str, Any]:
    """Copy the weights and the optimiser's moments, by name."""
    tensors = {f"net.{name}": value for name, value in network.state_dict().items()}
    for number, moments in optimiser.state_dict()["state"].items():
        tensors |= {f"adam.{number}.{name}": value for name, value in moments.items()}
    return {name: np.array(value.numpy()) for name, value in tensors.items()}


def load_arrays(
    arrays: Mapping[str, Any], network: nn.Module, optimiser: torch.optim.Optimizer
) -> None:
    """Load what `arrays_of` returned. Other names are left out."""
    weights: dict[str, Any] = {}
    moments: dict[int, dict[str, Any]] = {}
    for key, array in arrays.items():
        kind, _, rest = key.partition(".")
        if kind == "net":
            weights[rest] = torch.tensor(array)
        elif kind == "adam":
            number, _, name = rest.partition(".")
            moments.setdefault(int(number), {})[name] = torch.tensor(array)
    network.load_state_dict(weights)
    optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
