"""Crazyswarm's lists of robots: names, radios and types, kept from the input if it had any."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from bulletswarm.core.arrays import Floats
from bulletswarm.formats.export.trajectories import Trajectories
from bulletswarm.formats.radios import radio_uri
from bulletswarm.geometry.settings import Crazyswarm

_PREFACE = (
    "# Written by bulletswarm.\n"
    "# Check the radio addresses and types against those of your robots.\n"
)
_PER_RADIO = 15  # as Crazyswarm's manual advises
_STREAMED_PER_RADIO = 3  # at worst, by the budget of `fly`
# First the three of that manual. At 2 Mbit/s a channel takes the room of two.
_CHANNELS = list(dict.fromkeys([80, 90, 100, *range(70, 0, -10), *range(124, -1, -2)]))
_LAST_ID = 255  # Crazyswarm takes the last byte of the radio address for the robot's number
_RADIO = re.compile(r"radio://([^/]*)/(\d{1,3})(?:/\w*(?:/([0-9A-F]{1,10}))?)?", re.I)
_TRACKER = "librigidbodytracker"  # Crazyswarm's own, as against the "vendor" of the cameras
_MOTION_CAPTURE = {"tracking": _TRACKER, "marker": "default_single_marker", "dynamics": "default"}
_ROBOT_TYPE = {
    "motion_capture": _MOTION_CAPTURE,
    "big_quad": False,
    "battery": {"voltage_warning": 3.8, "voltage_critical": 3.7},
}
# The high-level commander, the Kalman filter and Mellinger's controller.
_FIRMWARE = {"commander": {"enHighLevel": 1}, "stabilizer": {"estimator": 2, "controller": 2}}


@dataclass(frozen=True)
class CrazyswarmRobots:
    """The robots of a Crazyswarm set-up. Each list has an entry for each robot."""

    names: list[str]
    ids: list[int]
    uris: list[str]
    types: list[str]  # "" where the input had none
    robot_types: dict[str, Any]


def crazyswarm_robots(run: Trajectories) -> tuple[CrazyswarmRobots, list[str]]:
    """Give each robot a name, a number, a URI and a type. Also returns notes for the user."""
    given = run.crazyswarm or Crazyswarm()
    notes = []
    kept = given.uris or [""] * run.count
    types = given.types or [""] * run.count
    ids = _ids(run.names or [""] * run.count, kept)
    # "all" is the name under which Crazyswarm 2 addresses every robot.
    usable = {
        n.lower() for n in run.names or [] if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,60}", n)
    }
    names = (
        run.names if run.names and len(usable - {"all"}) == run.count else [f"cf{n}" for n in ids]
    )
    if run.names and names != run.names:
        notes.append(f"Robots are renamed {names[0]} to {names[-1]}, in order, as ROS requires.")
    uris = _with_placeholders(kept, ids)
    load = Counter(_channel(uri) for uri in uris if _RADIO.match(uri))
    if not all(kept):
        which = f"{kept.count('')} of the radio addresses" if any(kept) else "The radio addresses"
        channels = ", ".join(map(str, sorted({_channel(u) for u in set(uris) - set(kept)})))
        notes.append(
            f"{which} in crazyflies.yaml are placeholders, with a radio for each {_PER_RADIO} "
            f"robots or fewer (channels: {channels}). Set them to those of your robots."
        )
    if any(kept):
        notes.append("The input's radio addresses and channels are kept.")
    if load and max(load.values()) > _PER_RADIO:
        channel, robots = load.most_common(1)[0]
        notes.append(
            f"{robots} robots share channel {channel}. Crazyswarm advises about {_PER_RADIO} for "
            "each radio."
        )
    if load and max(load.values()) > _STREAMED_PER_RADIO:
        notes.append(
            f"A radio carries up to {_PER_RADIO} robots only while they fly uploaded trajectories. "
            "`bulletswarm fly` streams setpoints and estimates, and may need a radio for every "
            f"{_STREAMED_PER_RADIO}."
        )
    if max(ids) > _LAST_ID:
        notes.append(
            f"Crazyswarm's robot numbers end at {_LAST_ID}. Use Crazyswarm 2, and address these "
            f"{run.count} robots by name."
        )
    elif any(_number(uri) != number for uri, number in zip(uris, ids, strict=True)):
        notes.append(
            "Do not use allCrazyflies.yaml: Crazyswarm 1 needs radio addresses that are E7E7E7E7 "
            "and then a number of the robot's own."
        )
    if undefined := sorted(set(types) - {"", *given.robot_types}):
        notes.append(
            f"The input did not define its types ({', '.join(undefined)}), so crazyflies.yaml "
            "gives them a Crazyflie 2.1's marker and battery. Correct those that differ."
        )
    defined = {kind or "cf21": given.robot_types.get(kind or "cf21", _ROBOT_TYPE) for kind in types}
    for kind, table in defined.items():
        defined[kind], note = _launchable(table)
        if note:
            notes.append(f"The input's type {kind} {note}")
    if run.crazyswarm:
        notes.append(
            "Nothing else of the input is kept. Copy what you need of `all`, of each robot's own "
            "settings such as firmware_params, and of the entries that were not flown."
        )
    return CrazyswarmRobots(names, ids, uris, types, defined), notes


def _launchable(definition: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """A type with the keys that Crazyswarm 2's launch file looks up, and the end of any note."""
    capture = definition.get("motion_capture")
    if not isinstance(capture, dict):
        return definition, "has no motion_capture.tracking. Add it, as the launch file needs it."
    enabled = str(capture.get("enabled", True)).lower() in ("true", "1")  # up to fileversion 1
    capture = {"tracking": _TRACKER if enabled else "vendor"} | capture
    needed = _MOTION_CAPTURE if capture["tracking"] == _TRACKER else {}
    added = {key: value for key, value in needed.items() if key not in capture}
    note = f"had no {' or '.join(added)}, so it has a Crazyflie 2.1's. Correct that if it differs."
    return definition | {"motion_capture": capture | added}, note if added else ""


def _channel(uri: str) -> int:
    return int(match[2]) if (match := _RADIO.match(uri)) else _CHANNELS[0]


def _number(uri: str) -> int | None:
    """The robot's number in a URI, if its address keeps Crazyswarm's convention."""
    match = _RADIO.match(uri)
    address = (match[3] or "E7E7E7E7E7").upper() if match else ""
    return int(address[8:], 16) if re.fullmatch("E7E7E7E7..", address) else None


def _ids(names: list[str], uris: list[str]) -> list[int]:
    """Number the robots by their addresses, else by names such as cf7, else from 1."""
    matches = [re.fullmatch(r"(?:cf)?([0-9]{1,4})", name) for name in names]
    named = [int(m[1]) if m and int(m[1]) <= _LAST_ID else None for m in matches]
    if None in named or len(set(named)) < len(named):
        named = [None] * len(names)
    addressed = list(map(_number, uris))
    taken = set(addressed)
    ids = []
    spare = (number for number in count(1) if number not in taken)
    for own, by_name in zip(addressed, named, strict=True):
        if own is None or own in ids:
            own = next(spare) if by_name is None or by_name in taken else by_name
        taken.add(own)
        ids.append(own)
    return ids


def _with_placeholders(kept: list[str], ids: list[int]) -> list[str]:
    """Fill in the missing URIs, spread over radios and channels that no other robot uses."""
    matches = [match for uri in kept if (match := _RADIO.match(uri))]
    used = {int(match[2]) for match in matches}
    first = max((int(match[1]) + 1 for match in matches if match[1].isdecimal()), default=0)
    free = [c for c in _CHANNELS if used.isdisjoint((c - 1, c, c + 1))] or _CHANNELS
    missing = [robot for robot, uri in enumerate(kept) if not uri]
    radios = min(-(-len(missing) // _PER_RADIO), len(free))
    uris = list(kept)
    for turn, robot in enumerate(missing):
        uris[robot] = radio_uri(first + turn % radios, free[turn % radios], ids[robot])
    return uris


def write_setups(folder: Path, drones: CrazyswarmRobots, launch: Floats) -> None:
    """Write the set-ups of Crazyswarm 1 and 2. `launch` has the initial positions, (N, 3)."""
    places = launch.round(4).tolist()
    entries = list(zip(drones.names, drones.ids, drones.uris, drones.types, places, strict=True))
    second = {
        "fileversion": 3,
        "robots": {
            name: {"enabled": True, "uri": uri, "initial_position": place, "type": kind or "cf21"}
            for name, _, uri, kind, place in entries
        },
        "robot_types": drones.robot_types,
        "all": {
            "firmware_logging": {"enabled": False},
            "firmware_params": _FIRMWARE,
            "reference_frame": "world",
            "broadcasts": {"num_repeats": 15, "delay_between_repeats_ms": 1},
        },
    }
    first = {
        "crazyflies": [
            {"id": n, "channel": _channel(uri), "initialPosition": place, "type": kind or "default"}
            for _, n, uri, kind, place in entries
        ]
    }
    for name, setup in (("crazyflies.yaml", second), ("allCrazyflies.yaml", first)):
        text = yaml.dump(setup, Dumper=_Dumper, sort_keys=False, default_flow_style=None)
        (folder / name).write_text(_PREFACE + text, encoding="ascii")


class _Dumper(yaml.SafeDumper):
    """A YAML writer that uses no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        """Give each type a copy of a shared definition, to be corrected on its own."""
        return True
