"""The robots and their surroundings: commands in, states and collisions out."""

import weakref
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.errors import BreakdownError, InputError, suggest
from bulletswarm.physics.ideal import integrate
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.settings import Environment
from bulletswarm.physics.state import HUGE, State
from bulletswarm.robots.model import RobotModel
from bulletswarm.robots.settings import Robots

if TYPE_CHECKING:
    from bulletswarm.physics.dynamics import Dynamics

_ENGINES = ("auto", "compiled", "binding")
_MIN_PHYSICS_RATE = 40  # Hz
_STEPS_PER_ATTITUDE_LAG = 5


class World:
    """`copies` independent swarms of `count` robots. Reset each copy before the first period.

    Row `copy * count + i` of `positions`, `velocities`, `orientations`, `saturated` and `powered`
    is robot i of that copy. The arrays are updated in place; only `powered` may be written.
    """

    def __init__(
        self,
        robot: RobotModel,
        settings: Robots,
        environment: Environment,
        count: int,
        *,
        copies: int = 1,
        physics_rate: int = 240,
        substeps: int = 5,
        engine: str = "auto",
        gui: bool = False,
    ) -> None:
        _check_options(robot, environment, count, physics_rate, engine, gui)
        self.robot, self.count, self.copies, self.gui = robot, count, copies, gui
        self.period = substeps / physics_rate
        rows = copies * count
        self.positions: Floats = np.zeros((rows, 3))
        self.velocities: Floats = np.zeros((rows, 3))
        self.orientations: Floats = np.tile([0.0, 0.0, 0.0, 1.0], (rows, 1))
        self.saturated = np.zeros(rows, dtype=bool)
        self.powered = np.ones(rows, dtype=bool)
        self._state = State(
            self.positions, self.velocities, self.orientations, self.saturated, self.powered
        )
        self._is_force = settings.interface == "force"
        self._unbuilt = set(range(copies))
        self._closed = False
        self._dynamics: Dynamics | None = None
        self.engine = "ideal"
        if robot.kind != "ideal":
            from bulletswarm.physics import dynamics  # ideal robots do without pybullet

            scene = Scene(robot, environment, count, 1 / physics_rate)
            self._dynamics = dynamics.Dynamics(scene, settings, copies, substeps, engine, gui)
            self.engine = self._dynamics.engine
            self._release = weakref.finalize(self, self._dynamics.close)

    @property
    def client(self) -> int:
        """The first copy's `physicsClientId`. Bodies added to it last until that copy's reset."""
        if self._dynamics is None or self.engine != "binding" or self._closed:
            raise InputError(
                "Only an open world on the binding engine has a PyBullet client; "
                "set simulation.engine = 'binding' and use a robot other than 'ideal'"
            )
        return self._dynamics.clients[0].id

    @property
    def bodies(self) -> list[int]:
        """The robots' body ids in `client`."""
        return list(range(self.count))

    def reset(self, copy: int, positions: Floats, seed: Any) -> None:
        """Start one copy at rest, at time zero. The seed draws its spreads and gusts."""
        self._check_open()
        positions = np.array(positions, dtype=np.float64)
        if positions.shape != (self.count, 3) or not np.isfinite(positions).all():
            raise InputError(f"Start positions should be {self.count} finite rows of x, y and z")
        if not 0 <= copy < self.copies:
            raise InputError(f"There is no copy {copy}; choose from 0 to {self.copies - 1}")
        self._unbuilt.add(copy)
        if self._dynamics:
            positions[:, 2] = np.maximum(positions[:, 2], self.robot.rest_height)
            self._dynamics.reset(copy, positions, seed)
        rows = slice(copy * self.count, (copy + 1) * self.count)
        self.positions[rows], self.velocities[rows] = positions, 0.0
        self.orientations[rows] = (0.0, 0.0, 0.0, 1.0)
        self.saturated[rows], self.powered[rows] = False, True
        self._unbuilt.discard(copy)

    def advance(self, commands: Floats, pairs: Ints) -> Floats:
        """Run one control period under `commands` (M, 3): world-frame m/s or m/s².

        `pairs` (P, 2) holds, in sorted order, at least the rows within `robot.downwash_reach` of
        each other. Returns the contacts that began, (K, 6): time, row, other, x, y, z. `other` is
        a row, −1 for the floor, −2 for the arena, or −3 − k for obstacle k.
        """
        if self._closed or self._unbuilt:
            self._check_open()
            raise InputError(f"Copy {min(self._unbuilt)} has not been reset; reset it first")
        commands = np.ascontiguousarray(commands, dtype=np.float64)
        if commands.shape != self.positions.shape:
            raise InputError(f"Commands have shape {commands.shape}; give {self.positions.shape}")
        if self._dynamics:
            contacts = self._dynamics.advance(self._state, commands, pairs)
        else:
            sound = integrate(self._state, commands, self.period, self._is_force)
            contacts = np.empty((0, 6)) if sound else None
        if contacts is None:
            raise BreakdownError(self._diagnose(commands))
        return contacts

    def draw_edges(self, edges: Ints) -> None:
        """Show links (K, 2) between the first copy's robots in the live window, if there is one."""
        if self.gui and self._dynamics and not self._closed:
            self._dynamics.clients[0].draw_lines(self.positions[edges])

    def close(self) -> None:
        self._closed = True
        if self._dynamics:
            self._release()

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("This world is closed; make a new one")

    def _diagnose(self, commands: Floats) -> str:
        def name(row: Any) -> str:
            copy, robot = divmod(int(row), self.count)
            return f"robot {robot}" + (f" of copy {copy}" if self.copies > 1 else "")

        unsound = self.powered & ~(np.abs(commands) < HUGE / 3).all(axis=1)
        if unsound.any():
            row = unsound.argmax()
            return f"the command for {name(row)} is not finite: {commands[row].tolist()}"
        speeds = np.hypot.reduce(self.velocities, axis=1)
        row = speeds.argmax()
        if not np.isfinite(speeds[row] + self.orientations[row].sum()):
            return f"the state of {name(row)} is not finite"
        return f"{name(row)} reached {speeds[row]:.0f} m/s, more than the engine can simulate"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A World cannot be copied or pickled, because its state lives in PyBullet. "
            "Make a new one from the same scenario and seed."
        )


def _check_options(
    robot: RobotModel, environment: Environment, count: int, rate: int, engine: str, gui: bool
) -> None:
    if engine not in _ENGINES:
        raise InputError(f"simulation.engine: '{engine}' is unknown. {suggest(engine, _ENGINES)}")
    if gui and robot.kind == "ideal":
        raise InputError(
            "The live window is PyBullet's, which 'ideal' robots do not use; "
            "choose another robot, or render a video"
        )
    for number, push in enumerate(environment.pushes):
        if push.robots and max(push.robots) >= count:
            raise InputError(
                f"environment.pushes[{number}].robots: there is no robot {max(push.robots)}; "
                f"choose from 0 to {count - 1}"
            )
    least = 0 if robot.kind == "ideal" else _MIN_PHYSICS_RATE
    if robot.kind == "quadrotor":
        least = max(least, round(_STEPS_PER_ATTITUDE_LAG / robot.force_lags[0]))
    if rate < least:
        raise InputError(
            f"simulation.physics_rate: the autopilot of '{robot.name}' is unstable at {rate} Hz; "
            f"use at least {least}"
        )
