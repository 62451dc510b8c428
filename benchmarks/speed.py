"""Speed and memory beside other simulators, in one run.

Leave the machine alone meanwhile. The first run installs PyFlyt and crazyflow, each in an
environment of its own in the checkout. Arguments choose some of the tables.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Mapping
from pathlib import Path

from tables import machine, print_table

HERE = Path(__file__).parent
DURATIONS = {7: 30, 64: 20, 256: 10, 1024: 5}  # s flown, by number of robots
COMPARED = {"heart-3d-v1": 7, "chase-v1": 8, "heart-2d-v1": 6}  # robots in each environment
ROUNDS = 5  # a figure is the best of these, taken in turn, as a shared machine's speed varies
SCRATCH = tempfile.TemporaryDirectory()
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}

Figures = dict[str, float]


def output_of(*command: object, **variables: str) -> str:
    done = subprocess.run(
        list(map(str, command)),
        cwd=SCRATCH.name,
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def measure(python: str | Path, script: str, *arguments: object, **variables: str) -> Figures:
    lines = output_of(python, HERE.absolute() / script, *arguments, **variables).splitlines()
    return json.loads([line for line in lines if line.startswith("{")][-1])


def ours(*arguments: object, **variables: str) -> Figures:
    return measure(sys.executable, "cases.py", *arguments, **variables)


@functools.cache
def peer_python(package: str) -> Path:
    """Prints the version too."""
    folder = HERE.absolute().parent / f".venv-{package.lower()}"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", package], check=True, capture_output=True)
    code = f"from importlib.metadata import version; print('{package}', version('{package}'))"
    print(subprocess.check_output([python, "-c", code], text=True), end="")
    return python


def best_of(
    cases: Mapping[str, Callable[[], Figures]], key: str, rounds: int = ROUNDS
) -> dict[str, Figures]:
    """Each case's figures from the round in which `key` was greatest."""
    found = [{name: case() for name, case in cases.items()} for _ in range(rounds)]
    return {name: max((each[name] for each in found), key=lambda f: f[key]) for name in cases}


def loop_speeds(count: int) -> dict[str, float]:
    def loop(variant: str, **variables: str) -> Callable[[], Figures]:
        return lambda: ours("loop", count, variant, DURATIONS[count], **variables)

    def peer(package: str) -> Callable[[], Figures]:
        return lambda: measure(peer_python(package), f"peers/with_{package.lower()}.py", count)

    def bare(key: str) -> Callable[[], Figures]:
        return lambda: {"speed": measure(sys.executable, "peers/bare.py", count)[key]}

    compared = {
        "`quadrotor`": loop("plain"),
        "`crazyflie`": loop("crazyflie"),
        "`omni`": loop("omni"),
        "Bullet's step alone": bare("step"),
        "crazyflow": peer("crazyflow"),
    }
    others = {
        "`quadrotor` on one thread": loop("plain", NUMBA_NUM_THREADS="1"),
        "`quadrotor` with link faults": loop("faults"),
        "`quadrotor` on the binding engine": loop("binding"),
        "Bare binding loop": bare("speed"),
    }
    best = best_of(compared, "speed") | best_of(others, "speed", rounds=2)
    best["PyFlyt"] = peer("PyFlyt")()
    return {name: figures["speed"] for name, figures in best.items()}


def loops() -> None:
    columns = list(map(loop_speeds, DURATIONS))
    sizes = [f"{count:,} robots" for count in DURATIONS]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(["Times real time", *sizes], rows)
    rivals = ("crazyflow", "PyFlyt", "Bullet's step alone")
    pairs = [("`quadrotor`", rival) for rival in rivals]
    pairs.append(("`crazyflie`", "`quadrotor`"))
    rows = [[f"{a} ÷ {b}", *(column[a] / column[b] for column in columns)] for a, b in pairs]
    print_table(["Ratio of speeds", *sizes], rows)


def large_swarms() -> None:
    rows = []
    for count in (1024, 10_000):
        run = ours("loop", count, "plain", 0)
        cost = 1e6 / (run["speed"] * 240 * count)
        outcome = ["formed" if run["success"] else "failed", run["flown"], 1000 * run["error"]]
        rows.append([count, run["speed"], cost, run["setup"], round(run["megabytes"]), *outcome])
    costs = ["Times real time", "µs per robot-step", "Set-up (s)", "Peak memory (MB)"]
    print_table(["Robots", *costs, "Verdict", "Flown (s)", "Error (mm)"], rows)
    times = [ours("matching", count) for count in (10_000, 20_000)]
    rows = [[f"from {name}", *(each[name] for each in times)] for name in times[0]]
    print_table(["Seconds to match", "10,000 robots", "20,000 robots"], rows)


def beside_crazyflow() -> None:
    """Each environment takes turns with as many worlds of as many drones in crazyflow."""

    def crazyflow(drones: int) -> Figures:
        found = measure(peer_python("crazyflow"), "peers/with_crazyflow.py", drones, 256)
        return {"rate": 256 * 50 * found["speed"]}

    rows = []
    for name, robots in COMPARED.items():
        pair = {
            "ours": functools.partial(ours, "copies", name, 256),
            "crazyflow": functools.partial(crazyflow, robots),
        }
        own, peer = (each["rate"] for each in best_of(pair, "rate", rounds=4).values())
        rows.append([f"`{name}`", robots, own, peer, own / peer])
    print_table(["256 copies", "Robots", "Steps/s", "crazyflow's steps/s", "Ratio"], rows)


def copies() -> None:
    def case(*arguments: object) -> Callable[[], Figures]:
        return lambda: ours("copies", *arguments)

    cases = {
        "1 of `heart-3d-v0`": case("heart-3d-v0", 1),
        "256 of `heart-3d-v0`": case("heart-3d-v0", 256),
        "256 of `heart-3d-v1`": case("heart-3d-v1", 256),
        "… randomised in wind, gusts and mass": case("heart-3d-v1", 256, "air"),
        "… randomised in link faults": case("heart-3d-v1", 256, "links"),
    }
    more = {
        "2,857 of `heart-3d-v1`": case("heart-3d-v1", 2857),
        "256 of `heart-2d-v1`, on wheels": case("heart-2d-v1", 256),
        "256 of `lab-heart-v1`, each on its own mission": case("lab-heart-v1", 256),
    }
    best = best_of(cases, "rate", rounds=3) | best_of(more, "rate", rounds=1)
    single = next(iter(best.values()))["rate"]
    rows = [
        [name, each["rate"], each["rate"] / single, 1e3 * each["reset"], each["megabytes"] or ""]
        for name, each in best.items()
    ]
    print_table(["Copies", "Steps/s", "Ratio", "Reset (ms)", "MB a copy"], rows)


def gradients() -> None:
    times = ours("energies")
    count, svd = int(times.pop("elements")), times.pop("svd")
    rows = [[f"`{name}`", 1e3 * spent, svd / spent] for name, spent in times.items()]
    headings = [f"Gradient on {count:,} tetrahedra", "ms", "Times faster than the SVD"]
    print_table(headings, [["NumPy's batched SVD alone", 1e3 * svd, 1], *rows])


def command_seconds(*arguments: str, **variables: str) -> float:
    began = time.perf_counter()
    output_of(sys.executable, "-m", "bulletswarm", *arguments, **variables)
    return time.perf_counter() - began


def start_up() -> None:
    times: dict[str, list[float]] = {}
    for round_ in range(3):
        folder = f"{SCRATCH.name}/run-{round_}"
        run = "run", "heart-3d", "--controller=element-rotation", f"--out={folder}", "--overwrite"
        for kind in ("compiling", *["warm"] * 4):
            spent = command_seconds(*run, NUMBA_CACHE_DIR=f"{folder}-cache")
            times.setdefault(f"`run heart-3d`, {kind}", []).append(spent)
        times.setdefault("`--help`", []).append(command_seconds("--help"))
    print_table(["Command", "Seconds"], [[name, min(each)] for name, each in times.items()])


def the_rest() -> None:
    memory, film = ours("resets"), ours("video")
    rows = [
        ["Peak memory after 2,000 resets ÷ after one", memory["after"] / memory["before"]],
        ["720p frame, encoding included (ms)", 1e3 * film["ours"]],
        ["720p `getCameraImage` with a floor (ms)", 1e3 * film["plain"]],
        ["… ratio", film["plain"] / film["ours"]],
    ]
    print_table(["Measure", "Value"], rows)


if __name__ == "__main__":
    print(machine())
    parts = (loops, large_swarms, copies, beside_crazyflow, start_up, gradients, the_rest)
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
