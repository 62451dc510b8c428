"""The choice of an engine."""

import warnings

from bulletswarm.errors import InputError
from bulletswarm.physics.backends.binding import BindingBackend
from bulletswarm.physics.backends.cells import CompiledBackend
from bulletswarm.physics.backends.layout import find_layout
from bulletswarm.physics.contacts import ContactLog
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.tunnelling import StepDivider

Backend = CompiledBackend | BindingBackend


def open_backend(
    engine: str, gui: bool, scene: Scene, log: ContactLog, divider: StepDivider, parted: bool
) -> Backend:
    """Its `stage` applies the bodies' forces, steps, and reads back their states and contacts."""
    layout = None if gui or engine == "binding" else find_layout()
    if isinstance(layout, str):
        cause = f"simulation.engine: the compiled engine cannot use this pybullet ({layout})"
        if engine == "compiled":
            raise InputError(f"{cause}; set the key to 'auto' or 'binding'")
        remedy = "Install pybullet 3.2.6 or 3.2.7, or set the key to 'binding' to accept that"
        warnings.warn(
            f"{cause}, so the binding flies, several times slower. {remedy}.",
            RuntimeWarning,
            stacklevel=2,
        )
    elif layout:
        return CompiledBackend(layout, scene, log, divider, parted)
    return BindingBackend(gui, log, divider, parted)
