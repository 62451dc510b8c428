"""What robots measure, beside the true state."""

import numpy as np
import pytest
from sim_helpers import rms, started

import bulletswarm as bs
from bulletswarm.errors import ScenarioWarning
from bulletswarm.sensing.link_filter import LinkFilter, velocity_noise

CUBE = {"formation": {"shape": "cube"}, "robots": {"model": "ideal"}, "safety": {"enabled": False}}


def watch(sensing, steps, controller="element-rotation"):
    """True and measured relative positions, (T, L, 3), and validity, (T, L)."""
    rows = []
    with started(CUBE, {"sensing": sensing, "controller.name": controller}) as simulation:
        for _ in range(steps):
            seen, positions = simulation.seen, simulation.world.positions
            truth = positions[seen.neighbour] - positions[seen.observer]
            rows.append((truth, seen.relative_positions.copy(), seen.valid.copy()))
            simulation.step()
    return map(np.array, zip(*rows, strict=True))


def test_flawless_sensors_measure_the_truth():
    truth, measured, valid = watch({}, 5)
    np.testing.assert_array_equal(measured, truth)
    assert valid.all()


@pytest.mark.parametrize("fault", ["noise", "bias"])
def test_a_first_sample_has_the_stated_spread(fault):
    truth, measured, _ = watch({fault: 0.02}, 1)
    errors = (measured - truth).ravel()
    assert errors.std() == pytest.approx(0.02, rel=0.1)
    assert abs(errors.mean()) < 0.003


def test_a_bias_stays_as_it_is():
    truth, measured, _ = watch({"bias": 0.02}, 10)
    np.testing.assert_allclose(np.diff(measured - truth, axis=0), 0, atol=1e-12)


def test_a_delay_shows_the_past_even_between_steps():
    truth, measured, _ = watch({"delay": 2.25 / 48}, 20)
    np.testing.assert_allclose(measured[3:], 0.75 * truth[1:-2] + 0.25 * truth[:-3], atol=1e-12)
    assert np.abs(measured - truth).max() > 0.005


def test_the_stated_share_of_samples_is_lost():
    truth, measured, _ = watch({"dropout": 0.3}, 30)
    stale = np.abs(measured - truth).max(axis=2) > 1e-12
    assert stale[5:].mean() == pytest.approx(0.3, abs=0.03)


def test_a_slow_sensor_samples_at_its_rate():
    truth, measured, _ = watch({"rate": 12}, 24)
    fresh = np.abs(measured - truth).max(axis=(1, 2)) < 1e-12
    assert np.flatnonzero(fresh).tolist() == [0, 4, 8, 12, 16, 20]


def test_links_out_of_range_are_invalid():
    with pytest.warns(ScenarioWarning, match="beyond sensing.range"):
        truth, _, valid = watch({"range": 1.0}, 1)
    np.testing.assert_array_equal(valid, np.linalg.norm(truth, axis=2) <= 1.0)
    assert 0 < valid.mean() < 1


def test_every_controller_meets_the_same_faults():
    def losses(controller):
        truth, measured, valid = watch({"dropout": 0.3, "bias": 0.01}, 1, controller)
        return np.where(valid[..., None], measured - truth, 0)

    np.testing.assert_array_equal(losses("element-rotation"), losses("displacement"))


def test_the_link_filter_finds_a_velocity_from_noisy_positions():
    rng, period = np.random.default_rng(0), 1 / 48
    estimator, velocity = LinkFilter(200, 3, 0.01, period, period), np.array([0.5, -0.2, 0.0])
    for step in range(200):
        samples = velocity * step * period + rng.normal(0, 0.01, (200, 3))
        estimator.update(0, 200, rng.random(200) > 0.1, samples, np.full((200, 3), np.nan))
    assert (estimator.velocities - velocity).std() < velocity_noise(0.01, period)
    assert (estimator.positions - velocity * 199 * period).std() < 0.007


def test_a_silent_neighbour_is_carried_forward_and_then_lost():
    estimator, ones = LinkFilter(1, 2, 0.0, 0.1, 0.1), np.ones((1, 2))
    estimator.update(0, 1, np.array([True]), 0 * ones, ones)
    for _ in range(4):
        estimator.update(0, 1, np.array([False]), ones, ones)
    assert estimator.valid[0]
    np.testing.assert_allclose(estimator.positions, 0.4)
    for _ in range(4):
        estimator.update(0, 1, np.array([False]), ones, ones)
    assert not estimator.valid[0]


@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_the_heart_holds_under_all_faults_at_once(interface):
    run = bs.simulate("windy", {"robots.interface": interface})
    late = run.time >= 20
    centroids = run.positions[late].mean(axis=1)
    assert rms(run.error[late, None]) <= 0.05
    assert np.linalg.norm(centroids - centroids[0], axis=1).max() < 0.5
    assert run.summary["success"]
