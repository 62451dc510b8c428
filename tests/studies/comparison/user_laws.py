"""Controllers for the comparison's tests, which copy this file into their working folder."""

import os
import time
from pathlib import Path

import numpy as np


class Spring:
    """Draws from the global generator, as users' code does."""

    def __init__(self, task):
        self.points = task.formation.points

    def __call__(self, seen):
        wanted = self.points[seen.neighbour] - self.points[seen.observer]
        pulls = (seen.relative_positions - wanted) * seen.valid[:, None]
        commands = np.random.normal(0.0, 0.01, seen.velocities.shape) - 2 * seen.velocities
        np.add.at(commands, seen.observer, pulls)
        return commands


class Held(Spring):
    """Waits in mid-run while a file `hold` exists, and says in which process and whose child."""

    def __call__(self, seen):
        if seen.time > 0.2 and os.path.exists("hold"):
            Path(f"held-{os.getpid()}-{os.getppid()}").touch()
            while os.path.exists("hold"):
                time.sleep(0.02)
        return super().__call__(seen)


class Raises(Spring):
    def __call__(self, seen):
        if seen.time > 0.2:
            raise ValueError("<script>alert(1)</script>,=1+1")
        return super().__call__(seen)


class NotFinite(Spring):
    def __call__(self, seen):
        return super().__call__(seen) * (np.nan if seen.time > 0.2 else 1.0)


class Dies(Spring):
    def __call__(self, seen):
        if seen.time > 0.2:
            os._exit(7)
        print("what a controller prints does not disturb the runs")
        return super().__call__(seen)


class WrongShape(Spring):
    def __call__(self, seen):
        return np.zeros(3)


class Idle:
    def __init__(self, task):
        pass

    def __call__(self, seen):
        return np.zeros_like(seen.velocities)
