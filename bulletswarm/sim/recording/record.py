"""What a run leaves behind, in memory and on disk."""

import json
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w
from pydantic import BaseModel, ValidationError

from bulletswarm.control.spec import ControllerSpec
from bulletswarm.control.stack import MeshEpoch
from bulletswarm.core.arrays import Floats, Group, Ints
from bulletswarm.errors import InputError, refuse_newer_format
from bulletswarm.formats.read.arrays.archives import read_npz
from bulletswarm.formats.read.documents.json_toml import read_json
from bulletswarm.geometry.headings import headings_of
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.sim.judging.summary import RECORD_FORMAT, Summary
from bulletswarm.storage.files import PathLike

POLICY_FILE = "policy.npz"
_SIGNAL = "signal_"  # before its name, among the arrays
_NOTABLE_TURN = np.radians(10.0)
_MOST_WARNINGS = 100


@dataclass(frozen=True, repr=False)
class Record:
    """T samples of N robots. Vectors are in the world frame, with z up.

    Attributes:
        scenario: The scenario that repeats the run. It names the robot and holds the points.
        summary: The verdict and the run's figures, as in `summary.json`.
        time: (T,) The time of each sample, in seconds.
        positions: (T, N, 3) True positions, in metres.
        velocities: (T, N, 3) True velocities, in m/s.
        orientations: (T, N, 4) True attitudes, as xyzw quaternions.
        commands: (T, N, 3) Commands after the safety filter, in m/s² on the force interface and
            in m/s on the velocity interface. On `twist` they are speed, turn rate and 0.
        energy: (T,) The controller's own energy, or NaN if it gives a reference of its own.
        error: (T,) The RMS distance from the best fit of the shape, in metres.
        scale: (T,) The scale of that fit.
        separation: (T,) The least distance between two robots' centres since the sample before,
            in metres.
        contacts: (K, 6) A row for each collision: time, robot, other, x, y, z. `other` is a
            robot's number, −1 for the floor, −2 for the arena, or −3 − k for obstacle k.
        stages: The meshes that the run used, in order. A morph or a lost robot begins a new one.
        planned: (T, N, 3) The shape to hold at each sample, in metres. None if it never changes.
        signals: What the controller put in its `log`, by name. Time is the first axis of each.
        setpoints: (T, N, 3, 3) The position, velocity and acceleration that `fly` sent to each
            drone. None for a simulated run.
        estimates: (T, N, 3) Where each robot believed that it was, in metres. None if
            `sensing.position` is `exact`, and for `fly`, whose `positions` are the estimates.
        lights: (T, N, 3) The red, green and blue of each drone's light, from 0 to 1. None unless
            the run is a whole show that has lights.
    """

    scenario: Scenario
    summary: Summary
    time: Floats
    positions: Floats
    velocities: Floats
    orientations: Floats
    commands: Floats
    energy: Floats
    error: Floats
    scale: Floats
    separation: Floats
    contacts: Floats
    stages: tuple[MeshEpoch, ...]
    planned: Floats | None = None
    signals: dict[str, Floats] = field(default_factory=dict)
    setpoints: Floats | None = None
    estimates: Floats | None = None
    lights: Floats | None = None

    @property
    def elements(self) -> Ints:
        """The last mesh: a row of robot numbers for each edge, triangle or tetrahedron."""
        return self.stages[-1].elements

    @property
    def reference(self) -> Floats:
        """(N, d) The last shape, in metres. Row i is the slot of robot i."""
        return self.stages[-1].reference

    def stage_at(self, time: float) -> MeshEpoch:
        """Find the mesh that was in use at a moment of the run.

        Args:
            time: Seconds from the start.

        Returns:
            The last of `stages` to begin at or before that time. It has `time`, `reference`,
                `elements`, `active`, `leaders`, `colors` and `names`.
        """
        later = int(np.searchsorted([stage.time for stage in self.stages], time, side="right"))
        return self.stages[max(later - 1, 0)]

    def __repr__(self) -> str:
        count, seconds = self.positions.shape[1], self.time[-1]
        return f"<{type(self).__name__} {self.scenario.name}: {count} robots, {seconds:g} s>"


class _Checked(BaseModel, strict=True, allow_inf_nan=False, defer_build=True):
    pass


class _Miss(_Checked):
    time: float
    message: str
    robots: list[int] = []


class _Phase(_Checked):
    action: str
    start: float
    end: float


class _StoredSummary(_Checked):
    """The entries that plots, video and exports rely on."""

    format: Literal[1]
    success: bool
    missed: list[_Miss]
    controller: str
    robot: str
    group: Group
    final_error: float | None
    settling_time: float | None
    collisions: int
    phases: list[_Phase]
    failed_robots: list[int]
    warnings: list[str] = []


def sample_shapes(count: int, planned: bool, estimates: bool = False) -> dict[str, tuple[int, ...]]:
    """The shape of one sample of each array that a record samples."""
    numbers = dict.fromkeys(("time", "energy", "error", "scale", "separation"), ())
    vectors = ["positions", "velocities", "commands"]
    if planned:
        vectors.append("planned")
    if estimates:
        vectors.append("estimates")
    return {**numbers, **dict.fromkeys(vectors, (count, 3)), "orientations": (count, 4)}


def sampled_arrays(record: Record) -> dict[str, Floats]:
    """The record's arrays that have a row for each sample, but for its signals."""
    names = (*sample_shapes(0, planned=True, estimates=True), "setpoints", "lights")
    return {name: array for name in names if (array := getattr(record, name)) is not None}


def flown_headings(record: Record, *, any_turn: bool = False) -> Floats | None:
    """The robots' headings, (T, N) in radians and with no jumps, or None if they are of no note.

    They are of note if the scenario asked for them, or if drones on a radio faced away from x, or
    with `any_turn` if any robots did. One that has failed keeps its last, however it tumbles.
    """
    asked = record.summary.get("heading_error") is not None
    if not (asked or any_turn or "drones" in record.summary):
        return None
    headings = np.nan_to_num(headings_of(record.orientations))
    for stage in record.stages:
        first = min(int(np.searchsorted(record.time, stage.time)), len(headings) - 1)
        headings[first:, ~stage.active] = headings[first, ~stage.active]
    if not asked and np.abs(headings).max() < _NOTABLE_TURN:
        return None
    return np.unwrap(headings, axis=0)


def with_warnings(record: Record, messages: Iterable[str]) -> Record:
    """Put the warnings that a run gave in its summary, each once."""
    distinct = list(dict.fromkeys(messages))[:_MOST_WARNINGS]
    return replace(record, summary=record.summary | {"warnings": distinct}) if distinct else record


def copied_policy(scenario: Scenario) -> Path | None:
    """The policy file of which a scenario's record keeps a copy."""
    spec = ControllerSpec.parse(scenario.controller.name)
    return spec.users_file if spec.kind == "npz" else None


def write_record(record: Record, folder: Path) -> None:
    """Write the data files into a folder that exists."""
    arrays: dict[str, Any] = sampled_arrays(record) | {"contacts": record.contacts}
    arrays |= {"elements": record.elements, "reference": record.reference}
    arrays |= {_SIGNAL + name: signal for name, signal in record.signals.items()}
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
    if (policy := copied_policy(record.scenario)) and policy.is_file():
        shutil.copyfile(policy, folder / POLICY_FILE)
        document["controller"]["name"] = POLICY_FILE
    try:
        text = tomli_w.dumps(document, multiline_strings=True)
    except TypeError as error:
        raise InputError(f"controller.options cannot be saved as TOML: {error}") from None
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    summary = json.dumps(record.summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")


def load_record(folder: PathLike) -> Record:
    """Read a record, and check it. No code that its scenario names is imported."""
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        raise InputError(
            f"{folder}: this is not a run record, as it has no summary.json. "
            "Give a folder that `bulletswarm run` wrote."
        )
    summary = _read_summary(folder / "summary.json")
    scenario = load_scenario(folder / "scenario.toml")
    # A TOML file that lost its last lines still parses, but a record spells out every key.
    if "engine" not in scenario.simulation.model_fields_set:
        raise InputError(
            f"{folder / 'scenario.toml'}: it is cut short, as its last key, simulation.engine, is "
            "missing. Copy the record again, or repeat the run."
        )
    path = folder / "trajectory.npz"
    try:
        return _assemble(scenario, summary, read_npz(path))
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        fault = f"it lacks the array {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: {fault}. Run its scenario.toml again.") from None


def _read_summary(path: Path) -> Summary:
    summary = read_json(path)
    version = summary.get("format") if isinstance(summary, dict) else None
    refuse_newer_format(path, "record", version, RECORD_FORMAT)
    try:
        _StoredSummary.model_validate(summary)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "format"
        raise InputError(
            f"{path}: `{key}` is missing or damaged. Run its scenario.toml again."
        ) from None
    return summary


def _assemble(scenario: Scenario, summary: Summary, arrays: dict[str, Any]) -> Record:
    samples, count = arrays["time"].size, len(scenario.formation.points or ())
    shapes = sample_shapes(count, planned="planned" in arrays, estimates="estimates" in arrays)
    shapes |= {"setpoints": (count, 3, 3)} if "setpoints" in arrays else {}
    shapes |= {"lights": (count, 3)} if "lights" in arrays else {}
    sampled = {name: _array(arrays, name, "f", samples, *shape) for name, shape in shapes.items()}
    if "lights" in sampled and not (np.abs(sampled["lights"] - 0.5) <= 0.5).all():
        raise ValueError("`lights` should hold colours from 0 to 1")
    times = _array(arrays, "stage_times", "f", None)
    for name, values in (("time", sampled["time"]), ("stage_times", times)):
        if not len(values) or not np.isfinite(values).all() or (np.diff(values) < 0).any():
            raise ValueError(f"`{name}` should hold times in order")
    stages = tuple(_stage(arrays, number, count) for number in range(len(times)))
    contacts = _array(arrays, "contacts", "f", None, 6)
    signals = {
        key.removeprefix(_SIGNAL): _array(arrays, key, "f", samples, *array.shape[1:])
        for key, array in arrays.items()
        if key.startswith(_SIGNAL)
    }
    return Record(scenario, summary, contacts=contacts, stages=stages, signals=signals, **sampled)


def _stage(arrays: dict[str, Any], number: int, count: int) -> MeshEpoch:
    def part(name: str, kind: str, *shape: int | None) -> Any:
        key = f"stage{number}_{name}"
        absent = name in ("colors", "names") and key not in arrays
        return None if absent else _array(arrays, key, kind, *shape)

    reference, elements = part("reference", "f", count, None), part("elements", "i", None, None)
    leaders, names = part("leaders", "i", None), part("names", "U", count)
    colors = part("colors", "f", count, 3)
    if not (
        reference.shape[1] in (2, 3)
        and np.isfinite(reference).all()
        and (elements.shape[1] >= 2 or not len(elements))
        and np.isin(np.append(elements, leaders), np.arange(count)).all()
        and (colors is None or ((colors >= 0) & (colors <= 1)).all())
    ):
        raise ValueError(f"stage {number} does not fit the scenario's {count} robots")
    return MeshEpoch(
        float(arrays["stage_times"][number]),
        reference,
        elements,
        part("active", "b", count),
        tuple(leaders.tolist()),
        colors,
        None if names is None else tuple(names.tolist()),
    )


def _array(arrays: dict[str, Any], name: str, kind: str, *shape: int | None) -> Any:
    """Take an array, checked against NumPy's letter for its type and a shape; None is any size."""
    array = arrays[name]
    sizes = zip(shape, array.shape, strict=False)
    if (
        array.dtype.kind != kind
        or array.ndim != len(shape)
        or any(wanted not in (None, found) for wanted, found in sizes)
    ):
        raise ValueError(f"`{name}` should not be {array.dtype} of shape {array.shape}")
    return array
