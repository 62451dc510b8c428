"""The JSON documents in a .skyc archive, which name one another by `$ref`."""

import json
import posixpath
import zipfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bulletswarm.errors import InputError
from bulletswarm.formats.read.documents.text import decode, excerpt, syntax_error, too_deep
from bulletswarm.limits import MAX_NESTING, MAX_TEXT_BYTES
from bulletswarm.storage.files import check_size


class Reference:
    """A value in one of an archive's documents. It is read only when it is asked for."""

    def __init__(self, documents: "Documents", member: str, value: Any) -> None:
        self._documents = documents
        self._member = member
        self._value = value

    def value(self) -> Any:
        """The value, after any `$ref` that stands in its place. Those within it are left."""
        for _ in range(MAX_NESTING):
            link = self._value.get("$ref") if isinstance(self._value, dict) else None
            if not isinstance(link, str):
                return self._value
            self._member, self._value = self._documents.follow(self._member, link)
        raise InputError(f"{self.source}: its `$ref`s lead in a circle. Export the show again.")

    def entries(self) -> "dict[str, Reference]":
        """The entries of an object, or of a list by their numbers. Other values have none."""
        value = self.value()
        items = enumerate(value) if isinstance(value, list) else ()
        pairs = value.items() if isinstance(value, dict) else items
        return {str(key): Reference(self._documents, self._member, each) for key, each in pairs}

    @property
    def source(self) -> str:
        return f"{self._documents.path}, {self._member}"


class Documents:
    """Reads an archive's members. A `$ref` to anything outside it is refused, never fetched."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, encoding: str | None) -> None:
        self.path = path
        self._archive = archive
        self._encoding = encoding
        self._members = {name.replace("\\", "/"): name for name in archive.namelist()}
        self._latest: tuple[str, Any] = ("", None)

    def root(self, member: str) -> Reference:
        return Reference(self, member, self._read(member))

    def follow(self, member: str, link: str) -> tuple[str, Any]:
        """Find the member and the value that a `$ref` in `member` names."""
        folder = posixpath.dirname(member)
        # Drones' names go into links unescaped, so the last # is the one that begins a pointer.
        file, _, pointer = link.rpartition("#") if "#" in link else (link, "", "")
        for name, within in ((file, pointer), (unquote(file), pointer), (link, "")):
            target = posixpath.normpath(posixpath.join(folder, name)) if name else member
            if target in self._members:
                return target, self._pointed_at(target, within)
        raise InputError(
            f"{self.path}, {member}: it refers to {excerpt(link)}, which the archive does not "
            "hold. Export the show again."
        )

    def _pointed_at(self, member: str, pointer: str) -> Any:
        value = self._read(member)
        try:
            for part in filter(None, unquote(pointer).split("/")):
                key = part.replace("~1", "/").replace("~0", "~")
                value = value[int(key)] if isinstance(value, list) else value[key]
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{self.path}, {member}: it has no {excerpt(pointer)}, to which a `$ref` points. "
                "Export the show again."
            ) from None
        return value

    def _read(self, member: str) -> Any:
        if self._latest[0] == member:
            return self._latest[1]
        source = f"{self.path}, {member}"
        entry = self._archive.getinfo(self._members[member])
        check_size(source, entry.file_size, MAX_TEXT_BYTES)
        text = decode(self._archive.read(entry), source, self._encoding)
        try:
            self._latest = member, json.loads(text)
        except RecursionError:
            raise too_deep(source) from None
        except json.JSONDecodeError as error:
            raise syntax_error(source, "JSON", text, error.lineno, error.msg) from error
        return self._latest[1]
