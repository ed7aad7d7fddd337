"""What is missing, or is no value at all, is never evidence for a pass."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.record.recorder import Recorder
from hil.verdict.signals import Block
from support import cli, scenario
from verdicts import flight, hold, junit_kinds

ESTIMATE_CHECKS = [
    {"index": "AKE", "max_deg": 1},
    {"signal": "attitude_estimate_error", "measure": "final", "max_deg": 1},
    {"signal": "estimated_attitude_x", "max": 2},
]


def judged(check, **channels):
    """The result of 400 rows at 10 Hz in which the vehicle rests, and only these channels of housekeeping came."""
    run = Recorder(scenario(rate_hz=10, duration=39.9, checks=[check]), "plant").run
    rows = np.full((400, run.layout.size), np.nan)
    views = run.layout.views(rows)
    views["time"][:, 0], views["true_attitude"][:] = np.arange(400) / 10, (1, 0, 0, 0)
    for name, values in channels.items():
        views[name][:] = values
    evaluation = run.evaluation()
    for part in np.array_split(rows, 3):
        evaluation.add(Block(run.signals, part))
    return evaluation.result("")


def only_at(ticks):
    return np.where(np.isin(np.arange(400), ticks)[:, None], [1.0, 0, 0, 0], np.nan)


@pytest.mark.parametrize("check", ESTIMATE_CHECKS)
@pytest.mark.parametrize("length", [0.0, 1e-9, 0.5, 0.9, 1.1, 32767.0, math.inf])
def test_a_quaternion_that_is_not_near_unit_length_is_no_data(check, length):
    (verdict,) = judged(check, estimated_attitude=[length, 0, 0, 0]).checks
    assert (verdict.passed, verdict.coverage) == (False, 0)


def test_a_quaternion_with_two_decimals_is_data():
    (verdict,) = judged({"index": "AKE", "max_deg": 91}, estimated_attitude=[0.71, 0.71, 0, 0]).checks
    assert math.degrees(verdict.value) == pytest.approx(90)


def test_the_log_keeps_a_zero_quaternion_as_it_was_sent(tmp_path):
    zeros = flight(tmp_path, "out |= {'estimated_attitude': [0] * 4, 'reference_attitude': [0] * 4}")
    checks = [*ESTIMATE_CHECKS, {"signal": "tracking_error", "max_deg": 1}]
    result = hil.run(hold(tmp_path, checks=checks, duration=1.0), fsw=zeros, log=tmp_path / "run.log")
    assert [check.value_text() for check in result.checks] == ["no data"] * 4
    assert not result.data["estimated_attitude"].any()
    hil.export(tmp_path / "run.log", tmp_path / "run.csv")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert not table["estimated_attitude_w"].any()
    assert np.isnan(table["attitude_estimate_error"]).all()


@pytest.mark.parametrize("check", ESTIMATE_CHECKS)
@pytest.mark.parametrize(
    "ticks", [[0, 140], [399], [0, 399], [0, 200, 399], [0, 1, 2, 399], [0, 90, 220, 370], range(395, 400)], ids=str
)
def test_a_few_stray_samples_do_not_make_a_signal_alive(check, ticks):
    assert not judged(check, estimated_attitude=only_at(list(ticks))).passed


@given(st.integers(1, 100), st.integers(0, 99))
def test_a_signal_with_a_steady_rate_is_alive_and_needs_no_note(every, phase):
    result = judged(ESTIMATE_CHECKS[0], estimated_attitude=only_at(np.arange(phase % every, 400, every)))
    assert (result.passed, result.notes) == (True, [])


def test_a_signal_that_begins_late_serves_for_its_final_value_but_not_for_the_whole_window():
    late = only_at(np.arange(380, 400))
    assert [judged(check, estimated_attitude=late).passed for check in ESTIMATE_CHECKS[:2]] == [False, True]


def test_a_pass_across_an_outage_names_it():
    result = judged(ESTIMATE_CHECKS[0], estimated_attitude=only_at([*range(101), *range(250, 400)]))
    assert (result.passed, result.notes) == (True, ["'AKE' had no data between 10 s and 25 s."])


def test_an_infinite_value_meets_no_lower_limit():
    check = {"signal": "steering_residual", "measure": "mean", "min": 1.0}
    assert not judged(check, steering_residual=math.inf).passed


@pytest.mark.parametrize("navigation", ["direct", "gyro-filter", "mekf"])
def test_there_is_no_estimate_before_navigation_has_started(navigation):
    off = [{"at": 0.0, "until": 1.0, "device": "star_tracker", "type": "off"}]
    changes = {"duration": 2.0, "rate_hz": 10, "faults": off, "fsw.navigation.type": navigation, "checks": []}
    data = hil.run("benchmark-wheels", changes).data
    np.testing.assert_array_equal(np.isnan(data["attitude_estimate_error"]), np.isnan(data["measured_attitude_w"]))
    assert np.isfinite(data["estimated_body_rate"]).all()


@pytest.mark.parametrize(("rate", "evaluated"), [("", []), ("0", ["peak body_rate"])])
def test_a_replay_that_never_knew_the_attitude_does_not_judge_the_pointing(tmp_path, rate, evaluated):
    rows = [f"{tick / 10},{rate},{rate},{rate}" for tick in range(30)]
    heading = "time,measured_body_rate_x,measured_body_rate_y,measured_body_rate_z"
    (tmp_path / "rates.csv").write_text("\n".join([heading, *rows]))
    checks = [{"metric": "final_pointing_error", "max_deg": 5}, {"signal": "body_rate", "max": 1}]
    words = "--scenario", hold(tmp_path, checks=checks), "--junit", tmp_path / "r.xml"
    found = json.loads(cli("replay", tmp_path / "rates.csv", *words, "--json").out)
    assert [check["name"] for check in found["checks"]] == evaluated
    assert found["not_evaluated"][0] == {"name": "final_pointing_error", "reason": "there are no data for it"}
    assert junit_kinds(tmp_path / "r.xml") == {"skipped"}


def test_an_estimate_that_admits_to_being_lost_does_not_stand_in_for_the_truth():
    run = Recorder(scenario(rate_hz=10), "fsw").run
    rows = np.zeros((2, run.layout.size))
    views = run.layout.views(rows)
    views["estimated_attitude"][:], views["attitude_uncertainty"][:, 0] = (1, 0, 0, 0), np.radians([1, 20])
    np.testing.assert_array_equal(Block(run.signals, rows)["pointing_error"][:, 0], [0, np.nan])


class TestReplayOfSpeedCommands:
    @pytest.fixture
    def servos(self, tmp_path):
        return hold(tmp_path, duration=2.0, checks=[], spacecraft={"wheels": {"command": "speed"}})

    @pytest.mark.parametrize("tolerance", [0.0, 1e9])
    def test_code_that_commands_nothing_differs_from_the_first_tick(self, servos, tmp_path, tolerance):
        hil.run(servos, log=tmp_path / "run.log")
        found = hil.replay(tmp_path / "run.log", fsw=flight(tmp_path, "out = {}"), tolerance=tolerance)
        assert (found.matched, found.differing, found.first.tick) == (False, 21, 0)
        assert "one side has a value and the other has none" in found.describe(tolerance)

    def test_a_command_where_the_log_has_none_is_a_difference(self, servos, tmp_path):
        sparing = flight(tmp_path, "out = {'wheel_speed_command': [5] * 4} if tick < 10 else {}", name="sparing.py")
        steady = flight(tmp_path, "out = {'wheel_speed_command': [5] * 4}")
        hil.run(servos, fsw=sparing, log=tmp_path / "run.log")
        assert hil.replay(tmp_path / "run.log", fsw=sparing).matched
        assert hil.replay(tmp_path / "run.log", fsw=steady).first.tick == 10

    def test_a_table_that_lacks_a_command_is_no_match_for_code_that_gives_none(self, servos, tmp_path):
        hil.run(servos, fsw=(one := flight(tmp_path, "out = {'wheel_speed_command_1': 5}")), log=tmp_path / "run.log")
        hil.export(tmp_path / "run.log", tmp_path / "run.csv")
        assert not hil.replay(tmp_path / "run.csv", scenario=servos, fsw=one).matched


@pytest.mark.parametrize(("blind_from", "passes"), [(99.0, True), (2.0, False), (3.5, False)])
def test_an_estimate_with_no_sensor_behind_it_is_no_evidence(tmp_path, blind_from, passes):
    heading = "time," + ",".join(hil.load("benchmark-wheels").vehicle.telemetry.columns[:7])
    rows = [f"{tick / 10}," + ("1,0,0,0,0,0,0" if tick / 10 < blind_from else "," * 6) for tick in range(41)]
    (tmp_path / "bench.csv").write_text("\n".join([heading, *rows]))
    flown = hold(tmp_path, checks=[{"signal": "pointing_error", "after": 3.0, "max_deg": 1}])
    assert (cli("replay", tmp_path / "bench.csv", "--scenario", flown).code == 0) == passes


def test_a_check_on_events_that_the_flight_software_cannot_send_is_untested(tmp_path):
    flown = hold(tmp_path, duration=1.0, checks=[{"event": "isolated", "max": 0}])
    shown = cli("run", flown, "--fsw", flight(tmp_path), "--junit", tmp_path / "r.xml")
    assert "0, but untested" in shown.out
    assert junit_kinds(tmp_path / "r.xml") == {"skipped"}
