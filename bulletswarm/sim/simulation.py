"""The one loop: world → sensing → controller → safety filter → autopilot → PyBullet."""

import math
from dataclasses import replace

import numpy as np

from bulletswarm.arrays import Floats, Group, Ints
from bulletswarm.control.drivers import BrakeDriver, Driver
from bulletswarm.control.guidance import Guidance
from bulletswarm.control.measurements import Measurements
from bulletswarm.control.safety import SafetyFilter
from bulletswarm.control.surroundings import Surroundings
from bulletswarm.errors import InputError
from bulletswarm.geometry.alignment import Fit, best_fit
from bulletswarm.geometry.neighbours import NeighbourList, spreads
from bulletswarm.physics.world import World
from bulletswarm.planning.mission import Leg, Mission
from bulletswarm.planning.path import Path
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.placement import Shape
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.sensors import Sensors
from bulletswarm.sim.record import FLOOR, MeshStage

DEFAULT_DURATION = 30.0  # s
_HARD_LANDING = 1.0  # m/s; a faster touchdown is a collision
_AFTER_PLAN = 3.0  # s that a run goes on after its plan, unless a duration is given


class Simulation:
    """One swarm, or `copies` independent ones stepped together, each with its own clock.

    Arrays of the world have a row for each robot. The controller's have a row for each slot, and
    `members` maps the one to the other. Call `reset` for every copy before the first `step`.
    Copies share one mesh, so there can be only one if a mission or a failure changes it.
    """

    driver: Driver
    held: Shape  # the shape in force, less the slots of failed robots
    members: Ints  # the world's row for each of the controller's

    def __init__(
        self, setup: Setup, copies: int = 1, gui: bool = False, ideal: bool = False
    ) -> None:
        """With `ideal`, exact integrators fly in the robots' place, with the same gains."""
        scenario, robot, rates = setup.scenario, setup.robot, setup.scenario.simulation
        if copies > 1 and not setup.has_fixed_mesh:
            raise InputError("A scenario with a mission or failures runs one swarm at a time.")
        self.setup, self.copies = setup, copies
        self._drivers = {
            id(shape): setup.driver(shape, copies)
            for shape in (setup.shape, *setup.phase_shapes.values())
        }
        self.held, self.driver = setup.shape, self._drivers[id(setup.shape)]
        self.world = World(
            replace(robot, kind="ideal") if ideal else robot,
            scenario.robots,
            scenario.environment,
            setup.count,
            copies=copies,
            physics_rate=rates.physics_rate,
            substeps=rates.physics_rate // rates.control_rate,
            engine=rates.engine,
            gui=gui,
        )
        rows = copies * setup.count
        self.steps = np.zeros(copies, dtype=np.int64)
        self.commands = np.zeros((rows, 3))  # world frame, after the safety filter
        self.filtered = np.zeros(rows, dtype=bool)  # the safety filter changed the command
        self.active = np.ones(rows, dtype=bool)  # false once a robot has failed
        self.neighbours = NeighbourList(setup.count, copies)
        self.guidance = Guidance(setup, copies)
        state = (self.world.positions, self.world.velocities)
        self.sensors = Sensors(setup, *state, self.steps, self.guidance)
        self._surroundings = Surroundings(scenario.environment, setup.planar, copies)
        limits = (robot.max_acceleration, robot.max_speed)
        self._safety = SafetyFilter(setup.keep_out, setup.response, *limits, setup.planar)
        self._least_reach = np.full(copies, robot.downwash_reach)
        self.stages: list[MeshStage] = []

    @property
    def seen(self) -> Measurements:
        return self.sensors.seen

    @property
    def times(self) -> Floats:
        return self.steps / self.setup.scenario.simulation.control_rate

    @property
    def group(self) -> Group:
        return self.setup.scenario.controller.group or self.driver.group

    @property
    def duration(self) -> float:
        """Known after the first reset, as a mission's length depends on the start."""
        scenario = self.setup.scenario
        planned = math.ceil(self.plan.end + _AFTER_PLAN) if self.plan else 0.0
        return scenario.duration or float(
            planned if scenario.mission else max(planned, DEFAULT_DURATION)
        )

    def reset(self, seed: int, copy: int = 0) -> None:
        setup, scenario = self.setup, self.setup.scenario
        positions, members = start_positions(setup, seed)
        self.world.reset(copy, positions, seed)
        rows = slice(copy * setup.count, (copy + 1) * setup.count)
        self.steps[copy], self.commands[rows], self.filtered[rows] = 0, 0.0, False
        self.active[rows] = True
        self.guidance.hold(members + rows.start, setup.shape.slots)
        if self.copies == 1 or not self.stages:
            self.stages = []
            self.lost_shape: str | None = None  # why the robots that remain cannot hold theirs
            self._failures = sorted(scenario.failures, key=lambda failure: -failure.time)
            self._leg: Leg | None = None
            self.plan: Mission | Path | None = None
            if setup.mission:
                self.plan = Mission(setup, positions, members)
            elif scenario.steering.path:
                slots, level = self.guidance.target[rows], setup.shape.formation.dimension == 2
                self.plan = Path(scenario.steering.path, slots.copy(), level, setup.planar)
            self._enter(setup.shape, members)
        else:
            self.driver.reset(copy)
        self.neighbours.forget(copy)
        self._look_ahead()
        self.sensors.reset(copy, seed)

    def step(self, wanted: Floats | None = None) -> Floats:
        """Advance one control period under the controller's commands, or under `wanted`.

        Returns the collisions that began, in rows as in `Record.contacts`.
        """
        world = self.world
        if wanted is None:
            wanted = self.driver(self.seen)
        state = (world.positions, world.velocities)
        wanted = np.ascontiguousarray(wanted, dtype=float)
        self.guidance.command(wanted, self._followers, self.sensors.frames, *state, self.commands)
        if self.setup.scenario.safety.enabled:
            near, solids = self.sensors.proximity(self.neighbours), self._surroundings.table
            health = (self.active, world.powered)
            self._safety(self.commands, *state, near, *health, solids, self.filtered)
        near_floor = self._leg is not None and self._leg.near_floor
        gentle = world.velocities[:, 2] > -_HARD_LANDING if near_floor else False
        contacts = world.advance(self.commands, self.neighbours.pairs)
        if len(contacts):  # the floor is no mishap in a gentle landing, or for a failed robot
            excused = (gentle | ~self.active)[contacts[:, 1].astype(int)]
            contacts = contacts[~(excused & (contacts[:, 2] == FLOOR))]
        self.steps += 1
        self._look_ahead()
        self.sensors.advance()
        return contacts

    def shape_in_force(self) -> Floats:
        """(copies, n, 3): where the working robots should be, up to the group's motions."""
        shape = self.guidance.target[self.members].reshape(self.copies, -1, 3)
        reshaped, points = self.driver.shape(), self.driver.task.formation.points
        if reshaped is not points:
            shape[..., : points.shape[1]] += reshaped - points
        return shape

    def errors(self) -> tuple[Floats, Floats]:
        """Each copy's distance from the shape in force, and the fitted scale."""
        _, fit, heights = self._fit()
        error, scale = np.asarray(fit.error), np.asarray(fit.scale)
        return error if heights is None else np.hypot(error, heights.std(axis=1)), scale

    def deviations(self) -> Floats:
        """(copies, n): each working robot's part of `errors`, which is their RMS."""
        positions, fit, heights = self._fit()
        apart = np.linalg.norm(positions - fit.fitted, axis=2) / fit.scale[:, None]
        if heights is None:
            return apart
        return np.hypot(apart, heights - heights.mean(axis=1, keepdims=True))

    def energy(self) -> float:
        """Of the first copy."""
        formation = self.driver.task.formation
        members = self.members[: formation.count]
        positions = self.world.positions[members] - self.guidance.offset[members]
        return self.driver.energy(np.ascontiguousarray(positions[:, : formation.dimension]))

    def draw_mesh(self) -> None:
        """In the live window, if there is one."""
        self.world.draw_edges(self.members[self.driver.task.formation.edges])

    def close(self) -> None:
        self.world.close()

    def _fit(self) -> tuple[Floats, Fit, Floats | None]:
        """Positions on the shape's axes, their best fit, and a flat shape's errors in height."""
        shape = self.shape_in_force()
        positions = self.world.positions[self.members].reshape(shape.shape)
        axes = self.driver.task.formation.dimension
        flies_flat = axes == 2 and not self.setup.planar
        heights = positions[..., 2] - shape[..., 2] if flies_flat else None
        positions = positions[..., :axes]
        return positions, best_fit(shape[..., :axes], positions, self.group), heights

    def _look_ahead(self) -> None:
        """Bring everything that depends on the time or the positions up to date."""
        times = self.times
        while self._failures and self._failures[-1].time <= times[0]:
            failure = self._failures.pop()
            self._fail(failure.robot, failure.mode == "fall")
        if isinstance(self.plan, Mission) and (leg := self.plan.leg_at(times[0])) is not self._leg:
            self._begin(leg)
        if self.plan is not None and self.lost_shape is None:
            for time, members in zip(times, self.members.reshape(self.copies, -1), strict=True):
                self.guidance.follow(self.plan, time, members, self.held.slots)
        self.seen.time = float(times[0])
        self._surroundings.update(times)
        reach = self._least_reach
        if self.setup.scenario.safety.enabled:
            closing = 2 * spreads(self.world.velocities, self.copies)
            reach = np.maximum(reach, self._safety.reach(closing))
        self.neighbours.update(self.world.positions, reach)

    def _begin(self, leg: Leg) -> None:
        self._leg = leg
        self._surroundings.allow_floor(leg.near_floor)
        self.world.powered[self.active] = not (leg.parked and self.lost_shape is None)
        if leg.shape is not self._shape or not np.array_equal(leg.members, self._all_members):
            self._enter(leg.shape, leg.members)

    def _fail(self, robot: int, falls: bool) -> None:
        self.active[robot] = False
        self.world.powered[robot] &= not falls
        self.guidance.hold(np.array([robot]), self.world.positions[robot])
        self._enter(self._shape, self._all_members)

    def _enter(self, shape: Shape, members: Ints) -> None:
        """Give the controller this shape, less the slots of the robots that have failed."""
        self._shape, self._all_members = shape, members
        lost, count = ~self.active[members], self.setup.count
        reference = np.empty((count, shape.formation.dimension))
        reference[members] = shape.formation.points
        colors, names, slots = shape.formation.colors, shape.formation.names, np.argsort(members)
        colors = None if colors is None else colors[slots]
        labels = None if names is None else tuple(names[slot] for slot in slots)
        if not lost.any():
            self.held, self.driver = shape, self._drivers[id(shape)]
            self.driver.reset(0)
        elif (~lost).sum() >= 2:
            members = members[~lost]
            self._remesh(shape.without(lost), members)
        else:
            members = self.members
            self._give_up("fewer than two robots are left", members)
        task = self.driver.task
        self.members = (members + count * np.arange(self.copies)[:, None]).ravel()
        self._followers = np.full(self.copies * count, -1)
        self._followers[self.members] = np.arange(len(self.members))
        leaders = members[list(task.leaders)]
        self._followers.reshape(self.copies, count)[:, leaders] = -1
        self._followers[~self.active] = -1
        links = self.driver.links.tiled(self.copies)
        self.sensors.connect(links, self.members, task.formation.dimension)
        elements, active = members[task.formation.elements], self.active[:count].copy()
        time = float(self.times[0])
        stage = MeshStage(
            time, reference, elements, active, tuple(leaders.tolist()), colors, labels
        )
        self.stages = [*(earlier for earlier in self.stages if earlier.time < time), stage]

    def _remesh(self, shape: Shape, members: Ints) -> None:
        flattened = shape.formation.dimension < self.held.formation.dimension
        if flattened and self.plan is None:  # stay at the height that the swarm has
            height = self.world.positions[members, 2].mean()
            self.guidance.target[members, 2] = max(height, shape.slots[0, 2])
        self.held = shape
        try:
            self.driver = self.setup.driver(shape)
        except InputError as error:
            self._give_up(str(error), members)

    def _give_up(self, reason: str, members: Ints) -> None:
        self.lost_shape = reason
        task = replace(self.driver.task, formation=self.held.formation, leaders=())
        self.driver = BrakeDriver(task, self.guidance.damping)
        self.guidance.halt(members)
