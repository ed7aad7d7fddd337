"""Pointing indices against closed forms, and the files that other tools read."""

import json
import math
from datetime import datetime

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from junitparser import Error, Failure, JUnitXml, Properties, Skipped

import hil
from hil.verdict.indices import IndexSeries, PointingIndex
from protocol.errors import GyrostatWarning
from support import SHORT, cli, rotation, scenario, sets

TIME = np.arange(20001) / 100


def index(name, errors, window=0.0, confidence=1.0, axes="xyz", cuts=(), time=TIME):
    measure = PointingIndex(IndexSeries(name, window, axes), confidence)
    for part in np.split(np.arange(len(time)), sorted(set(cuts))):
        measure.add(time[part], np.outer([1, 0, 0], errors[part]))
    return measure.value


@settings(max_examples=15)
@given(st.floats(0.5, 3.0), st.floats(0.3, 9.0), st.lists(st.integers(1, 20000), max_size=5))
def test_a_sinusoid_however_the_rows_come(frequency, window, cuts):
    wave, half = 1e-3 * np.sin(frequency * TIME), frequency * window / 2
    assert index("APE", wave, confidence=0.95, cuts=cuts) == pytest.approx(
        1e-3 * math.sin(0.95 * math.pi / 2), rel=0.003
    )
    assert index("MPE", wave, window, cuts=cuts) == pytest.approx(1e-3 * abs(math.sin(half)) / half, abs=3e-7)
    # At a time u from a window's middle, the difference from its mean is a sinusoid of this size.
    relative = abs(np.exp(1j * np.linspace(0, half, 2000)) - math.sin(half) / half).max()
    assert index("RPE", wave, window, cuts=cuts) == pytest.approx(1e-3 * relative, rel=0.02)
    assert index("RPE", wave, window, 0.7, cuts=cuts) == pytest.approx(index("RPE", wave, window, 0.7), rel=0.002)


@pytest.mark.parametrize(
    "time", [TIME, TIME[np.random.default_rng(0).random(len(TIME)) < 0.3]], ids=["dense", "sparse"]
)
def test_a_drift(time):
    drift, end = 1e-5 * time, time[-1]
    assert index("MPE", drift, 10.0, time=time) == pytest.approx(1e-5 * (end - 5))
    assert index("RPE", drift, 10.0, time=time) == pytest.approx(1e-5 * 5, rel=0.002)
    assert index("RPE", drift, 10.0, 0.9, time=time) == pytest.approx(0.9e-5 * 5, rel=0.01)
    assert index("APE", drift, axes="yz", time=time) == 0


def test_a_spike_in_the_last_sample_counts_and_too_little_data_is_none():
    assert index("RPE", 1.0 * (TIME[-1] == TIME), 7.77) == pytest.approx(1, abs=0.001)
    assert math.isnan(index("MPE", TIME, 201.0))
    assert math.isnan(index("RPE", TIME, 201.0, 0.5))


def test_indices_of_a_flight_with_their_margins():
    checks = [
        {"index": "APE", "confidence": 0.5, "max": 0.06},
        {"index": "MPE", "window": 2.0, "axes": "x", "max": 0.06},
        {"index": "RPE", "window": 2.0, "after": 3.0, "max": 0.06},
        {"index": "AKE", "axes": "yz", "max": 0.06},
        {"index": "RPE", "window": 20.0, "max": 0.06},
    ]
    drifting = {"spacecraft__inertia": [1, 1, 1], "initial__body_rate": [0.01, 0, 0], "checks": checks}
    found = hil.run(scenario(**drifting, plant__star_tracker__misalignment=[0.0, 0.003, 0.004])).checks
    assert [check.value for check in found[:4]] == pytest.approx([0.05, 0.09, 0.01, 0.005], rel=0.002)
    assert [check.margin for check in found[:2]] == pytest.approx([0.01, -0.03], rel=0.01)
    assert [check.passed for check in found] == [True, False, True, True, False]


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        ({"index": "RPE"}, "needs a window"),
        ({"index": "ape", "window": 1}, "takes no window"),
        ({"index": "RPE", "window": 0.01}, "shorter than two ticks"),
        ({"index": "APE", "confidence": 95}, "confidence"),
        ({"signal": "body_rate", "confidence": 0.9}, "for a pointing index"),
    ],
)
def test_bad_indices(check, cause):
    with pytest.raises(hil.InputError, match=cause):
        scenario(checks=[check | {"max": 1}])


def junit(path):
    (suite,) = JUnitXml.fromfile(str(path))
    assert suite.tests == len(list(suite))
    return {case.name: case for case in suite}


def test_junit_has_each_check_and_never_keeps_an_old_pass(tmp_path):
    checks = '--set=checks=[{index="APE",max=4,requirement="<A&1>"},{name="Slow\\u0007",signal="body_rate",max=0}]'
    words = "run", "slew", "--link=inproc", "--set=duration=1", checks, "--junit", tmp_path / "j.xml"
    assert cli(*words, "--log", tmp_path / "a.log", "--fsw-log", tmp_path / "f.log", "--link=zmq").code == 2
    assert cli(*words, "--log", tmp_path / "a.log").code == 1
    good, bad = (cases := junit(tmp_path / "j.xml")).values()
    assert (good.name, good.is_passed, type(bad.result[0])) == ("<A&1>: APE", True, Failure)
    assert {one.name: one.value for one in good.child(Properties)}["requirement"] == "<A&1>"
    cli("report", tmp_path / "a.log", "-o", tmp_path / "a.html", "--junit", tmp_path / "j.xml")
    assert [*junit(tmp_path / "j.xml")] == [*cases]
    cli(
        "replay",
        tmp_path / "a.log",
        "--set=fsw.mode=standby",
        "--set=checks.1.index=AKE",
        "--junit",
        tmp_path / "j.xml",
    )
    kinds = {name: type(case.result[0]) for name, case in junit(tmp_path / "j.xml").items() if case.result}
    assert (kinds["commands match"], kinds["<A&1>: AKE"]) == (Failure, Skipped)
    assert cli(*words, "--set=duraton=1").code == 2
    assert [type(case.result[0]) for case in junit(tmp_path / "j.xml").values()] == [Error]
    (tmp_path / "j.xml").write_text("mine")
    assert (cli(*words).code, (tmp_path / "j.xml").read_text()) == (2, "mine")


def test_junit_of_a_campaign(tmp_path, here):
    cli("campaign", "slew", *sets({"duration": 1}), "--runs=2", "--out", tmp_path / "c", "--junit", tmp_path / "j.xml")
    assert {name: case.is_passed for name, case in junit(tmp_path / "j.xml").items()} == {
        "case 1": False,
        "case 2": False,
    }


def test_scipy_reads_the_mat_file_back(tmp_path):
    data = hil.run("cmg-faults", SHORT | {"duration": 3.0}, log=tmp_path / "a.log").data
    assert [cli("export", tmp_path / "a.log", tmp_path / "a.mat").code for _ in range(2)] == [0, 0]
    found = scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)
    for name in ("time", "true_attitude", "gimbal_rate_command", "pointing_error"):
        np.testing.assert_array_equal(found[name], data[name])
    assert (found["units"]["true_body_rate"], json.loads(found["scenario"])["name"]) == ("rad/s", "cmg-faults")
    assert np.ravel(found["events"])[0]["text"] == data.events[0].text


def test_the_attitude_ephemeris_turns_inertial_axes_into_the_bodys(tmp_path):
    data = hil.run("microsat", SHORT | {"faults": []}, log=tmp_path / "a.log").data
    assert [hil.export(tmp_path / "a.log", tmp_path / "a.aem") for _ in range(2)] == [21, 21]
    head, _, rows = (tmp_path / "a.aem").read_text().partition("DATA_START\n")
    keys, rows = dict(line.split(" = ") for line in head.splitlines() if " = " in line), rows.splitlines()
    dates, values = [row.split()[0] for row in rows[:-1]], np.array([row.split()[1:] for row in rows[:-1]], float)
    assert [keys[k] for k in ("CCSDS_AEM_VERS", "REF_FRAME_A")] == ["2.0", "EME2000"]
    values = np.roll(values, 1, axis=1)  # the scalar is last
    assert (keys["START_TIME"], keys["STOP_TIME"], rows[-1]) == (dates[0], dates[-1], "DATA_STOP")
    assert datetime.fromisoformat(dates[-1]) == datetime(2026, 6, 21, 0, 0, 2)
    c, *v = values[0]  # the standard's matrix, from frame A to frame B
    to_body = (c * c - np.dot(v, v)) * np.eye(3) + 2 * np.outer(v, v) - 2 * c * np.cross(np.eye(3), v)
    nadir = to_body @ -data["true_position"][0] / np.linalg.norm(data["true_position"][0])
    assert np.degrees(np.arccos(nadir[2])) == pytest.approx(5, abs=1e-6)
    assert (rotation(values) * rotation(data["true_attitude"]).inv()).magnitude().max() < 1e-14
    hil.run("slew", SHORT, log=tmp_path / "b.log")
    with pytest.warns(GyrostatWarning, match="no .orbit."):
        hil.export(tmp_path / "b.log", tmp_path / "a.aem")
