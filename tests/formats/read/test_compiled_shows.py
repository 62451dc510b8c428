"""A .skyc file: its curves, yaw and light programs, and all that is left out."""

import json
import warnings

import numpy as np
import pytest
from formats_samples import read, refusal
from scipy.interpolate import BPoly
from show_samples import hop, pack, program, skyc_members, ticks

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.formats.read.shows import read_show
from bulletswarm.formats.read.skybrush.light_programs import play_lights

pytestmark = pytest.mark.filterwarnings("error")

RED, BLUE, WHITE, BLACK = [1, 0, 0], [0, 0, 1], [1, 1, 1], [0, 0, 0]


def skyc(folder, *drones, **others):
    return pack(folder / "show.skyc", skyc_members(drones, **others))


def test_a_moment_has_the_names_places_and_colours(tmp_path):
    lit = hop("Zoë #2", 3) | {"lights": program(4, 255, 0, 0, *ticks(250), 4, 0, 0, 255, 0)}
    parked = {"name": "spare", "home": [6, 0, 0], "trajectory": {"points": []}}
    slots = read(skyc(tmp_path, hop("d0", 0), lit, parked), moment=6.0)
    assert slots.names == ["d0", "Zoë #2", "spare"]
    assert slots.points.tolist() == [[0, 0, 2], [3, 0, 2], [6, 0, 0]]
    assert slots.colors.tolist() == [WHITE, BLUE, WHITE]


def test_every_layout_of_the_documents_gives_one_show(tmp_path):
    drone = hop("d0", 1)
    members = skyc_members([drone])
    inline = {"swarm": {"drones": [{"settings": drone}]}}
    pointed = {"swarm": {"drones": [{"$ref": "parts/a%20b.json#/all/0"}]}}
    layouts = [
        {"show.json": json.dumps(inline)},
        {f"Finale/{name}": text for name, text in members.items()},
        {name.replace("/", "\\"): text.encode("utf-8-sig") for name, text in members.items()},
        {
            "show.json": json.dumps(pointed),
            "parts/a b.json": json.dumps({"all": [{"settings": {"$ref": "../d0.json"}}]}),
            "d0.json": json.dumps(drone),
        },
    ]
    for layout in layouts:
        for name in ("show.SKYC", "show.zip"):
            assert read(pack(tmp_path / name, layout), moment=2.0).points.tolist() == [[1, 0, 1]]


def test_a_path_counts_from_its_take_off_and_yaw_from_the_start(tmp_path):
    drone = hop("d0", 0) | {"yawControl": {"setpoints": [[2, 10], [20, 370]]}}
    drone["trajectory"] |= {"takeoffTime": 5, "landingTime": 17}
    show = read_show(skyc(tmp_path, drone))
    times = np.array([0.0, 7.0, 11.0, 30.0])
    assert show.positions_at(times)[:, 0, 2].tolist() == [0, 1, 2, 0]
    assert np.degrees(show.headings_at(times)[:, 0]) == pytest.approx([-10, -110, -190, -370])
    assert show.end == 20


@pytest.mark.parametrize("seed", range(5))
def test_curves_of_any_degree_are_followed_within_a_millimetre(tmp_path, seed):
    rng = np.random.default_rng(seed)
    points = [[0, [0, 0, 5]]]
    curves = []
    for inner in rng.permutation(7):
        start, place = points[-1][:2]
        controls = rng.uniform(1, 9, (inner + 1, 3))
        end = start + rng.uniform(8, 20)
        curves.append(BPoly(np.vstack([place, controls])[:, None], [start, end]))
        points.append([end, controls[-1].tolist(), controls[:-1].tolist()])
    show = read_show(skyc(tmp_path, {"name": "d0", "trajectory": {"points": points}}))
    for curve in curves:
        times = rng.uniform(*curve.x, 200)
        assert np.linalg.norm(show.positions_at(times)[:, 0] - curve(times), axis=1).max() < 1e-3


def test_all_that_is_not_flown_is_named_in_one_warning(tmp_path):
    quiet = {"cues": {"version": 1, "items": []}}
    read_show(skyc(tmp_path, hop("d0", 0), settings=quiet, meta={"title": "A"}, media={}))
    drones = [
        hop("d0", 0) | {"pyro": {"events": [[3, 0, "comet"]]}, "smoke": True},
        hop("d1", 2) | {"yawControl": {"autoYaw": True}, "home": [9, 9, 0]},
    ]
    others = {
        "settings": {"cues": {"items": [{"time": 1}]}, "validation": {"minDistance": 3}},
        "media": {"audio": {"data": {"$ref": "./music.mp3"}}},
        "environment": {"type": "outdoor", "cameras": [{}]},
    }
    with pytest.warns(ScenarioWarning) as caught:
        read_show(skyc(tmp_path, *drones, **others))
    (message,) = (str(each.message) for each in caught)
    for part in ("pyro", "smoke", "automatic yaw", "homes", "cues", "limits", "music", "cameras"):
        assert part in message
    with pytest.warns(ScenarioWarning, match="left out: pyro"):
        read_show(skyc(tmp_path, hop("d0", 0) | {"lights": program(20, 129)}))


@pytest.mark.parametrize(
    ("lights", "cause", "color"),
    [
        (program(4, 255, 0, 0, 50, 16, 0, 1, 2, 0), "reads a remote control at 1 s", RED),
        (program(4, 255, 0, 0, 50, 99), "unknown command 99", RED),
        (program(4, 255, 0, 0, 50, 4, 0), "cut short", RED),
        (program(7, 1, 13), "loop that it has not begun", WHITE),
        (program(12, 0, 6, 0, 13), "without letting time pass", BLACK),
        (program(7, *ticks(10**6), 6, 0), "outlast the flight", WHITE),
        ({"data": "not base64!"}, "stays white", WHITE),
        ({"version": 2, "data": ""}, "stays white", WHITE),
    ],
)
def test_a_light_program_that_cannot_be_played_is_named(tmp_path, lights, cause, color):
    path = skyc(tmp_path, hop("d0", 0) | {"lights": program()}, hop("d1", 2) | {"lights": lights})
    with pytest.warns(ScenarioWarning, match=f"1 of the light programs.*d1.*{cause}"):
        assert read_show(path).lights_at(np.array([9.0]))[0].tolist() == [BLACK, color]


@pytest.mark.parametrize("code", [[12, 0, 7, 25, 6, 25, 13], [1, 7, 25, 6, 25, 18, 1]])
def test_an_endless_program_blinks_until_the_show_ends(code):
    lights, _, fault = play_lights(bytes(code), until=100.0)
    assert fault is None and 100 <= lights.time[-1] <= 101
    assert lights.at(np.array([99.2, 99.7])).tolist() == [WHITE, BLACK]


class Composer:
    """Writes a random light program, and what it should show in the middle of each tick."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def block(self, depth):
        """Some commands as (code, steps), with each step a colour, a duration and a fade."""
        code, steps = [], []
        for _ in range(self.rng.integers(1, 6)):
            command = int(self.rng.integers(2, 14))
            duration = int(self.rng.choice([0, 0, 1, 2, 7, 130]))
            if command >= 12 and depth:
                turns = int(self.rng.integers(1, 4))
                inner, repeated = self.block(depth - 1)
                code += [12, turns, *inner, 13]
                steps += turns * repeated
            elif 4 <= command < 12:
                given = self.rng.integers(0, 256, (3, 1, 0, 0)[command % 4]).tolist()
                code += [command, *given, *ticks(duration)]
                color = np.ones(3) * (given or (255 if command % 4 == 3 else 0))
                steps.append((color, duration, command >= 8))
            else:
                code += [2, *ticks(duration)]
                steps.append((None, duration, False))
        return code, steps

    def compose(self):
        code, steps = self.block(3)
        shown, color = [], np.zeros(3)
        for goal, duration, fades in steps:
            goal = color if goal is None else goal
            shares = (np.arange(duration) + 0.5) / duration if fades else np.ones(duration)
            shown += [color + share * (goal - color) for share in shares]
            color = goal
        return bytes(code), np.array([*shown, color]) / 255


def test_random_programs_show_what_they_say():
    for seed in range(150):
        code, expected = Composer(seed).compose()
        lights, _, fault = play_lights(code, until=1e4)
        assert fault is None and (np.diff(lights.time) > 0).all()
        times = (np.arange(len(expected)) + 0.5) / 50
        np.testing.assert_allclose(lights.at(times), expected, atol=0.005, err_msg=f"seed {seed}")


def test_waiting_counts_from_the_last_reset_of_the_clock():
    lights, _, _ = play_lights(bytes([3, 50, 7, 0, 3, 10, 14, 3, 50, 6, 0]), until=5.0)
    assert lights.at(np.array([0.9, 1, 1.9, 2]))[:, 0].tolist() == [0, 1, 1, 0]


def test_any_bytes_play_to_sound_keyframes():
    rng = np.random.default_rng(0)
    for _ in range(500):
        code = rng.choice([*range(1, 22), 130, 255], rng.integers(40)).astype(np.uint8).tobytes()
        lights, _, _ = play_lights(code, until=2.0)
        assert (np.diff(lights.time) > 0).all() and lights.time[-1] <= 62
        assert ((lights.values >= 0) & (lights.values <= 1)).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trajectory": {"points": [[0, [0, 0]]]}}, "`trajectory.points.0.1.2` is missing"),
        ({"trajectory": {"points": [[0, [0, 0, np.nan]]]}}, "`trajectory.points.0.1.2`"),
        ({"trajectory": {"version": 2, "points": []}}, "`trajectory.version`"),
        ({"trajectory": {"points": [[1, [0, 0, 0]], [1, [0, 0, 1]]]}}, "1 s follows 1 s"),
        ({"trajectory": {"points": [[0, [0, 0, 0], [[1, 1, 1]]]]}}, "no curve ends there"),
        ({"trajectory": {"points": []}, "home": None}, "neither a trajectory nor a home"),
        ({"yawControl": {"setpoints": [[2, 0], [1, 0]]}}, "`yawControl.setpoints`, 1 s follows"),
    ],
)
def test_a_faulty_drone_is_named(tmp_path, changes, cause):
    message = refusal(skyc(tmp_path, hop("d0", 0), hop("odd", 2) | changes))
    assert "odd" in message and cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 2}', "only 1 is read"),
        ('{"swarm": {"drones": []}}', "lists no drones"),
        ('{"swarm": ', "not valid JSON"),
        ('{"swarm": {"$ref": "../beside.json"}}', "the archive does not hold"),
        ('{"swarm": {"$ref": "#/fleet"}}', "to which a `$ref` points"),
        ('{"swarm": {"$ref": "#/swarm"}}', "circle"),
    ],
)
def test_a_faulty_specification_is_refused(tmp_path, text, cause):
    assert cause in refusal(pack(tmp_path / "show.skyc", {"show.json": text}))


def test_a_damaged_document_is_read_or_refused_but_never_crashes(tmp_path):
    drone = hop("d0", 0) | {"lights": program(7, 9), "yawControl": {"setpoints": [[0, 0], [4, 9]]}}
    drone["trajectory"]["points"][1][2] = [[0, 0, 0], [0, 0, 2]]
    sound = json.dumps({"swarm": {"drones": [{"type": "generic", "settings": drone}]}, "media": {}})
    odd = [None, True, -1, 1e300, "text", [], {}, [[]], {"$ref": "#"}, {"$ref": 3}]
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        value = document = json.loads(sound)
        for _ in range(rng.integers(1, 11)):
            if isinstance(value, dict | list) and value:
                keys = list(value) if isinstance(value, dict) else range(len(value))
                holder, key = value, keys[rng.integers(len(keys))]
                value = holder[key]
        holder[key] = odd[rng.integers(len(odd))]
        path = pack(tmp_path / "show.skyc", {"show.json": json.dumps(document)})
        try:
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
                assert np.isfinite(read_show(path).positions_at(np.arange(13.0))).all()
        except InputError as error:
            assert "the archive is cut short" not in str(error)
            refused += 1
    assert 50 < refused < 250
