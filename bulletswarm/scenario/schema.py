"""The keys of a scenario, with their defaults."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bulletswarm.control.settings import ControllerSettings
from bulletswarm.limits import MAX_ROBOTS, MAX_STEPS
from bulletswarm.physics.settings import Environment
from bulletswarm.robots.settings import Robots
from bulletswarm.schema import Fraction, Index, Matrix, NonNegative, Number, Positive, Table, Vector

SCENARIO_FORMAT = 1
SHAPE_SOURCES = ("shape", "file", "text", "points", "constraints")


class Constraints(Table):
    """Rows of robot numbers, then the value that they should have."""

    dimension: Literal[2, 3] = 2
    distances: Matrix = Field(default_factory=list)  # i, j, m
    displacements: Matrix = Field(default_factory=list)  # i, j, then p_j − p_i
    bearings: Matrix = Field(default_factory=list)  # i, j, then the direction from i to j
    angles: Matrix = Field(default_factory=list)  # i, j, k, degrees at i between j and k
    ratios: Matrix = Field(default_factory=list)  # i, j, k, |ij| / |ik|


class FormationSettings(Table):
    shape: str | None = None
    file: str | None = None
    text: str | None = None
    points: Matrix | None = None
    constraints: Constraints | None = None
    count: Annotated[Index, Field(le=MAX_ROBOTS)] | None = None
    spacing: Positive | None = None  # m, between nearest slots
    moment: NonNegative | None = None  # s into a Skybrush show
    encoding: str | None = None  # of `file`, where it cannot be told from the bytes
    scale: Positive = 1.0
    altitude: Positive | None = None  # m, of the lowest slot of a flying formation
    weights: Literal["balanced", "volume", "sdp"] | list[Number] = "balanced"
    elements: list[list[Index]] | None = None
    leaders: list[Index] = Field(default_factory=list)
    names: list[str] | None = None
    colors: list[tuple[Fraction, Fraction, Fraction]] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in SHAPE_SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        return self


class Start(Table):
    layout: Literal["perturbed", "random", "ground"] = "perturbed"
    positions: Matrix | None = None  # m; replaces the layout
    noise: NonNegative | None = None  # m per axis; default: a fifth of the slot spacing
    turn: Annotated[NonNegative, Field(le=180)] = 45.0  # degrees; half of this to all of it
    scale: Annotated[Number, Field(ge=1, le=100)] = 1.3  # grown or shrunk by up to this factor
    size: Positive | None = None  # m, side of the region for `random` and `ground`
    assign: bool | None = None  # match robots to slots; default: for `random` and `ground`


class Sensing(Table):
    noise: NonNegative = 0.0  # m, standard deviation on each relative position
    bias: NonNegative = 0.0  # m, standard deviation of each link's constant offset
    delay: Annotated[NonNegative, Field(le=10)] = 0.0  # s
    dropout: Fraction = 0.0  # chance that a link's sample is lost
    range: Positive | None = None  # m
    rate: Positive | None = None  # Hz; default: every control step
    compass: bool = True


class Safety(Table):
    enabled: bool = True
    margin: NonNegative = 0.06  # m, kept between bodies


class Keyframe(Table):
    """The formation's pose at one time, about its centre and relative to the reference."""

    time: NonNegative = 0.0  # s
    shift: Vector = (0.0, 0.0, 0.0)  # m
    turn: Vector | Number = 0.0  # degrees about z, or [roll, pitch, yaw]
    scale: tuple[Number, Number] | tuple[Number, Number, Number] | Number = 1.0
    shear: Number = 0.0  # x gains this much of y


class Steering(Table):
    path: list[Keyframe] = Field(default_factory=list)
    feedforward: Literal["all", "leaders", "none"] = "all"  # who is told the planned motion


class Phase(Table):
    """One step of a mission."""

    action: Literal["takeoff", "form", "move", "hold", "land"] = "hold"
    duration: Positive | None = None  # s; default: as `speed` allows, and 5 for `hold`
    speed: Positive = 1.0  # m/s, the most that any robot is asked for
    height: Positive = 1.0  # m, for `takeoff`
    to: tuple[Number, Number] | tuple[Number, Number, Number] | None = None  # m, the centre's goal
    formation: FormationSettings | None = None  # for `form`; default: the scenario's


class Failure(Table):
    robot: Index = 0
    time: NonNegative = 0.0  # s
    mode: Literal["fall", "stop"] = "fall"  # motors off, or brake and stay


class Limits(Table):
    """What a run has to meet to count as a success."""

    error: Positive = 0.05  # m, at the end of the run and of each `hold`
    collisions: Index = 0
    tracking: Positive = 0.5  # m, RMS distance from the planned places at the end
    settling_time: Positive | None = None  # s, until the error stays under `error`
    separation: Positive | None = None  # m, centre to centre
    tilt: Positive | None = None  # degrees
    saturation: Fraction | None = None  # share of robot-steps with an actuator at its limit


class SimulationSettings(Table):
    physics_rate: Annotated[Index, Field(ge=1, le=100_000)] = 240  # Hz
    control_rate: Annotated[Index, Field(ge=1, le=100_000)] = 48  # Hz
    record_rate: Positive | None = None  # Hz; default: every control step that fits in memory
    engine: Literal["auto", "compiled", "binding"] = "auto"

    @model_validator(mode="after")
    def _rates_divide(self) -> Self:
        if self.physics_rate % self.control_rate:
            raise ValueError(
                f"`physics_rate` ({self.physics_rate}) should be a whole multiple of "
                f"`control_rate` ({self.control_rate})"
            )
        return self


class Scenario(Table):
    format: Literal[1] = 1
    name: str = "scenario"
    description: str = ""
    duration: Positive | None = None  # s; default: 30, or as long as the mission or path takes
    seed: Index = 0
    formation: FormationSettings = FormationSettings()
    robots: Robots = Robots()
    controller: ControllerSettings = ControllerSettings()
    start: Start = Start()
    sensing: Sensing = Sensing()
    environment: Environment = Environment()
    safety: Safety = Safety()
    steering: Steering = Steering()
    mission: list[Phase] = Field(default_factory=list)
    failures: list[Failure] = Field(default_factory=list)
    limits: Limits = Limits()
    simulation: SimulationSettings = SimulationSettings()

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        if (self.duration or 0) * self.simulation.physics_rate > MAX_STEPS:
            raise ValueError(
                f"`duration` needs more than the limit of {MAX_STEPS:,} physics steps; shorten it"
            )
        if self.mission and self.steering.path:
            raise ValueError("has both a `mission` and a `steering.path`; keep one")
        return self
