"""Load the user's own code by name."""

import importlib
import sys
from pathlib import Path
from typing import Any

from bulletswarm.errors import InputError, suggest


def load_object(reference: str) -> Any:
    """The object that "module:name" names, from an installed module or the working folder."""
    module_name, _, attribute = reference.partition(":")
    parts = [*module_name.split("."), *attribute.split(".")]
    if not all(part.isidentifier() for part in parts) or module_name.endswith(".py"):
        raise InputError(
            f"'{reference}' should have the form module:name, such as my_laws:Spring for "
            "Spring in my_laws.py in the working folder."
        )
    # A console script, unlike `python -m`, does not search the working folder.
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        found = importlib.import_module(module_name)
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        )
        if absent:
            raise InputError(
                f"'{reference}': there is no module '{module_name}'. Put it in the working "
                "folder or on PYTHONPATH, or install it."
            ) from error
        raise InputError(
            f"'{reference}': importing '{module_name}' raised {type(error).__name__}: {error}. "
            "Fix the module."
        ) from error
    for part in attribute.split("."):
        if not hasattr(found, part):
            public = [name for name in dir(found) if not name.startswith("_")]
            raise InputError(
                f"'{reference}': '{module_name}' has no '{attribute}'. {suggest(part, public)}"
            )
        found = getattr(found, part)
    return found
