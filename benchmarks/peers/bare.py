"""The least that a simulator on PyBullet's Python binding does: read, push and step free bodies.

Like its neighbours, it takes a number of robots and prints the real-time factor as JSON.
"""

import json
import sys
import time
from pathlib import Path

import pybullet as p

RATE = 240  # Hz
URDF = Path(__file__).parents[2] / "urdf" / "quadrotor.urdf"


def real_time_factor(count: int) -> float:
    p.connect(p.DIRECT)
    p.setGravity(0, 0, -9.81)
    p.setTimeStep(1 / RATE)
    places = [(i % 16, i // 16 % 16, 1 + i // 256) for i in range(count)]
    bodies = [p.loadURDF(str(URDF), place, useMaximalCoordinates=True) for place in places]
    lift, torque = (0, 0, 9.81 * p.getDynamicsInfo(0, -1)[0]), (0, 0, 0)
    steps, began = 0, time.perf_counter()
    while time.perf_counter() - began < 1.5:
        for body in bodies:
            position, _ = p.getBasePositionAndOrientation(body)
            p.getBaseVelocity(body)
            p.applyExternalForce(body, -1, lift, position, p.WORLD_FRAME)
            p.applyExternalTorque(body, -1, torque, p.WORLD_FRAME)
        p.stepSimulation()
        steps += 1
    return steps / RATE / (time.perf_counter() - began)


if __name__ == "__main__":
    print("\n" + json.dumps({"speed": real_time_factor(int(sys.argv[1]))}))
