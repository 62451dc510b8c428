"""A comparison's folder: its design, and a file for each run that is done."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from bulletswarm.errors import InputError, refuse_newer_format
from bulletswarm.files import atomic_file, check_writable, read_bytes
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.studies.comparison.results import (
    COMPARISON_FORMAT,
    Condition,
    Design,
    Entry,
    Outcome,
    Outcomes,
    Status,
)

DESIGN, RESULTS, REPORT, FLIGHTS = "comparison.json", "results.csv", "report.html", "flights"
_FLIGHT_NAME = re.compile(r"[0-9a-f]{16}-\d+\.json")
_CHANGES = {
    "scenario": "the scenario has changed since",
    "controller": "the controller's source or file has changed since",
    "simulator": "bulletswarm itself has changed since",
}


def check_folder(folder: Path, design: Design, overwrite: bool) -> None:
    """Refuse a folder that holds anything but a part of this very comparison."""
    if folder.is_file():
        raise InputError(f"Cannot write {folder}: it is a file. Give the name of a folder.")
    resumes = (folder / DESIGN).is_file()
    check_writable(folder, overwrite or resumes)
    if overwrite or not resumes:
        return
    earlier = read_design(folder)
    wanted = {(entry.key, seed) for entry, seed in design.runs()}
    for entry, seed in earlier.runs():
        if (entry.key, seed) not in wanted and _flight(folder, entry.key, seed).exists():
            condition = earlier.conditions[entry.condition]
            raise InputError(
                f"{folder} holds a run of {entry.controller} on {condition.label} with seed "
                f"{seed}, and {_difference(entry, condition, design)}. Choose another folder, or "
                "replace all its runs with --overwrite."
            )


def begin(folder: Path, design: Design, overwrite: bool) -> None:
    if overwrite:
        flights = [p for p in (folder / FLIGHTS).glob("*.json") if _FLIGHT_NAME.fullmatch(p.name)]
        for path in (*flights, folder / RESULTS, folder / REPORT):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"Cannot replace {path}: {error.strerror}. Remove it.") from error
    _write(folder / DESIGN, asdict(design))


def save_outcome(folder: Path, key: str, seed: int, outcome: Outcome) -> None:
    _write(_flight(folder, key, seed), asdict(outcome))


def read_design(folder: Path) -> Design:
    path = folder / DESIGN
    try:
        document = _read(path)
        document["conditions"] = [Condition(**each) for each in document["conditions"]]
        document["entries"] = [Entry(**each) for each in document["entries"]]
        design = Design(**document)
        design.runs()
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged. Choose another folder, or start again with --overwrite."
        ) from None
    return design


def read_outcomes(folder: Path, design: Design) -> Outcomes:
    """A damaged file counts as missing, so its run is flown again."""
    outcomes = {}
    for entry, seed in design.runs():
        if (path := _flight(folder, entry.key, seed)).is_file():
            try:
                outcome = Outcome(**_read(path))
            except InputError:
                raise
            except (ValueError, TypeError):
                continue
            if outcome.status in get_args(Status):
                outcomes[entry.key, seed] = outcome
    return outcomes


def _difference(old: Entry, condition: Condition, design: Design) -> str:
    for entry in design.entries:
        new = design.conditions[entry.condition]
        if (entry.controller, new.label) == (old.controller, condition.label):
            for part, change in _CHANGES.items():
                if entry.digests.get(part) != old.digests.get(part):
                    return change
    return "this command leaves it out"


def _flight(folder: Path, key: str, seed: int) -> Path:
    return folder / FLIGHTS / f"{key}-{seed}.json"


def _write(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps({"format": COMPARISON_FORMAT} | document, allow_nan=False)
    with atomic_file(path, overwrite=True) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _read(path: Path) -> dict[str, Any]:
    """Raises ValueError if the file is damaged."""
    document = json.loads(read_bytes(path, MAX_FILE_BYTES))
    version = document.pop("format", None) if isinstance(document, dict) else None
    refuse_newer_format(path, "comparison", version, COMPARISON_FORMAT)
    if version != COMPARISON_FORMAT:
        raise ValueError("no format")
    return document
