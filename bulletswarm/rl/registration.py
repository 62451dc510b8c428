"""The Gymnasium ids."""

import gymnasium

from bulletswarm.resources import shipped_scenarios


def register() -> None:
    named = {name: {"scenario": name} for name in shipped_scenarios()}
    for name, options in {"Formation": {}, **named}.items():
        if f"bulletswarm/{name}-v0" not in gymnasium.registry:
            gymnasium.register(
                f"bulletswarm/{name}-v0",
                entry_point="bulletswarm.rl.env:FormationEnv",
                vector_entry_point="bulletswarm.rl.vector:make_vector_env",
                kwargs=options,
            )
