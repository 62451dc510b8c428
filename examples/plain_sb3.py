"""Plain Stable-Baselines3, with the whole swarm as one agent that tunes the element law's gains.

It stops after a few seconds; raise STEPS to learn more. `bulletswarm train` shares one policy
among the robots, which learns much faster and serves any number of them.
"""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import bulletswarm  # noqa: F401 - registers the environments

STEPS = 4096

env = Monitor(
    gym.make(
        "bulletswarm/heart-2d-v0", overrides={"duration": 4}, action_mode="gains", neighbours=5
    )
)
model = PPO("MlpPolicy", env, seed=0, device="cpu").learn(STEPS)
mean, spread = evaluate_policy(model, env, n_eval_episodes=5)
print(f"return {mean:.0f} ± {spread:.0f}")
env.close()
