"""A controller as the policy of one batch of environments."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bulletswarm.control.lookup import find_policy
from bulletswarm.control.policies.actions import as_actions
from bulletswarm.control.policies.policy import Policy, PolicyLaw, base_settings
from bulletswarm.control.policies.runner import PolicyRunner, PolicySpec
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.control.spec import ControllerSpec, controller_name
from bulletswarm.core.arrays import FREEDOMS, Floats
from bulletswarm.core.user_code import reference_to
from bulletswarm.errors import InputError, warn
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.law_feed import LawFeed
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import CustomController
from bulletswarm.scenario.setup import Setup

Choice = str | os.PathLike[str] | CustomController


class ControllerAsPolicy:
    """A controller as a function from one batch's observation to its action."""

    def __init__(self, batch: BatchedEnv, controller: Choice, only_user: bool) -> None:
        """Find and design the controller. `only_user` is as in `PolicyRunner`."""
        self._batch = batch
        self._only_user = only_user
        self._policy = controller if isinstance(controller, PolicySpec) else None
        self._class = controller if isinstance(controller, type) else None
        self._settings = _settings_of(controller, batch)
        spec = ControllerSpec.parse(self._settings.name)
        if not (self._policy or spec.is_law):
            self._policy = find_policy(spec, self._settings.options, batch.count, batch.dimension)
        self._name = self._policy.name if self._policy else spec.name
        self._build()

    @property
    def reads_environment(self) -> bool:
        """Whether it is a law that reads the environment's measurements, not the observation."""
        return not (self._batch.rows_hold_links or self._policy or self._adds_nothing)

    def tied_to_environment(self) -> InputError:
        """The refusal to act on an observation from anywhere else."""
        return InputError(
            f"In make_policy, {self._name} reads the latest measurements of the environment that "
            "it was made for, so it can act only on that one's latest observation. To fly it "
            f"elsewhere, give {self._name} itself as the controller, or call make_policy again."
        )

    def __call__(self, observation: Floats) -> Floats:
        batch = self._batch
        shape = np.shape(observation)
        if np.size(observation) != batch.worlds * batch.count * batch.row_size:
            raise InputError(
                f"The observation has shape {shape}; give it as the environment returned it."
            )
        batch.check_started()
        rows = np.reshape(observation, (-1, batch.row_size))
        stack = batch.simulation.stack
        actions = np.zeros((len(rows), batch.action_size), np.float32)
        # A policy keeps its memory through a change of mesh. A law is designed anew.
        is_stale = (
            self._runner.stack is not stack if self._policy else self._built_for is not stack.law
        )
        if is_stale and not stack.lost_shape:
            self._build()
        if self._policy:
            self._runner.reset_policy(np.flatnonzero(batch.simulation.steps == 0).tolist())
            actions[:] = self._runner.act(rows)
        elif not stack.lost_shape:
            if self.reads_environment and not _is_same(rows, batch.latest):
                raise self.tied_to_environment()
            chosen = self._act(rows[stack.members])
            actions[stack.members, : chosen.shape[1]] = chosen
        return actions.reshape(*shape[:-1], -1)

    def for_agents(self, observations: Mapping[str, Floats]) -> dict[str, Floats]:
        """Act on PettingZoo's observations, which are by agent."""
        numbers = {agent: int(agent.rpartition("_")[2]) for agent in observations}
        numbers = {agent: each for agent, each in numbers.items() if each < self._batch.count}
        rows = np.zeros((self._batch.count, self._batch.row_size), np.float32)
        for agent, number in numbers.items():
            rows[number] = observations[agent]
        actions = self(rows)
        return {agent: actions[number] for agent, number in numbers.items()}

    def _build(self) -> None:
        """Design the controller for the current mesh."""
        batch = self._batch
        simulation = batch.simulation
        env_setup = simulation.setup
        self._built_for = simulation.stack.law
        if self._policy:
            self._runner = PolicyRunner(
                simulation.stack, self._policy, batch.dimension, only_user=self._only_user
            )
            _check_same_spec(self._runner, batch.runner)
            return
        if batch.mode == "rates":
            raise InputError(f"{self._name} commands no body rates. Use action_mode='direct'.")
        if batch.runner.env_spec.observe and batch.rows_hold_links:
            raise InputError("make_policy cannot read this task's observations as measurements.")
        scenario = env_setup.scenario.model_copy(update={"controller": self._settings})
        setup = replace(env_setup, scenario=scenario, user_class=self._class)
        self._feed = LawFeed(batch, setup)
        law = self._feed.law
        if law.context.leaders != self._built_for.context.leaders:
            raise InputError(
                f"{self._name} needs leaders, and this environment has none. Make it with "
                f"overrides={{'controller.name': '{self._name}'}}, or set formation.leaders."
            )
        if FREEDOMS[law.group] - FREEDOMS[simulation.group]:
            warn(
                f"{self._name} leaves motions free that this environment counts as error. Make it "
                f"with overrides={{'controller.group': '{law.group}'}} to forgive them"
            )
        self._network: Policy | None = None
        if (
            isinstance(law, PolicyLaw)
            and batch.rows_hold_links
            and self._acts_as_trained(law.policy, setup)
        ):
            self._network = law.policy
        self._adds_nothing = (
            batch.mode != "direct" and self._settings == env_setup.scenario.controller
        )
        if batch.mode == "gains" and not (self._adds_nothing or self._network):
            raise InputError(
                f"In action mode 'gains' an action only scales the gains of "
                f"{env_setup.scenario.controller.name}, so it cannot stand for {self._name}. Use "
                "action_mode='direct'."
            )
        subtracts = batch.mode == "residual" and not (self._adds_nothing or self._network)
        self._base = LawFeed(batch, env_setup) if subtracts else None

    def _acts_as_trained(self, policy: Policy, setup: Setup) -> bool:
        """Whether the environment does with a policy's actions what its training did."""
        env_settings = self._batch.simulation.scenario.controller
        mode = self._batch.mode
        same_law = base_settings(policy, setup.scenario.controller) == env_settings
        fits = policy.training.dimension == self._batch.dimension
        return policy.training.action_mode == mode and fits and (mode == "direct" or same_law)

    def _act(self, rows: Floats) -> Floats:
        """Compute the actions that stand for a law's commands, from rows by slot."""
        if self._network:
            return self._network.act(rows)
        if self._adds_nothing:
            return np.zeros((len(rows), 0))
        limit = self._built_for.context.limit
        commands = self._feed(rows) - (self._base(rows) if self._base else 0.0)
        if self._batch.runner.env_spec.commands_all:
            self._command_leaders(commands)
        return as_actions(commands, limit)

    def _command_leaders(self, commands: Floats) -> None:
        """Give the law's leaders, who here obey their actions, what they would do by themselves."""
        stack = self._batch.simulation.stack
        corrections = stack.guidance.corrections(stack.perception.readings.own)[stack.members]
        commands[stack.leading] = corrections[stack.leading, : commands.shape[1]]


def _settings_of(controller: Choice, batch: BatchedEnv) -> ControllerSettings:
    """The scenario's `[controller]` table, with this controller in it."""
    scenario = batch.simulation.scenario
    named = batch.config.variations.scenario.controller
    if isinstance(controller, type):
        return scenario.controller.model_copy(update={"name": reference_to(controller)})
    if controller is None and not ControllerSpec.parse(named.name).is_law:
        return named  # the environment itself has taken that policy's place
    if controller is None or isinstance(controller, PolicySpec):
        return scenario.controller
    return load_scenario(scenario, {"controller.name": controller_name(controller)}).controller


def _is_same(rows: Floats, latest: Floats) -> bool:
    """Whether an observation is the latest, also in half precision or without some robots' rows."""
    if np.array_equal(rows, latest):
        return True
    given = rows.any(axis=1)
    return np.allclose(rows[given], latest[given], rtol=2e-3, atol=1e-4)


def _check_same_spec(policy: PolicyRunner, env: PolicyRunner) -> None:
    """Refuse a policy that was made for an environment with other arguments."""
    given = _arguments_of(env)
    for key, needed in _arguments_of(policy).items():
        if needed != given[key]:
            raise InputError(
                f"{policy.policy.name} needs an environment whose {key} is {needed!r}, and this "
                f"one's is {given[key]!r}."
            )


def _arguments_of(runner: PolicyRunner) -> dict[str, object]:
    """The arguments of an environment that decide what a runner's numbers mean."""
    observe = getattr(runner.env_spec.observe, "__qualname__", "usual")
    return {
        "version": runner.env_spec.version,
        "action_mode": runner.env_spec.action_mode,
        "neighbours": runner.width,
        "messages": runner.messages,
        "task": observe.partition(".observe")[0],
    }
