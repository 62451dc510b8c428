"""What only some controllers read: a robot's heading, and where the obstacles are from it."""

import math

import numpy as np

from bulletswarm.arrays import Floats, Ints, Rows
from bulletswarm.geometry import vectors
from bulletswarm.geometry.solids import solid_gap
from bulletswarm.geometry.vectors import matvec, read_matrix, read_row
from bulletswarm.kernels import monomorphic
from bulletswarm.sensing.readings import OwnState

_LEVER = 0.1  # m ahead of a unicycle, of the point whose velocity stands for its twist


@monomorphic
def read_headings(orientations: Floats, own: OwnState, members: Ints, headings: Floats) -> None:
    """Fill in each slot's heading, in its robot's frame."""
    for row, robot in enumerate(members):
        x, y, _ = matvec(read_matrix(own.frames, robot), vectors.axes_of(orientations[robot])[0])
        headings[row] = math.atan2(y, x)


@monomorphic
def read_obstacles(solids: Rows, own: OwnState, members: Ints, ways: Floats) -> None:
    """Fill `ways` (slots, K, d) from the first K of each world's `solids`."""
    count = len(own.positions) // len(solids)
    for row, robot in enumerate(members):
        frame, position = read_matrix(own.frames, robot), read_row(own.positions, robot)
        for k in range(ways.shape[1]):
            gap, toward, _ = solid_gap(solids[robot // count, k], position, ways.shape[2] == 2)
            vectors.write_row(ways[row], k, matvec(frame, vectors.scale(gap, toward)))


def point_velocities(twists: Floats, headings: Floats) -> Floats:
    """(N, 2): twists as guidance and the safety filter take them."""
    points = (twists @ [1, _LEVER * 1j]) * np.exp(1j * headings)
    return np.column_stack([points.real, points.imag])


def twists_of(velocities: Floats, orientations: Floats) -> Floats:
    """(N, 2): the reverse, from the world's frame."""
    x, y, z, w = orientations.T
    heading = np.arctan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))
    own = (velocities[:, :2] @ [1, 1j]) * np.exp(-1j * heading)
    return np.column_stack([own.real, own.imag / _LEVER])
