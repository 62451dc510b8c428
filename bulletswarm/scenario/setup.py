"""A scenario with every default settled, ready to fly with any seed."""

import math
from dataclasses import dataclass
from functools import cached_property

from bulletswarm.control.drivers import Driver
from bulletswarm.control.factory import LED_LAWS, make_driver, underlying_law
from bulletswarm.control.gains import Response
from bulletswarm.control.safety import KeepOut
from bulletswarm.control.task import Controller, Task
from bulletswarm.errors import InputError
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.planning.assignment import spanning_slots
from bulletswarm.robots.model import RobotModel
from bulletswarm.scenario.placement import Shape
from bulletswarm.scenario.schema import Phase, Scenario
from bulletswarm.sensing import link_filter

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
            from bulletswarm.control.laws.weights import design_weights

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
