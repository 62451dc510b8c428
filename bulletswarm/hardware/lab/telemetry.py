"""What `fly` logs of a drone, and how old it is."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.lab.stamps import DroneClock
from bulletswarm.hardware.quaternions import decompress_quaternion, uprightness
from bulletswarm.robots.model import GRAVITY

POSITION = tuple(f"stateEstimate.{axis}" for axis in "xyz")
VELOCITY = tuple(f"stateEstimateZ.v{axis}" for axis in "xyz")  # mm/s
QUATERNION = "stateEstimateZ.quat"
THRUST = "stabilizer.thrust"  # counts on each motor
LEE_THRUST = "ctrlLee.thrustSi"  # N; that controller does not set the other
ACCELEROMETER = "acc.z"  # g
GYRO = tuple(f"gyro.{axis}" for axis in "xyz")  # degrees/s
VARIANCE = tuple(f"kalman.varP{axis}" for axis in "XYZ")  # m²/s², of the velocity
VOLTAGE = "pm.vbat"
POWER_STATE = "pm.state"
SUPERVISOR = "supervisor.info"
LIGHTHOUSE = "lighthouse.status"

# The supervisor's bits
CAN_ARM = 1 << 0
ARMS_ITSELF = 1 << 2
CAN_FLY = 1 << 3
UNFIT = 0b111 << 5  # tumbled, locked or crashed
DECK_FAULT = 1 << 11

LATE = 0.2  # s, the age at which an estimate is too old to fly by
_STATE_PERIOD = 20  # ms
_STATUS_PERIOD = 100  # ms
_THINNING = 5  # times the period, on a radio that has fallen behind
_KEPT = 64  # samples of the status


class Block(NamedTuple):
    """The variables that one packet of the log carries."""

    period: int  # ms
    names: tuple[str, ...]


def log_blocks(with_gyro: bool, thrust: str = THRUST, more: Sequence[str] = ()) -> list[Block]:
    """The blocks of a flight. `more` is added to the status."""
    state = Block(_STATE_PERIOD, (*POSITION, *VELOCITY, QUATERNION, ACCELEROMETER))
    status = Block(_STATUS_PERIOD, (*VARIANCE, VOLTAGE, POWER_STATE, SUPERVISOR, thrust, *more))
    return [state, status, Block(_STATE_PERIOD, GYRO)] if with_gyro else [state, status]


class Sample(NamedTuple):
    """All of a drone's values, as they were when its status arrived."""

    time: float  # at which the status was taken, by the ground's clock
    stamp: float  # s, the same by the drone's
    delay: float  # s that it took to arrive
    values: dict[str, float]


class Telemetry:
    """The values that one drone logs. cflib's thread replaces them, and any thread may read."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.drone_clock = DroneClock()
        self.values: dict[str, float] = {}  # by logged name
        # By the ground's clock: when the last estimate was taken, when it arrived, and when the
        # last one that differed from the one before was taken
        self.estimated_at = -math.inf
        self.arrived_at = -math.inf
        self.moved_at = -math.inf
        # m/s: the integral of the accelerometer, which no positioning corrects. Only its changes
        # over a few seconds mean anything.
        self.inertial_climb = 0.0
        self._stamp = math.nan  # s, of the last estimate
        self._samples: deque[Sample] = deque(maxlen=_KEPT)
        self._configs: list[Any] = []  # cflib's, one for each block

    @property
    def age(self) -> float:
        """The seconds since the latest estimate was taken."""
        return self._clock.now() - self.estimated_at

    @property
    def bits(self) -> int:
        """The supervisor's bits."""
        return int(self.values.get(SUPERVISOR, 0))

    def read(self, names: Sequence[str]) -> list[float]:
        """The latest values of these names, with 0 for any that has not arrived."""
        values = self.values
        return [values.get(name, 0.0) for name in names]

    def recent(self, count: int) -> list[Sample]:
        """The last so many samples of the status, or all that there are, the oldest first."""
        return list(self._samples)[-count:]

    def start(self, blocks: list[Block], drone: Any) -> None:
        """Have a drone log these blocks."""
        from cflib.crazyflie.log import LogConfig

        for number, (period, names) in enumerate(blocks):
            config = LogConfig(str(number), period)
            for name in names:
                config.add_variable(name)
            drone.log.add_config(config)
            config.data_received_cb.add_callback(self._on_log)
            config.start()
            self._configs.append(config)

    def thin(self, _: Any) -> None:
        """Have the drone log less often, so that its queue empties."""
        for config in self._configs:
            config.period = _THINNING * config.period_in_ms // 10
            config.start()

    def stop(self, _: Any) -> None:
        for config in self._configs:
            config.stop()

    def _on_log(self, stamp: int, values: dict[str, float], _: Any) -> None:
        now = self._clock.now()
        taken_at = min(self.drone_clock.time_of(stamp), now)
        if not all(map(math.isfinite, [taken_at, *values.values()])):
            return
        before = self.read(POSITION)
        self.values = self.values | values
        elapsed = self.drone_clock.elapsed
        if QUATERNION in values and elapsed != self._stamp:
            if elapsed > self._stamp:
                upright = uprightness(decompress_quaternion(int(values[QUATERNION])))
                lift = upright * values[ACCELEROMETER]
                self.inertial_climb += (lift - 1) * GRAVITY * (elapsed - self._stamp)
            self._stamp = elapsed
            self.estimated_at = taken_at
            self.arrived_at = now
            if self.read(POSITION) != before:
                self.moved_at = taken_at
        if SUPERVISOR in values and QUATERNION in self.values:
            self._samples.append(Sample(taken_at, elapsed, now - taken_at, self.values))
