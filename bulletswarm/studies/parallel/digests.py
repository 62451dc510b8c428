"""Digests of documents, of data files and of bulletswarm itself."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bulletswarm.resources import URDF_DIR
from bulletswarm.storage.manifest import digest_of

PACKAGE = Path(__file__).parents[2]
# What no study's run uses, and the shipped scenarios, which are digested as they are loaded.
_INERT = re.compile(
    r"(cli|viz|envs|hardware|storage|studies/paper|studies/reports)/"
    r"|studies/comparison/(analysis|answer|charts|latex|outputs|pages|report|resuming|saved|statistics|tables)\."
    r"|studies/margins/(charts|outputs|report|saved)"
    r"|(.*/)?(\.|__pycache__)"
)
_OPTIONS = "controller.options."


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()


def digest_of_files(files: Mapping[str, bytes]) -> str:
    return digest({name: hashlib.sha256(data).hexdigest() for name, data in files.items()})


@cache
def simulator_digest() -> str:
    """Digest all in the package that can affect a run. In a checkout, any edit changes it."""
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*")}
    paths |= {f"urdf/{path.name}": path for path in URDF_DIR.iterdir()}  # where a wheel has them
    files = {
        name: path.read_bytes().replace(b"\r\n", b"\n")
        for name, path in paths.items()
        if not _INERT.match(name) and path.is_file()
    }
    return digest_of_files(files)


def path_digest(path: str | Path) -> str | None:
    """Digest a file, or the files directly in a folder. None if there is nothing to read."""
    if os.path.isdir(path):
        files = [each for each in Path(path).glob("[!.]*") if each.is_file()]
        return digest({each.name: path_digest(each) for each in files})
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    return digest_of(Path(path))


def data_digests(scenario: dict[str, Any]) -> dict[str, str | None]:
    """By dotted key, the digest of each data file that a scenario names."""
    return {key: path_digest(table[name]) for key, (table, name) in file_places(scenario).items()}


def file_places(scenario: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """By dotted key, the table and the name of each place that names data.

    Those are the keys called `file`, such as a show's, and the controller's options that name a
    file, such as its weights.
    """
    return {
        key: (table, name)
        for key, table, name in _texts(scenario, "")
        if (os.path.isfile(table[name]) if key.startswith(_OPTIONS) else name == "file")
    }


def _texts(table: Any, prefix: str) -> Iterator[tuple[str, Any, Any]]:
    """The dotted key, the table or list, and the name or index of each text in a document."""
    for name, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, str):
            yield f"{prefix}{name}", table, name
        elif isinstance(value, dict | list):
            yield from _texts(value, f"{prefix}{name}.")
