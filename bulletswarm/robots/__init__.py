"""Robot types: a folder for each, with its parameters, its autopilot and its actuators."""

from typing import Any

from bulletswarm.catalogue import Catalogue

ROBOT_TYPES = Catalogue[Any](  # of `model.RobotType`
    __name__,
    {
        "omni": "omni:OMNI",
        "mass": "mass:MASS",
        "quadrotor": "quadrotor:QUADROTOR",
        "ideal": "ideal:IDEAL",
    },
)
