"""A scenario with every default settled, ready to fly with any seed."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bulletswarm.control import link_filter
from bulletswarm.control.drivers import Driver
from bulletswarm.control.factory import LED_LAWS, make_driver, underlying_law
from bulletswarm.control.gains import Response
from bulletswarm.control.safety import KeepOut
from bulletswarm.control.task import Controller, Task
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.geometry.assignment import spanning_slots
from bulletswarm.geometry.neighbours import TALL, closest_pair, squashed
from bulletswarm.physics.robots import ROBOT_NAMES, RobotModel, load_robot
from bulletswarm.sim.placement import Shape, as_points, check_spacing, place, read_shape
from bulletswarm.sim.scenario import Phase, Scenario

_SCALE_BAND = (0.5, 2.0)
_ROBOTS_PER_LEADER = 16


@dataclass(frozen=True)
class Setup:
    scenario: Scenario  # resolved: by itself, it repeats the run
    robot: RobotModel
    shape: Shape
    phase_shapes: dict[int, Shape]  # by the number of the mission's phase
    keep_out: KeepOut
    planar: bool  # the robots stay on the floor
    source: str  # of the shape, for messages
    user_class: type[Controller] | None = None

    @property
    def count(self) -> int:
        return self.shape.formation.count

    @cached_property
    def law(self) -> str:
        return underlying_law(self.scenario.controller.name or "")

    @property
    def period(self) -> float:
        return 1 / self.scenario.simulation.control_rate

    @property
    def sample_interval(self) -> float:
        return max(1 / (self.scenario.sensing.rate or math.inf), self.period)

    @property
    def response(self) -> Response:
        sensing, interface = self.scenario.sensing, self.scenario.robots.interface
        # Past 90% loss no gain helps, and the mean gap would grow without bound.
        between_samples = self.sample_interval / (1 - min(sensing.dropout, 0.9))
        return Response(
            interface,
            self.robot.max_acceleration if interface == "force" else self.robot.max_speed,
            self.robot.lags(interface),
            hold=self.period / 2,
            delay=sensing.delay + (between_samples - self.period) / 2,
            filter_bandwidth=link_filter.bandwidth(sensing.noise, between_samples),
        )

    @property
    def assigns_slots(self) -> bool:
        start = self.scenario.start
        return start.layout != "perturbed" if start.assign is None else start.assign

    @property
    def starts_on_ground(self) -> bool:
        start = self.scenario.start
        if start.positions is None:
            return start.layout == "ground"
        resting = [
            len(row) == 3 and row[2] <= 2 * self.robot.rest_height for row in start.positions
        ]
        return all(resting) and not self.planar

    @property
    def mission(self) -> list[Phase]:
        """The scenario's mission. Flying robots that start on the ground get a default one."""
        if self.scenario.mission or self.planar or not self.starts_on_ground:
            return self.scenario.mission
        return [Phase(action="takeoff"), Phase(action="form")]

    @property
    def has_fixed_mesh(self) -> bool:
        return not (self.mission or self.scenario.failures)

    def leaders(self, shape: Shape) -> tuple[int, ...]:
        """The scenario's leaders, or a few far apart where the law or the plan needs some."""
        steered = self.mission or self.scenario.steering.path
        led = self.law in LED_LAWS
        if self.law == "element-affine" and self.scenario.controller.target:
            led = False  # the target chooses the affine map
        if shape.leaders or not (steered or led):
            return shape.leaders
        formation = shape.formation
        count = max(formation.rank + 1, formation.count // _ROBOTS_PER_LEADER)
        if not led:
            count = min(count, formation.count - 1)
        return tuple(spanning_slots(formation.points, formation.rank, count))

    def scale_band(self, shape: Shape) -> tuple[float, float] | None:
        band = self.scenario.controller.scale_band
        if isinstance(band, tuple):
            return band
        if band == "off" or self.scenario.steering.path:  # a path sets the size itself
            return None
        tightest = closest_pair(squashed(shape.slots, self.keep_out.stretch))[0]
        roomy = 1.5 * self.keep_out.distance / tightest
        return min(max(_SCALE_BAND[0], roomy), 1.0), _SCALE_BAND[1]

    def driver(self, shape: Shape, copies: int = 1) -> Driver:
        """The scenario's controller, designed for this shape."""
        settings, formation, leaders = (
            self.scenario.controller,
            shape.formation,
            self.leaders(shape),
        )
        if shape is not self.shape:
            settings = settings.model_copy(update={"stress": None})
        if shape.settings.weights == "sdp" and self.law == "element-dirichlet":
            from bulletswarm.control.weights import design_weights

            formation = design_weights(formation, leaders)
        band = self.scale_band(shape)
        task = Task(formation, settings, self.response, self.period, leaders, band, copies)
        driver = make_driver(task, self.user_class)
        if driver.needs_compass and not self.scenario.sensing.compass:
            raise InputError(
                f"controller {settings.name} compares measured directions with the reference's, so "
                "all robots need one frame. Set sensing.compass = true, or use element-rotation "
                "or element-similarity."
            )
        return driver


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
        name = f"{user_class.__module__}:{user_class.__qualname__}"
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


def check_setup(setup: Setup) -> None:
    _check_shapes(setup)
    _check_robot_numbers(setup)
    _check_plan(setup)


def _check_shapes(setup: Setup) -> None:
    named = {setup.source: setup.shape} | {
        f"mission.{number}.formation": shape for number, shape in setup.phase_shapes.items()
    }
    filtered, sensing_range = setup.scenario.safety.enabled, setup.scenario.sensing.range
    zone = setup.keep_out if filtered else replace(setup.keep_out, margin=0.0, stretch=1.0)
    for key, shape in named.items():
        if shape.formation.count != setup.count:
            raise InputError(
                f"{key} has {shape.formation.count} slots, but there are {setup.count} robots. "
                f"Set {key}.count, or use a shape of that size."
            )
        if filtered or setup.robot.kind != "ideal":
            check_spacing(shape, zone, key)
        lengths = np.linalg.norm(np.diff(shape.slots[shape.formation.edges], axis=1), axis=2)
        if sensing_range and lengths.max() > sensing_range:
            warnings.warn(
                f"{key}: {int((lengths > sensing_range).sum())} links, up to {lengths.max():.2f} m "
                f"long, are beyond sensing.range = {sensing_range:g}; the shape may not form",
                ScenarioWarning,
                stacklevel=2,
            )


def _check_robot_numbers(setup: Setup) -> None:
    scenario, count = setup.scenario, setup.count
    named = {f"failures.{k}.robot": [f.robot] for k, f in enumerate(scenario.failures)}
    for k, push in enumerate(scenario.environment.pushes):
        named[f"environment.pushes.{k}.robots"] = push.robots or []
    for key, robots in named.items():
        if max(robots, default=0) >= count:
            raise InputError(f"{key} names robot {max(robots)}; they run from 0 to {count - 1}.")
    positions = scenario.start.positions
    if positions is not None and len(as_points(positions, "start.positions")) != count:
        raise InputError(
            f"start.positions has {len(positions)} rows, but there are {count} robots. "
            "Give one row for each."
        )


def _check_plan(setup: Setup) -> None:
    scenario = setup.scenario
    if setup.mission and not scenario.sensing.compass:
        raise InputError(
            "sensing.compass = false: a mission, also a take-off from the ground, is planned in "
            "one shared frame. Use a compass, or no mission and start.layout = 'perturbed'."
        )
    if setup.mission and scenario.steering.path:
        raise InputError("steering.path cannot start on the ground. Use another start.layout.")
    times = [keyframe.time for keyframe in scenario.steering.path]
    if np.any(np.diff(times) <= 0):
        raise InputError(f"steering.path has the times {times}; they should increase.")
