"""The arrays that a world shows to the simulation loop."""

from typing import NamedTuple

from bulletswarm.arrays import Bools, Floats

HUGE = 1e100  # a command or state this large counts as not finite, for its square would not be


class State(NamedTuple):
    positions: Floats  # (M, 3) m
    velocities: Floats  # (M, 3) m/s
    orientations: Floats  # (M, 4) xyzw
    saturated: Bools  # (M,) an actuator was at its limit in the last period
    powered: Bools  # (M,) written by the caller
