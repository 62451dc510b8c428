"""Flights in a room from a file, and their records."""

import numpy as np
import pytest
import tomli_w
import trimesh
from physics_worlds import ENGINES, fly, make_world
from room_files import axes, block, hall, plan, scan, write_map

import bulletswarm as bs
from bulletswarm.physics.world import Launch
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.sim.recording.record import load_record, write_record
from bulletswarm.viz.playback import Playback
from bulletswarm.viz.render.output import render_runs
from bulletswarm.viz.viewer.bodies import obstacle_groups

pytestmark = pytest.mark.slow

NORMAL, ALONG, UP = axes(30.0)
PAIR = {
    "formation": {"points": [(UP - far * NORMAL).tolist() for far in (0.8, 1.3)]},
    "robots": {"model": "crazyflie"},
    "controller": {"name": "displacement"},
    "start": {"noise": 0.01, "turn": 0.0, "scale": 1.0},
}


@pytest.fixture(scope="module", params=["hall.obj", "hall.npy", "map.yaml"])
def room(request, tmp_path_factory):
    """The obstacle, as a loaded scenario has it."""
    folder = tmp_path_factory.mktemp("room")
    hall(4.0).export(folder / "hall.obj")
    np.save(folder / "hall.npy", scan(hall(4.0)))
    write_map(folder, plan(4.0))
    scenario = load_scenario({"environment": {"obstacles": [{"file": folder / request.param}]}})
    return scenario.environment.obstacles[0].model_dump(exclude_none=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_robot_passes_the_door_and_a_fast_one_beside_it_is_stopped(room, engine):
    starts = [UP - NORMAL + aside * ALONG for aside in (0, 0.9)]
    air = {"obstacles": [{"position": (9, 9, 1)}, room]}
    world = make_world("mass", starts, "velocity", air=air, engine=engine)
    upright = np.tile([0.0, 0, 0, 1], (2, 1))
    world.reset(0, starts, 0, Launch(upright, np.outer([0, 12], NORMAL)))
    flight = fly(world, NORMAL, 2.0)
    assert flight.positions[-1, 0] @ NORMAL > 0.5
    assert (flight.positions[:, 1] @ NORMAL).max() < -0.06
    assert 0 not in flight.contacts[:, 1]
    assert flight.contacts[0, 2] == -3 - 1
    assert flight.contacts[0, 3:] @ NORMAL == pytest.approx(-0.06, abs=0.05)


def test_a_filtered_swarm_flies_through_the_door_and_not_into_the_far_wall(room):
    path = [{"time": 5.0, "shift": (5 * NORMAL).tolist()}]
    changes = {"environment.obstacles": [room], "steering.path": path, "duration": 6.0}
    with pytest.warns(UserWarning, match="runs through obstacle 0"):
        run = bs.simulate(PAIR, changes)
    assert not len(run.contacts)
    assert (run.positions[-1] @ NORMAL).min() > 1
    assert np.abs(run.positions[..., :2]).max() < 1.9


def test_a_swarm_takes_off_under_a_ceiling_and_lands_on_the_rooms_table(tmp_path):
    parts = [block((5, 4, 2.2), (0, 0, 1.1)), block((1.6, 1.6, 0.05), (1.2, 0, 0.5))]
    trimesh.util.concatenate(parts).export(tmp_path / "lab.stl")
    scenario = PAIR | {
        "formation": {"points": [[-1.2, -0.3, 1.2], [-1.2, 0.3, 1.2]]},
        "start": {"positions": [[-1.2, -0.3, 0], [-1.2, 0.3, 0]]},
        "environment": {"obstacles": [{"file": tmp_path / "lab.stl"}]},
        "mission": [
            {"action": "takeoff"},
            {"action": "move", "to": [1.2, 0, 1.2]},
            {"action": "land"},
        ],
    }
    run = bs.simulate(scenario)
    assert run.summary["success"]
    assert run.positions[-1, :, 2] == pytest.approx(0.54, abs=0.02)


def test_a_record_needs_no_file_and_is_drawn_without_its_ceiling(tmp_path):
    (tmp_path / "rooms").mkdir()
    hall(4.0).export(tmp_path / "rooms/hall.obj")
    document = PAIR | {"duration": 0.5, "environment": {"obstacles": [{"file": "rooms/hall.obj"}]}}
    (tmp_path / "own.toml").write_text(tomli_w.dumps(document))
    run = bs.simulate(tmp_path / "own.toml")
    folder = tmp_path / "run"
    folder.mkdir()
    write_record(run, folder)
    doubled = load_scenario(folder, {"environment.obstacles.0.scale": 2}).environment.obstacles[0]
    assert np.max(doubled.boxes, axis=0)[3:6].max() == pytest.approx(8, abs=0.02)
    (tmp_path / "rooms/hall.obj").unlink()
    assert np.array_equal(bs.simulate(folder).positions, run.positions)

    (prop,) = Playback(load_record(folder)).backdrop.props
    drawn = trimesh.Trimesh(prop.solid.vertices, prop.solid.faces, process=False)
    assert drawn.bounds[:, 2] == pytest.approx([0, run.positions[..., 2].max() + 0.8], abs=0.01)
    assert drawn.area_faces[drawn.face_normals[:, 2] > 0.9].sum() < 1  # the tops of walls alone
    assert len(obstacle_groups([prop], run.time, np.zeros(3))) == 1
    for name in ("film.gif", "figure.svg"):
        style = "day" if name == "film.gif" else "paper"
        render_runs([load_record(folder)], tmp_path / name, size=(320, 240), style=style)
        assert (tmp_path / name).stat().st_size > 5000
