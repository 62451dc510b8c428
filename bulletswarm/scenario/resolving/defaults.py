"""The law for a scenario that names none."""

from dataclasses import replace

import numpy as np

from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.errors import InputError, muted
from bulletswarm.planning.mission import HOLD
from bulletswarm.planning.settings import Start
from bulletswarm.scenario.resolving.settling import settles_by
from bulletswarm.scenario.setup import DEFAULT_DURATION, Setup

_TRIMMING = 2.0  # s; with a longer horizon, robots would sag in each other's wake until its end
_SHARE_TO_SETTLE = 0.5  # of the run; a law that only just settles in it gives way to wind too
_MOST_PREDICTED = 1000  # robots; for more, the prediction takes too long


def with_base_law(setup: Setup) -> Setup:
    """Give a setup its `base_law`."""
    return _with_law(setup, base_law(setup))


def base_law(setup: Setup) -> str:
    """Name the paper's law that holds all the shapes and, in a fixed pose, turns them as drawn.

    Environments and policies build on it, so it stays as released.
    """
    meshes = [each.formation for each in (setup.placement, *setup.phase_placements.values())]
    solid = all(mesh.rank == mesh.dimension for mesh in meshes)
    as_drawn = setup.placement.fixed and setup.scenario.sensing.compass
    name = "element-rotation" if solid and not as_drawn else "element-translation"
    return "zero" if setup.count == 1 else name


def with_default_law(setup: Setup) -> Setup:
    """Give a setup `element-matching`, or a faster law where that is predicted to be too slow."""
    scenario = setup.scenario
    sensing = scenario.sensing
    base = with_base_law(setup)
    if setup.count == 1 or base.law_class.reads.intersection(scenario.controller.optional_keys()):
        return base  # `element-matching` takes no material, target or coupling
    path = scenario.steering.path
    if any(np.any(keyframe.turn) for keyframe in path):  # only the leaders are turned
        return _with_law(setup, "element-matching", group=scenario.controller.group or "rotation")
    matching = _with_law(setup, "element-matching")
    tuned = scenario.controller.model_dump(exclude_defaults=True).keys() - {"group"}
    special = tuned or path or sensing.graph != "mesh" or matching.estimates_positions
    if special or setup.navigates or not sensing.compass or setup.count > _MOST_PREDICTED:
        return matching
    # A brief look at a scenario gets the law that a whole run would.
    time = _SHARE_TO_SETTLE * max(scenario.duration or 0, DEFAULT_DURATION)
    fast_settings: dict[str, object] = {}
    tried = matching
    group = base.law_class.group
    if setup.mission and setup.starts_on_ground:
        # The plan carries the robots to their slots, and the law has only to trim.
        tried = replace(matching, start=Start())
        fast_settings["horizon"] = _TRIMMING
    elif setup.mission or setup.placement.fixed:
        # Leaders hurry to their slots. A shape that lags can tangle or, if it may turn, buckle.
        time = (setup.mission and setup.mission[0].duration) or HOLD
        group = "translation"
    if _settles(tried, time):
        return matching
    if group == "translation":
        fast_settings["group"] = scenario.controller.group or group
    return _with_law(setup, "element-accelerated", **fast_settings)


def _settles(setup: Setup, time: float) -> bool:
    """Whether the law is predicted to settle in `time`.

    It starts from seed 0, so that all seeds get one law. A refusal is left for later.
    """
    with muted():  # warnings too come again
        try:
            law = setup.law()
            return not isinstance(law, GradientLaw) or settles_by(setup, law, 0, time)
        except InputError:
            return True


def _with_law(setup: Setup, name: str, **more: object) -> Setup:
    controller = setup.scenario.controller.model_copy(update={"name": name, **more})
    return replace(setup, scenario=setup.scenario.model_copy(update={"controller": controller}))
