"""What `train --env v1` does."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bulletswarm.control.policies.runner import Actor, PolicySpec
from bulletswarm.errors import InputError, import_extra, muted, suggest, warn
from bulletswarm.rl.batch import EnvConfig
from bulletswarm.rl.released import load_as_released
from bulletswarm.rl.tasks.scoring import fly_episodes
from bulletswarm.rl.training.session import UNSEEN_SEEDS, Recipe, document_of, open_robots
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.loading.suite import is_suite_name, scenarios_in
from bulletswarm.scenario.resolving.variations import Variations
from bulletswarm.storage.kinds import TRAINING_V1

if TYPE_CHECKING:
    from bulletswarm.rl.training.version_1.ppo import Learner

ALGORITHMS = ("ppo", "mappo")
_ROBOTS, _FEWEST_ROBOTS = 900, 128  # stepped together
_STEPS_PER_ROBOT = 5000  # a short training has fewer robots, so that it still makes 50 updates
# Far from training's, and from those that users type
_VALIDATION_SEEDS = range(2**31, 2**31 + 8)
_TEST_SEEDS = range(2**31 + 100, 2**31 + 125)


class Score(NamedTuple):
    """How a controller does in some episodes."""

    mean_return: float
    successes: int
    episodes: int


class HeldOut(NamedTuple):
    """Episodes that training never meets."""

    name: str
    scenarios: list[Scenario]
    seeds: Sequence[int]

    def score(self, controller: str | PolicySpec) -> Score:
        """Fly a policy, or the controller of this name."""
        keys = {"controller.name": controller} if isinstance(controller, str) else {}
        policy = None if isinstance(controller, str) else controller
        with muted():  # the training scenarios have given their warnings
            flown = [
                fly_episodes(Variations(load_scenario(each, keys), policy), None, self.seeds, True)
                for each in self.scenarios
            ]
        returns, successes = np.concatenate(flown, axis=1)
        return Score(float(returns.mean()), int(successes.sum()), len(returns))


class RecipeV1(Recipe):
    """PPO or MAPPO, with the policy saved as ONNX."""

    kind = TRAINING_V1
    usual_steps = 10_000_000
    most_between_checkpoints = 2_000_000

    def __init__(
        self, sources: Sequence[str], overrides: Mapping[str, Any], action_mode: str, algorithm: str
    ) -> None:
        if algorithm not in ALGORITHMS:
            raise InputError(
                f"There is no algorithm '{algorithm}'. {suggest(algorithm, ALGORITHMS)}"
            )
        self._names = scenarios_in(sources)
        self._overrides = overrides
        scenarios = [load_as_released(each, overrides) for each in self._names]
        self._configs = [EnvConfig(each, action_mode=action_mode, version=1) for each in scenarios]
        setups = [config.variations.setup for config in self._configs]
        if len({(each.period, each.plant.interface) for each in setups}) > 1:
            raise InputError(
                "One policy cannot serve scenarios that differ in their control rate or their "
                "interface. Train on each alone."
            )
        self._law = setups[0].scenario.controller.name or ""
        self._central = algorithm == "mappo"
        self._seed = scenarios[0].seed
        self._validation = self._held_out("validation", _VALIDATION_SEEDS)
        self.validation = self._validation.name
        self.test = self._held_out("test", _TEST_SEEDS)
        self.request = {
            "version": 1,
            "algorithm": algorithm,
            "action_mode": action_mode,
            "scenarios": list(map(document_of, scenarios)),
        }
        names = " + ".join(Path(each).stem if Path(each).exists() else each for each in sources)
        self.title = f"{names}, {algorithm.upper()}, {action_mode}, seed {self._seed}"

    @contextmanager
    def learner(self, done: int, steps: int) -> Iterator["Learner"]:
        for module in ("torch", "onnx", "onnxruntime"):
            import_extra(module, "rl", "Training")
        from bulletswarm.rl.training.version_1.ppo import Learner

        count = min(max(steps // _STEPS_PER_ROBOT, _FEWEST_ROBOTS), _ROBOTS)
        with closing(open_robots(self._configs, count)) as robots:
            yield Learner(robots, self._central, self._seed, done)

    def references(self) -> dict[str, float]:
        return {name: self._validation.score(name).mean_return for name in ("zero", self._law)}

    def validate(self, learner: "Learner") -> float:
        policy = PolicySpec("the policy", self._configs[0].env_spec, lambda _: Actor(learner.act))
        return self._validation.score(policy).mean_return

    def write_policy(self, learner: "Learner", path: Path) -> None:
        from bulletswarm.rl.training.version_1.export import write_onnx

        write_onnx(learner.actor, learner.robots, path)

    def test_scores(self, folder: Path) -> dict[str, Score]:
        """Fly the test with `zero`, with the scenario's law, and with the policy in a folder."""
        names = {"zero": "zero", self._law: self._law, "the policy": str(folder / self.policy)}
        return {label: self.test.score(name) for label, name in names.items()}

    def _held_out(self, split: str, seeds: Sequence[int]) -> HeldOut:
        """That split of the benchmark's tasks, if they alone are trained on, and it is not."""
        name, chosen = UNSEEN_SEEDS, self._names
        if all(map(is_suite_name, self._names)):
            splits = list(dict.fromkeys(f"{each.partition('/')[0]}/{split}" for each in chosen))
            members = scenarios_in(splits)
            if set(members) & set(self._names):
                warn(f"the {split} split is trained on, so {UNSEEN_SEEDS} stand in for it")
            elif not set(members) & set(splits):  # or a task has no such split
                name, chosen = " + ".join(splits), members
        return HeldOut(name, [load_as_released(each, self._overrides) for each in chosen], seeds)
