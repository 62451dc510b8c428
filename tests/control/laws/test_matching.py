"""The shape-matching law, beside its definition and on every kind of shape."""

from dataclasses import replace

import numpy as np
import pytest
from law_truth import differences, distorted, force_of, law_of, nearest_rotations, random_formation
from sim_helpers import setup_of

import bulletswarm as bs

NAME = "element-matching"
ZIGZAG = [[k, 0.02 * (-1) ** k, 1 + 0.02 * np.sin(2 * k)] for k in range(6)]
THIN = {
    "line in 2D": [[k, 0] for k in range(6)],
    "line in 3D": [[k, 0, 1 + 0.5 * k] for k in range(6)],
    "zigzag": ZIGZAG,
    "sheet": [[x + 0.1 * z, 0, 1 + z] for x in range(3) for z in range(3)],
    "pair": [[0, 0, 1], [1, 0, 2]],
    "triangle": [[0, 0, 1], [1, 0, 1], [0, 0, 2]],
}


def without_compass(formation):
    law = law_of(NAME, formation)
    return type(law)(replace(law.context, compass=False))


@pytest.mark.parametrize("kind", ["strained", "mirrored", "scrambled"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_energy_is_the_distance_of_each_element_from_its_best_fit(dimension, kind):
    formation = random_formation(dimension)
    positions = distorted(formation, kind)
    corners, slots = (
        each[formation.elements] - each[formation.elements].mean(axis=1, keepdims=True)
        for each in (positions, formation.points)
    )
    fitted = slots @ nearest_rotations(corners.swapaxes(1, 2) @ slots).swapaxes(1, 2)
    assert without_compass(formation).energy(positions) == pytest.approx(
        ((corners - fitted) ** 2).sum()
    )


@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_with_a_compass_it_is_preconditioned_displacement(interface):
    keys = {"robots.interface": interface, "duration": 1}
    matching, displacement = (
        bs.simulate("windy", keys, controller=name).positions
        for name in (NAME, "displacement[precondition=true]")
    )
    np.testing.assert_allclose(matching, displacement, atol=1e-9)


@pytest.mark.parametrize("group", ["translation", "rotation"])
def test_the_formations_weights_scale_its_elements(group):
    plain = random_formation(3)
    stiff = bs.Formation(plain.points, plain.elements, 3 * plain.weights)
    positions = distorted(plain, "strained")
    once, thrice = (law_of(NAME, each, group=group).energy(positions) for each in (plain, stiff))
    assert thrice == pytest.approx(3 * once)


@pytest.mark.parametrize("shape", THIN)
def test_a_thin_shape_is_rigid_without_a_compass(shape):
    formation = bs.Formation(THIN[shape])
    assert formation.rank < formation.dimension
    law = without_compass(formation)
    assert law.spectrum.softest > 1e-3 * law.spectrum.stiffest
    assert np.abs(force_of(law, formation.points)).max() < 1e-9
    positions = distorted(formation, "strained")
    gradient = differences(law.energy, positions)
    np.testing.assert_allclose(force_of(law, positions, exact=False), -gradient, atol=1e-6)


@pytest.mark.parametrize("compass", [True, False])
@pytest.mark.parametrize("shape", ["line in 3D", "zigzag", "sheet"])
def test_a_thin_shape_forms(shape, compass):
    keys = {"controller.name": NAME, "sensing.compass": compass, "duration": 15}
    summary = bs.simulate({"formation": {"points": THIN[shape]}}, keys).summary
    assert summary["success"]
    assert summary["final_error"] < 0.005


@pytest.mark.parametrize(
    ("keys", "group"),
    [
        ({}, "translation"),
        ({"sensing.compass": False}, "rotation"),
        ({"controller.group": "rotation"}, "rotation"),
        ({"sensing.position": "flow"}, "rotation"),
        ({"sensing.position": "flow", "controller.group": "translation"}, "translation"),
        ({"sensing.position": "flow", "formation.points": THIN["sheet"]}, "translation"),
    ],
)
def test_it_uses_a_compass_that_it_can_trust(keys, group):
    law = setup_of("heart-3d", {"controller.name": NAME} | keys).law()
    assert law.group == group
    assert ("compass" in law.needs) == (group == "translation")


def test_it_refuses_a_material():
    with pytest.raises(bs.InputError, match="material does not work with element-matching"):
        law_of(NAME, random_formation(2), material={})
