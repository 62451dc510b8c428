"""The least that a simulator on PyBullet's Python binding does: read, push and step free bodies.

Like its neighbours, it takes a number of robots and prints the real-time factor as JSON. `step`
is that of Bullet's own step, with the time of the loop round it left out. The bodies drift and turn
slowly, as those of a swarm in formation do.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pybullet as p

RATE = 240  # Hz
URDF = Path(__file__).parents[2] / "urdf" / "quadrotor.urdf"


def real_time_factors(count: int) -> dict[str, float]:
    p.connect(p.DIRECT)
    p.setGravity(0, 0, -9.81)
    p.setTimeStep(1 / RATE)
    places = [(i % 16, i // 16 % 16, 1 + i // 256) for i in range(count)]
    bodies = [p.loadURDF(str(URDF), place, useMaximalCoordinates=True) for place in places]
    lift, torque = (0, 0, 9.81 * p.getDynamicsInfo(0, -1)[0]), (0, 0, 0)
    for body, motion in enumerate(np.random.default_rng(0).normal(0, 0.05, (count, 2, 3))):
        p.resetBaseVelocity(body, *motion.tolist())
    steps, stepping, began = 0, 0.0, time.perf_counter()
    while steps < 3 * RATE:
        for body in bodies:
            position, _ = p.getBasePositionAndOrientation(body)
            p.getBaseVelocity(body)
            p.applyExternalForce(body, -1, lift, position, p.WORLD_FRAME)
            p.applyExternalTorque(body, -1, torque, p.WORLD_FRAME)
        stepping -= time.perf_counter()
        p.stepSimulation()
        stepping += time.perf_counter()
        steps += 1
    return {"speed": steps / RATE / (time.perf_counter() - began), "step": steps / RATE / stepping}


if __name__ == "__main__":
    print("\n" + json.dumps(real_time_factors(int(sys.argv[1]))))
