"""The keys of a scenario, put together from each part's settings."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bulletswarm.control.settings import ControllerSettings, Safety
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.limits import MAX_STEPS
from bulletswarm.physics.settings import Environment, SimulationSettings
from bulletswarm.planning.settings import Phase, Start, Steering
from bulletswarm.robots.settings import Robots
from bulletswarm.scenario.ranges import checked_ranges
from bulletswarm.schema import Fraction, Index, NonNegative, Positive, Table
from bulletswarm.sensing.settings import RadioSettings, Sensing

SCENARIO_FORMAT = 1


class Failure(Table):
    robot: Index = 0
    time: NonNegative = 0.0  # s
    mode: Literal["fall", "stop"] = "fall"  # motors off, or brake and stay


class Limits(Table):
    """What a run has to meet to count as a success."""

    error: Positive = 0.05  # m, at the end of the run and of each `hold`
    collisions: Index = 0
    tracking: Positive = 0.5  # m, RMS distance from the planned places, at each goal
    speed: Positive = 0.05  # m/s, of unplanned motion of the whole swarm at the end
    drift: Positive | None = None  # m
    settling_time: Positive | None = None  # s, until the error stays under `error`
    separation: Positive | None = None  # m, centre to centre
    tilt: Positive | None = None  # degrees
    saturation: Fraction | None = None  # share of robot-steps with an actuator at its limit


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
    radio: RadioSettings = RadioSettings()
    environment: Environment = Environment()
    safety: Safety = Safety()
    steering: Steering = Steering()
    mission: list[Phase] = Field(default_factory=list)
    failures: list[Failure] = Field(default_factory=list)
    limits: Limits = Limits()
    simulation: SimulationSettings = SimulationSettings()
    randomise: Annotated[dict[str, Any], AfterValidator(checked_ranges)] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        if (self.duration or 0) * self.simulation.physics_rate > MAX_STEPS:
            raise ValueError(
                f"`duration` needs more than the limit of {MAX_STEPS:,} physics steps; shorten it"
            )
        if self.mission and self.steering.path:
            raise ValueError("has both a `mission` and a `steering.path`; keep one")
        return self
