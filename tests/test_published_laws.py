"""Each of `examples/laws` gives its source's result on ideal robots, and then flies on bodies."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform
from sim_helpers import missed, setup_of

import bulletswarm as bs
from bulletswarm.sim.runner import run_ablated

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[1] / "examples" / "laws"
LAWS = {
    "directed_consensus": ("Consensus", "omni"),
    "bearing_only": ("BearingOnly", "crazyflie"),
    "flocking": ("Flock", "omni"),
    "cyclic_pursuit": ("Pursuit", "unicycle"),
    "distributed_observer": ("Followers", "crazyflie"),
    "event_triggered": ("EventTriggered", "omni"),
}


def fly(name, **keys):
    example = runpy.run_path(str(FOLDER / f"{name}.py"))
    keys = {"robots.model": "ideal", "safety.enabled": False} | keys
    return bs.simulate(example["SCENARIO"], keys, controller=example[LAWS[name][0]])


@pytest.mark.parametrize("name", LAWS)
def test_it_is_public_and_passes_on_bodies_where_zero_fails(name):
    text = (FOLDER / f"{name}.py").read_text("utf-8")
    assert re.findall(r"(?m)^(?:from|import) (\S+)", text) == ["numpy", "bulletswarm"]
    keys = {"robots.model": LAWS[name][1], "safety.enabled": name != "flocking", "seed": 1}
    run = fly(name, **keys, **{"simulation.record_rate": 2})
    assert run.summary["missed"] == []
    assert "error" in missed(run_ablated(setup_of(run.scenario, {"controller.name": "zero"}), run))


@pytest.mark.parametrize("seed", range(3))
def test_directed_consensus_ends_where_the_left_eigenvector_says(seed):
    run = fly("directed_consensus", seed=seed, duration=50)
    adjacency = np.zeros((6, 6))
    adjacency[tuple(np.transpose(run.scenario.sensing.graph))] = 1
    left = null_space((np.diag(adjacency.sum(axis=1)) - adjacency).T)[:, 0]
    offsets = run.positions[0, :, :2] - run.reference
    shift = left @ offsets / left.sum()
    assert np.linalg.norm(shift - offsets.mean(axis=0)) > 0.01
    np.testing.assert_allclose(run.positions[-1, :, :2], run.reference + shift, atol=1e-9)


def test_the_bearing_only_law_keeps_centroid_and_scale():
    def growth(rate):
        run = fly("bearing_only", simulation={"control_rate": rate}, duration=40)
        assert np.ptp(run.positions.mean(axis=1), axis=0).max() < 1e-12
        assert run.error[-1] < 1e-4 < 0.1 < run.error[0]
        scales = np.sqrt(run.positions.var(axis=1).sum(axis=1))
        return np.ptp(scales) / scales[0]

    # Only holding a command for a step changes the scale, so that vanishes with the step.
    coarse = growth(48)
    assert 5 * growth(240) == pytest.approx(coarse, rel=0.05)
    assert coarse < 3e-3


def test_the_flock_splits_round_the_pillar_and_rejoins_as_a_lattice():
    run = fly("flocking")
    x, y = (run.positions[..., :2] - [5, 0.2]).T
    sides = y[np.arange(12), np.argmax(x > 0, axis=1)]
    assert x[:, -1].min() > 0
    assert sides.min() < 0 < sides.max()
    assert np.hypot(x, y).min() > 0.7
    assert run.summary["min_separation"] > 0.4
    gaps = pdist(run.positions[-1])
    assert connected_components(squareform(gaps < 1.2))[0] == 1
    np.testing.assert_allclose(gaps[gaps < 1.2], 1.0, atol=0.05)
    np.testing.assert_allclose(run.velocities[-1, :, :2], [[0.3, 0]] * 12, atol=0.01)


def test_robots_that_keep_pace_far_apart_are_no_flock():
    example = runpy.run_path(str(FOLDER / "flocking.py"))

    class Apart(example["Flock"]):
        def __call__(self, seen):
            return 0 * super().__call__(seen) + example["VELOCITY"] - seen.velocities

    keys = {"robots.model": "ideal", "start": {"layout": "random", "size": 15}, "duration": 10}
    assert "error" in missed(bs.simulate(example["SCENARIO"], keys, controller=Apart))


def test_cyclic_pursuit_settles_on_the_predicted_circle():
    run = fly("cyclic_pursuit", **{"simulation.record_rate": 1})
    end = run.positions[-1, :, :2] @ [1, 1j]
    end -= end.mean()
    np.testing.assert_allclose(abs(end), 0.4 * 5 / (0.5 * np.pi), rtol=1e-3)
    np.testing.assert_allclose(np.angle(np.roll(end, -1) / end, deg=True), 72, atol=0.1)
    assert abs(run.positions[0, :, :2].std(axis=0).sum() - 2 * end.real.std()) > 0.3


def test_the_observer_learns_the_leaders_velocity_and_only_by_radio():
    run = fly("distributed_observer")
    deaf = fly("distributed_observer", radio={"dropout": 1})
    angles = 0.2 * run.time[:-1, None, None]
    truth = 0.3 * np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
    errors = np.linalg.norm(run.signals["estimate"][:-1] - truth, axis=2)
    assert errors[0, 1:].min() == pytest.approx(0.3)
    assert max(errors[-1].max(), run.error[-1]) < 1e-6
    assert deaf.error[-1] > 0.3


@pytest.mark.parametrize(("floor", "bound"), [(0.0, 1e-8), (0.02, 0.02)])
def test_the_event_triggered_law_ends_at_the_average_with_few_messages(floor, bound):
    run = fly("event_triggered", controller={"options": {"floor": floor}})
    average = (run.positions[0, :, :2] - run.reference).mean(axis=0)
    misses = np.linalg.norm(run.positions[-1, :, :2] - run.reference - average, axis=1)
    assert run.error[0] > 0.2 and run.error[-1] < bound and misses.max() < 2 * bound
    assert run.summary["drift"] < 1e-12
    assert 0 < run.summary["messages"] < 48 / 20


def test_radio_loss_harms_the_event_triggered_law_and_not_one_that_repeats_itself():
    example = runpy.run_path(str(FOLDER / "event_triggered.py"))

    class Repeating(example["EventTriggered"]):
        def __call__(self, seen):
            command = super().__call__(seen)
            self.outbox = self.told
            return command

    keys = {"robots.model": "ideal", "safety.enabled": False, "radio.dropout": 0.8, "duration": 15}
    sparing, repeating = (
        bs.simulate(example["SCENARIO"], keys, controller=kind).summary
        for kind in (example["EventTriggered"], Repeating)
    )
    assert repeating["success"] and repeating["messages"] == pytest.approx(48, rel=0.01)
    assert not sparing["success"] and sparing["drift"] > 5 * repeating["drift"]
