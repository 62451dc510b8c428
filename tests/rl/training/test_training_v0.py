"""Training on version 0, and the policy files that it leaves."""

import json
import pickle
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from sim_helpers import setup_of

import bulletswarm as bs
from bulletswarm.cli.main import main
from bulletswarm.control.policies.policy import read_policy, write_policy
from bulletswarm.rl.training import session
from bulletswarm.rl.training.session import read_checkpoint
from bulletswarm.rl.training.version_0 import recipe
from bulletswarm.rl.training.version_0.evaluation import policy_returns
from bulletswarm.rl.training.version_0.recipe import common_training
from bulletswarm.storage.manifest import MANIFEST
from bulletswarm.storage.places import claimed

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORED = Path(__file__).parents[2] / "stored" / "training-1"
RELEASED = STORED.with_name("outputs-45624a1") / "training"
# The scenario of that training
TRIANGLE = """
duration = 1
formation = { points = [[0, 0], [1.3, 0.1], [0.2, 1.2]], altitude = 1 }
simulation = { record_rate = 6 }
"""
TINY = ["train", "heart-3d", "--set", "duration=0.5", "--out", "out"]


@pytest.fixture
def tiny(monkeypatch):
    """Train on few robots, test on one seed, and draw no curve."""
    monkeypatch.setattr(recipe, "_ROBOTS", 7)
    monkeypatch.setattr(recipe, "_SEEDS", [2**31])
    monkeypatch.setattr(session, "save_learning_curve", lambda path, *_: path.write_text("plot"))


def history_in(folder):
    return read_checkpoint(Path(folder, "checkpoint.npz")).history


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.slow
def test_ppo_learns_and_its_policy_flies_another_swarm(capsys, monkeypatch):
    monkeypatch.setattr(recipe, "_ROBOTS", 48)
    keys = {"robots.model": "ideal", "robots.interface": "velocity", "duration": 4}
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    assert main(["train", "heart-2d", *settings, "--steps", "40000", "--out", "out"]) == 0
    printed = capsys.readouterr()
    assert "unseen seeds of the training scenarios" in printed.out and "version 0" in printed.err
    setup = setup_of("heart-2d", keys | {"controller.name": "element-rotation"})  # as in training
    seeds = range(10)
    learned = policy_returns(setup, "direct", read_policy("out/policy.npz").act, seeds).mean()
    zero, law = (policy_returns(setup, mode, None, seeds).mean() for mode in ("direct", "residual"))
    assert learned - zero > 0.8 * (law - zero) > 0
    grid = {"formation.shape": "grid", "controller.name": "out/policy.npz", "duration": 30}
    assert bs.simulate("heart-2d", keys | grid).summary["success"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["direct", "residual", "gains"])
def test_the_exported_and_the_restored_policy_act_as_the_trained_one(mode):
    from bulletswarm.rl.training.version_0.features import network_input  # these import torch
    from bulletswarm.rl.training.version_0.learner import Learner

    robots = bs.robot_env("windy", 2, action_mode=mode, version=0, autoreset_mode="SameStep")
    training = common_training([setup_of("windy")], mode)
    learner = Learner(robots, training, seed=0)
    learner.learn(1.0)
    write_policy(learner.policy(), "policy.npz")
    policy, rows = read_policy("policy.npz"), robots.batch.observe().reshape(14, -1)
    trained = learner.model.predict(network_input(rows, 3, policy.scales), deterministic=True)[0]
    assert np.abs(trained).max() > 0.01
    np.testing.assert_allclose(policy.act(rows), trained, atol=1e-5)
    restored = Learner(robots, training, seed=1, done=1)
    restored.restore(learner.state())
    np.testing.assert_equal(restored.state(), learner.state())
    robots.close()


@pytest.mark.slow
def test_the_same_command_resumes_and_another_is_refused(tiny, capsys):
    assert main([*TINY, "--steps", "1"]) == 0
    files = {"policy.npz", "checkpoint.npz", "learning_curve.png", "learning_curve.csv"}
    assert {path.name for path in Path("out").iterdir()} == files | {MANIFEST}
    first = history_in("out")
    assert main([*TINY, "--steps", str(first.steps + 1)]) == 0
    second = history_in("out")
    assert (second.steps, second.rewards[0]) == (2 * first.steps, first.rewards[0])
    assert main([*TINY, "--steps", "1", "--seed", "1"]) == 2
    assert "another `seed`" in capsys.readouterr().err
    assert main([*TINY, "--steps", "1", "--overwrite"]) == 0
    assert history_in("out") == first


@pytest.mark.slow
def test_one_policy_trains_on_a_heart_and_a_mission_of_another_size(tiny):
    assert main([*TINY, "gate", "--set", "controller.material={}", "--steps", "1"]) == 0
    assert read_policy("out/policy.npz").training.controller["material"] == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--steps", "0"], "at least 1"),
        (["heart-2d"], "differ in their dimension"),
        (["--action-mode", "gain"], "Did you mean 'gains'"),
        (["--set", "sensing.compass=false"], "one frame"),
        (["--set", "controller.name=ppo-direct"], "shipped formation law"),
    ],
)
def test_bad_requests_write_nothing(arguments, message, capsys):
    assert main([*TINY, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_overwrite_keeps_the_finished_training(number, tiny, monkeypatch, capsys):
    shutil.copytree(RELEASED, "out")
    save = session._save

    def save_and_interrupt(*arguments):
        save(*arguments)
        signal.raise_signal(number)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with monkeypatch.context() as patch:
            patch.setattr(recipe.RecipeV0, "most_between_checkpoints", 1)
            patch.setattr(session, "_save", save_and_interrupt)
            assert main([*TINY, "--overwrite"]) == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert contents("out") == contents(RELEASED)
    assert "with --out out-partial, resumes" in capsys.readouterr().err
    done = history_in("out-partial").steps
    assert main([*TINY[:-1], "out-partial", "--steps", str(done + 1)]) == 0
    assert history_in("out-partial").steps == 2 * done


def test_two_commands_cannot_train_in_one_folder(capsys, monkeypatch):
    monkeypatch.setattr("bulletswarm.storage.places._PATIENCE", 0)
    with claimed(Path("out")):
        assert main([*TINY, "--steps", "1"]) == 2
    assert "Another command is writing out" in capsys.readouterr().err


@pytest.mark.slow
def test_a_policy_whose_checkpoint_was_deleted_is_replaced_only_when_told(tiny, capsys):
    assert main([*TINY, "--steps", "1"]) == 0
    Path("out/checkpoint.npz").unlink()
    before = contents("out")
    assert main([*TINY, "--steps", "1"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents("out") == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stored", "scenario"),
    [(STORED, "heart-2d"), (RELEASED, "triangle.toml")],
)
def test_a_stored_training_resumes_and_is_replaced_when_told(stored, scenario, tiny):
    Path("triangle.toml").write_text(TRIANGLE)
    done = history_in(shutil.copytree(stored, "out")).steps
    assert main(["train", scenario, "--steps", str(done + 1), "--out", "out"]) == 0
    assert history_in("out").rewards[:-1] == history_in(stored).rewards
    shutil.copytree(stored, "other")
    assert main([*TINY[:-1], "other", "--steps", "1", "--overwrite"]) == 0
    assert len(history_in("other").rewards) == 1
    assert history_in("other").steps < done
    assert sorted(path.name for path in Path().iterdir()) == ["other", "out", "triangle.toml"]
    if stored == STORED:  # the other was trained for one update only
        for policy in (STORED / "policy.npz", "out/policy.npz"):
            keys = {"controller.name": policy, "duration": 10}
            assert bs.simulate("heart-2d", keys).summary["success"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenario"), [("ppo-direct", "windy"), ("ppo-residual", "heart-3d")]
)
def test_shipped_policies_hold_the_heart_without_torch(name, scenario, monkeypatch):
    for module in ("torch", "stable_baselines3", "bulletswarm.rl.training.version_0.learner"):
        monkeypatch.setitem(sys.modules, module, None)  # importing it now fails
    assert bs.simulate(scenario, {"controller.name": name}).error[-1] < 0.01


@pytest.mark.slow
def test_a_record_carries_its_policy():
    Path("mine.npz").write_bytes((STORED / "policy.npz").read_bytes())
    run = bs.simulate("heart-2d", {"controller.name": "mine.npz", "duration": 1})
    folder = run.save("run")
    Path("mine.npz").unlink()
    np.testing.assert_array_equal(bs.simulate(folder).positions, run.positions)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formation.shape": "ring"}, "trained on a 3D shape"),
        ({"robots.interface": "velocity"}, "trained on the force interface"),
        ({"sensing.compass": False}, "one frame"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(bs.InputError, match=message):
        bs.simulate("heart-3d", keys | {"controller.name": "ppo-direct"})


def renamed(arrays, name):
    training = json.loads(str(arrays["training"]))
    return {"training": json.dumps(training | {"controller": {"name": name}})}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: {"format": 2}, "Upgrade"),
        (lambda arrays: {"format": "one"}, "not a policy"),
        (lambda arrays: {"training": "{"}, "damaged"),
        (lambda arrays: {"scales": np.zeros(4)}, "damaged"),
        (lambda arrays: {"link_weight": arrays["link_weight"] * np.nan}, "finite"),
        (lambda arrays: {"robot_weight": arrays["robot_weight"].T}, "shape"),
        (lambda arrays: {"scales": np.array([pickle], dtype=object)[:0]}, "pickled"),
        (lambda arrays: renamed(arrays, "os:getcwd"), "shipped formation law"),
    ],
)
def test_a_damaged_policy_is_refused(change, message):
    with np.load(STORED / "policy.npz") as stored:
        np.savez("bad.npz", **(dict(stored) | change(stored)))
    with pytest.raises(bs.InputError, match=f"bad.npz.*{message}"):
        read_policy("bad.npz")
