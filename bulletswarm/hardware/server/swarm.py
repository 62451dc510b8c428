"""A scenario's world, with a `Drone` in charge of each Crazyflie."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.drone import Drone
from bulletswarm.hardware.server.packets import MalformedError, UnsupportedError
from bulletswarm.hardware.server.rangers import Rangers
from bulletswarm.hardware.server.setup import RATE, served_robots
from bulletswarm.jit import threads  # importing from it would mark this as a kernels' module
from bulletswarm.robots.crazyflie.parameters import FirmwareParameters
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.robot_estimator import RobotEstimator
from bulletswarm.sim.driver import Observer, drive
from bulletswarm.sim.judging.summary import BREAKDOWN, Miss, Summary, in_time_order, miss
from bulletswarm.sim.recording.record import Record
from bulletswarm.sim.recording.recorder import Recorder
from bulletswarm.sim.simulation import Simulation

# m/s, as after a fall of 20 cm. cflib's own landings stop the motors a little above the floor.
_FREE_LANDING = 2.0
_JUDGED = (BREAKDOWN, "battery", "collisions", "separation", "tilt", "saturation")
_MOST_REPORTED = 20  # kinds of bad packet


class ServedSwarm(Observer):
    """Simulated drones that take packets, and whose firmware acts before each step.

    It has no sockets and no clock. The observers that are given to `run` bring those.
    """

    def __init__(self, setup: Setup, duration: float, notify: Notify) -> None:
        """Build a `served_setup`'s swarm, and take its first step. `duration` is only a guess."""
        self._setup = setup
        self._notify = notify
        self._notified: set[tuple[int, str]] = set()
        self._packets: Counter[str] = Counter(received=0, malformed=0, unsupported=0)
        self._ignored: Counter[str] = Counter()
        self._motor_cuts: list[Miss] = []
        self.simulation = Simulation(setup, free_landing=_FREE_LANDING)
        self.simulation.reset(setup.scenario.seed)
        self.simulation.stack.powered[:] = False
        self._velocities = np.zeros((setup.count, 3))  # before the step
        self._accelerations = np.zeros((setup.count, 3))
        self._rangers = Rangers(setup)
        self.drones = {robot: self._build_drone(robot) for robot in served_robots(setup)}
        self._recorder = Recorder(self.simulation, round(duration * RATE))
        self.run([], until=lambda: self.time > 0)  # it may have to compile

    @property
    def time(self) -> float:
        """The simulated seconds so far."""
        return int(self.simulation.steps[0]) / RATE

    def run(self, observers: Sequence[Observer], until: Callable[[], bool]) -> None:
        """Step at `RATE` until told to stop. In each step, `observers` act before the firmware."""
        # A loop's first turn on several threads compiles, and that might be in mid-flight.
        with threads.POOL.alone():
            drive(self.simulation, [*observers, self, self._recorder], until)

    def receive(self, robot: int, datagram: bytes, client: Any) -> bytes | None:
        """Give a drone a packet, and return any answer. A bad one is counted, and ignored."""
        self._packets["received"] += 1
        try:
            return self.drones[robot].receive(datagram, client)
        except (MalformedError, UnsupportedError) as error:
            kind = "malformed" if isinstance(error, MalformedError) else "unsupported"
            what = f"{kind}: {error}"
            self._packets[kind] += 1
            self._ignored[what] += 1
            if self._ignored[what] == 1 and len(self._ignored) <= _MOST_REPORTED:
                self._notify_once(robot, f"ignored as {what}")
            return None

    def logs(self) -> Iterator[tuple[int, bytes, Any]]:
        """Yield the log blocks that are due: each one's robot, its datagram, and its client."""
        milliseconds = int(self.simulation.steps[0]) * 1000 // RATE
        for robot, drone in self.drones.items():
            for datagram, client in drone.log.due(milliseconds, drone.telemetry):
                yield robot, datagram, client

    def before_step(self) -> None:
        stack = self.simulation.stack
        step = int(self.simulation.steps[0])
        working = stack.epochs[0][-1].active  # by the scenario's `failures`
        for robot, drone in self.drones.items():
            supervisor, commander = drone.supervisor, drone.commander
            if supervisor.can_fly and not working[robot]:
                supervisor.crash()
            was_running = commander.running
            drone.update(step)
            stack.powered[robot] = commander.running
            if commander.running:
                stack.active[robot] = True
            elif was_running and supervisor.fault and not drone.board.onboard["landed"]:
                self._fail(robot, supervisor.fault)
        self._velocities[:] = self.simulation.truth.velocities

    def after_step(self, contacts: Floats) -> None:
        self._accelerations[:] = RATE * (self.simulation.truth.velocities - self._velocities)

    def record(self, wall_time: float, ending: Miss | None) -> Record:
        """Judge the flight so far. A script has aims of its own, so the shape is left out."""
        record = self._recorder.finish(self.time, wall_time, ending)
        missed = [entry for entry in record.summary["missed"] if entry["limit"] in _JUDGED]
        missed = in_time_order([*missed, *self._motor_cuts])
        summary: Summary = record.summary | {
            "success": not missed,
            "missed": missed,
            "controller": "cflib",
            "final_error": None,
            "mean_error": None,
            "inverted": None,
            "settling_time": None,
            "turn": None,
            "tilt_of_shape": None,
            "packets": {
                **self._packets,
                "ignored": dict(self._ignored.most_common(_MOST_REPORTED)),
            },
        }
        no_mesh = np.empty((0, 2), np.int64)
        return replace(
            record,
            summary=summary,
            error=np.full_like(record.error, np.nan),
            energy=np.full_like(record.energy, np.nan),
            stages=tuple(replace(epoch, elements=no_mesh) for epoch in record.stages),
        )

    def close(self) -> None:
        self.simulation.close()

    def _build_drone(self, robot: int) -> Drone:
        model = self._setup.roster.robots[robot]
        scenario = self._setup.scenario
        world = self.simulation.simulated
        world.onboard[robot]["external"] = True  # its setpoints come from packets
        assert model.type.platform
        board = Board(
            number=robot,
            model=model,
            platform=model.type.platform,
            sensing=scenario.sensing.of_robot(robot),
            onboard=world.onboard[robot],
            body=world.bodies[robot],
            rates=self.simulation.stack.rates[robot],
            acceleration=self._accelerations[robot],
            physics_rate=scenario.simulation.physics_rate,
            estimator=RobotEstimator(world.estimator, robot),
            gains=FirmwareParameters.of(world, robot),
            rangers=self._rangers,
        )
        return Drone(board, partial(self._notify_once, robot))

    def _fail(self, robot: int, cause: str) -> None:
        """Count a robot as failed, so that its fall is not counted again as a collision."""
        self.simulation.stack.active[robot] = False
        height = self.simulation.truth.positions[robot, 2]
        what = f"its motors were cut {height:.2f} m up, as {cause}"
        self._motor_cuts.append(miss("supervisor", self.time, f"robot {robot}: {what}", robot))
        self._notify_once(robot, what)

    def _notify_once(self, robot: int, message: str) -> None:
        if (robot, message) not in self._notified:
            self._notified.add((robot, message))
            self._notify(f"at {self.time:.2f} s, robot {robot}: {message}")
