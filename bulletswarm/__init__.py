"""A PyBullet testbed for robot swarm formations."""

import importlib
from typing import TYPE_CHECKING, Any

from bulletswarm.errors import InputError
from bulletswarm.rl import parallel_env
from bulletswarm.rl import register as _register

if TYPE_CHECKING:
    from bulletswarm.api import Run, simulate
    from bulletswarm.control.law import Controller
    from bulletswarm.control.laws.energy import Energy
    from bulletswarm.geometry.formation import Formation
    from bulletswarm.rl.adapter import make_policy

__all__ = [
    "Controller",
    "Energy",
    "Formation",
    "InputError",
    "Run",
    "make_policy",
    "parallel_env",
    "simulate",
]

# Imported on first use, so that `bulletswarm --help` does not wait for SciPy and numba.
_HOMES = {
    "Controller": "control.law",
    "Energy": "control.laws.energy",
    "Formation": "geometry.formation",
    "Run": "api",
    "make_policy": "rl.adapter",
    "simulate": "api",
}
_register()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
