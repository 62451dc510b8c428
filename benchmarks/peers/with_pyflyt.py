"""PyFlyt's Crazyflie in velocity mode, at its default rates: physics 240 Hz, control 120 Hz."""

import json
import sys
import time

import numpy as np
from PyFlyt.core import Aviary

VELOCITY_MODE = 6


def real_time_factor(count: int) -> float:
    places = np.array([(i % 16, i // 16 % 16, 1.0 + i // 256) for i in range(count)])
    world = Aviary(places, np.zeros_like(places), "quadx")
    world.set_mode(VELOCITY_MODE)
    world.set_all_setpoints(np.tile([0.2, 0.0, 0.0, 0.0], (count, 1)))
    for _ in range(3):  # it compiles kernels
        world.step()
    start, began = world.elapsed_time, time.perf_counter()
    while time.perf_counter() - began < 2:
        world.step()
    return (world.elapsed_time - start) / (time.perf_counter() - began)


if __name__ == "__main__":
    print("\n" + json.dumps({"speed": real_time_factor(int(sys.argv[1]))}))
