"""A Skybrush show, whole and at one moment."""

import re

import numpy as np
import pytest
from formats_samples import POINTS, assert_points, read, refusal, save, table
from show_samples import pack

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.formats.read.readers import read_slots
from bulletswarm.formats.read.shows import read_show
from bulletswarm.geometry.settings import FormationSettings
from bulletswarm.scenario.resolving.shows import read_whole_show

HEADER = "Time_msec,x [m],y [m],z [m],Red,Green,Blue"
SECONDS = np.arange(0, 10.1, 0.25)
# The drones rise for 2 s, hold until 8 s, and land.
RISEN = np.interp(SECONDS, [0, 2, 8, 10], [0, 1, 1, 0])


def track(point, header=HEADER, width=7, separator=","):
    x, y, z = point
    rows = [
        [round(1000 * time), x, y, z * risen, 255, round(200 * risen), 0][:width]
        for time, risen in zip(SECONDS, RISEN, strict=True)
    ]
    return table(header, rows, separator)


def show(spell=track):
    return {f"Drone {8 + number}.csv": spell(point) for number, point in enumerate(POINTS)}


SPELLINGS = {
    "importer's header": track,
    "exporter's header": lambda p: track(p, HEADER.replace("Time_msec", "Time [msec]")),
    "no header": lambda p: track(p, None),
    "no colours": lambda p: track(p, "Time_msec,x,y,z", 4),
    "neither": lambda p: track(p, None, 4),
    "decimal commas": lambda p: track(p, separator=";").replace(".", ","),
    "utf-16 and crlf": lambda p: track(p).replace("\n", "\r\n").encode("utf-16"),
    "centimetres": lambda p: track(100 * p, HEADER.replace("[m]", "[cm]")),
    "units in the cells": lambda p: re.sub(
        r"(?m)^(\d+),(.*?),(.*?),(.*?),", r"\1,\2 cm,\3cm,\4 m,", track(p * [100, 100, 1])
    ),
    "title, blanks and trailing commas": lambda p: "Finale\n" + track(p).replace("\n", ",\n\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_moment_is_interpolated_between_rows(tmp_path, spelling):
    slots = read(pack(tmp_path / "show.zip", show(SPELLINGS[spelling])), moment=1.1)
    assert_points(slots, POINTS * [1, 1, 0.55])


def test_names_colours_and_the_ground(tmp_path):
    path = pack(tmp_path / "show.zip", show())
    slots = read(path, moment=1.0)
    assert slots.names == [f"Drone {number}" for number in range(8, 13)]
    np.testing.assert_allclose(slots.colors, [[1, 100 / 255, 0]] * 5)
    assert not slots.on_ground and read(path, moment=0.0).on_ground


def test_folder_and_zip_agree_and_stray_files_are_ignored(tmp_path):
    members = dict(sorted(show().items())) | {"notes.txt": "hello", "._Drone 8.csv": b"\0\5"}
    (tmp_path / "show").mkdir()
    for name, content in members.items():
        save(tmp_path / "show" / name, content)
    pack(tmp_path / "show.zip", {f"show/{name}": text for name, text in members.items()})
    assert_points(read(tmp_path / "show", moment=5.0))
    assert_points(read(tmp_path / "show.zip", moment=5.0))


def test_drones_that_are_not_numbered_keep_the_order_of_the_archive(tmp_path):
    names = ["nose", "port", "aft", "tail2", "tail1"]
    members = {f"{name}.csv": track(point) for name, point in zip(names, POINTS, strict=True)}
    assert read(pack(tmp_path / "show.zip", members), moment=5.0).names == names


def test_without_a_moment_the_longest_hold_is_taken_and_named(tmp_path):
    with pytest.warns(ScenarioWarning, match=r"at 5 s of 10 s.*2\.0 to 8\.0 s"):
        assert_points(read_slots(pack(tmp_path / "show.zip", show())))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("x,y,z"), "not a drone's times and positions"),
        ("0,9,9,1\n500,9,9,1\n250,9,9,1\n", "line 3: this row is not later"),
        ("0,9,9,1\n250,9,nan,1\n", "line 2: this row has a number that is NaN"),
        ("0,9,9,1\n250,9,9\n", "line 2, column 4: an empty cell"),
        ("0,9,9,1,0,0,300\n", "colour outside"),
        ("0,9,9,1 cm\n250,9,9,2 cm\n", "line 1: '9' has no unit, but other cells do"),
        ("0,9,9,1\n250 m,9,9,1\n", "'250 m' is not a number"),
    ],
)
def test_faulty_drone_is_named(tmp_path, text, cause):
    message = refusal(pack(tmp_path / "show.zip", show() | {"odd.csv": text}), moment=5.0)
    assert "odd.csv" in message and cause in message


def test_a_time_without_a_unit_is_questioned_until_the_key_gives_it(tmp_path):
    for header in ("t,x,y,z", None):
        rows = [[0, 1, 2, 0], [4, 1, 2, 3], [8, 1, 2, 3]]
        path = pack(tmp_path / "show.zip", {"solo.csv": table(header, rows)})
        with pytest.warns(ScenarioWarning, match="no unit.*0.008 s.*formation.time_unit"):
            read_slots(path, moment=0.0)
        assert read(path, moment=2.0, time_unit="s").points.tolist() == [[1, 2, 1.5]]
    with pytest.warns(ScenarioWarning, match="time_unit was left out"):
        assert_points(read_slots(pack(path, show()), moment=5.0, time_unit="s"))


def test_a_whole_show_is_turned_upright_and_scaled(tmp_path):
    path = pack(tmp_path / "show.zip", show(lambda p: track(p[[1, 0, 2]] * [1, 1, -1])))
    with pytest.warns(ScenarioWarning, match="may point down") as caught:
        read_whole_show(FormationSettings(file=str(path)))
    assert len(caught) == 1
    whole = read_whole_show(FormationSettings(file=str(path), axes="ned", scale=2))
    assert whole.names[1] == "Drone 9"
    np.testing.assert_allclose(whole.tracks[1].path.time, SECONDS)
    np.testing.assert_allclose(whole.tracks[1].path.values[20], 2 * POINTS[1])
    np.testing.assert_allclose(whole.tracks[1].lights.values[20], [1, 200 / 255, 0])
    with pytest.warns(ScenarioWarning, match="flown whole, so these keys do nothing: moment"):
        read_whole_show(FormationSettings(file=str(path), axes="ned", moment=2))
    with pytest.raises(InputError, match=r"a\.csv is not a Skybrush show"):
        read_whole_show(FormationSettings(file="a.csv"))


def test_faulty_show_is_refused(tmp_path):
    path = pack(tmp_path / "show.zip", show())
    assert "runs from 0 to 10 s" in refusal(path, moment=5000.0)
    assert "cut short" in refusal(save(path, path.read_bytes()[:-30]))
    assert "no CSV files" in refusal(pack(path, {"a.txt": track(POINTS[0])}))
    (tmp_path / "unpacked").mkdir()
    assert "unpacked .skyc" in refusal(save(tmp_path / "unpacked" / "show.json", "{}").parent)
    assert "same drone" in refusal(pack(path, show() | {"old/Drone 8.csv": track(POINTS[0])}))


def solo(folder, column, values, seconds=1):
    """A show of one hovering drone, with these values in further columns."""
    rows = [[1000 * seconds * row, 0, 0, 1, value] for row, value in enumerate(values)]
    return pack(folder / "show.zip", {"solo.csv": table(f"Time_msec,x,y,z,{column}", rows)})


def degrees(path, **options):
    return np.degrees(read_show(path, **options).tracks[0].heading.values[:, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("column", "yaw", "headings"),
    [
        ("Yaw [deg]", [0, 45, 90], [0, -45, -90]),
        ("YAW", [0, 45, 90], [0, -45, -90]),
        ("Yaw angle (°)", [0, 2, 4], [0, -2, -4]),
        ("yaw_rad", [0, np.pi / 2], [0, -90]),
        ("Yaw [deg ccw]", [0, 45], [0, 45]),
        ("Yaw [deg]", [170, -170, -150], [-170, -190, -210]),
        ("Yaw [deg]", [10, 350], [-10, 10]),
        ("Yaw [deg]", [0, 180, 360], [0, -180, -360]),
        ("Yaw [deg]", [0, 200, 400], [0, -200, -400]),
    ],
)
def test_yaw_is_clockwise_and_has_no_jumps(tmp_path, column, yaw, headings):
    assert degrees(solo(tmp_path, column, yaw)) == pytest.approx(headings)


def test_yaw_is_measured_from_the_files_own_x_axis(tmp_path):
    assert degrees(solo(tmp_path, "Yaw", [0, 90]), axes="ned") == pytest.approx([90, 0])


@pytest.mark.parametrize(
    ("column", "values", "seconds", "doubt"),
    [
        ("Yaw", [0, 1.57], 1, r"no unit.*Yaw \[rad\]"),
        ("Yaw [deg]", [0, 270], 10, "short way round"),
        ("Pyro", [0, 1], 1, "'Pyro' was left out"),
        ("Yaw [deg/s]", [0, 1], 1, "deg/s.' was left out"),
        ("Colour", ["#ff0000", "#00ff00"], 1, "'Colour' was left out"),
    ],
)
def test_a_doubtful_or_unread_column_is_named(tmp_path, column, values, seconds, doubt):
    with pytest.warns(ScenarioWarning, match=f"solo.csv.*{doubt}"):
        read_show(solo(tmp_path, column, values, seconds))


@pytest.mark.filterwarnings("error")
def test_an_empty_column_gives_no_yaw(tmp_path):
    assert read_show(solo(tmp_path, "Yaw", ["", ""])).tracks[0].heading is None


def test_a_column_of_frames_turns_a_show(tmp_path):
    assert read(solo(tmp_path, "frame", ["NED"] * 2), moment=1.0).points.tolist() == [[0, 0, -1]]


def test_two_columns_of_yaw_are_refused(tmp_path):
    assert "both the yaw" in refusal(solo(tmp_path, "yaw_deg,yaw_rad", ["0,0"]))


def test_colours_may_run_from_0_to_1(tmp_path):
    slots = read(solo(tmp_path, "r,g,b", ["1,0,0", "0,0.5,0"]), moment=1.0)
    assert slots.colors.tolist() == [[0, 0.5, 0]]


def test_one_moment_names_the_yaw_that_it_leaves_out(tmp_path):
    with pytest.warns(ScenarioWarning, match="yaw is left out.*--whole"):
        read_slots(solo(tmp_path, "Yaw", [0, 90]), moment=1.0)
