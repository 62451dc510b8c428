"""The high-level commander. Each command returns the firmware's error number, or 0."""

import math
from typing import Literal

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.hardware.server.curves import Curve
from bulletswarm.hardware.server.packets import REFUSED, MalformedError, UnsupportedError

MEMORY_BYTES = 4096
_MOST_TRAJECTORIES = 31


def _wrapped(angle: float) -> float:
    """The same angle, between -π and π."""
    return (angle + math.pi) % math.tau - math.pi


class Planner:
    """One drone's high-level commander. While it is idle, it asks for the motors to be off."""

    def __init__(self) -> None:
        self.mode: Literal["idle", "flying", "landing"] = "idle"
        self.memory = bytearray(MEMORY_BYTES)
        self.group = 0
        self.goal: Floats = np.zeros((4, 4))  # where the next path begins; with none, the estimate
        self._defined: dict[int, tuple[bool, int, int]] = {}
        self._curve = Curve.between(self.goal, self.goal, 0)
        self._flown = math.inf  # s along the curve
        self._backwards = False

    @property
    def active(self) -> bool:
        """Whether it has a curve to follow, or holds the end of one."""
        return self.mode != "idle"

    @property
    def finished(self) -> bool:
        return self._flown >= self._curve.duration

    def advance(self, period: float) -> None:
        """Move the goal along the curve. Call it only while the planner is `active`."""
        if self.finished:  # it holds the end
            return
        self._flown += period
        self.goal = self._curve.at(self._flown, self._backwards)
        if self.mode == "landing" and self.finished:
            self.mode = "idle"

    def set_group(self, mask: int) -> int:
        self.group = mask
        return 0

    def stop(self) -> int:
        self.mode = "idle"
        return 0

    def take_off(self, height: float, yaw: float, keeps_yaw: bool, duration: float) -> int:
        return REFUSED if self.mode != "idle" else self._climb(height, yaw, keeps_yaw, duration)

    def land(self, height: float, yaw: float, keeps_yaw: bool, duration: float) -> int:
        if self.mode == "landing":
            return REFUSED
        self._climb(height, yaw, keeps_yaw, duration)
        self.mode = "landing"
        return 0

    def go_to(self, relative: bool, linear: bool, *numbers: float) -> int:
        """Fly to x, y, z and yaw in a duration, which are the five `numbers`."""
        duration = numbers[4]
        first = self.goal.copy()
        last = np.zeros((4, 4))
        last[0] = first[0] + numbers[:4] if relative else numbers[:4]
        last[0, 3] = first[0, 3] + _wrapped(last[0, 3] - first[0, 3])
        if linear and duration > 0.01:
            first[2:] = 0.0
            first[1] = (last[0] - first[0]) / duration
            last[1] = first[1]
        return self._fly(Curve.between(first, last, duration))

    def spiral(self, sideways: bool, clockwise: bool, *numbers: float) -> int:
        """Fly one polynomial that meets the true spiral at both ends, as the firmware does."""
        angle, first_radius, last_radius, climb, duration = numbers
        duration = max(duration, 0.01)
        sense = -1 if clockwise else 1
        x, y, z, yaw = self.goal[0]
        turn = sense * min(max(angle, -math.tau), math.tau)
        radii = np.maximum([first_radius, last_radius], 0.0)
        spin = 1j * turn / duration
        growth = (radii[1] - radii[0]) / duration
        outward = sense * np.exp(1j * (yaw + np.array([0, turn]))) * (1 if sideways else -1j)
        level = outward * np.array(
            [radii, growth + spin * radii, spin * (2 * growth + spin * radii)]
        )
        level[0] += complex(x, y) - level[0, 0]
        ends = np.zeros((2, 4, 4))
        ends[:, :3, 0], ends[:, :3, 1] = level.real.T, level.imag.T
        ends[:, 0, 2:] = (z, yaw), (z + climb, yaw + turn)
        ends[:, 1, 2:] = climb / duration, turn / duration
        return self._fly(Curve.between(ends[0], ends[1], duration))

    def define(self, number: int, location: int, kind: int, offset: int, pieces: int) -> int:
        """Note where in the memory a trajectory lies, and whether it is compressed."""
        if location != 1 or kind > 1:
            raise UnsupportedError("a trajectory of an unknown kind")
        if number >= _MOST_TRAJECTORIES:
            return REFUSED
        self._defined[number] = kind == 1, offset, pieces
        return 0

    def start(
        self, shifted: bool, turned: bool, backwards: bool, number: int, time_scale: float
    ) -> int:
        """Fly a defined trajectory, perhaps shifted and turned to begin at the present pose."""
        if number not in self._defined or time_scale <= 0:
            raise MalformedError("the trajectory is not defined, or its time scale is not positive")
        compressed, offset, pieces = self._defined[number]
        if compressed and (backwards or time_scale != 1):
            return REFUSED
        memory = bytes(self.memory[offset:])
        curve = Curve.from_compressed(memory) if compressed else Curve.from_pieces(memory, pieces)
        curve = Curve(curve.coefficients, time_scale * curve.durations)
        if shifted:
            pivot = curve.at(0.0, backwards)[0]
            to = self.goal[0].copy()
            to[3] = to[3] if turned else pivot[3]
            curve = curve.moved(pivot, to)
        return self._fly(curve, backwards)

    def _climb(self, height: float, yaw: float, keeps_yaw: bool, duration: float) -> int:
        self.goal[1:] = 0.0
        x, y, _, now = self.goal[0]
        return self.go_to(False, False, x, y, height, now if keeps_yaw else yaw, duration)

    def _fly(self, curve: Curve, backwards: bool = False) -> int:
        self.mode = "flying"
        self._curve = curve
        self._flown = 0.0
        self._backwards = backwards
        return 0
