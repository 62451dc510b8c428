"""Any controller as a function from an environment's observation to its action."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv

from bulletswarm.arrays import Floats
from bulletswarm.control.drivers import Driver
from bulletswarm.control.plugins import reference_to
from bulletswarm.control.policies.controller import PolicyDriver, base_settings
from bulletswarm.control.policies.network import Policy
from bulletswarm.control.task import Controller
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.rl.batch import Swarms
from bulletswarm.scenario.setup import Setup

Choice = str | os.PathLike[str] | type[Controller] | None
_FORGIVEN_BY = {  # the groups that contain each
    "translation": ("translation", "rotation", "scaling", "similarity", "affine"),
    "rotation": ("rotation", "similarity", "affine"),
    "scaling": ("scaling", "similarity", "affine"),
    "similarity": ("similarity", "affine"),
    "affine": ("affine",),
}


def make_policy(env: Any, controller: Choice = None) -> Callable[[Any], Any]:
    """`controller` is a name as in `controller.name`, or a class; by default, the scenario's.

    `env` is a Gymnasium, vector or PettingZoo environment of this package. The policy measures
    through the observation alone, and asks `env` only for the time and the mesh in force.
    """
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, SyncVectorEnv):
        each = [make_policy(single, controller) for single in inner.envs]
        return lambda batch: np.stack([act(row) for act, row in zip(each, batch, strict=True)])
    if not isinstance(getattr(inner, "swarms", None), Swarms):
        raise InputError(
            "make_policy needs a bulletswarm environment in this process, from gym.make, "
            "gym.make_vec or bs.parallel_env."
        )
    adapter = Adapter(inner.swarms, controller)
    return adapter.for_agents if hasattr(inner, "possible_agents") else adapter


class Adapter:
    def __init__(self, swarms: Swarms, controller: Choice) -> None:
        self._swarms = swarms
        self._class = controller if isinstance(controller, type) else None
        if isinstance(controller, type):
            self._name = reference_to(controller)
        elif isinstance(controller, str | os.PathLike):
            self._name = os.fspath(controller)
        elif controller is None:
            self._name = swarms.simulation.setup.scenario.controller.name or ""
        else:
            raise InputError(f"Give a controller's name or class, not {controller!r}.")
        self._build()

    def __call__(self, observation: Floats) -> Floats:
        swarms, shape = self._swarms, np.shape(observation)
        if np.size(observation) != swarms.copies * swarms.count * swarms.row_size:
            raise InputError(
                f"The observation has shape {shape}; give it as the environment returned it."
            )
        swarms.check_started()
        rows, members = np.reshape(observation, (-1, swarms.row_size)), swarms.simulation.members
        actions = np.zeros((len(rows), swarms.action_size), np.float32)
        if not swarms.simulation.lost_shape:
            chosen = self._act(rows[members])
            actions[members, : chosen.shape[1]] = chosen
        return actions.reshape(*shape[:-1], -1)

    def for_agents(self, observations: Mapping[str, Floats]) -> dict[str, Floats]:
        numbers = {agent: int(agent.rpartition("_")[2]) for agent in observations}
        rows = np.zeros((self._swarms.count, self._swarms.row_size), np.float32)
        for agent, number in numbers.items():
            rows[number] = observations[agent]
        actions = self(rows)
        return {agent: actions[number] for agent, number in numbers.items()}

    def _build(self) -> None:
        """Design the controller for the mesh in force."""
        swarms, simulation = self._swarms, self._swarms.simulation
        self._built_for, own = simulation.driver, simulation.setup
        settings = own.scenario.controller.model_copy(update={"name": self._name})
        scenario = own.scenario.model_copy(update={"controller": settings})
        setup = replace(own, scenario=scenario, user_class=self._class)
        self._feeds = self._feeds_of(setup)
        driver = self._feeds[0].driver
        if driver.task.leaders != self._built_for.task.leaders:
            raise InputError(
                f"{self._name} needs leaders, and this environment has none. Make it with "
                f"overrides={{'controller.name': '{self._name}'}}, or set formation.leaders."
            )
        if simulation.group not in _FORGIVEN_BY[driver.group]:
            warnings.warn(
                f"{self._name} leaves motions free that this environment counts as error. Make it "
                f"with overrides={{'controller.group': '{driver.group}'}} to forgive them",
                ScenarioWarning,
                stacklevel=2,
            )
        self._network: Policy | None = None
        if isinstance(driver, PolicyDriver) and self._acts_as_trained(driver.policy, setup):
            self._network = driver.policy
        self._is_base = self._name == own.scenario.controller.name
        if swarms.mode == "gains" and not (self._is_base or self._network):
            raise InputError(
                f"In action mode 'gains' an action only scales the gains of "
                f"{own.scenario.controller.name}, so it cannot stand for {self._name}. Use "
                "action_mode='direct'."
            )
        subtracts = swarms.mode == "residual" and not (self._is_base or self._network)
        self._bases = self._feeds_of(own) if subtracts else []

    def _acts_as_trained(self, policy: Policy, setup: Setup) -> bool:
        """Whether the environment does with a policy's actions what its training did."""
        own, mode = self._swarms.simulation.setup.scenario.controller, self._swarms.mode
        same_law = base_settings(policy, setup.scenario.controller) == own
        same_form = policy.training.dimension == self._swarms.dimension
        return policy.training.action_mode == mode and same_form and (mode == "direct" or same_law)

    def _feeds_of(self, setup: Setup) -> "list[_Feed]":
        """One for all swarms, or one each for a user's class, which expects a single swarm."""
        copies = self._swarms.copies
        together = 1 if ":" in setup.law else copies
        shape = self._swarms.simulation.held
        return [
            _Feed(self._swarms, setup.driver(shape, together), first)
            for first in range(0, copies, together)
        ]

    def _act(self, rows: Floats) -> Floats:
        if self._built_for is not self._swarms.simulation.driver:
            self._build()
        if self._network:
            return self._network.act(rows)
        if self._is_base and self._swarms.mode != "direct":
            return np.zeros((len(rows), 0))
        limit = self._built_for.task.limit
        commands = np.concatenate([feed(rows) for feed in self._feeds])
        if self._bases:
            commands = commands - np.concatenate([feed(rows) for feed in self._bases])
        # Too large a command keeps its direction, as it does in the loop.
        return commands / np.maximum(np.abs(commands).max(axis=1, keepdims=True), limit)


class _Feed:
    """Runs a driver on the observation rows of its swarms, from number `first` on."""

    def __init__(self, swarms: Swarms, driver: Driver, first: int) -> None:
        self.driver, self._swarms, self._observer = driver, swarms, swarms.observer
        name, copies, count = driver.task.settings.name, driver.task.copies, driver.links.count
        ranks = self._observer.ranks_of(driver.links)
        if ranks is None:
            raise InputError(
                f"{name} needs links that this environment does not measure. Make it with "
                f"overrides={{'controller.name': '{name}'}}."
            )
        if ranks.max() >= swarms.width:
            raise InputError(
                f"{name} needs neighbours={ranks.max() + 1} or "
                f"more, and the observation has room for {swarms.width}."
            )
        self._links, self._ranks = driver.links.tiled(copies), np.tile(ranks, copies)
        self._copies = slice(first, first + copies)
        self._rows = slice(first * count, (first + copies) * count)

    def __call__(self, rows: Floats) -> Floats:
        simulation = self._swarms.simulation
        for copy in np.flatnonzero(simulation.steps[self._copies] == 0).tolist():
            self.driver.reset(copy)
        time = float(simulation.times[self._copies.start])
        return self.driver(self._observer.decode(rows[self._rows], self._links, self._ranks, time))
