"""`serve` under many cflib clients, and `fly` against it beside `run`. Leave the machine idle."""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cflib.crtp
import numpy as np
from cflib.crazyflie.log import LogConfig
from cflib.crazyflie.swarm import CachedCfFactory, Swarm
from tables import machine, print_table

import bulletswarm as bs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lab_processes import process, served

WATCHED = 30.0  # s
LAW = "element-rotation"


def log_in_flight(drone, arrivals: list) -> None:
    """Hover one drone, and note when each logged sample arrives and when it was stamped."""
    block = LogConfig("position", period_in_ms=100)
    for axis in "xyz":
        block.add_variable(f"stateEstimate.{axis}")
    drone.cf.log.add_config(block)
    block.data_received_cb.add_callback(
        lambda stamp, *_: arrivals.append((time.monotonic(), stamp / 1000))
    )
    drone.cf.high_level_commander.takeoff(1.0, 2.0)
    block.start()
    time.sleep(WATCHED)
    drone.cf.high_level_commander.land(0.0, 2.0)
    time.sleep(2.5)
    drone.close_link()


def crowd(count: int, folder: Path) -> list:
    """The first table's row for this many drones."""
    shape = "--set", "formation.shape=cube", "--set", f"formation.count={count}"
    with served("lab-heart", count, folder, *shape) as lab:
        arrivals = {uri: [[]] for uri in lab.uris}
        with Swarm(lab.uris, CachedCfFactory(rw_cache=str(folder / "cache"))) as swarm:
            swarm.parallel_safe(log_in_flight, arrivals)
    logs = [np.array(each) for (each,) in arrivals.values()]
    pace = min(np.polyfit(*log.T, 1)[0] for log in logs)
    heard = min(len(log) / (1 + round(10 * np.ptp(log[:, 1]))) for log in logs)
    flew, summary = int((lab.run.positions[..., 2].max(axis=0) > 0.9).sum()), lab.run.summary
    return [
        count,
        flew,
        f"{pace:.4f}",
        f"{heard:.1%}",
        1e3 * summary["worst_lag"],
        summary["time_lost"],
    ]


def both_ways(seed: int, folder: Path) -> list:
    """The second table's row for one seed, flown by `run` and by `fly`."""
    with served("lab-heart", 7, folder, "--seed", seed) as lab:
        (folder / "drones.txt").write_text("\n".join(lab.uris))
        command = "fly", "lab-heart", "--seed", seed, "--drones", "drones.txt", "--yes"
        command += "--controller", LAW
        with process("-m", "bulletswarm", *command, "--out", "flown", folder=folder) as flight:
            flight.communicate()
    simulated = bs.simulate("lab-heart", seed=seed, controller=LAW)
    pair = simulated.summary, bs.Run.load(folder / "flown").summary
    errors = [each["final_error"] for each in pair] + [each["phases"][2]["error"] for each in pair]
    verdict = "yes" if pair[1]["success"] and lab.run.summary["success"] else "no"
    return [seed, verdict, *(f"{1e3 * error:.0f}" for error in errors)]


def in_new_folder(measure, value: int) -> list:
    with tempfile.TemporaryDirectory() as folder:
        return measure(value, Path(folder))


if __name__ == "__main__":
    print(machine())
    cflib.crtp.init_drivers()
    headings = ["Drones", "Flew", "Its clock ÷ the wall's", "Samples that came"]
    rows = (in_new_folder(crowd, count) for count in (50, 100))
    print_table([*headings, "Latest step (ms)", "Time lost (s)"], rows)
    with ThreadPoolExecutor(2) as pool:
        rows = pool.map(lambda seed: in_new_folder(both_ways, seed), range(5))
        errors = ["Final error (mm), `run`", "`fly`", "In the heart (mm), `run`", "`fly`"]
        print_table(["Seed", "`fly` succeeds", *errors], rows)
