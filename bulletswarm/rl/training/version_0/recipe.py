"""What `train` does without `--env v1`."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bulletswarm.control.policies.actions import ActionMode, checked_mode
from bulletswarm.control.policies.policy import BASE_KEYS, Training, is_base_law, write_policy
from bulletswarm.errors import InputError, import_extra
from bulletswarm.rl.batch import EnvConfig
from bulletswarm.rl.training.session import UNSEEN_SEEDS, Recipe, document_of, open_robots
from bulletswarm.rl.training.version_0.evaluation import Act, neighbours_needed, policy_returns
from bulletswarm.scenario.loading.schema import Scenario
from bulletswarm.scenario.resolving.preparation import prepare
from bulletswarm.scenario.setup import Setup
from bulletswarm.storage.kinds import TRAINING

if TYPE_CHECKING:
    from bulletswarm.rl.training.version_0.learner import Learner

_ROBOTS = 192  # stepped together
_SEEDS = range(2**31, 2**31 + 4)  # far from training's, and from those that users type


class RecipeV0(Recipe):
    """A small network on features of each link, which is saved as arrays."""

    kind = TRAINING
    validation = UNSEEN_SEEDS
    usual_steps = 1_000_000
    most_between_checkpoints = 200_000

    def __init__(self, scenarios: Sequence[Scenario], action_mode: str, command: str = "") -> None:
        self._scenarios = scenarios
        self._mode = checked_mode(action_mode)
        self._setups = [prepare(scenario, for_any_law=True) for scenario in scenarios]
        self._training = common_training(self._setups, self._mode, command)
        documents = [document_of(each.scenario) for each in self._setups]
        self.request = {"action_mode": self._mode, "scenarios": documents}
        names = " + ".join(scenario.name for scenario in scenarios)
        self.title = f"{names}, {self._mode}, seed {scenarios[0].seed}"

    @contextmanager
    def learner(self, done: int, steps: int) -> Iterator["Learner"]:
        import_extra("stable_baselines3", "rl", "Training")
        from bulletswarm.rl.training.version_0.learner import Learner

        options = {"action_mode": self._mode, "neighbours": neighbours_needed(self._setups)}
        configs = [EnvConfig(each, **options) for each in self._scenarios]  # type: ignore[arg-type]
        with closing(open_robots(configs, _ROBOTS)) as robots:
            yield Learner(robots, self._training, self._scenarios[0].seed, done)

    def references(self) -> dict[str, float]:
        law = self._setups[0].scenario.controller.name or ""
        return {"zero": self._mean_return("direct"), law: self._mean_return("residual")}

    def validate(self, learner: "Learner") -> float:
        return self._mean_return(self._mode, learner.policy().act)

    def write_policy(self, learner: "Learner", path: Path) -> None:
        write_policy(learner.policy(), path)

    def _mean_return(self, mode: str, act: Act | None = None) -> float:
        returns = [policy_returns(setup, mode, act, _SEEDS).mean() for setup in self._setups]
        return float(sum(returns) / len(returns))


def common_training(setups: Sequence[Setup], mode: ActionMode, command: str = "") -> Training:
    """Describe what the policy is for, and refuse scenarios that one policy cannot serve."""
    first, *others = (_training(setup, mode, command) for setup in setups)
    for setup, other in zip(setups[1:], others, strict=True):
        for key, value in other:
            if value != getattr(first, key):
                raise InputError(
                    f"One policy cannot serve {setups[0].scenario.name} and {setup.scenario.name}, "
                    f"which differ in their {key.replace('_', ' ')}. Train on each alone."
                )
    return first


def _training(setup: Setup, mode: ActionMode, command: str) -> Training:
    """Describe what a policy for one scenario is for, or refuse the scenario."""
    scenario = setup.scenario
    settings = scenario.controller
    if not is_base_law(settings.name):
        raise InputError(
            f"A policy takes its links and its reward's group from a shipped formation law, and "
            f"{settings.name} is none. Set controller.name to an element law or a baseline."
        )
    if not scenario.sensing.compass:
        raise InputError(
            "A policy compares measured directions with the reference's, so all robots need one "
            "frame. Set sensing.compass = true."
        )
    dimension = setup.placement.formation.dimension
    if any(shape.formation.dimension != dimension for shape in setup.phase_placements.values()):
        raise InputError("A policy is for 2D or for 3D shapes. Leave one kind out of the mission.")
    return Training(
        action_mode=mode,
        dimension=2 if dimension == 2 else 3,
        interface=scenario.robots.interface,
        group=settings.group or setup.law().group,
        control_rate=scenario.simulation.control_rate,
        controller=settings.model_dump(mode="json", include=set(BASE_KEYS), exclude_defaults=True),
        command=command,
    )
