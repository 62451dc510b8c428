"""The scenario's `randomise` table: keys whose values the seed draws."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

Ranges = Mapping[str, Any]  # by dotted key: the lowest and highest value, numbers or vectors

# No controller is designed for these, so the worlds of one loop can differ in them.
_OF_ONE_WORLD = re.compile(
    r"environment\.(wind|gust|pushes\.\d+\.(time|duration|force)|rotor_faults\.\d+\.(time|loss))"
    r"|environment\.obstacles\.\d+\.(position|size|radius|height|turn|seed)"
    r"|robots\.((mass|thrust|lag)_spread|mass_error)|start\.(noise|turn|scale|size)"
    r"|steering\.path\.\d+\.(shift|turn|scale|shear)"
)
# They can differ in these too, for which each one's controller is designed anew.
LINK_FAULTS = ("sensing.noise", "sensing.bias", "sensing.delay", "sensing.dropout", "radio.dropout")


def checked_ranges(ranges: Ranges) -> dict[str, Any]:
    """Check that each range is a lowest and a highest value, and return them as plain lists."""
    checked = {}
    for key, ends in ranges.items():
        try:
            low, high = np.array(ends, dtype=float)
            sound = bool(np.isfinite([low, high]).all() and np.all(low <= high))
        except (TypeError, ValueError):
            sound = False
        if not sound:
            raise ValueError(
                f"'{key}' is {ends!r}; give a dotted key in quotes and (lowest, highest), two "
                "numbers or two vectors of one length"
            )
        checked[key] = [low.tolist(), high.tolist()]
    return checked


def expand_wildcards(document: dict[str, Any]) -> None:
    """Replace a key with * by one for each entry of that list, unless the entry has a range."""
    ranges = document.get("randomise")
    if not isinstance(ranges, dict):
        return
    for key in [key for key in ranges if ".*" in str(key)]:
        entries: Any = document
        for part in key.partition(".*")[0].split("."):
            entries = entries.get(part) if isinstance(entries, dict) else None
        if isinstance(entries, list):
            ends = ranges.pop(key)
            for number in range(len(entries)):
                ranges.setdefault(key.replace("*", str(number), 1), ends)


def draw(ranges: Ranges, seed: int) -> dict[str, Any]:
    """Draw a value for each key, uniformly within its range."""
    rng = np.random.default_rng([seed, 0xD7A3])
    return {key: rng.uniform(low, high) for key, (low, high) in sorted(ranges.items())}


def extremes(ranges: Ranges) -> list[dict[str, Any]]:
    """The overrides that put every key at its lowest, and those that put it at its highest."""
    return [{key: ends[side] for key, ends in ranges.items()} for side in (0, 1) if ranges]


def varies_by_world(key: str) -> bool:
    """Whether the worlds of one loop can differ in this key."""
    return key in LINK_FAULTS or _OF_ONE_WORLD.fullmatch(key) is not None
