"""A scenario's examination, with the picture of its meshes."""

from pathlib import Path

from bulletswarm.errors import InputError
from bulletswarm.files import check_writable
from bulletswarm.outputs import is_mesh_picture
from bulletswarm.scenario.preparation import resolve
from bulletswarm.scenario.schema import Scenario
from bulletswarm.studies.preflight import Report, examine, stacked_pairs
from bulletswarm.viz.plots.mesh_picture import Panel, save_mesh_picture

_SUFFIXES = (".png", ".pdf", ".svg")


def check(scenario: Scenario, picture: Path, overwrite: bool) -> Report:
    if picture.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out {picture}: the name should end in {', '.join(_SUFFIXES)}.")
    check_writable(picture, overwrite, is_mesh_picture)
    setup = resolve(scenario)
    report = examine(setup)
    shapes = {scenario.name: setup.placement} | {
        f"phase {k}": s for k, s in setup.phase_placements.items()
    }
    panels = [
        Panel(title, shape.formation, setup.leaders(shape), stacked_pairs(setup, shape)[0])
        for title, shape in shapes.items()
    ]
    save_mesh_picture(panels, picture, overwrite)
    return report
