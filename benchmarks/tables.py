"""Markdown output, as the manual shows it."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

ONE_THREAD = os.environ | {"NUMBA_NUM_THREADS": "1"}  # for trainings that run side by side


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def column(rows: list[dict], key: str, worst: float, **wanted: str) -> np.ndarray:
    """A figure of the wanted runs of a comparison, with `worst` where one has none."""
    chosen = (row for row in rows if wanted.items() <= row.items())
    return np.array([worst if row.get(key) is None else row[key] for row in chosen], float)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 100):
        return f"{value:,.0f}"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
