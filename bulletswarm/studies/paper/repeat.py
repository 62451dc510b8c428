"""Flies the paper's hearts under four energies, and saves the results of all its experiments."""

import json
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.core.arrays import Floats
from bulletswarm.geometry.alignment import best_rotation
from bulletswarm.geometry.shapes import HEART_TOP_RIGHT, named_shape
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.recording.record import Record
from bulletswarm.sim.runner import Progress, ideal_gap, run
from bulletswarm.sim.simulation import Simulation
from bulletswarm.storage.kinds import PAPER
from bulletswarm.storage.results import atomic_folder
from bulletswarm.studies.paper import descent
from bulletswarm.studies.paper.descent import ENERGIES, far_start_numbers
from bulletswarm.viz.plots import paper_figures
from bulletswarm.viz.plots.paper_figures import Trace

NUMBERS_FORMAT = 1
CELL = 0.075  # m, of the heat map
_HEARTS_SHARE = 0.3  # of the time

_FRAME_FREE = ("rotation", "similarity")
_PAPER = {
    "robots.interface": "velocity",
    "formation.weights": "volume",
    "controller.scale_band": "off",
    "safety.enabled": False,
}
# The paper's law has no gain. A short control period stands for its continuous time.
_IDEAL = {
    "robots.model": "ideal",
    "controller.stiffness": 1.0,
    "duration": 20.0,
    "simulation": {"physics_rate": 400, "control_rate": 400, "record_rate": 50},
}
_TAIL = (1e-4, 1e-10)  # shares of the first energy, between which its decay is fitted

Numbers = dict[str, dict[str, Any]]


def repeat_paper(
    folder: Path,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Repeat the experiments into a folder, and return what it writes to numbers.json."""

    def reached(share: float) -> None:
        if progress:
            progress(round(1000 * share), 1000)

    numbers: dict[str, Any] = {"format": NUMBERS_FORMAT, "seed": seed}
    with atomic_folder(folder, PAPER, overwrite) as draft:
        for done, heart in enumerate(("heart-2d", "heart-3d"), start=1):
            numbers[heart] = _heart(draft, heart, seed)
            reached(_HEARTS_SHARE * done / 2)
        numbers["cov"] = _heat_map(
            draft, seed, lambda share: reached(_HEARTS_SHARE + (1 - _HEARTS_SHARE) * share)
        )
        text = json.dumps(numbers, indent=2, allow_nan=False)
        (draft / "numbers.json").write_text(text + "\n", encoding="utf-8")
    return numbers


def _heart(folder: Path, heart: str, seed: int) -> dict[str, Any]:
    """Fly one heart under each energy, save its figures and arrays, and return its numbers."""
    flights, ideal = ideal_flights(heart, seed)
    paper_figures.save_trajectories(folder / f"{heart}-trajectories", flights)
    paper_figures.save_energies(folder / f"{heart}-energy", flights)
    twins, bodies, physical = physical_flights(heart, seed)
    rows = {"Ideal integrators": twins, f"PyBullet, {physical['rotation']['robot']}": bodies}
    paper_figures.save_side_by_side(folder / f"{heart}-pybullet", rows)
    arrays: dict[str, Any] = {
        f"{kind}_{energy}_{name}": getattr(flight, name)
        for kind, each in (("paper", flights), ("ideal", twins), ("pybullet", bodies))
        for energy, flight in each.items()
        for name in ("time", "positions", "energy")
    }
    np.savez(folder / f"{heart}.npz", **arrays)
    return {"ideal": ideal, "pybullet": physical, "far_starts": far_start_numbers(heart, seed)}


def _heat_map(folder: Path, seed: int, advance: Callable[[float], None]) -> dict[str, Any]:
    """Map the CoV of each law, save the figure and arrays, and return the numbers."""
    maps = descent.variation_maps(CELL, seed, advance)
    edges = descent.cell_edges(CELL)
    rows = [
        {law: maps[law][-1] for law in descent.RIVALS.values()},
        {f"element-{law}": maps[law][-1] for law in descent.RIVALS},
    ]
    paper_figures.save_heat_maps(
        folder / "cov", rows, edges, named_shape("heart-2d"), HEART_TOP_RIGHT
    )
    arrays: dict[str, Any] = {"x_edges": edges[0], "y_edges": edges[1], "falls": descent.FALLS}
    arrays.update(maps)
    np.savez(folder / "cov.npz", **arrays)
    return descent.variation_numbers(maps)


def ideal_flights(heart: str, seed: int) -> tuple[dict[str, Trace], Numbers]:
    """Fly the paper's own setting, integrators with no gain, under each energy."""
    flights = {}
    numbers = {}
    for energy in ENERGIES:
        setup = _setup(heart, energy, seed, _IDEAL)
        record = run(setup)
        flights[energy] = _trace(setup, record)
        numbers[energy] = _numbers(record)
        if energy in _FRAME_FREE:
            shared = run(_setup(heart, energy, seed, _IDEAL | {"sensing.compass": True}))
            gap = np.abs(record.positions - shared.positions).max()
            numbers[energy]["gap_to_shared_frame"] = float(gap)
    return flights, numbers


def physical_flights(heart: str, seed: int) -> tuple[dict[str, Trace], dict[str, Trace], Numbers]:
    """Fly ideal and PyBullet robots, both with the gain that is designed for the latter."""
    twins = {}
    flights = {}
    numbers = {}
    for energy in ENERGIES:
        setup = _setup(heart, energy, seed, {"duration": 20.0})
        twin = run(setup, ideal=True)
        record = run(setup)
        twins[energy] = _trace(setup, twin)
        flights[energy] = _trace(setup, record)
        summary = record.summary
        assert summary["gains"] is not None
        numbers[energy] = _numbers(record) | {
            "robot": summary["robot"],
            "gain": summary["gains"]["stiffness"],
            "collisions": summary["collisions"],
            "settling_time": summary["settling_time"],
            "ideal": ideal_gap(record, twin),
        }
    return twins, flights, numbers


def _setup(heart: str, energy: str, seed: int, changes: dict[str, Any]) -> Setup:
    """Set up a flight. Every energy and robot gets the start that the shipped scenario draws."""
    shipped = prepare(load_scenario(heart))
    start = start_positions(shipped, seed)[0][:, : shipped.placement.formation.dimension]
    keys = {
        "controller.name": f"element-{energy}",
        "sensing.compass": energy not in _FRAME_FREE,
        "start.positions": start,
        "seed": seed,
    }
    return prepare(load_scenario(heart, _PAPER | keys | changes))


def _trace(setup: Setup, record: Record) -> Trace:
    """Take from a record what the figures draw, with the robots' own frames if they have any."""
    dimension = setup.placement.formation.dimension
    frames = None
    if not setup.scenario.sensing.compass:
        with closing(Simulation(setup, ideal=True)) as simulation:
            simulation.reset(setup.scenario.seed)
            frames = simulation.sensors.frames[:, :dimension, :dimension]
    positions = record.positions[..., :dimension]
    return Trace(record.time, positions, record.energy, record.elements, frames)


def _numbers(record: Record) -> dict[str, Any]:
    reference = record.reference - record.reference.mean(axis=0)
    positions = record.positions[..., : reference.shape[1]]
    centres = positions.mean(axis=1)
    first, last = (positions[k] - centres[k] for k in (0, -1))
    return {
        "final_error": record.summary["final_error"],
        "start_size": float(np.linalg.norm(first) / np.linalg.norm(reference)),
        "final_size": float(np.linalg.norm(last) / np.linalg.norm(reference)),
        "start_turn_degrees": _turn(reference, first),
        "final_turn_degrees": _turn(reference, last),
        "centroid_drift": float(np.linalg.norm(centres - centres[0], axis=1).max()),
        **_decay(record.time, record.energy),
    }


def _turn(reference: Floats, positions: Floats) -> float:
    """The angle of the rotation that best carries one centred shape to the other."""
    rotation = best_rotation(reference, positions)
    chord = np.linalg.norm(rotation - np.eye(len(rotation)))  # √8 sin(θ / 2), in 2D and 3D
    return float(np.degrees(2 * np.arcsin(min(chord / 8**0.5, 1.0))))


def _decay(time: Floats, energy: Floats) -> dict[str, float | None]:
    """Fit a line to log V: its rate in 1/s, and the share of the variance that it explains."""
    tail = (energy < _TAIL[0] * energy[0]) & (energy > _TAIL[1] * energy[0])
    if tail.sum() < 3:
        return {"decay_rate": None, "decay_r2": None}
    logs = np.log(energy[tail])
    return {
        "decay_rate": float(-np.polyfit(time[tail], logs, 1)[0]),
        "decay_r2": float(np.corrcoef(time[tail], logs)[0, 1] ** 2),
    }
