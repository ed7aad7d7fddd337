"""Telemetry in the shapes that missions and benches save it in, and what a replay says of it. All of it is invented."""

import json
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hil
from hil.importers import spool
from support import ROOT, TLE, XYZ, cli

pytestmark = pytest.mark.filterwarnings("ignore::protocol.errors.GyrostatWarning")
RIG = {
    "duration": 10.0,
    "rate_hz": 1,
    "spacecraft": {
        "inertia": [0.03, 0.03, 0.03],
        "wheels": {"axes": XYZ, "inertia": 4e-5, "max_torque": 0.002, "max_speed_rpm": 6000},
    },
    "sensors": {"star_tracker": {"noise_deg": 0.05}, "gyro": {"noise_deg_s": 0.02}, "magnetometer": {}},
    "fsw": {"mode": "standby", "navigation": {"type": "mekf"}},
}
RATE, UNIX = [0.5, -1.0, 2.0], int(datetime(2026, 3, 4, 5, 6, tzinfo=UTC).timestamp())
TURNS = Rotation.from_rotvec([0.5, 0.2, -0.9]) * Rotation.from_rotvec(np.outer(range(12), RATE), degrees=True)
Q = TURNS.as_quat(scalar_first=True).round(7).tolist()
NAMED = 'measured_attitude = ["qw", "qx", "qy", "qz"]\n'
NAMED += 'measured_body_rate = { columns = ["gx", "gy", "gz"], unit = "deg/s" }\n'
NUMBERED = 'measured_attitude = [2, 3, 4, 5]\nmeasured_body_rate = { columns = [6, 7, 8], unit = "deg/s" }\n'
BARE = NAMED.replace(', unit = "deg/s"', "")
HEADER = "time,qw,qx,qy,qz,gx,gy,gz"


def lines(time=str, separator=",", rate=RATE):
    return [separator.join(map(str, [time(i), *q, *rate])) for i, q in enumerate(Q)]


def dated(i):
    return f"2026-03-04 05:06:{i:02}"


@pytest.fixture
def replay(tmp_path):
    def replay(mapping, *files, sets=None, **options):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(files)]]
        for path, rows in zip(paths, files, strict=True):
            path.write_text("\n".join(rows) + "\n")
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(RIG))
        (tmp_path / "map.toml").write_text(mapping)
        log = {"log": tmp_path / "out.log", "force": True}
        found = hil.replay(paths, sets, scenario=tmp_path / "rig.toml", columns=tmp_path / "map.toml", **log, **options)
        return found, hil.read_log(tmp_path / "out.log")

    return replay


def long_rows(i):
    names = HEADER.split(",")[1:]
    return [
        f"{dated(i)},{name},{value},{'deg/s' * (name[0] == 'g')}"
        for name, value in zip(names, [*Q[i], *RATE], strict=True)
    ]


SHAPES = {
    "no header": ("time = 1\n" + NUMBERED, lines()),
    "two header rows": (NUMBERED, ["Time (s);Pose;;;;Gyro;;", ";W;X;Y;Z;X;Y;Z", *lines(separator=";")]),
    "groups by name": (
        'measured_attitude = ["Pose W", "Pose X", "Pose Y", "Pose Z"]\n'
        'measured_body_rate = ["Gyro X", "Gyro Y", "Gyro Z"]',
        ["Time;Pose;;;;Gyro (deg/s);;", ";W;X;Y;Z;X;Y;Z", *lines(separator=";")],
    ),
    "a header behind #, under an export's preamble": (
        'time = "DATE TIME"\n' + NAMED,
        [
            "# Parameters:",
            HEADER[5:],
            "# Samples:",
            "9,9,9,9,9,9,9,63",
            "# Units",
            "qw,N/A,1.0",
            "# DATE " + HEADER.upper(),
            *lines(dated),
        ],
    ),
    "a row of units": (BARE, [HEADER, "ms,-,-,-,-,deg/sec,\N{DEGREE SIGN}/s,[dps]", *lines(lambda i: 1000 * i)]),
    "spaces, and one inside the date": (NAMED, ["# " + HEADER.replace(",", "  "), *lines(dated, "   ")]),
    "spaces and no header": (
        'time = [1, 2]\nmeasured_attitude = [3, 4, 5, 6]\nmeasured_body_rate = { columns = [7, 8, 9], unit = "dps" }',
        lines(dated, " "),
    ),
    "units in the cells": (BARE, [HEADER, *lines(rate=["0.5 \N{DEGREE SIGN}/s", "-17.4532925mrad/s", "2 deg/s"])]),
    "tabs, and spaces in the cells": (
        BARE,
        [HEADER.replace(",", "\t"), *lines(dated, "\t", [f"{w} deg/s" for w in RATE])],
    ),
    "brackets that are no unit": (
        'measured_attitude = ["q[0]", "q[1]", "q[2]", "q[3]"]\n'
        'measured_body_rate = { columns = ["G1", "G2", "G3"], unit = "deg/s" }',
        ["time,q[0],q[1],q[2],q[3],G1 - AVG [SAT],G2 - AVG [SAT],G3 - AVG [SAT]", *lines()],
    ),
    "vectors in cells": (
        'measured_attitude = "q"\nmeasured_body_rate = { column = "w", unit = "deg/s" }',
        ["time,q,w", *(f"{i},{q},{{0.5;-1;2}}" for i, q in enumerate(Q))],
    ),
    "Unix milliseconds with no heading": (
        "time = 1\n" + NAMED,
        [HEADER[5:] + ",", *lines(lambda i: (UNIX + i) * 1000)],
    ),
    "a date over six columns": (
        'time = ["y", "mo", "d", "h", "mi", "s"]\n' + NAMED,
        ["y,mo,d,h,mi,s" + HEADER[4:], *lines(lambda i: f"2026,3,4,5,{6 + (55 + i) // 60},{(55 + i) % 60}")],
    ),
    "seconds and nanoseconds": (
        'time = { columns = ["s", "ns"], scale = [1, 1e-9] }\n' + NAMED,
        ["s,ns" + HEADER[4:], *lines(lambda i: f"{UNIX + i},5000")],
    ),
    "a date in its own format": (
        'time = { column = 1, format = "%m/%d/%y %H:%M:%S" }\n' + NAMED,
        [HEADER, *lines(lambda i: f"03/04/26 05:06:{i:02}")],
    ),
    "times of day past midnight": (
        NAMED,
        [HEADER, *lines(lambda i: f"23:59:{55 + i}" if i < 5 else f"00:00:{i - 5:02}")],
    ),
    "no time": ("time = { rate_hz = 1 }\n" + NAMED, ["x" + HEADER[4:], *lines(lambda i: "a")]),
    "the newest first": (NAMED, [HEADER, *reversed(lines(dated))]),
    "an unset clock": (NAMED, [HEADER, *lines()[:3], *lines(lambda i: UNIX + i)]),
    "repeats": (NAMED, [HEADER, *sorted(lines(dated) + lines(dated)[2:5])]),
    "two files": (
        NAMED + '[files."b.csv"]\ntime = { column = "stamp", unit = "ms" }',
        [HEADER[:16], *(line.rsplit(",", 3)[0] for line in lines(dated))],
        ["stamp,gx,gy,gz", *(f"{UNIX * 1000 + 250 * i},0.5,-1,2" for i in range(45))],
    ),
    "one file a day": (NAMED, [HEADER, *lines(dated)[5:]], [HEADER, *lines(dated)[:7]]),
    "long, by time": (BARE, ["time,name,value,unit", *(row for i in range(12) for row in long_rows(i))]),
    "long, by name": (
        'long = { name = "id", value = 3, unit = "in" }\n' + BARE,
        ["time,id,reading,in", *sorted((row for i in range(12) for row in long_rows(i)), key=lambda row: row[20:22])],
    ),
    "JSON lines of two sorts": (
        'time = "t"\nmeasured_attitude = "st.q"\n'
        'measured_body_rate = { columns = ["imu.x", "imu.y", "imu.z"], unit = "deg/s" }',
        [
            json.dumps({"t": i} | part)
            for i, q in enumerate(Q)
            for part in ({"st": {"q": q}}, {"imu": dict(zip("xyz", RATE, strict=True))})
        ],
    ),
    "the sample of format 1": (
        (ROOT / "tests/released/samples/mapping-1.toml").read_text(),
        ["t" + HEADER[4:], *lines(lambda i: 1000 * i)],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_readings(replay, shape):
    found, data = replay(*SHAPES[shape])
    np.testing.assert_allclose(data["time"], range(12), atol=0.5 if shape == "two files" else 1e-6)
    np.testing.assert_array_equal(data["measured_attitude"], Q)
    np.testing.assert_allclose(np.degrees(data["measured_body_rate"]), [RATE] * 12, rtol=1e-7)
    assert [one[:4] for one in found.sensors[:2]] == [("star_tracker", 12, 12, 0), ("gyro", 12, 12, 0)]
    assert not any("disagree" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ("x,x,x,x,1", 'missing = "x"'),
        ("1,0,0,0,1", "missing = [1, 0, 0, 0]"),
        ("-999,0,0,0,1", "missing = -999"),
        ("1,0,0,0,false", 'valid = "ok"'),
        ("0.98,0,0,0,1", "scale = 1"),
    ],
)
def test_what_stands_for_no_reading_is_invalid(replay, cells, keys):
    rows = [f"{i},{cells if i in (0, 5) else ','.join(map(str, [*q, 'true']))}" for i, q in enumerate(Q)]
    _, data = replay(f"measured_attitude = {{ columns = [2, 3, 4, 5], {keys} }}", ["time,w,x,y,z,ok", *rows])
    assert np.flatnonzero(np.isnan(data["measured_attitude_w"])).tolist() == [0, 5]


def test_counts_constants_and_wheel_commands_as_acceleration(replay):
    mapping = """
    measured_magnetic_field = { columns = [2, 3, 4], unit = "mG", scale = [-5, 5, 5], offset = [-50, -50, 30] }
    missing = 0
    measured_body_rate_z = { column = 5, unit = "mrad/s" }
    measured_body_rate_x = { constant = 0 }
    measured_body_rate_y = { constant = 1, unit = "deg/s" }
    wheel_torque_command = { columns = [6, 7, 7], unit = "rpm/s" }
    """
    found, data = replay(mapping, ["time,a,b,c,d,e,f", "0,-53,0,60,20,30,1", "1,0,0,0,,30,1"])
    np.testing.assert_allclose(data["measured_magnetic_field"] * 1e6, [[21.5, -5, 33], [np.nan] * 3])
    np.testing.assert_allclose(data["measured_body_rate"], [[0, np.pi / 180, 0.02], [np.nan] * 3])
    assert found.first.recorded == pytest.approx(4e-5 * np.pi)


def test_a_date_sets_the_orbits_epoch_and_a_start_and_an_end_choose_the_rows(replay):
    sets = {"orbit.tle": TLE, "sensors.clock": {}}
    found, data = replay(NAMED, [HEADER, *lines(dated)], sets=sets, start="2026-03-04T05:06:02", end=UNIX + 6)
    assert (found.ticks, found.start, data.scenario["orbit"]["epoch"]) == (
        5,
        "2026-03-04T05:06:02+00:00",
        "2026-03-04T05:06:02Z",
    )
    assert (data["measured_utc_day"][0], data["measured_utc_second"][0]) == (9558, 17 * 3600 + 362)
    with pytest.raises(hil.InputError, match="has no row from 2030-01-01"):
        replay(NAMED, [HEADER, *lines(dated)], start="2030-01-01")


def test_rows_a_minute_apart_are_followed_and_a_long_gap_is_not_run_through(replay):
    slow = lines(lambda i: 60 * i + 10**6 * (i > 8), rate=np.divide(RATE, 60).tolist())
    found, data = replay(NAMED, [HEADER, *slow])
    assert (found.ticks, found.sensors[0].used, found.events["late"], data["time"][-1]) == (602, 12, 0, 10**6 + 660)
    np.testing.assert_allclose(np.degrees(data["estimated_body_rate"][-1]) * 60, RATE, atol=0.01)


def wandering(change_q=lambda q: q, change_w=lambda w: w, change_b=lambda b: b):
    """A minute of tumbling with noise, in a laboratory's field."""
    random, time = np.random.default_rng(1), np.arange(241) / 4
    rates, turn, rows = 0.05 * np.sin(np.outer(time, [0.11, 0.17, 0.07]) + np.array([1, 2, 4])), TURNS[0], []
    for i, now in enumerate(time):
        turn = turn * Rotation.from_rotvec((rates[i] + rates[i - 1]) / 8 * (i > 0))
        q = (turn * Rotation.from_rotvec(random.normal(0, 1e-3, 3))).as_quat(scalar_first=True)
        w, b = rates[i] + random.normal(3e-4, 3e-4, 3), turn.inv().apply([2e-5, 0, -4e-5]) + random.normal(0, 1e-7, 3)
        rows.append(",".join(map(str, [now, *change_q(q), *change_w(w), *change_b(b)])))
    return [HEADER + ",bx,by,bz", *rows]


ALL = {"measured_attitude": [2, 3, 4, 5], "measured_body_rate": [6, 7, 8], "measured_magnetic_field": [9, 10, 11]}


@pytest.mark.parametrize(
    ("slip", "signal", "words"),
    [
        ({"change_w": np.degrees}, "measured_body_rate", "in deg/s"),
        ({"change_w": lambda w: w * 30 / np.pi}, "measured_body_rate", "in rpm"),
        ({"change_w": lambda w: w[[1, 0, 2]] * [1, 1, -1]}, "measured_body_rate", "x and y swapped, and z reversed"),
        ({"change_w": lambda w: w[[1, 2, 0]] * [-1, 1, 1]}, "measured_body_rate", "another order"),
        ({"change_q": lambda q: np.roll(q, -1)}, "measured_attitude", "scalar last"),
        ({"change_q": lambda q: q * [1, -1, -1, -1]}, "measured_attitude", "is inverted"),
        ({"change_q": lambda q: np.roll(q * [1, -1, -1, -1], -1)}, "measured_attitude", "scalar last and is inverted"),
        ({"change_b": lambda b: b * 1e6}, "measured_magnetic_field", "if it is in uT"),
        ({"change_b": lambda b: b * [1, -1, 1]}, "measured_magnetic_field", "magnetometer has y reversed"),
    ],
)
def test_a_slip_is_named_and_not_applied_and_its_advice_mends_it(replay, slip, signal, words):
    mapping, sets = (
        {name: {"columns": own} for name, own in ALL.items()},
        {"rate_hz": 4, "lab.magnetic_field_ut": [20, 0, -40]},
    )
    found, data = replay(tomli_w.dumps(mapping), rows := wandering(**slip), sets=sets)
    _, said = found.warnings
    assert (words in said, data[signal][0, 0]) == (True, float(rows[1].split(",")[ALL[signal][0] - 1])), said
    advice = said.partition("add ")[2].partition(" to the")[0] or said.partition("(")[2].partition(")")[0]
    mapping[signal] |= tomllib.loads(f"keys = {{ {advice} }}")["keys"]
    found, _ = replay(tomli_w.dumps(mapping), rows, sets=sets)
    assert (len(found.warnings), found.sensors[0].residual_median < 3e-3, found.sensors[-1].residual_median < 1e-6) == (
        1,
        True,
        True,
    )


def test_the_summary_counts_what_was_rejected_and_a_draft_is_a_mapping(replay, tmp_path):
    rows = [HEADER.replace("gx,gy,gz", "Gyro X (deg/s),Gyro Y (deg/s),Gyro Z (deg/s)"), *lines()]
    rows[7] = "6,0,0.6,0.8,0,0.5,-1,2"
    replay("measured_attitude = [2, 3, 4, 5]", rows)
    words = "replay", tmp_path / "a.csv", "--scenario", tmp_path / "rig.toml"
    code, draft, _ = cli(*words)
    (tmp_path / "map.toml").write_text(draft)
    shown = " ".join(cli(*words, "--columns", tmp_path / "map.toml").out.split())
    assert (code, "star_tracker 12 11 1 " in shown, "gyro 12 12 0 " in shown, "1 outlier" in shown) == (
        2,
        True,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ("measured_atitude = [2, 3, 4, 5]", "did you mean 'measured_attitude'"),
        ('measured_body_rate = ["gx", "gy", "gzz"]', "did you mean 'gz'"),
        ("measured_body_rate = [6, 7, 9]", "has no column 9, only 8"),
        ("measured_body_rate = [6, 7]", "2 columns are given"),
        ("measured_body_rate_x = 0", "constant = 0"),
        ('measured_body_rate = { columns = [6, 7, 8], unit = "nT" }', "'nT' is not a unit of this value"),
        ('measured_body_rate = "gx"', "has 1 value.s., not 3"),
        ("format = 2", "mapping format 2, but"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_cause(replay, mapping, cause):
    with pytest.raises(hil.InputError, match=cause):
        replay(mapping, [HEADER, *lines()])


@given(st.lists(st.lists(st.lists(st.integers(0, 3), max_size=6), max_size=5), min_size=1, max_size=3))
def test_streams_join_as_a_dictionary_would_however_they_are_cut(steps):
    streams, expected = [], {}
    for number, blocks in enumerate(steps):
        keys = np.cumsum([step for block in blocks for step in block]).astype(float)
        rows = np.full((len(keys), 5), np.nan)
        rows[:, 2 + number] = np.arange(len(keys))
        for i, key in enumerate(keys):
            expected.setdefault(key, {}).setdefault(number, i)
        cuts = np.cumsum([len(block) for block in blocks], dtype=int)
        streams.append(iter(list(zip(np.split(keys, cuts), np.split(rows, cuts), strict=True))))
    joined = [pair for block in spool.joined(streams, lambda *lost: None) for pair in zip(*block, strict=True)]
    assert [(key, {i: v for i, v in enumerate(row[2:]) if v == v}) for key, row in joined] == sorted(expected.items())
