"""Refuses positioning that does not suit the scenario's robots."""

import numpy as np

from bulletswarm.core.arrays import Bools
from bulletswarm.errors import InputError
from bulletswarm.robots.roster import RobotRoster
from bulletswarm.sensing.settings import Sensing


def check_positioning(sensing: Sensing, roster: RobotRoster, grounded: Bools) -> None:
    """Refuse the numbers of robots that do not exist, and odometry on robots that fly."""
    count = len(grounded)
    named = {f"outages.{k}.robots": outage.robots for k, outage in enumerate(sensing.outages)}
    named |= {f"systems.{name}": robots for name, robots in sensing.systems.items()}
    for key, robots in named.items():
        if (last := max(robots or [0])) >= count:
            raise InputError(f"sensing.{key} names robot {last}; they run from 0 to {count - 1}.")
    if not (sensing.positioning and sensing.positioning.path_drift):
        return
    for robot in np.flatnonzero(~grounded).tolist():
        own = sensing.of_robot(robot)
        if own.positioning and own.positioning.path_drift:
            key = "position" if own.position == sensing.position else "systems"
            raise InputError(
                f"sensing.{key}: odometry counts the turns of wheels, but robot {robot} "
                f"('{roster.robots[robot].name}') flies. Use floor robots only, or give it a "
                "system that it can carry, such as 'flow', which drifts too."
            )
