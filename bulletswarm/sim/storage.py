"""The run record on disk."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bulletswarm.errors import InputError
from bulletswarm.files import PathLike
from bulletswarm.formats.documents import read_json
from bulletswarm.formats.npz import read_npz
from bulletswarm.sim.loading import load_scenario
from bulletswarm.sim.record import RECORD_FORMAT, Record, Stage
from bulletswarm.sim.scenario import Scenario

# The shape of each sampled array after its first axis; None stands for the number of robots.
_SAMPLED: dict[str, tuple[int | None, ...]] = {
    **dict.fromkeys(("time", "energy", "error", "scale", "separation"), ()),
    **dict.fromkeys(("positions", "velocities", "commands"), (None, 3)),
    "orientations": (None, 4),
}
_POLICY_FILE = "policy.npz"
_SUMMARY_KEYS = ("success", "missed", "final_error", "controller", "robot", "group", "phases")


def write_record(record: Record, folder: Path) -> None:
    """Write the data files into a folder that exists."""
    arrays: dict[str, Any] = {name: getattr(record, name) for name in (*_SAMPLED, "contacts")}
    arrays |= {"elements": record.elements, "reference": record.reference}
    if record.planned is not None:
        arrays["planned"] = record.planned
    arrays["stage_times"] = np.array([stage.time for stage in record.stages])
    for number, stage in enumerate(record.stages):
        arrays |= {
            f"stage{number}_reference": stage.reference,
            f"stage{number}_elements": stage.elements,
            f"stage{number}_active": stage.active,
            f"stage{number}_leaders": np.array(stage.leaders, dtype=np.int64),
        }
        if stage.colors is not None:
            arrays[f"stage{number}_colors"] = stage.colors
        if stage.names is not None:
            arrays[f"stage{number}_names"] = np.array(stage.names)
    np.savez(folder / "trajectory.npz", **arrays)
    document = record.scenario.model_dump(exclude_none=True)
    controller = document["controller"]
    if controller["name"].lower().endswith(".npz") and Path(controller["name"]).is_file():
        shutil.copyfile(controller["name"], folder / _POLICY_FILE)
        controller["name"] = _POLICY_FILE
    try:
        text = tomli_w.dumps(document, multiline_strings=True)
    except TypeError as error:
        raise InputError(f"controller.options cannot be saved as TOML: {error}") from None
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    summary = json.dumps(record.summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")


def load_record(folder: PathLike) -> Record:
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        raise InputError(
            f"{folder}: this is not a run record, as it has no summary.json. "
            "Give a folder that `bulletswarm run` wrote."
        )
    summary = _read_summary(folder / "summary.json")
    scenario = load_scenario(folder / "scenario.toml")
    path = folder / "trajectory.npz"
    try:
        return _assemble(scenario, summary, read_npz(path))
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        fault = f"it lacks the array {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: {fault}. Run its scenario.toml again.") from None


def _read_summary(path: Path) -> dict[str, Any]:
    summary = read_json(path)
    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > RECORD_FORMAT:
        raise InputError(
            f"{path}: the record has format {version}, and this bulletswarm reads up to "
            f"{RECORD_FORMAT}. Upgrade bulletswarm."
        )
    if version != RECORD_FORMAT or any(key not in summary for key in _SUMMARY_KEYS):
        raise InputError(f"{path}: this is not a whole summary. Run its scenario.toml again.")
    return summary


def _assemble(scenario: Scenario, summary: dict[str, Any], arrays: dict[str, Any]) -> Record:
    samples, count = arrays["time"].size, len(scenario.formation.points or ())
    shapes = _SAMPLED | ({"planned": (None, 3)} if "planned" in arrays else {})
    for name, shape in shapes.items():
        expected = (samples, *(size or count for size in shape))
        if arrays[name].shape != expected or arrays[name].dtype.kind != "f" or not samples:
            raise ValueError(f"`{name}` should be numbers of shape {expected}")
    stages = tuple(
        Stage(
            float(time),
            *(arrays[f"stage{number}_{part}"] for part in ("reference", "elements", "active")),
            tuple(arrays[f"stage{number}_leaders"].tolist()),
            arrays.get(f"stage{number}_colors"),
            tuple(map(str, arrays.get(f"stage{number}_names", ()))) or None,
        )
        for number, time in enumerate(arrays["stage_times"])
    )
    for stage in stages:
        inside = (
            stage.elements.dtype.kind == "i" and np.isin(stage.elements, np.arange(count)).all()
        )
        if not inside or stage.reference.shape not in ((count, 2), (count, 3)):
            raise ValueError(f"its mesh does not fit the scenario's {count} robots")
    if not stages or arrays["contacts"].shape[1:] != (6,):
        raise ValueError("its stages or contacts are damaged")
    sampled = {name: arrays[name] for name in shapes}
    return Record(scenario, summary, contacts=arrays["contacts"], stages=stages, **sampled)
