"""The keys of a scenario, put together from each part's settings."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bulletswarm.control.settings import ControllerSettings, Safety
from bulletswarm.core.table import Fraction, Index, NonNegative, Positive, Table
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.limits import MAX_STEPS
from bulletswarm.physics.settings import Environment, SimulationSettings
from bulletswarm.planning.settings import Phase, Start, Steering
from bulletswarm.robots.settings import Robots
from bulletswarm.scenario.loading.ranges import checked_ranges
from bulletswarm.sensing.settings import RadioSettings, Sensing

SCENARIO_FORMAT = 1


class Failure(Table):
    robot: Index = 0
    """The number of the robot that fails."""
    time: NonNegative = 0.0
    """When it fails, in seconds from the start."""
    mode: Literal["fall", "stop"] = "fall"
    """`fall` to stop its motors, or `stop` to brake and stay in place."""


class Limits(Table):
    """What a run has to meet to count as a success."""

    error: Positive = 0.05
    """The largest shape error, in metres, at the end of the run and at the end of each `hold`."""
    collisions: Index = 0
    """The most collisions that the run may have."""
    dwell: NonNegative | None = None
    """The seconds for which the shape error has to stay within `error`, up to the end of the run
    and of each `hold`. Default: 0 for a swarm that converges steadily, and 1 to 3 s for one that
    swings into its shape."""
    tracking: Positive = 0.5
    """The largest RMS distance of the robots from their planned places, in metres, where there are
    leaders. Checked at the end of the run and of each `hold`, when the swarm is nearest to each
    phase's goal and to each keyframe, and all along a path, on which it may be 5 s late."""
    speed: Positive = 0.05
    """The largest speed, in m/s, of unplanned motion of the whole swarm over the last 5 s. A swarm
    that is closing in on its plan passes at any speed."""
    drift: Positive | None = None
    """The largest distance at the end, in metres, of the swarm's centre from its planned place, or
    from its start if there are no leaders."""
    settling_time: Positive | None = None
    """The time, in seconds, from which the shape error has to stay within `error`."""
    separation: Positive | None = None
    """The least distance, in metres, between the centres of any two robots."""
    tilt: Positive | None = None
    """The largest tilt of any robot, in degrees."""
    heading: Positive = 20.0
    """The largest angle at any time, in degrees, between a robot's nose and the heading that
    `start.headings`, a phase's `heading` or a show's yaw asks of it."""
    saturation: Fraction | None = None
    """The largest share of control steps, over all robots, in which an actuator is at its limit."""
    bonus: bool = False
    """Whether a run that meets these limits earns a last reward of 1 for each of its steps, which
    puts its return above that of any failure."""


class Scenario(Table):
    format: Literal[1] = 1
    """The version of the scenario format."""
    name: str = "scenario"
    """The name for titles and output folders. Default: the file's name, or `"scenario"`."""
    description: str = ""
    """One line on what happens, which `bulletswarm list` prints for the shipped scenarios."""
    duration: Positive | None = None
    """The length of the run, in seconds. Default: 30 s or the plan's length, extended while an
    error over its limit is still falling."""
    seed: Index = 0
    """The seed that draws the start, the differences between robots, the gusts and the sensor
    faults."""
    formation: FormationSettings = FormationSettings()
    """The shape that the swarm should take."""
    robots: Robots = Robots()
    """The robots that fly it."""
    controller: ControllerSettings = ControllerSettings()
    """The control law and its gains."""
    start: Start = Start()
    """Where the robots begin."""
    sensing: Sensing = Sensing()
    """What each robot measures, and how well."""
    radio: RadioSettings = RadioSettings()
    """How messages between robots are delayed and lost."""
    environment: Environment = Environment()
    """The air, the room, obstacles and disturbances."""
    safety: Safety = Safety()
    """The filter that keeps robots from colliding."""
    steering: Steering = Steering()
    """A path for the leaders, or a whole show."""
    mission: list[Phase] = Field(default_factory=list)
    """The phases of a mission, in order. Not together with `steering.path`."""
    failures: list[Failure] = Field(default_factory=list)
    """The robots that fail during the run."""
    limits: Limits = Limits()
    """What the run has to meet to count as a success."""
    simulation: SimulationSettings = SimulationSettings()
    """The rates of the simulation, and its engine."""
    randomise: Annotated[dict[str, Any], AfterValidator(checked_ranges)] = Field(
        default_factory=dict
    )
    """The keys whose values the seed draws, each with its lowest and highest value."""

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        if (self.duration or 0) * self.simulation.physics_rate > MAX_STEPS:
            raise ValueError(
                f"`duration` needs more than the limit of {MAX_STEPS:,} physics steps; shorten it"
            )
        if self.mission and self.steering.path:
            raise ValueError("has both a `mission` and a `steering.path`; keep one")
        return self
