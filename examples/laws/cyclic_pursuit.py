"""Marshall, Broucke and Francis, "Formations of Vehicles in Cyclic Pursuit".

Each of n unicycles drives at speed s and turns toward the next at k times the angle to it. They
settle evenly on a circle of radius s n / (k π).
"""

import numpy as np

import bulletswarm as bs

COUNT, SPEED, GAIN = 5, 0.4, 0.5
RADIUS = SPEED * COUNT / (GAIN * np.pi)
ANGLES = 2 * np.pi * np.arange(COUNT) / COUNT
SCENARIO = {
    "duration": 90,
    "formation": {"points": 2 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])},
    "start": {"headings": np.degrees(ANGLES) + 120},
    "robots": {"interface": "twist"},
    "sensing": {"graph": [[i, (i + 1) % COUNT] for i in range(COUNT)], "measure": "bearing"},
}


class Pursuit:
    group = "rotation"

    def __init__(self, context):
        self.phase, self.time = 0.0, 0.0

    def __call__(self, seen):
        angles = np.angle(seen.bearings @ [1, 1j] * np.exp(-1j * seen.headings)) * seen.valid
        self.phase, self.time = seen.headings[0] - np.pi / 2, seen.time
        self.log = {"angle to the next": np.degrees(angles)}
        return np.column_stack([np.full(COUNT, SPEED), GAIN * angles])

    def reference(self, time):
        angles = ANGLES + self.phase + SPEED / RADIUS * (time - self.time)
        return RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])


if __name__ == "__main__":
    for robot in ("ideal", "unicycle"):
        end = bs.simulate(SCENARIO, {"robots.model": robot}, controller=Pursuit).positions[-1]
        print(f"{robot}: radius {np.sqrt(end.var(axis=0).sum()):.3f} m, predicted {RADIUS:.3f} m")
