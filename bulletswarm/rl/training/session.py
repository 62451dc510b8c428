"""A training from its request to the files that it leaves."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bulletswarm.control.policies.encoding import checked_mode
from bulletswarm.control.policies.file import write_policy
from bulletswarm.errors import InputError, import_extra
from bulletswarm.files import atomic_file, check_folder
from bulletswarm.outputs import TRAINING
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.training.checkpoint import History, damaged, read_checkpoint, write_checkpoint
from bulletswarm.rl.training.evaluation import Actor, episode_returns, open_batches, widest
from bulletswarm.rl.training.purpose import common_training
from bulletswarm.scenario.loading import load_scenario
from bulletswarm.scenario.preparation import prepare
from bulletswarm.scenario.schema import Scenario
from bulletswarm.scenario.setup import Setup
from bulletswarm.viz.plots.learning_curve import save_learning_curve

if TYPE_CHECKING:
    from bulletswarm.rl.training.learner import Learner

POLICY, CHECKPOINT, CURVE = "policy.npz", "checkpoint.npz", "learning_curve"
_ROBOTS = 192  # stepped together
_CHECKPOINT_EVERY = 200_000  # robot-steps
_TEST_SEEDS = range(2**31, 2**31 + 4)  # apart from training's, and from those that users type


def train(
    scenarios: Sequence[Scenario],
    action_mode: str,
    steps: int,
    folder: Path,
    *,
    overwrite: bool = False,
    command: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> History:
    """Train up to `steps` robot-steps, going on from the folder's checkpoint if there is one."""
    if steps < 1:
        raise InputError(f"--steps is {steps}; it should be at least 1.")
    mode, seed = checked_mode(action_mode), scenarios[0].seed
    setups = [prepare(scenario) for scenario in scenarios]
    training = common_training(setups, mode, command)
    request = {"action_mode": mode, "scenarios": [_document(each.scenario) for each in setups]}
    title = f"{' + '.join(scenario.name for scenario in scenarios)}, {mode}, seed {seed}"
    check_folder(folder, TRAINING, overwrite=True)  # a training resumes without --overwrite
    resumed = None if overwrite else _earlier(folder, request)
    if resumed and resumed[0].steps >= steps:
        return resumed[0]
    import_extra("stable_baselines3", "rl", "Training")
    from bulletswarm.rl.training.learner import Learner

    with ExitStack() as stack:
        groups, width = list[BatchedEnv](), widest(setups)
        for setup in setups:
            groups += open_batches(
                setup, mode, math.ceil(_ROBOTS / len(setups) / setup.count), width
            )
        for batch in groups:
            stack.callback(batch.close)
        history = resumed[0] if resumed else History(request, _references(setups))
        learner = Learner(groups, training, seed, history.steps)
        if resumed:
            try:
                learner.restore(resumed[1])
            except (KeyError, RuntimeError, TypeError, ValueError):
                raise damaged(folder / CHECKPOINT) from None
        else:
            history.returns.append([0, _mean_return(setups, mode, learner.policy().act)])
        while history.steps < steps:
            reward = learner.learn(1 - history.steps / steps)
            history.steps += learner.batch
            history.rewards.append([history.steps, reward])
            if history.steps >= min(steps, history.returns[-1][0] + _CHECKPOINT_EVERY):
                tested = _mean_return(setups, mode, learner.policy().act)
                history.returns.append([history.steps, tested])
                _save(folder, learner, history, title)
            if progress:
                progress(min(history.steps, steps), steps)
    return history


def _document(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(mode="json", exclude={"name", "description"}, exclude_none=True)


def _earlier(folder: Path, request: dict[str, Any]) -> tuple[History, dict[str, Any]] | None:
    if not (folder / CHECKPOINT).is_file():
        return None
    history, arrays = read_checkpoint(folder / CHECKPOINT)
    try:  # keys that scenarios have gained since then get their defaults
        before = [_document(load_scenario(each)) for each in history.request["scenarios"]]
        changed = ["action mode"] * (history.request["action_mode"] != request["action_mode"])
    except (KeyError, TypeError, ValueError):
        raise damaged(folder / CHECKPOINT) from None
    changed += ["number of scenarios"] * (len(before) != len(request["scenarios"]))
    for old, new in zip(before, request["scenarios"], strict=False):
        changed += [f"`{key}`" for key in new if new[key] != old[key]]
    if changed:
        raise InputError(
            f"{folder} holds a training with another {changed[0]}. Choose another folder, or "
            "replace it with --overwrite."
        )
    return history, arrays


def _references(setups: Sequence[Setup]) -> dict[str, float]:
    zero, law = _mean_return(setups, "direct", None), _mean_return(setups, "residual", None)
    return {"zero": zero, setups[0].scenario.controller.name or "": law}


def _mean_return(setups: Sequence[Setup], mode: str, actor: Actor | None) -> float:
    returns = [episode_returns(setup, mode, actor, _TEST_SEEDS).mean() for setup in setups]
    return float(sum(returns) / len(returns))


def _save(folder: Path, learner: "Learner", history: History, title: str) -> None:
    """The checkpoint comes first: it marks the folder as a training that can resume."""
    write_checkpoint(folder / CHECKPOINT, history, learner.state())
    write_policy(learner.policy(), folder / POLICY)
    curves = (history.rewards, history.returns, history.references)
    save_learning_curve(folder / f"{CURVE}.png", title, *curves)
    rewards, returns = ({int(at): value for at, value in curve} for curve in curves[:2])
    rows = [f"{at},{rewards.get(at, '')},{returns.get(at, '')}" for at in sorted(rewards | returns)]
    with atomic_file(folder / f"{CURVE}.csv", overwrite=True) as draft:
        draft.write_text("\n".join(["steps,training_reward,test_return", *rows, ""]), "utf-8")
