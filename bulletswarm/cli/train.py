"""`bulletswarm train`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bulletswarm.cli import options
from bulletswarm.cli.console import note, print_rows, progress_bar
from bulletswarm.errors import InputError, suggest

if TYPE_CHECKING:
    from bulletswarm.rl.training.session import History, Recipe

_VERSIONS = ("v0", "v1")


def command(
    scenarios: options.Scenarios,
    out: Annotated[
        Path,
        Option(metavar="DIR", help="The folder for the policy, checkpoint and learning curve."),
    ],
    env: Annotated[
        str | None,
        Option(
            metavar="VERSION", help="The version of the environments: give v1. The default is v0."
        ),
    ] = None,
    algorithm: Annotated[
        str, Option(metavar="NAME", help="ppo or, on v1, mappo, whose critic sees the true state.")
    ] = "ppo",
    action_mode: Annotated[
        str,
        Option(
            metavar="MODE", help="What an action means: direct, residual, gains or, on v1, rates."
        ),
    ] = "direct",
    steps: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The control steps to train for, summed over all robots. The default is 10 "
            "million on v1, and 1 million on v0.",
        ),
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Train one policy for all robots. The same command resumes."""
    from bulletswarm.rl.training.session import CURVE, staged_training, train
    from bulletswarm.rl.training.version_1.recipe import RecipeV1
    from bulletswarm.storage.places import claimed

    if env not in (None, *_VERSIONS):
        raise InputError(f"--env is '{env}'. {suggest(str(env), _VERSIONS)}")
    recipe: Recipe
    if env == "v1":
        recipe = RecipeV1(scenarios, options.overrides(settings, seed=seed), action_mode, algorithm)
    elif algorithm != "ppo":
        raise InputError(f"--algorithm is '{algorithm}', and version 0 has only ppo. Add --env v1.")
    else:
        recipe = _recipe_v0(scenarios, settings, seed, action_mode, steps)
    if env is None:
        note("This trains on version 0, whose reward can be gamed. For version 1, add --env v1.")
    steps = recipe.usual_steps if steps is None else steps
    with claimed(out), staged_training(out, recipe.kind, overwrite) as place:
        try:
            with progress_bar("Training") as bar:
                history = train(recipe, steps, place, partial(_show_progress, bar, recipe, steps))
        except KeyboardInterrupt:
            note(f"Interrupted. {_how_to_resume(place, out, overwrite)}")
            raise Exit(130) from None
    if isinstance(recipe, RecipeV1):
        scores = recipe.test_scores(out)
        print(f"On {recipe.test.name}, after {history.steps:,} robot-steps")
        rows = [(name, f"{r:.1f}", f"{passed} of {n}") for name, (r, passed, n) in scores.items()]
        print_rows([("", "mean return", "successes"), *rows], words=1)
    else:
        print(f"Mean return on {recipe.validation}, after {history.steps:,} robot-steps")
        returns = {**history.references, "the policy": history.returns[-1][1]}
        print_rows((name, f"{value:.1f}") for name, value in returns.items())
    note(f"Saved {out / recipe.policy} and {CURVE}.png")


def _recipe_v0(
    scenarios: list[str], settings: list[str] | None, seed: int | None, mode: str, steps: int | None
) -> "Recipe":
    """Make the recipe of version 0, whose policy keeps the command that made it."""
    from bulletswarm.rl.released import load_as_released
    from bulletswarm.rl.training.version_0.recipe import RecipeV0
    from bulletswarm.scenario.loading.suite import scenarios_in

    overrides = options.overrides(settings, seed=seed)
    loaded = [load_as_released(each, overrides) for each in scenarios_in(scenarios)]
    words = ["train", *(Path(each).name for each in scenarios), "--action-mode", mode]
    flags = {"steps": [steps or RecipeV0.usual_steps], "seed": [loaded[0].seed]}
    return RecipeV0(loaded, mode, options.command_line(words, set=settings, **flags))


def _show_progress(
    bar: Callable[[int, int], None], recipe: "Recipe", steps: int, history: "History"
) -> None:
    """Advance the bar, and print a line at each checkpoint, as a log has no bar."""
    bar(min(history.steps, steps), steps)
    if (latest := history.returns[-1])[0] == history.steps:
        share = min(history.steps / steps, 1.0)
        note(f"{share:4.0%}  mean return {latest[1]:.1f} on {recipe.validation}")


def _how_to_resume(place: Path, out: Path, overwrite: bool) -> str:
    """Say how to go on with a training in `place` that was meant for `out`."""
    from bulletswarm.rl.training.session import CHECKPOINT

    if not (place / CHECKPOINT).is_file():
        return "There is no checkpoint yet."
    elsewhere = "" if place == out else f" and with --out {place}"
    changes = f", less --overwrite{elsewhere}," if overwrite or elsewhere else ""
    return f"The same command{changes} resumes from the last checkpoint."
