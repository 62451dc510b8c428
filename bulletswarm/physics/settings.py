"""The scenario's `[environment]` and `[simulation]` tables."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy.spatial.transform import Rotation

from bulletswarm.core.arrays import Floats, Row
from bulletswarm.core.table import Fraction, Index, NonNegative, Number, Positive, Table, Vector
from bulletswarm.geometry import solids
from bulletswarm.geometry.vectors import Vec
from bulletswarm.limits import MAX_SOLIDS

_BoxRow = tuple[Number, Number, Number, Positive, Positive, Positive, Number, Number, Number]
_SEED_STRIDE = 2**40  # between the seeds that one scenario gives its forests


def _angles(turn: Vec | float) -> Vec:
    return turn if isinstance(turn, tuple) else (0.0, 0.0, turn)


def _rotation(angles: Vec) -> Floats:
    """The matrix of a roll, pitch and yaw in degrees, rounded so that right angles are exact."""
    if not any(angles):
        return np.eye(3)
    return Rotation.from_euler("xyz", angles, degrees=True).as_matrix().round(15)


class Obstacle(Table):
    """A solid body, which is fixed or moves on a set path."""

    shape: Literal["box", "cylinder", "sphere"] = "box"
    """The kind of solid."""
    position: Vector = (0.0, 0.0, 0.5)
    """The position of its centre at the start, in metres."""
    size: tuple[Positive, Positive, Positive] = (1.0, 1.0, 1.0)
    """For a box, the full lengths of its three sides, in metres."""
    radius: Positive = 0.5
    """For a cylinder or a sphere, its radius in metres."""
    height: Positive = 1.0
    """For a cylinder, its height in metres."""
    turn: Vector | Number = 0.0
    """Its rotation about its centre, in degrees: about z, or `[roll, pitch, yaw]` about the fixed
    x, y and z axes in that order."""
    velocity: Vector = (0.0, 0.0, 0.0)
    """The constant velocity at which it moves, in m/s."""
    travel: Vector = (0.0, 0.0, 0.0)
    """Its swing, in metres: from `position` to `position + travel` and back."""
    period: Positive = 10.0
    """The time of one swing there and back, in seconds."""

    @property
    def moves(self) -> bool:
        return any(self.velocity) or any(self.travel)

    @property
    def top_speed(self) -> float:
        return math.hypot(*self.velocity) + math.pi * math.hypot(*self.travel) / self.period

    @property
    def dimensions(self) -> tuple[float, ...]:
        """The sizes that a URDF gives for this shape, in metres."""
        round_sizes = (self.radius, self.height) if self.shape == "cylinder" else (self.radius,)
        return self.size if self.shape == "box" else round_sizes

    @property
    def rotation(self) -> Floats:
        """The rotation about the centre, (3, 3)."""
        return _rotation(_angles(self.turn))

    @property
    def solid(self) -> Row:
        """The solid at its starting place."""
        return solids.primitive(self.shape, self.dimensions, self.position, self.rotation)

    def motion(self, time: float) -> tuple[Floats, Floats]:
        """The position and velocity of the centre at a time."""
        rate = 2 * np.pi / self.period
        drift, swing = np.array(self.velocity), np.array(self.travel) / 2
        position = self.position + drift * time + swing * (1 - np.cos(rate * time))
        return position, drift + swing * rate * np.sin(rate * time)


class Forest(Table):
    """Upright trunks at random places in a rectangle."""

    shape: Literal["forest"]
    """The mark of a forest."""
    count: Annotated[Index, Field(ge=1, le=MAX_SOLIDS)]
    """The number of trunks."""
    low: tuple[Number, Number]
    """The rectangle's corner with the lowest x and y, in metres. Each trunk is wholly inside."""
    high: tuple[Number, Number]
    """The opposite corner, in metres."""
    radius: tuple[Positive, Positive] | Positive = 0.15
    """The trunks' radius in metres, or the least and the greatest, between which each is drawn."""
    gap: NonNegative = 0.6
    """The least distance between the surfaces of two trunks, in metres."""
    height: Positive | None = None
    """The trunks' height, in metres. Default: up to the arena's ceiling, or else 20 m."""
    seed: Index | None = None
    """The seed that draws the trunks. Default: the run's, or the episode's."""

    @property
    def radii(self) -> tuple[float, float]:
        """The least and the greatest radius."""
        return self.radius if isinstance(self.radius, tuple) else (self.radius, self.radius)

    @model_validator(mode="after")
    def _holds_a_trunk(self) -> Self:
        least, greatest = self.radii
        if least > greatest:
            raise ValueError("`radius` should be [least, greatest]")
        if min(np.subtract(self.high, self.low)) < 2 * greatest:
            raise ValueError("`high` should exceed `low` in x and y, by a trunk's width or more")
        return self


class Room(Table):
    """A fixed obstacle from a file: a mesh, a point cloud or an occupancy map."""

    file: str | None = None
    """A mesh (OBJ, STL, PLY, glTF), a point cloud (PLY, PCD, XYZ, `.npy`), or the YAML file of a
    ROS occupancy map."""
    position: Vector = (0.0, 0.0, 0.0)
    """Where the file's origin is put, in metres."""
    turn: Vector | Number = 0.0
    """Its rotation about the file's origin, in degrees: about z, or `[roll, pitch, yaw]`."""
    scale: Positive | None = None
    """The metres in one unit of the file, such as 0.001 for millimetres. Default: 1."""
    axes: Literal["enu", "ned", "y-up"] | None = None
    """The axes of a mesh or a cloud, as in `formation.axes`. Default: z up, or y up in glTF."""
    resolution: Annotated[Positive, Field(ge=0.005)] | None = None
    """How far the boxes may stray from the file's surface, in metres. Default: 0.05, or the size of
    a map's pixels or of the gaps in a cloud, if that is more."""
    height: Positive | None = None
    """The height of a map's walls, in metres. Default: 20, or a higher arena's."""
    unknown: Literal["solid", "free"] | None = None
    """What the unknown pixels of a map are. Default: solid, with a warning."""
    boxes: list[_BoxRow] | None = None
    """The boxes that the file became, which a record stores in its place: rows of a centre, three
    sides and a rotation vector in degrees, before `turn` and `position`."""

    @property
    def angles(self) -> Vec:
        """Its roll, pitch and yaw, in degrees."""
        return _angles(self.turn)

    @property
    def rotation(self) -> Floats:
        """The rotation about the file's origin, (3, 3)."""
        return _rotation(self.angles)

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if self.file is None and not self.boxes:
            raise ValueError("should have a `file`")
        return self


def _kind_of_obstacle(entry: Any) -> str | None:
    """The name of the table that an entry of `obstacles` is, or None if its shape is unknown."""
    if not isinstance(entry, dict):
        return type(entry).__name__
    if "file" in entry or "boxes" in entry:
        return "Room"
    if entry.get("shape") == "forest":
        return "Forest"
    return "Obstacle" if entry.get("shape", "box") in ("box", "cylinder", "sphere") else None


AnyObstacle = Annotated[
    Annotated[Obstacle, Tag("Obstacle")]
    | Annotated[Forest, Tag("Forest")]
    | Annotated[Room, Tag("Room")],
    Discriminator(
        _kind_of_obstacle,
        custom_error_type="obstacle",
        custom_error_message="should have a `file`, or a `shape` that is 'box', 'cylinder', "
        "'sphere' or 'forest'",
    ),
]


class Push(Table):
    """A force that acts on robots for a short time."""

    time: NonNegative = 0.0
    """When the push begins, in seconds from the start."""
    duration: Positive = 0.2
    """How long it lasts, in seconds."""
    force: Vector = (0.0, 0.0, 0.0)
    """The force on each robot that is pushed, in newtons in the world frame."""
    robots: list[Index] | None = None
    """The numbers of the robots that are pushed. Default: all."""


class RotorFault(Table):
    """A rotor loses thrust and torque for good. Nothing tells its robot."""

    time: NonNegative = 0.0
    """When the fault begins, in seconds from the start."""
    loss: Fraction = 0.25
    """The share of its thrust and torque that the rotor loses."""
    rotor: Annotated[Index, Field(le=3)] | None = None
    """The faulty rotor, counted anticlockwise from 0 at the front left. Default: drawn for each
    robot."""
    robots: list[Index] | None = None
    """The numbers of the robots that have the fault. Default: all."""


class Arena(Table):
    """Four walls and a ceiling, between two corners."""

    low: Vector = (-5.0, -5.0, 0.0)
    """The corner with the lowest x, y and z, in metres."""
    high: Vector = (5.0, 5.0, 5.0)
    """The opposite corner, in metres, above `low` on every axis."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if any(low >= high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("`high` should exceed `low` in x, y and z")
        return self


class Environment(Table):
    """The air, the scenery and the disturbances."""

    wind: Vector = (0.0, 0.0, 0.0)
    """The velocity of the steady wind, in m/s."""
    gust: NonNegative = 0.0
    """The standard deviation of each horizontal component of the gusts, in m/s."""
    gust_time: Positive = 2.0
    """The correlation time of the gusts, in seconds."""
    downwash: bool = True
    """Whether the wake of a robot's rotors pushes down on the robots below it."""
    wakes: Literal["combined", "sum"] = "sum"
    """How the wakes of several robots act on one below. `combined`, which matches real Crazyflies
    and is recommended, adds their power: two equal wakes push 1.6 times as hard as one. `sum` adds
    their forces, which pushes too hard, and is the default so that stored scenarios repeat."""
    ground_effect: bool = True
    """Whether rotors give more thrust near the ground."""
    arena: Arena | None = None
    """A room of four walls and a ceiling. Default: only the floor."""
    obstacles: list[AnyObstacle] = Field(default_factory=list)
    """Solid bodies, which may move, forests, and rooms from files."""
    pushes: list[Push] = Field(default_factory=list)
    """Forces that act on robots for a short time."""
    rotor_faults: list[RotorFault] = Field(default_factory=list)
    """Rotors that lose part of their thrust during the run."""

    def forest_seeds(self, seed: int) -> dict[int, int]:
        """The seed that a run's seed gives each forest without its own, by obstacle number."""
        forests = [(k, each) for k, each in enumerate(self.obstacles) if isinstance(each, Forest)]
        return {
            number: (seed + place * _SEED_STRIDE) % 2**63
            for place, (number, forest) in enumerate(forests)
            if forest.seed is None
        }

    def seeded(self, seed: int) -> Self:
        """A copy in which every forest has a seed."""
        obstacles = list(self.obstacles)
        for number, own in self.forest_seeds(seed).items():
            obstacles[number] = obstacles[number].model_copy(update={"seed": own})
        return self.model_copy(update={"obstacles": obstacles})


class SimulationSettings(Table):
    """The rates of the simulation, and its engine."""

    physics_rate: Annotated[Index, Field(ge=1, le=100_000)] = 240
    """The rate of the physics steps, in Hz: a whole multiple of `control_rate`."""
    control_rate: Annotated[Index, Field(ge=1, le=100_000)] = 48
    """The rate at which the controller is called, in Hz."""
    record_rate: Positive | None = None
    """The rate of the samples in the run record, in Hz. Default: every control step, if the record
    fits its size limit."""
    engine: Literal["auto", "compiled", "binding"] = "auto"
    """How PyBullet is driven: by fast `compiled` code, through its Python `binding`, or `auto` for
    `compiled` if that passes its self-check."""

    @property
    def record_stride(self) -> int | None:
        """The control steps from one sample to the next, if `record_rate` is given."""
        return max(round(self.control_rate / self.record_rate), 1) if self.record_rate else None

    @model_validator(mode="after")
    def _rates_divide(self) -> Self:
        if self.physics_rate % self.control_rate:
            raise ValueError(
                f"`physics_rate` ({self.physics_rate}) should be a whole multiple of "
                f"`control_rate` ({self.control_rate})"
            )
        return self
