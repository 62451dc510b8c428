"""BenchMARL's MAPPO with a graph network, trained on `drift` and then flown in `compare`.

    pip install benchmarl torch_geometric
    python examples/benchmarl_mappo.py --frames 20000

The robots have no goal, so each needs its neighbours. The policy gets only the robots' rows, and
the critic gets the true state. It needs the `rl` extra. The settings are not tuned, and the default
number of frames only shows that the parts fit: that policy does worse than `zero`.

The graph is complete: BenchMARL's `GnnConfig` takes no list of edges, so `info["neighbours"]` is
not used. Each robot therefore hears every other's features, with no delay or loss, which is more
than the laws are given. With `topology="empty"` a robot has only its own row.
"""

import argparse
import itertools
from pathlib import Path
from statistics import mean

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GnnConfig, MlpConfig, SequenceModelConfig
from tensordict import TensorDict
from torch_geometric.nn import GraphConv
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

import bulletswarm as bs

SCENARIO = "drift"
GROUP = "robot"  # TorchRL's name for the agents robot_0, robot_1 and so on
BATCH = 2000  # frames; a frame is one step of one swarm


class SwarmTask(PettingZooClass):
    """The scenario `name` as a BenchMARL task. Its `config` holds arguments of `parallel_env`."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        seeds = itertools.count(seed * 1000)  # or all copies would fly the same episodes
        return lambda: PettingZooWrapper(
            bs.parallel_env(self.name, version=1, true_state=True, **self.config),
            return_state=True,
            seed=next(seeds),
            device=device,
        )

    def supports_continuous_actions(self):
        return True

    def max_steps(self, env):
        return 10_000  # only a bound, as the scenario ends each episode

    @staticmethod
    def env_name():
        return "bulletswarm"


def make_experiment(frames, folder):
    """Set up MAPPO, with one policy for all robots, to log in `folder`."""
    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = frames
    config.on_policy_collected_frames_per_batch = BATCH
    config.on_policy_n_envs_per_worker = 4
    config.on_policy_n_minibatch_iters = 10
    config.on_policy_minibatch_size = 250
    config.lr = 3e-4
    config.gamma = 0.95
    config.evaluation = config.render = False  # `compare` judges the policy
    config.loggers = ["csv"]
    config.save_folder = folder
    algorithm = MappoConfig.get_from_yaml()
    algorithm.scale_mapping = "biased_softplus_0.3"  # the first noise of an action
    algorithm.share_param_critic = False  # each robot has a reward of its own
    mlp = {"num_cells": [64], "layer_class": torch.nn.Linear, "activation_class": torch.nn.Tanh}
    graph = GnnConfig("full", self_loops=False, gnn_class=GraphConv, gnn_kwargs={"aggr": "mean"})
    actor = SequenceModelConfig([MlpConfig(**mlp), graph, MlpConfig(**mlp)], [32, 32])
    # Episodes are short, for many starts, and exploration is not charged for.
    options = {"overrides": {"duration": 5}, "reward_weights": {"jerk": 0, "effort": 0}}
    task = SwarmTask(SCENARIO, options)
    return Experiment(task, algorithm, actor, 0, config, critic_model_config=MlpConfig(**mlp))


def fly(policy, folder, seeds=5):
    """Compare a policy with two laws, and return the runs. Its graph fixes the swarm's size."""

    def mappo(rows):
        robots = TensorDict(observation=torch.tensor(rows), batch_size=len(rows))
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return policy(TensorDict({GROUP: robots}))[GROUP, "action"].numpy()

    mine = bs.as_controller(mappo, per_robot=True)
    controllers = {"zero": "zero", "displacement": "displacement", "mappo": mine}
    return bs.compare(SCENARIO, controllers, seeds, out=folder, jobs=1, overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--frames", type=int, default=20_000, help="steps of a swarm in all")
    frames = parser.parse_args().frames
    folder = Path("benchmarl-drift")
    folder.mkdir(exist_ok=True)

    torch.set_num_threads(1)
    experiment = make_experiment(frames, folder)
    experiment.run()
    runs = fly(experiment.policy, folder / "comparison")
    for name in dict.fromkeys(run["controller"] for run in runs):
        returns = [run["return"] for run in runs if run["controller"] == name]
        print(f"{name}: mean return {mean(returns):.1f}")
    print(f"See {folder / 'comparison' / 'report.html'}")
