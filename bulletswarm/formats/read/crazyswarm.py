"""Crazyswarm's set-ups: launch places, and the hardware that an export has to keep."""

from typing import Any

import numpy as np

from bulletswarm.errors import InputError, warn
from bulletswarm.formats.radios import radio_uri
from bulletswarm.formats.read.documents.json_toml import plain_key
from bulletswarm.formats.read.documents.text import excerpt
from bulletswarm.formats.read.slots import Slots, check_count
from bulletswarm.formats.read.tables.columns import Columns
from bulletswarm.formats.read.tables.numerals import TextRow
from bulletswarm.formats.read.tables.points import row_slots
from bulletswarm.formats.read.unused import warn_of_unused
from bulletswarm.geometry.settings import Crazyswarm
from bulletswarm.geometry.validation import listed

_RAISED = 0.05  # m; a lower pad is the floor, as measured to a marker
_LAST_CHANNEL = 125
# Of a robot, in Crazyswarm 1 and 2
_KEYS = "enabled id channel uri initialposition type firmwareparams firmwarelogging referenceframe"


def listed_robots(document: dict[Any, Any]) -> dict[Any, Any] | list[Any] | None:
    """The robots of a Crazyswarm file, or None if the document is not one.

    Version 1 lists robots with ids. Version 2 maps names to robots, which may be disabled.
    """
    fields = _fields(document)
    if isinstance(fields.get("crazyflies"), dict | list):
        return fields["crazyflies"]
    robots = fields.get("robots")
    if isinstance(robots, dict) and any("initialposition" in _fields(r) for r in robots.values()):
        return robots
    return None


def crazyswarm_slots(
    source: str, document: dict[Any, Any], robots: dict[Any, Any] | list[Any], places: list[str]
) -> Slots:
    """The enabled drones' initial positions as slots, with their addresses and types."""
    defined = _fields(document).get("robottypes")
    definitions = {str(k): v for k, v in defined.items()} if isinstance(defined, dict) else {}
    objects = []
    rows = []
    uris = []
    types = []
    own_tables = []
    radios: dict[int, int] = {}  # by channel
    entries = robots.items() if isinstance(robots, dict) else enumerate(robots, 1)
    for (key, robot), place in zip(entries, places, strict=True):
        fields = _fields(robot)
        where = f"{source}, {place}"
        enabled = str(fields.get("enabled", True)).strip().lower()
        if enabled not in ("true", "false", "1", "0"):
            raise InputError(f"{where}: `enabled` is {excerpt(enabled)}. Use true or false.")
        if enabled in ("false", "0"):
            continue
        name = str(key) if isinstance(robots, dict) else f"cf{fields.get('id', key)}"
        kind = str(fields.get("type") or "").strip()
        if not _is_drone(definitions.get(kind)):
            objects.append(excerpt(name))
            continue
        position = fields.get("initialposition")
        if not isinstance(position, list) or len(position) != 3:
            raise InputError(
                f"{where}: {excerpt(name)} has no initial position of three numbers. Write it as "
                "[x, y, z], with decimal points."
            )
        rows.append(TextRow(place, [str(cell).strip() for cell in (name, *position)]))
        types.append(kind)
        own_tables.append(robot)
        uris.append(str(fields.get("uri") or "").strip() or _uri(where, fields, radios))
    if objects:
        warn(
            f"{source}: {', '.join(objects)} was left out. A type whose `connection` is not "
            "crazyflie is for things that are only tracked."
        )
    if robots and not rows:
        raise InputError(
            f"{source}: none of its {len(robots)} robots is an enabled drone. Set `enabled: true` "
            "on some."
        )
    check_count(source, len(rows))
    slots = row_slots(source, rows, Columns([1, 2, 3], name=0))
    used = {
        name: _storable(table)
        for name, table in definitions.items()
        if name in types and isinstance(table, dict)
    }
    hardware = Crazyswarm(uris=uris, types=types, robot_types=used)
    _warn_of_what_is_not_flown(source, slots, hardware)
    keys = dict.fromkeys(str(key) for table in own_tables for key in table)
    others = [key for key in keys if plain_key(key) not in _KEYS.split()]
    warn_of_unused(source, "key", others, "A robot in Crazyswarm has no such key.")
    parameters = [
        _firmware_params(_fields(document).get("all"), used.get(kind), own)
        for kind, own in zip(types, own_tables, strict=True)
    ]
    return Slots(
        slots.points, slots.names, on_ground=True, crazyswarm=hardware, firmware_params=parameters
    )


def _is_drone(definition: Any) -> bool:
    """Whether Crazyswarm 2 connects to the robots of a type, as it does by default."""
    return str(_fields(definition).get("connection", "crazyflie")).strip().lower() == "crazyflie"


def _firmware_params(*tables: Any) -> dict[str, Any]:
    """The `firmware_params` of these tables by `group.name`. A later table's value wins."""
    found: dict[str, Any] = {}
    for table in tables:
        groups = _fields(table).get("firmwareparams")
        for group, members in groups.items() if isinstance(groups, dict) else ():
            if isinstance(members, dict):
                found |= {f"{group}.{name}": value for name, value in members.items()}
            elif members is not None:
                found[str(group)] = members
    return found


def _fields(table: Any) -> dict[str, Any]:
    """A mapping with its keys made plain, or an empty one for any other value."""
    return {plain_key(k): value for k, value in table.items()} if isinstance(table, dict) else {}


def _uri(where: str, fields: dict[str, Any], radios: dict[int, int]) -> str:
    """The radio address of a version 1 robot, from its id and with a radio for each channel."""
    if fields.get("channel") is None:
        return ""
    try:
        number, channel = (float(str(fields.get(key))) for key in ("id", "channel"))
    except ValueError:
        number = channel = -1
    if number not in range(256) or channel not in range(_LAST_CHANNEL + 1):
        warn(
            f"{where}: the channel was left out, so an export will not keep it. It should be from "
            f"0 to {_LAST_CHANNEL}, beside an id from 0 to 255."
        )
        return ""
    return radio_uri(radios.setdefault(int(channel), len(radios)), int(channel), int(number))


def _storable(value: Any) -> Any:
    """Convert a value to what TOML can hold, with text for keys and no nulls."""
    if isinstance(value, dict):
        return {str(key): _storable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_storable(item) for item in value if item is not None]
    return value if isinstance(value, int | float) else str(value)


def _warn_of_what_is_not_flown(source: str, slots: Slots, hardware: Crazyswarm) -> None:
    kinds = sorted(set(hardware.types) - {""})
    big = any(_fields(table).get("bigquad") is True for table in hardware.robot_types.values())
    if len(kinds) > 1 or big:
        warn(
            f"{source}: a type ({', '.join(kinds)}) does not choose the simulated robot. All fly "
            "as robots.model, unless robots.types gives some another."
        )
    raised = np.flatnonzero(slots.points[:, 2] > _RAISED)
    if len(raised) and slots.names:
        pads = [f"{slots.names[robot]} at {slots.points[robot, 2]:g} m" for robot in raised]
        warn(
            f"{source}: raised pads ({listed('robot', pads)}) only set heights in the shape. "
            "Robots start on the floor, unless start.positions puts them on the pads, with a box "
            "in environment.obstacles under each raised one."
        )
