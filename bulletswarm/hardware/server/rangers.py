"""The range finders of the Multi-ranger deck, and the one that looks down."""

import numpy as np

from bulletswarm.core.arrays import Floats, Row
from bulletswarm.geometry import solids
from bulletswarm.hardware.quaternions import into_body
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.planning.workspace import Workspace

NAMES = "front back left right up zrange"
_REACH = 4.0  # m, of a VL53L1x
_OUT_OF_RANGE = 32766  # mm; the driver's 32767, after its round trip through metres
_BEAMS = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]], float)
_FLOOR = solids.plane(np.zeros(3), np.array([0.0, 0.0, 1.0]))
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Rangers:
    """Casts each drone's six beams at the floor, the arena and the obstacles."""

    def __init__(self, workspace: Workspace) -> None:
        surroundings = workspace.surroundings()
        self._obstacles = ObstacleTable.of(workspace.environment)
        self._solids = np.append(surroundings.table[0, : surroundings.before_floor], _FLOOR)
        self._clusters = solids.cluster_boxes(self._solids, surroundings.moves)
        self._time = 0.0
        self._cast(np.zeros(3), _BEAMS)  # it may have to compile

    def read(self, body: Row, time: float) -> list[int]:
        """The distances in mm from the centre of a robot's true `body`, in the order of `NAMES`."""
        if time != self._time:
            self._time = time
            self._obstacles.move(self._solids, time)
        orientation = body["orientation"].tolist()
        beams = _BEAMS @ np.array([into_body(orientation, axis) for axis in _AXES]).T
        lengths = self._cast(body["position"].copy(), beams).tolist()
        return [round(1000 * each) if each < _REACH else _OUT_OF_RANGE for each in lengths]

    def _cast(self, point: Floats, beams: Floats) -> Floats:
        return solids.ray_lengths(self._solids, self._clusters, point, beams, _REACH)
