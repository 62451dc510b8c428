"""A drone's parameters: which it has, and the packets that read, write and store them."""

import struct
from collections.abc import Callable

from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.server import packets
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.localization import COMPLEMENTARY, KALMAN
from bulletswarm.hardware.server.packets import MalformedError, UnsupportedError, pack
from bulletswarm.hardware.server.supervisor import SETTINGS
from bulletswarm.hardware.server.tables import TableOfContents
from bulletswarm.robots.crazyflie.firmware import NUMBERS
from bulletswarm.robots.crazyflie.parameters import PARAMETERS

_TYPES = {"B": 8, "H": 9, "I": 10, "f": 6}
_EXTENDED, _READ_ONLY = 0x10, 0x40  # flags on a type
_READ_ONLY_GROUPS = "deck.", "cpu."
_PERSISTENT = "supervisor.", "pm.", "activeMarker.", "ring.effect", "sound.effect"
_LARGEST = 1e7  # of a float; past it, the controllers' arithmetic breaks down
_CHOICES = {
    "stabilizer.controller": (0, *NUMBERS.values()),
    "stabilizer.estimator": (0, COMPLEMENTARY, KALMAN),
}
_DECKS = {"flow": ("bcFlow2", "bcZRanger2"), "lighthouse": ("bcLighthouse4",), "uwb": ("bcLoco",)}


def _gain(name: str, value: float) -> tuple[str, float]:
    kind = PARAMETERS[name].kind
    return kind, value if kind == "f" else round(value)


def _defaults(board: Board) -> dict[str, tuple[str, float]]:
    """A drone's parameters, each with its letter of `struct` and its value at power-on."""
    positioning = str(board.sensing.position)
    fitted = "bcMultiranger", *_DECKS.get(positioning, ())
    decks = *(deck for decks in _DECKS.values() for deck in decks), "bcMultiranger", "bcLedRing"
    lights = "effect", "solidRed", "solidGreen", "solidBlue", "headlightEnable"
    arms = "front", "right", "back", "left"
    return {
        "stabilizer.controller": ("B", NUMBERS[board.model.autopilot]),
        # A deck asks for the Kalman filter, and under motion capture there is none.
        "stabilizer.estimator": ("B", COMPLEMENTARY if positioning == "mocap" else KALMAN),
        **SETTINGS,
        "kalman.resetEstimation": ("B", 0),
        **{f"kalman.initial{axis}": ("f", 0) for axis in ("X", "Y", "Z", "Yaw")},
        **{f"flightmode.stabMode{axis}": ("B", 1) for axis in ("Roll", "Pitch")},
        "flightmode.stabModeYaw": ("B", 0),
        "hlCommander.groupmask": ("B", 0),
        "pm.lowVoltage": ("f", board.platform.low_voltage),
        "pm.criticalLowVoltage": ("f", board.platform.critical_voltage),
        **{name: _gain(name, value) for name, value in board.gains.defaults.items()},
        # These have no effect, and are here for the scripts that set them.
        "commander.enHighLevel": ("B", 1),
        "kalman.robustTdoa": ("B", 0),
        "locSrv.extPosStdDev": ("f", 0.01),
        "locSrv.extQuatStdDev": ("f", 0.0045),
        "lighthouse.method": ("B", 1),
        **{f"ring.{name}": ("B", 0) for name in lights},
        "ring.fadeColor": ("I", 0),
        "ring.fadeTime": ("f", 0.5),
        "led.bitmask": ("B", 0),
        "sound.effect": ("B", 0),
        **{f"activeMarker.{arm}": ("B", k) for k, arm in enumerate(arms, 1)},
        "cpu.flash": ("H", 1024),  # kB
        # Last, as cflib's tutorials ask to be told of a deck only while the values are arriving.
        **{f"deck.{deck}": ("B", deck in fitted) for deck in decks},
    }


def _type_of(name: str, kind: str) -> int:
    read_only = _READ_ONLY if name.startswith(_READ_ONLY_GROUPS) else 0
    return _TYPES[kind] | read_only | (_EXTENDED if name.startswith(_PERSISTENT) else 0)


class Parameters:
    """One drone's parameters. Its methods return the answers to their packets."""

    def __init__(self, board: Board, changed: Callable[[str], None], notify: Notify) -> None:
        """Start as at power-on. `changed` is called with the name of each that is written."""
        self._changed = changed
        self._notify = notify
        self._stored = board.stored
        self._given = _defaults(board)
        self._names = list(self._given)
        self.values = {name: value for name, (_, value) in self._given.items()} | board.stored
        types = {name: _type_of(name, kind) for name, (kind, _) in self._given.items()}
        self.contents = TableOfContents(types)

    def read(self, number: int, default: bool = False) -> bytes:
        if number >= len(self._names):
            return pack("HB", number, packets.NO_ENTRY)
        name = self._names[number]
        kind, first = self._given[name]
        return pack("HB" + kind, number, 0, first if default else self.values[name])

    def write(self, number: int, data: bytes) -> bytes:
        """Take a value, or keep the old one. Without an answer, cflib would wait for good."""
        if number >= len(self._names):
            return pack("HB", number, packets.NO_ENTRY)
        name = self._names[number]
        kind, _ = self._given[name]
        if len(data) != struct.calcsize(kind):
            raise MalformedError("its length is wrong")
        (value,) = struct.unpack("<" + kind, data)
        if name in _CHOICES and value not in _CHOICES[name]:
            self._notify(f"it keeps its `{name}`, as only {_CHOICES[name][1:]} are simulated")
        elif kind == "f" and not abs(value) <= _LARGEST:
            self._notify(f"it ignores parameters that are not finite, or over {_LARGEST:g}")
        elif not name.startswith(_READ_ONLY_GROUPS):
            self.values[name] = value
            self._changed(name)
        return pack("H" + kind, number, self.values[name])

    def write_by_name(self, data: bytes) -> None:
        if len(parts := data.split(b"\0", 2)) < 3:
            raise MalformedError("it names no parameter")
        if (name := b".".join(parts[:2]).decode("latin-1")) not in self._given:
            raise UnsupportedError("an unknown parameter")
        self.write(self._names.index(name), parts[2][1:])

    def on_storage(self, command: int, number: int) -> bytes:
        """Store a persistent parameter (3), describe it (4), clear it (5) or say what it is (7)."""
        head = pack("BH", command, number)
        if number >= len(self._names) or not self._names[number].startswith(_PERSISTENT):
            return head + bytes([packets.NO_ENTRY])
        name = self._names[number]
        kind, first = self._given[name]
        match command:
            case 3:
                self._stored[name] = self.values[name]
            case 4 if name in self._stored:
                return head + pack("B" + 2 * kind, 1, first, self._stored[name])
            case 4:
                return head + pack("B" + kind, 0, first)
            case 5:
                self._stored.pop(name, None)
            case 7:
                return head + b"\0\1"
        return head + b"\0"
