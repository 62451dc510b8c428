"""The robots and their surroundings: commands in, states and collisions out."""

import math
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from bulletswarm.arrays import Floats, Ints, Rows
from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.kernels import monomorphic
from bulletswarm.physics.air import Air, update_air
from bulletswarm.physics.scene import Loads, Scene
from bulletswarm.physics.settings import Environment, SimulationSettings
from bulletswarm.physics.stepping import (
    HUGE,
    MOTORS,
    Motion,
    Report,
    motor_scales,
    period_runner,
    publish,
    report,
    send_commands,
)
from bulletswarm.robots.model import RobotModel
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.stages import BODY, ONBOARD, Fleet

if TYPE_CHECKING:
    from bulletswarm.physics.backends.bullet import Backend

_SPEED_LIMIT = 95.0  # m/s; Bullet is built for less than 100
_publish_estimate, _publish_truth = monomorphic(publish), monomorphic(publish)


class Launch(NamedTuple):
    """A start that is turned or moving. With `setpoints`, the caller writes the later ones."""

    orientations: Floats  # (N, 4)
    velocities: Floats  # (N, 3)
    setpoints: Floats | None = None  # (N, 4, 3)


class WorldBatch:
    """Independent worlds with the same robots. Reset each before the first period.

    Row `world * count + i` of every array is robot i of that world. `truth` and `estimate` are
    updated in place; the caller writes `powered`, and `rates` for robots that fly on thrust and
    body rates.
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
        """`robots` has a model for each robot. `estimator` makes a stage of bodies, onboard, dt."""
        models = {id(robot): robot for robot in robots}.values()
        physical = _check_options(list(models), rates.physics_rate, gui)
        self.count, self.worlds, self.gui = len(robots), worlds, gui
        substeps = rates.physics_rate // rates.control_rate
        self.period = substeps / rates.physics_rate
        dt = 1 / rates.physics_rate if physical else self.period
        rows = np.arange(worlds * self.count).reshape(worlds, self.count)
        self.bodies, self.onboard = np.zeros(rows.size, BODY), np.zeros(rows.size, ONBOARD)
        self.truth, self.estimate = Motion.zeros(rows.size), Motion.zeros(rows.size)
        self.powered = np.ones(rows.size, dtype=bool)
        self.rates = np.full((rows.size, 4), np.nan)
        self.saturated = np.zeros(rows.size, dtype=bool)
        self.heading_errors, self.exertion = np.zeros((2, rows.size))
        self._reported = Report(self.saturated, self.heading_errors, self.exertion)
        self._motors = np.tile(np.array([motor_scales(robot) for robot in robots], MOTORS), worlds)
        self._robots, self._dt, self._ticks = robots, dt, np.zeros(worlds, np.int64)
        self._spreads = np.zeros((worlds, 3, 1))
        self._scenes = [Scene(robots, environment, dt)] * worlds
        self._furnished: tuple[Any, ...] = ()
        self._speed_limit = _SPEED_LIMIT if physical else math.inf
        self._fleets = [
            Fleet(
                robot=model,
                rows=rows.compress([robot is model for robot in robots], axis=1),
                bodies=self.bodies,
                onboard=self.onboard,
                interface=settings.interface,
                dt=dt,
                ground_effect=environment.ground_effect,
            )
            for model in models
        ]
        self._unbuilt, self._closed = set(range(worlds)), False
        self._backend: Backend | None = None
        self.engine = "ideal"

        # Each physics step runs these in order.
        bodies, onboard = self.bodies.reshape(rows.shape), self.onboard.reshape(rows.shape)
        stages = [stage.of(fleet) for fleet in self._fleets for stage in fleet.robot.stages]
        if physical:
            from bulletswarm.physics.backends import bullet  # ideal robots do without pybullet

            scene = self._scenes[0]
            self._air = Air.of(environment, robots, bodies, self.period)
            loads = Loads.of(scene, bodies)
            self._backend = bullet.Backend(scene, bodies, loads.loads, rates.engine, gui)
            self._release = weakref.finalize(self, self._backend.close)
            self.engine = self._backend.engine
            stages += [self._air, loads, self._backend.stage]
            self._furnished = (self._air, loads, self._backend.divider)
        self._furnish(range(worlds), settings, self._scenes[0])
        self.stages = (*stages, estimator(bodies, onboard, dt))
        self._run_period = period_runner(self.stages, self._ticks, substeps if physical else 1)

    @property
    def client(self) -> int:
        """The first world's `physicsClientId`. Bodies added to it last until its reset."""
        if self._backend is None or self.engine != "binding" or self._closed:
            raise InputError(
                "Only an open world on the binding engine has a PyBullet client; "
                "set simulation.engine = 'binding' and use a robot other than 'ideal'"
            )
        return self._backend.clients[0].id

    def vary(self, world: int, settings: Robots, environment: Environment) -> None:
        """Give one world other spreads, wind, pushes, faults or obstacles of the same number."""
        self._unbuilt.add(world)
        self._furnish([world], settings, Scene(self._robots, environment, self._dt))

    def reset(self, world: int, positions: Floats, seed: Any, launch: Launch | None = None) -> None:
        """Start one world at time zero. The seed draws its spreads, gusts and noise."""
        self._check_open()
        self._unbuilt.add(world)
        positions, random = np.array(positions, dtype=float), np.random.default_rng(seed)
        spreads = 1 + self._spreads[world] * random.uniform(-1, 1, (3, self.count))
        for fleet in self._fleets:
            own = fleet.rows[0]
            if self._backend:
                positions[own, 2] = np.maximum(positions[own, 2], fleet.robot.rest_height)
            fleet.start(world, positions[own], spreads[:, own])
        if self._backend:
            self._backend.reset(world, self._scenes[world], positions, spreads[0])
        if launch:
            self._launch(world, launch)
        for stage in self.stages:
            if hasattr(stage, "reset"):
                stage.reset(world, random)
        self._plant_faults(world, random)
        self._ticks[world] = 0
        self.powered[world * self.count : (world + 1) * self.count] = True
        self._publish()
        self._unbuilt.discard(world)

    def advance(self, commands: Floats, pairs: Ints) -> Floats:
        """Run one control period under `commands` (M, 3): world-frame m/s or m/s².

        `pairs` (P, 2) holds, in sorted order, at least the rows within `downwash_reach` of each
        other. Returns the collisions that began, (K, 6): time, row, other, x, y, z. `other` is
        a row, −1 for the floor, −2 for the arena, or −3 − k for obstacle k.
        """
        if self._closed or self._unbuilt:
            self._check_open()
            raise InputError(f"World {min(self._unbuilt)} has not been reset; reset it first")
        if not send_commands(self.onboard, commands, self.rates, self.powered):
            row = (self.powered & ~(np.abs(commands) < HUGE / 3).all(axis=1)).argmax()
            raise BreakdownError(
                f"the command for {self._name(row)} is not finite: {commands[row].tolist()}"
            )
        if self._backend:
            update_air(self._air, self.bodies, np.ascontiguousarray(pairs, np.int64))
        self._run_period()
        collisions: Floats = np.empty((0, 6))
        if self._backend:
            self._backend.update_filters(self.period)
            collisions = self._backend.contacts.take()
        if not self._publish():
            raise BreakdownError(self._diagnose())
        return collisions

    def draw_edges(self, edges: Ints) -> None:
        """Show links (K, 2) between the first world's robots in the live window, if it is open."""
        if self.gui and self._backend and not self._closed:
            self._backend.clients[0].draw_lines(self.truth.positions[edges])

    def close(self) -> None:
        self._closed = True
        if self._backend:
            self._release()

    def _furnish(self, worlds: Iterable[int], given: Robots, scene: Scene) -> None:
        for world in worlds:
            self._scenes[world] = scene
            self._spreads[world, :, 0] = given.mass_spread, given.thrust_spread, given.lag_spread
            for part in self._furnished:
                part.furnish(world, scene)

    def _plant_faults(self, world: int, random: np.random.Generator) -> None:
        for fault in self._scenes[world].environment.rotor_faults:
            robots = np.arange(self.count) if fault.robots is None else np.array(fault.robots, int)
            rotors = random.integers(4, size=len(robots)) if fault.rotor is None else fault.rotor
            places = world * self.count + robots, rotors
            self.bodies["loss"][places] = fault.loss
            self.bodies["loss_tick"][places] = round(fault.time / self._dt)

    def _launch(self, world: int, launch: Launch) -> None:
        rows = slice(world * self.count, (world + 1) * self.count)
        bodies, onboard = self.bodies[rows], self.onboard[rows]
        bodies["orientation"], bodies["velocity"] = launch.orientations, launch.velocities
        onboard["position"], onboard["velocity"] = bodies["position"], launch.velocities
        if launch.setpoints is not None:
            onboard["setpoint"], onboard["external"] = launch.setpoints, True
        for number, body in enumerate(bodies if self._backend else ()):
            state = (body[name].tolist() for name in ("position", "orientation", "velocity"))
            self._backend.clients[world].launch(number, *state)  # type: ignore[union-attr]

    def _publish(self) -> bool:
        report(self.bodies, self.onboard, self._motors, self._reported)
        _publish_estimate(self.onboard, self.estimate, math.inf)
        return _publish_truth(self.bodies, self.truth, self._speed_limit)

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("This world is closed; make a new one")

    def _name(self, row: Any) -> str:
        world, robot = divmod(int(row), self.count)
        return f"robot {robot}" + (f" of world {world}" if self.worlds > 1 else "")

    def _diagnose(self) -> str:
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
    """Whether the robots have bodies."""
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
