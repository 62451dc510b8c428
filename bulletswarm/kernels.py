"""The decorator that compiles numerical code, and the cache of what it has compiled."""

import functools
import hashlib
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.extending import is_jitted
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).resolve().parent
_COMPILES = re.compile(rb"bulletswarm\.(kernels|threads) import")
_IMPORT = re.compile(rb"^from bulletswarm([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(
    function: Any = None, *, inline: bool = False, allocates: bool = False, nogil: bool = False
) -> Any:
    """Compile a function on its first call. Division by zero gives infinity or NaN.

    `inline` is for a part of other kernels: LLVM would leave the larger ones as calls that pass
    tuples through memory. Only a kernel that `allocates` arrays pays for reference counts, which
    can double the time of a loop.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, allocates=allocates, nogil=nogil)
    options = {"error_model": "numpy", "forceinline": inline, "no_cfunc_wrapper": True}
    compiled = numba.njit(
        function, _nrt=allocates, nogil=nogil, no_cpython_wrapper=inline, **options
    )
    if not inline and _is_ours(function) and (folder := _cache_folder()):
        compiled._cache = _Cache(function, folder)
    return compiled


inlined = kernel(inline=True)


def monomorphic(function: Any) -> Callable[..., Any]:
    """A kernel that keeps the types of its first call, which later calls must not change.

    numba takes a microsecond to type each NamedTuple, in all a quarter of a small swarm's step.
    """
    compiled, entry = function if is_jitted(function) else kernel(function), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return call


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A class from elsewhere is outside the digest, and other processes cannot import it.
        if all(map(_is_ours, _classes_in(signature))):
            with suppress(OSError):  # a full disk only costs the next run its time
                super().save_overload(signature, compiled)


def _is_ours(definition: Any) -> bool:
    return definition.__module__.startswith("bulletswarm.")


def _classes_in(types: Any) -> Iterator[type]:
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.instance_class
        if isinstance(each, numba.types.BaseTuple):
            yield from _classes_in(each)


def kernel_digest(package: Path = _PACKAGE) -> str:
    """Of every module that has kernels, and of all that these import.

    numba looks at a kernel's own file only, though it builds in its callees and their constants.
    """
    sources = {
        path.relative_to(package).with_suffix("").as_posix().removesuffix("/__init__"): path
        for path in package.rglob("*.py")
    }
    texts = {name: path.read_bytes() for name, path in sources.items()}
    pending = [name for name, text in texts.items() if _COMPILES.search(text)]
    used: set[str] = set()
    while pending:
        if (name := pending.pop()) in texts and name not in used:
            used.add(name)
            for dotted, names in _IMPORT.findall(texts[name]):
                home = dotted.decode().split(".")[1:]
                pending.append("/".join(home))
                pending += ["/".join([*home, each]) for each in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(b"\0".join(texts[name] for name in sorted(used))).hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    """A folder for these sources alone. Those of this installation's earlier sources go."""
    installation = f"kernels-{hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:12]}"
    digest = kernel_digest()
    for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache_dir("bulletswarm")):
        if not root:
            continue
        folder = Path(root, installation, digest)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            for outdated in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
            return folder
    warnings.warn(
        "No cache folder can be written, so every run compiles its kernels anew. Set "
        "NUMBA_CACHE_DIR to a folder that you can write to.",
        RuntimeWarning,
        stacklevel=1,
    )
    return None
