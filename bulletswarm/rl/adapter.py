"""Any controller as a function from an environment's observation to its action."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv

from bulletswarm.arrays import FREEDOMS, Floats
from bulletswarm.catalogue import reference_to
from bulletswarm.control.law import Controller, Law
from bulletswarm.control.policies.policy import Policy, PolicyLaw, base_settings
from bulletswarm.errors import InputError, warn
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.tasks.formation import FormationTask
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.radio import Radio
from bulletswarm.sensing.readings import LinkRequest, Messages

Choice = str | os.PathLike[str] | type[Controller] | None


def make_policy(env: Any, controller: Choice = None) -> Callable[[Any], Any]:
    """`controller` is a name as in `controller.name`, or a class; by default, the scenario's.

    `env` is a Gymnasium, vector or PettingZoo environment of this package. The policy measures
    through the observation alone, and asks `env` only for the time and the mesh in force.
    """
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, SyncVectorEnv):
        each = [make_policy(single, controller) for single in inner.envs]
        return lambda batch: np.stack([act(row) for act, row in zip(each, batch, strict=True)])
    if not isinstance(getattr(inner, "batch", None), BatchedEnv):
        raise InputError(
            "make_policy needs a bulletswarm environment in this process, from gym.make, "
            "gym.make_vec or bs.parallel_env."
        )
    if not isinstance(inner.batch.task, FormationTask):
        raise InputError("make_policy cannot read this task's observations as measurements.")
    adapter = Adapter(inner.batch, controller)
    return adapter.for_agents if hasattr(inner, "possible_agents") else adapter


class Adapter:
    def __init__(self, batch: BatchedEnv, controller: Choice) -> None:
        self._batch = batch
        self._class = controller if isinstance(controller, type) else None
        if isinstance(controller, type):
            self._name = reference_to(controller)
        elif isinstance(controller, str | os.PathLike):
            self._name = os.fspath(controller)
        elif controller is None:
            self._name = batch.simulation.scenario.controller.name or ""
        else:
            raise InputError(f"Give a controller's name or class, not {controller!r}.")
        self._build()

    def __call__(self, observation: Floats) -> Floats:
        batch, shape = self._batch, np.shape(observation)
        if np.size(observation) != batch.worlds * batch.count * batch.row_size:
            raise InputError(
                f"The observation has shape {shape}; give it as the environment returned it."
            )
        batch.check_started()
        rows = np.reshape(observation, (-1, batch.row_size))
        members = batch.simulation.stack.members
        actions = np.zeros((len(rows), batch.action_size), np.float32)
        if not batch.simulation.stack.lost_shape:
            chosen = self._act(rows[members])
            actions[members, : chosen.shape[1]] = chosen
        return actions.reshape(*shape[:-1], -1)

    def for_agents(self, observations: Mapping[str, Floats]) -> dict[str, Floats]:
        numbers = {agent: int(agent.rpartition("_")[2]) for agent in observations}
        rows = np.zeros((self._batch.count, self._batch.row_size), np.float32)
        for agent, number in numbers.items():
            rows[number] = observations[agent]
        actions = self(rows)
        return {agent: actions[number] for agent, number in numbers.items()}

    def _build(self) -> None:
        """Design the controller for the mesh in force."""
        batch, simulation = self._batch, self._batch.simulation
        self._built_for, own = simulation.stack.law, simulation.setup
        settings = own.scenario.controller.model_copy(update={"name": self._name})
        scenario = own.scenario.model_copy(update={"controller": settings})
        setup = replace(own, scenario=scenario, user_class=self._class)
        self._feed = _Feed(batch, setup)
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
        if isinstance(law, PolicyLaw) and self._acts_as_trained(law.policy, setup):
            self._network = law.policy
        self._is_base = self._name == own.scenario.controller.name
        if batch.mode == "gains" and not (self._is_base or self._network):
            raise InputError(
                f"In action mode 'gains' an action only scales the gains of "
                f"{own.scenario.controller.name}, so it cannot stand for {self._name}. Use "
                "action_mode='direct'."
            )
        subtracts = batch.mode == "residual" and not (self._is_base or self._network)
        self._base = _Feed(batch, own) if subtracts else None

    def _acts_as_trained(self, policy: Policy, setup: Setup) -> bool:
        """Whether the environment does with a policy's actions what its training did."""
        own, mode = self._batch.simulation.scenario.controller, self._batch.mode
        same_law = base_settings(policy, setup.scenario.controller) == own
        same_form = policy.training.dimension == self._batch.dimension
        return policy.training.action_mode == mode and same_form and (mode == "direct" or same_law)

    def _act(self, rows: Floats) -> Floats:
        if self._built_for is not self._batch.simulation.stack.law:
            self._build()
        if self._network:
            return self._network.act(rows)
        if self._is_base and self._batch.mode != "direct":
            return np.zeros((len(rows), 0))
        limit = self._built_for.context.limit
        commands = self._feed(rows) - (self._base(rows) if self._base else 0.0)
        # Too large a command keeps its direction, as it does in the loop.
        return commands / np.maximum(np.abs(commands).max(axis=1, keepdims=True), limit)


class _Feed:
    """Runs a setup's law on the observation rows of all worlds."""

    def __init__(self, batch: BatchedEnv, setup: Setup) -> None:
        assert isinstance(batch.task, FormationTask)
        self.law: Law = setup.law(batch.simulation.stack.held, batch.worlds)
        self._batch, self._encoder = batch, batch.task.encoder
        name, ranks = setup.scenario.controller.name, self._encoder.ranks_of(self.law.links)
        if ranks is None:
            raise InputError(
                f"{name} needs links that this environment does not measure. Make it with "
                f"overrides={{'controller.name': '{name}'}}."
            )
        if ranks.max() >= self._encoder.width:
            raise InputError(
                f"{name} needs neighbours={ranks.max() + 1} or more, and the observation has room "
                f"for {self._encoder.width}."
            )
        self._links, self._ranks = self.law.links.tiled(batch.worlds), np.tile(ranks, batch.worlds)
        # Messages are no part of an observation, so the law gets a radio of its own.
        self._name, sim, links = name, batch.simulation, self._links
        self._request = LinkRequest(links.observer, links.neighbour, dimension=3)
        self._radio = Radio(sim.scenario.radio, setup.period, None, sim.truth.positions, sim.steps)

    def __call__(self, rows: Floats) -> Floats:
        simulation = self._batch.simulation
        for world in np.flatnonzero(simulation.steps == 0).tolist():
            self.law.reset(world)
            self._radio.reset(world, seed=world)
        if self.law.needs & {"position", "obstacles"}:
            raise InputError(
                f"{self._name} needs positions or obstacles, which an observation does not hold. "
                "Make it the environment's controller.name, with action_mode='residual'."
            )
        seen = self._encoder.decode(rows, self._links, self._ranks, simulation.times)
        seen.inbox, seen.received = Messages.nothing(len(self._links), 0)
        if (outbox := self.law.outbox) is not None:
            seen.inbox, received = self._radio.carry(outbox, self._request, seen.valid, None)
            seen.received = received & (simulation.steps > 0).repeat(len(self.law.links))
        return self.law(seen)
