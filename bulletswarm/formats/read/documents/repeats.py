"""Keys that a JSON or YAML file gives twice, which are harmless unless they are read."""

from collections.abc import Callable
from typing import Any, TypeVar

from bulletswarm.errors import InputError, muted, warn
from bulletswarm.formats.read.documents.json_toml import SourceMap, repeated_key
from bulletswarm.formats.read.documents.text import excerpt

T = TypeVar("T")


def read_despite_repeats(
    document: Any, source_map: SourceMap, read: Callable[[Any], T], essence: Callable[[T], object]
) -> T:
    """Read a document. Refuse it if the first values of repeated keys give another `essence`."""
    repeats = source_map.repeats
    if not repeats:
        return read(document)

    def outcome(data: Any) -> object:
        try:
            with muted():
                return essence(read(data))
        except InputError:
            return None

    place = repeats[0][0]
    keys = ", ".join(dict.fromkeys(key for _, key in repeats))
    if outcome(document) != outcome(source_map.with_first_values):
        raise repeated_key(place, keys)
    warn(f"{place}: the key {excerpt(keys)} appears twice, and its first value was left out.")
    return read(document)
