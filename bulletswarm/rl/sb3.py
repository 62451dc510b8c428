"""The robots' vector environment as Stable-Baselines3 takes it."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from bulletswarm.core.arrays import Bools, Floats
from bulletswarm.rl.attributes import SwarmAttributes, refuse_to_set, set_ranges
from bulletswarm.rl.env import info_of_row
from bulletswarm.rl.vector import RobotVectorEnv


class RobotsVecEnv(SwarmAttributes, VecEnv):
    """Wraps a `RobotVectorEnv` that resets in the same step, and staggers its first episodes."""

    def __init__(self, robots: RobotVectorEnv) -> None:
        self.robots = robots
        self.swarms = robots.swarms
        self._seed: Any = None
        super().__init__(
            robots.num_envs, robots.single_observation_space, robots.single_action_space
        )

    def seed(self, seed: Any = None) -> list[Any]:
        # Scrambled, so that a training never meets the episodes that `run` and `compare` fly.
        self._seed = None if seed is None else np.random.default_rng(seed).integers(2**32, 2**62)
        return [seed] * self.num_envs

    def reset(self) -> Floats:
        seed = self._seed
        self._seed = None
        options = {"stagger": True} | self._options[0]
        self._reset_options()
        return self.robots.reset(seed=seed, options=options)[0]

    def step_async(self, actions: Floats) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.robots.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        dones = terminated | truncated
        for row in np.flatnonzero(dones).tolist():
            last = info["final_info"].items()
            infos[row] = info_of_row({key: values for key, values in last if key[0] != "_"}, row)
            infos[row]["terminal_observation"] = info["final_obs"][row]
            infos[row]["TimeLimit.truncated"] = not terminated[row]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.robots.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        envs = [self.robots.envs[row] for row in self._get_indices(indices)]
        return [
            getattr(env if attr_name == "randomise" else self.robots, attr_name) for env in envs
        ]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `randomise` for the swarms of these rows."""
        if attr_name != "randomise":
            raise refuse_to_set(attr_name)
        swarms = [self.robots.envs[row].swarms[0] for row in self._get_indices(indices)]
        set_ranges(swarms, [value] * len(swarms))

    def env_method(self, method_name: str, *_: Any, **__: Any) -> list[Any]:
        raise AttributeError(f"a single robot has no method {method_name}")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
