"""The preconditioner, beside closed forms, and the linear model of a preconditioned loop."""

import warnings

import numpy as np
import pytest
from law_truth import differences, distorted, law_of, perfect, random_formation, random_rotation
from scipy.linalg import block_diag
from sim_helpers import setup_of

import bulletswarm as bs
from bulletswarm.control.gains import PlantModel, Spectrum, design_gains
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import ScenarioWarning
from bulletswarm.scenario.resolving.settling import predict_settling

pytestmark = pytest.mark.filterwarnings("ignore:the given gains look unstable")
LAWS = ("displacement", "distance", "bearing", "angle", "element-rotation", "element-matching")
UNDAMPED = {"precondition": True, "stiffness": 1.0, "damping": 0.0, "viscosity": 0.0}


def commands_of(law, positions, velocities=None):
    return law(perfect(law.links.tiled(law.context.worlds), positions, velocities))


@pytest.mark.parametrize(
    ("shape", "count", "controller", "plain", "preconditioned"),
    [
        ("heart-3d", 7, {"name": "displacement"}, 2.1, 1.7),
        ("heart-3d", 7, {"name": "element-translation"}, 9.5, 2.4),
        ("cube", 27, {"name": "distance"}, 48.4, 16.9),
        ("sphere", 32, {"name": "element-rotation"}, 20.6, 12.5),
        ("helix", 24, {"name": "element-matching"}, 4.2, 3.2),
        ("cube", 27, {"name": "element-matching", "group": "rotation"}, None, 6.6),
    ],
)
def test_condition_numbers(shape, count, controller, plain, preconditioned):
    """The figures are from a separate, dense computation."""
    scenario = {"formation": {"shape": shape, "count": count}, "controller": controller}
    for precondition, expected in ((False, plain), (True, preconditioned)):
        if expected:
            spectrum = setup_of(scenario, {"controller.precondition": precondition}).law().spectrum
            assert spectrum.stiffest / spectrum.softest == pytest.approx(expected, abs=0.06)


def test_preconditioned_displacement_moves_to_the_mean_of_what_its_neighbours_ask():
    formation = random_formation(3)
    law = law_of("displacement", formation, **UNDAMPED)
    positions = distorted(formation, "scrambled")
    errors = positions - formation.points
    means = [errors[law.links.neighbour[law.links.observer == i]].mean(0) for i in range(9)]
    np.testing.assert_allclose(commands_of(law, positions), means - errors, atol=1e-12)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", LAWS)
class TestEveryLaw:
    @pytest.mark.parametrize("leaders", [(), (0, 4, 5)])
    def test_the_spectrum_is_that_of_the_commands(self, name, dimension, leaders):
        formation = random_formation(dimension)
        law = law_of(name, formation, leaders, **UNDAMPED)
        slopes = differences(lambda positions: -commands_of(law, positions), formation.points)
        moving = np.flatnonzero(~law.context.held)
        values = np.linalg.eigvals(slopes.reshape(formation.points.size, -1)[moving][:, moving])
        assert np.abs(values.imag).max() < 1e-5
        assert law.spectrum.stiffest == pytest.approx(values.real.max(), rel=1e-5)
        assert law.spectrum.softest == pytest.approx(values.real[values.real > 1e-6].min(), 1e-4)

    def test_the_energy_falls_at_every_robot(self, name, dimension):
        formation = random_formation(dimension)
        law = law_of(name, formation, **UNDAMPED)
        for kind in ("strained", "mirrored", "scrambled"):
            positions = distorted(formation, kind)
            rates = (differences(law.energy, positions) * commands_of(law, positions)).sum(axis=1)
            assert (rates < 0).all()

    def test_a_robot_reads_only_its_own_valid_links(self, name, dimension):
        formation = random_formation(dimension)
        law = law_of(name, formation, precondition=True)
        seen = perfect(law.links, distorted(formation, "strained"))
        seen.exact = False
        seen.valid[0] = False
        expected = law(seen)[0]
        seen.relative_positions[~seen.valid | (seen.observer != 0)] = 7.0
        np.testing.assert_array_equal(law(seen)[0], expected)

    def test_worlds_do_not_mix(self, name, dimension):
        formation = random_formation(dimension)
        one, two = (law_of(name, formation, worlds=n, precondition=True) for n in (1, 2))
        swarms = [distorted(formation, "scrambled", seed) for seed in (0, 1)]
        apart = np.concatenate([commands_of(one, positions) for positions in swarms])
        np.testing.assert_allclose(commands_of(two, np.concatenate(swarms)), apart, atol=1e-12)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", ["distance", "angle", "element-similarity", "element-matching"])
def test_each_robot_may_have_a_frame_of_its_own(name, dimension):
    formation = random_formation(dimension)
    law = law_of(name, formation, precondition=True, group="rotation", consensus=0.1)
    rng = np.random.default_rng(0)
    velocities = rng.normal(size=formation.points.shape)
    seen = perfect(law.links, distorted(formation, "strained"), velocities)
    seen.exact = False
    shared = law(seen)
    frames = np.array([random_rotation(rng, dimension) for _ in range(formation.count)])
    for rows in (seen.relative_positions, seen.relative_velocities):
        rows[:] = np.einsum("lij,lj->li", frames[seen.observer], rows)
    seen.velocities[:] = np.einsum("nij,nj->ni", frames, velocities)
    np.testing.assert_allclose(law(seen), np.einsum("nij,nj->ni", frames, shared), atol=1e-9)


def test_all_damping_between_robots_is_dissipative_in_the_blocks_metric():
    formation = random_formation(3)
    law = law_of("element-rotation", formation, **UNDAMPED | {"viscosity": 0.5, "consensus": 2.0})
    hessian = law.hessian().toarray()
    masses = block_diag(*(hessian[i : i + 3, i : i + 3] for i in range(0, 27, 3)))
    slopes = differences(lambda v: commands_of(law, formation.points, v), 0 * formation.points)
    damping = -masses @ slopes.reshape(27, 27).T
    np.testing.assert_allclose(damping, damping.T, atol=1e-7)
    assert np.linalg.eigvalsh(damping).min() > -1e-7


def test_the_gains_action_scales_each_robots_command():
    formation = random_formation(3)
    law = law_of("element-matching", formation, group="rotation", consensus=0.1)
    velocities = distorted(formation, "scrambled")
    seen = perfect(law.links, distorted(formation, "strained"), velocities)
    factors = np.linspace(0.5, 2.0, formation.count)
    np.testing.assert_allclose(law(seen, factors, factors), factors[:, None] * law(seen))


def test_a_redesigned_world_has_the_gains_of_a_new_law():
    keys = {"controller.name": "element-matching", "robots.interface": "velocity"}
    late = setup_of("heart-3d", keys | {"sensing.delay": 0.3})
    law = setup_of("heart-3d", keys).law(worlds=2)
    law.redesign(1, late.plant)
    assert law.gains_of(1) == late.law().gains != law.gains_of(0)


def test_modes_that_are_all_alike_are_not_made_to_ring():
    plant = PlantModel("velocity", 100.0, (), 0.2)
    given = ControllerSettings(precondition=True)
    assert design_gains(Spectrum(2.0, 2.0), plant, given).stiffness == pytest.approx(0.5 / 0.4)
    assert design_gains(Spectrum(0.1, 2.0), plant, given).stiffness == pytest.approx(0.9 / 0.4)


@pytest.mark.parametrize("interface", ["force", "velocity"])
@pytest.mark.parametrize("name", ["element-matching", "element-rotation", "distance"])
def test_the_predicted_settling_time_is_flown(name, interface):
    keys = {
        "formation": {"shape": "cube", "count": 12, "spacing": 1.5},
        "controller": {"name": name, "precondition": True},
        "robots": {"model": "ideal", "interface": interface},
        "start": {"noise": 0.08, "turn": 0, "scale": 1},
        "limits": {"error": 0.01},
        "duration": 15,
    }
    setup = setup_of(keys)
    flown = bs.simulate(keys).summary["settling_time"]
    assert predict_settling(setup, setup.law(), 0) == pytest.approx(flown, rel=0.15)


def test_given_gains_are_judged_by_the_preconditioned_modes():
    keys = {"controller.name": "displacement", "robots.interface": "velocity", "sensing.delay": 0.2}
    preconditioned = keys | {"controller.precondition": True}
    stiffness = setup_of("cube-64", preconditioned).law().gains.stiffness
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenarioWarning)
        setup_of("cube-64", preconditioned | {"controller.stiffness": stiffness}).law()
    for given, factor in ((keys, 1), (preconditioned, 4)):
        with pytest.warns(ScenarioWarning, match="look unstable"):
            setup_of("cube-64", given | {"controller.stiffness": factor * stiffness}).law()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"controller.name": "element-accelerated"},
        {"controller.name": "element-affine"},
        {"controller.name": "stress"},
        {"controller.name": "element-rotation", "controller.material": {}},
        {"controller.name": "displacement", "sensing.graph": {"nearest": 4}},
        {"controller.name": "distance", "sensing.compass": False},
    ],
    ids=str,
)
def test_other_laws_fly_preconditioned(keys):
    summary = bs.simulate("heart-3d", keys | {"controller.precondition": True}).summary
    assert summary["success"]
