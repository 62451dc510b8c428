"""A training from its request to the files that it leaves."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bulletswarm.control.policy import Training
from bulletswarm.control.policy_actions import ActionMode, checked_mode
from bulletswarm.control.policy_file import BASE_KEYS, BASE_LAWS, write_policy
from bulletswarm.errors import InputError, import_extra
from bulletswarm.files import atomic_file, check_writable
from bulletswarm.rl.swarms import Swarms
from bulletswarm.rl.training.checkpoint import History, damaged, read_checkpoint, write_checkpoint
from bulletswarm.rl.training.evaluation import Actor, episode_returns, open_swarms
from bulletswarm.sim.scenario import Scenario
from bulletswarm.sim.setup import Setup, prepare
from bulletswarm.viz.learning_curve import save_learning_curve

if TYPE_CHECKING:
    from bulletswarm.rl.training.learner import Learner

POLICY, CHECKPOINT, CURVE = "policy.npz", "checkpoint.npz", "learning_curve"
_ROBOTS = 192  # stepped together
_CHECKPOINT_EVERY = 200_000  # robot-steps
_TEST_SEEDS = range(2**31, 2**31 + 4)  # apart from training's, and from those that users type


def train(
    scenario: Scenario,
    action_mode: str,
    steps: int,
    folder: Path,
    *,
    overwrite: bool = False,
    command: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> History:
    """Train up to `steps` robot-steps, going on from the folder's checkpoint if there is one."""
    mode, setup = checked_mode(action_mode), prepare(scenario)
    _check_trainable(setup, steps)
    request = {"action_mode": mode} | setup.scenario.model_dump(mode="json", exclude={"name"})
    resumed = None if overwrite else _earlier(folder, request)
    check_writable(folder, overwrite or resumed is not None)
    if resumed and resumed[0].steps >= steps:
        return resumed[0]
    import_extra("stable_baselines3", "rl", "Training")
    from bulletswarm.rl.training.learner import Learner

    with ExitStack() as stack:
        groups = open_swarms(setup, mode, math.ceil(_ROBOTS / setup.count))
        for swarms in groups:
            stack.callback(swarms.close)
        history = resumed[0] if resumed else History(request, _references(setup))
        training = _training(groups[0], mode, command)
        learner = Learner(groups, training, scenario.seed, history.steps)
        if resumed:
            try:
                learner.restore(resumed[1])
            except (KeyError, RuntimeError, TypeError, ValueError):
                raise damaged(folder / CHECKPOINT) from None
        else:
            history.returns.append([0, _mean_return(setup, mode, learner.policy().act)])
        while history.steps < steps:
            reward = learner.learn(1 - history.steps / steps)
            history.steps += learner.batch
            history.rewards.append([history.steps, reward])
            if history.steps >= min(steps, history.returns[-1][0] + _CHECKPOINT_EVERY):
                tested = _mean_return(setup, mode, learner.policy().act)
                history.returns.append([history.steps, tested])
                _save(folder, learner, history, f"{scenario.name}, {mode}, seed {scenario.seed}")
            if progress:
                progress(min(history.steps, steps), steps)
    return history


def _check_trainable(setup: Setup, steps: int) -> None:
    name = setup.scenario.controller.name
    if steps < 1:
        raise InputError(f"--steps is {steps}; it should be at least 1.")
    if name not in BASE_LAWS:
        raise InputError(
            f"A policy takes its links and its reward's group from a shipped law, and {name} is "
            "none. Set controller.name to one from `bulletswarm list`."
        )
    if not setup.scenario.sensing.compass:
        raise InputError(
            "A policy compares measured directions with the reference's, so all robots need one "
            "frame. Set sensing.compass = true."
        )
    if (
        len({shape.formation.dimension for shape in (setup.shape, *setup.phase_shapes.values())})
        > 1
    ):
        raise InputError("A policy is for 2D or for 3D shapes, and this mission has both.")


def _earlier(folder: Path, request: dict[str, Any]) -> tuple[History, dict[str, Any]] | None:
    if not (folder / CHECKPOINT).is_file():
        return None
    history, arrays = read_checkpoint(folder / CHECKPOINT)
    # Keys that the scenario has gained since then have their defaults.
    stored = {key: value for key, value in history.request.items() if key != "action_mode"}
    try:
        before = history.request | Scenario.model_validate(stored).model_dump(mode="json")
    except ValueError:
        raise damaged(folder / CHECKPOINT) from None
    if changed := [key for key in request if request[key] != before.get(key)]:
        raise InputError(
            f"{folder} holds a training with another `{changed[0]}`. Choose another folder, or "
            "replace it with --overwrite."
        )
    return history, arrays


def _training(swarms: Swarms, mode: ActionMode, command: str) -> Training:
    setup = swarms.simulation.setup
    base = setup.scenario.controller.model_dump(mode="json", exclude_defaults=True)
    return Training(
        action_mode=mode,
        dimension=2 if swarms.dimension == 2 else 3,
        interface=setup.scenario.robots.interface,
        group=swarms.simulation.group,
        robot=setup.robot.name,
        control_rate=setup.scenario.simulation.control_rate,
        controller={key: value for key, value in base.items() if key in BASE_KEYS},
        command=command,
    )


def _references(setup: Setup) -> dict[str, float]:
    zero, law = _mean_return(setup, "direct", None), _mean_return(setup, "residual", None)
    return {"zero": zero, setup.law: law}


def _mean_return(setup: Setup, mode: str, actor: Actor | None) -> float:
    return float(episode_returns(setup, mode, actor, _TEST_SEEDS).mean())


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
