"""Affine control, designed weights, targets and materials."""

import numpy as np
import pytest
from law_truth import affine_image, law_of, random_formation
from sim_helpers import rms, setup_of

import bulletswarm as bs
from bulletswarm.control.laws.stress import clean_stress, design_stress
from bulletswarm.control.laws.weight_design import design_weights
from bulletswarm.errors import ScenarioWarning
from bulletswarm.geometry.alignment import best_fit

pytestmark = pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning")
TURN = [[0.0, -1.0], [1.0, 0.0]]
SHEAR = [[1.2, 0.4], [0.0, 0.9]]


@pytest.fixture(scope="module")
def zhao():
    setup = setup_of("affine-7")
    return setup.placement.formation, np.array(setup.scenario.controller.stress)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_typed_stress_matrix_has_the_published_eigenvalues(zhao, sign):
    stress = clean_stress(zhao[0], sign * zhao[1]).toarray()
    published = [0, 0, 0, 0.3383, 0.5967, 1.3218, 1.4432]
    np.testing.assert_allclose(np.linalg.eigvalsh(stress), published, atol=2e-4)
    assert np.linalg.eigvalsh(stress[3:, 3:])[0] == pytest.approx(0.0235, abs=1e-4)
    np.testing.assert_allclose(stress @ zhao[0].points, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stress: stress[:6], "7 × 7"),
        (np.triu, "not symmetric"),
        (lambda stress: stress[::-1, ::-1], "not in equilibrium"),
        (np.zeros_like, "rank 4"),
    ],
)
def test_a_wrong_stress_matrix_is_explained(zhao, spoil, message):
    with pytest.raises(bs.InputError, match=message):
        clean_stress(zhao[0], spoil(zhao[1]))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_designed_stresses_and_weights_hold_random_shapes(dimension, seed):
    formation = random_formation(dimension, seed)
    leaders = range(dimension + 1)
    stress = design_stress(formation).toarray()
    assert np.sum(np.linalg.eigvalsh(stress) > 1e-9) == formation.count - dimension - 1
    for matrix in (stress, design_weights(formation, leaders).laplacian()):
        followers = matrix[dimension + 1 :]
        np.testing.assert_allclose(followers @ formation.points, 0, atol=1e-9)
        assert np.linalg.eigvalsh(followers[:, dimension + 1 :])[0] > 1e-7


@pytest.mark.slow
def test_followers_outside_the_hull_need_negative_weights_and_more_links(zhao):
    with pytest.raises(bs.InputError, match="sdp"):
        law_of("element-dirichlet", zhao[0], [0, 1, 2])
    with pytest.warns(ScenarioWarning, match="more links"):
        assert design_weights(zhao[0], [0, 1, 2]).weights.min() < 0
    with pytest.raises(bs.InputError, match="not on one line"):
        design_weights(zhao[0], [1, 3, 5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "interface"),
    [("stress", "force"), ("element-dirichlet", "velocity"), ("element-affine", "force")],
)
def test_followers_end_on_the_leaders_affine_image(name, interface):
    keys = {"controller.name": name, "robots.interface": interface}
    if name == "element-affine":  # its softest mode is slower than the scenario allows for
        keys["duration"] = 120
    run = bs.simulate("affine-7", keys)
    end = run.positions[-1, :, :2]
    image = affine_image(np.array(run.scenario.formation.points), end, [0, 1, 2])
    assert np.linalg.norm(end - image, axis=1).max() < 0.02
    assert np.linalg.norm(end.mean(axis=0)) > 9
    assert run.summary["collisions"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("element-rotation", {"matrix": TURN}),
        ("element-similarity", {"matrix": [[0, -1.5], [1.5, 0]], "element": 2}),
        ("element-affine", {"matrix": SHEAR}),
        ("element-translation", {"matrix": SHEAR, "spread": True}),
    ],
)
def test_the_swarm_takes_the_target_of_its_leading_element(name, target):
    run = bs.simulate("heart-2d", {"controller": {"name": name, "target": target}, "duration": 60})
    wanted = np.array(run.scenario.formation.points) @ np.transpose(target["matrix"])
    off = run.positions[-1, :, :2] - wanted
    assert rms(off - off.mean(axis=0)) < 0.005
    assert run.summary["success"]


@pytest.mark.slow
def test_a_target_spreads_from_link_to_link():
    keys = {
        "formation": {"shape": "grid", "count": 36},
        "robots.model": "ideal",
        "controller": {"name": "element-translation", "target": {"matrix": SHEAR, "spread": True}},
        "start": {"noise": 0, "turn": 0, "scale": 1},
    }
    run = bs.simulate({"duration": 1}, keys)
    stirred = (np.abs(run.commands).max(axis=2) > 1e-9).argmax(axis=0)
    assert stirred[run.elements[0]].min() == 0
    assert stirred[35] >= 3


def test_a_target_that_the_energy_resists_is_refused():
    with pytest.raises(bs.InputError, match="spread = true"):
        law_of("element-rotation", random_formation(2), target={"matrix": SHEAR})


@pytest.mark.slow
@pytest.mark.parametrize("plastic", [False, True])
def test_a_squeezed_swarm_springs_back_unless_it_is_plastic(plastic):
    slots = setup_of("heart-2d").placement.formation.points
    material = {"plastic": plastic, "relaxation": 0.3}
    keys = {"start.positions": slots * [0.6, 1], "controller.material": material}
    run = bs.simulate("heart-2d", keys)
    left = best_fit(slots, run.positions[-1, :, :2], "rotation").error
    assert left > 0.05 if plastic else left < 0.005
    assert run.summary["final_error"] < 0.005  # against the current shape
