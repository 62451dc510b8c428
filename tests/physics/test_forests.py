"""A forest keeps its gaps, follows its seed, and is the same for every part that meets it."""

import gymnasium
import numpy as np
import pytest
from physics_worlds import ENGINES, fly, make_world
from scipy.spatial.distance import pdist

import bulletswarm as bs
from bulletswarm.control.surroundings import Surroundings
from bulletswarm.errors import ScenarioWarning
from bulletswarm.geometry import solids
from bulletswarm.physics.backends.quiet import pybullet
from bulletswarm.physics.obstacles import ObstacleTable
from bulletswarm.physics.settings import Environment
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare

FOREST = {"shape": "forest", "count": 30, "radius": [0.1, 0.2], "low": [2, -3], "high": [10, 3]}
MOVER = {"position": (-9, 0, 1), "travel": (1, 0, 0)}
SCENARIO = {
    "formation": {"shape": "cube", "count": 8, "spacing": 0.6, "altitude": 1.2},
    "environment": {"obstacles": [FOREST | {"low": [1, -3], "high": [8, 3]}]},
}


def trunks(seed, arena=None, **keys):
    environment = Environment(obstacles=[FOREST | keys], arena=arena)
    return ObstacleTable.of(environment.seeded(seed)).solids


@pytest.mark.parametrize("seed", range(10))
def test_trunks_keep_their_gap_inside_the_rectangle(seed):
    gap = np.random.default_rng(seed).uniform(0, 0.7)
    rows = trunks(seed, gap=gap)
    places, radii = rows["centre"][:, :2], rows["radius"]
    first, second = np.triu_indices(30, 1)
    assert (pdist(places) - radii[first] - radii[second]).min() >= gap
    assert (places - radii[:, None] >= FOREST["low"]).all()
    assert (places + radii[:, None] <= FOREST["high"]).all()
    assert 0.1 <= radii.min() < radii.max() <= 0.2


@pytest.mark.parametrize(
    ("keys", "top"), [({}, 20), ({"arena": {"high": (12, 5, 31)}}, 31), ({"height": 2}, 2)]
)
def test_trunks_reach_from_the_floor_to_the_ceiling(keys, top):
    rows = trunks(0, **keys)
    assert set(rows["centre"][:, 2]) == set(rows["extent"][:, 2]) == {top / 2}


def test_the_runs_seed_draws_a_forest_that_has_none_of_its_own():
    def laid_out(seed, **keys):
        changes = {f"environment.obstacles.0.{key}": value for key, value in keys.items()}
        resolved = prepare(load_scenario(SCENARIO, changes)).scenario  # as a comparison sends it
        return prepare(load_scenario(resolved, {"seed": seed})).surroundings().table

    assert np.array_equal(laid_out(3), laid_out(3))
    assert not np.array_equal(laid_out(3), laid_out(4))
    own = prepare(load_scenario(SCENARIO, {"environment.obstacles.0.seed": 3, "seed": 4}))
    assert np.array_equal(own.surroundings().table, laid_out(3))


def test_two_forests_differ_and_rows_know_their_obstacle():
    environment = Environment(obstacles=[FOREST, MOVER, FOREST]).seeded(0)
    surroundings = Surroundings(environment, np.zeros(1, bool))
    assert surroundings.numbers.tolist() == [0] * 30 + [1] + [2] * 30
    assert np.flatnonzero(surroundings.moves).tolist() == [30]
    assert not np.isin(
        surroundings.table["radius"][0, :30], surroundings.table[0, 31:]["radius"]
    ).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 300}, r"obstacles\.0: only \d+ of the 300 trunks found room"),
        ({"count": 30_000}, r"obstacles\.0\.count is '30000', but should be less"),
        ({"radius": [0.3, 0.1]}, r"obstacles\.0: `radius` should be \[least, greatest\]"),
        ({"high": [1, 3]}, "`high` should exceed `low`"),
        ({"gaps": 1}, r"unknown key 'environment\.obstacles\.0\.gaps'\. Did you mean 'gap'"),
        ({"shape": "wood"}, r"obstacles\.0: should have .* 'forest'"),
    ],
)
def test_a_forest_that_cannot_be_is_refused(keys, message):
    with pytest.raises(bs.InputError, match=message):
        bs.simulate(SCENARIO, {"environment.obstacles": [FOREST | keys], "duration": 0.1})


def test_a_blocked_place_names_the_users_obstacle():
    block = {"position": (0, 0, 1), "size": (2, 2, 2)}
    changes = {"environment.obstacles": [FOREST, block], "formation.leaders": [0, 1, 2, 4]}
    with pytest.raises(bs.InputError, match=r"in obstacle 1\."):
        bs.simulate(SCENARIO, changes)


def test_gaps_and_rays_are_pybullets():
    air = {"obstacles": [FOREST | {"count": 70, "gap": 0.2, "seed": 1, "height": 2}]}
    world = make_world("quadrotor", [[0, 9, 9.0]], air=air, engine="binding")
    client, rows = world.client, ObstacleTable.of(Environment(**air)).solids
    ball = pybullet.createCollisionShape(pybullet.GEOM_SPHERE, 0.01, physicsClientId=client)
    forest = range(1, pybullet.getNumBodies(client) - 1)
    random = np.random.default_rng(0)
    points = random.uniform((1, -4, 0.5), (11, 4, 2.5), (40, 3))
    errors = []
    for point, gap in zip(points, solids.least_gaps(rows, points), strict=True):
        probe = {"collisionShapeA": ball, "collisionShapePositionA": point}
        found = [
            each[8] + 0.01
            for body in forest
            for each in pybullet.getClosestPoints(-1, body, 9, **probe, physicsClientId=client)
        ]
        if gap > 0.02:
            assert gap == pytest.approx(min(found), abs=0.003)
            angles = random.uniform(0, 2 * np.pi, 20)
            beams = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
            hits = pybullet.rayTestBatch([point] * 20, point + 2 * beams, physicsClientId=client)
            lengths = solids.ray_lengths(rows, solids.cluster_boxes(rows), point, beams, 2.0)
            errors += list(lengths - [2 * hit[2] for hit in hits])
    world.close()
    assert np.quantile(np.abs(errors), 0.95) < 0.02  # Bullet takes a near miss for a hit


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_robot_hits_a_trunk_under_the_forests_number(engine):
    air = {"obstacles": [{"position": (-9, 5, 1)}, FOREST | {"seed": 2}, MOVER]}
    rows = trunks(2)
    trunk = rows[rows["centre"][:, 0].argmin()]
    x, y, _ = trunk["centre"]
    world = make_world("mass", [[x - 1, y, 2.0]], "velocity", air=air, engine=engine)
    _, _, other, *place = fly(world, (1, 0, 0), 1.5).contacts[0]
    assert other == -3 - 1
    assert place[0] == pytest.approx(x - trunk["radius"], abs=0.01)


@pytest.mark.slow
def test_the_filter_keeps_a_swarm_off_the_trunks(monkeypatch):
    changes = {"steering.path": [{"time": 6.0, "shift": [5.0, 0.0]}], "duration": 6.0}
    with pytest.warns(ScenarioWarning, match="through obstacle 0"):
        safe, blind = (
            bs.simulate(SCENARIO, changes | {"safety.enabled": on}) for on in (True, False)
        )
    assert -3 in blind.contacts[:, 2]
    assert not len(safe.contacts)
    assert safe.positions[-1, :, 0].mean() > 2

    # Skipping far clusters changes nothing.
    boxes = solids.cluster_boxes
    widening = np.array([[-1e3], [1e3]])
    monkeypatch.setattr(solids, "cluster_boxes", lambda *rows: boxes(*rows) + widening)
    with pytest.warns(ScenarioWarning):
        assert np.array_equal(bs.simulate(SCENARIO, changes).positions, safe.positions)


@pytest.mark.slow
def test_each_episode_of_a_vector_environment_has_its_seeds_forest():
    vector = gymnasium.make_vec("bulletswarm/Formation-v1", 2, scenario=SCENARIO)
    vector.reset(seed=0)
    together, _ = vector.reset(seed=5)
    vector.close()

    def alone(seed, overrides):
        with gymnasium.make(
            "bulletswarm/Formation-v1", scenario=SCENARIO, overrides=overrides
        ) as env:
            return env.reset(seed=seed)[0]

    for world, seed in enumerate((5, 6)):
        for overrides in ({}, {"environment.obstacles.0.seed": seed}):
            np.testing.assert_allclose(together[world], alone(seed, overrides), atol=1e-6)
    assert np.abs(together[0] - alone(5, {"environment.obstacles.0.seed": 6})).max() > 0.1
