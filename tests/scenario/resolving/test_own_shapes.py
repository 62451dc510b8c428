"""Users' shapes and robots, from the file to the verdict."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bulletswarm as bs
from bulletswarm.control import LAWS
from bulletswarm.errors import ScenarioWarning
from bulletswarm.scenario.loading.load import load_scenario
from bulletswarm.scenario.resolving.preparation import prepare, resolve

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bulletswarm.errors.ScenarioWarning"),
]
EXAMPLES = Path(__file__).parents[3] / "examples"
LOGO = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 0, 1], [1, 0, 1.2], [0, 0, 2], [2, 0, 2.0]])
CUBE = np.array(list(np.ndindex(2, 2, 2)), dtype=float)
RIPPLE = 0.003 * np.random.default_rng(0).normal(size=9)
AWKWARD = {
    "line": np.outer(range(5), [0.8, 0.3]),
    "column": np.outer(range(4), [0, 0, 0.9]),
    "upright logo": LOGO,
    "tilted logo": Rotation.from_euler("xz", [40, 25], degrees=True).apply(LOGO),
    "nearly flat": np.column_stack([list(np.ndindex(3, 3)), RIPPLE]),
    "two robots": np.array([[0, 0, 1.0], [1, 0, 1.5]]),
    "clusters": np.vstack([CUBE, CUBE + np.array([12, 0, 0])]),
    "remote": CUBE + np.array([5e5, 4e6, 300]),
}


@pytest.mark.parametrize("shape", AWKWARD)
def test_a_bare_file_of_an_awkward_shape_flies(shape, tmp_path):
    np.savetxt(
        tmp_path / "slots.csv",
        AWKWARD[shape],
        delimiter=",",
        header=",".join("xyz"[: AWKWARD[shape].shape[1]]),
    )
    assert bs.simulate(tmp_path / "slots.csv", {"duration": 15}).summary["missed"] == []


SHIFTS = {"element-matching", "element-translation", "displacement", "element-accelerated"}
SIZES = {"element-scaling", "bearing"}
TURNS = {"element-rotation", "element-green-strain", "distance"}
AFFINE = {"element-affine", "stress"}
TRIED = set(LAWS) - {"element-custom", "zero", "independent", "dmpc"}
DURATIONS = {"clusters": 30}  # s, where 15 are too few
HOLDERS = {
    "line": SHIFTS | AFFINE | {"element-dirichlet"},
    "tilted logo": SHIFTS | SIZES | AFFINE,
    "nearly flat": SHIFTS | SIZES,
    "two robots": SHIFTS | SIZES | TURNS,
    "clusters": TRIED - {"element-dirichlet"},
}


@pytest.mark.parametrize("shape", HOLDERS)
def test_the_laws_that_can_hold_an_awkward_shape_do_and_the_others_say_what_would(shape):
    def missed_by(name, duration=None):
        scenario = {"formation": {"points": AWKWARD[shape]}, "robots": {"model": "mass"}}
        duration = duration or DURATIONS.get(shape, 15)
        keys = {"controller.name": name, "duration": duration, "simulation.record_rate": 1}
        return bs.simulate(scenario, keys).summary["missed"]

    assert missed_by("zero", duration=1)
    for name in sorted(TRIED - HOLDERS[shape]):
        with pytest.raises(bs.InputError, match=r"\. (Use|Set) "):
            missed_by(name)
    for name in sorted(HOLDERS[shape]):
        if (shape, name) == ("clusters", "distance"):  # its sparse mesh leaves a part free to flip
            assert "local minimum" in missed_by(name)[0]["message"]
        else:
            assert missed_by(name) == [], name


def test_the_offered_scale_fits():
    keys = {"formation": {"points": 0.1 * CUBE}, "duration": 20}
    with pytest.raises(bs.InputError) as refusal:
        bs.simulate(keys)
    scale = float(re.search(r"formation.scale = ([\d.]+)", str(refusal.value))[1])
    assert bs.simulate(keys, {"formation.scale": scale}).summary["success"]


def test_a_crazyswarm_set_up_takes_off_from_its_pads():
    run = bs.simulate(EXAMPLES / "crazyflies.yaml")
    assert (run.summary["robot"], run.summary["success"]) == ("quadrotor", True)
    assert run.positions[0, :, 2].max() < 0.05 < 0.9 < run.positions[-1, :, 2].min()


def test_the_record_of_an_own_robot_needs_no_urdf(tmp_path):
    run = bs.simulate(EXAMPLES / "heavy_quadrotor.toml", {"duration": 1})
    assert run.summary["robot"] == "heavy_quadrotor"
    scenario = run.save(tmp_path / "run") / "scenario.toml"
    scenario.write_text(re.sub(r'model = ".*"', 'model = "gone.urdf"', scenario.read_text()))
    np.testing.assert_array_equal(bs.simulate(scenario).positions, run.positions)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", "XML"),
        ('value="1.5"', 'value="-1"', "mass"),
        ('ixx="0.02"', 'ixx="nan"', "inertia|ixx"),
        ("collision", "visual", "collision"),
    ],
)
def test_a_faulty_urdf_is_explained(tmp_path, old, new, message):
    path = tmp_path / "mine.urdf"
    path.write_text((EXAMPLES / "heavy_quadrotor.urdf").read_text().replace(old, new))
    with pytest.raises(bs.InputError, match=f"mine.urdf.*({message})"):
        bs.simulate("heart-3d", {"robots.model": path})


def test_motors_too_weak_to_fly_are_refused():
    with pytest.raises(bs.InputError, match="too little thrust"):
        bs.simulate(EXAMPLES / "heavy_quadrotor.toml", {"robots.actuators.max_thrust": 3})


def test_simulate_takes_a_formation_and_a_controllers_name():
    run = bs.simulate(
        bs.Formation(CUBE, weights="volume"), {"duration": 0.1}, controller="distance"
    )
    assert (run.summary["count"], run.summary["controller"]) == (8, "distance")
    with pytest.raises(bs.InputError, match="cannot be a ndarray"):
        bs.simulate(CUBE)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [({"shape": "line", "count": 8}, "is a line"), ({"shape": "cubs"}, "Did you mean 'cube'")],
)
def test_a_refusal_names_the_phase_whose_shape_it_is_about(shape, cause):
    mission = [{"action": "hold"}, {"action": "form", "formation": shape}]
    scenario = {"formation": {"points": CUBE}, "controller": {"name": "ratio"}, "mission": mission}
    with pytest.raises(bs.InputError, match=rf"^mission.1.formation \(phase 1\): .*{cause}"):
        bs.simulate(scenario)


def test_text_and_drawings_lie_flat_for_floor_robots(tmp_path):
    def slots(robot, formation, phase):
        mission = [{"action": "form", "formation": phase}]
        scenario = {"formation": formation, "robots": {"model": robot}, "mission": mission}
        setup = resolve(load_scenario(scenario))
        return np.vstack([setup.placement.slots, setup.phase_placements[0].figure])

    path = tmp_path / "a.svg"
    path.write_text('<svg xmlns="http://www.w3.org/2000/svg"><path d="M0 0 V9 H5"/></svg>')
    shapes = {"text": "L", "count": 8}, {"file": path}
    flat, upright = slots("omni", *shapes), slots("quadrotor", *shapes)
    for each in (slice(8), slice(8, None)):
        from_above = np.diff(flat[each], axis=0)
        np.testing.assert_allclose(
            from_above, np.diff(upright[each], axis=0)[:, [0, 2, 1]], 0, 1e-9
        )


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"mission": [{"action": "move", "to": [1, 0, 1.5]}]}, "mission.0.to: z = 1.5"),
        ({"start.positions": [[0, 0, 1], [1, 0, 0], [0, 1, 0]]}, "start.positions: z"),
        ({"formation.points": [[0, 0, 2], [1, 0, 2], [0, 1, 2]]}, "height of 2 m"),
    ],
)
def test_a_height_that_floor_robots_cannot_take_is_named(keys, warning):
    scenario = {"formation": {"points": [[0, 0], [1, 0], [0, 1]]}, "robots": {"model": "omni"}}
    with pytest.warns(ScenarioWarning, match=f"{warning} does nothing"):
        prepare(load_scenario(scenario, keys))
