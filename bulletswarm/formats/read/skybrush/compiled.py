"""A compiled Skybrush show, a .skyc file: a ZIP with show.json and the documents that it names."""

import base64
import math
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.skybrush.light_programs import play_lights
from bulletswarm.formats.read.skybrush.references import Documents, Reference
from bulletswarm.formats.read.skybrush.specification import (
    DroneSettings,
    Keypoint,
    Trajectory,
    YawControl,
)
from bulletswarm.formats.read.skybrush.tracks import Keyframes, Show, Track, upright_tracks
from bulletswarm.formats.read.slots import Frame, check_count
from bulletswarm.formats.read.tables.points import clean_name
from bulletswarm.limits import MAX_ARCHIVE_BYTES
from bulletswarm.storage.files import check_size

_CHORD_ERROR = 0.001  # m, by which the straight lines that stand for a curve may miss it
_SHORTEST_CHORD = 0.02  # s
_SAME_PLACE = 0.01  # m
_MOST_NAMED = 12  # parts that are left out, in the warning
# Keys that only describe the show, or repeat what its trajectories say
_DESCRIPTIVE = {
    *("version", "meta", "environment.type", "swarm.drones"),
    *("trajectory.landingTime", "trajectory.landingHeight", "yawControl.autoYawOffset"),
}
_PHRASES = {
    "settings.cues": "cues",
    "settings.geofence": "geofence",
    "settings.validation": "safety limits (set limits.separation and robots.max_speed)",
    "environment.cameras": "cameras",
    "environment.location": "place on Earth",
    "media.audio": "music",
    "type": "types of drone (set robots.model)",
    "pyro": "pyro",
    "rthPlan": "plans for returning home",
    "yawControl.autoYaw": "automatic yaw",
    "home": "homes that are not where the trajectories begin",
    "landAt": "landing places that are not where the trajectories end",
}


def read_compiled(
    path: Path, archive: zipfile.ZipFile, member: str, axes: str | None, encoding: str | None
) -> Show:
    """Read the show that an archive's `member` specifies, and warn of all that is not flown."""
    root = Documents(path, archive, encoding).root(member)
    drones = _drones(root)
    left_out = list(_unused_in_show(root))
    names, tracks, programs = [], [], []
    size = 0
    for number, drone in enumerate(drones):
        settings = _settings(path, number, drone)
        names.append(_name(settings.name, number))
        tracks.append(_track(f"{path}, drone {excerpt(names[-1])}", settings))
        programs.append(settings.lights)
        left_out += _unused_in_drone(settings, tracks[-1].path)
        if "type" in drone.entries() and drone.entries()["type"].value() != "generic":
            left_out.append("type")
        size += tracks[-1].path.values.nbytes
        check_size(f"{path}, with its curves sampled", size, MAX_ARCHIVE_BYTES)
    tracks = upright_tracks(str(path), tracks, Frame(), axes)
    show, fires_pyro = _with_lights(path, Show(names, tracks, sampled=False), programs)
    _warn_of_unused(path, [*left_out, "pyro"] if fires_pyro else left_out)
    return show


def _drones(root: Reference) -> list[Reference]:
    """Find the drones in a show of the known version."""
    top = root.entries()
    if "version" in top and top["version"].value() not in (1, "1"):
        raise InputError(
            f"{root.source}: its version is {excerpt(str(top['version'].value()))}, and only 1 is "
            "read. Export the show as zipped CSV."
        )
    drones = top["swarm"].entries().get("drones") if "swarm" in top else None
    if drones is None or not isinstance(drones.value(), list) or not drones.value():
        raise InputError(f"{root.source}: it lists no drones in `swarm.drones`. Export it again.")
    check_count(root.source, len(drones.value()))
    return list(drones.entries().values())


def _settings(path: Path, number: int, drone: Reference) -> DroneSettings:
    entries = drone.entries()["settings"].entries() if "settings" in drone.entries() else {}
    settings = {key: entry.value() for key, entry in entries.items()}
    try:
        return DroneSettings.model_validate(settings)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path}, drone {excerpt(_name(settings.get('name'), number))}: "
            f"`{'.'.join(map(str, fault['loc']))}` is missing or damaged ({fault['msg']}). "
            "Export the show again, or as zipped CSV."
        ) from None


def _name(given: object, number: int) -> str:
    return clean_name("" if given is None else str(given)) or f"Drone {number + 1}"


def _track(source: str, settings: DroneSettings) -> Track:
    """One drone's path and heading, in the file's axes."""
    if settings.trajectory.points:
        path = _path(source, settings.trajectory)
    elif settings.home:
        path = Keyframes(np.zeros(1), np.array([settings.home]))
    else:
        raise InputError(f"{source}: it has neither a trajectory nor a home. Remove the drone.")
    return Track(path, heading=_heading(source, settings.yaw_control))


def _path(source: str, trajectory: Trajectory) -> Keyframes:
    """Join the keypoints, and put enough points on each curve for straight lines to follow it."""
    keypoints = trajectory.points
    _check_order(source, "trajectory.points", [keypoint[0] for keypoint in keypoints])
    if keypoints[0][2]:
        raise InputError(
            f"{source}: the first of `trajectory.points` has control points, but no curve ends "
            "there. Export the show again."
        )
    rows = [np.array([[keypoints[0][0], *keypoints[0][1]]])]
    rows += [_segment(start, end) for start, end in pairwise(keypoints)]
    table = np.vstack(rows)
    return Keyframes(table[:, 0] + trajectory.takeoff_time, table[:, 1:])


def _segment(start: Keypoint, end: Keypoint) -> Floats:
    """Rows of time, x, y and z along a Bézier curve, but for its start."""
    if not end[2]:
        return np.array([[end[0], *end[1]]])
    points = np.array([start[1], *end[2], end[1]])
    degree = len(points) - 1
    duration = end[0] - start[0]
    # A chord misses by an eighth of the second derivative times the square of its length.
    bend = degree * (degree - 1) * np.linalg.norm(np.diff(points, 2, axis=0), axis=1).max()
    chords = math.ceil(min(math.sqrt(bend / (8 * _CHORD_ERROR)), duration / _SHORTEST_CHORD))
    shares = np.linspace(0, 1, max(chords, 1) + 1)[1:, None]
    powers = np.arange(degree + 1)
    binomials = [math.comb(degree, power) for power in range(degree + 1)]
    weights = binomials * shares**powers * (1 - shares) ** powers[::-1]
    return np.hstack([start[0] + duration * shares, weights @ points])


def _heading(source: str, control: YawControl | None) -> Keyframes | None:
    if control is None or not control.setpoints:
        return None
    table = np.array(control.setpoints)
    _check_order(source, "yawControl.setpoints", table[:, 0].tolist())
    return Keyframes(table[:, 0], -np.radians(table[:, 1:]))


def _check_order(source: str, key: str, times: list[float]) -> None:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(
                f"{source}: in `{key}`, {later:g} s follows {earlier:g} s, but each time has to "
                "be later than the one before. Export the show again."
            )


def _with_lights(path: Path, show: Show, programs: list[Any]) -> tuple[Show, bool]:
    """Play each drone's light program. Also returns whether any fires pyro."""
    end = show.end
    tracks = list(show.tracks)
    faults = []
    fires_pyro = False
    size = 0
    for drone, program in enumerate(programs):
        if program is None:
            continue
        subject = f"that of {excerpt(show.names[drone])}"
        if (code := _bytecode(program)) is None:
            faults.append(f"{subject} is not version 1 bytecode in base64, so it stays white")
            continue
        played = play_lights(code, end)
        tracks[drone] = replace(tracks[drone], lights=played.lights)
        fires_pyro |= played.fires_pyro
        if played.fault:
            faults.append(f"{subject} {played.fault}, and keeps its colour from then on")
        size += played.lights.values.nbytes
        check_size(f"{path}, with its lights played", size, MAX_ARCHIVE_BYTES)
    if faults:
        warn(
            f"{path}: {len(faults)} of the light programs cannot be played in full: {faults[0]}. "
            "A show that is exported as zipped CSV needs no programs."
        )
    return replace(show, tracks=tracks), fires_pyro


def _bytecode(program: Any) -> bytes | None:
    if not isinstance(program, dict) or program.get("version", 1) != 1:
        return None
    if not isinstance(data := program.get("data"), str):
        return None
    try:
        return base64.b64decode("".join(data.split()), validate=True)
    except ValueError:
        return None


def _unused_in_show(root: Reference) -> Iterator[str]:
    """The dotted keys of show.json that say something and are not flown."""
    for key, entry in root.entries().items():
        if key in ("settings", "environment", "media", "swarm"):
            parts = {f"{key}.{name}": part for name, part in entry.entries().items()}
        else:
            parts = {key: entry}
        for name, part in parts.items():
            if name not in _DESCRIPTIVE and _says_something(part.value()):
                yield name


def _unused_in_drone(settings: DroneSettings, path: Keyframes) -> Iterator[str]:
    """The dotted keys of a drone's settings that say something and are not flown."""
    parts = {"": settings, "trajectory.": settings.trajectory, "yawControl.": settings.yaw_control}
    for prefix, part in parts.items():
        for key, value in ((part.model_extra or {}) if part else {}).items():
            if prefix + key not in _DESCRIPTIVE and _says_something(value):
                yield prefix + key
    for key, place, row in (("home", settings.home, 0), ("landAt", settings.land_at, -1)):
        if place and math.dist(place, path.values[row]) > _SAME_PLACE:
            yield key


def _says_something(value: Any) -> bool:
    """Whether a value is more than an empty list, such as a cue sheet with no cues."""
    if isinstance(value, dict):
        return any(each for key, each in value.items() if key != "version")
    return bool(value)


def _warn_of_unused(path: Path, keys: list[str]) -> None:
    phrases = [_PHRASES.get(key) or excerpt(key) for key in dict.fromkeys(keys)]
    if len(phrases) > _MOST_NAMED:
        phrases[_MOST_NAMED:] = [f"and {len(phrases) - _MOST_NAMED} more"]
    if phrases:
        warn(f"{path}: these parts of the show are left out: {', '.join(phrases)}.")
