"""The element laws, in the whole loop."""

import subprocess
import sys

import numpy as np
import pytest
from law_truth import perfect
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sim_helpers import ENERGIES, rms, setup_of, started

import bulletswarm as bs
from bulletswarm.planning.starts import start_positions

BODIES = [("heart-2d", "omni"), ("heart-3d", "mass"), ("heart-3d", "quadrotor")]
BARE = {"robots.model": "ideal", "safety.enabled": False, "controller.scale_band": "off"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "robot", "energy", "interface"),
    [
        # Each robot meets every energy and both interfaces, and each energy both interfaces.
        (*body, energy, ("force", "velocity")[(row + column) % 2])
        for row, body in enumerate(BODIES)
        for column, energy in enumerate(ENERGIES)
    ],
)
def test_hearts_form(scenario, robot, energy, interface):
    keys = {"controller.name": f"element-{energy}", "robots.interface": interface}
    run = bs.simulate(scenario, {**keys, "robots.model": robot}, seed=ENERGIES.index(energy))
    assert run.summary["final_error"] <= 0.005
    assert run.summary["collisions"] == 0
    assert run.summary["success"]


@pytest.mark.slow
def test_the_cube_forms_in_its_own_downwash():
    summary = bs.simulate("cube-64", {"duration": 20}).summary
    assert summary["final_error"] <= 0.02
    assert summary["collisions"] == 0


@pytest.mark.parametrize("scenario", ["heart-2d", "heart-3d"])
def test_starts_are_far_from_the_shape(scenario):
    setup = setup_of(scenario)
    for seed in range(10):
        off = start_positions(setup, seed)[0] - setup.placement.slots
        assert rms(off - off.mean(axis=0)) >= 0.2


def test_the_error_is_the_distance_to_the_best_rigid_fit():
    run = bs.simulate("heart-3d", {"duration": 0.3}, controller="element-rotation")
    final, shape = (points - points.mean(axis=0) for points in (run.positions[-1], run.reference))
    _, distance = Rotation.align_vectors(final, shape)
    assert run.summary["final_error"] == pytest.approx(distance / np.sqrt(7))
    assert run.summary["final_error"] > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["force", "velocity"])
@pytest.mark.parametrize("energy", ENERGIES)
def test_the_centroid_stays_put(energy, interface):
    keys = {"controller.name": f"element-{energy}", "robots.interface": interface, "duration": 3}
    centroids = bs.simulate("heart-3d", BARE | keys).positions.mean(axis=1)
    np.testing.assert_allclose(centroids - centroids[0], 0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_ideal_robots_follow_the_differential_equation(interface):
    gains = {"stiffness": 0.3} | (
        {"damping": 1.0, "viscosity": 0.0} if interface == "force" else {}
    )
    keys = {"robots.interface": interface, "controller": gains, "duration": 3}

    def gap(rate):
        rates = {"simulation": {"physics_rate": rate, "control_rate": rate}}
        run = bs.simulate("heart-3d", BARE | keys | rates, controller="element-rotation")
        energy = bs.Energy(bs.Formation(run.reference, run.elements), "rotation")

        def slope(_, state):
            positions, velocities = state.reshape(2, 7, 3)
            pull = -0.3 * energy.gradient(positions)
            return np.ravel([velocities, pull - velocities] if interface == "force" else [pull] * 2)

        start = np.ravel([run.positions[0], np.zeros((7, 3))])
        truth = solve_ivp(slope, (0, 3), start, t_eval=run.time, rtol=1e-10, atol=1e-12)
        return np.abs(truth.y[:21].T.reshape(-1, 7, 3) - run.positions).max()

    coarse, fine = gap(250), gap(1000)
    assert fine < 1e-3
    assert coarse / fine == pytest.approx(4, rel=0.1)  # all that is left is the held command


@pytest.mark.slow
@pytest.mark.parametrize("dampings", [(1.0, 0, 0), (0, 0.3, 0), (0, 0, 0.3)])
@pytest.mark.parametrize("energy", ENERGIES)
def test_each_kind_of_damping_drains_the_total_energy(energy, dampings):
    gains = dict(zip(("damping", "consensus", "viscosity"), dampings, strict=True))
    controller = {"name": f"element-{energy}", "stiffness": 0.5, **gains}
    rates = {"physics_rate": 240, "control_rate": 240, "record_rate": 10}
    keys = {"controller": controller, "simulation": rates, "duration": 2}
    run = bs.simulate("heart-3d", BARE | keys)
    total = 0.5 * run.energy + 0.5 * (run.velocities**2).sum(axis=(1, 2))
    assert np.diff(total).max() < 0
    assert total[-1] < 0.7 * total[0]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["heart-2d", "heart-3d"])
@pytest.mark.parametrize("energy", ["rotation", "similarity"])
def test_robots_without_a_compass_fly_the_same_paths(scenario, energy):
    keys = {"controller.name": f"element-{energy}", "duration": 3}
    shared = bs.simulate(scenario, keys)
    own = bs.simulate(scenario, keys | {"sensing.compass": False})
    np.testing.assert_allclose(own.positions, shared.positions, atol=1e-7)


def test_commands_turn_with_the_robots_frame():
    turning = {"controller.group": "rotation"}
    blind = {"sensing.compass": False}
    with started("heart-3d", turning) as shared, started("heart-3d", blind) as own:
        frames, turned = own.sensors.frames, own.stack.law(own.stack.seen)
        expected = np.einsum("nij,nj->ni", frames, shared.stack.law(shared.stack.seen))
    assert np.abs(frames - np.eye(3)).max(axis=(1, 2)).min() > 0.1
    np.testing.assert_allclose(turned, expected, atol=1e-9)


@pytest.mark.parametrize("energy", ["translation", "scaling"])
def test_laws_that_need_a_compass_are_refused_without_one(energy):
    with pytest.raises(bs.InputError, match="all robots need one frame"):
        bs.simulate("heart-3d", {"controller.name": f"element-{energy}", "sensing.compass": False})


@pytest.mark.slow
@pytest.mark.parametrize("energy", ENERGIES)
def test_only_neighbours_change_a_robots_command(energy):
    setup = setup_of({"formation": {"shape": "cube"}}, {"controller.name": f"element-{energy}"})
    law, rng = setup.law(), np.random.default_rng(0)
    state = np.stack([setup.placement.slots, np.zeros((27, 3))]) + rng.normal(0, 0.1, (2, 27, 3))
    before = law(perfect(law.links, *state))
    state[:, 0] += 0.2
    changed = (law(perfect(law.links, *state)) != before).any(axis=1)
    neighbours = law.links.neighbour[law.links.observer == 0]
    # On a cube, some links have no weight in the Laplacian.
    assert {0, 1, 3, 9} <= set(np.flatnonzero(changed)) <= {0, *neighbours}
    assert len(neighbours) < 20


@pytest.mark.slow
@pytest.mark.parametrize("energy", ["scaling", "similarity"])
def test_the_scale_band_stops_a_swarm_from_staying_shrunk(energy):
    small = 0.3 * setup_of("heart-3d").placement.slots + [0, 0, 1]
    keys = BARE | {"controller.name": f"element-{energy}", "start.positions": small, "duration": 10}
    free = bs.simulate("heart-3d", keys)
    banded = bs.simulate("heart-3d", keys | {"controller.scale_band": [0.6, 2]})
    assert free.summary["scale"] == pytest.approx(0.3)
    assert banded.summary["scale"] >= 0.599


@pytest.mark.slow
def test_a_seed_gives_the_same_bits_in_another_process(tmp_path):
    code = (
        "import sys, numpy, bulletswarm as bs;"
        "numpy.save(sys.argv[1], bs.simulate('windy', {'duration': 3}, seed=5).positions)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "other.npy"], check=True, timeout=300)
    here, other_seed = (bs.simulate("windy", {"duration": 3}, seed=s).positions for s in (5, 6))
    assert here.tobytes() == np.load(tmp_path / "other.npy").tobytes()
    assert np.abs(here - other_seed).max() > 0.05


def test_worlds_fly_as_single_swarms_do():
    with started("windy", seed=3, worlds=3) as many, started("windy", seed=5) as one:
        for _ in range(60):
            many.step(), one.step()
        np.testing.assert_allclose(many.truth.positions[14:], one.truth.positions, atol=1e-12)
