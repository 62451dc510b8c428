"""One robot's estimator, as its firmware reaches it between two control steps.

Make `RobotEstimator(world.estimator, row)` from a `WorldBatch`. It stays good across resets.

| For | Use |
|---|---|
| `kalman.resetEstimation` | `reset((initialX, initialY, initialZ), initialYaw)` |
| A position or a pose from outside | `fix(position)`, `fix(position, yaw)` |
| `kalman.varX` to `varZ`, and `varPX` to `varPZ` | `variances()` |
| `lighthouse.status` | `has_fixes` |
| Losing the positioning at any moment, beside `sensing.outages` | `block()`, `block(False)` |

The exact estimator and a user's class are taken as they are: a reset leaves them unchanged, they
take no fixes, and they always have fixes, with the settled variances of motion capture.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.sensing.inertial import PATIENCE, InertialEstimator
from bulletswarm.sensing.variances import variances, with_fixes, with_flow

_OUTSIDE_AXES = with_fixes(noise=0.0, interval=0.01)


class RobotEstimator:
    """The robot in one `row` of a world's `estimator`."""

    def __init__(self, estimator: Any, row: int) -> None:
        self._stage = estimator if isinstance(estimator, InertialEstimator) else None
        self._row = row

    @property
    def has_fixes(self) -> bool:
        """Whether a fix has come in the last 0.2 s, or three of a slower system's intervals."""
        if self._stage is None:
            return True
        memory = self._stage.memory[self._row]
        interval = 0.0 if memory["outside"] else self._stage.tuning_of(self._row)["interval"]
        return bool(memory["silence"] < max(PATIENCE, 3 * interval))

    def variances(self) -> tuple[Floats, Floats]:
        """The variances of the position (3,) in m², and of the velocity (3,) in m²/s²."""
        axes = _OUTSIDE_AXES
        history = 0.0, math.inf, 0.0
        if stage := self._stage:
            memory = stage.memory[self._row]
            tuning = stage.tuning_of(self._row)
            blind = float(memory["silence"] if memory["placed"] else memory["unplaced_for"])
            history = float(memory["gap"]), float(memory["tracked"]), blind
            if tuning["relative"] and not memory["outside"]:
                height = float(stage.bodies["position"][self._row, 2])
                axes = with_flow(height, float(tuning["interval"]))
            elif not memory["outside"]:
                axes = with_fixes(float(tuning["noise"]), float(tuning["interval"]))
        level, vertical = (variances(axis, *history) for axis in axes)
        positions, velocities = np.transpose([level, level, vertical])
        return positions, velocities

    def reset(self, position: Sequence[float] | Floats, yaw: float) -> None:
        """Tell the robot that it is at rest at `position` (3,) in m, and faces `yaw` in rad.

        The next fixes correct whatever they measure. The rest stays as the robot was told.
        """
        if (stage := self._stage) is None:
            return
        robot = stage.onboard[self._row]
        robot["position"] = position
        robot["velocity"] = 0.0
        stage.memory[self._row]["tilt"] = 0.0
        stage.bodies[self._row]["heading_error"] = self._heading_error(stage, yaw)
        self._forget_place(stage)

    def fix(self, position: Sequence[float] | Floats, yaw: float | None = None) -> bool:
        """Hand it a finite fix from outside, in m and rad. Returns whether it takes such fixes.

        From the first one on, they replace the fixes of its own system. An outage blocks them too.
        """
        if (stage := self._stage) is None:
            return False
        memory = stage.memory[self._row]
        if not memory["outside"]:
            memory["outside"] = True
            self._forget_place(stage)
        memory["fix"] = position
        memory["fix_heading_error"] = math.nan if yaw is None else self._heading_error(stage, yaw)
        memory["fix_waits"] = True
        return True

    def block(self, blocked: bool = True) -> None:
        """Keep all fixes from the robot, as an outage does, or let them through again."""
        if self._stage is None:
            raise InputError("This estimator has no fixes to lose; set sensing.position")
        self._stage.memory[self._row]["blocked"] = blocked

    def _forget_place(self, stage: InertialEstimator) -> None:
        memory = stage.memory[self._row]
        memory["placed"] = False
        memory["gap"] = math.inf
        memory["tracked"] = memory["unplaced_for"] = 0.0

    def _heading_error(self, stage: InertialEstimator, yaw: float) -> float:
        """The angle from the robot's true yaw to this one, within ±π."""
        x, y, z, w = stage.bodies[self._row]["orientation"].tolist()
        true = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return math.remainder(yaw - true, math.tau)
