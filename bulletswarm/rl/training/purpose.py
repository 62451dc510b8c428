"""What a policy for some scenarios has to be, and whether one can serve them all."""

from collections.abc import Sequence

from bulletswarm.control.policies.encoding import ActionMode
from bulletswarm.control.policies.file import BASE_KEYS, is_base_law
from bulletswarm.control.policies.network import Training
from bulletswarm.errors import InputError
from bulletswarm.scenario.setup import Setup


def common_training(setups: Sequence[Setup], mode: ActionMode, command: str = "") -> Training:
    first, *others = (_training(setup, mode, command) for setup in setups)
    for setup, other in zip(setups[1:], others, strict=True):
        for key, value in other:
            if value != getattr(first, key):
                raise InputError(
                    f"One policy cannot serve {setups[0].scenario.name} and {setup.scenario.name}, "
                    f"which differ in their {key.replace('_', ' ')}. Train on each alone."
                )
    return first


def _training(setup: Setup, mode: ActionMode, command: str) -> Training:
    scenario, settings = setup.scenario, setup.scenario.controller
    if not is_base_law(settings.name):
        raise InputError(
            f"A policy takes its links and its reward's group from a shipped law, and "
            f"{settings.name} is none. Set controller.name to one from `bulletswarm list`."
        )
    if not scenario.sensing.compass:
        raise InputError(
            "A policy compares measured directions with the reference's, so all robots need one "
            "frame. Set sensing.compass = true."
        )
    dimension = setup.placement.formation.dimension
    if any(shape.formation.dimension != dimension for shape in setup.phase_placements.values()):
        raise InputError("A policy is for 2D or for 3D shapes. Leave one kind out of the mission.")
    return Training(
        action_mode=mode,
        dimension=2 if dimension == 2 else 3,
        interface=scenario.robots.interface,
        group=settings.group or setup.law().group,
        control_rate=scenario.simulation.control_rate,
        controller=settings.model_dump(mode="json", include=set(BASE_KEYS), exclude_defaults=True),
        command=command,
    )
