"""The commander, which picks the setpoint that a drone follows."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.quaternions import angles_of, decompress_quaternion
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.planner import Planner
from bulletswarm.hardware.server.supervisor import LEVEL_OUT, State, Supervisor
from bulletswarm.robots.crazyflie.firmware import LEAST_STICK, MOST_STICK, NUMBERS
from bulletswarm.robots.model import GRAVITY
from bulletswarm.robots.stages import BY_POSITION, BY_STICK, BY_VELOCITY

_DANGERS = {  # by controller, level mode and height mode
    ("mellinger", BY_VELOCITY, BY_VELOCITY): "takes a velocity setpoint as a dive to z = 0",
    ("mellinger", BY_VELOCITY, BY_POSITION): "keeps only a hover setpoint's height, and drifts",
    ("mellinger", BY_STICK, BY_POSITION): "keeps only a z-distance setpoint's height, and drifts",
    ("lee", BY_VELOCITY, BY_VELOCITY): "gives no thrust for a velocity setpoint",
    ("lee", BY_VELOCITY, BY_POSITION): "takes a hover setpoint as a dash to x = y = 0",
    ("lee", BY_STICK, BY_POSITION): "takes a z-distance setpoint as a dash to x = y = 0",
}
_NAMES = {number: name for name, number in NUMBERS.items()}


@dataclass(frozen=True)
class Setpoint:
    """What a drone is told to hold, with a mode for level motion and one for height."""

    level: int = BY_POSITION
    height: int = BY_POSITION
    state: Floats = field(default_factory=lambda: np.zeros((4, 3)))  # as in `ONBOARD`
    stick: tuple[float, float, float] = (0.0, 0.0, 0.0)  # likewise
    heading: float | None = None  # rad; None: it follows `turning`
    turning: float = 0.0  # degrees/s; with a heading, it is only fed forward
    along_heading: bool = False  # the velocity is ahead and to the left
    by_rates: bool = False  # the stick's roll and pitch are in degrees/s
    planned: bool = False  # it is the planner's, and was not streamed


def _state(*rows: tuple[float, ...] | Floats) -> Floats:
    """A setpoint's position and its derivatives, (4, 3), with zeros after the given rows."""
    state = np.zeros((4, 3))
    state[: len(rows)] = rows
    return state


class CrtpCommander:
    """The firmware's commander. Streamed setpoints outrank its planner until they yield."""

    def __init__(self, board: Board, supervisor: Supervisor, notify: Notify) -> None:
        self._board = board
        self._supervisor = supervisor
        self._notify = notify
        self.planner = Planner()
        self.controller = NUMBERS[board.model.autopilot]  # as in stabilizer.controller
        self.running = False  # the motors follow a setpoint
        self.streaming = False
        self.silence = 0.0  # s since the last setpoint
        self._setpoint: Setpoint | None = None  # None: motors off
        self._thrust_unlocked = False

    @property
    def info(self) -> int:
        """The bits of `supervisor.info`, with the planner's."""
        return self._supervisor.bits | self.planner.active << 8 | self.planner.finished << 9

    def yield_to_planner(self, _: int) -> None:
        """Take the notice that setpoints have ended, which lets the planner lead again."""
        self.streaming = False

    def stream(self, setpoint: Setpoint | None = None) -> None:
        """Follow a streamed setpoint, and leave the planner idle. None stops the motors."""
        if setpoint and not self._supervisor.can_fly:
            self._notify(f"it is told to fly, but it {self._supervisor.state.value}")
        self._setpoint = setpoint
        self.streaming = True
        self.silence = 0.0
        self.planner.stop()

    def attitude(
        self, roll: float, up: float, yaw: float, thrust: int, by_rates: bool, by_heading: bool
    ) -> None:
        """Follow the sticks. `up` is the nose's pitch, and `yaw` a heading or a clockwise rate."""
        self._thrust_unlocked |= thrust == 0
        if thrust and not self._thrust_unlocked:
            self._notify("its thrust stays locked until a setpoint with none has been sent")
        stick = roll, -up, min(thrust, MOST_STICK)
        setpoint = Setpoint(BY_STICK, BY_STICK, stick=stick, turning=-yaw, by_rates=by_rates)
        if by_heading:
            setpoint = replace(setpoint, heading=math.radians(yaw), turning=0.0)
        self.stream(setpoint if self._thrust_unlocked and thrust >= LEAST_STICK else None)

    def position(self, x: float, y: float, z: float, yaw: float) -> None:
        self.stream(Setpoint(state=_state((x, y, z)), heading=math.radians(yaw)))

    def velocity(self, x: float, y: float, z: float, turning: float) -> None:
        state = _state((0, 0, 0), (x, y, z))
        self.stream(Setpoint(BY_VELOCITY, BY_VELOCITY, state, turning=turning))

    def hover(self, ahead: float, left: float, turning: float, height: float) -> None:
        state = _state((0, 0, height), (ahead, left, 0))
        self.stream(Setpoint(BY_VELOCITY, state=state, turning=turning, along_heading=True))

    def tilt(self, roll: float, up: float, turning: float, height: float) -> None:
        state = _state((0, 0, height))
        self.stream(Setpoint(BY_STICK, state=state, stick=(roll, -up, 0), turning=turning))

    def full_state(self, *numbers: int) -> None:
        """Follow a position, velocity and acceleration in mm, a quaternion, and rates in mrad/s."""
        state = _state(*np.reshape(numbers[:9], (3, 3)) / 1000)
        heading = angles_of(decompress_quaternion(numbers[9]))[2]
        # The controllers take rates of roll and pitch as the jerk that turns the thrust so.
        turning = complex(numbers[11], -numbers[10]) / 1000 * np.exp(1j * heading)
        state[3, :2] = (GRAVITY + state[2, 2]) * np.array([turning.real, turning.imag])
        self.stream(
            Setpoint(state=state, heading=heading, turning=math.degrees(numbers[12] / 1000))
        )

    def update(self, period: float) -> None:
        """Hand the controllers their setpoint for the next period."""
        onboard = self._board.onboard
        supervisor = self._supervisor
        yaw = angles_of(onboard["orientation"].tolist())[2]
        self.silence += period
        self._plan(yaw, period)
        setpoint = self._setpoint
        self.running = supervisor.can_fly and setpoint is not None
        if setpoint is None or not self.running:
            onboard["heading"] = yaw
            self._board.rates[0] = np.nan
        elif supervisor.state is State.LEVELLING:
            self._notify(f"no setpoint has come for {LEVEL_OUT / 1000:g} s, so it levels out")
            stick = 0.0, 0.0, setpoint.stick[2]
            level = replace(setpoint, level=BY_STICK, stick=stick, by_rates=False)
            self._follow(replace(level, heading=None, turning=0.0), yaw, period)
        else:
            if self.controller != NUMBERS["pid"]:
                self._warn_of_misreading(setpoint)
            self._follow(setpoint, yaw, period)

    def _warn_of_misreading(self, setpoint: Setpoint) -> None:
        """Say what `mellinger` or `lee` makes of a setpoint that only `pid` follows."""
        name = _NAMES[self.controller]
        danger = _DANGERS.get((name, setpoint.level, setpoint.height))
        if setpoint.by_rates:
            danger = "follows no rates of roll and pitch"
        if danger:
            self._notify(f"`{name}` {danger}. Set `stabilizer.controller` to 1, for `pid`")

    def _plan(self, yaw: float, period: float) -> None:
        """Move the planner on, which it does even while it is outranked, and take its setpoint."""
        planner = self.planner
        onboard = self._board.onboard
        can_fly = self._supervisor.can_fly
        if not can_fly:
            planner.stop()
        if was_active := planner.active:
            planner.advance(period)
        if not planner.active:
            planner.goal[:] = 0.0
            planner.goal[0] = *onboard["position"], yaw
            planner.goal[1, :3] = onboard["velocity"]
        if self.streaming:
            if was_active and self.silence > LEVEL_OUT / 1000:
                self._notify(
                    "its planner stays outranked by the last streamed setpoint, until "
                    "`send_notify_setpoint_stop`"
                )
        elif planner.active:
            heading, turning = planner.goal[:2, 3].tolist()
            self._setpoint = Setpoint(
                state=planner.goal[:, :3],
                heading=heading,
                turning=math.degrees(turning),
                planned=True,
            )
            self.silence = 0.0
        else:
            streamed = self._setpoint and not self._setpoint.planned
            if streamed and self.running and not onboard["landed"]:
                self._notify(
                    "its motors stop in the air, as streamed setpoints have left its planner idle. "
                    "Send the planner's command before `send_notify_setpoint_stop`"
                )
            self._setpoint = None
            self.silence = 0.0

    def _follow(self, setpoint: Setpoint, yaw: float, period: float) -> None:
        """Write a setpoint where the firmware's controllers read it."""
        onboard = self._board.onboard
        onboard["controller"] = self.controller
        onboard["level_mode"] = setpoint.level
        onboard["height_mode"] = setpoint.height
        onboard["setpoint"] = setpoint.state
        onboard["stick"] = setpoint.stick
        if setpoint.along_heading:
            velocity = complex(*setpoint.state[1, :2]) * np.exp(1j * yaw)
            onboard["setpoint"][1, :2] = velocity.real, velocity.imag
        onboard["turn_rate"] = turn_rate = math.radians(setpoint.turning)
        turned = onboard["heading"] + period * turn_rate
        onboard["heading"] = turned if setpoint.heading is None else setpoint.heading
        rates, platform = self._board.rates, self._board.platform
        rates[0] = np.nan
        if setpoint.by_rates:
            onboard["heading"] = yaw
            rates[0] = setpoint.stick[2] / (platform.mass * platform.per_thrust)
            rates[1:] = np.radians([*setpoint.stick[:2], setpoint.turning])
