"""What robots measure, beside the true state."""

import numpy as np
import pytest
from sim_helpers import rms, started

import bulletswarm as bs
from bulletswarm.errors import ScenarioWarning
from bulletswarm.sensing.link_filter import LinkFilter, velocity_noise
from bulletswarm.sensing.readings import LinkSamples

pytestmark = pytest.mark.slow

CUBE = {"formation": {"shape": "cube"}, "robots": {"model": "ideal"}, "safety": {"enabled": False}}


def sampled(sensing, steps, controller="element-rotation"):
    """True and measured relative positions, (T, L, 3), and validity, (T, L)."""
    rows = []
    with started(CUBE, {"sensing": sensing, "controller.name": controller}) as simulation:
        for _ in range(steps):
            seen = simulation.stack.seen
            positions = simulation.truth.positions
            truth = positions[seen.neighbour] - positions[seen.observer]
            rows.append((truth, seen.relative_positions.copy(), seen.valid.copy()))
            simulation.step()
    return map(np.array, zip(*rows, strict=True))


def test_flawless_sensors_measure_the_truth():
    truth, measured, valid = sampled({}, 5)
    np.testing.assert_array_equal(measured, truth)
    assert valid.all()


@pytest.mark.parametrize("fault", ["noise", "bias"])
def test_a_first_sample_has_the_stated_spread(fault):
    truth, measured, _ = sampled({fault: 0.02}, 1)
    errors = (measured - truth).ravel()
    assert errors.std() == pytest.approx(0.02, rel=0.1)
    assert abs(errors.mean()) < 0.003


def test_a_bias_stays_as_it_is():
    truth, measured, _ = sampled({"bias": 0.02}, 10)
    np.testing.assert_allclose(np.diff(measured - truth, axis=0), 0, atol=1e-12)


def test_a_delay_shows_the_past_even_between_steps():
    truth, measured, _ = sampled({"delay": 2.25 / 48}, 20)
    np.testing.assert_allclose(measured[3:], 0.75 * truth[1:-2] + 0.25 * truth[:-3], atol=1e-12)
    assert np.abs(measured - truth).max() > 0.005


def test_the_stated_share_of_samples_is_lost():
    truth, measured, _ = sampled({"dropout": 0.3}, 30)
    stale = np.abs(measured - truth).max(axis=2) > 1e-12
    assert stale[5:].mean() == pytest.approx(0.3, abs=0.03)


def test_a_slow_sensor_samples_at_its_rate():
    truth, measured, _ = sampled({"rate": 12}, 24)
    fresh = np.abs(measured - truth).max(axis=(1, 2)) < 1e-12
    assert np.flatnonzero(fresh).tolist() == [0, 4, 8, 12, 16, 20]


def test_links_out_of_range_are_invalid():
    with pytest.warns(ScenarioWarning, match="beyond sensing.range"):
        truth, _, valid = sampled({"range": 1.0}, 1)
    np.testing.assert_array_equal(valid, np.linalg.norm(truth, axis=2) <= 1.0)
    assert 0 < valid.mean() < 1


def test_every_controller_meets_the_same_faults():
    def losses(controller):
        truth, measured, valid = sampled({"dropout": 0.3, "bias": 0.01}, 1, controller)
        return np.where(valid[..., None], measured - truth, 0)

    np.testing.assert_array_equal(losses("element-rotation"), losses("displacement"))


def test_the_link_filter_finds_a_velocity_from_noisy_positions():
    rng = np.random.default_rng(0)
    period = 1 / 48
    estimator = LinkFilter(0.01, period, period)
    velocity = np.array([0.5, -0.2, 0.0])
    estimator.connect(200, 3)
    for step in range(200):
        positions = velocity * step * period + rng.normal(0, 0.01, (200, 3))
        samples = LinkSamples(positions, np.full((200, 3), np.nan), rng.random(200) > 0.1)
        estimates = estimator.update(samples, slice(0, 200))
    assert (estimates.velocities - velocity).std() < velocity_noise(0.01, period)
    assert (estimates.positions - velocity * 199 * period).std() < 0.007


def test_a_silent_neighbour_is_carried_forward_and_then_lost():
    estimator = LinkFilter(0.0, 0.1, 0.1)
    ones = np.ones((1, 2))
    estimator.connect(1, 2)
    estimates = estimator.update(LinkSamples(0 * ones, ones, np.array([True])), slice(0, 1))
    silence = LinkSamples(ones, ones, np.array([False]))
    for _ in range(4):
        estimator.update(silence, slice(0, 1))
    assert estimates.valid[0]
    np.testing.assert_allclose(estimates.positions, 0.4)
    for _ in range(4):
        estimator.update(silence, slice(0, 1))
    assert not estimates.valid[0]


def test_sensors_measure_the_plans_motion_and_guidance_takes_it_out():
    keys = {"mission": [{"action": "form", "formation": {"shape": "sphere"}}]}
    with started(CUBE, keys | {"start": {"noise": 0, "turn": 0, "scale": 1}}) as simulation:
        for _ in range(40):
            simulation.step()
        stack = simulation.stack
        positions = simulation.truth.positions
        i, j, _ = stack.request
        measured = simulation.sensors.links(stack.request, None, None).positions
    slots = stack.law.links.differences(stack.held.slots)
    np.testing.assert_array_equal(measured, positions[j] - positions[i])
    assert rms(stack.seen.relative_positions - slots) < 0.02 < 0.2 < rms(measured - slots)


@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_the_heart_holds_under_all_faults_at_once(interface):
    run = bs.simulate("windy", {"robots.interface": interface})
    late = run.time >= 20
    centroids = run.positions[late].mean(axis=1)
    assert rms(run.error[late, None]) <= 0.05
    assert np.linalg.norm(centroids - centroids[0], axis=1).max() < 0.5
    assert run.summary["success"]
