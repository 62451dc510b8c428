"""One drone's side of the protocol: which packet does what, and its answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.server import packets
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.commander import CrtpCommander
from bulletswarm.hardware.server.localization import Localization
from bulletswarm.hardware.server.packets import MalformedError, UnsupportedError, pack, unpack
from bulletswarm.hardware.server.parameters import Parameters
from bulletswarm.hardware.server.planner import MEMORY_BYTES
from bulletswarm.hardware.server.setup import RATE
from bulletswarm.hardware.server.supervisor import PERIOD, Conditions, Supervisor
from bulletswarm.hardware.server.tables import Log
from bulletswarm.hardware.server.variables import Telemetry
from bulletswarm.robots.crazyflie.firmware import NUMBERS

_PROTOCOL = 12
_FIRMWARE = "2026.08"  # the release whose behaviour is simulated
_GREETING = 15, 1
_RADIO_CHIP = 15, 3
_COMMANDER_PORTS = 3, 7, 8
_GOODBYE = packets.framed(3, 0, bytes(14))  # the setpoint of zeros that cflib's `close_link` sends
_SUPERVISOR_STEPS = PERIOD * RATE // 1000
_ALL_OFF, _OFF, _ON, _REBOOT = 0x01, 0x02, 0x03, 0xF0  # commands to the radio's chip
_TRAJECTORY_MEMORY = 0x12
_CHUNK = 24  # bytes of memory in a packet

# By port and channel, and on most also the first byte: the layout of the rest, and what takes its
# values. That returns the answer, if there is one.
Handlers = dict[tuple[int, ...], tuple[str, Callable[..., bytes | None]]]


def _label(key: tuple[int, ...]) -> str:
    return "packet {}:{}".format(*key) + "".join(f", command {k}" for k in key[2:])


class Drone:
    """The firmware of one Crazyflie, with its CRTP services."""

    def __init__(self, board: Board, notify: Notify) -> None:
        self.board = board
        self._notify = notify
        self._client = None  # that sent the last packet
        self.boot()
        if (positioning := board.sensing.positioning) and positioning.relative:
            self.localization.reset()  # a flow deck takes where it is switched on for the origin

    def boot(self, switched_on: bool = True) -> None:
        """Start the firmware afresh, with no lock, no log block and its first parameters."""
        board, notify = self.board, self._notify
        self.switched_on = switched_on
        self.parameters = Parameters(board, self._act_on_parameter, notify)
        settings = self.parameters.values
        self.supervisor = Supervisor(board.platform.brushless, settings, notify)
        self.commander = CrtpCommander(board, self.supervisor, notify)
        self.localization = Localization(board, settings, notify)
        self.telemetry = Telemetry(
            board, self.commander, self.supervisor, self.localization, settings
        )
        self.log = Log()
        self._goodbye_held = False
        self.handlers = self._services() | self._logging() | self._flying() | self._planning()
        self.localization.choose_estimator()
        for name, value in board.gains.defaults.items():
            board.gains[name] = value

    def update(self, step: int) -> None:
        """Run the firmware before this step. The drones' supervisors take turns over the steps."""
        self.telemetry.time = (step + 1) / RATE
        if (step + self.board.number) % _SUPERVISOR_STEPS == 0:
            self._supervise(step / RATE)
        self.commander.update(1 / RATE)

    def _supervise(self, time: float) -> None:
        board = self.board
        seen = Conditions(
            force=board.specific_force(),
            thrusting=max(board.counts()) > board.idle,
            silence=1000 * self.commander.silence,
            weakest=board.weakest_rotor(time),
        )
        self.supervisor.update(seen)
        self.localization.update(time)
        self.telemetry.watch_battery(PERIOD / 1000)
        if self.telemetry.battery_is_low:
            self._notify("its battery is low")

    def receive(self, datagram: bytes, client: Any) -> bytes | None:
        """Act on a packet, and return any answer. A bad one raises, and changes nothing."""
        if not 0 < len(datagram) <= 1 + packets.MOST_BYTES:
            raise MalformedError("a packet has 1 to 31 bytes")
        self._client = client
        address = datagram[0] >> 4, datagram[0] & 3
        if not self.switched_on and address != _RADIO_CHIP:
            return None
        if self._holds_back(datagram, address):
            return None
        data = datagram[1:]
        key = address if address in self.handlers else (*address, *data[:1])
        if key not in self.handlers:
            if not any(known[:2] == address for known in self.handlers):
                raise UnsupportedError(_label(address))
            label = _label(key)
            raise UnsupportedError(label) if data else MalformedError(f"{label}: it is empty")
        layout, handle = self.handlers[key]
        try:
            answer = handle(*unpack(layout, data[len(key) - 2 :]))
        except (MalformedError, UnsupportedError) as error:
            raise type(error)(f"{_label(key)}: {error}") from None
        return None if answer is None else packets.framed(*address, answer)

    def _holds_back(self, datagram: bytes, address: tuple[int, int]) -> bool:
        """Keep a setpoint of zeros from a drone that is landing or down, until the next command.

        cflib sends one as it closes a link. Its radio driver stops before that has left, but its
        UDP driver delivers it, which would lock a drone that has just landed.
        """
        commander = self.commander
        if self._goodbye_held and address[0] in _COMMANDER_PORTS:
            self._goodbye_held = False
            self._attitude(0.0, 0.0, 0.0, 0)
        elif address == _GREETING:
            self._goodbye_held = False
        if datagram != _GOODBYE or commander.streaming or commander.planner.mode == "flying":
            return False
        self._goodbye_held = True
        return True

    def _services(self) -> Handlers:
        """The handlers of the link, the platform, the parameters, the fixes and the memory."""
        table, localization = self.parameters, self.localization
        return {
            (15, 0): ("*", bytes),  # echo
            _GREETING: ("*", lambda _: b"Bitcraze Crazyflie".ljust(packets.MOST_BYTES, b"\0")),
            (15, 2): ("*", lambda _: None),
            _RADIO_CHIP: ("*", self._switch),
            (13, 1, 0): ("", lambda: pack("BB", 0, _PROTOCOL)),
            (13, 1, 1): ("", lambda: b"\1" + _FIRMWARE.encode()),
            (13, 1, 2): ("", lambda: b"\2" + self.board.platform.device.encode()),
            (2, 0, 2): ("H", table.contents.item),
            (2, 0, 3): ("", table.contents.summary),
            (2, 1): ("H", table.read),
            (2, 2): ("H*", table.write),
            (2, 3, 0): ("*", table.write_by_name),
            (2, 3, 8): ("H", lambda number: b"\x08" + table.read(number, default=True)),
            **{(2, 3, k): ("H", partial(table.on_storage, k)) for k in (3, 4, 5, 7)},
            (6, 0): ("3f", localization.position),
            (6, 1, 8): ("7f", localization.pose),
            (6, 1, 9): ("*", localization.packed_poses),
            (6, 2): ("*", localization.packed_positions),
            (4, 0, 1): ("", lambda: b"\1\1"),
            (4, 0, 2): ("B", self._describe_memory),
            (4, 1): ("BIB", self._read_memory),
            (4, 2): ("BI*", self._write_memory),
        }

    def _logging(self) -> Handlers:
        """The handlers of the log's table and its blocks."""
        log = self.log

        def answered(command: int, act: Callable[..., int], block: int, *values: Any) -> bytes:
            return bytes([command, block, act(block, *values)])

        commands: dict[int, tuple[str, Callable[..., int]]] = {
            2: ("B", log.delete),
            3: ("BB", lambda block, period: log.start(block, period, self._client)),
            4: ("B", lambda block: log.start(block, 0, None)),
            6: ("B*", log.create),
            7: ("B*", log.append),
        }
        return {
            (5, 0, 2): ("H", log.contents.item),
            (5, 0, 3): ("", log.contents.summary),
            (5, 1, 5): ("", self._reset_log),
            **{(5, 1, k): (form, partial(answered, k, act)) for k, (form, act) in commands.items()},
        }

    def _flying(self) -> Handlers:
        """The handlers of setpoints and of the supervisor."""
        commander, supervisor = self.commander, self.supervisor

        def old_style(act: Callable[..., None], turn: int, *values: float) -> None:
            """Act on an old type of setpoint, whose yaw rate has the other sign."""
            act(*(-value if k == turn else value for k, value in enumerate(values)))

        return {
            (3, 0): ("fffH", self._attitude),
            (7, 0, 0): ("", commander.stream),
            (7, 0, 1): ("4f", partial(old_style, commander.velocity, 3)),
            (7, 0, 2): ("4f", partial(old_style, commander.tilt, 2)),
            (7, 0, 5): ("4f", partial(old_style, commander.hover, 2)),
            (7, 0, 6): ("9hI3h", commander.full_state),
            (7, 0, 7): ("4f", commander.position),
            (7, 0, 8): ("4f", commander.velocity),
            (7, 0, 9): ("4f", commander.tilt),
            (7, 0, 10): ("4f", commander.hover),
            (7, 1, 0): ("I", commander.yield_to_planner),
            (9, 0, 12): ("", lambda: pack("BH", 0x8C, commander.info)),
            (9, 1, 1): ("?", lambda wanted: bytes([0x81, *supervisor.arm(wanted)])),
            (9, 1, 2): ("", lambda: bytes([0x82, *supervisor.recover()])),
            (9, 1, 3): ("", supervisor.emergency_stop),
            (9, 1, 4): ("", supervisor.feed_emergency_watchdog),
            # As clients older than the supervisor's port send them
            (13, 0, 1): ("?", lambda wanted: bytes([1, *supervisor.arm(wanted)])),
            (13, 0, 2): ("", lambda: bytes([2, *supervisor.recover()])),
            (6, 1, 3): ("", supervisor.emergency_stop),
            (6, 1, 4): ("", supervisor.feed_emergency_watchdog),
        }

    def _planning(self) -> Handlers:
        """The handlers of the high-level commander."""
        planner, supervisor = self.commander.planner, self.supervisor

        def answered(command: int, layout: str, act: Callable[..., int], data: bytes) -> bytes:
            """Act if the drone is meant. `G` in a layout is a mask of groups; 0 is all."""
            values = unpack(layout.replace("G", "B"), data)
            grouped = layout.startswith("G")
            mask, *arguments = values if grouped else (0, *values)
            meant = mask == 0 or mask & planner.group
            if grouped and act != planner.stop and not supervisor.can_fly:
                error = packets.BUSY
                self._notify(f"it refuses a high-level command, as it {supervisor.state.value}")
            else:
                error = act(*arguments) if meant else 0
            return (bytes([command]) + data + b"\0")[:3] + bytes([error])

        commands: dict[int, tuple[str, Callable[..., int]]] = {
            0: ("B", planner.set_group),
            3: ("G", planner.stop),
            4: ("G?5f", lambda relative, *rest: planner.go_to(relative, False, *rest)),
            5: ("G??Bf", lambda shifted, *rest: planner.start(shifted, False, *rest)),
            6: ("BBBIB", planner.define),
            7: ("Gff?f", planner.take_off),
            8: ("Gff?f", planner.land),
            11: ("G??5f", planner.spiral),
            12: ("G??5f", planner.go_to),
            13: ("G???Bf", planner.start),
        }
        return {(8, 0, k): ("*", partial(answered, k, *each)) for k, each in commands.items()}

    def _switch(self, data: bytes) -> bytes:
        """Answer a scan, or obey cflib's `PowerSwitch`. The radio's own chip always listens."""
        command = data[1] if len(data) > 1 and data[0] == 0xFE else None
        if command in (_ALL_OFF, _OFF):
            self.boot(switched_on=False)
        elif command == _REBOOT or (command == _ON and not self.switched_on):
            self.boot()
            self.localization.reset()
        return b""

    def _reset_log(self) -> bytes:
        self.log.reset()
        return b"\5\0\0"

    def _attitude(self, roll: float, pitch: float, yaw: float, thrust: int) -> None:
        settings = self.parameters.values
        by_angle = [bool(settings[f"flightmode.stabMode{a}"]) for a in ("Roll", "Pitch", "Yaw")]
        if thrust and (by_angle[0] != by_angle[1] or by_angle[2] > by_angle[0]):
            raise UnsupportedError("roll or pitch is by rate, and another axis by angle")
        self.commander.attitude(roll, pitch, yaw, thrust, not by_angle[0], by_angle[2])

    def _act_on_parameter(self, name: str) -> None:
        value = self.parameters.values[name]
        if name in self.board.gains:
            self.board.gains[name] = value
        elif name == "stabilizer.controller":
            self.commander.controller = int(value) or NUMBERS["pid"]
        elif name == "stabilizer.estimator":
            self.localization.choose_estimator()
        elif name == "kalman.resetEstimation" and value:
            self.localization.reset()
        elif name == "hlCommander.groupmask":
            self.commander.planner.set_group(int(value))

    def _describe_memory(self, number: int) -> bytes:
        if number:
            return pack("BB", 2, number)
        return pack("BBBIQ", 2, 0, _TRAJECTORY_MEMORY, MEMORY_BYTES, 0)

    def _read_memory(self, number: int, address: int, length: int) -> bytes:
        if number or length > _CHUNK or address + length > MEMORY_BYTES:
            return pack("BIB", number, address, packets.IO_ERROR)
        data = self.commander.planner.memory[address : address + length]
        return pack("BIB", 0, address, 0) + data

    def _write_memory(self, number: int, address: int, data: bytes) -> bytes:
        if number or address + len(data) > MEMORY_BYTES:
            return pack("BIB", number, address, packets.IO_ERROR)
        self.commander.planner.memory[address : address + len(data)] = data
        return pack("BIB", 0, address, 0)
