"""Robots divided among worlds and threads, against the binding's one world and one thread."""

import numpy as np
import pytest
from physics_worlds import ENGINES, assert_same, fly, make_world

from bulletswarm.physics.backends import capi, trimming
from bulletswarm.physics.backends.cells import cell_bounds

pytestmark = pytest.mark.slow

SPREADS = {"mass_spread": 0.1, "thrust_spread": 0.1}


def lattice(sides, gap, corner):
    return gap * np.indices(sides).reshape(3, -1).T + np.array(corner, float)


def across_cells(flight):
    """Count the collisions between robots of two cells."""
    pairs = flight.contacts[flight.contacts[:, 2] >= 0, 1:3]
    cells = np.searchsorted(cell_bounds(flight.positions.shape[1]), pairs, "right")
    return int((cells[:, 0] != cells[:, 1]).sum())


@pytest.mark.parametrize(
    ("model", "corner"), [("quadrotor", (0, 0, 0.6)), ("mass", (5000, -300, 40))]
)
def test_a_pile_up_across_cells_is_bit_for_bit_that_of_one_world(model, corner):
    starts = lattice((5, 4, 4), 0.45, corner)
    centre = starts.mean(axis=0) - (0, 0, 1)
    divided, whole = (
        fly(
            make_world(model, starts, "velocity", SPREADS, engine=engine),
            lambda truth: 3 * (centre - truth.positions),
            1.5,
        )
        for engine in ENGINES
    )
    assert across_cells(divided) > 20 and divided.contacts[0, 0] > 0.1
    assert_same(divided, whole)


@pytest.mark.parametrize("seed", range(4))
def test_no_contact_is_missed_whatever_brings_it_about(seed):
    """Robots are shot into others, swept up by an obstacle, and blown against walls."""
    rng, starts = np.random.default_rng(seed), lattice((4, 4, 4), 0.4, (-0.6, -0.6, 0.4))
    shots = [
        {"time": time, "duration": 0.02, "force": rng.normal(0, 6, 3), "robots": [robot]}
        for time, robot in zip(rng.uniform(0, 0.6, 6), rng.integers(64, size=6), strict=True)
    ]
    air = {"pushes": shots, "wind": rng.normal(0, 4, 3), "gust": 1.0}
    air["arena"] = {"low": (-1, -1, 0), "high": (1, 1, 2)}
    ball = {"shape": "sphere", "radius": 0.4, "position": (-2, 0, 1), "velocity": (3, 0, 0)}
    air["obstacles"] = [ball] * (seed % 2)
    commands, substeps = rng.normal(size=starts.shape), (5, 20)[seed // 2]
    divided, whole = (
        fly(make_world("mass", starts, air=air, engine=name, substeps=substeps), commands, 1.0)
        for name in ENGINES
    )
    assert across_cells(divided) and (divided.contacts[:, 2] < 0).any()
    assert_same(divided, whole)


def test_wheeled_robots_meet_across_cells_as_in_one_world():
    """Their resting contacts are solved in another order, so they agree only to the solver's."""
    starts = lattice((8, 8, 1), 0.6, (0, 0, 0))
    commands = np.zeros((64, 3))
    commands[8:16, 0], commands[40:48, 0] = 0.6, 1.0
    divided, whole = (
        fly(make_world("omni", starts, "velocity", engine=name), commands, 0.7) for name in ENGINES
    )
    assert across_cells(divided) == 16
    ours, theirs = (each.contacts[np.lexsort(each.contacts.T[1:2])] for each in (divided, whole))
    np.testing.assert_allclose(ours[:, :3], theirs[:, :3], atol=1.1 / 240)
    np.testing.assert_allclose(divided.positions, whole.positions, atol=2e-3)


@pytest.mark.parametrize("model", ["quadrotor", "omni"])
def test_a_large_swarm_after_a_crash_and_beside_another_flies_as_a_new_one(model):
    starts = lattice((8, 8, 1), 0.5, (0, 0, 0.5 * (model != "omni")))
    used = make_world(model, starts[::-1], "velocity", SPREADS, worlds=2, seed=3)
    assert len(fly(used, lambda truth: -truth.positions, 1.3).contacts)
    used.reset(1, starts, 0)
    again, new = (
        fly(world, lambda truth: (1.75, 1.75, 0) - truth.positions, 1.3)
        for world in (used, make_world(model, starts, "velocity", SPREADS))
    )
    assert len(new.contacts)
    np.testing.assert_array_equal(again.positions[:, 64:], new.positions)


@pytest.mark.skipif(not trimming.is_tested_build(), reason="this build is never trimmed")
def test_a_trimmed_world_holds_more_contacts_than_it_kept_room_for(monkeypatch):
    starts = lattice((9, 9, 1), 0.31, (0, 0, 0))
    flights = []
    for untrimmed in (np.inf, 0):
        monkeypatch.setattr(capi, "_UNTRIMMED", untrimmed)
        monkeypatch.setattr(capi.CompiledClient, "_idle", [])
        world = make_world("omni", starts, "velocity")
        flights.append(fly(world, lambda truth: -truth.positions, 0.3))
        world.close()
    assert len(flights[0].contacts) > 50
    assert_same(*flights)


@pytest.mark.parametrize("models", [["omni"] * 3, ["omni", "omni", "quadrotor"]])
def test_a_small_swarm_on_wheels_reports_each_contact_though_it_begins_clear(models):
    """Two robots drive into each other and apart to the walls, while a third may sink."""
    starts = np.array([[-0.5, 0, 0], [0.5, 0, 0], [0, 1, 0.4 * (models[2] != "omni")]])
    air = {"arena": {"low": (-1, -2, 0), "high": (1, 2, 2)}}
    inward = np.array([[0.8, 0, 0], [-0.8, 0, 0], [0, 0, -0.4]])
    worlds = [make_world(models, starts, "velocity", air=air, engine=name) for name in ENGINES]
    for commands, other in ((inward, 1), (-inward, -2)):
        compiled, binding = (fly(world, commands, 2.0) for world in worlds)
        assert other in compiled.contacts[:, 2]
        assert_same(compiled, binding)
