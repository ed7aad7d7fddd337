"""The search for where checks first fail, on a body whose drift is known in closed form."""

import json

import numpy as np
import pytest
import tomli_w

import hil
from hil.studies import cases
from support import ROOT, XYZ, cli, fly, sets

# It turns at a steady rate for 10 s, so the check fails from 0.03 rad/s until it has nearly gone round.
DRIFT = {
    "duration": 10.0,
    "rate_hz": 2,
    "spacecraft": {"inertia": [1, 1, 1]},
    "fsw": {"mode": "open-loop"},
    "checks": [{"signal": "pointing_error", "measure": "final", "max": 0.3, "requirement": "R-1"}],
}
WHEELS = {"axes": XYZ, "inertia": 1e-9, "max_torque": 1.0}


@pytest.fixture
def limit(tmp_path, monkeypatch, here):
    monkeypatch.chdir(tmp_path)

    def limit(*words, **changes):
        (tmp_path / "drift.toml").write_text(tomli_w.dumps(DRIFT | changes))
        code, out, err = cli("limit", "drift.toml", *words, "--json")
        return (code, json.loads(out)) if out else (code, err)

    return limit


def test_it_brackets_the_closed_form_and_writes_a_scenario_that_fails(limit):
    code, found = limit("--key=initial.body_rate.1", "--to=0.25")
    assert (code, found["monotonic"], found["reason"][:4]) == (0, True, "R-1:")
    assert 0.03 / 1.01 < found["passes"] <= 0.03 < found["fails"] < 0.03 * 1.01
    assert hil.load(found["scenario"]).initial.body_rate[0] == found["fails"]
    assert not hil.run(found["scenario"]).passed
    assert limit("--key=initial.body_rate.1", "--to=0.25")[1] == found  # it may replace its own file


def test_a_table_of_keys_in_their_own_units_either_way_and_for_a_vector(limit):
    keys = "initial.body_rate_deg_s.2", "initial.body_rate", "duration"
    ends = "--to=-9", "--to=[0.3,0,0.4]", "--to=2"
    rows = limit(*(f"--key={key}" for key in keys), *ends)[1]["limits"]
    assert rows[0]["fails"] == pytest.approx(-np.degrees(0.03), rel=0.01)
    assert rows[1]["fails"] == pytest.approx([0.018, 0, 0.024], rel=0.01)
    assert (rows[2]["passes"], rows[2]["fails"], rows[2]["scenario"]) == (2, None, None)
    assert "no value that was tried fails" in cli("limit", "drift.toml", "--key=duration", "--to=2").out


def test_failure_that_is_not_monotonic_is_found_and_said(limit):
    found = limit("--key=initial.body_rate.1", f"--to={0.2 * np.pi}")[1]
    assert (found["monotonic"], len(found["passes_again"])) == (False, 1)
    assert found["fails"] == pytest.approx(0.03, rel=0.01)


def test_failing_at_the_start_exits_with_1(limit):
    code, found = limit("--key=initial.body_rate.1", "--from=0.1", "--to=0")
    assert (code, found["passes"], found["fails"]) == (1, None, 0.1)


@pytest.mark.parametrize("where", ["faults", "timeline"])
def test_a_faults_size_and_time(limit, where):
    fault = {"device": "wheel", "number": 1, "type": "bias", "value_mnm": 2.0, "at": 0.0}
    changes = {where: [fault | {"command": "inject"} if where == "timeline" else fault]}
    changes["spacecraft"] = {"inertia": [1, 1, 1], "wheels": WHEELS}
    found = limit(f"--key={where}.1.value", "--to=0.02", **changes)[1]
    assert (found["from"], found["fails"]) == pytest.approx((0.002, 0.3 * 2 / 10**2), rel=0.01)
    changes[where][0] |= {"value_mnm": 20.0, "at": 9.0}
    assert limit(f"--key={where}.1.at", "--to=0", **changes)[1]["fails"] == pytest.approx(4.5, abs=0.05)


def test_with_several_seeds_the_unluckiest_decides(limit):
    checks = [{"signal": "measured_body_rate", "max": 1.0}]
    peaks = [abs(fly(seed=seed, rate_hz=2, sensors__gyro__noise=1.0)["measured_body_rate"]).max() for seed in range(4)]
    found = limit("--key=sensors.gyro.noise", "--to=1", "--seeds=4", checks=checks)[1]
    assert found["passes"] < 1 / max(peaks) < found["fails"]
    assert hil.load(found["scenario"]).seed == found["seed"] == np.argmax(peaks) != 0


def test_it_resumes_and_never_overwrites_a_users_file(limit, tmp_path, monkeypatch):
    (own := tmp_path / "drift-fails-duration.toml").write_text("mine")
    assert "exists" in limit("--key=duration", "--to=3")[1]
    assert own.read_text() == "mine"
    first = limit("--key=initial.body_rate.1", "--to=0.25", "--out=kept")
    monkeypatch.setattr(cases, "job", None)
    assert limit("--key=initial.body_rate.1", "--to=0.25", "--out=kept") == first


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--key=duraton", "--to=3"], "did you mean 'duration'"),
        (["--key=name", "--to=3"], "not a finite number"),
        (["--key=duration", "--to=nan"], "not a finite number"),
        (["--key=duration", "--to=-3"], "duration"),
        (["--key=duration", "--to=10"], "already"),
        (["--key=initial.body_rate", "--to=[1,2]"], "another shape"),
        (["--key=sensors.gyro.rate_hz", "--to=1"], "Give --from"),
        (["--key=duration", "--to=1", "--to=2"], "one for each"),
        (["--key=duration", "--to=1", "--set=checks=[]"], "has no checks"),
        (["--key=link.drop", "--to=0.5", "--fsw", ROOT / "examples/flight.py"], "plant.command_loss"),
    ],
)
def test_refusals(limit, words, cause):
    code, err = limit(*words)
    assert (code, cause in err) == (2, True), err


@pytest.mark.alone
def test_the_lines_own_faults_are_flown_in_real_time(tmp_path):
    """A command is dropped when it is over 0.3 s old, and a frame is late both ways."""
    watchdog = '--set=checks=[{event="watchdog",max=0}]'
    words = "--key=link.latency", "--to=0.5", "--steps=2", "--tolerance=0.6", "--workers=1", "--out", tmp_path / "l"
    code, out, err = cli(
        "limit", "benchmark-wheels", *sets({"rate_hz": 10, "duration": 1.5}), watchdog, *words, "--json"
    )
    assert (code, json.loads(out)["passes"], json.loads(out)["fails"], "real time" in err) == (0, 0.125, 0.25, True)


def test_commands_are_delayed_by_whole_ticks_and_a_lost_one_leaves_the_last():
    loop = {"spacecraft__wheels": WHEELS | {"inertia": 0.01}, "fsw": {}, "initial__body_rate": [0.01, 0, 0]}
    late, lossy = (fly(**loop, plant=plant) for plant in ({"command_delay": 0.052}, {"command_loss": 0.3}))
    np.testing.assert_allclose(late["true_wheel_torque"][5:], late["wheel_torque_command"][:-5], atol=1e-12)
    assert abs(late["true_wheel_torque"][:5]).max() < 1e-12
    applied, sent = lossy["true_wheel_torque_1"], lossy["wheel_torque_command_1"]
    lost = np.flatnonzero(abs(applied - sent)[1:] > 1e-12)
    assert len(lost) / len(sent) == pytest.approx(0.3, abs=0.05)
    np.testing.assert_allclose(applied[lost + 1], applied[lost], atol=1e-12)
