"""The names that a drone logs, with the firmware's types and units."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bulletswarm.core.arrays import Floats, Row
from bulletswarm.hardware.quaternions import angles_of, compress_quaternion, into_body
from bulletswarm.hardware.server import rangers
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.commander import CrtpCommander
from bulletswarm.hardware.server.localization import Localization
from bulletswarm.hardware.server.supervisor import Supervisor
from bulletswarm.robots.model import GRAVITY

_CHARGE_CURVE = 3.0, 3.78, 3.83, 3.87, 3.89, 3.92, 3.96, 4.0, 4.04  # V, the most for 0% to 80%
_LOW_FOR = 5.0  # s under pm.lowVoltage, before the battery counts as low
_LOW_POWER = 3  # for pm.state
_BASE_STATIONS = 0b11
_RECEIVING = 2  # for lighthouse.status


@dataclass
class Telemetry:
    """The parts of one drone that its logged variables are read from."""

    board: Board
    commander: CrtpCommander
    supervisor: Supervisor
    localization: Localization
    settings: Mapping[str, float]  # the live values of its parameters
    time: float = 0.0  # s, of the step that has just ended
    low_for: float = 0.0  # s for which the battery has been under pm.lowVoltage

    @property
    def onboard(self) -> Row:
        return self.board.onboard

    @property
    def battery_is_low(self) -> bool:
        return self.low_for > _LOW_FOR

    def watch_battery(self, period: float) -> None:
        charged = self.onboard["voltage"] > self.settings["pm.lowVoltage"]
        self.low_for = 0.0 if charged else self.low_for + period


class Variable(NamedTuple):
    """A logged variable, which is one part of a family of values, scaled to its unit."""

    kind: str  # a letter of `struct`
    read: Callable[[Telemetry], Sequence[Any] | Floats]  # the values of its whole family
    part: int
    scale: float


def _angles(drone: Telemetry) -> tuple[float, float, float]:
    """Roll, pitch and yaw in rad, with the firmware's pitch, which is positive nose up."""
    roll, pitch, yaw = angles_of(drone.onboard["orientation"].tolist())
    return roll, -pitch, yaw


def _rates(drone: Telemetry) -> tuple[float, float, float]:
    onboard = drone.onboard
    return into_body(onboard["orientation"].tolist(), onboard["angular_velocity"].tolist())


def _compact_rates(drone: Telemetry) -> tuple[float, float, float]:
    roll, pitch, yaw = _rates(drone)
    return roll, -pitch, yaw


def _family(
    pattern: str,
    kind: str,
    read: Callable[[Telemetry], Any],
    scale: float = 1,
    parts: str = "x y z",
) -> dict[str, Variable]:
    """Name a variable for each of the values that `read` gives."""
    named = enumerate(parts.split())
    return {pattern.format(name): Variable(kind, read, part, scale) for part, name in named}


def _single(name: str, kind: str, read: Callable[[Telemetry], Any]) -> dict[str, Variable]:
    return {name: Variable(kind, lambda drone: [read(drone)], 0, 1)}


def _motion(group: str, kind: str, scale: float) -> dict[str, Variable]:
    """The estimate's and the setpoint's variables, plain or in the compact groups."""
    return {
        **_family(f"stateEstimate{group}.{{}}", kind, lambda d: d.onboard["position"], scale),
        **_family(f"stateEstimate{group}.v{{}}", kind, lambda d: d.onboard["velocity"], scale),
        **_family(f"ctrltarget{group}.{{}}", kind, lambda d: d.onboard["setpoint"][0], scale),
        **_family(f"ctrltarget{group}.v{{}}", kind, lambda d: d.onboard["setpoint"][1], scale),
        **_family(f"ctrltarget{group}.a{{}}", kind, lambda d: d.onboard["setpoint"][2], scale),
    }


def _motors(drone: Telemetry) -> list[float]:
    """Each motor's command in counts. Those of an armed Brushless never fall below idle."""
    least = drone.board.idle if drone.supervisor.armed else 0
    return [max(count, least) for count in drone.board.counts()]


def _variances(drone: Telemetry) -> list[float]:
    positions, velocities = drone.board.estimator.variances()
    return [*positions, *velocities]


_DEGREES = math.degrees(1)
LOGGED = {
    **_motion("", "f", 1),
    **_motion("Z", "h", 1000),
    **_family("stateEstimate.a{}", "f", lambda d: d.board.acceleration, 1 / GRAVITY),
    **_family("stateEstimate.q{}", "f", lambda d: d.onboard["orientation"], parts="x y z w"),
    **_family("stateEstimate.{}", "f", _angles, _DEGREES, "roll pitch yaw"),
    **_family("stabilizer.{}", "f", _angles, _DEGREES, "roll pitch yaw"),
    **_single("stabilizer.thrust", "f", lambda d: d.board.thrust()),
    **_single(
        "stateEstimateZ.quat", "I", lambda d: compress_quaternion(d.onboard["orientation"].tolist())
    ),
    **_family("stateEstimateZ.rate{}", "h", _compact_rates, 1000, "Roll Pitch Yaw"),
    **_single("ctrltarget.yaw", "f", lambda d: math.degrees(d.onboard["heading"])),
    **_family("kalman.state{}", "f", lambda d: d.onboard["position"], parts="X Y Z"),
    **_family("kalman.var{}", "f", _variances, parts="X Y Z PX PY PZ"),
    **_family("gyro.{}", "f", _rates, _DEGREES),
    **_family("acc.{}", "f", lambda d: d.board.specific_force()),
    **_family("motor.m{}", "H", _motors, parts="1 2 3 4"),
    **_family(
        "range.{}", "H", lambda d: d.board.rangers.read(d.board.body, d.time), parts=rangers.NAMES
    ),
    **_single(
        "lighthouse.status", "B", lambda d: _RECEIVING if d.localization.sees_base_stations else 0
    ),
    **_family(
        "lighthouse.bs{}",
        "H",
        lambda d: 2 * [_BASE_STATIONS if d.localization.sees_base_stations else 0],
        parts="Active Receive",
    ),
    **_single("pm.vbat", "f", lambda d: d.onboard["voltage"]),
    **_single("pm.vbatMV", "H", lambda d: round(1000 * d.onboard["voltage"])),
    **_single(
        "pm.batteryLevel", "B", lambda d: 10 * bisect_left(_CHARGE_CURVE, d.onboard["voltage"])
    ),
    **_single("pm.state", "b", lambda d: _LOW_POWER if d.battery_is_low else 0),
    **_single("supervisor.info", "H", lambda d: d.commander.info),
    **_single("sys.canfly", "B", lambda d: d.supervisor.can_fly),
    **_single("sys.isFlying", "B", lambda d: d.supervisor.bits >> 4 & 1),
    **_single("sys.isTumbled", "B", lambda d: d.supervisor.tumbled),
}
