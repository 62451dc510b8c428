"""The distributed model predictive controller: its program, and its flights with no filter."""

import numpy as np
import pytest
from scipy import linalg, optimize
from sim_helpers import missed, setup_of, started

import bulletswarm as bs
from bulletswarm.control.laws.dmpc.program import Constraints, HorizonProgram, discretised
from bulletswarm.errors import ScenarioWarning
from bulletswarm.studies.comparison.tuning import designed_gains

LAG, STEP, STEPS, BANDWIDTH = 0.15, 0.2, 6, 2.0
ALONE = {"controller.name": "dmpc", "safety.enabled": False}
RING = {"formation": {"shape": "ring", "count": 8}}
CUBE = {"formation": {"shape": "cube", "count": 8}}
TOWER = {"formation": {"points": [[0, 0, 1], [0, 0, 2.5]]}}


def swap(scenario, keys):
    """Fly each robot from the slot opposite its own."""
    keys = ALONE | {"duration": 8} | keys
    slots = setup_of(scenario, keys).placement.slots
    start = {"positions": (2 * slots.mean(axis=0) - slots).tolist(), "assign": False}
    return bs.simulate(scenario | {"start": start}, keys)


def test_the_model_is_a_lagging_double_integrator():
    _, drive = discretised(LAG, STEP)
    risen = 1 - np.exp(-STEP / LAG)
    expected = [STEP**2 / 2 - LAG * STEP + LAG**2 * risen, STEP - LAG * risen, risen]
    np.testing.assert_allclose(drive[:, 0], expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_program_has_the_solution_of_another_solver(seed):
    random = np.random.default_rng(seed)
    state = random.normal(size=(3, 3))
    softness = np.repeat([0.0, 0.05], [6, 34])
    constraints = Constraints(
        random.normal(size=(40, STEPS)),
        random.normal(size=(40, 3)),
        random.normal(size=40),
        softness,
    )
    transition, drive = discretised(LAG, STEP)
    running, effort = np.diag([1, BANDWIDTH**-2, 0]), BANDWIDTH**-4
    terminal = linalg.solve_discrete_are(transition, drive, running, [[effort]])

    def shortfalls(flat):
        weights, normals, bounds, _ = constraints
        return bounds - np.einsum("rh,hx,rx->r", weights, flat.reshape(-1, 3), normals)

    def cost(flat):
        total = (np.maximum(shortfalls(flat)[6:], 0) ** 2 / softness[6:]).sum()
        now = state
        for step in flat.reshape(-1, 3):
            total += np.trace(now.T @ running @ now) + effort * step @ step
            now = transition @ now + drive * step
        return (total + np.trace(now.T @ terminal @ now)) / 100

    hard = {"type": "ineq", "fun": lambda flat: -shortfalls(flat)[:6]}
    options = {"ftol": 1e-12, "maxiter": 500}
    expected = optimize.minimize(cost, np.zeros(3 * STEPS), constraints=hard, options=options).x
    program = HorizonProgram(LAG, STEP, STEPS, BANDWIDTH)
    found = program.solve(program.unconstrained(state), constraints)
    np.testing.assert_allclose(found.ravel(), expected, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["force", "velocity"])
@pytest.mark.parametrize(
    ("scenario", "model"),
    [(RING, "omni"), (RING, "unicycle"), (CUBE, "crazyflie"), (TOWER, "quadrotor")],
)
def test_opposite_robots_swap_places(scenario, model, interface):
    run = swap(scenario, {"robots.model": model, "robots.interface": interface, "duration": 12})
    assert not missed(run)
    assert run.summary["tracking_error"] < 0.05


@pytest.mark.slow
def test_it_is_the_radio_that_keeps_them_apart():
    keys = {"robots.model": "omni", "radio.delay": 0.1}
    lossy, deaf = (swap(RING, keys | {"radio.dropout": loss}).summary for loss in (0.3, 1.0))
    assert lossy["collisions"] == 0 < deaf["collisions"]
    assert lossy["messages"] == pytest.approx(8, abs=0.2)
    assert (lossy["used"], lossy["leaders"]) == (["obstacles", "position", "radio"], [])


@pytest.mark.slow
def test_with_nothing_in_the_way_it_flies_as_independent_robots_do():
    mission = [{"action": "move", "to": [2, 1], "turn": 60}]
    keys = ALONE | {"robots.model": "ideal", "start": {"noise": 0, "turn": 0, "scale": 1}}
    own, other = (
        bs.simulate(RING | {"mission": mission}, keys | {"controller.name": name})
        for name in ("dmpc", "independent")
    )
    np.testing.assert_allclose(own.positions, other.positions, atol=1e-4)
    assert "plan" in own.summary["used"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs through obstacle")
def test_drones_take_off_pass_pillars_in_their_paths_and_land():
    pillar = {"shape": "cylinder", "radius": 0.15, "height": 4}
    scenario = {
        "formation": {"points": [[0, -0.6], [0, 0.6], [0.8, 0]], "altitude": 1.0},
        "robots": {"model": "crazyflie"},
        "start": {"layout": "ground"},
        "environment": {"obstacles": [pillar | {"position": [2.5, y, 2]} for y in (-0.6, 0.6)]},
        "mission": [
            {"action": "takeoff"},
            {"action": "form"},
            {"action": "move", "to": [5, 0]},
            {"action": "land"},
        ],
    }
    assert not missed(bs.simulate(scenario, ALONE))
    assert "collisions" in missed(bs.simulate(scenario, ALONE | {"controller.name": "independent"}))


@pytest.mark.slow
def test_a_robot_stops_at_a_wall_that_its_path_runs_through():
    scenario = {
        "formation": {"points": [[0, 0, 1]]},
        "robots": {"model": "crazyflie"},
        "environment": {
            "obstacles": [{"shape": "box", "position": [3, 0, 3], "size": [0.2, 9, 6]}]
        },
        "mission": [{"action": "move", "to": [6, 0], "speed": 1.0}],
    }
    with pytest.warns(ScenarioWarning, match="runs through"):
        run = bs.simulate(scenario, ALONE)
    assert run.summary["collisions"] == 0
    assert 2.6 < run.positions[-1, 0, 0] < 2.85


@pytest.mark.slow
def test_robots_dodge_a_ball_that_flies_through_their_slots():
    ball = {"shape": "sphere", "radius": 0.2, "position": [-4, 0, 1], "velocity": [1.5, 0, 0]}
    scenario = {
        "formation": {"points": [[0, 0, 1], [1, 0, 1]]},
        "robots": {"model": "quadrotor"},
        "start": {"noise": 0, "turn": 0, "scale": 1},
        "environment": {"obstacles": [ball]},
        "duration": 8,
    }
    assert not missed(bs.simulate(scenario, ALONE))
    assert "collisions" in missed(bs.simulate(scenario, ALONE | {"controller.name": "independent"}))


@pytest.mark.slow
@pytest.mark.parametrize("obstacles", ["map", "ranges"])
def test_a_swarm_navigates_a_door_that_is_narrower_than_it(obstacles):
    wall = {"shape": "box", "size": [0.2, 3, 3]}
    scenario = CUBE | {
        "robots": {"model": "crazyflie"},
        "start": {"noise": 0.03, "turn": 0, "scale": 1},
        "environment": {
            "arena": {"low": [-2, -3, 0], "high": [7, 3, 3]},
            "obstacles": [wall | {"position": [2.5, y, 1.5]} for y in (-1.2, 2.6)],
        },
        "mission": [{"action": "navigate", "to": [5, 0]}],
    }
    assert not missed(bs.simulate(scenario, ALONE | {"sensing.obstacles": obstacles}))


@pytest.mark.slow
def test_a_world_flies_the_same_beside_others_and_after_a_reset():
    keys = ALONE | {"robots.model": "ideal", "start.layout": "random", "start.assign": False}
    with started(RING, keys, seed=1) as alone, started(RING, keys, worlds=2) as shared:
        for _ in range(15):
            shared.step()
        shared.reset(1, world=1)
        for _ in range(100):
            alone.step()
            shared.step()
        np.testing.assert_allclose(shared.truth.positions[8:], alone.truth.positions, atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"controller.options.rate": 0}, "controller.options.rate is 0, but should be greater"),
        ({"controller.options.headway": "far"}, "controller.options.headway is 'far'"),
        ({"controller.horizon": 100}, "dmpc takes 0.2 to 20 s"),
        ({"sensing.compass": False}, "Set sensing.compass = true"),
        ({"formation.count": 1001}, "limit for that is 1,000 robots"),
    ],
)
def test_bad_settings_are_refused(keys, words):
    with pytest.raises(bs.InputError, match=words):
        setup_of(RING, ALONE | keys).law()


def test_an_unknown_option_gets_a_warning_and_a_given_one_is_not_tuned():
    setup = setup_of(RING, ALONE | {"controller.options": {"rat": 5, "headway": 0.2}})
    with pytest.warns(ScenarioWarning, match="Did you mean 'rate'"):
        tuned = designed_gains(setup)
    assert "controller.options.bandwidth" in tuned
    assert "controller.options.headway" not in tuned
