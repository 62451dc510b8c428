"""The scenario's `[environment]` and `[simulation]` tables."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial.transform import Rotation

from bulletswarm.arrays import Floats, Row
from bulletswarm.geometry import solids
from bulletswarm.schema import Fraction, Index, NonNegative, Number, Positive, Table, Vector


class Obstacle(Table):
    """A solid body. With `travel` it swings from `position` to `position + travel` and back."""

    shape: Literal["box", "cylinder", "sphere"] = "box"
    position: Vector = (0.0, 0.0, 0.5)  # m, of the centre
    size: tuple[Positive, Positive, Positive] = (1.0, 1.0, 1.0)  # m, a box's full sides
    radius: Positive = 0.5  # m, cylinder and sphere
    height: Positive = 1.0  # m, cylinder
    turn: Vector | Number = 0.0  # degrees about z, or [roll, pitch, yaw]
    velocity: Vector = (0.0, 0.0, 0.0)  # m/s
    travel: Vector = (0.0, 0.0, 0.0)  # m
    period: Positive = 10.0  # s

    @property
    def moves(self) -> bool:
        return any(self.velocity) or any(self.travel)

    @property
    def top_speed(self) -> float:
        return math.hypot(*self.velocity) + math.pi * math.hypot(*self.travel) / self.period

    @property
    def dimensions(self) -> tuple[float, ...]:
        """As a URDF gives them."""
        round_sizes = (self.radius, self.height) if self.shape == "cylinder" else (self.radius,)
        return self.size if self.shape == "box" else round_sizes

    @property
    def rotation(self) -> Floats:
        """(3, 3), about the centre. Rounded, so that right angles leave faces exactly plumb."""
        angles = self.turn if isinstance(self.turn, tuple) else (0.0, 0.0, self.turn)
        if not any(angles):
            return np.eye(3)
        return Rotation.from_euler("xyz", angles, degrees=True).as_matrix().round(15)

    @property
    def solid(self) -> Row:
        """Where it starts."""
        return solids.primitive(self.shape, self.dimensions, self.position, self.rotation)

    def motion(self, time: float) -> tuple[Floats, Floats]:
        """Position and velocity of the centre."""
        rate = 2 * np.pi / self.period
        drift, swing = np.array(self.velocity), np.array(self.travel) / 2
        position = self.position + drift * time + swing * (1 - np.cos(rate * time))
        return position, drift + swing * rate * np.sin(rate * time)


class Push(Table):
    time: NonNegative = 0.0  # s
    duration: Positive = 0.2  # s
    force: Vector = (0.0, 0.0, 0.0)  # N, world frame, on each robot pushed
    robots: list[Index] | None = None  # default: all


class RotorFault(Table):
    """A rotor loses thrust and torque for good. Nothing tells its robot."""

    time: NonNegative = 0.0  # s
    loss: Fraction = 0.25
    rotor: Annotated[Index, Field(le=3)] | None = None  # default: drawn for each robot
    robots: list[Index] | None = None  # default: all


class Arena(Table):
    """Four walls and a ceiling, between two corners."""

    low: Vector = (-5.0, -5.0, 0.0)
    high: Vector = (5.0, 5.0, 5.0)

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if any(low >= high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("`high` should exceed `low` in x, y and z")
        return self


class Environment(Table):
    wind: Vector = (0.0, 0.0, 0.0)  # m/s
    gust: NonNegative = 0.0  # m/s, standard deviation of each horizontal component
    gust_time: Positive = 2.0  # s, correlation time
    downwash: bool = True
    ground_effect: bool = True
    arena: Arena | None = None
    obstacles: list[Obstacle] = Field(default_factory=list)
    pushes: list[Push] = Field(default_factory=list)
    rotor_faults: list[RotorFault] = Field(default_factory=list)


class SimulationSettings(Table):
    physics_rate: Annotated[Index, Field(ge=1, le=100_000)] = 240  # Hz
    control_rate: Annotated[Index, Field(ge=1, le=100_000)] = 48  # Hz
    record_rate: Positive | None = None  # Hz; default: every control step that fits in memory
    engine: Literal["auto", "compiled", "binding"] = "auto"

    @property
    def record_stride(self) -> int | None:
        """Control steps from one sample to the next, if `record_rate` is given."""
        return max(round(self.control_rate / self.record_rate), 1) if self.record_rate else None

    @model_validator(mode="after")
    def _rates_divide(self) -> Self:
        if self.physics_rate % self.control_rate:
            raise ValueError(
                f"`physics_rate` ({self.physics_rate}) should be a whole multiple of "
                f"`control_rate` ({self.control_rate})"
            )
        return self
