"""Any controller as a function from an environment's observation to its action, and back."""

import copy
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv

from bulletswarm.control.policies.runner import Actor, EnvSpec, PolicyRunner, PolicySpec
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.rl.controller_policy import Choice, ControllerAsPolicy
from bulletswarm.rl.tasks.scoring import custom_observe, make_task

_ALTERING = (gymnasium.ObservationWrapper, gymnasium.vector.VectorObservationWrapper)
_HARMLESS = ("FlattenObservation", "DtypeObservation")


def make_policy(env: Any, controller: Choice = None) -> Callable[[Any], Any]:
    """Turn a controller into a function from an environment's observation to its action.

    A policy measures through the observation alone, and so does a law in version 0. The rows of
    version 1 hold only the nearest neighbours, so there a law reads the environment's latest
    measurements instead, and takes no other observation than the latest.

    Args:
        env: A Gymnasium, vector or PettingZoo environment of this package, in this process.
        controller: A name as in `controller.name`, a class of your own, or what `as_controller`
            returns. By default it is the scenario's controller.

    Returns:
        A function that takes what `env` observes, and returns what `env.step` takes.

    Raises:
        InputError: If a wrapper changes the observations, or the environment does not measure what
            the controller needs.
    """
    return _adapt(env, controller, only_user=True)


def _adapt(env: Any, controller: Choice, only_user: bool) -> Callable[[Any], Any]:
    """Make the policy for an environment. Unless it is the `only_user`, others fly it as well."""
    inner = getattr(env, "unwrapped", env)
    _refuse_altered_observations(env, inner)
    if isinstance(inner, SyncVectorEnv):
        each = [_adapt(single, controller, only_user=False) for single in inner.envs]
        return lambda batch: np.stack([act(row) for act, row in zip(each, batch, strict=True)])
    if not isinstance(getattr(inner, "batch", None), BatchedEnv):
        raise InputError(
            "make_policy needs a bulletswarm environment in this process, from gym.make, "
            "gym.make_vec, bs.robot_env or bs.parallel_env."
        )
    batches = getattr(inner, "batches", [inner.batch])
    only_user &= len(batches) == 1
    policies = [ControllerAsPolicy(batch, controller, only_user) for batch in batches]
    if len(policies) == 1:
        return policies[0].for_agents if hasattr(inner, "possible_agents") else policies[0]
    if hasattr(inner, "possible_agents"):  # it flies one scenario at a time
        return lambda observations: policies[batches.index(inner.batch)].for_agents(observations)
    ends = np.cumsum([batch.worlds * batch.count for batch in batches])[:-1]
    return lambda rows: np.concatenate(
        [act(part) for act, part in zip(policies, np.split(rows, ends), strict=True)]
    )


def _refuse_altered_observations(env: Any, inner: Any) -> None:
    """Refuse any wrapper between `env` and `inner` that changes the observations."""
    while env is not inner and env is not None:
        below = getattr(env, "env", None)
        name = type(env).__name__
        spaces = [getattr(each, "observation_space", None) for each in (env, below)]
        if callable(spaces[0]) and below is not None:  # PettingZoo's
            spaces = [each.observation_space(inner.possible_agents[0]) for each in (env, below)]
        altered = isinstance(env, _ALTERING) or (below is not None and spaces[0] != spaces[1])
        if altered and name not in _HARMLESS:
            raise InputError(
                f"make_policy reads the environment's own observations, and {name} changes them. "
                "Give it, and its observations, from below that wrapper."
            )
        env = below


def as_controller(
    policy: Callable[[Any], Any],
    action_mode: str = "direct",
    version: int = 1,
    *,
    neighbours: int | None = None,
    messages: int | None = None,
    task: Any = None,
    per_robot: bool = False,
    edges: bool = False,
) -> PolicySpec:
    """Turn a function from observation to action into a controller for `simulate` and `compare`.

    Give `action_mode`, `version`, `neighbours`, `messages` and `task` as they were in the
    environment that the policy was made for.

    Args:
        policy: The function. If it has a memory, give it a method `reset`. That is called before
            each flight, and each swarm of a vector environment then gets a copy of its own.
        action_mode: What its actions mean.
        version: The version of the environment whose observations it takes.
        neighbours: The most neighbours in one robot's observation.
        messages: The numbers in one robot's message.
        task: The task whose `observe` makes its observations.
        per_robot: If true, the function gets a row for each robot. Otherwise it gets one swarm's
            observation, as the environment of `gymnasium.make` returns it.
        edges: If true, the function gets `info["neighbours"]` as a second argument, for a graph
            network. It is then called for one swarm at a time.

    Returns:
        An object to give as a controller.
    """
    if not callable(policy):
        hint = " For an SB3 model, give lambda obs: model.predict(obs, deterministic=True)[0]."
        raise InputError(f"{policy!r} is not callable.{hint if hasattr(policy, 'predict') else ''}")
    if isinstance(policy, ControllerAsPolicy) and policy.reads_environment:
        raise policy.tied_to_environment()
    observe = custom_observe(make_task(task, version))
    env_spec = EnvSpec(version, action_mode, neighbours, observe, messages=messages)
    if edges and not version:
        raise InputError("Version 0 has no edges. Give version=1.")
    has_memory = hasattr(policy, "reset")

    def make_actor(runner: PolicyRunner) -> Actor:
        worlds = runner.stack.worlds
        shared = runner.flies_one_swarm or not has_memory
        policies: list[Any] = [policy if shared else _copy_of(policy) for _ in range(worlds)]

        def act(rows: Floats) -> Any:
            if per_robot and shared and not edges:
                return policy(rows)
            given = [np.split(rows, worlds) if per_robot else rows.reshape(worlds, -1)]
            if edges:
                runner.observe()  # the rows may have come from an environment's own runner
                given.append(np.split(runner.neighbours(), worlds))
            return [np.asarray(each(*own)) for each, *own in zip(policies, *given, strict=True)]

        return Actor(act, (lambda world: policies[world].reset()) if has_memory else None)

    named = policy if hasattr(policy, "__qualname__") else type(policy)
    return PolicySpec(f"as_controller({named.__qualname__})", env_spec, make_actor)


def _copy_of(policy: Any) -> Any:
    """Copy a policy with its memory. That of a function is in its closure or its attributes."""
    cause = "it is a module's function, of which there is only one"
    try:
        is_function = isinstance(policy, FunctionType)
        copied = pickle.loads(cloudpickle.dumps(policy)) if is_function else copy.deepcopy(policy)
        if copied is not policy:
            return copied
    except Exception as error:
        cause = str(error)
    raise InputError(
        f"The policy has a memory, so each swarm needs a copy, and it cannot be copied: {cause}. "
        "Make it an object that copy.deepcopy can copy, or fly one swarm at a time."
    )
