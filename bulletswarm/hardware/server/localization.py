"""A drone's positioning, as packets and parameters reach it: resets, and fixes from outside."""

import math
import struct
from collections.abc import Mapping, Sequence

from bulletswarm.hardware.pads import Notify
from bulletswarm.hardware.quaternions import angles_of, decompress_quaternion
from bulletswarm.hardware.server.board import Board
from bulletswarm.hardware.server.packets import MalformedError

COMPLEMENTARY, KALMAN = 1, 2  # for the parameter stabilizer.estimator
_STATUS_PERIOD = 0.2  # s between two reports of the Lighthouse deck


class Localization:
    """The firmware's localization service, and its choice of estimator.

    Under `mocap` the scenario's fixes stand in for a lab's server, until a client sends its own.
    """

    def __init__(self, board: Board, settings: Mapping[str, float], notify: Notify) -> None:
        """`settings` has the live values of the drone's parameters."""
        self._board = board
        self._settings = settings
        self._notify = notify
        self._stands_in = board.sensing.position == "mocap"
        self._has_lighthouse = board.sensing.position == "lighthouse"
        self._reported = -math.inf  # s
        self.sees_base_stations = self._has_lighthouse

    def update(self, time: float) -> None:
        if self._has_lighthouse and time >= self._reported + _STATUS_PERIOD - 1e-9:
            self._reported = time
            self.sees_base_stations = self._board.estimator.has_fixes

    def reset(self) -> None:
        """Restart the estimate from the parameters `kalman.initial*`."""
        *position, yaw = (self._settings[f"kalman.initial{axis}"] for axis in (*"XYZ", "Yaw"))
        self._board.estimator.reset(position, yaw)

    def choose_estimator(self) -> None:
        """Act on `stabilizer.estimator`. The complementary filter takes no fixes."""
        if self._board.sensing.positioning is None:
            return
        blind = self._settings["stabilizer.estimator"] == COMPLEMENTARY and not self._stands_in
        self._board.estimator.block(blind)
        if blind:
            self._notify("it has no positioning until `stabilizer.estimator` is set to 2")

    def position(self, x: float, y: float, z: float) -> None:
        self._fix((x, y, z), None)

    def pose(self, x: float, y: float, z: float, *quaternion: float) -> None:
        if (size := math.hypot(*quaternion)) < 0.5:
            raise MalformedError("its quaternion is no rotation")
        self._fix((x, y, z), angles_of([part / size for part in quaternion])[2])

    def packed_positions(self, data: bytes) -> None:
        """Take this drone's position from those of several, each after its address's last byte."""
        for millimetres in self._own_items("<B3h", data):
            self.position(*(part / 1000 for part in millimetres))

    def packed_poses(self, data: bytes) -> None:
        for x, y, z, bits in self._own_items("<B3hI", data):
            self.pose(x / 1000, y / 1000, z / 1000, *decompress_quaternion(bits))

    def _own_items(self, layout: str, data: bytes) -> list[tuple[int, ...]]:
        items = struct.iter_unpack(layout, data[: len(data) - len(data) % struct.calcsize(layout)])
        return [item[1:] for item in items if item[0] == self._board.number % 256]

    def _fix(self, position: Sequence[float], yaw: float | None) -> None:
        if not self._board.estimator.fix(position, yaw):
            self._notify("its estimator takes no fixes from outside; set sensing.position to mocap")
        if self._stands_in:
            self._stands_in = False
            self.choose_estimator()
