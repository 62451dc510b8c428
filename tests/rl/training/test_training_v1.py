"""`train --env v1`, its network and the files that it leaves."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.rl.training import session
from bulletswarm.rl.training.version_1 import recipe

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder")]

STORED = Path(__file__).parents[2] / "stored"
BRIEF = ["--env", "v1", "--set", "duration=0.25", "--steps", "1", "--out", "out"]


@pytest.fixture(autouse=True)
def _on_few_robots(monkeypatch):
    monkeypatch.setattr(recipe, "_ROBOTS", 7)
    monkeypatch.setattr(recipe, "_VALIDATION_SEEDS", [2**31])
    monkeypatch.setattr(recipe, "_TEST_SEEDS", [2**31 + 1])
    monkeypatch.setattr(session, "save_learning_curve", lambda path, *_: path.write_text("plot"))


def history_in(folder):
    return session.read_checkpoint(Path(folder, "checkpoint.npz")).history


def learner_for(scenario, central=True, **options):
    """A learner whose weights are random, where those of a new one are mostly zero."""
    import torch

    from bulletswarm.rl.training.version_1.ppo import Learner

    robots = bs.robot_env(scenario, 2, autoreset_mode="SameStep", **options)
    learner = Learner(robots, central, seed=0)
    for weights in learner.actor.parameters():
        weights.data += 0.02 * torch.randn_like(weights)
    return learner


def test_it_learns_to_hold_a_shape_by_its_neighbours_and_flies_a_larger_swarm(monkeypatch, capsys):
    monkeypatch.setattr(recipe, "_ROBOTS", 900)
    keys = ["--set", "robots.interface=velocity", "--set", "duration=3"]
    arguments = ["--env", "v1", "--algorithm", "mappo", "--steps", "250000", "--out", "out"]
    assert main(["train", "double-integrator", *keys, *arguments]) == 0
    assert "On unseen seeds of the training scenarios" in capsys.readouterr().out
    history = history_in("out")
    zero, law = history.references.values()
    assert history.returns[-1][1] - zero > 0.5 * (law - zero) > 0
    cube = {"robots.interface": "velocity", "formation": {"shape": "cube", "count": 18}}
    run = bs.simulate("double-integrator", cube, controller="out/policy.onnx")
    assert run.error[-1] < 0.05 < 0.3 * run.error[0]


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("clutter", {"messages": 2}),
        ("chase", {"action_mode": "rates"}),
        ("heart-2d", {"action_mode": "gains", "central": False}),
    ],
)
def test_the_exported_and_the_restored_policy_act_as_the_trained_one(scenario, options):
    from bulletswarm.rl.training.version_1.export import write_onnx

    learner, restored = (learner_for(scenario, **options) for _ in range(2))
    with closing(learner.robots) as robots, closing(restored.robots):
        learner.learn(1.0)
        write_onnx(learner.actor, robots, Path("policy.onnx"))
        rows = robots.batch.observe().reshape(robots.num_envs, -1)
        trained = learner.act(rows)
        assert np.abs(trained).max() > 0.01
        exported = bs.make_policy(robots, "policy.onnx")(rows)
        np.testing.assert_allclose(exported, trained.clip(-1, 1), atol=1e-4)
    restored.restore(learner.state())
    np.testing.assert_equal(restored.state(), learner.state())


def test_an_action_turns_with_the_scene_and_ignores_the_order_of_the_neighbours():
    learner = learner_for("pillars")
    with closing(learner.robots) as robots:
        for _ in range(110):  # until the first pillar is near
            rows = robots.step(bs.make_policy(robots, "linear")(robots.batch.latest))[0]
    layout, turn = robots.layout, Rotation.from_euler("z", 75, degrees=True).as_matrix()
    turned = rows.copy()
    vectors = slice(layout["goal"].start, layout["attitude"].stop)
    turned[:, vectors] = (rows[:, vectors].reshape(-1, 3) @ turn.T).reshape(len(rows), -1)
    level = slice(layout["ranges"].start, layout["ranges"].stop - 2)
    turned[:, level] = np.roll(rows[:, level], 5, axis=1)
    links = rows[:, layout["neighbours"]].reshape(len(rows), 6, 10)[:, ::-1].copy()
    links[..., 1:] = (links[..., 1:].reshape(-1, 3) @ turn.T).reshape(len(rows), 6, 9)
    turned[:, layout["neighbours"]] = links.reshape(len(rows), -1)
    assert rows[:, level].min() < 1.5 and np.abs(learner.act(rows)).max() > 0.02
    np.testing.assert_allclose(learner.act(turned), learner.act(rows) @ turn.T, atol=1e-5)


def test_a_split_is_reported_on_its_test_split_and_only_the_same_request_resumes(capsys):
    assert main(["train", "relay/train", *BRIEF]) == 0
    printed = capsys.readouterr()
    assert "On relay/test" in printed.out and "on relay/validation" in printed.err
    assert "validation_return" in Path("out/learning_curve.csv").read_text()
    first = history_in("out")
    assert main(["train", "relay/train", *BRIEF, "--steps", str(first.steps + 1)]) == 0
    assert history_in("out").rewards[:-1] == first.rewards
    assert main(["train", "relay/train", *BRIEF, "--algorithm", "mappo"]) == 2
    assert "another algorithm" in capsys.readouterr().err


def test_scenarios_that_are_trained_on_are_not_called_the_test(capsys):
    assert main(["train", "drift/test/heart-7", *BRIEF]) == 0
    printed = capsys.readouterr()
    assert "On unseen seeds" in printed.out and "the test split is trained on" in printed.err


def test_a_training_on_version_0_is_replaced_only_when_told(capsys):
    shutil.copytree(STORED / "training-1", "out")
    assert main(["train", "heart-2d", *BRIEF]) == 2
    assert "another version of the environments" in capsys.readouterr().err
    assert main(["train", "heart-2d", *BRIEF, "--overwrite"]) == 0
    assert [path.name for path in Path("out").glob("policy.*")] == ["policy.onnx"]


def test_a_stored_training_resumes_and_its_policy_flies():
    done = history_in(shutil.copytree(STORED / "training-v1", "out")).steps
    bs.simulate("heart-3d", {"duration": 0.1}, controller="out/policy.onnx")
    assert main(["train", "double-integrator", *BRIEF, "--steps", str(done + 1)]) == 0
    assert len(history_in("out").rewards) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--env", "1"], "Did you mean 'v1'"),
        (["--algorithm", "mapo"], "Did you mean 'mappo'"),
        (["--env", "v0", "--algorithm", "mappo"], "Add --env v1"),
        (["lab-flow"], "differ in their control rate or their interface"),
        (["relay"], "differ in the size"),
    ],
)
def test_bad_requests_write_nothing(arguments, message, capsys):
    assert main(["train", "heart-3d", *BRIEF, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
