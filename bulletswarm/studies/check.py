"""What can be told of a scenario without flying it, with the picture of its meshes."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from bulletswarm.control.gains import delay_margin, slowest_decay
from bulletswarm.control.law import Law
from bulletswarm.control.laws.gradient import GradientLaw
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry import graphs
from bulletswarm.geometry.constraints import constraint_rigidity
from bulletswarm.geometry.formation import Placement
from bulletswarm.geometry.mesh.simplices import FLAT, dual_components
from bulletswarm.geometry.neighbours import TALL, closest_pair, squashed
from bulletswarm.geometry.rigidity import rigidity_ranks
from bulletswarm.physics.air import wake
from bulletswarm.planning.starts import start_positions
from bulletswarm.scenario.checks.clearance import check_clearance
from bulletswarm.scenario.checks.endurance import check_endurance
from bulletswarm.scenario.checks.validation import check_setup
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import resolve
from bulletswarm.scenario.resolving.settling import predict_settling
from bulletswarm.scenario.setup import Setup
from bulletswarm.sim.build import build_runner, build_stack
from bulletswarm.storage.kinds import MESH_PICTURE
from bulletswarm.storage.results import check_file
from bulletswarm.studies.distributed import finding_on_ideal_robots, is_testable
from bulletswarm.viz.plots.mesh_picture import Panel, save_mesh_picture

Report = dict[str, Any]

_SUFFIXES = (".png", ".pdf", ".svg")
_TIGHT = 1.25  # keep-out distances, within which small errors wake the safety filter
_NOTABLE_DOWNWASH = 0.01  # of a robot's weight
_MOST_LISTED = 20


def check(scenario: Scenario, picture: Path, overwrite: bool) -> Report:
    """Report on a scenario, and save the picture of its meshes."""
    if picture.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out {picture}: the name should end in {', '.join(_SUFFIXES)}.")
    check_file(picture, MESH_PICTURE, overwrite)
    setup = resolve(scenario)
    report = examine(setup)
    report["distributed"] = None
    if not report["refusals"] and is_testable(setup):
        try:
            report["distributed"] = finding_on_ideal_robots(setup)
        except InputError as error:  # as `run` would raise in flight
            report["refusals"].append(str(error))
    if given := scenario.formation.constraints:
        found = constraint_rigidity(setup.placement.formation.points, **given.model_dump())
        report["given_constraints"] = found._asdict() | {"rigid": found.rigid}
    shapes = {scenario.name: setup.placement} | {
        f"phase {number}": shape for number, shape in setup.phase_placements.items()
    }
    panels = [
        Panel(title, shape.formation, setup.leaders(shape), stacked_pairs(setup, shape)[0])
        for title, shape in shapes.items()
    ]
    save_mesh_picture(panels, picture, overwrite)
    return report


def examine(setup: Setup) -> Report:
    """Report on a setup, which need not have passed `check_setup`.

    What `run` would refuse is under "refusals".
    """
    scenario = setup.scenario
    refusals: list[str] = []
    try:
        check_setup(setup)
        check_clearance(setup)
        if setup.policy:  # its sizes have to fit
            build_runner(setup, build_stack(setup))
        check_endurance(setup, setup.plan(*start_positions(setup, scenario.seed)))
    except InputError as error:
        refusals.append(str(error))
    report = {
        "scenario": scenario.name,
        "controller": scenario.controller.name,
        "robot": setup.roster.name,
        "interface": scenario.robots.interface,
        "count": setup.count,
        **_shape(setup, setup.placement, refusals),
    }
    later = [
        {"phase": number} | _shape(setup, shape, refusals)
        for number, shape in setup.phase_placements.items()
    ]
    return report | {"mission_shapes": later, "refusals": list(dict.fromkeys(refusals))}


def stacked_pairs(setup: Setup, shape: Placement) -> tuple[Ints, Floats]:
    """Find the slots in another's downwash, the worst first.

    Returns the pairs (K, 2), upper then lower, and the share of its weight that the lower feels.
    """
    robot = max(setup.roster.models, key=lambda model: model.wake_scale)
    slots = shape.slots
    if not (robot.wake_scale and setup.scenario.environment.downwash):
        return np.empty((0, 2), np.int64), np.empty(0)
    pairs = cKDTree(squashed(slots, TALL)).query_pairs(robot.downwash_reach, output_type="ndarray")
    pairs = np.take_along_axis(pairs, np.argsort(-slots[pairs, 2], axis=1), axis=1)
    pairs = pairs[~setup.grounded[pairs].any(axis=1)]
    gaps = (slots[pairs[:, 0]] - slots[pairs[:, 1]]) / robot.wake_scale
    shares = np.array([wake(np.hypot(x, y), z, robot.type.measured) for x, y, z in gaps.tolist()])
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= _NOTABLE_DOWNWASH)]
    return pairs[order], shares[order]


def _shape(setup: Setup, shape: Placement, refusals: list[str]) -> Report:
    """Report on one shape, and add to `refusals` if the law cannot hold it."""
    if setup.count == 1:
        return {}
    law = None
    try:
        law = setup.law(shape)
    except InputError as error:
        refusals.append(str(error))
    formation = law.context.formation if law else shape.formation
    graph = None
    with suppress(InputError):  # among the refusals
        graph = setup.graph(shape)
    if graph:
        directed = graph.formed(formation.points)
    else:
        directed = law.links.edges if law else graphs.both_ways(formation.edges)
    edges = graphs.undirected(directed)
    lengths = np.linalg.norm(np.diff(formation.points[edges], axis=1), axis=2)
    predicts = shape is setup.placement and not refusals
    has_no_leaders = setup.policy and setup.policy.env_spec.commands_all
    return {
        "dimension": formation.dimension,
        "assumptions": {
            "non_degenerate": bool(formation.quality.min() >= FLAT),
            "connected": bool(dual_components(formation.elements).max() == 0),
        },
        "elements": {
            "count": len(formation.elements),
            "rank": formation.rank,
            "least_quality": float(formation.quality.min()),
            "median_quality": float(np.median(formation.quality)),
        },
        "links": {
            "count": len(edges),
            "shortest": float(lengths.min()) if len(edges) else None,
            "longest": float(lengths.max()) if len(edges) else None,
            "most_per_robot": int(np.bincount(edges.ravel(), minlength=1).max()),
        },
        "graph": _connectivity(directed, formation.count)
        | {
            "changes_with_places": bool(graph and graph.follows_places),
            "stages": _stages(graph, formation.points) if graph else [],
        },
        "rigidity": {
            name: found._asdict() | {"rigid": found.rigid}
            for name, found in rigidity_ranks(formation, edges if graph else None).items()
        },
        "leaders": [] if has_no_leaders else list(setup.leaders(shape)),
        **_dynamics(setup, None if setup.policy else law, predicts),
        "spacing": _spacing(setup, shape),
        "downwash": _downwash(setup, shape),
    }


def _connectivity(edges: Ints, count: int) -> Report:
    """Report on a directed graph. It is `connected` if each robot hears all, even indirectly."""
    groups = graphs.sources(edges, count)
    return {
        "directed": graphs.is_directed(edges),
        "connected": len(groups[0]) == count,
        "spanning_tree": len(groups) == 1,
        "sources": [group.tolist() for group in groups],
    }


def _stages(graph: graphs.Graph, points: Floats) -> list[Report]:
    """Report on each stage of a graph that switches over time."""
    stages = zip(graph.times, graph.stages, strict=True) if len(graph.stages) > 1 else ()
    return [
        {"time": time} | _connectivity(edges[graph.keeps(edges, points)], graph.count)
        for time, edges in stages
    ]


def _dynamics(setup: Setup, law: Law | None, predicts: bool) -> Report:
    """Report the gains and the predictions of the linearised loop.

    Only a shipped law has a linear model, and only on a fixed, undirected graph.
    """
    keys = ("spectrum", "gains", "stable", "decay_rate", "delay_margin", "predicted_settling_time")
    report: Report = {"lag": setup.plant.total_lag, "horizon": None, **dict.fromkeys(keys)}
    if not isinstance(law, GradientLaw):
        return report
    report["gains"] = asdict(law.gains)
    if not law.has_modes:
        return report
    spectrum = law.spectrum
    laplacian = law.preconditioner.laplacian_bound
    plant = law.plant
    decay = slowest_decay(spectrum, laplacian, law.gains, plant)
    condition = spectrum.stiffest / spectrum.softest if spectrum.softest else None
    holds_still = setup.has_fixed_mesh and not setup.scenario.steering.path
    uniform = (
        len(setup.roster.models) == 1
        and not setup.estimates_positions
        and plant is law.context.plant
    )
    return report | {
        "spectrum": asdict(spectrum) | {"condition": condition},
        "horizon": getattr(law, "horizon", None),
        "stable": decay > 0,
        "decay_rate": decay,
        "delay_margin": delay_margin(spectrum, laplacian, law.gains, plant) if decay > 0 else 0.0,
        "predicted_settling_time": (
            predict_settling(setup, law, setup.scenario.seed)
            if predicts and holds_still and uniform
            else None
        ),
    }


def _spacing(setup: Setup, shape: Placement) -> Report:
    """Report how near the slots are, beside the distance that the robots need."""
    zone = setup.keep_out
    points = squashed(shape.slots, zone.stretch)
    scaled, first, second = closest_pair(points)
    distance = float(np.linalg.norm(shape.slots[first] - shape.slots[second]))
    tree = cKDTree(points)
    return {
        "tightest_pair": sorted([first, second]),
        "distance": distance,
        "needed": distance * zone.distance / scaled,
        "tight_pairs": int(tree.count_neighbors(tree, _TIGHT * zone.distance) - len(points)) // 2,
    }


def _downwash(setup: Setup, shape: Placement) -> Report:
    """Report the slots that are in another's wake."""
    pairs, shares = stacked_pairs(setup, shape)
    return {
        "stacked_pairs": len(pairs),
        "largest_share": float(shares.max(initial=0.0)),
        "worst_pairs": pairs[:_MOST_LISTED].tolist(),
    }
