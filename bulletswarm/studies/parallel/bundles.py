"""The files behind a user's part or policy, found without importing them, to send to workers."""

import ast
import importlib.machinery
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bulletswarm.control.policies.networks import normaliser_of
from bulletswarm.control.spec import ControllerSpec
from bulletswarm.limits import MAX_FILE_BYTES
from bulletswarm.storage.files import read_bytes
from bulletswarm.studies.parallel.digests import PACKAGE, digest_of_files

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Bundle:
    """The files that a policy's path or a module:name stands for."""

    root: str
    files: dict[str, bytes]  # by their path from the root

    @property
    def installed(self) -> bool:
        """Whether it is of an installed package, for which a copy of these files would not do."""
        return bool(_INSTALL_FOLDERS & set(Path(self.root).parts))

    @property
    def digest(self) -> str:
        return digest_of_files(self.files)

    def is_in_place(self) -> bool:
        """Whether this machine has the same files at the same paths."""
        try:
            return all(Path(self.root, n).read_bytes() == data for n, data in self.files.items())
        except OSError:
            return False

    def unpack(self, folder: Path) -> None:
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)


def find_bundle(reference: str) -> Bundle | None:
    """Collect the files of a reference. None for a shipped name, and for what does not exist."""
    spec = ControllerSpec.parse(reference)
    if path := spec.users_file:
        beside = normaliser_of(path) if spec.kind == "sb3" else Path(f"{path}.data")
        paths = [path, *([beside] if beside and beside.is_file() else [])]
        files = {
            p.relative_to(path.parent).as_posix(): read_bytes(p, MAX_FILE_BYTES) for p in paths
        }
        return Bundle(str(path.parent), files)
    module = reference.rpartition(":")[0]
    if module.endswith(".py"):
        path = Path(module).absolute()
        return _gather(path.parent, [path]) if os.path.isfile(path) else None
    parts = module.split(".")
    if not all(part.isidentifier() for part in parts):
        return None
    for root in _import_roots(parts[0]):
        if found := list(_module_files(root, parts)):
            return _gather(root, found)
    return None


def _import_roots(top: str) -> Iterator[Path]:
    """The folders from which `import top` may take it, editable installs included."""
    for finder in sys.meta_path:
        is_usual = finder is importlib.machinery.PathFinder
        spec = finder.find_spec(top, [*sys.path, os.getcwd()] if is_usual else None)
        if spec is not None:
            places = spec.submodule_search_locations or [spec.origin or ""]
            yield from (Path(place).absolute().parent for place in places)


def _module_files(folder: Path, parts: list[str]) -> Iterator[Path]:
    """The files that importing this dotted name from the folder runs."""
    for length in range(1, len(parts) + 1):
        base = folder.joinpath(*parts[:length])
        endings = (f"{os.sep}__init__.py", ".py", *importlib.machinery.EXTENSION_SUFFIXES)
        yield from (Path(f"{base}{end}") for end in endings if os.path.isfile(f"{base}{end}"))


def _gather(root: Path, pending: list[Path]) -> Bundle:
    """Bundle these files with all that they import from under the same root."""
    bundle = Bundle(str(root), {})
    top = pending[0].relative_to(root).parts[0]
    while pending:
        path = pending.pop()
        parts = path.relative_to(root).parts
        is_outside = parts[0] == PACKAGE.name or (bundle.installed and parts[0] != top)
        if "/".join(parts) not in bundle.files and not is_outside:
            source = bundle.files["/".join(parts)] = read_bytes(path, MAX_FILE_BYTES)
            for name in _imports(source, list(parts[:-1])):
                pending += _module_files(root, name)
    return bundle


def _imports(source: bytes, package: list[str]) -> Iterator[list[str]]:
    """The dotted names that a module of this package imports, split at the dots."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # importing it tells the user more
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)
