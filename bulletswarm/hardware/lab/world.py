"""Drones in the place of a simulated world: commands go out as setpoints, estimates come in."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Bools, Floats, Rows
from bulletswarm.errors import BreakdownError
from bulletswarm.geometry.headings import headings_of
from bulletswarm.geometry.neighbours import squashed
from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.lab import telemetry
from bulletswarm.hardware.lab.equipment import platform_of
from bulletswarm.hardware.lab.history import FlightHistory, Moment
from bulletswarm.hardware.lab.link import Link
from bulletswarm.hardware.lab.positioning import PositioningSystems
from bulletswarm.hardware.lab.setpoints import SetpointEncoder
from bulletswarm.hardware.quaternions import decompress_quaternion
from bulletswarm.physics.protocol import World
from bulletswarm.physics.stepping import CommandInput, Motion, SubstepScheduler
from bulletswarm.robots.crazyflie.commander import SetpointGenerator
from bulletswarm.robots.stages import BODY, ONBOARD, Fleet
from bulletswarm.scenario.setup import Setup

_MOST_EXTRAPOLATION = 0.1  # s, for which a position is carried forward
_NEAR_PAD = 0.1  # m over it
_LEAST_SPEED = 0.1  # m/s, of a setpoint that has to show in the estimate
_FROZEN = 0.5  # s, within which it has to show
_LOGGED = (
    *telemetry.POSITION,
    *telemetry.VELOCITY,
    *telemetry.GYRO,
    telemetry.QUATERNION,
    telemetry.THRUST,
    telemetry.LEE_THRUST,
)


class Lab(World):
    """The world of drones that cflib reaches. Their estimates are all the truth that it has."""

    engine = "cflib"

    def __init__(
        self, links: list[Link], systems: PositioningSystems, setup: Setup, clock: Clock
    ) -> None:
        count = len(links)
        self.links = links
        self.clock = clock
        self._systems = systems
        self._setup = setup
        self.truth = self.estimate = Motion.zeros(count)  # at the last control step
        self.latest = Motion.zeros(count)  # it goes on changing after that, in a landing
        self.powered = np.ones(count, bool)
        self.saturated = np.zeros(count, bool)
        self.rates = np.full((count, 4), np.nan)
        self.heading_errors = np.zeros(count)
        self.exertion = np.zeros(count)
        self.voltages = np.full(count, np.nan)
        self.headings = np.full(count, np.nan)
        self.lost: dict[int, str] = {}  # why each robot that has lost its positioning is thought to
        self.history = FlightHistory(setup)
        self.setpoints: list[Floats] = []  # for each step, (N, 3, 3) as in the record
        self.contacts: list[Floats] = [np.empty((0, 6))]
        self.lateness = 0.0  # s, of the last step
        self._encoder = SetpointEncoder(setup)
        self._per_thrust = setup.roster.each(lambda robot: platform_of(robot).per_thrust)
        self._pads = np.zeros((count, 3))
        self._touching: set[tuple[int, int]] = set()
        self._steps = 0
        self._began = math.nan  # by the clock
        self._onboard = np.zeros(count, ONBOARD)
        self._input = CommandInput.of(self._onboard)
        self._make_setpoints = _setpoint_stages(setup, self._input, self._onboard)
        self._make_setpoints()  # it may have to compile

    @property
    def time(self) -> float:
        """The seconds since the first control step."""
        return self._steps * self._setup.period

    @property
    def running(self) -> Bools:
        """Which drones' motors were last told to run."""
        return self._onboard["active"]

    @property
    def told_headings(self) -> Floats:
        """The heading that each drone was last told, in rad."""
        return self._encoder.headings

    def reset(self, world: int, positions: Floats, seed: Any, launch: Any = None, /) -> None:
        """Take `positions` as the pads, and read the first estimates."""
        self._pads[:] = positions
        self._read_links()
        self._update_estimate()

    def advance(self, commands: Floats, /) -> Floats:
        """Send the commands as setpoints, and `wait`."""
        onboard = self._onboard
        if not self._input.send(commands, self.rates, self.powered):
            raise BreakdownError("a command is not finite")
        onboard["position"] = self.truth.positions
        onboard["velocity"] = self.truth.velocities
        onboard["setpoint"][~self.running, 0] = self.truth.positions[~self.running]
        onboard["landed"] = ~self.running & self._near_pads
        self._make_setpoints()
        sent = (self.running & ~onboard["by_rates"])[:, None, None]
        self.setpoints.append(np.where(sent, onboard["setpoint"][:, :3], np.nan))
        yaws = headings_of(self.truth.orientations)
        requests = self._encoder.requests(onboard, self.headings, yaws, ~self._near_pads)
        for link, request in zip(self.links, requests, strict=True):
            link.send(request)
        collisions = self.wait()
        self._update_estimate()
        self._find_frozen()
        return collisions

    def wait(self) -> Floats:
        """Sleep until the period ends, update `latest`, and return the collisions that began."""
        if not self._steps:
            self.resynchronise()
        self._steps += 1
        self.lateness = self.clock.now() - self._began - self.time
        self.clock.sleep(max(-self.lateness, 0.0))
        self._read_links()
        for robot in range(len(self.links)):
            if why := self._systems.why_lost(robot):
                self.lost.setdefault(robot, why)
        return self._find_collisions()

    def resynchronise(self) -> None:
        """Begin the next period now, so that none is hurried to make up for lost time."""
        self._began = self.clock.now() - self.time

    def close(self) -> None:
        """Do nothing, as the links are their opener's to close."""

    @property
    def _near_pads(self) -> Bools:
        heights = self.truth.positions[:, 2] - self._pads[:, 2]
        return heights < _NEAR_PAD + self._setup.keep_out.margin

    def _read_links(self) -> None:
        motion = self.latest
        thrusts = np.zeros(len(self.links))
        for row, link in enumerate(self.links):
            *numbers, bits, counts, newtons = link.telemetry.read(_LOGGED)
            position, velocity, rates = np.reshape(numbers, (3, 3))
            age = min(link.telemetry.age, _MOST_EXTRAPOLATION)
            motion.velocities[row] = velocity / 1000
            motion.positions[row] = position + motion.velocities[row] * age
            motion.orientations[row] = decompress_quaternion(int(bits))
            motion.angular_velocities[row] = np.radians(rates)
            self.voltages[row] = link.telemetry.read((telemetry.VOLTAGE,))[0]
            thrusts[row] = counts or newtons * self._per_thrust[row]
        turns = Rotation.from_quat(motion.orientations)
        motion.angular_velocities[:] = turns.apply(motion.angular_velocities)
        thrusts[~self.running | self._near_pads] = np.nan
        climbs = np.array([link.telemetry.inertial_climb for link in self.links])
        self.history.add(Moment(motion.positions.copy(), motion.velocities.copy(), climbs, thrusts))

    def _find_frozen(self) -> None:
        """Count a drone as lost if it is told to move, but its new estimates are all the same."""
        speeds = np.linalg.norm(self._onboard["setpoint"][:, 1], axis=1)
        for robot in np.flatnonzero(self.running & ~self._near_pads & (speeds > _LEAST_SPEED)):
            logged = self.links[robot].telemetry
            if logged.estimated_at > logged.moved_at + _FROZEN:
                self.lost.setdefault(int(robot), "its estimate has frozen")

    def _update_estimate(self) -> None:
        for array, values in zip(self.estimate, self.latest, strict=True):
            array[:] = values

    def _find_collisions(self) -> Floats:
        """Note and return the pairs that have begun to overlap, by their estimates."""
        robot = self._setup.roster.models[0]
        positions = self.latest.positions
        tree = cKDTree(squashed(positions, robot.half_height / robot.radius))
        touching = tree.query_pairs(2 * robot.radius)
        begun = [
            [self.time, i, j, *positions[[i, j]].mean(0)] for i, j in touching - self._touching
        ]
        self._touching = touching
        if begun:
            self.contacts.append(np.array(begun))
        return np.reshape(begun, (-1, 6))


def _setpoint_stages(setup: Setup, commands: CommandInput, onboard: Rows) -> SubstepScheduler:
    """Build the stages that make setpoints on a simulated drone, to run here on the ground."""
    rates = setup.scenario.simulation
    kinds = setup.roster.kinds
    shared = np.zeros(len(onboard), BODY), onboard, setup.plant.interface, 1 / rates.physics_rate
    stages = [
        (SetpointGenerator.of(Fleet(robot, np.flatnonzero(kinds == kind)[None], *shared, False)),)
        for kind, robot in enumerate(setup.roster.models)
    ]
    substeps = rates.physics_rate // rates.control_rate
    return SubstepScheduler((commands,), stages, (), (), fleets=kinds, substeps=substeps)
