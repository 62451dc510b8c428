"""Downwash, ground effect and gusts. docs/robots.md gives their sources."""

import math

import numpy as np

from bulletswarm.arrays import Floats, Ints
from bulletswarm.physics.tables import Record, Records
from bulletswarm.physics.vectors import get, routine, sub
from bulletswarm.robots.model import GRAVITY

# The wake of a Crazyflie; lengths are in m and grow with the rotor. All of it has to lie within
# RobotModel.downwash_reach.
_WAKE_PEAK = 0.34  # force on the lower robot per unit thrust of the upper
_WAKE_ONSET = 0.1
_WAKE_LENGTH = 1.05
_WAKE_RADIUS = 0.15
_WAKE_SPREAD = 0.1  # growth of the radius per unit depth
_WAKE_CAP = 0.55  # of the weight, for any number of wakes together

GUST_AXES = (1.0, 1.0, 0.5)  # relative strength along x, y and z


@routine
def wake(aside: float, below: float) -> float:
    """Downward force per unit thrust, at a place in a Crazyflie's wake. It has no kinks."""
    radius = _WAKE_RADIUS + _WAKE_SPREAD * below
    if not 0 < below < _WAKE_LENGTH or aside >= radius:
        return 0.0
    onset = min(below / _WAKE_ONSET, 1.0)
    along = onset**2 * (3 - 2 * onset) * (1 - (below / _WAKE_LENGTH) ** 2) ** 4
    return _WAKE_PEAK * along * (1 - (aside / radius) ** 2) ** 2


@routine
def update_downwash(robots: Records, model: Record, pairs: Ints) -> None:
    for robot in robots:
        robot.downwash = 0.0
    shrink = 1 / model.wake_scale
    widest = model.wake_scale * (_WAKE_RADIUS + _WAKE_SPREAD * _WAKE_LENGTH)
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        x, y, z = sub(get(robots[i].position), get(robots[j].position))
        if x * x + y * y < widest**2:
            upper, lower = (robots[i], robots[j]) if z > 0 else (robots[j], robots[i])
            rotors = upper.motors
            thrust = upper.strength * (rotors[0] + rotors[1] + rotors[2] + rotors[3])
            lower.downwash += thrust * wake(shrink * math.sqrt(x * x + y * y), shrink * abs(z))
    cap = _WAKE_CAP * model.mass * GRAVITY
    for robot in robots:
        if robot.downwash > 0:
            robot.downwash /= math.sqrt(math.sqrt(1 + (robot.downwash / cap) ** 4))


@routine
def ground_effect(model: Record, height: float) -> float:
    """The factor on thrust: 1 / (1 − (R / 4z)²), with z no less than half the rotor radius R."""
    if not model.ground_effect:
        return 1.0
    square = max(4 * height, 2 * model.rotor_radius) ** 2
    return square / (square - model.rotor_radius**2)


@routine
def _uniform(copy: Record) -> float:
    """A number in (0, 1] from the copy's own SplitMix64 stream."""
    copy.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (copy.random ^ (copy.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1.0) * 2.0**-53


@routine
def update_gust(gust: Floats, copy: Record, model: Record) -> None:
    """One period of a Gauss–Markov process. A copy's and a robot's each hold half the variance."""
    kick = model.gust * math.sqrt((1 - model.gust_memory**2) / 2)
    for axis in range(3):
        normal = math.sqrt(-2 * math.log(_uniform(copy))) * math.cos(2 * math.pi * _uniform(copy))
        gust[axis] = model.gust_memory * gust[axis] + kick * GUST_AXES[axis] * normal
