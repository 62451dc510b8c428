"""From a scenario to its setup."""

from bulletswarm.catalogue import reference_to
from bulletswarm.control.law import Controller
from bulletswarm.control.safety import KeepOut
from bulletswarm.geometry.neighbours import TALL
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.robots.model import load_robot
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
    has_body = robot.type.has_body
    planar = not robot.flies or (not has_body and stays_level and not flying_phases)
    floor_height = robot.rest_height if planar else None
    placement, formation = place(slots, scenario.formation, floor_height)
    placements, mission = {}, list(scenario.mission)
    for number, phase in enumerate(mission):
        if phase.formation is not None:
            own = read_shape(phase.formation, len(slots.points))
            placements[number], settings = place(own, phase.formation, floor_height)
            mission[number] = phase.model_copy(update={"formation": settings})
    start = scenario.start
    if slots.on_ground and not planar and not {"layout", "positions"} & start.model_fields_set:
        pads = [[x, y, 0.0] for x, y in placement.slots[:, :2].tolist()]
        start = start.model_copy(update={"positions": pads})
    meshes = [each.formation for each in (placement, *placements.values())]
    solid = all(mesh.rank == mesh.dimension for mesh in meshes)
    name = scenario.controller.name or ("element-rotation" if solid else "element-translation")
    if user_class is not None:
        name = reference_to(user_class)
    urdf = None if model in ROBOT_TYPES and scenario.robots.urdf is None else robot.urdf
    resolved = {
        "formation": formation,
        "robots": scenario.robots.model_copy(update={"model": model, "urdf": urdf}),
        "controller": scenario.controller.model_copy(update={"name": name}),
        "start": start,
        "mission": mission,
    }
    keep_out = KeepOut(
        robot.radius if planar else max(robot.radius, robot.half_height),
        scenario.safety.margin,
        TALL if robot.wake_scale and scenario.environment.downwash else 1.0,
    )
    return Setup(
        robot=robot,
        placement=placement,
        keep_out=keep_out,
        planar=planar,
        needs_room=has_body or scenario.safety.enabled,
        start=start,
        environment=scenario.environment,
        scenario=scenario.model_copy(update=resolved),
        phase_placements=placements,
        source=scenario.formation.file or "formation",
        user_class=user_class,
    )
