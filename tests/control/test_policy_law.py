"""A policy file that adds nothing to its law flies as that law does."""

from dataclasses import replace

import numpy as np
import pytest

import bulletswarm as bs
from bulletswarm.control.policies.policy import read_policy, write_policy

GROWING = {"steering.path": [{"time": 1, "scale": 1.1}], "controller.relay": True}


def idle_policy(folder, law):
    """Write a residual policy on this law, whose actions are all zero."""
    policy = read_policy("ppo-residual")
    layers = {name: (0 * weight, 0 * bias) for name, (weight, bias) in policy.layers.items()}
    training = policy.training.model_copy(update={"controller": law})
    write_policy(replace(policy, training=training, layers=layers), folder / "idle.npz")
    return folder / "idle.npz"


@pytest.mark.parametrize(
    ("law", "keys"),
    [
        ({"name": "element-accelerated"}, {}),
        ({"name": "displacement", "precondition": True}, GROWING),
    ],
)
def test_the_law_keeps_its_radio_and_its_keys(law, keys, tmp_path):
    keys = keys | {"duration": 1}
    alone = bs.simulate("heart-3d", {"controller": law} | keys)
    with_policy = bs.simulate("heart-3d", keys, controller=idle_policy(tmp_path, law))
    assert "radio" in with_policy.summary["used"]
    np.testing.assert_array_equal(with_policy.positions, alone.positions)


def test_a_law_whose_robots_follow_their_own_paths_is_no_base(tmp_path):
    with pytest.raises(bs.InputError, match="does not build on a shipped formation law"):
        bs.simulate("heart-3d", controller=idle_policy(tmp_path, {"name": "dmpc"}))
