"""The two engines agree, and worlds are independent of each other and of their past."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from physics_worlds import ENGINES, PHYSICAL, assert_same, fly, make_world, spaced

from bulletswarm.errors import BreakdownError, InputError
from bulletswarm.physics.backends import layout
from bulletswarm.physics.backends.layout import find_layout
from bulletswarm.physics.backends.quiet import pybullet

ROUGH = {
    "robots": {"mass_spread": 0.1, "thrust_spread": 0.1, "lag_spread": 0.2},
    "air": {
        "wind": (1, 0.5, 0),
        "gust": 0.5,
        "arena": {"low": (-1.5, -1.5, 0), "high": (1.5, 1.5, 2)},
        "pushes": [{"time": 0.5, "force": (0.05, 0, 0), "robots": [0, 3]}],
        "obstacles": [
            {"shape": "cylinder", "radius": 0.1, "position": (0.5, 0.1, 0.5)},
            {"shape": "sphere", "radius": 0.2, "position": (0, -1.2, 0.2), "travel": (0, 3, 0)},
            {"size": (0.2, 0.2, 1), "position": (-1.2, 1.2, 0.5), "velocity": (0.4, -0.4, 0)},
        ],
    },
}


def ring(model):
    angles = np.radians(np.arange(0, 360, 60))
    heights = 0 * angles if model == "omni" else 0.5 + 0.01 * np.arange(6)
    return np.stack([np.cos(angles), np.sin(angles), heights], axis=1)


def pile_up(world, duration=3.0):
    """Send all robots to one point on the floor."""
    return fly(world, lambda truth: -3 * truth.positions, duration)


def rows_of(flight, first, count):
    """One world's part of a flight, numbered as if it flew alone."""
    states = (column[:, first : first + count] for column in flight[1:-1])
    contacts = flight.contacts[(flight.contacts[:, 1] - first) // count == 0]
    contacts[:, 1:3] -= first * (contacts[:, 1:3] >= 0)
    return flight.times, *states, contacts


def run_python(script):
    tests = str(Path(__file__).parents[2])
    prelude = f"import sys; sys.path.insert(0, {tests!r}); from physics_worlds import *\n"
    return subprocess.run(
        [sys.executable, "-c", prelude + script], capture_output=True, check=True, timeout=1200
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "interface"), [("omni", "velocity"), ("mass", "force"), ("quadrotor", "velocity")]
)
def test_the_engines_agree_through_a_pile_up(model, interface):
    worlds = [make_world(model, ring(model), interface, engine=name, **ROUGH) for name in ENGINES]
    assert tuple(world.engine for world in worlds) == ENGINES
    compiled, binding = (pile_up(world) for world in worlds)
    others = compiled.contacts[:, 2]
    assert (others >= 0).any() and (others <= -3).any()
    assert_same(compiled, binding, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("model", ["omni", "quadrotor"])
def test_worlds_in_one_place_fly_as_if_alone(model, engine):
    together = pile_up(make_world(model, ring(model), worlds=3, engine=engine, **ROUGH), 2.0)
    for k in range(3):
        alone = pile_up(make_world(model, ring(model), seed=k, **ROUGH), 2.0)
        assert len(alone.contacts)
        assert_same(rows_of(together, 6 * k, 6), alone)


def test_resetting_one_world_leaves_the_other_alone():
    starts = ring("quadrotor")
    pair, alone = (make_world("quadrotor", starts, worlds=k, **ROUGH) for k in (2, 1))
    pile_up(pair, 1.0), pile_up(alone, 1.0)
    pair.reset(1, starts, 7)
    later = pile_up(pair)
    assert_same(rows_of(later, 0, 6), pile_up(alone))
    assert_same(rows_of(later, 6, 6), pile_up(make_world("quadrotor", starts, seed=7, **ROUGH)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("model", ["omni", "quadrotor"])
def test_a_reset_after_a_crash_is_bit_for_bit_a_fresh_world(model, engine):
    used = make_world(model, ring(model)[::-1], engine=engine, seed=5, **ROUGH)
    used.powered[2] = False
    assert len(pile_up(used, 1.9).contacts)
    used.reset(0, ring(model), 0)
    assert_same(pile_up(used), pile_up(make_world(model, ring(model), engine=engine, **ROUGH)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_closing_one_world_leaves_another_working(engine):
    first, second = (make_world("mass", ring("mass"), engine=engine) for _ in range(2))
    first.close()
    third = make_world("mass", ring("mass"), engine=engine)  # may take the first one's id
    first.close()
    with pytest.raises(InputError, match="closed"):
        pile_up(first)
    del first
    assert_same(pile_up(second, 1.0), pile_up(third, 1.0))


@pytest.mark.slow
@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickle.dumps])
def test_a_world_cannot_be_shared_by_copying(duplicate):
    with pytest.raises(TypeError, match="Make a new one"):
        duplicate(make_world("mass", spaced("mass")))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_each_type_in_a_mixed_world_flies_as_it_does_alone(engine):
    models = ["quadrotor", "omni", "quadrotor", "mass"]
    starts = np.array([spaced(model, 4)[k] for k, model in enumerate(models)])
    commands, air = np.random.default_rng(0).normal(size=(4, 3)), {"wind": (2, 0, 0)}
    mixed = fly(
        make_world(models, starts, air=air, engine=engine, worlds=2), np.tile(commands, (2, 1)), 1.0
    )
    for k, model in enumerate(models):
        alone = fly(make_world(model, starts[k : k + 1], air=air), commands[k], 1.0)
        assert np.abs(alone.positions[-1] - alone.positions[0]).max() > 0.05
        assert_same(rows_of(mixed, 4 + k, 1), alone, 1e-4 if model == "omni" else 1e-9)


@pytest.mark.slow
def test_types_in_one_world_meet_in_wakes_and_contacts():
    starts = np.array([[0, 0, 0.05], [0, 0, 0.4], [0, 0, 0.7]])
    world = make_world(["omni", "mass", "quadrotor"], starts, "velocity")
    assert fly(world, 0.0, 0.1).velocities[-1, 1, 2] < -0.01
    assert fly(world, (0, 0, -0.3), 1.5).contacts[0, 1:3].tolist() == [0, 1]
    with pytest.raises(InputError, match="cannot share a world"):
        make_world(["ideal", "mass"], starts[:2])


@pytest.mark.slow
def test_another_process_is_silent_and_gives_the_same_bits():
    flight = (
        "fly(make_world('quadrotor', [[0, 0, 1.0], [0.05, 0, 1.2]], air={{'gust': 1}}, "
        "engine='{}'), lambda truth: -truth.positions, 2.0).positions.tobytes()"
    )
    child = run_python("".join(f"sys.stdout.buffer.write({flight.format(e)})\n" for e in ENGINES))
    assert child.stderr == b""
    assert child.stdout == 2 * eval(flight.format("auto"))


@pytest.fixture(params=["version", "function", "offset", "route", "contacts"])
def failing_self_check(request, monkeypatch):
    """Stand in for builds of pybullet that differ from the one expected."""
    if request.param == "version":
        monkeypatch.setattr(pybullet, "getAPIVersion", lambda: 1)
    elif request.param == "function":
        monkeypatch.setattr(layout.Functions, "_fields", ["b3NoSuchFunction"])
    elif request.param == "offset":
        monkeypatch.setattr(layout, "VECTOR", 48)
    elif request.param == "route":
        monkeypatch.setattr(layout, "_OBJECTS", 8)
    else:
        scene = layout._test_scene
        monkeypatch.setattr(layout, "_test_scene", lambda: scene()[:1])
    find_layout.cache_clear()
    yield
    find_layout.cache_clear()


@pytest.mark.slow
@pytest.mark.usefixtures("failing_self_check")
def test_a_failed_self_check_falls_back_to_the_binding():
    with pytest.warns(RuntimeWarning, match="the binding flies, several times slower"):
        world = make_world("mass", spaced("mass"), "velocity")
    assert world.engine == "binding"
    assert fly(world, (1, 0, 0), 1.5).velocities[-1, 0, 0] == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match=r"compiled engine cannot use this pybullet \(.+\)"):
        make_world("mass", spaced("mass"), engine="compiled")


@pytest.mark.slow
def test_the_compiled_engine_is_the_default_and_has_no_client():
    world = make_world("mass", spaced("mass"))
    assert world.engine == "compiled"
    with pytest.raises(InputError, match="engine = 'binding'"):
        _ = world.client


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0.0, 5.0])
@pytest.mark.parametrize("model", PHYSICAL)
def test_a_body_added_through_the_client_stops_a_robot(model, mass):
    world = make_world(
        model, [[0, 0, 0.05 if model == "omni" else 0.6]], "velocity", engine="binding"
    )
    client = {"physicsClientId": world.client}
    shape = pybullet.createCollisionShape(pybullet.GEOM_BOX, halfExtents=(0.5, 0.5, 0.5), **client)
    box = pybullet.createMultiBody(mass, shape, basePosition=(1.5, 0, 0.5), **client)
    flight = fly(world, (0.5, 0, 0), 3.0)
    assert flight.contacts[0, 2] == -2
    assert flight.positions[-1, 0, 0] < 1.1
    assert pybullet.getBasePositionAndOrientation(box, **client)[0][2] == pytest.approx(
        0.5, abs=0.01
    )
    place, _ = pybullet.getBasePositionAndOrientation(0, **client)
    assert place == tuple(world.truth.positions[0])


@pytest.mark.slow
def test_a_load_in_maximal_coordinates_hangs_from_a_robot():
    world = make_world("quadrotor", [[0, 0, 1.0]], "velocity", engine="binding")
    client = {"physicsClientId": world.client}
    shape = pybullet.createCollisionShape(pybullet.GEOM_SPHERE, 0.02, **client)
    load = pybullet.createMultiBody(
        0.005, shape, basePosition=(0, 0, 0.7), useMaximalCoordinates=True, **client
    )
    axis, centre, above = (0, 0, 0), (0, 0, 0), (0, 0, 0.3)
    pybullet.createConstraint(
        0, -1, load, -1, pybullet.JOINT_POINT2POINT, axis, centre, above, **client
    )
    robot = fly(world, (0, 0, 0.3), 1.0).positions[-1, 0]
    place, _ = pybullet.getBasePositionAndOrientation(load, **client)
    np.testing.assert_allclose(robot - place, above, atol=0.01)
    assert place[2] > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("model", ["quadrotor", "ideal"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_command_that_is_not_finite_moves_nothing(model, value):
    world = make_world(model, spaced(model, 2))
    before = world.truth.positions.copy()
    with pytest.raises(BreakdownError, match="command for robot 1 is not finite"):
        fly(world, np.array([[1, 0, 0], [0, value, 0]]), 1.0)
    np.testing.assert_array_equal(world.truth.positions, before)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_speed_beyond_the_engine_is_a_breakdown(engine):
    air = {"pushes": [{"force": (1000, 0, 0)}]}
    with pytest.raises(BreakdownError, match=r"robot 0 reached \d+ m/s"):
        fly(make_world("mass", spaced("mass"), air=air, engine=engine), 0.0, 1.0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("quadrotor", {"physics_rate": 50}, "use at least 110"),
        ("ideal", {"gui": True}, "choose another robot"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        make_world(model, spaced(model), **options)
