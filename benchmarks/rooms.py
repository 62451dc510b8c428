"""Measures how quickly and how closely a hall of 20 m is read, and flights among many solids."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import trimesh

import bulletswarm as bs
from bulletswarm.errors import muted
from bulletswarm.geometry.solids import least_gaps
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.scenario.loading.load import load_scenario

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from room_files import HEIGHT, axes, block, hall, plan, scan, write_map

DEGREES = 23.0
SECONDS = 20.0
FOREST = {"shape": "forest", "count": 500, "radius": [0.1, 0.2], "low": [1, -15], "high": [35, 15]}


def furnished_hall():
    """A hall with a door in a slanting wall, 12 round pillars and 15 crates."""
    random = np.random.default_rng(1)
    parts = [hall(20.0, DEGREES)]
    for place in random.uniform(3, 9, (12, 2)) * random.choice([-1, 1], (12, 2)):
        parts.append(trimesh.creation.cylinder(0.2, HEIGHT).apply_translation((*place, HEIGHT / 2)))
    for size in random.uniform(0.4, 1.6, (15, 3)):
        parts.append(block(size, (random.uniform(4, 9), 0, size[2] / 2), random.uniform(0, 360)))
    return trimesh.util.concatenate(parts)


def scenario(sides, obstacle, shift):
    """A block of Crazyflies that follows a straight path, with only the filter to avoid things."""
    points = np.argwhere(np.ones(sides)) * 0.7 + (-0.7 * sides[0], -0.35 * sides[1], 0.6)
    return {
        "formation": {"points": points.tolist()},
        "robots": {"model": "crazyflie"},
        "controller": {"name": "displacement"},
        "steering": {"path": [{"time": SECONDS, "shift": [shift, 0.0]}]},
        "environment": {"obstacles": [obstacle]},
        "duration": SECONDS,
    }


def timed(function, *arguments):
    """The second call's result and processor time, as the first may have to compile."""
    function(*arguments)
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main(folder):
    mesh = furnished_hall()
    points = scan(mesh, density=800, noise=0.01)
    mesh.export(folder / "hall.obj")
    np.save(folder / "hall.npy", points)
    write_map(folder, plan(20.0, DEGREES))
    through_door = np.outer(np.linspace(-0.5, 0.5, 41), axes(DEGREES)[0]) + np.array([0, 0, 1])
    print(f"The scan has {len(points):,} points.")
    for name in ("hall.obj", "hall.npy", "map.yaml"):
        loaded, reading = timed(load_scenario, scenario((3, 3, 3), {"file": folder / name}, 4.0))
        rows = ObstacleTable.of(loaded.environment).solids
        door = 2 * least_gaps(rows, through_door).min()
        speed = SECONDS / timed(bs.simulate, loaded)[1]
        print(f"{name}: {reading:.2f} s, {len(rows)} boxes, door {door:.2f} m, {speed:.0f}× real")
    speed = SECONDS / timed(bs.simulate, scenario((8, 16, 2), FOREST | {"gap": 0.8}, 12.0))[1]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"256 robots among 500 trunks: {speed:.1f}× real, and at most {memory:.0f} MB in all")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, muted():
        main(Path(scratch))
