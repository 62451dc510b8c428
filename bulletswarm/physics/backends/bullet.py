"""The choice of an engine."""

import warnings

from bulletswarm.errors import InputError
from bulletswarm.physics.backends.binding import BindingBackend, BindingClient
from bulletswarm.physics.backends.cells import CompiledBackend
from bulletswarm.physics.backends.layout import find_layout
from bulletswarm.physics.backends.protocol import Backend
from bulletswarm.physics.backends.window import WindowClient
from bulletswarm.physics.broad_phase import BroadPhase
from bulletswarm.physics.contacts import ContactLog
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.tunnelling import StepDivider


def open_backend(
    engine: str,
    gui: bool,
    scene: Scene,
    log: ContactLog,
    divider: StepDivider,
    broad_phase: BroadPhase,
) -> Backend:
    """Open the engine that `simulation.engine` names."""
    layout = None if gui or engine == "binding" else find_layout()
    if isinstance(layout, str):
        cause = f"simulation.engine: the compiled engine cannot use this pybullet ({layout})"
        if engine == "compiled":
            raise InputError(f"{cause}; set the key to 'auto' or 'binding'")
        warnings.warn(
            f"{cause}, so the binding flies, several times slower. The compiled engine is tested "
            "with 64-bit Linux builds of pybullet, from PyPI and conda-forge. On this build, set "
            "the key to 'binding' to fly without this warning.",
            RuntimeWarning,
            stacklevel=2,
        )
    elif layout:
        return CompiledBackend(layout, scene, log, divider, broad_phase)
    first = WindowClient() if gui else BindingClient()
    return BindingBackend(first, log, divider, broad_phase.splits_swarms)
