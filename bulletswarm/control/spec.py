"""A controller's name, parsed into its kind and its file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bulletswarm.errors import InputError
from bulletswarm.resources import POLICY_DIR, shipped_policies

LINEAR = "linear"
SB3 = "sb3:"


@dataclass(frozen=True)
class ControllerSpec:
    """What the text of `controller.name` stands for. Nothing is read or imported to tell.

    A `law` is a shipped one or a user's class. An `npz` policy is a law too, as it carries the law
    that it was trained on, and as environments and other policies may build on it. The other kinds
    are run on a base law by a `PolicyRunner`.
    """

    name: str
    kind: Literal["law", "npz", "linear", "onnx", "sb3"]
    file: Path | None = None  # of a policy

    @classmethod
    def parse(cls, text: object) -> "ControllerSpec":
        """Parse a name. Anything but text is taken for a law with no name."""
        name = text if isinstance(text, str) else ""
        if name == LINEAR:
            return cls(name, "linear")
        if name.startswith(SB3):
            file = Path(name.removeprefix(SB3))
            is_whole = file.suffix == ".zip" or os.path.isfile(file)
            return cls(name, "sb3", file if is_whole else Path(f"{file}.zip"))
        for kind in ("npz", "onnx"):
            if name.lower().endswith(f".{kind}"):
                return cls(name, kind, Path(name))
            if name in shipped_policies(f".{kind}"):
                return cls(name, kind, POLICY_DIR / f"{name}.{kind}")
        return cls(name, "law")

    @property
    def is_law(self) -> bool:
        return self.kind in ("law", "npz")

    @property
    def users_file(self) -> Path | None:
        """The policy's file, if the name is a path, and not that of a shipped policy."""
        return self.file if self.file and self.file.stem != self.name else None


def controller_name(given: object) -> str:
    """The text of a controller that was given as a name or a path."""
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    hint = " Wrap a policy in bulletswarm.as_controller." if callable(given) else ""
    raise InputError(f"Give a controller's name or class, not {given!r}.{hint}")
