"""A PyBullet testbed for robot swarm formations."""

import importlib
from typing import TYPE_CHECKING, Any

from bulletswarm.errors import InputError

if TYPE_CHECKING:
    from bulletswarm.api import Run, simulate
    from bulletswarm.control.energy import Energy
    from bulletswarm.control.task import Controller
    from bulletswarm.geometry.formation import Formation

__all__ = ["Controller", "Energy", "Formation", "InputError", "Run", "simulate"]

# Imported on first use, so that `bulletswarm --help` does not wait for SciPy and numba.
_HOMES = {
    "Controller": "control.task",
    "Energy": "control.energy",
    "Formation": "geometry.formation",
    "Run": "api",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
