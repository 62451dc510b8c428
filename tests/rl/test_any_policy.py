"""Functions, Stable-Baselines3 models and ONNX files as controllers, and Minari datasets."""

import runpy
import shutil
import sys
from contextlib import closing
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest
from rl_episodes import fly

import bulletswarm as bs
from bulletswarm.scenario.loading.suite import scenarios_in

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder", "unpainted")]

ROOT = Path(__file__).parents[2]
BRIEF = {"duration": 1.0}


def make(scenario="heart-3d", overrides=BRIEF, **options):
    env = gym.make("bulletswarm/Formation-v1", scenario=scenario, overrides=overrides, **options)
    return closing(env)


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize(
    ("scenario", "keys", "options"),
    [
        ("windy", {"controller.name": "element-similarity"}, {}),
        ("heart-2d", {"robots.interface": "velocity"}, {"version": 0}),
        ("heart-3d", {"controller.name": "distance"}, {"action_mode": "gains", "neighbours": 2}),
        ("lab-heart", {}, {"action_mode": "residual"}),
        ("chase", {"duration": 0.7}, {"action_mode": "rates"}),
        ("heart-3d", {"failures": [{"robot": 2, "time": 0.5, "mode": "stop"}]}, {}),
    ],
)
def test_a_function_flies_and_is_judged_as_in_its_environment(scenario, keys, options):
    with make(scenario, BRIEF | keys, **options) as env:
        shape = (*env.action_space.shape, *env.observation_space.shape)
        matrix = np.random.default_rng(0).normal(0, 0.002, shape)
        _, info, positions = fly(env, policy := lambda observation: matrix @ observation, seed=3)
    run = bs.simulate(scenario, BRIEF | keys, 3, controller=bs.as_controller(policy, **options))
    np.testing.assert_array_equal(run.positions[-1], positions)
    assert run.summary["final_error"] == pytest.approx(info["error"])
    assert run.summary["controller"].startswith("as_controller(")


def test_the_record_of_a_function_opens():
    idle = bs.as_controller(lambda observation: np.zeros(21))
    run = bs.simulate("heart-3d", {"duration": 0.1}, controller=idle)
    assert bs.Run.load(run.save("run")).summary == run.summary


@pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
@pytest.mark.parametrize(
    ("scenario", "name"),
    [("cube-64", "distance"), ("chase", "element-rotation"), ("pillars", "linear[goal=3]")],
)
def test_a_controller_flies_through_version_1_as_in_simulate(scenario, name):
    with make(scenario) as env:
        positions = fly(env, bs.make_policy(env, name), seed=3).positions
    expected = bs.simulate(scenario, BRIEF, 3, controller=name).positions[-1]
    np.testing.assert_allclose(positions, expected, atol=1e-4)


def test_make_policy_refuses_altered_observations_and_another_form():
    with make() as env, closing(gym.make_vec("bulletswarm/heart-3d-v0", 2)) as envs:
        scaled = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.NormalizeObservation(env))
        for wrapped in (scaled, gym.wrappers.vector.NormalizeObservation(envs)):
            with pytest.raises(bs.InputError, match="NormalizeObservation changes them"):
                bs.make_policy(wrapped)
        with pytest.raises(bs.InputError, match="whose version is 1"):
            bs.make_policy(envs, "linear")


def test_a_faulty_function_is_named():
    with pytest.raises(bs.InputError, match="3 numbers for each of 7 robots"):
        bs.simulate("heart-3d", controller=bs.as_controller(lambda observation: [0.0]))
    with pytest.raises(bs.InputError, match="as_controller"):
        bs.simulate("heart-3d", controller=lambda observation: [0.0])
    run = bs.simulate("heart-3d", controller=bs.as_controller(lambda observation: 1 / 0))
    assert "ZeroDivisionError" in run.summary["missed"][0]["message"]


def test_the_sb3_example_leaves_a_model_and_an_export_that_fly_alike(monkeypatch):
    sb3_env = bs.sb3_env
    monkeypatch.setattr(bs, "sb3_env", lambda name, _, **options: sb3_env(name, 16, **options))
    run_example("plain_sb3.py", monkeypatch, "--steps", "14336")  # the last update's rate is 0
    names, keys = ["sb3:sb3-heart/model.zip", "sb3-heart/policy.onnx", "zero"], {"duration": 3}
    model, exported, idle = (bs.simulate("heart-3d", keys, controller=n).positions for n in names)
    assert np.abs(model - exported).max() < 1e-3 and np.abs(model - idle).max() > 0.02
    shutil.move("sb3-heart/vecnormalize.pkl", "elsewhere.pkl")
    with pytest.raises(bs.InputError, match="trained behind VecNormalize"):
        bs.simulate("heart-3d", keys, controller=names[0])
    again = bs.simulate("heart-3d", keys, controller=f"{names[0]}[normaliser=elsewhere.pkl]")
    np.testing.assert_array_equal(again.positions, model)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [("PPO", {"version": 0, "action_mode": "residual"}), ("SAC", {"neighbours": 3})],
)
def test_a_model_for_a_whole_swarm_remembers_its_environment(algorithm, options):
    import stable_baselines3  # slow

    learner = getattr(stable_baselines3, algorithm)
    with make("heart-2d", BRIEF | {"controller.name": "distance"}, **options) as env:
        small = {"n_steps": 64} if algorithm == "PPO" else {"buffer_size": 99}
        model = learner("MlpPolicy", env, seed=0, device="cpu", **small).learn(64)
        model.save("model")
        positions = fly(env, lambda seen: model.predict(seen, deterministic=True)[0], 3).positions
    keys = BRIEF | {"controller.name": "distance"} if algorithm == "SAC" else BRIEF
    run = bs.simulate("heart-2d", keys, 3, controller="sb3:model.zip")
    np.testing.assert_allclose(run.positions[-1], positions, atol=1e-6)
    with pytest.raises(bs.InputError, match="fits only that many robots"):
        bs.simulate("heart-3d", controller="sb3:model.zip")


@pytest.mark.parametrize("task", ["drift", "carry", "clutter", "relay", "pillars-2"])
def test_a_shipped_policy_passes_a_task_that_doing_nothing_fails(task):
    unseen = scenarios_in(task.removesuffix("-2") + "/validation")[1]
    policy, idle = (bs.simulate(unseen, controller=name) for name in (f"ppo-{task}", "zero"))
    assert policy.summary["success"] and not idle.summary["success"]


@pytest.mark.parametrize(
    "name", ["ppo-wake", "ppo-pillars", "ppo-scramble", "ppo-chase", "ppo-faults"]
)
def test_a_released_policy_flies_a_shape_that_it_never_met(name):
    """The benchmark has enough seeds to rank it; these show that file and observation still fit."""
    unseen = scenarios_in(name.removeprefix("ppo-") + "/test")[0]
    totals = []
    with closing(bs.robot_env(unseen, 2, neighbours=3)) as robots:
        for controller in (name, "element-translation"):
            policy, rows, total = bs.make_policy(robots, controller), robots.reset(seed=0)[0], 0.0
            running = np.ones(robots.num_envs, bool)
            while running.any():
                rows, rewards, terminated, truncated, _ = robots.step(policy(rows))
                total, running = total + rewards @ running, running & ~(terminated | truncated)
            totals.append(total)
    assert totals[0] > totals[1] > 0


def write_linear_onnx(path, matrix, shape):
    tensor = onnx.helper.make_tensor_value_info
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("MatMul", ["x", "w"], ["y"])],
        "linear",
        [tensor("x", onnx.TensorProto.FLOAT, [*shape, len(matrix)])],
        [tensor("y", onnx.TensorProto.FLOAT, None)],
        [onnx.numpy_helper.from_array(matrix, "w")],
    )
    opsets = [onnx.helper.make_opsetid("", 17)]
    onnx.save(onnx.helper.make_model(graph, ir_version=8, opset_imports=opsets), path)


@pytest.mark.parametrize(
    ("sizes", "batch", "options"),
    [
        ((118, 4), ["n"], {"action_mode": "rates"}),
        ((244, 3), [5], {"version": 0}),
        ((7 * 78, 21), [], {"neighbours": 2}),
    ],
)
def test_an_onnx_file_with_no_note_is_known_by_its_sizes(sizes, batch, options):
    matrix = np.random.default_rng(0).normal(0, 0.004, sizes).astype(np.float32)
    write_linear_onnx("policy.onnx", matrix, batch)
    same = bs.as_controller(lambda rows: rows.reshape(-1, sizes[0]) @ matrix, **options)
    runs = [bs.simulate("heart-3d", {"duration": 0.5}, controller=c) for c in ("policy.onnx", same)]
    np.testing.assert_allclose(runs[0].positions, runs[1].positions, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("text.onnx", "no sound ONNX file"),
        ("missing.onnx", "missing.onnx"),
        ("odd.onnx", "takes 5 numbers and gives 3"),
        ("policy.onnx", "takes 5 numbers and gives 4.*'direct'.*no note"),
        (".", "Did you mean './policy.onnx'"),
        ("actor.pt", "as ONNX"),
        ("odd.onnx[mode=rates]", "no option 'mode'"),
        ("sb3:text.onnx", "no Stable-Baselines3 model"),
        ("model.zip", "write sb3:model.zip"),
        ("linear[gaol=2]", "Did you mean 'goal'"),
        ("distance[stifness=2]", "Did you mean 'stiffness'"),
        ("distance[stiffness]", "give each setting once"),
    ],
)
def test_what_is_no_policy_is_refused(name, message):
    Path("text.onnx").write_text("weights")
    write_linear_onnx("odd.onnx", np.zeros((5, 3), np.float32), [1])
    write_linear_onnx("policy.onnx", np.zeros((5, 4), np.float32), [1])
    with pytest.raises(bs.InputError, match=message):
        bs.simulate("heart-3d", controller=name)


def test_minari_reads_a_dataset_whose_actions_repeat_its_episodes(tmp_path, monkeypatch):
    import minari  # slow

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with make("windy", {"duration": 0.5}) as env:
        bs.to_minari(env, bs.make_policy(env), "windy/law-v0", episodes=2, seed=5)
        with pytest.raises(bs.InputError, match="holds a dataset already"):
            bs.to_minari(env, bs.make_policy(env), "windy/law-v0")
    dataset = minari.load_dataset("windy/law-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 48)
    with closing(dataset.recover_environment()) as env:
        episode = dataset[1]
        np.testing.assert_array_equal(env.reset(seed=6)[0], episode.observations[0])
        rewards = [env.step(action)[1] for action in episode.actions]
    np.testing.assert_array_equal(rewards, episode.rewards)


def test_an_onnx_note_of_format_1_is_read_and_a_later_one_refused():
    """The stored network gives zeros, in `residual` mode beside `distance`."""
    stored = ROOT / "tests/stored/policy-1.onnx"
    runs = [bs.simulate("heart-3d", BRIEF, controller=each) for each in (stored, "distance")]
    np.testing.assert_array_equal(runs[0].positions, runs[1].positions)
    model = onnx.load(stored)
    onnx.helper.set_model_props(model, {"bulletswarm": '{"format": 2}'})
    onnx.save(model, "later.onnx")
    with pytest.raises(bs.InputError, match="Upgrade"):
        bs.simulate("heart-3d", controller="later.onnx")


def test_a_policy_warns_on_another_interface_than_it_was_trained_on():
    write_linear_onnx("policy.onnx", np.zeros((118, 3), np.float32), ["n"])
    model = onnx.load("policy.onnx")
    with closing(bs.robot_env("heart-3d", 1, overrides={"robots.interface": "velocity"})) as robots:
        onnx.helper.set_model_props(model, {"bulletswarm": robots.single_action_space.bulletswarm})
    onnx.save(model, "policy.onnx")
    with pytest.warns(UserWarning, match="trained on the velocity interface") as caught:
        bs.simulate("heart-3d", {"duration": 0.1}, controller="policy.onnx")
    assert caught[0].filename == __file__  # where the user can act on it


@pytest.mark.parametrize("inputs", [3 * 118, 2 * 118, 3 * 244, 3 * 98])
def test_stacked_frames_are_not_taken_for_one_long_row(inputs):
    write_linear_onnx("stacked.onnx", np.zeros((inputs, 3), np.float32), ["n"])
    with pytest.raises(bs.InputError, match=r"stacked frames.*version=.*neighbours="):
        bs.simulate("heart-3d", BRIEF, controller="stacked.onnx")


def test_a_row_that_could_be_stacked_frames_flies_as_its_options_say():
    write_linear_onnx("long.onnx", np.zeros((354, 3), np.float32), ["n"])
    run = bs.simulate("heart-3d", {"duration": 0.1}, controller="long.onnx[neighbours=35]")
    assert run.time[-1] > 0
    write_linear_onnx("twenty.onnx", np.zeros((204, 3), np.float32), ["n"])
    with pytest.warns(UserWarning, match="neighbours=20"):
        bs.simulate("heart-3d", {"duration": 0.1}, controller="twenty.onnx")
