"""A robot acts on what it believes of itself, not on the truth."""

import numpy as np
import pytest
from physics_worlds import fly, make_world, spaced

import bulletswarm as bs
from bulletswarm import sensing
from bulletswarm.kernels import kernel
from bulletswarm.sensing.exact import ExactEstimator

exact_step = ExactEstimator.step


class Biased(ExactEstimator):
    """Believes itself 0.3 m further along x, and 0.2 m/s faster along y."""

    @kernel
    def step(self, world, tick):
        exact_step(self, world, tick)
        for robot in self.onboard[world]:
            robot.position[0] += 0.3
            robot.velocity[1] += 0.2


def test_the_autopilot_flies_the_estimate():
    flight = fly(make_world("mass", spaced("mass"), "velocity", estimator=Biased), 0.0, 4.0)
    np.testing.assert_allclose(flight.velocities[-1, 0], (0, -0.2, 0), atol=1e-3)


def test_guidance_steers_the_estimate(monkeypatch):
    monkeypatch.setattr(sensing.ESTIMATORS, "data", {"exact": "exact:Biased"})
    monkeypatch.setattr(sensing.exact, "Biased", Biased, raising=False)
    keys = {"robots.model": "mass", "mission": [{"action": "move", "to": [1, 0]}], "duration": 12}
    assert bs.simulate("heart-3d", keys).positions[-1, :, 0].mean() == pytest.approx(0.7, abs=0.02)


def test_an_unknown_estimator_is_refused():
    with pytest.raises(bs.InputError, match=r"sensing.position is 'gps', but .* exact"):
        bs.simulate("heart-3d", {"sensing.position": "gps"})
