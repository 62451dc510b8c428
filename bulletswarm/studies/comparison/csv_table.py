"""results.csv: a row for each run."""

import csv
import json
from pathlib import Path
from typing import Any

from bulletswarm.files import atomic_file
from bulletswarm.formats.export.writers import text_cell
from bulletswarm.studies.comparison.results import COMPARISON_FORMAT, Design, Outcome, Outcomes

_LABELS = ("scenario", "controller", "seed")
# These stand first and always, even if no run has a summary. The summary's other fields follow.
_MEASURED = (
    "status", "success", "missed", "group", "final_error", "settling_time", "effort",
    "collisions", "min_separation", "scale", "duration",
)  # fmt: skip
_LAST = ("reason", "format")


def write_results(path: Path, design: Design, outcomes: Outcomes) -> None:
    runs = design.runs()
    rows = [_fields(outcomes[entry.key, seed]) for entry, seed in runs]
    named = dict.fromkeys([*_MEASURED, *(name for row in rows for name in row)])
    measured = [name for name in named if name not in (*_LABELS, *_LAST)]
    taken = {*_LABELS, *measured, *_LAST}
    swept = [f"sweep.{key}" if key in taken else key for key in design.sweeps]
    with (
        atomic_file(path, overwrite=True) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, [*_LABELS, *swept, *measured, *_LAST]))
        for (entry, seed), row in zip(runs, rows, strict=True):
            condition = design.conditions[entry.condition]
            labels = [condition.scenario, entry.controller, seed, *condition.swept.values()]
            writer.writerow(map(_cell, [*labels, *map(row.get, (*measured, *_LAST))]))


def _fields(outcome: Outcome) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in outcome.summary.items():
        if isinstance(value, dict):
            fields |= {f"{name}.{inner}": item for inner, item in value.items()}
        elif (name, value) != ("gains", None):
            fields[name] = value
    return fields | {
        "status": outcome.status,
        "success": outcome.success,
        "missed": " ".join(outcome.missed),
        "reason": outcome.reason,
        "format": COMPARISON_FORMAT,
    }


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return text_cell(value)
    text = json.dumps(value, ensure_ascii=False)
    return text if _is_numeric(value) else text_cell(text)


def _is_numeric(value: Any) -> bool:
    return (
        all(map(_is_numeric, value)) if isinstance(value, list) else isinstance(value, int | float)
    )
