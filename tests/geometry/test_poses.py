"""The compiled poses and curves, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from bulletswarm.geometry.poses import MonotoneCubic, posed, quaternion_of


@pytest.mark.parametrize("knots", [1, 2, 9])
def test_the_curve_is_the_pchip_of_values_that_rest_at_both_ends(knots):
    rng = np.random.default_rng(knots)
    times = np.cumsum(rng.uniform(0.1, 2, knots))
    values = rng.integers(-3, 4, (knots, 20)).astype(float)  # with peaks and level stretches
    asked = np.append(times, rng.uniform(-1, times[-1] + 1, 200))
    padded = np.pad(values, ((1, 1), (0, 0)), mode="edge")
    expected = PchipInterpolator([-2, *times, times[-1] + 2], padded)(asked)
    np.testing.assert_allclose(MonotoneCubic(times, values)(asked), expected, atol=1e-12)


def test_a_pose_scales_then_shears_then_turns_and_then_shifts():
    offsets, centre = np.random.default_rng(0).normal(size=(5, 3)), np.array([1.0, 2.0, 3.0])
    shift, angles, scales, shear = [0.1, -0.2, 0.3], [20, -50, 130], [1.5, 0.5, 2], 0.4
    expected = offsets * scales
    expected[:, 0] += shear * expected[:, 1]
    expected = Rotation.from_euler("xyz", angles, degrees=True).apply(expected) + centre + shift
    poses = np.array([[*shift, *angles, *scales, shear]])
    np.testing.assert_allclose(posed(offsets, centre, poses), [expected], atol=1e-12)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0.3, -1, 2)])
def test_a_matrix_gives_its_quaternion(turn):
    rotation = Rotation.from_rotvec(turn)
    assert Rotation.from_quat(quaternion_of(rotation.as_matrix())).approx_equal(rotation)
