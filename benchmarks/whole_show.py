"""Times `run --whole` on a show of 100 drones and 3 minutes with two planted faults."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tables import machine, print_table

SECONDS, ROWS_A_SECOND = 180, 25


def write_show(folder: Path) -> None:
    """A grid rises, turns, ripples and lands. Drone 41 strays to 15 cm from drone 42 at 70 s, and
    drone 7 jumps at 5 m/s at 120 s."""
    times = np.arange(SECONDS * ROWS_A_SECOND + 1) / ROWS_A_SECOND
    grid = 2.0 * (np.indices((10, 10)).reshape(2, -1).T @ [1, 1j] - 4.5 - 4.5j)
    aloft = (1 - np.cos(np.pi * np.interp(times, [2, 20, 160, 178], [0, 1, 1, 0]))) / 2
    level = np.outer(
        grid, np.exp(1j * np.pi * (1 - np.cos(np.pi * times / SECONDS)) * aloft**4 / 8)
    )
    heights = aloft * (10 + 2 * np.sin(grid.real[:, None] / 4 + times / 3))
    places = np.stack([level.real, level.imag, heights], axis=2)
    places[41] += (
        (1 - 0.15 / 2) * np.exp(-((times[:, None] - 70) ** 2) / 4) * (places[42] - places[41])
    )
    places[7, :, 2] += np.interp(times, [120, 120.2, 130], [0, 1, 0])
    for number, track in enumerate(places):
        rows = np.column_stack([1000 * times, track, np.tile([255, 160, 0], (len(times), 1))])
        header = "Time [msec],x [m],y [m],z [m],Red,Green,Blue"
        np.savetxt(folder / f"drone {number}.csv", rows, "%.6g", ",", header=header, comments="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        (show := Path(name, "show")).mkdir()
        write_show(show)
        command = [sys.executable, "-m", "bulletswarm", "run", str(show), "--whole", "--json"]
        began = time.perf_counter()
        done = subprocess.run([*command, "--out", f"{name}/run"], capture_output=True, check=True)
        taken = time.perf_counter() - began
    print(f"{machine()}: {taken:.0f} s, {SECONDS / taken:.1f} times faster than the show")
    misses = json.loads(done.stdout)["missed"]
    print_table(["Time (s)", "Found"], [[miss["time"], miss["message"]] for miss in misses])
