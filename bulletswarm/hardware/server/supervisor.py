"""The supervisor: the firmware's state machine, which decides whether a drone may fly.

The states, their order of precedence and the times are those of crazyflie-firmware 2026.08.
"""

import math
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from bulletswarm.geometry.vectors import Vec
from bulletswarm.hardware.pads import Notify

PERIOD = 40  # ms between updates, each of which makes at most one transition
SETTINGS = {  # the parameters that it reads, with their types and first values
    "stabilizer.stop": ("B", 0),
    "supervisor.prefltTimeout": ("H", 30000),  # ms
    "supervisor.landedTimeout": ("H", 3000),
    "supervisor.spinupTimeout": ("H", 2000),
    "supervisor.tmblChckEn": ("B", 1),
}
LEVEL_OUT = 500  # ms without a setpoint
_CUT = 2000  # ms, likewise
_UNFED = 1000  # ms, for the emergency stop's own watchdog
_STILL_FLYING = 2000  # ms after the last thrust
_FREE_FALL = 0.1  # g on each axis
_TUMBLES = ((0.5, 1000), (-0.2, 100))  # under so many g along z, for over so many ms
_LEAST_RPM = 1000  # of every rotor of a Brushless, before it may fly
_RPM_HELD = 200  # ms
# Bitcraze publishes neither of these. They let a sound drone arm within the 1 s that cflib's
# examples wait.
_IDLE_RPM = 2000
_SPIN_UP = 300  # ms, the time constant


class State(Enum):
    """The supervisor's states. Each value completes "it ..." in a notice."""

    UNCHECKED = "has not passed its pre-flight checks"
    CHECKED = "is not armed"
    ARMING = "is still arming"
    READY = "is ready to fly"
    FLYING = "is flying"
    LEVELLING = "is levelling out"
    LANDED = "has landed"
    RESET = "is being disarmed"
    FALLING = "is being locked"
    LOCKED = "is locked"
    CRASHED = "has crashed"


_CAN_FLY = State.READY, State.FLYING, State.LEVELLING, State.LANDED


class Conditions(NamedTuple):
    """What the supervisor is told at each update."""

    force: Vec  # g, as the accelerometer reads it
    thrusting: bool  # a motor's command is above idle
    silence: float  # ms since the last setpoint
    weakest: float  # the share of its thrust that the weakest rotor gives


class Supervisor:
    """One drone's supervisor. One with brushed motors arms itself, and needs no spin-up."""

    def __init__(self, brushless: bool, settings: Mapping[str, float], notify: Notify) -> None:
        """Start as after power-on. `settings` has the live values of the drone's parameters."""
        self._brushless = brushless
        self._settings = settings
        self._notify = notify
        self.state = State.CHECKED if brushless else State.READY
        self.armed = self.can_fly = not brushless
        self.tumbled = self.crashed = False
        self.fault: str | None = None  # why it last stopped the motors, unless it was told to
        self._stop_requested = False
        self._now = 0  # ms; the rest are times of events on this clock
        self._entered = 0
        self._thrust = -math.inf
        self._upright = 0
        self._rotor_slow = 0
        self._fed = math.inf  # the emergency stop's watchdog is off until it is first fed
        self.bits = self._flags()

    @property
    def locked(self) -> bool:
        return self.state is State.LOCKED

    def arm(self, wanted: bool) -> tuple[bool, bool]:
        """Arm or disarm. Returns whether that was possible, and whether it is now armed."""
        possible = self.armed or not wanted or self.state is State.CHECKED
        if possible:
            self.armed = wanted
        else:
            self._notify(f"it cannot be armed, as it {self.state.value}")
        return possible, self.armed

    def recover(self) -> tuple[bool, bool]:
        """Clear a crash, unless the drone is still tumbled. Returns the answer's two flags."""
        self.crashed &= self.tumbled
        return not self.crashed, not self.crashed

    def emergency_stop(self) -> None:
        self._stop_requested = True

    def feed_emergency_watchdog(self) -> None:
        self._fed = self._now

    def crash(self) -> None:
        """Stop the motors as after a tumble, for a failure that the scenario sets."""
        self._enter(State.CRASHED)

    def update(self, seen: Conditions) -> None:
        """Move on by one `PERIOD`."""
        self._now += PERIOD
        if self.can_fly:
            self.fault = None
        if seen.thrusting:
            self._thrust = self._now
        self.tumbled = self._is_tumbled(seen.force) and bool(
            self._settings["supervisor.tmblChckEn"]
        )
        following = self._following(seen)
        if following is not self.state:
            self._enter(following)
        self.bits = self._flags()

    def _flags(self) -> int:
        """The bits of `supervisor.info`, up to 7. The planner has the next ones."""
        flags = (
            self.state is State.CHECKED,
            self.armed,
            not self._brushless,
            self.can_fly,
            self.state in (State.FLYING, State.LEVELLING),
            self.tumbled,
            self.locked,
            self.crashed,
        )
        return sum(flag << bit for bit, flag in enumerate(flags))

    def _is_tumbled(self, force: Vec) -> bool:
        """Whether the drone has lain on its side for long, or been upside down for a moment."""
        if force[2] >= _TUMBLES[0][0] or max(map(abs, force)) < _FREE_FALL:
            self._upright = self._now
            return False
        tilted = self._now - self._upright - PERIOD
        return any(force[2] < most and tilted > longest for most, longest in _TUMBLES)

    def _following(self, seen: Conditions) -> State:
        """The state that follows the present one."""
        state = self.state
        stopped = self._stop_requested or self._settings["stabilizer.stop"]
        unfed = self._now - self._fed >= _UNFED
        flying = self._now - self._thrust < _STILL_FLYING
        if state in (State.FALLING, State.LOCKED):
            return State.LOCKED
        if state is State.RESET:
            return State.UNCHECKED
        if state is State.LANDED:  # which does not look at the emergency stop
            if not self.armed or self._has_lasted("supervisor.landedTimeout"):
                return State.RESET
            return State.FLYING if flying else state
        if stopped:
            return State.FALLING
        if unfed:
            return self._lock("the emergency stop's watchdog was not fed")
        if state is State.CRASHED:
            return state if self.crashed or self.tumbled else State.UNCHECKED
        if state is State.UNCHECKED:
            return state if self.tumbled else State.CHECKED
        if state in (State.FLYING, State.LEVELLING):
            return self._following_in_flight(seen, flying)
        if self.tumbled:
            return State.UNCHECKED
        if state is State.CHECKED:
            return State.ARMING if self.armed else state
        if not self.armed:
            return State.UNCHECKED
        if state is State.ARMING:
            return self._following_spin_up(seen.weakest)
        if self._has_lasted("supervisor.prefltTimeout"):
            return State.UNCHECKED
        return State.FLYING if flying else state

    def _following_in_flight(self, seen: Conditions, flying: bool) -> State:
        if seen.silence > _CUT:
            remedy = ". End a flight with `send_notify_setpoint_stop`"
            return self._lock(f"no setpoint had come for {_CUT / 1000:g} s", remedy)
        if self.state is State.LEVELLING:  # only a setpoint leads back, even on the floor
            if self.tumbled:
                return self._lock("it had tumbled")
            return State.LEVELLING if seen.silence > LEVEL_OUT else State.FLYING
        if self.tumbled:
            self.fault = "it had tumbled"
            return State.CRASHED
        if not self.armed:
            return State.RESET
        if seen.silence > LEVEL_OUT:
            return State.LEVELLING
        return State.FLYING if flying else State.LANDED

    def _following_spin_up(self, weakest: float) -> State:
        """Pass once every rotor has kept its idle speed, which goes with the root of its thrust."""
        if not self._brushless:
            return State.READY
        spun_up = -math.expm1((self._entered - self._now) / _SPIN_UP)
        if _IDLE_RPM * spun_up * math.sqrt(weakest) < _LEAST_RPM:
            self._rotor_slow = self._now
        if self._now - self._rotor_slow > _RPM_HELD:
            return State.READY
        if self._has_lasted("supervisor.spinupTimeout"):
            self._notify("it is disarmed again, as a rotor did not reach its idle speed")
            return State.UNCHECKED
        return State.ARMING

    def _has_lasted(self, timeout: str) -> bool:
        """Whether the present state has outlasted the parameter of this name."""
        return self._now - self._entered > self._settings[timeout]

    def _lock(self, fault: str, remedy: str = "") -> State:
        self.fault = fault
        self._notify(f"it is locked until it is switched off and on, as {fault}{remedy}")
        return State.FALLING

    def _enter(self, state: State) -> None:
        self.state = state
        self._entered = self._rotor_slow = self._now
        self.can_fly = state in _CAN_FLY
        self.crashed |= state is State.CRASHED
        if not self.can_fly and state is not State.ARMING:
            self.armed = state is State.CHECKED and not self._brushless
