"""Gathers and packs all that the page needs of one run."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bulletswarm.control.stack import MeshEpoch
from bulletswarm.core.arrays import Floats
from bulletswarm.core.lengths import format_length
from bulletswarm.errors import warn
from bulletswarm.formats.read.skybrush.tracks import Keyframes
from bulletswarm.geometry.alignment import best_fit
from bulletswarm.sim.recording.lights import lost_flashes
from bulletswarm.sim.recording.record import Record
from bulletswarm.viz import style
from bulletswarm.viz.playback import Mesh, Playback
from bulletswarm.viz.settings import settings_of
from bulletswarm.viz.viewer import bodies
from bulletswarm.viz.viewer.events import events_of, obstacle_names
from bulletswarm.viz.viewer.framing import framing, swarm_centres
from bulletswarm.viz.viewer.packing import Rounded, pack
from bulletswarm.viz.viewer.thinning import thinned
from bulletswarm.viz.visibility import boldness, edge_opacity

# The steps to which values are rounded.
_PLACE = 1e-4  # m
_RATE = 1e-3  # m/s or m/s²
_TURN = 1e-3  # of a quaternion's components
_TIME = 1e-6  # s
BYTES_A_SAMPLE = 25  # of one robot; a noisy run needs about half, so one packing usually does
_CURVE_PEAKS = 2000
_FORMING_SAMPLES = 300
_MOST_CONTACTS = 20_000
_LONGEST_NAME, _LONGEST_TEXT = 120, 1000  # characters


def packed_scene(record: Record, title: str, budget: int) -> bytes:
    """Pack a run, thinned until it takes at most `budget` bytes or has too few samples left."""
    robot_samples = budget // BYTES_A_SAMPLE
    fewest = 16 * record.positions.shape[1]
    while True:
        shown = thinned(record, max(robot_samples, fewest))
        scene = _scene(shown, title) | _curve(record, shown.time)
        doubts = _missed_flashes(record, shown)
        scene["warnings"] += doubts
        data = pack(scene)
        if len(data) <= budget or robot_samples <= fewest:
            for doubt in doubts:
                warn(doubt)
            return data
        robot_samples = min(robot_samples, shown.positions[..., 0].size) // 2


def _missed_flashes(record: Record, shown: Record) -> list[str]:
    """A warning, if a show's lights flash between the samples that are shown."""
    if record.lights is None or shown.lights is None:
        return []
    for robot in range(record.lights.shape[1]):
        recorded = Keyframes(record.time, record.lights[:, robot])
        if len(lost := lost_flashes(recorded, shown.time, shown.lights[:, robot])):
            return [
                f"the page is thinned, so it misses some flashes of the show's lights, as at "
                f"{lost[0]:.2f} s. A film from `render` is drawn from the whole record."
            ]
    return []


def _scene(record: Record, title: str) -> dict[str, Any]:
    """Describe a run. Places are from `origin`, as a GPU's numbers are coarse far from zero."""
    scenario = record.scenario
    positions = record.positions
    centres = swarm_centres(record)
    count = positions.shape[1]
    origin = centres[0].round()
    playback = Playback(record)
    roster = playback.backdrop.roster
    radius = playback.backdrop.radius
    contacts = record.contacts[np.isfinite(record.contacts).all(axis=1)]
    contacts = contacts[np.argsort(contacts[:, 0], kind="stable")][:_MOST_CONTACTS]
    return {
        **_texts(record, title),
        **_forming(playback),
        "count": count,
        "boldness": boldness(count),
        "interface": scenario.robots.interface,
        "origin": origin.tolist(),
        "framing": framing(record, origin, radius),
        "kinds": bodies.robot_kinds(roster, playback.backdrop.noses),
        "obstacles": bodies.obstacle_groups(playback.backdrop.props, record.time, origin),
        "arena": bodies.arena_outline(scenario.environment, origin),
        "stages": [_stage(stage, playback.mesh_of(stage)) for stage in record.stages],
        "contacts": Rounded(contacts - (0, 0, 0, *origin), _TIME),
        "times": Rounded(record.time, _TIME, 2),
        "centres": Rounded(centres - origin, _PLACE, 2),
        "positions": Rounded(positions - origin, _PLACE, 2),
        "velocities": Rounded(record.velocities, _RATE),
        "commands": Rounded(record.commands, _RATE),
        "orientations": Rounded(record.orientations, _TURN),
        "planned": None if record.planned is None else Rounded(record.planned - origin, _PLACE, 2),
        "estimateErrors": (
            None if record.estimates is None else Rounded(record.estimates - positions, _PLACE)
        ),
        "lights": None if record.lights is None else _by_theme(record.lights),
        "restMaps": _rest_maps(record),
    }


def _texts(record: Record, title: str) -> dict[str, Any]:
    """The texts that the page shows of a run."""
    summary = record.summary
    scenario = record.scenario
    robots = f"{record.positions.shape[1]} × {summary['robot']}"
    about = [scenario.name, Path(summary["controller"]).name, robots, f"seed {scenario.seed}"]
    in_title = title.split(", ")
    facts = [["Collisions", str(summary["collisions"])]]
    if (error := summary["final_error"]) is not None:
        settled = (
            "never" if summary["settling_time"] is None else f"{summary['settling_time']:.2f} s"
        )
        facts = [
            ["Final error", format_length(error, caption=True)],
            ["Settling time", settled],
            *facts,
        ]
    if isinstance(separation := summary.get("min_separation"), float):
        facts.append(["Least separation", format_length(separation, caption=True)])
    if isinstance(turned := summary.get("heading_error"), float):
        facts.append(["Off the heading", f"{turned:.1f}°"])
    return {
        "title": _name(title),
        "subtitle": " · ".join(_name(words) for words in about if words not in in_title),
        "success": summary["success"],
        "events": events_of(record),
        "collisions": summary["collisions"],
        "obstacleNames": obstacle_names(record),
        "warnings": [style.one_line(text, _LONGEST_TEXT) for text in summary.get("warnings", ())],
        "settings": _settings(record),
        "facts": facts,
        "phases": [
            {"action": _name(phase["action"]), "start": phase["start"], "end": phase["end"]}
            for phase in summary["phases"]
        ],
        "limit": scenario.limits.error,
    }


def _settings(record: Record) -> list[tuple[str, str]]:
    """Each key of the scenario with its value, and the gains that were left to the design."""
    settings = settings_of(record.scenario)
    gains = record.summary.get("gains")
    for name, gain in gains.items() if isinstance(gains, dict) else ():
        if isinstance(gain, float):
            settings.setdefault(f"controller.{name}", f"{gain:.3g} (designed)")
    return [(_name(key), style.one_line(text, _LONGEST_TEXT)) for key, text in settings.items()]


def _name(text: str) -> str:
    return style.one_line(text, _LONGEST_NAME)


def _forming(playback: Playback) -> dict[str, Any]:
    """Sample how far the swarm holds a shape. Outside a mission, the mesh always shows."""
    count = _FORMING_SAMPLES if playback.phases else 1
    times = np.linspace(playback.times[0], playback.times[-1], count)
    shares = [playback.formed(playback.at(time)) if playback.phases else 1.0 for time in times]
    return {"formedTimes": Rounded(times, _TIME), "formed": Rounded(np.array(shares), 0.02)}


def _stage(stage: MeshEpoch, mesh: Mesh) -> dict[str, Any]:
    edges = mesh.edges
    colors = style.robot_colors(len(stage.active), stage.colors)
    return {
        "time": stage.time,
        "reference": Rounded(stage.reference - stage.reference.mean(axis=0), _PLACE / 10),
        "edges": Rounded(edges),
        "opacities": Rounded(edge_opacity(mesh.shape[edges]), 0.02),
        "boldness": boldness(len(edges)),
        "active": Rounded(stage.active),
        "leaders": stage.leaders if len(stage.leaders) < stage.active.sum() else (),  # as in films
        "colors": _by_theme(colors),
        "names": stage.names and [_name(name) for name in stage.names],
    }


def _by_theme(colors: Floats) -> dict[str, Rounded]:
    """Colours (..., 3) from 0 to 255, as each of the page's themes draws them."""
    return {"day": Rounded(255 * style.on_light(colors)), "night": Rounded(255 * colors)}


def _rest_maps(record: Record) -> Rounded | None:
    """The maps, (T, 3, 3), that take an edge of the shape, as a row, to that edge at rest.

    They hold the change of size or shear that the law leaves free, which is no strain.
    """
    group = record.summary["group"]
    if group in ("translation", "rotation"):
        return None
    maps = np.tile(np.eye(3), (len(record.time), 1, 1))
    starts = [0, *np.searchsorted(record.time, [stage.time for stage in record.stages[1:]])]
    for stage, start, stop in zip(record.stages, starts, [*starts[1:], len(maps)], strict=True):
        meshed = np.unique(stage.elements)
        size = stage.reference.shape[1]
        if start < stop and len(meshed):
            shape = stage.reference if record.planned is None else record.planned[start:stop]
            shape = np.nan_to_num(shape[..., meshed, :size], posinf=0, neginf=0)
            fitted = best_fit(shape, record.positions[start:stop, meshed, :size], group).fitted
            linear = np.linalg.pinv(_centred(shape), 1e-6) @ _centred(fitted)
            maps[start:stop, :size, :size] = linear
    return Rounded(maps, 1e-5)


def _centred(points: Floats) -> Floats:
    return points - points.mean(axis=-2, keepdims=True)


def _curve(record: Record, shown: Floats) -> dict[str, Any]:
    """The error at the times that are shown, and its peaks between them."""
    width = math.ceil(len(record.time) / _CURVE_PEAKS)
    errors = np.pad(np.nan_to_num(record.error), (0, -len(record.time) % width)).reshape(-1, width)
    peaks = errors.argmax(axis=1) + width * np.arange(len(errors))
    rows = np.union1d(peaks[peaks < len(record.time)], np.searchsorted(record.time, shown))
    rows = rows[record.time[rows] <= shown[-1]]
    return {
        "curveTimes": Rounded(record.time[rows], _TIME),
        "errors": Rounded(record.error[rows], 1e-6),
    }
