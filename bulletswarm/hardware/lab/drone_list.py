"""The file that names the drones: a Crazyswarm set-up, or a URI on each line."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import excerpt, read_text
from bulletswarm.formats.read.readers import read_slots

_URI = re.compile(r"(radio|usb|serial)://\S+|(udp|tcp)://[\w.-]+:\d{1,5}/?(\?radio=\d+)?")


class DroneList(NamedTuple):
    """The drones' URIs, and what else the file says of them. Entry i is robot i's."""

    uris: list[str]
    pads: Floats | None = None  # (N, 3) m
    names: list[str] | None = None  # of their rigid bodies, under motion capture
    parameters: list[dict[str, float]] | None = None  # for their firmware


def read_drone_list(path: Path) -> DroneList:
    """Read the file of `--drones`, and refuse a URI that is malformed or repeated."""
    read = _read_crazyswarm if path.suffix.lower() in (".yaml", ".yml") else _read_lines
    drones, places = read(path)
    if not drones.uris:
        raise InputError(f"{path} names no drone. Write one URI on each line.")
    for place, uri in zip(places, drones.uris, strict=True):
        if not _URI.fullmatch(uri):
            fault = f"{excerpt(uri)} is no drone's URI" if uri else "it has no `uri`"
            raise InputError(
                f"{path}, {place}: {fault}. Give one "
                "such as radio://0/80/2M/E7E7E7E701 or udp://127.0.0.1:19850."
            )
    for kind, entries in (("URI", drones.uris), ("name", drones.names or [])):
        for entry, times in Counter(entries).most_common():
            if times > 1:
                raise InputError(
                    f"{path} names {entry} {times} times. Each drone needs its own {kind}."
                )
    return drones


def _read_lines(path: Path) -> tuple[DroneList, list[str]]:
    """Read lines of a URI and perhaps a name. Also returns where each drone is in the file."""
    lines = (line.partition("#")[0].split(maxsplit=1) for line in read_text(path).splitlines())
    rows = {f"line {number}": words for number, words in enumerate(lines, 1) if words}
    names = [words[1].strip() for words in rows.values() if len(words) > 1]
    if 0 < len(names) < len(rows):
        place = next(place for place, words in rows.items() if len(words) == 1)
        raise InputError(
            f"{path}, {place}: no name follows the URI, as one does on other lines. Name every "
            "drone or none, and give each a line of its own."
        )
    if second := next(filter(_URI.search, names), None):
        raise InputError(f"{path}: {excerpt(second)} follows another URI. Give it its own line.")
    return DroneList([words[0] for words in rows.values()], names=names or None), list(rows)


def _read_crazyswarm(path: Path) -> tuple[DroneList, list[str]]:
    slots = read_slots(path)
    if slots.crazyswarm is None or slots.names is None or slots.firmware_params is None:
        raise InputError(f"{path} is no Crazyswarm set-up: it lists no robots with their pads.")
    parameters = [
        {name: _number(f"{path}, {robot}", name, value) for name, value in given.items()}
        for robot, given in zip(slots.names, slots.firmware_params, strict=True)
    ]
    return DroneList(slots.crazyswarm.uris, slots.points, slots.names, parameters), slots.names


def _number(where: str, name: str, value: Any) -> float:
    """Convert a parameter's value, which YAML may have left as text."""
    text = str(value).strip().lower()
    try:
        number = float(text == "true") if text in ("true", "false") else float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{where}: firmware_params gives {excerpt(name)} as {excerpt(text)}. Give a number."
        )
    return number
