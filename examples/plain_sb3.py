"""Plain Stable-Baselines3, with one policy for all robots. Afterwards:

    bulletswarm compare heart-3d --controller sb3:sb3-heart/model.zip --controller linear --out vs
    bulletswarm run heart-3d --controller sb3:sb3-heart/model.zip --video

The export, sb3-heart/policy.onnx, flies the same with neither PyTorch nor pickles.
"""

import argparse
import warnings
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import bulletswarm as bs


class Deterministic(torch.nn.Module):
    """The normaliser and the mean action, as one network."""

    def __init__(self, policy, normaliser):
        super().__init__()
        self.policy, self.clip = policy, normaliser.clip_obs
        self.mean = torch.tensor(normaliser.obs_rms.mean)
        self.spread = torch.tensor(normaliser.obs_rms.var + normaliser.epsilon).sqrt()

    def forward(self, rows):
        inputs = ((rows.double() - self.mean) / self.spread).clamp(-self.clip, self.clip).float()
        return self.policy.action_net(self.policy.mlp_extractor.forward_actor(inputs))


parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=3_000_000, help="robot-steps in all")
steps, folder = parser.parse_args().steps, Path("sb3-heart")
folder.mkdir(exist_ok=True)

torch.set_num_threads(1)
envs = VecNormalize(VecMonitor(bs.sb3_env("heart-3d", 32, overrides={"duration": 8})), gamma=0.98)
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 2e-3 * left,
    n_steps=64,
    batch_size=1024,
    n_epochs=4,
    gamma=0.98,
    policy_kwargs={"log_std_init": -2.0},
    seed=0,
    device="cpu",
).learn(steps)
model.save(folder / "model.zip")
envs.save(folder / "vecnormalize.pkl")  # found beside the model

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    example = (torch.zeros(1, *envs.observation_space.shape),)
    torch.onnx.export(
        Deterministic(model.policy, envs), example, folder / "policy.onnx", dynamo=False
    )
envs.close()
print(f"Saved model.zip, vecnormalize.pkl and policy.onnx in {folder}")
