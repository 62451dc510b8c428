"""Flight logs in each lab's format, whole and damaged."""

import struct
import warnings
import zlib
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.formats.read.flights.logs import read_logs

# The micro SD logs here have variables that are not read.
pytestmark = pytest.mark.filterwarnings("ignore:.*left out. A replay takes")

PLAIN = "time x y z setpoint_x setpoint_y setpoint_z"
FIRMWARE = " ".join(
    f"{group}.{axis}" for group in ("stateEstimate", "ctrltarget") for axis in "xyz"
)
HEADERS = {  # with the units of time in a second
    PLAIN: 1,
    "t px py pz sp_ctrltarget_x sp_ctrltarget_y sp_ctrltarget_z": 1,
    f"Timestamp {FIRMWARE}": 1000,
}


def flight(seed=0, rows=150):
    """A random flight, with the columns of PLAIN."""
    random = np.random.default_rng(seed)
    time = random.integers(1000) + 0.02 * np.arange(rows)
    setpoints = random.uniform(1, 50, 3) + random.normal(0, 0.005, (rows, 3)).cumsum(axis=0)
    return np.column_stack([time, random.normal(setpoints, 0.01), setpoints]).round(4)


def as_text(table, header=PLAIN, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header.split(), *table])


def as_usd(table, version=2):
    """Write a micro SD log, with a second kind of event between the rows."""
    clock, ticks = {1: ("I", 1e3), 2: ("Q", 1e6)}[version]
    data = b"\xbc" + struct.pack("<HHH", version, 2, 7) + b"estTOF\0\1\0range(B)\0"
    data += b"\xff\xfffixedFrequency\0\7\0"
    data += b"".join(f"{name}(f)\0".encode() for name in FIRMWARE.split()) + b"ctrlLee.thrust(h)\0"
    for time, *values in table:
        data += struct.pack(f"<H{clock}6fh", 0xFFFF, round(time * ticks), *values, -3)
        data += struct.pack(f"<H{clock}B", 7, round(time * ticks), 9)
    return signed(data)


def as_older_usd(table, ticks=1e6, rows=10, flip=0xFFFFFFFF):
    """Write a micro SD log of the older format. The firmware flips every bit of a checksum."""
    names = "tick(I)," + "".join(f"{name}(f)," for name in FIRMWARE.split()) + "pm.state(b),"
    data = signed(b"\x08" + names.encode(), flip)
    for start in range(0, len(table), rows):
        block = [
            struct.pack("<I6fb", round(time * ticks) % 2**32, *values, -3)
            for time, *values in table[start : start + rows]
        ]
        data += signed(bytes([len(block)]) + b"".join(block), flip)
    return data


def signed(body, flip=0):
    return body + struct.pack("<I", zlib.crc32(body) ^ flip)


@pytest.fixture
def read(tmp_path):
    def from_content(content, name="log.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (log,) = read_logs([tmp_path / name])
        return log

    return from_content


def assert_holds(log, table):
    found = np.column_stack([log.time, log.positions, log.setpoints])
    np.testing.assert_allclose(found, table, rtol=0, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_any_flight_comes_back_from_every_format(seed, read):
    table, random = flight(seed), np.random.default_rng(seed)
    delimiter = [",", ";", "\t", ", "][seed]
    for header, per_second in HEADERS.items():
        order = random.permutation(8)
        names = np.array([*header.split(), "battery"])[order]
        cells = np.column_stack([table * [per_second, *[1] * 6], random.random(len(table))])
        text = as_text(cells[:, order], " ".join(names), delimiter)
        with pytest.warns(ScenarioWarning, match="column 'battery' was left out"):
            assert_holds(read(text.replace("\n", random.choice(["\n", "\r\n"]))), table)
    with pytest.warns(ScenarioWarning, match=r"'ctrlLee.thrust', 'range' were left out"):
        log = read(as_usd(table, 1 + seed % 2), "log07")
    assert_holds(log, table)
    assert log.autopilot == "lee" and log.judged.all() and log.own_clock
    older = as_older_usd(table, (1e3, 1e6)[seed % 2], (1, 7, 44, 255)[seed], -(seed // 2) % 2**32)
    with pytest.warns(ScenarioWarning, match=r"column 'pm.state' was left out"):
        assert_holds(read(older, "log07"), table)


def test_an_older_log_is_found_in_a_folder_and_its_clock_may_wrap(tmp_path):
    table = flight()
    table[:, 0] += 4294 - table[0, 0]  # microseconds fill 32 bits after 4294.97 s
    (tmp_path / "cf50_00").write_bytes(as_older_usd(table))
    (tmp_path / "config.txt").write_text("100\n50\nlog\nstateEstimate.x\n")
    assert_holds(*read_logs([tmp_path]), table)


WRITERS = {"1": partial(as_usd, version=1), "2": as_usd, "older": as_older_usd}


def rows_among(log, table):
    """Whether each of a log's rows is one of the table's."""
    found = np.column_stack([log.time, log.positions, log.setpoints])
    return (np.abs(found[:, None] - table).max(axis=2) < 1e-5).any(axis=1)


@pytest.mark.parametrize("version", WRITERS)
def test_a_micro_sd_log_that_is_cut_short_gives_the_rows_before_the_cut(version, read):
    table, write = flight(), WRITERS[version]
    whole = write(table)
    cuts = [len(whole) - 1, *np.random.default_rng(0).integers(len(whole) // 2, len(whole), 12)]
    for cut in cuts:
        with pytest.warns(ScenarioWarning, match="log07: the log is cut short"):
            log = read(whole[:cut], "log07")
        assert_holds(log, table[: len(log.time)])
        assert len(write(table[: len(log.time) + 10])) > cut  # a block is the most lost


@pytest.mark.parametrize("version", WRITERS)
def test_a_damaged_micro_sd_log_gives_the_rows_on_both_sides(version, read):
    random = np.random.default_rng(1)
    table = flight(rows=300)
    whole = WRITERS[version](table)
    for trial in range(24):
        start = random.integers(len(whole) // 4, len(whole) * 3 // 4)
        size = random.choice([60, 200, 512])
        junk = (bytes(size), b"\xff" * size, random.bytes(size), b"")[trial % 4]
        with pytest.warns(ScenarioWarning, match="cut short or damaged"):
            log = read(whole[:start] + junk + whole[start + size :], "log07")
        assert rows_among(log, table).all() and (np.diff(log.time) > 0).all()
        assert len(log.time) >= len(table) - 30


@pytest.mark.slow
@pytest.mark.parametrize("write", [as_text, as_usd, as_older_usd])
def test_any_damage_gives_a_log_or_a_message_that_names_the_file(write, read):
    random, refused = np.random.default_rng(0), 0
    whole = write(flight(rows=60))
    whole = whole.encode() if write is as_text else whole
    for _ in range(200):
        start = int(len(whole) * random.random() ** 3)
        junk = random.choice([b"", b",", b"\n", b'"', b"e99", b"nan", random.bytes(3)])
        data = whole[:start] + junk + whole[start + random.choice([0, 1, 3, 50, 10**6]) :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", ScenarioWarning)
                log = read(data)
        except InputError as error:
            assert "log.csv" in str(error)
            refused += 1
        else:
            assert np.isfinite(log.positions[log.judged]).all()
            assert all((np.diff(log.time[rows]) > 0).all() for rows in log.flights)
    assert 30 < refused < 195


def test_the_blocks_of_cfclient_are_joined(tmp_path):
    table, names = flight() * [1000, *[1] * 6], ["Timestamp", *FIRMWARE.split()]
    (tmp_path / "Position.csv").write_text(as_text(table[:, :4], " ".join(names[:4])))
    setpoints = as_text(table[:, [0, 4, 5, 6]], " ".join(names[:1] + names[4:]))
    (tmp_path / "Target.csv").write_text(setpoints)
    assert_holds(*read_logs([tmp_path]), flight())
    with pytest.raises(InputError, match=r"no column ctrltarget.x.*folder of all blocks"):
        read_logs([tmp_path / "Position.csv"])


def test_units_and_the_firmwares_pitch_are_converted(read):
    table = np.hstack([flight() * [1, 1000, 1, 1, 1, 1, 1], np.tile([0, 10, 0], (150, 1))])
    angles = " stabilizer.roll stabilizer.pitch stabilizer.yaw"
    log = read(as_text(table, PLAIN.replace(" x ", " x[mm] ") + angles))
    assert_holds(log, flight())
    nose = Rotation.from_quat(log.orientations[0]).apply([1, 0, 0])
    assert nose[2] == pytest.approx(np.sin(np.radians(10)))


@pytest.mark.parametrize(("unit", "metres"), [("cm", 0.01), ("metres", 1.0), ("ft", 0.3048)])
def test_a_log_takes_the_lengths_that_a_table_of_points_does(unit, metres, read):
    table = flight() / [1, metres, 1, 1, 1, 1, 1]
    assert_holds(read(as_text(table, PLAIN.replace(" x ", f" x({unit}) "))), flight())


def test_the_ground_gaps_and_resets_are_told_from_flight(read):
    table = flight(rows=700)
    table[:50, [3, 6]] = 0.0  # on the pad
    table[200:, 0] += 5  # silence
    table[300:, 0] -= table[300, 0]  # a restart
    table[400, 1:4] = np.nan  # a lost marker
    table[500:, 1] += 1  # a reset of the estimate
    log = read(as_text(table))
    assert [(rows[0], rows[-1]) for rows in log.flights] == [(50, 199), (200, 299), (300, 699)]
    assert np.flatnonzero(~log.judged).tolist() == [*range(50), 400, *range(500, 551)]
    assert [len(part.time) for part in log.split()] == [150, 100, 400]


@pytest.mark.parametrize("gap", ["", "n/a", "#N/A", "#DIV/0!", "NULL", "-", "-nan(ind)"])
def test_a_missing_value_is_a_gap(gap, read):
    table = flight()
    table[40, 0] = table[70, 2] = np.nan
    log = read(as_text(table).replace("nan", gap))
    assert_holds(log, table)
    assert np.flatnonzero(~log.judged).tolist() == [40, 70]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (as_text(np.c_[flight(), flight()[:, :2]], f"{PLAIN} vx vy"), "no column vz"),
        (as_text(flight().repeat(2, axis=0)), "50% of its rows repeat a time"),
        ("# All in cm\n" + as_text(flight()), "may give a unit"),
        ("Frame: NED\n" + as_text(flight()), "'Frame: NED' was left out"),
        (as_text(np.c_[flight(), flight()[:, 1:4]], f"{PLAIN} px py pz"), "'px', 'py', 'pz' were"),
    ],
    ids=range(5),
)
def test_what_a_log_says_and_is_not_used_is_named(content, warning, read):
    with pytest.warns(ScenarioWarning, match=warning):
        read(content)


def test_logs_with_the_same_unused_columns_share_one_warning(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(as_text(flight()[:, [*range(7), 1]], f"{PLAIN} rpm"))
    with pytest.warns(ScenarioWarning, match=r"a.csv and 2 more: column 'rpm' was") as caught:
        read_logs([tmp_path])
    assert len(caught) == 1


def test_a_last_row_that_was_cut_off_is_left_out(read):
    with pytest.warns(ScenarioWarning, match="line 151"):
        assert_holds(read(as_text(flight())[:-30]), flight()[:-1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_text(flight(), PLAIN.replace("setpoint_y", "other")), "no column setpoint_y"),
        (as_text(flight(), PLAIN.replace("time", "other")), "no column time"),
        (as_text(flight(), "a b c d e f g"), "no row names the columns"),
        (as_text([*flight()[:9], [1, 2], *flight()[9:]]), "line 11: this row has 2 cells"),
        (as_text([*flight()[:9], [1, "x#", 3, 4, 5, 6, 7], *flight()[9:]]), "line 11"),
        (as_text(flight() * [1000, *[1] * 6]), r"time \[ms\]"),
        (as_text(flight() * [1, 1, 1, -1, 1, 1, -1]), "z up"),
        (as_text(flight() * [*[1] * 6, np.nan]), "setpoint holds no values"),
        (as_usd(flight())[:99], "header is cut short"),
        (as_older_usd(flight())[:99], "header is cut short"),
        (as_older_usd(flight()).replace(b".x(f)", b".x(i)"), "header is damaged"),
        (signed(b"\xbc\3\0\0\0"), "version 3"),
    ],
    ids=range(12),
)
def test_a_fault_is_named(content, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content)
