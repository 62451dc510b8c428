"""The robots and their surroundings: commands in, states and collisions out."""

import math
import weakref
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple, NoReturn

import numpy as np

from bulletswarm.core.arrays import Floats, Ints, Rows
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.geometry.headings import headings_of
from bulletswarm.jit.kernels import monomorphic
from bulletswarm.physics.air import Air, AirForces, update_air
from bulletswarm.physics.backends.protocol import Backend
from bulletswarm.physics.broad_phase import BroadPhase
from bulletswarm.physics.contacts import ContactLog
from bulletswarm.physics.loads import Obstacles, Pushes
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.settings import Environment, SimulationSettings
from bulletswarm.physics.stepping import (
    HUGE,
    MOTORS,
    CommandInput,
    Stages,
    StateOutput,
    SubstepScheduler,
    is_compiled,
    motor_scales,
)
from bulletswarm.physics.tunnelling import StepDivider
from bulletswarm.robots.model import RobotModel
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.stages import BODY, ONBOARD, Fleet

_SPEED_LIMIT = 95.0  # m/s; Bullet is built for less than 100
_IDEAL_CELL = 512  # robots
_write_output = monomorphic(StateOutput.step)


class Launch(NamedTuple):
    """A start that is turned or moving. With `setpoints`, the caller writes the later ones."""

    orientations: Floats  # (N, 4)
    velocities: Floats  # (N, 3)
    setpoints: Floats | None = None  # (N, 4, 3)


class WorldBatch:
    """Independent worlds with the same robots. Reset each before the first period.

    Row `world * count + i` of every array is robot i of that world. `truth` and `estimate` are
    updated in place; the caller writes `powered`, `headings`, and `rates` for robots that fly on
    thrust and body rates.
    """

    def __init__(
        self,
        robots: Sequence[RobotModel],
        settings: Robots,
        environment: Environment,
        rates: SimulationSettings,
        estimator: Callable[[Rows, Rows, float], Any],
        *,
        worlds: int = 1,
        gui: bool = False,
    ) -> None:
        """`robots` has a model for each robot. `estimator` makes a stage of bodies, onboard, dt.

        If any stage is plain Python, each call of a stage is for the rows of one world.
        """
        models = {id(robot): robot for robot in robots}
        physical = _check_options(list(models.values()), rates.physics_rate, gui)
        self.count = len(robots)
        self.worlds = worlds
        self.gui = gui
        substeps = rates.physics_rate // rates.control_rate
        self.period = substeps / rates.physics_rate
        self._dt = dt = 1 / rates.physics_rate if physical else self.period
        self._robots = robots
        self._rows = rows = np.arange(worlds * self.count).reshape(worlds, self.count)
        kinds = np.array([list(models).index(id(robot)) for robot in robots])
        self.bodies = np.zeros(rows.size, BODY)
        self.onboard = np.zeros(rows.size, ONBOARD)
        self.powered = np.ones(rows.size, dtype=bool)
        self.rates = np.full((rows.size, 4), np.nan)

        motors = np.array(list(map(motor_scales, models.values())), MOTORS)[np.tile(kinds, worlds)]
        speed_limit = _SPEED_LIMIT if physical else math.inf
        self._input = CommandInput.of(self.onboard)
        self._output = StateOutput.of(self.bodies, self.onboard, motors, speed_limit)
        self.headings = self._input.headings
        self.truth = self._output.truth
        self.estimate = self._output.estimate
        self.saturated = self._output.saturated
        self.heading_errors = self._output.heading_errors
        self.exertion = self._output.exertion
        self.voltages = self._output.voltages

        self._spreads = np.zeros((worlds, 3, 1))
        self._mass_errors = np.zeros(worlds)
        self._scenes = [Scene(robots, environment, dt)] * worlds
        self._fleets = [
            Fleet(
                robot=model,
                rows=rows.compress(kinds == kind, axis=1),
                bodies=self.bodies,
                onboard=self.onboard,
                interface=settings.interface,
                dt=dt,
                ground_effect=environment.ground_effect,
            )
            for kind, model in enumerate(models.values())
        ]
        self._needs_reset = set(range(worlds))
        self._cells_are_stale = False
        self._closed = False
        self._backend: Backend | None = None
        self._configurable: tuple[Any, ...] = ()  # the parts that hold a copy of each scene
        self.engine = "ideal"

        # Each physics step runs each fleet's stages, and then the shared ones.
        self._stages = [
            tuple(stage.of(fleet) for stage in fleet.robot.stages) for fleet in self._fleets
        ]
        self.estimator = estimator(self.bodies, self.onboard, dt)
        by_world = not all(map(is_compiled, (*chain(*self._stages), self.estimator)))
        opening, shared = self._add_physics(rates.engine, by_world) if physical else ((), ())
        self._scheduler = SubstepScheduler(
            opening=(self._input, *opening),
            by_fleet=self._stages,
            shared=(*shared, self.estimator),
            closing=(self._output,),
            fleets=np.tile(kinds, worlds),
            substeps=substeps if physical else 1,
        )
        self._ideal_cells = rows.ravel() // (self.count if by_world else _IDEAL_CELL)
        for world, scene in enumerate(self._scenes):
            self._set_spreads(world, settings)
            self._set_scene(world, scene)

    def _add_physics(self, engine: str, by_world: bool) -> tuple[Stages, Stages]:
        """Build the air and the engine. Returns the stages that open a period, and each step's."""
        from bulletswarm.physics.backends import bullet  # ideal robots do without pybullet

        scene = self._scenes[0]
        self.air = Air.of(scene.environment, scene.robots, self.worlds, self.period)
        pushes = Pushes.of(scene, self.bodies)
        obstacles = Obstacles.of(scene, self.worlds)
        divider = StepDivider.of(scene, obstacles)
        self._contacts = ContactLog.of(scene, self.bodies.reshape(self._rows.shape))
        self._broad_phase = BroadPhase(
            scene, pushes, obstacles, self.period, self.air.widest, together=by_world
        )
        self._backend = bullet.open_backend(
            engine, self.gui, scene, self._contacts, divider, self._broad_phase
        )
        self._release = weakref.finalize(self, self._backend.close)
        self.engine = self._backend.engine
        self._configurable = self.air, pushes, obstacles, divider
        return (self.air,), (AirForces(self.bodies, self.air.local), pushes, self._backend.stage)

    @property
    def client(self) -> int:
        """The first world's `physicsClientId`. Bodies added to it last until its reset."""
        if self._backend is None or self._backend.client_id is None or self._closed:
            raise InputError(
                "Only an open world on the binding engine has a PyBullet client; "
                "set simulation.engine = 'binding' and use a robot other than 'ideal'"
            )
        return self._backend.client_id

    def stages_of(self, row: int) -> Stages:
        """The stages that are one robot's own: its battery's, autopilot's and actuators'."""
        fleets = zip(self._fleets, self._stages, strict=True)
        return next(stages for fleet, stages in fleets if row in fleet.rows)

    def vary(self, world: int, settings: Robots, environment: Environment) -> None:
        """Give one world other spreads, wind, pushes, faults or obstacles of the same number."""
        self._needs_reset.add(world)
        self._set_spreads(world, settings)
        if environment != self._scenes[world].environment:
            self._set_scene(world, Scene(self._robots, environment, self._dt))

    def reset(self, world: int, positions: Floats, seed: Any, launch: Launch | None = None) -> None:
        """Start one world at time zero. The seed draws its spreads, gusts and noise."""
        self._check_open()
        self._needs_reset.add(world)
        positions = np.array(positions, dtype=float)
        random = np.random.default_rng(seed)
        spreads = 1 + self._spreads[world] * random.uniform(-1, 1, (3, self.count))
        spreads[0] *= 1 + self._mass_errors[world]
        for fleet in self._fleets:
            own = fleet.rows[0]
            if self._backend:
                positions[own, 2] = np.maximum(positions[own, 2], fleet.robot.rest_height)
            fleet.start(world, positions[own], spreads[:, own])
        rows = self._rows[world]
        scene = self._scenes[world]
        if self._backend:
            self._contacts.reset(world)
            self._broad_phase.reset(world, scene, self._contacts.bodies[world])
            self._backend.reset(world, scene, positions, spreads[0])
        if launch:
            self._launch(world, launch)
        for fleet, stages in zip(self._fleets, self._stages, strict=True):
            for stage in stages:
                if hasattr(stage, "reset"):
                    stage.reset(fleet.rows[world], random)
        if self._backend:
            self.air.reset(rows, random)
        self.estimator.reset(rows, random)
        self._schedule_rotor_faults(world, random)
        self._scheduler.ticks[rows] = 0
        self._scheduler.paused[rows] = False
        self.powered[rows] = True
        self.headings[rows] = np.nan
        self._cells_are_stale = True
        _write_output(self._output, rows, self._scheduler.ticks)
        self._needs_reset.discard(world)

    def pause(self, world: int) -> None:
        """Stop stepping one world until its reset."""
        self._scheduler.paused[self._rows[world]] = True
        self._cells_are_stale = True
        if self._backend:
            self._backend.pause(world)

    def advance(self, commands: Floats) -> Floats:
        """Run one control period under `commands` (M, 3): world-frame m/s or m/s².

        Returns the collisions that began, (K, 6): time, row, other, x, y, z. `other` is a row, −1
        for the floor, −2 for the arena, or −3 − k for obstacle k.
        """
        if self._closed or self._needs_reset:
            self._check_open()
            raise InputError(f"World {min(self._needs_reset)} has not been reset; reset it first")
        if not self._input.send(commands, self.rates, self.powered):
            row = (self.powered & ~(np.abs(commands) < HUGE / 3).all(axis=1)).argmax()
            raise BreakdownError(
                f"the command for {self._name(row)} is not finite: {commands[row].tolist()}"
            )
        self._update_cells()
        if self._backend:
            update_air(
                self.air, self.truth.positions, self._output.thrusts, self._broad_phase.neighbours
            )
        self._scheduler()
        if np.count_nonzero(self._output.diverged):
            raise BreakdownError(self._diagnose())
        return self._contacts.take() if self._backend else np.empty((0, 6))

    def draw_edges(self, edges: Ints) -> None:
        """Show links (K, 2) between the first world's robots in the live window, if it is open."""
        if self.gui and self._backend and not self._closed:
            self._backend.draw_lines(self.truth.positions[edges])

    def close(self) -> None:
        """Release Bullet's worlds. Closing twice does no harm."""
        self._closed = True
        if self._backend:
            self._release()

    def _update_cells(self) -> None:
        """Bring the robots that may touch something in this period into one cell with it."""
        backend = self._backend
        if backend and (changed := self._broad_phase.update(self.truth, self._scheduler.ticks)):
            backend.move(changed, self._broad_phase.near)
            self._cells_are_stale = True
        if self._cells_are_stale:
            self._scheduler.assign_cells(backend.cells if backend else self._ideal_cells)
        self._cells_are_stale = False

    def _set_spreads(self, world: int, given: Robots) -> None:
        self._spreads[world, :, 0] = given.mass_spread, given.thrust_spread, given.lag_spread
        self._mass_errors[world] = given.mass_error

    def _set_scene(self, world: int, scene: Scene) -> None:
        self._scenes[world] = scene
        for part in self._configurable:
            part.configure(world, scene)

    def _schedule_rotor_faults(self, world: int, random: np.random.Generator) -> None:
        for fault in self._scenes[world].environment.rotor_faults:
            robots = np.arange(self.count) if fault.robots is None else np.array(fault.robots, int)
            rotors = random.integers(4, size=len(robots)) if fault.rotor is None else fault.rotor
            places = world * self.count + robots, rotors
            self.bodies["loss"][places] = fault.loss
            self.bodies["loss_tick"][places] = round(fault.time / self._dt)

    def _launch(self, world: int, launch: Launch) -> None:
        rows = slice(world * self.count, (world + 1) * self.count)
        bodies, onboard = self.bodies[rows], self.onboard[rows]
        bodies["orientation"] = launch.orientations
        bodies["velocity"] = onboard["velocity"] = launch.velocities
        onboard["heading"] = headings_of(launch.orientations)
        if launch.setpoints is not None:
            onboard["position"] = bodies["position"]
            onboard["setpoint"] = launch.setpoints
            onboard["external"] = True
        if self._backend:
            for row, body in enumerate(bodies, rows.start):
                state = (body[name].tolist() for name in ("position", "orientation", "velocity"))
                self._backend.launch(row, *state)

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("This world is closed; make a new one")

    def _name(self, row: Any) -> str:
        world, robot = divmod(int(row), self.count)
        return f"robot {robot}" + (f" of world {world}" if self.worlds > 1 else "")

    def _diagnose(self) -> str:
        """Say which robot's state has diverged, and how."""
        speeds = np.hypot.reduce(self.truth.velocities, axis=1)
        row = speeds.argmax()
        if not np.isfinite(speeds[row] + self.truth.orientations[row].sum()):
            return f"the state of {self._name(row)} is not finite"
        return f"{self._name(row)} reached {speeds[row]:.0f} m/s, more than the engine can simulate"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A world cannot be copied or pickled, because its state lives in PyBullet. "
            "Make a new one from the same scenario and seed."
        )


def _check_options(models: list[RobotModel], rate: int, gui: bool) -> bool:
    """Refuse options that these robots cannot fly with. Returns whether they have bodies."""
    physical = all(model.type.has_body for model in models)
    if not physical and any(model.type.has_body for model in models):
        raise InputError("'ideal' robots have no bodies, so they cannot share a world with others")
    if gui and not physical:
        raise InputError(
            "The live window is PyBullet's, which 'ideal' robots do not use; "
            "choose another robot, or render a video"
        )
    for model in models:
        if physical and rate < model.envelope.least_rate:
            raise InputError(
                f"simulation.physics_rate: the autopilot of '{model.name}' is unstable at {rate} "
                f"Hz; use at least {model.envelope.least_rate}"
            )
    return physical
