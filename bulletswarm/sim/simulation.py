"""One control step: sensors → control stack → autopilots → actuators → PyBullet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bulletswarm.control.per_world import PerWorldLaw
from bulletswarm.core.arrays import Bools, Floats, Group, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry.headings import facing
from bulletswarm.geometry.neighbours import NeighbourList
from bulletswarm.physics.protocol import World
from bulletswarm.physics.scene import FIRST_OBSTACLE, FLOOR
from bulletswarm.physics.world import Launch, WorldBatch
from bulletswarm.planning.mission import Mission
from bulletswarm.planning.navigation.replanning import Replanner
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.checks.sizes import check_delays
from bulletswarm.scenario.loading.schema import Failure
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.readings import OwnState, Readings, Restarted, share_of
from bulletswarm.sensing.scanner import Scanner
from bulletswarm.sensing.sensors import Sensors, find_reaches
from bulletswarm.sensing.topology import Topology
from bulletswarm.sim.build import build_radio, build_runner, build_stack, build_world

_HARD_LANDING = 1.0  # m/s; a faster touchdown is a collision


@dataclass(slots=True)
class Step:
    """What the stages of one control step hand on."""

    wanted: Floats | None = None  # commands by slot, in place of the law's
    restarted: Restarted = ()
    collisions: Floats = field(init=False)  # those that began, as in `Record.contacts`
    readings: Readings = field(init=False)


class Simulation:
    """One swarm, or several independent `worlds` stepped together, each with its own clock.

    Reset every world before the first step. There can be only one if a robot is to fail.
    """

    def __init__(
        self,
        setup: Setup,
        worlds: int = 1,
        *,
        gui: bool = False,
        ideal: bool = False,
        lab: World | None = None,
        imposed_shape: Callable[[Floats], Floats] | None = None,
        free_landing: float | None = None,
    ) -> None:
        """Build the loop of a setup.

        With `ideal`, exact integrators fly in the robots' place, with the same gains. A `lab` of
        real robots takes the place of the simulated world. `imposed_shape` is as in `ControlStack`.
        A touchdown under `free_landing` m/s is no collision, even where no plan has a landing.
        """
        if worlds > 1 and setup.scenario.failures:
            raise InputError("A scenario with failures runs one swarm at a time.")
        self.setup = setup
        self.worlds = worlds
        self.ideal = ideal
        self.setups = [setup] * worlds  # they may differ as `vary` allows
        self.seeds = [0] * worlds  # of each one's last reset
        self.scenario = scenario = setup.scenario
        self._free_landing = free_landing
        self._failures: list[Failure] = []  # those still to come, the next one last
        check_delays(scenario, worlds * setup.count)
        self.stack = build_stack(setup, worlds, imposed_shape)
        self.runner = build_runner(setup, self.stack)
        self.physics: World = lab or build_world(setup, worlds, gui, ideal)
        self.truth = self.physics.truth
        estimate = self.physics.estimate
        self.steps = np.zeros(worlds, dtype=np.int64)
        self._running = np.ones(worlds, dtype=bool)
        self.neighbours = NeighbourList(setup.count, worlds)
        dimension = setup.placement.formation.dimension
        self.sensors = Sensors(scenario.sensing, setup.period, self.physics, self.steps, dimension)
        self._own = OwnState(estimate.positions, estimate.velocities, self.sensors.frames)
        self._reach = np.zeros(worlds)  # m, within which the safety filter looks at other robots
        # One carries the law's messages, and the other those of the relative positions' estimator.
        self._radios = [build_radio(setup, self.physics, self.steps) for _ in range(2)]
        self._scanner = (
            None if setup.has_map else Scanner(setup.environment, self.physics, self.steps)
        )
        self._replanners: dict[int, Replanner] = {}  # of the worlds that navigate
        self.replanned: list[int] = []  # the worlds whose plans changed in the last step
        self._topology: tuple[Ints, Topology] | None = None

        # A control step runs these in order. A reset runs only those of the sensing.
        self._sensing = (self._fail, self._guide, self._find_near, self._measure, self._observe)
        self._stages = (self._command, self._move, *self._sensing, self._replan)

    @property
    def simulated(self) -> WorldBatch:
        """The world, for what only a simulated one can do."""
        assert isinstance(self.physics, WorldBatch)
        return self.physics

    @property
    def used(self) -> set[str]:
        """What the controller has had beyond its links and velocities, as in a summary."""
        stack, policy = self.stack, self.setup.policy
        sees_ranges = policy is not None and policy.env_spec.version > 0
        sees_goal = sees_ranges and self.setup.informs_all
        tells_followers = stack.guidance.tells_followers and (stack.followers >= 0).any()
        has_own_paths = self.setup.law_class.guided != "some"
        also = {
            "plan": stack.plan and (tells_followers or sees_goal or has_own_paths),
            "position": sees_goal,
            "obstacles": sees_ranges and self.setup.environment.obstacles,
        }
        return stack.perception.used | {name for name, given in also.items() if given}

    @property
    def messages(self) -> Floats:
        """The messages that a robot has sent so far, as the mean of each world."""
        sent = np.maximum(*(radio.sent for radio in self._radios))  # both kinds share a packet
        return sent.reshape(self.worlds, -1).mean(axis=1)

    @property
    def times(self) -> Floats:
        """Each world's time since its reset, in seconds."""
        return self.steps / self.scenario.simulation.control_rate

    @property
    def group(self) -> Group:
        return self.setup.group_of(self.stack.law)

    @property
    def duration(self) -> float:
        """The planned seconds. Ask after the first reset, as a mission depends on the start."""
        return self.setup.duration(self.stack.plan)

    def planned_steps(self, world: int) -> int:
        """The control steps of one world's flight, before any extension."""
        duration = self.setups[world].duration(self.stack.plans[world])
        return max(round(duration * self.scenario.simulation.control_rate), 1)

    def vary(self, world: int, setup: Setup) -> None:
        """Give one world another setup, from its next reset.

        It may differ in the keys that `variations.can_vary` accepts. Its link faults may be no
        greater than those that the loop was made for.
        """
        was, now = self.setups[world].scenario, setup.scenario
        self.setups[world] = setup
        self.simulated.vary(world, setup.scenario.robots, setup.environment)
        if setup.environment.obstacles:
            self.stack.perception.surroundings.vary(world, setup.environment)
        if (now.sensing, now.radio) != (was.sensing, was.radio):
            self.sensors.vary(world, now.sensing)
            for radio in self._radios:
                radio.vary(world, now.radio)
            self.stack.redesign(world, setup.plant, now.sensing, setup.law)

    def reset(self, seed: int, world: int = 0) -> None:
        self.restart({world: seed})

    def restart(self, seeds: Mapping[int, int]) -> None:
        """Reset several worlds, each with its seed. Sensing goes over all, so it runs only once."""
        for world, seed in seeds.items():
            self._start(world, seed)
        step = Step(restarted=list(seeds))
        for stage in self._sensing:
            stage(step)

    def pause(self, world: int) -> None:
        """Stop one world and its clock until its reset, so that it costs little and cannot fail."""
        self._running[world] = False
        self.simulated.pause(world)
        self.stack.pause(world)
        self._replanners.pop(world, None)

    def step(self, wanted: Floats | None = None) -> Floats:
        """Fly one control period, and return the collisions that began in it."""
        step = Step(wanted)
        for stage in self._stages:
            stage(step)
        return step.collisions

    def draw_mesh(self) -> None:
        """Draw the mesh in the live window, if there is one."""
        self.simulated.draw_edges(self.stack.members[self.stack.law.context.formation.edges])

    def close(self) -> None:
        self.physics.close()

    def _start(self, world: int, seed: int) -> None:
        setup = self.setups[world]
        positions, members = start_positions(setup, seed)
        headings = None if setup.start.headings is None else setup.start_headings
        launch = None if headings is None else Launch(facing(headings), np.zeros_like(positions))
        self.physics.reset(world, positions, seed, launch)
        self.steps[world] = 0
        self.seeds[world] = seed
        self._running[world] = True
        self._failures = sorted(self.scenario.failures, key=lambda failure: -failure.time)
        self.neighbours.forget(world)
        self.sensors.reset(world, seed)
        for radio in self._radios:
            radio.reset(world, seed)
        if self._scanner:
            self._scanner.reset(world, setup.environment, seed)
        if self.stack.safety:
            self.stack.safety.reset(world, seed)
        rows = share_of(world, self.worlds, len(self._own.positions))
        estimates = self._own.positions[rows].copy()
        plan = setup.plan(estimates, members, self.physics.estimate.orientations[rows])
        self.stack.reset(members, plan, world, headings)
        if isinstance(plan, Mission) and any(leg.routed for leg in plan.legs):
            self._replanners[world] = Replanner(plan, self.stack, world)

    def _linked(self) -> Bools | None:
        """Which of the links that the stack asks for are in the graph and of the present mesh."""
        stack, law, graph = self.stack, self.stack.law, self.stack.law.context.graph
        in_mesh = law.linked if isinstance(law, PerWorldLaw) else None
        if graph is None:
            return in_mesh
        if self._topology is None or self._topology[0] is not stack.members:
            members = stack.members.reshape(self.worlds, -1)
            self._topology = stack.members, Topology(graph, law.links, members)
        places = self.truth.positions[:, : stack.request.dimension]
        linked = self._topology[1].linked(self.times, places)
        return linked if in_mesh is None else linked & in_mesh

    def _command(self, step: Step) -> None:
        if step.wanted is None and self.runner:
            step.wanted = self.runner.decide()
        self.stack.command(step.wanted)

    def _move(self, step: Step) -> None:
        stack = self.stack
        sinking = -self.truth.velocities[:, 2]
        self.physics.powered[:] = stack.powered
        self.physics.rates[:] = stack.rates
        if stack.guidance.has_headings:
            self.physics.headings[:] = stack.guidance.told_headings
        step.collisions = found = self.physics.advance(stack.commands)
        if len(found):
            bodies = found[:, 1:3].astype(int).tolist()
            excused = [self._is_landing(row, other, sinking[row]) for row, other in bodies]
            step.collisions = found[~np.array(excused)]
        self.steps += self._running

    def _is_landing(self, row: int, other: int, speed: float) -> bool:
        """Whether a contact is no mishap: on the ground, and gentle or of a robot that failed."""
        leg = self.stack.legs.get(row // self.setup.count)
        platforms = self.stack.perception.surroundings.numbers[list(leg.platforms if leg else ())]
        on_ground = other == FLOOR or FIRST_OBSTACLE - other in platforms
        fastest = _HARD_LANDING if leg and leg.near_floor else self._free_landing
        return on_ground and (not self.stack.active[row] or bool(fastest and speed < fastest))

    def _fail(self, step: Step) -> None:
        while self._failures and self._failures[-1].time <= (time := float(self.times[0])):
            failure = self._failures.pop()
            self.stack.drop(failure.robot, failure.mode == "fall", time, self._own.positions)

    def _guide(self, step: Step) -> None:
        self.stack.guide(self.times)

    def _find_near(self, step: Step) -> None:
        if safety := self.stack.safety:
            find_reaches(self.truth.velocities, safety.alerts, self._reach)
            self._reach *= self._running
        self.neighbours.update(self.truth.positions, self._reach)

    def _measure(self, step: Step) -> None:
        stack = self.stack
        linked = self._linked()
        for world in step.restarted or stack.reassigned:
            self.sensors.forget(world)
            for radio in self._radios:
                radio.forget(world)
        links = self.sensors.links(stack.request, linked, step.restarted)
        nearby = self.sensors.nearby(self.neighbours, stack.safety.alerts) if stack.safety else None
        outboxes = stack.perception.outbox, stack.perception.odometry
        messages, odometry = (
            radio.carry(outbox, stack.request, linked, step.restarted)
            for radio, outbox in zip(self._radios, outboxes, strict=True)
        )
        estimate = self.physics.estimate
        turning = estimate.orientations, estimate.angular_velocities
        step.readings = Readings(
            self._own, links, nearby, linked, messages, *turning, odometry, *self._scan()
        )

    def _scan(self) -> tuple[Floats | None, Floats | None]:
        """The `hits` and the `ranges` of the readings, each if it is of use."""
        if self._scanner is None:
            return None, None
        self._scanner.move(self.times)
        stack, runner = self.stack, self.runner
        keeps_maps = stack.safety or self._replanners or "obstacles" in stack.law.needs
        hits = self._scanner.scan() if keeps_maps else None
        return hits, self._scanner.ranges() if runner and runner.env_spec.version else None

    def _observe(self, step: Step) -> None:
        self.stack.observe(step.readings, step.restarted)
        if self.runner:
            self.runner.update(step.restarted)

    def _replan(self, step: Step) -> None:
        if self._replanners:
            times = self.times.tolist()
            self.replanned = [k for k, each in self._replanners.items() if each.update(times[k])]
