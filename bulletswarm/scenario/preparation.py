"""From a scenario to its setup."""

from typing import Any

from bulletswarm.control.plugins import reference_to
from bulletswarm.control.safety import KeepOut
from bulletswarm.control.task import Controller
from bulletswarm.geometry.neighbours import TALL
from bulletswarm.robots.model import ROBOT_NAMES, load_robot
from bulletswarm.scenario.placement import place, read_shape
from bulletswarm.scenario.schema import Scenario
from bulletswarm.scenario.setup import Setup
from bulletswarm.scenario.validation import check_setup


def prepare(scenario: Scenario, user_class: type[Controller] | None = None) -> Setup:
    setup = resolve(scenario, user_class)
    check_setup(setup)
    return setup


def resolve(scenario: Scenario, user_class: type[Controller] | None = None) -> Setup:
    """Settle the defaults, without asking whether the result can fly."""
    slots = read_shape(scenario.formation)
    model = scenario.robots.model or ("omni" if slots.points.shape[1] == 2 else "quadrotor")
    robot = load_robot(scenario.robots.model_copy(update={"model": model}))
    stays_level = slots.points.shape[1] == 2 and scenario.formation.altitude is None
    flying_phases = [p for p in scenario.mission if p.action in ("takeoff", "land") or p.formation]
    planar = not robot.flies or (robot.kind == "ideal" and stays_level and not flying_phases)
    floor_height = robot.rest_height if planar else None
    shape = place(slots, scenario.formation, floor_height)
    phase_shapes = {
        number: place(read_shape(phase.formation, len(slots.points)), phase.formation, floor_height)
        for number, phase in enumerate(scenario.mission)
        if phase.formation is not None
    }
    start = scenario.start
    if slots.on_ground and not planar and not {"layout", "positions"} & start.model_fields_set:
        pads = [[x, y, 0.0] for x, y in shape.slots[:, :2].tolist()]
        start = start.model_copy(update={"positions": pads})
    shapes = [shape, *phase_shapes.values()]
    solid = all(each.formation.rank == each.formation.dimension for each in shapes)
    name = scenario.controller.name or ("element-rotation" if solid else "element-translation")
    if user_class is not None:
        name = reference_to(user_class)
    urdf = None if model in ROBOT_NAMES and scenario.robots.urdf is None else robot.urdf
    resolved: dict[str, Any] = {
        "formation": shape.settings,
        "robots": scenario.robots.model_copy(update={"model": model, "urdf": urdf}),
        "controller": scenario.controller.model_copy(update={"name": name}),
        "start": start,
        "mission": [
            phase.model_copy(update={"formation": phase_shapes[number].settings})
            if number in phase_shapes
            else phase
            for number, phase in enumerate(scenario.mission)
        ],
    }
    keep_out = KeepOut(
        robot.radius if planar else max(robot.radius, robot.half_height),
        scenario.safety.margin,
        TALL if robot.makes_downwash and scenario.environment.downwash else 1.0,
    )
    resolved_scenario = scenario.model_copy(update=resolved)
    source = scenario.formation.file or "formation"
    return Setup(
        resolved_scenario, robot, shape, phase_shapes, keep_out, planar, source, user_class
    )
