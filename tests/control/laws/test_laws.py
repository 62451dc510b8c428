"""What every law has in common, and each baseline on robots."""

import numpy as np
import pytest
from law_truth import (
    PAPER_ENERGIES,
    differences,
    distorted,
    force_of,
    law_of,
    perfect,
    random_formation,
    random_motion,
)

import bulletswarm as bs

pytestmark = pytest.mark.slow

LAWS = {
    **{name: {} for name in ("displacement", "distance", "bearing", "angle", "ratio", "stress")},
    **{f"element-{name}": {} for name in ("translation", "rotation", "scaling", "similarity")},
    "element-matching": {},
    "element-matching turning": {"group": "rotation"},
    "element-green-strain": {},
    "element-affine": {},
    "bearing only": {"bearing_only": True},
    "element-rotation coupled": {"coupling": 0.5},
    "element-custom": {"projection": "law_truth:nearest_rotations"},
}


@pytest.fixture(params=[(name, dimension) for name in LAWS for dimension in (2, 3)], ids=str)
def case(request):
    label, dimension = request.param
    formation = random_formation(dimension)

    def build(**options):
        return law_of(label.split()[0], formation, range(dimension + 1), **LAWS[label], **options)

    return formation, build


@pytest.mark.parametrize("band", [None, (1.2, 2.0)])
def test_the_force_is_minus_the_gradient(case, band):
    formation, build = case
    law = build(band=band)
    positions = distorted(formation, "strained")
    gradient = differences(law.energy, positions)
    for exact in (True, False):  # computed once for each element, or by each robot for itself
        np.testing.assert_allclose(force_of(law, positions, exact=exact), -gradient, atol=1e-6)


def test_the_hessian_is_the_slope_of_the_force_and_also_the_damping(case):
    formation, build = case
    law = build()
    points = formation.points
    hessian = law.hessian().toarray()
    slopes = differences(lambda positions: -force_of(law, positions), points)
    np.testing.assert_allclose(hessian, slopes.reshape(hessian.shape), atol=1e-5)
    velocities = np.random.default_rng(0).normal(size=points.shape)
    drag = force_of(law, points, velocities, stiffness=0.0, viscosity=1.0)
    np.testing.assert_allclose(drag.ravel(), -hessian @ velocities.ravel(), atol=1e-6)


def test_damping_never_adds_energy_and_the_groups_motions_are_free(case):
    formation, build = case
    law = build()
    rng = np.random.default_rng(1)
    for kind in ("strained", "mirrored", "scrambled", "flattened"):
        positions = distorted(formation, kind)
        velocities = rng.normal(size=formation.points.shape)
        assert np.vdot(velocities, force_of(law, positions, velocities, 0.0, 1.0)) <= 1e-9
    moved = formation.points @ random_motion(rng, law.group, formation.dimension).T + 2.0
    assert np.abs(force_of(law, moved)).max() < 1e-8
    assert np.isfinite(force_of(law, 0 * moved, velocities, 1.0, 1.0)).all()


def test_a_lost_link_is_not_read_and_leaves_a_formation_at_rest(case):
    formation, build = case
    law = build()
    gains = np.ones(formation.count)
    seen = perfect(law.links, formation.points)
    seen.valid[::5] = False
    seen.relative_positions[::5] = 99.0
    assert np.abs(law.force(seen, gains, gains)).max() < 1e-8


def test_worlds_do_not_mix(case):
    formation, build = case
    swarms = [distorted(formation, "strained", seed) for seed in (0, 1)]
    apart = np.concatenate([force_of(build(), positions) for positions in swarms])
    together = force_of(build(worlds=2), np.concatenate(swarms))
    np.testing.assert_allclose(together, apart, atol=1e-12)


# The paper's four energies fly on every robot in the tests of the loop.
FLOWN_ELSEWHERE = {"element-custom", *(f"element-{name}" for name in PAPER_ENERGIES)}


@pytest.mark.parametrize(("heart", "interface"), [("heart-2d", "velocity"), ("heart-3d", "force")])
@pytest.mark.parametrize("label", [label for label in LAWS if label not in FLOWN_ELSEWHERE])
def test_each_law_forms_the_hearts_on_default_gains(label, heart, interface):
    keys = {
        "controller": {"name": label.split()[0], **LAWS[label]},
        "robots.interface": interface,
        "duration": 30,
    }
    summary = bs.simulate(heart, keys).summary
    assert summary["final_error"] < 0.01
    assert summary["collisions"] == 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_users_projection_gives_the_built_in_law(dimension):
    formation = random_formation(dimension)
    custom = law_of("element-custom", formation, projection="law_truth:nearest_rotations")
    built_in = law_of("element-rotation", formation)
    state = distorted(formation, "strained"), distorted(formation, "scrambled")
    assert (custom.group, custom.needs) == ("rotation", set())
    np.testing.assert_allclose(
        force_of(custom, *state, viscosity=1.0),
        force_of(built_in, *state, viscosity=1.0),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 * f", "moves the identity"),
        ("f[0]", "returned shape"),
        ("1 / 0", "ZeroDivisionError"),
        ("np.eye(2) * f[:, :1, :1]", "nearest"),
        ("f * np.eye(2)", "coupling"),
    ],
)
def test_a_faulty_projection_is_explained(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"import numpy as np\ndef project(f):\n    return {body}\n")
    with pytest.raises(bs.InputError, match=message):
        law_of("element-custom", random_formation(2), projection=f"{tmp_path}/mine.py:project")
