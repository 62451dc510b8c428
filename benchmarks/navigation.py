"""How often `navigate` gets a swarm through fresh layouts, and how fast it plans and flies.

Usage: navigation.py layouts [COUNT [FIRST_SEED]], or navigation.py speed on an idle machine.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any, NamedTuple

import layouts
import numpy as np
from tables import machine, print_table

import bulletswarm as bs
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.scenario.resolving.settling import settling_time

FRESH_SEED = 5_000_000  # no part of the planner was tried on the seeds from here on
LAW = "element-matching"
ARRIVED = 0.25  # m from the goal, of the swarm's centre
IN_TIME = 5.0  # s from then, by which the shape should be back


class Flight(NamedTuple):
    success: bool = False
    collided: bool = False
    time: float = np.nan  # s until it has arrived
    recovery: float = np.nan  # s from then until the shape is back
    lasting: float = np.nan  # and until noise no longer takes its error over the limit
    inverted: int = 0


def fly(kind: str, known: str, seed: int) -> Flight:
    """Fly one layout, and print what it missed."""
    scenario = layouts.scenario(kind, seed)
    changes = {"controller.name": LAW, "sensing.obstacles": known, "simulation.record_rate": 12}
    try:
        run = bs.simulate(load_scenario(scenario, changes))
    except bs.InputError as error:
        print(f"{kind} {seed}, {known}: {error}", flush=True)
        return Flight()
    summary = run.summary
    if not summary["success"]:
        print(f"{kind} {seed}, {known}: {summary['missed'][0]['message']}", flush=True)
        return Flight(collided=summary["collisions"] > 0)
    away = np.linalg.norm(run.positions.mean(axis=1) - run.planned[-1].mean(axis=0), axis=1)
    arrival = run.time[np.argmax(away < ARRIVED)]
    errors = best_fit(run.planned[-1], run.positions, summary["group"]).error
    limit = run.scenario.limits.error
    back = run.time[(run.time >= arrival) & (errors <= limit)].min(initial=np.inf)
    settled = settling_time(run.time, errors, limit)
    lasting = np.inf if settled is None else settled - arrival
    return Flight(True, False, arrival, back - arrival, lasting, summary["inverted"])


def row_of(flights: list[Flight]) -> list[object]:
    columns = map(np.array, zip(*flights, strict=True))
    success, collided, times, recoveries, lasting, inverted = columns
    return [
        int(success.sum()),
        int(collided.sum()),
        float(np.nanmedian(times)),
        int((recoveries <= IN_TIME).sum()),
        float(np.nanmax(recoveries)),
        int((lasting <= IN_TIME).sum()),
        int((inverted > 0).sum()),
    ]


def fly_layouts(count: int = 200, first_seed: int = FRESH_SEED) -> None:
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for the workers
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for known, kind in product(("map", "ranges"), layouts.KINDS):
            flights = pool.map(partial(fly, kind, known), range(first_seed, first_seed + count))
            rows.append([kind, f"`{known}`", *row_of(list(flights))])
            print(*rows[-1], file=sys.stderr, flush=True)
    headings = ["Layout", "Obstacles", f"Successes in {count}", "With a collision", "Arrival (s)"]
    headings += [f"Back in {IN_TIME:g} s", "Slowest (s)", "Back for good", "Inverted"]
    print_table(headings, rows)


def hall(count: int, side: tuple[float, float, float], obstacles: list[Any]) -> dict[str, Any]:
    """A cube of Crazyflies that crosses a hall of these sides, from x = 0."""
    length, width, height = side
    edge = 0.5 * count ** (1 / 3) + 0.5  # m from the cube's centre to the wall behind it
    scenario = layouts.scenario("door", 0)
    arena = {"low": [-edge, -width / 2, 0], "high": [length - edge, width / 2, height]}
    scenario["environment"] |= {"arena": arena, "obstacles": obstacles}
    scenario["mission"][0]["to"] = [length - 2 * edge, 0.0]
    return scenario | {"formation": {"shape": "cube", "count": count}}


def forest(count: int, low: list[float], high: list[float]) -> dict[str, Any]:
    trunks = {"count": count, "radius": [0.1, 0.2], "gap": layouts.NARROWEST}
    return {"shape": "forest", "low": low, "high": high, **trunks}


def measure_speed() -> None:
    """Time the plan for a hall whose two walls have doors at opposite ends, and a large flight."""
    bs.simulate("forest")  # loads the kernels
    walls = [
        {"position": [x, side * 0.3, 2], "size": [0.2, 19.4, 4]} for x, side in ((5, 1), (11, -1))
    ]
    setup = prepare(load_scenario(hall(27, (20, 20, 4), [*walls, forest(40, [6.5, -9], [9.5, 9])])))
    began = time.perf_counter()
    plan = setup.plan(*start_positions(setup, 0))
    planning = time.perf_counter() - began
    began = time.perf_counter()
    summary = bs.simulate(hall(256, (55, 30, 7), [forest(500, [6, -15], [41, 15])])).summary
    pace = summary["duration"] / (time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"27 robots, hall of 20 m: {planning:.2f} s to plan a way of {plan.legs[0].end:.0f} s")
    print(f"256 robots, 500 pillars: {pace:.1f} times real time with the planning, {peak:.2f} GB")
    print(f"  success: {summary['success']}, collisions: {summary['collisions']}")


if __name__ == "__main__":
    print(machine())
    if sys.argv[1:2] == ["layouts"]:
        fly_layouts(*map(int, sys.argv[2:]))
    elif sys.argv[1:] == ["speed"]:
        measure_speed()
    else:
        sys.exit(__doc__)
