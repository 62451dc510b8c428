"""Speed and memory beside other simulators, in one run. Leave the machine alone meanwhile.

The first run installs PyFlyt and crazyflow, each in an environment of its own in the checkout.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from tables import machine, print_table

HERE = Path(__file__).parent
PEERS = {"PyFlyt": "with_pyflyt.py", "crazyflow": "with_crazyflow.py"}
DURATIONS = {7: 30, 64: 20, 256: 10, 1024: 5}  # s flown, by number of robots
ROUNDS = 3  # every figure is the best of these, taken in turn

Figures = dict[str, float]


def measure(python: str | Path, script: str, *arguments: object, **variables: str) -> Figures:
    command = [python, HERE / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        sys.exit(f"{script} {arguments} failed:\n{done.stderr[-2000:]}")
    return json.loads([line for line in done.stdout.splitlines() if line.startswith("{")][-1])


def ours(*arguments: object) -> Figures:
    return measure(sys.executable, "cases.py", *arguments)


def peer_python(package: str) -> Path:
    """Prints the version too."""
    folder = HERE.parent / f".venv-{package.lower()}"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", package], check=True, capture_output=True)
    code = f"from importlib.metadata import version; print('{package}', version('{package}'))"
    print(subprocess.check_output([python, "-c", code], text=True), end="")
    return python


def loops() -> None:
    pythons = {package: peer_python(package) for package in PEERS}
    speeds: dict[str, dict[int, float]] = {}
    for round_ in range(ROUNDS):
        for count, duration in DURATIONS.items():
            found = {
                "bulletswarm": ours("loop", count, "plain", duration),
                "… with sensor faults": ours("loop", count, "faults", duration),
                "Bare binding loop": measure(sys.executable, "peers/bare.py", count),
            }
            if round_ == 0:  # these carry no target, or take long to start
                found["… on the binding engine"] = ours("loop", count, "binding", duration / 2)
                found["… with omni robots"] = ours("loop", count, "omni", duration / 2)
            for package, script in PEERS.items():
                if round_ == 0 or count < max(DURATIONS):
                    found[package] = measure(pythons[package], f"peers/{script}", count)
            for name, figures in found.items():
                row = speeds.setdefault(name, {})
                row[count] = max(row.get(count, 0.0), figures["speed"])
    rivals = ("Bare binding loop", *PEERS)
    names = [*(name for name in speeds if name not in rivals), *rivals]
    rows = [[name, *speeds[name].values()] for name in names]
    rows += [
        [f"bulletswarm ÷ {name}", *(speeds["bulletswarm"][n] / speeds[name][n] for n in DURATIONS)]
        for name in rivals
    ]
    print_table(["Times real time", *(f"{count:,} robots" for count in DURATIONS)], rows)


def large_swarms() -> None:
    rows = []
    for count in (256, 1024, 2560):
        run = ours("loop", count, "plain", 60)
        cost = 1e6 / (run["speed"] * 240 * count)
        outcome = [1000 * run["error"], int(run["collisions"])]
        rows.append([count, run["speed"], cost, run["setup"], round(run["megabytes"]), *outcome])
    costs = ["Times real time", "µs per robot-step", "Set-up (s)", "Peak memory (MB)"]
    print_table(["Robots", *costs, "Error at 60 s (mm)", "Collisions"], rows)


def gradients() -> None:
    times = ours("energies")
    count, svd = int(times.pop("elements")), times.pop("svd")
    rows = [[f"`{name}`", 1e3 * spent, svd / spent] for name, spent in times.items()]
    headings = [f"Gradient on {count:,} tetrahedra", "ms", "Times faster than the SVD"]
    print_table(headings, [["NumPy's batched SVD alone", 1e3 * svd, 1], *rows])


def command_seconds(*arguments: str, cache: str | None = None) -> float:
    began = time.perf_counter()
    variables = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, "-m", "bulletswarm", *arguments]
    subprocess.run(command, check=True, capture_output=True, env=variables)
    return time.perf_counter() - began


def the_rest() -> None:
    envs, memory, film = ours("environments"), ours("resets"), ours("video")
    with tempfile.TemporaryDirectory() as folder:
        run = ("run", "heart-3d", "--out", f"{folder}/run", "--overwrite")
        cold, warm = (command_seconds(*run, cache=f"{folder}/cache") for _ in range(2))
    rows = [
        ["One `heart-3d` environment (steps/s)", envs["single"]],
        ["Vector environment of 64 (steps/s)", envs["vector"]],
        ["… ratio", envs["vector"] / envs["single"]],
        ["Reset of one environment (ms)", 1e3 * envs["single reset"]],
        ["Peak memory after 2,000 resets ÷ after one", memory["after"] / memory["before"]],
        ["720p frame, encoding included (ms)", 1e3 * film["ours"]],
        ["720p `getCameraImage` with a floor (ms)", 1e3 * film["plain"]],
        ["… ratio", film["plain"] / film["ours"]],
        ["`bulletswarm --help` (s)", min(command_seconds("--help") for _ in range(ROUNDS))],
        ["`run heart-3d`, compiling (s)", cold],
        ["`run heart-3d`, warm (s)", warm],
    ]
    print_table(["Measure", "Value"], rows)


if __name__ == "__main__":
    print(machine())
    parts = {part.__name__: part for part in (loops, large_swarms, gradients, the_rest)}
    for name in sys.argv[1:] or parts:
        parts[name]()
