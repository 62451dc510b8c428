"""A scenario with every default settled, and the law and the plan that follow from it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bulletswarm.control import LAWS
from bulletswarm.control.gains import PlantModel
from bulletswarm.control.guidance import Plan
from bulletswarm.control.law import Context, Controller, Law, MotionLimits
from bulletswarm.control.lookup import find_law
from bulletswarm.control.policies.runner import PolicySpec
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.control.user_controller import ControllerAdapter
from bulletswarm.core.arrays import Floats, Group, Ints
from bulletswarm.errors import InputError
from bulletswarm.formats.read.skybrush.tracks import Show
from bulletswarm.geometry import graphs
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.headings import headings_of
from bulletswarm.geometry.neighbours import closest_pair, squashed
from bulletswarm.planning.leaders import inner_slots, spanning_slots
from bulletswarm.planning.mission import Mission
from bulletswarm.planning.paths import Path
from bulletswarm.planning.settings import Phase
from bulletswarm.planning.shows import ShowPlan
from bulletswarm.planning.workspace import Workspace
from bulletswarm.robots.model import RobotModel
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.sensing import link_filter
from bulletswarm.sensing.topology import graph_of

_AFTER_PLAN = 3.0  # s that a run goes on after its plan, unless a duration is given
DEFAULT_DURATION = 30.0  # s
SCALE_BAND = (0.5, 2.0)
_ROBOTS_PER_LEADER = 16


@contextmanager
def naming_phase(number: int) -> Iterator[None]:
    """Make a refusal say which phase's shape it is about."""
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix("formation: ")
        raise InputError(
            f"mission.{number}.formation (phase {number}): {cause}"
        ) from error.__cause__


@dataclass(frozen=True)
class Setup(Workspace):
    """A resolved scenario, with its robots, its placed shapes and its controller."""

    scenario: Scenario  # resolved: by itself, it repeats the run
    phase_placements: dict[int, Placement]  # by the number of the mission's phase
    source: str  # of the shape, for messages
    user_class: type[Controller] | None = None
    show: Show | None = None
    policy: PolicySpec | None = (
        None  # a policy or an environment, which commands in the law's place
    )
    drawn: dict[str, Any] = field(default_factory=dict)  # the values of `randomise`, by key
    links_vary: bool = False  # it builds a loop whose worlds have other link faults, none greater

    @property
    def dimension(self) -> int:
        """The greatest dimension of its shapes."""
        shapes = (self.placement, *self.phase_placements.values())
        return max(shape.formation.dimension for shape in shapes)

    @property
    def has_map(self) -> bool:
        return self.scenario.sensing.obstacles == "map"

    @property
    def informs_all(self) -> bool:
        """Whether the followers may know where they should be."""
        return self.scenario.steering.informed == "all"

    @property
    def on_rates(self) -> bool:
        """Whether a policy commands thrust and body rates."""
        return self.policy is not None and self.policy.env_spec.action_mode == "rates"

    @cached_property
    def yaw_lags(self) -> Floats:
        """As for any workspace, but a policy on body rates turns its robots as it likes."""
        return np.full(self.count, np.nan) if self.on_rates else super().yaw_lags

    @property
    def law_settings(self) -> ControllerSettings:
        """The settings of the law: the controller's own, or those of a policy's base law."""
        settings = self.scenario.controller
        if not (self.policy and self.policy.make_actor):
            return settings
        options = {} if settings.base in LAWS else settings.options
        return settings.model_copy(update={"name": settings.base, "options": options})

    @property
    def period(self) -> float:
        return 1 / self.scenario.simulation.control_rate

    @property
    def plant(self) -> PlantModel:
        """The plant that gains are designed for: the swarm's longest lag and its least limit."""
        plants = list(map(self.plant_of, self.roster.models))
        slowest = max(plants, key=lambda plant: plant.total_lag)
        return replace(slowest, limit=min(plant.limit for plant in plants))

    def plant_of(self, robot: RobotModel) -> PlantModel:
        """The linear model of one kind of robot, with the scenario's sensing."""
        sensing, interface = self.scenario.sensing, self.scenario.robots.interface
        # Past 90% loss no gain helps, and the mean gap would grow without bound.
        between_samples = sensing.interval(self.period) / (1 - min(sensing.dropout, 0.9))
        own, physics_step = sensing.positioning, 1 / self.scenario.simulation.physics_rate
        delay = sensing.link_delay + (between_samples - self.period) / 2
        if self.estimates_positions:
            delay = max(delay, self.period + self.scenario.radio.lateness(self.period))
        filtered_noise = 0.0 if sensing.raw and not self.estimates_positions else sensing.link_noise
        return PlantModel(
            interface,
            robot.max_acceleration if interface == "force" else robot.max_speed,
            robot.lags(interface),
            hold=self.period / 2,
            delay=delay,
            filter_bandwidth=link_filter.bandwidth(filtered_noise, between_samples),
            own_delay=own.latency + own.gap(physics_step) / 2 if own else 0.0,
        )

    @property
    def mission(self) -> list[Phase]:
        """The scenario's mission. Flying robots that start on the ground get a default one."""
        if self.scenario.mission or self.show or self.planar or not self.starts_on_ground:
            return self.scenario.mission
        return [Phase(action="takeoff"), Phase(action="form")]

    @property
    def navigates(self) -> bool:
        """Whether a phase of its mission finds its own way."""
        return any(phase.action == "navigate" for phase in self.mission)

    @property
    def has_fixed_mesh(self) -> bool:
        return not (self.mission or self.show or self.scenario.failures)

    @property
    def changes_shape(self) -> bool:
        """Whether a mission brings other shapes, or the material takes one by itself."""
        material = self.scenario.controller.material
        return bool(self.phase_placements or (material and material.plastic))

    @cached_property
    def law_class(self) -> type[Law]:
        """The class of the law. A lone robot has no use for a shipped one that needs links."""
        if self.user_class is not None:
            return ControllerAdapter.of(self.user_class)
        law = find_law(ControllerSpec.parse(self.law_settings.name))
        flies_alone = issubclass(law, ControllerAdapter) or law.guided != "some"
        return law if self.count > 1 or flies_alone else Law

    @cached_property
    def estimates_positions(self) -> bool:
        """Whether the robots have to estimate the relative positions that their law needs."""
        with suppress(InputError):  # a controller that is not found is refused when it is built
            return not self.law_class.works_on(self.scenario.sensing.quantity, self.law_settings)
        return False

    def needs_law_per_world(self, worlds: int) -> bool:
        """Whether one instance of the law cannot serve a loop of so many worlds."""
        designs_differ = self.links_vary and not self.law_class.redesigns
        return worlds > 1 and (designs_differ or self.changes_shape)

    def group_of(self, law: Law) -> Group:
        """The motions that do not count as error. In a fixed pose, a turn does."""
        fixed = self.placement.fixed and not self.scenario.steering.path
        return self.scenario.controller.group or ("translation" if fixed else law.group)

    def graph(self, placement: Placement) -> graphs.Graph | None:
        return graph_of(self.scenario.sensing, self.count, self._kept(placement))

    def leaders(self, placement: Placement) -> tuple[int, ...]:
        """The scenario's leaders, or a few far apart where the law or the plan needs some."""
        steered, led = self.mission or self.show or self.scenario.steering.path, False
        with suppress(InputError):  # a controller that is not found is refused when it is built
            if (guided := self.law_class.guided) != "some":
                return tuple(range(placement.formation.count)) if guided == "all" else ()
            led = self.law_class.needs_leaders(self.law_settings)
        if self.count == 1:  # with no neighbours, a formation law has nothing to go by
            return placement.leaders if self.law_class is not Law else (0,)
        if placement.leaders or not (steered or led or placement.fixed):
            return placement.leaders
        formation = placement.formation
        from_inside = self.navigates and not led
        count = max(formation.rank + 1, formation.count // _ROBOTS_PER_LEADER)
        if not led:
            count = min(count, formation.count - 1)
        among = inner_slots(formation, count) if from_inside else np.arange(formation.count)
        chosen = among[spanning_slots(formation.points[among], formation.rank, count)].tolist()
        if graph := self.graph(placement):  # robots that hear no leader could never follow one
            groups = graphs.sources(graph.formed(formation.points), graph.count)
            chosen += [int(group[0]) for group in groups if not np.isin(group, chosen).any()]
        return tuple(sorted(chosen))

    def scale_band(self, placement: Placement) -> tuple[float, float] | None:
        """The least and greatest size for a law that leaves the size free."""
        band = self.scenario.controller.scale_band
        if isinstance(band, tuple):
            return band
        if band == "off" or self.scenario.steering.path:  # a path sets the size itself
            return None
        tightest = closest_pair(squashed(placement.slots, self.keep_out.stretch))[0]
        roomy = 1.5 * self.keep_out.distance / tightest
        return min(max(SCALE_BAND[0], roomy), 1.0), SCALE_BAND[1]

    def law(self, placement: Placement | None = None, worlds: int = 1) -> Law:
        """The scenario's controller, designed for this placement, or for the first."""
        for number, shape in self.phase_placements.items():
            if shape is placement:
                with naming_phase(number):
                    return self._designed_law(shape, worlds)
        return self._designed_law(placement or self.placement, worlds)

    def _designed_law(self, placement: Placement, worlds: int) -> Law:
        settings = self.law_settings
        if placement is not self.placement:
            settings = settings.model_copy(update={"stress": None})
        context = Context(
            placement.formation,
            settings,
            self.plant,
            self.period,
            leaders=self.leaders(placement),
            scale_band=self.scale_band(placement),
            designs_weights=placement.weights == "sdp",
            worlds=worlds,
            graph=self.graph(placement),
            grounded=tuple(np.flatnonzero(self.grounded[self._kept(placement)]).tolist()),
            radio=self.scenario.radio,
            compass=self.scenario.sensing.compass,
            headings_drift=self.scenario.sensing.headings_drift,
            motion_limits=MotionLimits(
                self.keep_out,
                *self.bounds(),
                speed=min(robot.max_speed for robot in self.roster.models),
                acceleration=min(robot.max_acceleration for robot in self.roster.models),
            ),
        )
        law = self.law_class(context)
        self._refuse_unmet_needs(law)
        return law

    def plan(
        self, positions: Floats, members: Ints, orientations: Floats | None = None
    ) -> Plan | None:
        """Plan for robots that start at `positions`, with robot members[k] on slot k.

        Without `start.headings`, the first turn is from any `orientations` that they are found in.
        """
        if self.show:
            return ShowPlan(self, self.show, members)
        if self.mission:
            headings = self.start_headings
            if self.start.headings is None and orientations is not None:
                headings = headings_of(orientations)
            return Mission(self, self.mission, self.phase_placements, positions, members, headings)
        if keyframes := self.scenario.steering.path:
            slots, level = self.placement.slots, self.placement.formation.dimension == 2
            return Path(keyframes, slots[np.argsort(members)], level, bool(self.grounded.any()))
        return None

    def duration(self, plan: Plan | None) -> float:
        """The seconds that a run on this plan takes, before any extension."""
        planned = math.ceil(plan.end + _AFTER_PLAN) if plan else 0.0
        return self.scenario.duration or float(
            planned if self.scenario.mission or self.show else max(planned, DEFAULT_DURATION)
        )

    def _kept(self, placement: Placement) -> Ints:
        return np.arange(placement.formation.count) if placement.kept is None else placement.kept

    def _refuse_unmet_needs(self, law: Law) -> None:
        sensing, name = self.scenario.sensing, self.law_settings.name
        shipped = not isinstance(law, ControllerAdapter) and type(law) is not Law
        if shipped and self.scenario.robots.interface == "twist":
            raise InputError(
                f"controller {name} commands motion in any direction, not a twist. Set "
                "robots.interface = 'velocity' or 'force', on which unicycles steer by themselves."
            )
        if sensing.compass:
            return
        if "compass" in law.needs:
            raise InputError(
                f"controller {name} compares directions with the reference's or its neighbours', "
                "so all robots need one frame. Set sensing.compass = true, or use "
                "element-matching, element-rotation or element-similarity."
            )
        if "position" in law.needs or self.estimates_positions:
            why = f"the estimator for sensing.measure = '{sensing.measure}'"
            if not self.estimates_positions:
                why = f"controller {name}, which needs positions,"
            raise InputError(
                f"{why} works in one frame for all robots. Set sensing.compass = true."
            )
