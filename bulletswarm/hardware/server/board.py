"""One drone's hardware, as its firmware sees it. It outlasts a restart of the firmware."""

from dataclasses import dataclass, field

from bulletswarm.core.arrays import Floats, Row
from bulletswarm.geometry.vectors import Vec
from bulletswarm.hardware.quaternions import into_body
from bulletswarm.hardware.server.rangers import Rangers
from bulletswarm.robots.battery import thrust_share
from bulletswarm.robots.crazyflie.parameters import FirmwareParameters
from bulletswarm.robots.crazyflie.platforms import FULL_SCALE, Platform
from bulletswarm.robots.model import GRAVITY, RobotModel
from bulletswarm.sensing.robot_estimator import RobotEstimator
from bulletswarm.sensing.settings import Sensing

_BRUSHLESS_IDLE = 7000  # counts, at which an armed Brushless turns its rotors


@dataclass(frozen=True)
class Board:
    """Live views of one drone in the simulation. Only its sensors read the true `body`."""

    number: int  # of the robot, and the last byte of its radio address
    model: RobotModel
    platform: Platform
    sensing: Sensing
    onboard: Row
    body: Row
    rates: Floats  # (4,), its row of the stack's
    acceleration: Floats  # (3,) m/s², true, in the world frame
    physics_rate: int  # Hz
    estimator: RobotEstimator
    gains: FirmwareParameters
    rangers: Rangers
    stored: dict[str, float] = field(default_factory=dict)  # the parameters in its EEPROM

    @property
    def idle(self) -> int:
        """The least command of a motor that may run, in counts."""
        return _BRUSHLESS_IDLE if self.platform.brushless else 0

    def counts(self) -> list[float]:
        """Each motor's command in counts, clockwise from the front right as in the firmware."""
        per_newton = FULL_SCALE / self.model.parameters.max_thrust
        thrusts = self.onboard["outputs"].tolist()[3::-1]
        return [min(per_newton * thrust, FULL_SCALE) for thrust in thrusts]

    def thrust(self) -> float:
        """The controller's thrust in counts, which is before any compensation for the battery."""
        compensated = self.model.battery == "compensated"
        share = thrust_share(float(self.onboard["voltage"])) if compensated else 1.0
        return share * sum(self.counts()) / 4

    def specific_force(self) -> Vec:
        """What the accelerometer reads, in g."""
        x, y, z = self.acceleration.tolist()
        force = x / GRAVITY, y / GRAVITY, z / GRAVITY + 1
        return into_body(self.body["orientation"].tolist(), force)

    def weakest_rotor(self, time: float) -> float:
        """The least share of its thrust that a rotor's fault leaves at this time."""
        faults = zip(self.body["loss"].tolist(), self.body["loss_tick"].tolist(), strict=True)
        return 1 - max(loss if time * self.physics_rate >= tick else 0.0 for loss, tick in faults)
