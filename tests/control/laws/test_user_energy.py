"""Users' copies of shipped energies are those laws, and an energy that cannot be one is refused."""

import numpy as np
import pytest
from law_truth import nearest
from sim_helpers import setup_of
from user_parts import named

import bulletswarm as bs
from bulletswarm.studies.check import examine
from bulletswarm.studies.comparison.tuning import designed_gains


def lengths(corners):
    return np.linalg.norm(corners[:, 1], axis=1)


def stretch(self, positions, slots):
    return (lengths(positions) - lengths(slots)) ** 2 / 2


def stretch_gradient(self, positions, slots):
    pulls = (1 - lengths(slots) / lengths(positions))[:, None] * positions[:, 1]
    return np.stack([-pulls, pulls], axis=1)


def offset(self, positions, slots):
    return ((positions - slots) ** 2).sum(axis=(1, 2)) / 2


def strain(group):
    def potential(self, positions, slots):
        f = np.linalg.solve(slots[:, 1:], positions[:, 1:]).swapaxes(1, 2)
        return ((f - nearest(group, f)) ** 2).sum(axis=(1, 2))

    return potential


def law(potential, **members):
    return type("Energy", (bs.EnergyLaw,), {"potential": potential} | members)


COPIES = {
    "distance": law(stretch, gradient=stretch_gradient),
    "displacement": law(offset),
    **{
        f"element-{group}": law(strain(group), stencils="elements")
        for group in ("translation", "rotation", "scaling", "similarity")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COPIES)
@pytest.mark.parametrize(("shape", "interface"), [("heart-2d", "velocity"), ("heart-3d", "force")])
def test_a_copy_gets_the_same_group_gains_and_predictions(name, shape, interface):
    shipped, own = (
        setup_of(shape, {"controller.name": each, "robots.interface": interface})
        for each in (name, named(COPIES[name]))
    )
    assert (own.law().group, own.law().needs) == (shipped.law().group, shipped.law().needs)
    assert designed_gains(own) == pytest.approx(designed_gains(shipped), rel=1e-5)
    expected = examine(shipped)
    found = examine(own)
    assert expected["predicted_settling_time"] > 0
    for key in ("spectrum", "gains", "decay_rate", "delay_margin", "predicted_settling_time"):
        assert found[key] == pytest.approx(expected[key], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("distance", {}),
        ("distance", {"sensing": {"compass": False, "noise": 0.01, "dropout": 0.3, "raw": True}}),
        ("distance", {"controller.precondition": True, "sensing.compass": False}),
        ("element-scaling", {"controller": {"precondition": True, "scale_band": "off"}}),
        ("displacement", {"sensing.graph": {"nearest": 3}}),
        ("element-translation", {"sensing.bias": 0.02, "failures": [{"robot": 2, "time": 0.5}]}),
        ("element-rotation", {"robots.interface": "velocity", "sensing.compass": False}),
    ],
)
def test_a_copy_flies_the_same_paths(name, keys):
    keys = keys | {"robots.model": "ideal", "duration": 1}
    shipped = bs.simulate("heart-3d", keys, controller=name)
    own = bs.simulate("heart-3d", keys, controller=COPIES[name])
    np.testing.assert_allclose(own.positions, shipped.positions, atol=1e-5)
    np.testing.assert_allclose(own.energy, shipped.energy, atol=1e-4)


@pytest.mark.slow
def test_an_energy_that_is_blind_to_size_is_kept_in_the_band_whatever_its_unit():
    def tiny(self, positions, slots):
        return 1e-6 * strain("similarity")(self, positions, slots)

    keys = {"robots.interface": "velocity", "controller.scale_band": [1.5, 2.0], "duration": 8}
    run = bs.simulate("heart-2d", keys, controller=law(tiny, stencils="elements"))
    assert run.error[-1] < 0.02
    assert 1.45 < run.scale[-1] < 2.0


def test_an_energy_that_does_not_hold_the_shape_is_warned_of():
    def along_x(self, positions, slots):
        return (positions - slots)[:, 1, 0] ** 2

    with pytest.warns(UserWarning, match="can deform at no cost"):
        setup_of("heart-2d", {"controller.name": named(law(along_x))}).law()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (type("Energy", (bs.EnergyLaw,), {"energy": stretch}), "needs a method `potential"),
        (law(stretch, stencils="edge"), "Did you mean 'edges'"),
        (law(stretch, group="scaling"), "has the group 'rotation'"),
        (law(lambda *given: stretch(*given).sum()), "should return potential .* of shape"),
        (law(lambda *given: np.nan * stretch(*given)), "returned NaN"),
        (law(lambda *_: 1 / 0), "raised ZeroDivisionError"),
        (law(lambda *given: stretch(*given).cumsum()), "mixes the rows"),
        (law(offset, gradient=stretch_gradient), "not the derivative"),
        (law(lambda self, positions, slots: lengths(positions) ** 2), "would not be at rest"),
        (law(lambda *given: stretch(*given) ** 2), "grow as the square"),
        (law(lambda *given: offset(*given) ** 0.5), "grow as the square"),
        (law(lambda *given: -stretch(*given)), "grow as the square"),
        (law(lambda *given: 0 * stretch(*given)), "grow as the square"),
    ],
)
def test_a_faulty_energy_is_refused_by_name(kind, message):
    name = named(kind)
    with pytest.raises(bs.InputError, match=f"{name} .*{message}"):
        setup_of("heart-2d", {"controller.name": name}).law()
