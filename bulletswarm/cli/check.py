"""`bulletswarm check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, print_json, print_rows
from bulletswarm.core.lengths import format_length
from bulletswarm.errors import InputError

Lines = Iterator[tuple[str, str]]
_MOST_STAGES = 6


def command(
    scenario: options.Scenario,
    controller: options.Controller = None,
    robot: options.Robot = None,
    interface: options.Interface = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The picture of the mesh; by default, a new file in runs/."),
    ] = None,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Examine the mesh, the gains and the margins, without flying."""
    from bulletswarm.storage.places import result_path
    from bulletswarm.studies.check import check

    loaded = options.load(
        scenario, settings, controller=controller, robot=robot, interface=interface, seed=seed
    )
    with result_path(out, loaded.name, "-mesh.png") as path:
        report = check(loaded, path, overwrite)
    print_json(report) if as_json else _print_report(report)
    note(f"Saved {path}")
    if report["refusals"]:
        raise InputError(report["refusals"][0])


def _print_report(report: dict[str, Any]) -> None:
    print("{scenario}: {count} × {robot}, {controller}, {interface} interface".format(**report))
    if report["count"] == 1:
        print("One robot has no mesh, links or gains. Only its plan was checked.")
        return
    rows = [*_mesh_rows(report), *_loop_rows(report), *_spacing_rows(report)]
    if finding := report["distributed"]:
        rows.append(("controller", finding["message"]))
    print_rows(rows)
    for shape in report["mission_shapes"]:
        print(f"The shape of phase {shape['phase']}")
        print_rows([*_mesh_rows(shape), *_loop_rows(shape), *_spacing_rows(shape)])


def _mesh_rows(shape: dict[str, Any]) -> Lines:
    holds = shape["assumptions"]
    elements = shape["elements"]
    links = shape["links"]
    verdicts = ("FAILS", "holds")
    yield "assumption 1", f"{verdicts[holds['non_degenerate']]}: no element is flat"
    yield "assumption 2", f"{verdicts[holds['connected']]}: the elements join through faces"
    kind = ("segments", "triangles", "tetrahedra")[elements["rank"] - 1]
    quality = f"{elements['least_quality']:.2f} at worst, median {elements['median_quality']:.2f}"
    yield "elements", f"{elements['count']} {kind}, of quality {quality}"
    if links["count"]:
        span = f"{format_length(links['shortest'])} to {format_length(links['longest'])}"
        yield "links", f"{links['count']}, {span}, up to {links['most_per_robot']} for a robot"
        yield from _graph_rows(shape["graph"])
    else:
        yield "links", "none, so no robot hears another"
    ranks = (f"{name} {r['rank']}/{r['required']}" for name, r in shape["rigidity"].items())
    yield "rigidity ranks", ", ".join(ranks)
    if loose := [name for name, found in shape["rigidity"].items() if not found["rigid"]]:
        yield "", f"NOT infinitesimally rigid in {', '.join(loose)}; only those laws need that"
    if given := shape.get("given_constraints"):
        verdict = "infinitesimally rigid" if given["rigid"] else "NOT infinitesimally rigid"
        yield "given constraints", f"rank {given['rank']} of {given['required']}: {verdict}"
    if shape["leaders"]:
        yield "leaders", ", ".join(map(str, shape["leaders"]))


def _graph_rows(graph: dict[str, Any]) -> Lines:
    stages = graph["stages"]
    when = ""
    if stages:
        when = " over all its stages"
    elif graph["changes_with_places"]:
        when = " in formation"
    yield (
        "graph",
        f"{'directed' if graph['directed'] else 'undirected'}{when}: {_connectivity(graph)}",
    )
    for stage in stages[:_MOST_STAGES]:
        yield f"  from {stage['time']:g} s", _connectivity(stage)
    if later := stages[_MOST_STAGES:]:
        trees = sum(stage["spanning_tree"] for stage in later)
        yield "  later", f"{trees} of {len(later)} stages have a spanning tree"


def _connectivity(graph: dict[str, Any]) -> str:
    """Say how well a graph is connected."""
    from bulletswarm.geometry.validation import listed

    sources = graph["sources"]
    if graph["connected"]:
        return "strongly connected" if graph["directed"] else "connected"
    if graph["spanning_tree"]:
        return f"a spanning tree, rooted at {listed('robot', sources[0])}"
    apart = listed("robot", [group[0] for group in sources])
    return f"NOT connected, no spanning tree; {apart} never hear of each other"


def _loop_rows(shape: dict[str, Any]) -> Lines:
    yield "lag", f"{shape['lag'] * 1e3:.0f} ms, from command to measurement"
    spectrum = shape["spectrum"]
    gains = ", ".join(f"{name} {gain:.3g}" for name, gain in (shape["gains"] or {}).items())
    if spectrum is None:
        yield "gains", gains or "unknown, as this controller has no linear model here"
        return
    ratio = f", a ratio of {spectrum['condition']:,.1f}" if spectrum["condition"] else ""
    yield "spectrum", f"{spectrum['softest']:.3g} to {spectrum['stiffest']:.3g}{ratio}"
    yield "gains", gains
    if shape["horizon"]:
        yield "horizon", f"{shape['horizon']:.1f} s; the other figures are of the virtual swarm"
    if not shape["stable"]:
        yield "slowest mode", f"UNSTABLE: it grows at {abs(shape['decay_rate']):.2g}/s"
        return
    yield "slowest mode", f"decays at {shape['decay_rate']:.3g}/s"
    if shape["predicted_settling_time"] is not None:
        yield "settling time", f"{shape['predicted_settling_time']:.1f} s, predicted"
    late = "radio" if shape["horizon"] else "sensing"
    yield "delay margin", f"{shape['delay_margin'] * 1e3:.0f} ms of further {late} delay"


def _spacing_rows(shape: dict[str, Any]) -> Lines:
    spacing = shape["spacing"]
    downwash = shape["downwash"]
    pair = "{} and {}".format(*spacing["tightest_pair"])
    needed = format_length(spacing["needed"])
    text = f"{pair}, {format_length(spacing['distance'])} apart; they need {needed}"
    if spacing["distance"] < spacing["needed"]:
        text += ": TOO CLOSE"
    elif spacing["tight_pairs"]:
        text += f"; {spacing['tight_pairs']} pair(s) have little room"
    yield "tightest slots", text
    if downwash["stacked_pairs"]:
        worst = "{} over {}".format(*downwash["worst_pairs"][0])
        share = f"{downwash['largest_share']:.0%} of the lower robot's weight"
        pairs = downwash["stacked_pairs"]
        yield "downwash", f"{pairs} stacked pair(s); at worst {worst}, with {share}"
    else:
        yield "downwash", "no slot is in another's wake"
