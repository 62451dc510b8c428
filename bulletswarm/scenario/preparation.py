"""From a scenario to its setup: the defaults are settled, and the shapes meshed and placed."""

import math
from typing import Any

import numpy as np

from bulletswarm.arrays import Floats
from bulletswarm.catalogue import reference_to
from bulletswarm.control.law import Controller
from bulletswarm.control.safety import KeepOut
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.slots import Slots
from bulletswarm.geometry.formation import Formation, Placement, is_level
from bulletswarm.geometry.neighbours import TALL
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.robots import ROBOT_TYPES
from bulletswarm.robots.mix import Mix, load_mix
from bulletswarm.robots.settings import RobotKind, Robots
from bulletswarm.scenario.schema import Scenario
from bulletswarm.scenario.setup import Setup
from bulletswarm.scenario.sources import labels_of, read_shape
from bulletswarm.scenario.validation import check_setup

DEFAULT_ALTITUDE = 1.0  # m
_LOWEST_ALTITUDE = 0.5  # m; a shape whose lowest slot is below this has no altitude of its own
_UNEVEN = 0.05  # m, by which the slots of floor robots may differ in height
_LOWEST_FLIGHT = 0.35  # m, over floor robots; the safety filter keeps about this clear
_DEVIATIONS = 3.0  # of a robot's position noise, which the safety margin grows by
_FAR = 1000.0  # m from the origin: survey coordinates, not a place in a lab


def prepare(scenario: Scenario, user_class: type[Controller] | None = None) -> Setup:
    setup = resolve(scenario, user_class)
    check_setup(setup)
    return setup


def resolve(scenario: Scenario, user_class: type[Controller] | None = None) -> Setup:
    """Settle the defaults, without asking whether the result can fly."""
    slots = read_shape(scenario.formation)
    model = scenario.robots.model or ("omni" if slots.points.shape[1] == 2 else "quadrotor")
    robots = scenario.robots.model_copy(update={"model": model})
    mix = load_mix(robots, len(slots.points))
    if len({robot for kind in robots.types for robot in kind.members}) == len(slots.points):
        given = scenario.robots.model_dump(
            include=set(RobotKind.model_fields), exclude_defaults=True
        )
        if given:
            warn(f"robots.{next(iter(given))} applies to no robot, as robots.types names them all")
    stays_level = slots.points.shape[1] == 2 and scenario.formation.altitude is None
    flying_phases = [p for p in scenario.mission if p.action in ("takeoff", "land") or p.formation]
    has_body = mix.models[0].type.has_body
    drives = robots.interface == "twist" or (not has_body and stays_level and not flying_phases)
    floor_heights = mix.each(lambda each: np.nan if each.flies and not drives else each.rest_height)
    grounded = np.isfinite(floor_heights)
    planar = bool(grounded.all())
    placement, formation = place(slots, scenario.formation, floor_heights)
    placements, mission = {}, list(scenario.mission)
    for number, phase in enumerate(mission):
        if phase.formation is not None:
            own = read_shape(phase.formation, len(slots.points))
            if len(own.points) != len(slots.points):
                key = f"mission.{number}.formation"
                raise InputError(
                    f"{key} has {len(own.points)} slots, but there are {len(slots.points)} robots. "
                    f"Set {key}.count, or use a shape of that size."
                )
            placements[number], settings = place(own, phase.formation, floor_heights)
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
    resolved = {
        "formation": formation,
        "robots": _with_bodies(robots, mix),
        "controller": scenario.controller.model_copy(update={"name": name}),
        "start": start,
        "mission": mission,
    }
    fixes = scenario.sensing.positioning
    keep_out = KeepOut(
        max(max(robot.radius, 0.0 if planar else robot.half_height) for robot in mix.models),
        scenario.safety.margin + (_DEVIATIONS * fixes.noise if fixes else 0.0),
        TALL
        if any(robot.wake_scale for robot in mix.models) and scenario.environment.downwash
        else 1.0,
    )
    return Setup(
        mix=mix,
        placement=placement,
        keep_out=keep_out,
        grounded=grounded,
        needs_room=has_body or scenario.safety.enabled,
        start=start,
        environment=scenario.environment,
        scenario=scenario.model_copy(update=resolved),
        phase_placements=placements,
        source=scenario.formation.file or "formation",
        user_class=user_class,
    )


def _with_bodies(robots: Robots, mix: Mix) -> Robots:
    """With the text of each URDF that is not shipped, so that a record needs no other file."""

    def with_body(kind: RobotKind, robot: int) -> Any:
        shipped = kind.model in ROBOT_TYPES and kind.urdf is None
        return kind.model_copy(update={"urdf": None if shipped else mix.robots[robot].urdf})

    others = set(range(len(mix.kinds))).difference(*(kind.members for kind in robots.types))
    types = [with_body(kind, kind.members[0]) for kind in robots.types]
    rest = with_body(robots, min(others)) if others else robots.model_copy(update={"model": None})
    return rest.model_copy(update={"types": types})


def place(
    slots: Slots, settings: FormationSettings, floor_heights: Floats
) -> tuple[Placement, FormationSettings]:
    """Mesh the slots and set their height: `floor_heights`, or NaN for robots that fly.

    The settings come back resolved, with the points and the mesh.
    """
    points, level = slots.points, is_level(slots.points)
    grounded = np.isfinite(floor_heights)
    if grounded.all() and not level:
        raise InputError(
            "robots.model: a floor robot cannot hold a 3D shape. Use quadrotor, mass or ideal, "
            "or a flat horizontal shape."
        )
    placed = np.zeros((len(points), 3))
    placed[:, : points.shape[1]] = points
    centre, lowest = placed[:, :2].mean(axis=0), float(placed[:, 2].min())
    if np.abs(centre).max() > _FAR or lowest > _FAR:
        warn(f"the formation was moved from ({centre[0]:.0f}, {centre[1]:.0f}) to the origin")
        placed[:, :2] -= centre
        placed[:, 2] -= lowest
        lowest = 0.0
    altitude = settings.altitude or (lowest if lowest >= _LOWEST_ALTITUDE else DEFAULT_ALTITUDE)
    if level:
        placed[:, 2] = np.where(grounded, floor_heights, altitude)
    elif grounded.any():
        placed[:, 2] = _standing(placed[:, 2], floor_heights)
    elif math.isclose(lowest, altitude, abs_tol=1e-12):
        placed[:, 2] = points[:, 2]  # placed before: rounding must not change a repeated run
    else:
        placed[:, 2] = placed[:, 2] - lowest + altitude
    try:
        formation = Formation(
            np.ascontiguousarray(placed[:, :2]) if level else placed,
            settings.elements,
            "balanced" if settings.weights == "sdp" else settings.weights,  # the law designs those
            names=slots.names,
            colors=slots.colors,
        )
    except InputError as error:
        raise InputError(f"{settings.file or 'formation'}: {error}") from None
    _check_leaders(settings.leaders, formation.count)
    resolved = FormationSettings.model_construct(
        points=formation.points.tolist(),
        altitude=settings.altitude if grounded.all() else altitude,
        weights=settings.weights,
        elements=formation.elements.tolist(),
        leaders=settings.leaders,
        **labels_of(slots),
    )
    rule = settings.weights if isinstance(settings.weights, str) else "balanced"
    return Placement(formation, placed, tuple(settings.leaders), rule), resolved


def _standing(heights: Floats, floor_heights: Floats) -> Floats:
    """The heights of a solid shape that stands on its floor robots."""
    grounded = np.isfinite(floor_heights)
    slots, gaps = np.flatnonzero(grounded), (heights - floor_heights)[grounded]
    if np.ptp(gaps) > _UNEVEN:
        raise InputError(
            f"robots.types: slots {slots[gaps.argmin()]} and {slots[gaps.argmax()]} are for floor "
            f"robots, but {np.ptp(gaps):.3g} m apart in height. Give floor robots only the slots "
            "of the shape's lowest level."
        )
    heights = np.where(grounded, floor_heights, heights - gaps.mean())
    lowest = int(np.where(grounded, np.inf, heights).argmin())
    if heights[lowest] < _LOWEST_FLIGHT:
        raise InputError(
            f"robots.types: with the floor robots on the floor, slot {lowest} would fly at "
            f"{heights[lowest]:.2f} m, under {_LOWEST_FLIGHT:g} m. Raise it, or give it to a floor "
            "robot."
        )
    return heights


def _check_leaders(leaders: list[int], count: int) -> None:
    if len(set(leaders)) < len(leaders) or max(leaders, default=0) >= count:
        raise InputError(
            f"formation.leaders is {leaders}; it should list different slots from 0 to {count - 1}."
        )
