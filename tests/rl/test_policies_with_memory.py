"""Recurrent and frame-stacked policies from files, against the libraries that trained them."""

import warnings
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

import bulletswarm as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder", "unpainted")]

BRIEF = {"duration": 0.25}
STEPS = 12


def actions_under(name):
    """Fly two swarms through two episodes, the second one's cut short. Returns rows and actions."""
    with closing(bs.robot_env("heart-3d", 2, overrides=BRIEF)) as robots:
        policy, rows, flown = bs.make_policy(robots, name), robots.reset(seed=0)[0], []
        for step in range(STEPS - 1):
            if step == 5:
                rows = robots.reset(options={"reset_mask": robots.swarm_of == 1})[0]
            starts = (robots.batch.simulation.steps == 0)[robots.swarm_of]
            flown.append((rows, starts, policy(rows)))
            rows = robots.step(flown[-1][2])[0]
    return flown


def export(network, inputs, axes):
    import torch

    names = [f"input_{number}" for number in range(len(inputs))]
    dynamic = {name: {axis: "batch"} for name, axis in zip(names, axes, strict=False)}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network, inputs, "policy.onnx", dynamo=False, input_names=names, dynamic_axes=dynamic
        )


@pytest.mark.parametrize("axes", [(0, 1, 1), ()])
def test_an_onnx_network_keeps_its_states_for_each_robot_until_its_swarm_restarts(axes):
    import torch

    class Recurrent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.lstm = torch.nn.LSTM(118, 3, num_layers=2)

        def forward(self, rows, hidden, cell):
            outputs, (hidden, cell) = self.lstm(rows[None], (hidden, cell))
            return outputs[0], outputs.sum(), hidden, cell

    torch.manual_seed(0)
    network = Recurrent()
    export(network, (torch.zeros(1, 118), torch.zeros(2, 1, 3), torch.ones(2, 1, 3)), axes)
    states = torch.zeros(2, 2, 14, 3)
    for rows, starts, actions in actions_under("policy.onnx"):
        states[:, :, starts] = 0
        with torch.no_grad():
            expected, _, states[0], states[1] = network(torch.from_numpy(rows), *states)
        np.testing.assert_allclose(actions, expected, atol=1e-5)


def test_a_state_whose_batch_could_be_its_layers_is_refused():
    import torch

    class Layered(torch.nn.Module):
        def forward(self, rows, hidden):
            return rows[:, :3] + hidden[-1], hidden + rows[:, :3]

    export(Layered(), (torch.zeros(2, 118), torch.zeros(2, 2, 3)), ())
    with pytest.raises(bs.InputError, match="either of two axes"):
        bs.simulate("heart-3d", BRIEF, controller="policy.onnx")


def test_an_onnx_input_that_no_output_renews_is_refused():
    import torch

    class Forgetful(torch.nn.Module):
        def forward(self, rows, hidden):
            return rows[:, :3] + hidden[:, :3]

    export(Forgetful(), (torch.zeros(1, 118), torch.zeros(1, 5)), (0, 0))
    with pytest.raises(bs.InputError, match="next value of the input 'input_1'"):
        bs.simulate("heart-3d", BRIEF, controller="policy.onnx")


def test_an_onnx_network_takes_frames_as_gymnasium_stacks_them():
    import torch

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(3 * 826, 21))
    export(network, (torch.zeros(1, 3, 826),), ())
    env = gym.make("bulletswarm/heart-3d-v1", overrides=BRIEF)
    with closing(gym.wrappers.FrameStackObservation(env, 3)) as stacked, torch.no_grad():
        frames = stacked.reset(seed=0)[0]
        for _ in range(STEPS):
            frames = stacked.step(network(torch.from_numpy(frames[None]))[0].numpy())[0]
        positions = env.unwrapped.batch.simulation.truth.positions.copy()
    run = bs.simulate("heart-3d", BRIEF, controller="policy.onnx[frames=3]")
    np.testing.assert_allclose(run.positions[-1], positions, atol=1e-6)
    for options, message in (("frames=4", "not 4 equal frames"), ("padding=zeros", "'zero'")):
        with pytest.raises(bs.InputError, match=message):
            bs.simulate("heart-3d", BRIEF, controller=f"policy.onnx[{options}]")
    export(network, (torch.zeros(1, 826, 3),), ())
    with pytest.raises(bs.InputError, match="frames on the last axis"):
        bs.simulate("heart-3d", BRIEF, controller="policy.onnx[frames=3]")


@pytest.mark.parametrize("kind", ["recurrent", "normalised frames", "normalised stack"])
def test_an_sb3_model_acts_as_behind_its_wrappers(kind):
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    robots = bs.sb3_env("heart-3d", 1, overrides=BRIEF)
    if kind == "recurrent":
        envs, small = robots, {"lstm_hidden_size": 8, "n_lstm_layers": 2}
        model = RecurrentPPO("MlpLstmPolicy", envs, n_steps=8, batch_size=56, policy_kwargs=small)
    else:
        envs = VecFrameStack(VecNormalize(robots), 3)
        if kind == "normalised stack":
            envs = VecNormalize(VecFrameStack(robots, 3))
        model = PPO("MlpPolicy", envs, n_steps=8, batch_size=56)
    model.learn(56).save("model")
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
        normaliser.save("vecnormalize.pkl")
    robots._seed = 0
    envs.set_options({"stagger": False})
    rows, states, flown = envs.reset(), None, []
    for _ in range(STEPS - 1):
        actions, states = model.predict(rows, states, deterministic=True)
        rows = envs.step(actions)[0]
        flown.append(actions)
    envs.close()
    ours = [actions[:7] for *_, actions in actions_under("sb3:model.zip")]
    np.testing.assert_allclose(ours, flown, atol=1e-5)
    assert np.ptp(flown, axis=0).max() > 1e-3
