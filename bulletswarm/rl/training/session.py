"""A training from its request to the files that it leaves, none of which is a pickle."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium.vector import AutoresetMode

from bulletswarm.errors import InputError, refuse_newer_format
from bulletswarm.formats.read.arrays.archives import read_npz
from bulletswarm.rl.batch import BatchedEnv, EnvConfig, check_same_spaces, open_batches
from bulletswarm.rl.vector import RobotVectorEnv
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.storage.kinds import FolderKind
from bulletswarm.storage.places import staged
from bulletswarm.storage.results import check_folder, updated_folder
from bulletswarm.viz.plots.learning_curve import save_learning_curve

CHECKPOINT_FORMAT = 1
CHECKPOINT = "checkpoint.npz"
CURVE = "learning_curve"
UNSEEN_SEEDS = "unseen seeds of the training scenarios"

_LEAST_BETWEEN_CHECKPOINTS = 200_000  # robot-steps
_CHECKPOINTS = 10  # in a training, within those bounds
_REQUEST = {  # its keys beside the scenarios, and their names in a message
    "version": "version of the environments",
    "algorithm": "algorithm",
    "action_mode": "action mode",
}


class Learner(Protocol):
    """Networks that learn, one update at a time."""

    steps_per_update: int  # robot-steps

    def learn(self, share_left: float) -> float:
        """Collect one batch and learn from it. Returns its mean reward."""

    def state(self) -> dict[str, Any]:
        """Copy all that it has learned, as arrays by name."""

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Load what `state` returned."""


class Recipe(ABC):
    """How one version of the environments is trained on, for one request."""

    kind: FolderKind  # whose second file is the policy
    validation: str  # the episodes of the learning curve
    usual_steps: int  # robot-steps
    most_between_checkpoints: int
    request: dict[str, Any]  # what is trained; only the same request may resume it
    title: str

    @property
    def policy(self) -> str:
        """The name of the policy's file."""
        return self.kind.files[1]

    @abstractmethod
    def learner(self, done: int, steps: int) -> AbstractContextManager[Any]:
        """Open the environment and a `Learner`, which has `done` of its `steps` behind it."""

    @abstractmethod
    def references(self) -> dict[str, float]:
        """The mean returns of `zero` and of the scenario's law in validation, by their names."""

    @abstractmethod
    def validate(self, learner: Any) -> float:
        """The mean return of the learner's policy in validation."""

    @abstractmethod
    def write_policy(self, learner: Any, path: Path) -> None:
        """Write the learner's policy."""


@dataclass
class History:
    """The request of a training, and its results so far."""

    request: dict[str, Any]
    references: dict[str, float]  # as in `Recipe`
    steps: int = 0  # robot-steps so far
    rewards: list[list[float]] = field(default_factory=list)  # steps, mean reward of the batch
    returns: list[list[float]] = field(default_factory=list)  # steps, mean return without noise


class Checkpoint(NamedTuple):
    """All that a training needs to resume."""

    history: History
    arrays: dict[str, Any]  # from `Learner.state`


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Write a checkpoint, with its format's version."""
    history = json.dumps(asdict(checkpoint.history))
    np.savez(path, format=CHECKPOINT_FORMAT, history=history, **checkpoint.arrays)


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint, and refuse a damaged or a newer one."""
    arrays = read_npz(path)
    try:
        refuse_newer_format(path, "checkpoint", int(arrays.pop("format")), CHECKPOINT_FORMAT)
        history = History(**json.loads(str(arrays.pop("history"))))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise _damaged(path) from None
    return Checkpoint(history, arrays)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: the checkpoint is damaged. Start again with --overwrite.")


def staged_training(
    folder: Path, kind: FolderKind, overwrite: bool
) -> AbstractContextManager[Path]:
    """Choose the folder to train in: `folder` to resume its checkpoint, and else as in `staged`."""
    if overwrite or not (folder / CHECKPOINT).exists():
        return staged(folder, kind, overwrite)
    check_folder(folder, kind, overwrite=True)  # resuming replaces the training's own files
    return nullcontext(folder)


def train(recipe: Recipe, steps: int, folder: Path, progress: Callable[[History], None]) -> History:
    """Train up to `steps` robot-steps, going on from the folder's checkpoint if there is one.

    `folder` comes from `staged_training`. `progress` is called after each update.
    """
    if steps < 1:
        raise InputError(f"--steps is {steps}; it should be at least 1.")
    resumed = _checkpoint_to_resume(folder, recipe.request)
    if resumed and resumed.history.steps >= steps:
        return resumed.history
    stride = max(steps // _CHECKPOINTS, _LEAST_BETWEEN_CHECKPOINTS)
    stride = min(stride, recipe.most_between_checkpoints)
    with recipe.learner(resumed.history.steps if resumed else 0, steps) as learner:
        history = resumed.history if resumed else History(recipe.request, recipe.references())
        if resumed:
            try:
                learner.restore(resumed.arrays)
            except (KeyError, RuntimeError, TypeError, ValueError):
                raise _damaged(folder / CHECKPOINT) from None
        else:
            history.returns.append([0, recipe.validate(learner)])
        while history.steps < steps:
            reward = learner.learn(1 - history.steps / steps)
            history.steps += learner.steps_per_update
            history.rewards.append([history.steps, reward])
            if history.steps >= min(steps, history.returns[-1][0] + stride):
                history.returns.append([history.steps, recipe.validate(learner)])
                _save(folder, recipe, learner, history)
            progress(history)
    return history


def open_robots(configs: Sequence[EnvConfig], robots: int) -> RobotVectorEnv:
    """Make an environment of about so many robots, with about as many from each scenario."""
    batches: list[BatchedEnv] = []
    for config in configs:
        swarms = math.ceil(robots / len(configs) / config.variations.setup.count)
        batches += open_batches(config, swarms)
    check_same_spaces(batches)
    return RobotVectorEnv(batches, AutoresetMode.SAME_STEP)


def document_of(scenario: Scenario) -> dict[str, Any]:
    """The keys of a scenario that bear on a training, as JSON."""
    return scenario.model_dump(mode="json", exclude={"name", "description"}, exclude_none=True)


def _checkpoint_to_resume(folder: Path, request: dict[str, Any]) -> Checkpoint | None:
    """Read the folder's checkpoint, if any, and refuse one that was made for another request."""
    if not (folder / CHECKPOINT).is_file():
        return None
    checkpoint = read_checkpoint(folder / CHECKPOINT)
    try:
        earlier = checkpoint.history.request
        changed = [name for key, name in _REQUEST.items() if earlier.get(key) != request.get(key)]
        # Keys that scenarios have gained since then get their defaults.
        scenarios = [document_of(load_scenario(each)) for each in earlier["scenarios"]]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _damaged(folder / CHECKPOINT) from None
    if len(scenarios) != len(request["scenarios"]):
        changed.append("number of scenarios")
    for old, new in zip(scenarios, request["scenarios"], strict=False):
        changed += [f"`{key}`" for key in old | new if new.get(key) != old.get(key)]
    if changed:
        raise InputError(
            f"{folder} holds a training with another {changed[0]}. Choose another folder, or "
            "replace it with --overwrite."
        )
    return checkpoint


def _save(folder: Path, recipe: Recipe, learner: Learner, history: History) -> None:
    """Replace the checkpoint, the policy and the learning curve."""
    with updated_folder(folder, recipe.kind, "Any earlier checkpoint is kept.") as draft:
        write_checkpoint(Checkpoint(history, learner.state()), draft / CHECKPOINT)
        recipe.write_policy(learner, draft / recipe.policy)
        curves = history.rewards, history.returns, history.references
        save_learning_curve(draft / f"{CURVE}.png", recipe.title, recipe.validation, *curves)
        (draft / f"{CURVE}.csv").write_text(_curve_as_csv(history), "utf-8")


def _curve_as_csv(history: History) -> str:
    rewards = {int(steps): reward for steps, reward in history.rewards}
    returns = {int(steps): value for steps, value in history.returns}
    rows = [
        f"{steps},{rewards.get(steps, '')},{returns.get(steps, '')}"
        for steps in sorted(rewards | returns)
    ]
    held_out = "validation" if history.request.get("version") else "test"  # as it was released
    return "\n".join([f"steps,training_reward,{held_out}_return", *rows, ""])
