"""The Gymnasium ids."""

import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType

from bulletswarm.resources import shipped_scenarios


def register() -> None:
    import gymnasium

    named = {name: {"scenario": name} for name in shipped_scenarios()}
    for name, options in {"Formation": {}, **named}.items():
        if f"bulletswarm/{name}-v0" not in gymnasium.registry:
            gymnasium.register(
                f"bulletswarm/{name}-v0",
                entry_point="bulletswarm.rl.env:FormationEnv",
                vector_entry_point="bulletswarm.rl.vector:make_vector_env",
                kwargs=options,
            )


def register_with_gymnasium() -> None:
    """Register now or, so that the command line does not wait for it, when Gymnasium is imported."""
    if "gymnasium" in sys.modules:
        register()
    else:
        sys.meta_path.insert(0, _AfterGymnasium())


class _AfterGymnasium(importlib.abc.MetaPathFinder):
    """Lets the other finders find Gymnasium, and registers once its module has run."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name != "gymnasium":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec is None or spec.loader is None:
            return None
        run = spec.loader.exec_module

        def run_and_register(module: ModuleType) -> None:
            run(module)
            if module.__name__ == name:  # a loader may serve other modules too
                register()

        spec.loader.exec_module = run_and_register  # type: ignore[method-assign]
        return spec
