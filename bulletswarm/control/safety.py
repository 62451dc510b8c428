"""The interface of a safety filter, and what every filter has to see."""

from abc import ABC, abstractmethod

import numpy as np

from bulletswarm.control.gains import PlantModel
from bulletswarm.control.guidance import Plan, Setpoints
from bulletswarm.control.perception import Perception
from bulletswarm.control.surroundings import KeepOut
from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.sensing.readings import ALERT, Readings, share_of

WATCHED_GAP = 0.45  # m beyond the stopping distance, from where a gap is watched
_REACTION = 2.2  # times the total lag
_FORESIGHT = 2.0  # reaction times; a barrier begins to brake about this long before it has to
_LEAST_LAG = 0.1  # s, so that an ideal robot is not asked for sudden stops
_UNDER = 1.5  # keep-out distances from the plumb line of a falling robot
PREVIEWED = 8  # places of a robot's path that the filter is shown
PREVIEW = np.dtype(  # of a path that was planned round obstacles; all zero for any other
    [
        ("horizon", "f8"),  # s
        ("ahead", "f8", (PREVIEWED, 3)),  # m from the present planned place, at even times
        ("velocity", "f8", 3),  # m/s
        ("feedforward", "f8", 3),  # as the commands
    ]
)


class SafetyFilter(ABC):
    """Corrects the commands of all worlds. `alerts` tells the sensors which robots it has to see.

    A mixed swarm is taken to be all as large, slow and weak as its worst.
    """

    def __init__(
        self, keep_out: KeepOut, plant: PlantModel, roster: RobotRoster, perception: Perception
    ) -> None:
        self.surroundings = surroundings = perception.surroundings
        self.known = perception.known  # the solids that it goes by
        self.alerts = np.zeros((len(surroundings.table), len(surroundings.grounded)), ALERT)
        self.alerts["distance"] = keep_out.distance + WATCHED_GAP
        self.alerts["plumb"] = _UNDER * keep_out.distance
        self.alerts["squash"] = ~surroundings.grounded / keep_out.stretch**2
        self.alerts["braking"] = 0.5 / min(robot.max_acceleration for robot in roster.models)
        self.alerts["reaction"] = _REACTION * design_lag(plant)
        self.previews = np.zeros(self.alerts.size, PREVIEW)

    def preview(
        self, world: int, plan: Plan, time: float, setpoints: Setpoints, active: Bools
    ) -> None:
        """Look along one world's planned paths, as far as a barrier would begin to brake."""
        rows = share_of(world, len(self.alerts), len(self.previews))
        alert = self.alerts[world, 0]
        previews = self.previews[rows]
        speed = np.linalg.norm(setpoints.velocity[rows], axis=1).max()
        horizon = _FORESIGHT * alert["reaction"] + 2 * alert["braking"] * speed
        ahead = plan.positions(time + horizon / PREVIEWED * np.arange(1, PREVIEWED + 1))
        previews["horizon"] = horizon
        previews["ahead"] = ((ahead - setpoints.target[rows]) * active[rows, None]).swapaxes(0, 1)
        previews["velocity"] = setpoints.velocity[rows]
        previews["feedforward"] = setpoints.feedforward[rows]

    def redesign(self, world: int, plant: PlantModel) -> None:
        """Allow for another lag in one world."""
        self.alerts["reaction"][world] = _REACTION * design_lag(plant)

    def reset(self, world: int, seed: int) -> None:  # noqa: B027 - the shipped one has no memory
        """Forget what one world has been through."""

    @abstractmethod
    def __call__(
        self, commands: Floats, readings: Readings, yielding: Bools, powered: Bools, acted: Bools
    ) -> None:
        """Correct `commands` (M, 3) in place, and mark in `acted` those that changed.

        Robots that are not `yielding` have said that they failed.
        """


def design_lag(plant: PlantModel) -> float:
    """The lag that a filter allows for, in seconds."""
    return max(plant.total_lag, _LEAST_LAG)
