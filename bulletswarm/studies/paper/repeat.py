"""All experiments, and the files that they leave."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.files import atomic_folder
from bulletswarm.geometry.shapes import HEART_TOP_RIGHT, named_shape
from bulletswarm.outputs import PAPER
from bulletswarm.studies.paper import consistency
from bulletswarm.studies.paper.far_starts import far_start_numbers
from bulletswarm.studies.paper.hearts import ideal_flights, physical_flights
from bulletswarm.viz.plots import paper_figures

NUMBERS_FORMAT = 1
CELL = 0.075  # m, of the heat map
_HEARTS_SHARE = 0.3  # of the time


def repeat_paper(
    folder: Path,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Returns what it writes to numbers.json."""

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
    maps, edges = consistency.variation_maps(CELL, seed, advance), consistency.cell_edges(CELL)
    rows = [
        {law: maps[law][-1] for law in consistency.RIVALS.values()},
        {f"element-{law}": maps[law][-1] for law in consistency.RIVALS},
    ]
    paper_figures.save_heat_maps(
        folder / "cov", rows, edges, named_shape("heart-2d"), HEART_TOP_RIGHT
    )
    arrays: dict[str, Any] = {"x_edges": edges[0], "y_edges": edges[1], "falls": consistency.FALLS}
    arrays.update(maps)
    np.savez(folder / "cov.npz", **arrays)
    return consistency.variation_numbers(maps)
