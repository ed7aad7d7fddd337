"""A run that was cut, that ended early or that had no flight software to speak of passes in no form."""

import json
from pathlib import Path

import numpy as np
import pytest

import hil
from protocol.errors import GyrostatWarning
from support import SHORT, cli
from verdicts import AT_REST, flags, flight, hold, junit_kinds, passes_of, passes_of_a_log, program

IN_REAL_TIME = {"realtime": True, "speed": 10.0}


@pytest.fixture
def resting(tmp_path):
    """It passes its check with no control at all."""
    return hold(tmp_path, duration=3.0, **AT_REST)


def shown_as_passed(passes):
    return [form for form, passed in passes.items() if passed]


def test_a_whole_log_passes_in_every_form(resting, tmp_path):
    hil.run(resting, log=(log := tmp_path / "run.log"))
    assert all((passes_of("replay", log, junit=tmp_path / "r.xml") | passes_of_a_log(log)).values())


@pytest.mark.parametrize("kept", [0.5, 0.999])
def test_a_cut_log_passes_in_no_form(resting, tmp_path, kept):
    hil.run(resting, log=(log := tmp_path / "run.log"))
    log.write_bytes(log.read_bytes()[: int(kept * log.stat().st_size)])
    assert shown_as_passed(passes_of("replay", log, junit=tmp_path / "r.xml") | passes_of_a_log(log)) == []
    assert "error" in junit_kinds(tmp_path / "r.xml")


def test_the_log_of_a_replay_of_a_cut_log_is_not_complete_either(resting, tmp_path):
    hil.run(resting, log=(log := tmp_path / "run.log"))
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 2])
    cli("replay", log, "--log", tmp_path / "again.log")
    assert not hil.replay(tmp_path / "again.log").passed


def test_of_two_joined_logs_the_first_is_read_and_nothing_passes(resting, tmp_path):
    hil.run(resting, log=(log := tmp_path / "run.log"))
    log.write_bytes(2 * log.read_bytes())
    with pytest.warns(GyrostatWarning, match="has another log joined to it"):
        found = hil.replay(log)
    assert (found.ticks, found.passed) == (31, False)


def test_a_session_that_stops_early_says_so_and_its_log_does_not_pass(resting, tmp_path):
    with hil.Session(resting, log=tmp_path / "run.log") as bench:
        bench.run_until(1.0)
        assert bench.result().notes == ["The run has reached only 1 s of the scenario's 3 s."]
    found = hil.replay(tmp_path / "run.log")
    assert found.matched
    assert found.result.errors == ["it stops at 1 s, short of the scenario's 3 s"]


def test_a_peer_that_is_silent_at_the_end_passes_in_no_form(resting, tmp_path):
    words = "run", resting, *flags(program(tmp_path, "silent", 10)), "--realtime", "--speed=10"
    passes = passes_of(*words, "--log", tmp_path / "run.log", "--force", junit=tmp_path / "r.xml")
    assert shown_as_passed(passes | passes_of_a_log(tmp_path / "run.log")) == []
    assert "silent at the end" in (tmp_path / "r.xml").read_text()


def test_a_peer_that_is_only_late_at_the_end_passes_with_a_note(resting, tmp_path):
    result = hil.run(resting, **program(tmp_path, "late", 22), **IN_REAL_TIME)
    assert result.errors == []
    assert any("The watchdog idled the actuators" in note for note in result.notes)


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        ("out['wheel_torque_command'][:] = np.nan", "never finite"),
        ("out['wheel_torque_command'][2] = np.inf", "never finite (wheel_torque_command_3)"),
        ("out['wheel_torque_command'][:] = np.nan if tick >= 10 else 0", "not finite from 1 s to the end"),
    ],
)
def test_commands_that_are_not_finite_do_not_pass(resting, tmp_path, spoil, error):
    result = hil.run(resting, fsw=flight(tmp_path, spoil), log=tmp_path / "run.log")
    assert [check.passed for check in result.checks] == [True]
    assert result.errors[0].startswith(f"the flight software's commands were {error}")
    assert shown_as_passed(passes_of_a_log(tmp_path / "run.log")) == []


def test_one_command_that_is_not_finite_passes_with_a_note(resting, tmp_path):
    result = hil.run(resting, fsw=flight(tmp_path, "out['wheel_torque_command'][:] = 0 if tick else np.nan"))
    assert (result.passed, result.notes) == (
        True,
        ["In 1 tick(s) a command was not finite, and its actuator was idled."],
    )


def test_speed_commands_that_never_come_do_not_pass(resting, tmp_path):
    result = hil.run(resting, {"spacecraft.wheels.command": "speed"}, fsw=flight(tmp_path, "out = {}"))
    assert result.errors == ["the flight software's commands were never finite"]


def test_a_plugin_whose_demand_is_never_finite_does_not_pass(resting, plug):
    plug("""
        @fsw.controllers.register("lost")
        class Lost(fsw.Controller):
            def step(self, estimate, reference, demand):
                demand.torque[:] = np.nan
    """)
    assert not hil.run(resting, {"fsw.controller": {"type": "lost"}}).passed


def test_a_campaign_fails_a_case_that_is_not_complete(resting, tmp_path, here):
    void = flight(tmp_path, "out['wheel_torque_command'][:] = np.nan")
    code, out, _ = cli("campaign", resting, "--fsw", void, "--runs=1", "--out", tmp_path / "mc", "--json")
    assert (code, json.loads(out)["passed"]) == (1, 0)
    assert "never finite" in (tmp_path / "mc/results.csv").read_text()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_real_time_run_whose_log_was_lost_does_not_pass():
    with pytest.warns(GyrostatWarning, match="no space"):
        result = hil.run("cmg-faults", SHORT, log="/dev/full", **IN_REAL_TIME)
    assert "cannot write /dev/full: no space left on device" in result.errors


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_the_flight_softwares_log_is_an_error():
    code, _, err = cli("run", "cmg-faults", "--set=duration=0.05", "--set=checks=[]", "--fsw-log=/dev/full")
    assert (code, "no space left" in err) == (2, True)


class TestExtraAnswers:
    @pytest.fixture
    def turning(self, tmp_path):
        return hold(tmp_path, duration=4.0, checks=[])

    @pytest.fixture
    def commands(self, turning, tmp_path):
        result = hil.run(turning, **program(tmp_path, "once"))
        assert (result.link["extra"], result.notes) == (0, [])
        return result.data["wheel_torque_command"]

    @pytest.mark.parametrize(("manner", "extra"), [(["twice"], 41), (["twice", 20], 21), (["greets"], 1)], ids=str)
    def test_they_are_dropped_and_reported(self, turning, commands, tmp_path, manner, extra):
        result = hil.run(turning, **program(tmp_path, *manner))
        np.testing.assert_array_equal(result.data["wheel_torque_command"], commands)
        assert result.notes == [f"The flight software sent {extra} extra answer(s), which were dropped."]

    @pytest.mark.parametrize("manner", [["twice-slowly"], ["twice-slowly", 20], ["once-more", 20]], ids=str)
    def test_one_that_lags_leaves_the_flight_unchanged_or_fails_it(self, turning, commands, tmp_path, manner):
        result = hil.run(turning, **program(tmp_path, *manner))
        assert "extra answer" in " ".join(result.notes)
        assert not result.passed or np.array_equal(result.data["wheel_torque_command"], commands)

    def test_one_that_differs_fails_the_run(self, turning, tmp_path):
        result = hil.run(turning, **program(tmp_path, "two-minds"))
        assert "out of step with the telemetry" in result.errors[0]


def test_a_stall_adds_no_ticks_to_the_summary():
    result = hil.Result("", 1201, [], {}, {"missed": 25.0}, {}, [], {"skipped": 23})
    assert result.facts(True)["Missed deadlines"] == "25 of 1,201, 23 of them in stalls of the loop"
