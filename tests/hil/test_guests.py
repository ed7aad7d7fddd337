"""The user's flight software, started by Gyrostat: a Python class, a shared library and a program."""

import json
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import hil
from hil.adapters.mailbox import ASKED, Mailbox
from support import ROOT, cli, codes, needs, told

LIBRARY, FLIGHT = ROOT / "examples/library", ROOT / "examples/flight.py"
SHORT = {"duration": 1.0, "rate_hz": 10, "checks": []}
STRUCTS = "struct { double q[4], w[3]; char ok; } rtU; struct { double u[4]; } rtY; int ticks;"


def flight(folder, step, more=""):
    head = "import os, time as clock\nclass Flight:\n    def __init__(self, vehicle): self.vehicle = vehicle\n"
    body = f"    def step(self, time, readings):\n        {step}\n        return {{}}\n"
    (folder / "mine.py").write_text(head + body + textwrap.indent(textwrap.dedent(more), "    "))
    return folder / "mine.py"


def library(folder, step, structs=STRUCTS):
    source = (
        f"#include <stdlib.h>\n{structs} void controller_initialize(void) {{}} void controller_step(void) {{ {step} }}"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", folder / "c.so", "-"], input=source, text=True, check=True)
    return {"fsw": folder / "c.so", "interface": LIBRARY / "interface.toml"}


def test_a_class_flies_and_its_log_replays_to_it_but_not_to_ours(tmp_path):
    result = hil.run("benchmark-wheels", {"rate_hz": 10}, fsw=FLIGHT, log=tmp_path / "run.log")
    assert result.passed
    assert [hil.replay(tmp_path / "run.log", **flown).matched for flown in ({"fsw": FLIGHT}, {})] == [True, False]


def test_a_class_hears_telecommands_and_reports_housekeeping(tmp_path):
    obey = """
    mode = 3
    def telecommand(self, body):
        if body["command"] != "mode":
            raise ValueError("only modes")
        self.mode = 0
    """
    mine = flight(
        tmp_path, "return {'mode': self.mode, 'wheel_torque_command_2': self.vehicle.fsw['controller']['kp']}", obey
    )
    with hil.Session("benchmark-wheels", {"fsw.controller.kp": 0.125}, fsw=mine) as bench:
        assert (bench.mode, bench.read("wheel_torque_command").tolist()) == ("pointing", [0, 0.125, 0, 0])
        assert (bench.send("mode", mode="standby").accepted, bench.mode) == (True, "standby")
        assert bench.send("target", type="slew").text.endswith("only modes")


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("if time > 0.45: 1 / 0", "ZeroDivisionError at mine.py, line 5"),
        ("while time > 0.45: clock.sleep(1)", "hung: it did not return within 3 s"),
        ("if time > 0.45: print('bye'); os._exit(7)", "ended with status 7; it last printed: bye"),
        ("if time > 0.45: return {'wheel_torque': [0] * 4}", "did you mean 'wheel_torque_"),
        ("if time > 0.45: return {'wheel_torque_command': [0] * 3}", "must have shape (4,), not (3,)"),
    ],
)
def test_a_class_that_fails_fails_the_run_with_its_cause_and_a_whole_log(tmp_path, step, cause):
    result = hil.run("benchmark-wheels", SHORT, fsw=flight(tmp_path, step), timeout=3, log=tmp_path / "run.log")
    ((moment, text),) = told(hil.read_log(tmp_path / "run.log"), "stage-failed")
    assert (result.passed, moment, cause in text, cause in result.notes[0]) == (False, 0.5, True, True), text


@needs("cc")
@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("*(volatile int *)0 = 1;", "SIGSEGV"),
        ("abort();", "SIGABRT"),
        ("for (;;) {}", "hung"),
        ("exit(0);", "status 0"),
    ],
)
def test_a_library_that_fails_fails_the_run_with_its_cause(tmp_path, step, cause):
    flown = library(tmp_path, f"if (++ticks > 3) {{ {step} }}")
    flags = [f"--{name}={value}" for name, value in flown.items()]
    code, out, _ = cli("run", "benchmark-wheels", *flags, "--timeout=1", "--json")
    assert (code, json.loads(out)["ticks"], cause in out) == (1, 4, True)


@needs("cc")
def test_each_run_of_a_library_starts_afresh_and_what_is_not_finite_is_zero(tmp_path):
    flown = library(tmp_path, "rtY.u[0] = ++ticks * 1e-3; rtY.u[1] = 1.0 / (ticks - 2);")
    first, second = (hil.run("benchmark-wheels", SHORT, **flown) for _ in range(2))
    np.testing.assert_allclose(second.data["wheel_torque_command_1"], np.arange(1, 12) * 1e-3)
    assert (first.data["wheel_torque_command_2"][1], codes(first.events)) == (0, ["not-finite"])


@needs("cc")
def test_a_library_may_take_its_structs_as_arguments(tmp_path):
    flown = library(tmp_path, "", "void step(const double *in, double *out) { out[3] = in[3] / 10; }")
    text = flown["interface"].read_text().partition("\n")[2]
    (tmp_path / "i.toml").write_text('library = { step = "step" }' + text)
    data = hil.run("benchmark-wheels", SHORT, fsw=flown["fsw"], interface=tmp_path / "i.toml").data
    np.testing.assert_allclose(data["wheel_torque_command_4"], data["true_attitude_w"] / 10)


@needs("cc")
def test_what_cannot_be_flown_is_bad_input(tmp_path):
    (tmp_path / "empty.py").touch()
    for flown, cause in [
        (library(tmp_path, "", "float rtU[8]; double rtY[4];"), "'rtU' has 32 bytes, but its message has 64"),
        ({"fsw": tmp_path / "empty.py"}, "needs a class Flight"),
        ({"fsw": tmp_path / "c.so"}, "a shared library with one"),
        ({"fsw": tmp_path / "none.py"}, "there is no file"),
        ({"fsw_command": "no-such-program {link}"}, "cannot start no-such-program"),
        ({"fsw_command": "cat"}, "must have {link} in it"),
    ]:
        with pytest.raises(hil.InputError, match=cause):
            hil.run("benchmark-wheels", SHORT, **flown)


@needs("cc")
def test_a_program_on_our_protocol_is_started_for_the_run_and_its_failure_is_the_runs(tmp_path):
    firmware = ROOT / "examples/firmware"
    subprocess.run(["make", "-C", firmware, "host", f"BUILD={tmp_path}"], check=True, capture_output=True)
    assert hil.run(firmware / "scenario.toml", fsw_command=f"{tmp_path}/peer {{link}}").passed
    failed = hil.run(firmware / "scenario.toml", fsw_command=f"{sys.executable} -c 'exit(\"no licence\")' {{link}}")
    assert (failed.passed, "status 1; it last printed: no licence" in failed.notes[0]) == (False, True)


@pytest.mark.long
def test_a_studys_digest_covers_the_code_and_what_it_imports_and_a_crash_is_one_failed_case(tmp_path):
    (tmp_path / "gains.py").write_text("LIMIT = 0.0")
    mine = flight(tmp_path, "import gains; readings['measured_attitude'][1] > gains.LIMIT and os.abort()")
    words = "campaign", LIBRARY / "campaign.toml", "--set=duration=1", "--set=checks=[]", "--runs=4", "--workers=1"
    code, out, _ = cli(*words, "--fsw", mine, "--out", tmp_path / "mc", "--json")
    crashes = (tmp_path / "mc/results.csv").read_text().count("SIGABRT")
    assert (code, 0 < crashes < 4, json.loads(out)["passed"]) == (1, True, 4 - crashes)
    assert f"--fsw {mine}" in (tmp_path / "mc/report.html").read_text()
    (tmp_path / "gains.py").write_text("LIMIT = 2.0")
    code, _, err = cli(*words, "--fsw", mine, "--out", tmp_path / "mc")
    assert (code, "it differs in: flight_software" in err) == (2, True)


def test_a_signal_without_a_name_is_given_by_its_number(tmp_path):
    result = hil.run("benchmark-wheels", SHORT, fsw=flight(tmp_path, "os.kill(os.getpid(), 40)"))
    assert "crashed with signal 40" in result.errors[0]


def test_a_line_that_is_printed_again_and_again_is_counted(tmp_path, capfd):
    hil.run("benchmark-wheels", SHORT | {"duration": 9.9}, fsw=flight(tmp_path, "print('tick')"))
    assert capfd.readouterr().err.splitlines() == ["tick"] * 5 + ["tick (95 more times)"]


def test_a_session_outlives_the_thread_that_opened_it():
    with ThreadPoolExecutor(1) as thread:
        bench = thread.submit(hil.Session, "benchmark-wheels", SHORT, fsw=FLIGHT).result()
    time.sleep(0.2)  # for a signal to come, if the thread's end had sent one
    with bench:
        bench.run_until(1.0)
        assert bench.result().errors == []


def test_with_fences_as_on_arm_a_class_flies_the_same(monkeypatch):
    plain = hil.run("benchmark-wheels", SHORT, fsw=FLIGHT).data
    monkeypatch.setattr("hil.adapters.mailbox_endpoint.NEEDS_FENCES", True)
    fenced = hil.run("benchmark-wheels", SHORT, fsw=FLIGHT).data
    np.testing.assert_array_equal(fenced["wheel_torque_command"], plain["wheel_torque_command"])


def test_with_fences_a_count_is_not_taken_until_its_writer_has_released_it(tmp_path):
    (tmp_path / "box").touch()
    writer, reader = (Mailbox(str(tmp_path / "box"), 8, 8, fenced=True) for _ in range(2))
    with ThreadPoolExecutor(1) as thread:
        with writer._fence:
            writer.turns[ASKED] = 1
            turn = thread.submit(reader.wait, ASKED, 0)
            assert not wait([turn], timeout=0.1).done
        assert turn.result(timeout=30) == 1
