"""The law for a scenario that names none."""

import warnings
from dataclasses import replace

from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.errors import InputError
from bulletswarm.scenario.settling import predict_settling
from bulletswarm.scenario.setup import DEFAULT_DURATION, Setup

_IN_TIME = 0.8  # of the duration; a brief look at a scenario gets the law that a whole run would
_MOST_PREDICTED = 300  # robots; for more, the prediction would take longer than it saves


def with_usual_law(setup: Setup) -> Setup:
    """One that can hold all the shapes and, if their pose is fixed, turns them as drawn."""
    meshes = [each.formation for each in (setup.placement, *setup.phase_placements.values())]
    solid = all(mesh.rank == mesh.dimension for mesh in meshes)
    as_drawn = setup.placement.fixed and setup.scenario.sensing.compass
    name = "element-rotation" if solid and not as_drawn else "element-translation"
    return _with_law(setup, "zero" if setup.count == 1 else name)


def with_law_that_settles(setup: Setup) -> Setup:
    """The usual law, or its accelerated form where that one is predicted to be too slow."""
    usual, scenario = with_usual_law(setup), setup.scenario
    given = scenario.controller.model_dump(exclude_defaults=True).keys() - {"group"}
    plain = not given and scenario.sensing.compass and scenario.sensing.graph == "mesh"
    if (
        not (plain and 1 < setup.count <= _MOST_PREDICTED)
        or scenario.steering.path
        or usual.locates
    ):
        return usual
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the law is built to fly
        try:
            law = usual.law()
            assert isinstance(law, GradientLaw)
            time = predict_settling(usual, law, seed=0)  # so that all seeds fly the same law
        except InputError:
            return usual
    if time is not None and time < _IN_TIME * max(scenario.duration or 0, DEFAULT_DURATION):
        return usual
    return _with_law(setup, "element-accelerated", group=scenario.controller.group or law.group)


def _with_law(setup: Setup, name: str, **more: str) -> Setup:
    controller = setup.scenario.controller.model_copy(update={"name": name, **more})
    return replace(setup, scenario=setup.scenario.model_copy(update={"controller": controller}))
