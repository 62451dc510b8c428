"""The loop's speed beside an earlier commit's, in turns: `release.py [COMMIT]`."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from speed import measure
from tables import machine, print_table

HERE = Path(__file__).parent
DURATIONS = {7: 60, 64: 20, 1024: 3}  # s flown, by number of robots
ROUNDS = 9


def speed(package: str | Path, count: int, variant: str) -> float:
    case = ("loop", count, variant, DURATIONS[count])
    return measure(sys.executable, "cases.py", *case, PYTHONPATH=str(package))["speed"]


if __name__ == "__main__":
    commit = sys.argv[1] if len(sys.argv) > 1 else "6a52a3c"
    print(machine())
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)

        def ratio(count: int, variant: str) -> float:
            return speed(HERE.parent, count, variant) / speed(earlier, count, variant)

        rows = [
            [
                variant,
                *(statistics.median(ratio(n, variant) for _ in range(ROUNDS)) for n in DURATIONS),
            ]
            for variant in ("plain", "faults")
        ]
    print_table([f"Speed ÷ that at {commit}", *(f"{count:,} robots" for count in DURATIONS)], rows)
