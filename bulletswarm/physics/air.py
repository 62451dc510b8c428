"""Drag, wind, gusts and downwash. docs/robots.md gives their sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.arrays import Floats, Ints, Row, Rows
from bulletswarm.geometry.vectors import Vec, add, add_scaled, read, sub, write
from bulletswarm.kernels import inlined, kernel, monomorphic
from bulletswarm.physics.noise import normal
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.model import GRAVITY, RobotModel

# The wake of a Crazyflie; lengths are in m and grow with the rotor. All of it has to lie within
# RobotModel.downwash_reach.
_WAKE_PEAK = 0.34  # force on the lower robot per unit thrust of the upper
_WAKE_ONSET = 0.1
_WAKE_LENGTH = 1.05
_WAKE_RADIUS = 0.15
_WAKE_SPREAD = 0.1  # growth of the radius per unit depth
_WAKE_CAP = 0.55  # of the weight, for any number of wakes together

_GUST_AXES = (1.0, 1.0, 0.5)  # relative strength along x, y and z
_WEATHER = np.dtype([("random", "u8"), ("gust", "f8", 3)])
_WAKE = np.dtype([("scale", "f8"), ("cap", "f8")])


class Air(NamedTuple):
    """The stage that adds the air's force to the actuators'. Call `update_air` once a period."""

    bodies: Rows  # (worlds, count)
    weather: Rows  # (worlds,)
    wakes: Rows  # (count,) of the size that each robot makes, and the most N that it feels
    wind: Vec
    gust: float  # m/s
    gust_memory: float  # correlation from one period to the next

    @classmethod
    def of(
        cls, air: Environment, robots: Sequence[RobotModel], bodies: Rows, period: float
    ) -> Self:
        wakes = [(air.downwash * r.wake_scale, _WAKE_CAP * r.mass * GRAVITY) for r in robots]
        weather, memory = np.zeros(len(bodies), _WEATHER), math.exp(-period / air.gust_time)
        return cls(bodies, weather, np.array(wakes, _WAKE), air.wind, air.gust, memory)

    def reset(self, world: int, random: np.random.Generator) -> None:
        gusts = random.standard_normal((len(self.wakes) + 1, 3)) * _GUST_AXES
        gusts *= self.gust * np.sqrt(0.5)
        self.weather[world] = (random.integers(2**63), gusts[0])
        self.bodies["gust"][world] = gusts[1:]

    @kernel
    def step(self, world: int, tick: int) -> None:
        wind = add(self.wind, read(self.weather[world].gust))
        for body in self.bodies[world]:
            airflow = sub(add(wind, read(body.gust)), read(body.velocity))
            x, y, z = add_scaled(read(body.force), body.drag, airflow)
            write(body.force, (x, y, z - body.downwash))


@kernel
def wake(aside: float, below: float) -> float:
    """Downward force per unit thrust, at a place in a Crazyflie's wake. It has no kinks."""
    radius = _WAKE_RADIUS + _WAKE_SPREAD * below
    if not 0 < below < _WAKE_LENGTH or aside >= radius:
        return 0.0
    onset = min(below / _WAKE_ONSET, 1.0)
    along = onset**2 * (3 - 2 * onset) * (1 - (below / _WAKE_LENGTH) ** 2) ** 4
    return _WAKE_PEAK * along * (1 - (aside / radius) ** 2) ** 2


@inlined
def _update_gust(gust: Floats, weather: Row, air: Air) -> None:
    """One period of a Gauss–Markov process. A world's and a robot's each hold half the variance."""
    kick = air.gust * math.sqrt((1 - air.gust_memory**2) / 2)
    for axis in range(3):
        gust[axis] = air.gust_memory * gust[axis] + kick * _GUST_AXES[axis] * normal(weather)


@monomorphic
def update_air(air: Air, bodies: Rows, pairs: Ints) -> None:
    """`pairs` are rows of `bodies`, which is `air.bodies` laid flat."""
    count = len(air.wakes)
    for body in bodies:
        body.downwash = 0.0
    widest = 0.0
    for each in air.wakes:
        widest = max(widest, each.scale * (_WAKE_RADIUS + _WAKE_SPREAD * _WAKE_LENGTH))
    for pair in range(len(pairs) if widest > 0 else 0):
        i, j = pairs[pair, 0], pairs[pair, 1]
        x, y, z = sub(read(bodies[i].position), read(bodies[j].position))
        upper, lower = (i, j) if z > 0 else (j, i)
        if x * x + y * y < widest**2 and air.wakes[upper % count].scale > 0:
            shrink, rotors = 1 / air.wakes[upper % count].scale, bodies[upper].motors
            thrust = bodies[upper].strength * rotors.sum()
            share = wake(shrink * math.sqrt(x * x + y * y), shrink * abs(z))
            bodies[lower].downwash += thrust * share
    for world, weather in enumerate(air.weather):
        if air.gust > 0:
            _update_gust(weather.gust, weather, air)
        for robot, body in enumerate(air.bodies[world]):
            if body.downwash > 0:
                crowding = (body.downwash / air.wakes[robot].cap) ** 4
                body.downwash /= math.sqrt(math.sqrt(1 + crowding))
            if air.gust > 0:
                _update_gust(body.gust, weather, air)
