"""Drag, wind, gusts, downwash and turbulence. docs/robots.md gives their sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bulletswarm.arrays import Floats, Ints, Row, Rows
from bulletswarm.geometry.vectors import add, add_scaled, read, sub, write
from bulletswarm.kernels import inlined, kernel, monomorphic
from bulletswarm.physics.noise import normal
from bulletswarm.physics.scene import Scene
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.model import GRAVITY, RobotModel

# Lengths in a wake are in m for a Crazyflie, and grow with the rotor. All of it has to lie within
# RobotModel.downwash_reach.
_WAKE_PEAK = 0.34  # force on the lower robot per unit thrust of the upper
_WAKE_ONSET = 0.1
_WAKE_LENGTH = 1.05
_WAKE_RADIUS = 0.15
_WAKE_SPREAD = 0.1  # growth of the radius per unit depth
_WAKE_CAP = 0.55  # of the weight, for any number of wakes together
# The measured wake is narrower, and reaches further.
_JET_PEAK, _JET_DECAY = 0.4, 0.85
_JET_FADE, _JET_LENGTH = 1.0, 1.8
_JET_WIDTH, _JET_SPREAD, _JET_EDGE = 0.033, 0.07, 3.5  # σ, its growth, and where it is cut off
_FLUTTER = 0.06  # of the weight, the standard deviation of its force
_FULL_FLUTTER = 0.15  # of the weight; a weaker wake flutters in proportion
_UPDRAFT = 3.0  # turbulence along the thrust, over that across it
_EDDY_TIMES = (0.3, 0.3, 0.3, 0.1)  # s, of correlation
_WIDEST_WAKE = _WAKE_RADIUS + _WAKE_SPREAD * _WAKE_LENGTH
_WIDEST_JET = _JET_EDGE * (_JET_WIDTH + _JET_SPREAD * _JET_LENGTH)

_GUST_AXES = (1.0, 1.0, 0.5)  # relative strength along x, y and z
_WEATHER = np.dtype(  # m/s; `gustiness` is the gusts' standard deviation
    [("random", "u8"), ("gust", "f8", 3), ("wind", "f8", 3), ("gustiness", "f8")]
)
_WAKE = np.dtype(
    [("scale", "f8"), ("weight", "f8"), ("turbulence", "f8"), ("measured", "?")], align=True
)


class Air(NamedTuple):
    """The stage that adds the air's force to the actuators'. Call `update_air` once a period."""

    bodies: Rows  # (worlds, count)
    weather: Rows  # (worlds,)
    wakes: Rows  # (count,) each robot's part in them; forces are in N
    gust_memory: float  # correlation from one period to the next
    eddy_memory: Floats  # (4,) likewise

    @classmethod
    def of(
        cls, air: Environment, robots: Sequence[RobotModel], bodies: Rows, period: float
    ) -> Self:
        wakes = [
            (
                air.downwash * robot.wake_scale,
                robot.mass * GRAVITY,
                robot.mass * robot.parameters.turbulence,
                robot.type.measured,
            )
            for robot in robots
        ]
        eddies = np.exp(-period / np.array(_EDDY_TIMES))
        weather, memory = np.zeros(len(bodies), _WEATHER), math.exp(-period / air.gust_time)
        return cls(bodies, weather, np.array(wakes, _WAKE), memory, eddies)

    def furnish(self, world: int, scene: Scene) -> None:
        own, air = self.weather[world], scene.environment
        own["wind"], own["gustiness"] = air.wind, air.gust

    def reset(self, world: int, random: np.random.Generator) -> None:
        gusts = random.standard_normal((len(self.wakes) + 1, 3)) * _GUST_AXES
        own = self.weather[world]
        gusts *= own["gustiness"] * np.sqrt(0.5)
        own["random"], own["gust"] = random.integers(2**63), gusts[0]
        self.bodies["gust"][world] = gusts[1:]

    @kernel
    def step(self, world: int, tick: int) -> None:
        wind = add(read(self.weather[world].wind), read(self.weather[world].gust))
        for robot, body in enumerate(self.bodies[world]):
            airflow = sub(add(wind, read(body.gust)), read(body.velocity))
            x, y, z = add_scaled(read(body.force), body.drag, airflow)
            stirred = self.wakes[robot].turbulence if body.motors[0] > 1e-6 else 0.0
            eddy = body.eddies[0], body.eddies[1], _UPDRAFT * body.eddies[2]
            write(body.force, add_scaled((x, y, z - body.downwash), stirred, eddy))


@inlined
def _ramp(part: float) -> float:
    """From 0 to 1, with no kinks."""
    return min(part, 1.0) ** 2 * (3 - 2 * min(part, 1.0))


@kernel
def wake(aside: float, below: float, measured: bool) -> float:
    """The mean downward force per unit thrust, at a place in a Crazyflie's wake."""
    if measured:
        across = (aside / (_JET_WIDTH + _JET_SPREAD * below)) ** 2 / 2
        if not 0 < below < _JET_LENGTH or across >= _JET_EDGE**2 / 2:
            return 0.0
        along = _ramp(below / _WAKE_ONSET) * _ramp(
            (_JET_LENGTH - below) / (_JET_LENGTH - _JET_FADE)
        )
        return _JET_PEAK * along * math.exp(-below / _JET_DECAY - across)
    radius = _WAKE_RADIUS + _WAKE_SPREAD * below
    if not 0 < below < _WAKE_LENGTH or aside >= radius:
        return 0.0
    along = _ramp(below / _WAKE_ONSET) * (1 - (below / _WAKE_LENGTH) ** 2) ** 4
    return _WAKE_PEAK * along * (1 - (aside / radius) ** 2) ** 2


@inlined
def _update_gust(gust: Floats, weather: Row, air: Air) -> None:
    """One period of a Gauss–Markov process. A world's and a robot's each hold half the variance."""
    kick = weather.gustiness * math.sqrt((1 - air.gust_memory**2) / 2)
    for axis in range(3):
        gust[axis] = air.gust_memory * gust[axis] + kick * _GUST_AXES[axis] * normal(weather)


@inlined
def _update_eddies(eddies: Floats, weather: Row, memory: Floats) -> None:
    for k in range(len(eddies)):
        eddies[k] = memory[k] * eddies[k] + math.sqrt(1 - memory[k] ** 2) * normal(weather)


@monomorphic
def update_air(air: Air, bodies: Rows, pairs: Ints) -> None:
    """`pairs` are rows of `bodies`, which is `air.bodies` laid flat."""
    count = len(air.wakes)
    for body in bodies:
        body.downwash = 0.0
    widest = 0.0
    for each in air.wakes:
        widest = max(widest, each.scale * (_WIDEST_JET if each.measured else _WIDEST_WAKE))
    for pair in range(len(pairs) if widest > 0 else 0):
        i, j = pairs[pair, 0], pairs[pair, 1]
        x, y, z = sub(read(bodies[i].position), read(bodies[j].position))
        upper, lower = (i, j) if z > 0 else (j, i)
        if x * x + y * y < widest**2 and air.wakes[upper % count].scale > 0:
            shrink, rotors = 1 / air.wakes[upper % count].scale, bodies[upper].motors
            thrust = bodies[upper].strength * rotors.sum()
            aside, below = shrink * math.sqrt(x * x + y * y), shrink * abs(z)
            share = wake(aside, below, air.wakes[upper % count].measured)
            bodies[lower].downwash += thrust * share
    for world, weather in enumerate(air.weather):
        if weather.gustiness > 0:
            _update_gust(weather.gust, weather, air)
        for robot, body in enumerate(air.bodies[world]):
            own = air.wakes[robot]
            if body.downwash > 0:
                crowding = (body.downwash / (_WAKE_CAP * own.weight)) ** 4
                body.downwash /= math.sqrt(math.sqrt(1 + crowding))
            if own.measured:
                _update_eddies(body.eddies, weather, air.eddy_memory)
                exposed = min(body.downwash / _FULL_FLUTTER, own.weight)
                body.downwash += _FLUTTER * exposed * body.eddies[3]
            if weather.gustiness > 0:
                _update_gust(body.gust, weather, air)
