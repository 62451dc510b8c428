"""Plays the bytecode of a Skybrush light program into keyframes.

The commands are those of libskybrush's `src/lights/commands.h`. Each is a byte, followed by its
arguments. Durations, times and addresses are LEB128 integers, and the clock ticks at 50 Hz.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bulletswarm.formats.read.skybrush.tracks import Keyframes

_TICKS = 50  # in a second
_SWITCH = 0.005  # ticks that a sudden change takes, as keyframes cannot share a time
_OVERRUN = 60.0  # s for which lights may go on after the drones have stopped
# Commands that a program may run beyond one for each of its bytes: at the start, and in each tick
_SPARE_COMMANDS, _COMMANDS_PER_TICK = 10_000, 10

Color = tuple[int, int, int]


class Command(IntEnum):
    """The commands that need no remote control."""

    END = 0
    NOP = 1
    SLEEP = 2
    WAIT_UNTIL = 3
    SET_COLOR = 4
    SET_GRAY = 5
    SET_BLACK = 6
    SET_WHITE = 7
    FADE_TO_COLOR = 8
    FADE_TO_GRAY = 9
    FADE_TO_BLACK = 10
    FADE_TO_WHITE = 11
    LOOP_BEGIN = 12
    LOOP_END = 13
    RESET_CLOCK = 14
    JUMP = 18
    SET_PYRO = 20
    SET_PYRO_ALL = 21


_BY_REMOTE_CONTROL = (16, 17, 19)


class PlayedLights(NamedTuple):
    """What a light program did."""

    lights: Keyframes
    fires_pyro: bool
    fault: str | None  # why it could not be played to its end, and from when


class _UnplayableError(Exception):
    """The program cannot go on. The message completes "its light program ..."."""


def play_lights(code: bytes, until: float) -> PlayedLights:
    """Play a program, which starts black. An endless one stops repeating after `until` seconds."""
    player = _Player(code, until)
    fault = None
    try:
        player.play()
    except _UnplayableError as error:
        fault = f"{error} at {player.now / _TICKS:g} s"
    lights = Keyframes(np.array(player.times) / _TICKS, np.array(player.colors) / 255)
    return PlayedLights(lights, player.fires_pyro, fault)


class _Player:
    """The state of a running program, and the keyframes so far. Times are in ticks."""

    def __init__(self, code: bytes, until: float) -> None:
        self.now = 0
        self.times: list[float] = [0.0]
        self.colors: list[Color] = [(0, 0, 0)]
        self.fires_pyro = False
        self._code = code
        self._address = 0
        self._clock_start = 0
        self._loops: list[tuple[int, int]] = []  # where each begins, and its turns left; 0 for ever
        self._until = until * _TICKS

    def play(self) -> None:
        commands = 0
        while self._address < len(self._code) and self._step():
            commands += 1
            if commands > len(self._code) + _SPARE_COMMANDS + _COMMANDS_PER_TICK * self.now:
                raise _UnplayableError("repeats without letting time pass")

    def _step(self) -> bool:
        """Run one command. Returns whether the program goes on."""
        command = self._byte()
        if Command.SET_COLOR <= command <= Command.FADE_TO_WHITE:
            fades, kind = divmod(command - Command.SET_COLOR, 4)
            color = self._color(kind)
            duration = self._integer()
            self._change(color, duration if fades else 0)
            self.now += duration
        elif command == Command.SLEEP:
            self.now += self._integer()
        elif command == Command.WAIT_UNTIL:
            self.now = max(self.now, self._clock_start + self._integer())
        elif command == Command.RESET_CLOCK:
            self._clock_start = self.now
        elif command == Command.LOOP_BEGIN:
            turns = self._byte()
            self._loops.append((self._address, turns))
        elif command == Command.LOOP_END:
            return self._end_loop()
        elif command == Command.JUMP:
            self._loops.clear()
            return self._jump(self._integer())
        elif command == Command.SET_PYRO:
            self.fires_pyro |= self._byte() > 128  # the top bit turns the other bits' channels on
        elif command == Command.SET_PYRO_ALL:
            self.fires_pyro |= self._byte() % 128 > 0
        elif command in _BY_REMOTE_CONTROL:
            raise _UnplayableError("reads a remote control")
        elif command not in (Command.END, Command.NOP):
            raise _UnplayableError(f"has the unknown command {command}")
        return command != Command.END

    def _end_loop(self) -> bool:
        if not self._loops:
            raise _UnplayableError("ends a loop that it has not begun")
        start, turns = self._loops.pop()
        if turns == 0:
            self._loops.append((start, 0))
            return self._jump(start)
        if turns > 1:
            self._refuse_overrun(self.now)
            self._loops.append((start, turns - 1))
            self._address = start
        return True

    def _jump(self, address: int) -> bool:
        """Go to an address, unless that would repeat for ever and the show is over."""
        repeats = address < self._address
        self._address = address
        return not (repeats and self.now > self._until)

    def _change(self, color: Color, duration: int) -> None:
        """Fade to a colour from now on, or with no duration switch to it."""
        if color == self.colors[-1]:
            return
        self._refuse_overrun(self.now + duration)
        if duration:
            self._hold(self.now)
        elif self.times[-1] < self.now:
            self._hold(self.now - _SWITCH)
        else:  # the last colour was reached just now, so it moves back to make room
            self.times[-1] -= _SWITCH
            if len(self.times) == 1 or self.times[-1] <= self.times[-2]:
                del self.times[-1], self.colors[-1]
        self.times.append(self.now + duration)
        self.colors.append(color)

    def _hold(self, time: float) -> None:
        if time > self.times[-1]:
            self.times.append(time)
            self.colors.append(self.colors[-1])

    def _refuse_overrun(self, time: int) -> None:
        if time > self._until + _OVERRUN * _TICKS:
            raise _UnplayableError(f"would outlast the flight by over {_OVERRUN:g} s")

    def _color(self, kind: int) -> Color:
        """Read a command's colour. The kinds are in full, grey, black and white."""
        if kind == 0:
            return self._byte(), self._byte(), self._byte()
        level = self._byte() if kind == 1 else 0 if kind == 2 else 255
        return level, level, level

    def _integer(self) -> int:
        value = 0
        for shift in range(0, 35, 7):
            byte = self._byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise _UnplayableError("has a number of over five bytes")

    def _byte(self) -> int:
        if self._address >= len(self._code):
            raise _UnplayableError("is cut short")
        self._address += 1
        return self._code[self._address - 1]
