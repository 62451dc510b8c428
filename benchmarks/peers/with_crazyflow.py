"""crazyflow on the CPU: at its default 500 Hz, with a state command at 50 Hz.

A second argument is the number of worlds, of which each has that many drones.
"""

import json
import sys
import time

import numpy as np
from crazyflow.control import Control
from crazyflow.sim import Sim

COMMAND_RATE = 50  # Hz


def real_time_factor(count: int, worlds: int = 1) -> float:
    world = Sim(n_worlds=worlds, n_drones=count, control=Control.state)
    world.reset()
    goal = np.zeros((worlds, count, 16), np.float32)
    goal[..., :3], goal[..., 12] = np.asarray(world.data.states.pos) + np.array([0, 0, 1]), 1

    def command() -> None:
        world.state_control(goal)
        world.step(world.freq // COMMAND_RATE)
        np.asarray(world.data.states.pos)  # a controller has to read the state

    for _ in range(5):  # it compiles kernels
        command()
    commands, began = 0, time.perf_counter()
    while time.perf_counter() - began < 2:
        command()
        commands += 1
    return commands / COMMAND_RATE / (time.perf_counter() - began)


if __name__ == "__main__":
    print("\n" + json.dumps({"speed": real_time_factor(*map(int, sys.argv[1:]))}))
