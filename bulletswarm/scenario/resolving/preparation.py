"""Turns a scenario into its setup: settles the defaults, and meshes and places the shapes."""

from dataclasses import replace
from typing import Any

import numpy as np

from bulletswarm.control.law import Controller
from bulletswarm.control.lookup import find_policy
from bulletswarm.control.policies.runner import PolicySpec
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.core.arrays import Floats
from bulletswarm.core.user_code import reference_to
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.slots import GROUND_HEIGHT, Slots
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.neighbours import TALL
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.planning.settings import Phase
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.robots.roster import RobotRoster, load_roster
from bulletswarm.robots.settings import RobotKind, Robots
from bulletswarm.scenario.checks.positioning import check_positioning
from bulletswarm.scenario.checks.sizes import check_sizes
from bulletswarm.scenario.checks.validation import check_setup
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.overrides import plain_copy
from bulletswarm.scenario.loading.ranges import draw
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.defaults import base_law, with_base_law, with_default_law
from bulletswarm.scenario.resolving.placing import Placer
from bulletswarm.scenario.resolving.shows import at_start_of, read_whole_show
from bulletswarm.scenario.resolving.sources import as_points, read_shape
from bulletswarm.scenario.setup import Setup, naming_phase

# A controller that is given as an object, and so has no name in a scenario
CustomController = type[Controller] | PolicySpec | None


def prepare(
    scenario: Scenario, custom: CustomController = None, *, for_any_law: bool = False
) -> Setup:
    """Turn a scenario into a setup that can fly. The arguments are those of `resolve`."""
    setup = resolve(scenario, custom, for_any_law=for_any_law)
    check_setup(setup)
    return setup


def resolve(
    scenario: Scenario, custom: CustomController = None, *, for_any_law: bool = False
) -> Setup:
    """Settle the defaults, without asking whether the result can fly.

    `for_any_law` is for environments and comparisons, which bring their own controller: it settles
    them as if the base law had been named.
    """
    if drawn := plain_copy(draw(scenario.randomise, scenario.seed)):
        scenario = load_scenario(scenario, drawn)
    user_class = custom if isinstance(custom, type) else None
    unnamed = not (scenario.controller.name or custom or for_any_law)
    show = read_whole_show(scenario.steering.show) if scenario.steering.show else None
    if show:
        scenario = at_start_of(show, scenario, unnamed)
    slots = read_shape(scenario.formation)
    count = len(slots.points)
    start = scenario.start
    check_sizes(scenario, count, recorded=not for_any_law)
    robots, roster = _robots(scenario, slots)
    placer = _placer(scenario, roster, slots)
    slots = placer.laid_flat(slots, scenario.formation)
    grounded = np.isfinite(placer.floor_heights)
    check_positioning(scenario.sensing, roster, grounded)
    first = _with_default_pose(
        scenario.formation, bool(unnamed and scenario.formation.file) or count == 1
    )
    placement, formation = placer.first(slots, first, _mission_start(scenario))
    unset = not {"layout", "positions"} & start.model_fields_set
    if slots.on_ground and unset and not grounded.all():
        pads = [[x, y, 0.0] for x, y in placement.slots[:, :2].tolist()]
        start = start.model_copy(update={"positions": pads})
    placements, mission = _phase_shapes(scenario.mission, placer, unnamed)
    controller = scenario.controller
    if user_class is not None:
        controller = controller.model_copy(update={"name": reference_to(user_class)})
    resolved = {
        "formation": formation,
        "robots": _with_bodies(robots, roster),
        "controller": controller,
        "start": start,
        "mission": mission,
    }
    setup = Setup(
        roster=roster,
        placement=placement,
        keep_out=placer.keep_out,
        grounded=grounded,
        needs_room=roster.models[0].type.has_body or scenario.safety.enabled,
        start=start,
        environment=scenario.environment.seeded(scenario.seed),
        scenario=scenario.model_copy(update=resolved),
        phase_placements=placements,
        source=scenario.formation.file or "formation",
        user_class=user_class,
        show=show,
        drawn=drawn,
    )
    spec = ControllerSpec.parse(controller.name)
    if isinstance(custom, PolicySpec):
        return _with_policy(setup, spec, custom)
    if not spec.is_law:
        policy = find_policy(spec, controller.options, setup.count, setup.dimension)
        return _with_policy(setup, spec, policy)
    if controller.name:
        return setup
    return with_default_law(setup) if unnamed else with_base_law(setup)


def _with_policy(setup: Setup, named: ControllerSpec, policy: PolicySpec) -> Setup:
    """Put a policy in the place of the `named` controller, whose law becomes its base."""
    given = setup.scenario.controller
    law = (given.name or given.base) if named.is_law else given.base
    law = law or policy.law or base_law(setup)
    changes: dict[str, Any] = {"name": policy.name, "base": law}
    if not policy.make_actor:
        if not named.is_law and policy.env_spec.action_mode in ("residual", "gains"):
            raise InputError(
                f"Action mode '{policy.env_spec.action_mode}' builds on a law, and {given.name} "
                "is a policy. Set controller.name to a law."
            )
        changes = {"name": law, "base": None}
    if not named.is_law and given.name != policy.name:
        changes["options"] = {}
    controller = given.model_copy(update=changes)
    scenario = setup.scenario.model_copy(update={"controller": controller})
    return replace(setup, scenario=scenario, policy=policy)


def _robots(scenario: Scenario, slots: Slots) -> tuple[Robots, RobotRoster]:
    """Choose the default robot model, and load the model of each robot."""
    flat = slots.points.shape[1] == 2 and scenario.formation.altitude is None
    model = scenario.robots.model or ("omni" if flat else "quadrotor")
    robots = scenario.robots.model_copy(update={"model": model})
    roster = load_roster(robots, len(slots.points))
    if len({robot for kind in robots.types for robot in kind.members}) == len(slots.points):
        keys = set(RobotKind.model_fields)
        if given := scenario.robots.model_dump(include=keys, exclude_defaults=True):
            warn(f"robots.{next(iter(given))} applies to no robot, as robots.types names them all")
    if scenario.formation.altitude and not any(robot.flies for robot in roster.models):
        warn(f"formation.altitude does nothing, as robots.model is '{roster.name}', a floor robot")
    return robots, roster


def _placer(scenario: Scenario, roster: RobotRoster, slots: Slots) -> Placer:
    """Make the placer of shapes, from the robots' heights on the floor and the room they need."""
    stays_level = slots.points.shape[1] == 2 and scenario.formation.altitude is None
    flying_phases = [p for p in scenario.mission if p.action in ("takeoff", "land") or p.formation]
    drives = scenario.robots.interface == "twist" or (
        not roster.models[0].type.has_body and stays_level and not flying_phases
    )
    floor_heights = roster.each(
        lambda each: np.nan if each.flies and not drives else each.rest_height
    )
    planar = np.isfinite(floor_heights).all()
    wakes = any(robot.wake_scale for robot in roster.models) and scenario.environment.downwash
    keep_out = KeepOut(
        max(max(robot.radius, 0.0 if planar else robot.half_height) for robot in roster.models),
        scenario.safety.margin + scenario.sensing.position_uncertainty,
        TALL if wakes else 1.0,
    )
    return Placer(floor_heights, keep_out, scenario.environment.arena)


def _mission_start(scenario: Scenario) -> Floats | None:
    """The given start of a mission, if there is one. A start on the floor implies a mission."""
    if not scenario.start.positions:
        return None
    places = as_points(scenario.start.positions, "start.positions")
    on_floor = places.shape[1] == 3 and places[:, 2].max() < GROUND_HEIGHT
    return places if scenario.mission or on_floor else None


def _with_default_pose(settings: FormationSettings, fixed_by_default: bool) -> FormationSettings:
    """Fix a shape's pose if that is the default and none is set."""
    unset = settings.pose is None and fixed_by_default
    return settings.model_copy(update={"pose": "fixed"}) if unset else settings


def _phase_shapes(
    phases: list[Phase], placer: Placer, unnamed: bool
) -> tuple[dict[int, Placement], list[Phase]]:
    """Place the shapes of a mission. Returns them by phase, and the phases with their meshes."""
    placements = {}
    mission = list(phases)
    count = len(placer.floor_heights)
    for number, phase in enumerate(phases):
        if (given := phase.formation) is None:
            continue
        with naming_phase(number):
            slots = placer.laid_flat(read_shape(given, count), given)
        if len(slots.points) > count:
            key = f"mission.{number}.formation"
            raise InputError(
                f"{key} has {len(slots.points)} slots, but there are only {count} robots. "
                f"Set {key}.count, or use a smaller shape."
            )
        posed = _with_default_pose(given, bool(unnamed and given.file and slots.placed))
        with naming_phase(number):
            placements[number], settings = placer.place(slots, posed)
        mission[number] = phase.model_copy(update={"formation": settings})
    return placements, mission


def _with_bodies(robots: Robots, roster: RobotRoster) -> Robots:
    """Add the text of each URDF that is not shipped, so that a record needs no other file."""

    def with_body(kind: RobotKind, robot: int) -> Any:
        shipped = kind.model in ROBOT_TYPES and kind.urdf is None
        return kind.model_copy(update={"urdf": None if shipped else roster.robots[robot].urdf})

    others = set(range(len(roster.kinds))).difference(*(kind.members for kind in robots.types))
    types = [with_body(kind, kind.members[0]) for kind in robots.types]
    rest = with_body(robots, min(others)) if others else robots.model_copy(update={"model": None})
    return rest.model_copy(update={"types": types})
