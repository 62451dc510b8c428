"""The law for a scenario that names none."""

import warnings
from dataclasses import replace

from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.errors import InputError
from bulletswarm.planning.settings import Start
from bulletswarm.scenario.settling import settles_by
from bulletswarm.scenario.setup import DEFAULT_DURATION, Setup

_MOST_PREDICTED = 1000  # robots; for more, the prediction takes too long


def with_usual_law(setup: Setup) -> Setup:
    """One that can hold all the shapes and, if their pose is fixed, turns them as drawn."""
    meshes = [each.formation for each in (setup.placement, *setup.phase_placements.values())]
    solid = all(mesh.rank == mesh.dimension for mesh in meshes)
    as_drawn = setup.placement.fixed and setup.scenario.sensing.compass
    name = "element-rotation" if solid and not as_drawn else "element-translation"
    return _with_law(setup, "zero" if setup.count == 1 else name)


def with_law_that_settles(setup: Setup) -> Setup:
    """The usual law, or its accelerated form where that one is predicted to be too slow."""
    usual, scenario, sensing = with_usual_law(setup), setup.scenario, setup.scenario.sensing
    tuned = scenario.controller.model_dump(exclude_defaults=True).keys() - {"group"}
    special = tuned or scenario.steering.path or sensing.graph != "mesh" or usual.locates
    if special or not sensing.compass or not 1 < setup.count <= _MOST_PREDICTED:
        return usual
    # From pads, the plan carries the robots to their slots, and the law has only to trim.
    trial = replace(usual, start=Start()) if usual.mission and usual.starts_on_ground else usual
    # A brief look at a scenario gets the law that a whole run would, and all seeds get the same.
    time = max(scenario.duration or 0, DEFAULT_DURATION)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the law is built to fly
        try:
            law = usual.law()
            if not isinstance(law, GradientLaw) or settles_by(trial, law, 0, time):
                return usual
        except InputError:
            return usual
    return _with_law(setup, "element-accelerated", group=scenario.controller.group or law.group)


def _with_law(setup: Setup, name: str, **more: str) -> Setup:
    controller = setup.scenario.controller.model_copy(update={"name": name, **more})
    return replace(setup, scenario=setup.scenario.model_copy(update={"controller": controller}))
