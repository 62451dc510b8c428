"""Parts by name: shipped ones, those of installed packages, and those in users' files."""

import pkgutil
from collections import UserDict
from importlib import metadata
from typing import Any

from bulletswarm.core.user_code import load_object


class Registry(UserDict[str, Any]):
    """The parts of one kind. As a mapping it holds the shipped ones, imported on first use.

    `find` also takes `file.py:Name`, `module:Name`, and the name of an entry point in the group
    `bulletswarm.<kind>`.
    """

    def __init__(self, kind: str, package: str, shipped: dict[str, str]) -> None:
        """`shipped` gives each name's "module:attribute" inside `package`."""
        self.group = f"bulletswarm.{kind}"
        self._package = package
        self.data = shipped

    def __getitem__(self, name: str) -> Any:
        return pkgutil.resolve_name(f"{self._package}.{self.data[name]}")

    def installed(self) -> dict[str, str]:
        """The "module:Name" of each entry point, by name. A shipped name cannot be taken."""
        points = sorted(metadata.entry_points(group=self.group), key=lambda point: point.name)
        return {p.name: f"{p.module}:{p.attr}" for p in points if p.attr and p.name not in self}

    def names(self) -> list[str]:
        """The shipped names, and then the installed ones."""
        return [*self, *self.installed()]

    def reference(self, name: str) -> str:
        """An entry point's "module:Name". Any other name is returned as it is."""
        if name in self or is_reference(name):
            return name
        return self.installed().get(name, name)

    def find(self, name: str) -> Any:
        """The part of this name. Raises KeyError if it is neither shipped nor names code."""
        reference = self.reference(name)
        return load_object(reference) if ":" in reference else self[name]

    def check(self, name: str) -> str:
        """Validate a scenario's key. Nothing is imported, so a record opens without the code."""
        if name not in self and not is_reference(self.reference(name)):
            raise ValueError(f"should be one of {', '.join(self.names())}, or file.py:Name")
        return name


def is_reference(name: object) -> bool:
    """Whether it has the form `file.py:Name` or `module:Name`."""
    source, _, attribute = str(name).rpartition(":")
    return bool(source) and all(part.isidentifier() for part in attribute.split("."))
