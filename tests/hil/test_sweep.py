"""The table of failure modes."""

import csv
import json
import shlex

import pytest
import tomli_w
from junitparser import JUnitXml

import hil
from hil.studies.sweep.failure_modes import Choice, faults_of, isolation, new_signs
from support import ROOT, XYZ, cli

# Three wheels hold a body against a steady torque about x, so it cannot lose the first.
HOLD = {
    "duration": 60.0,
    "rate_hz": 5,
    "spacecraft": {"inertia": [1, 1, 1], "wheels": {"axes": XYZ, "inertia": 0.01, "max_torque": 0.01}},
    "environment": {"disturbance": {"constant": [1e-3, 0, 0]}},
    "sensors": {"gyro": {"noise": 1e-6}},
    "fsw": {"monitor": {}, "controller": {"type": "pd", "kp": 1.0, "kd": 1.0}},
    "faults": [{"device": "gyro", "type": "off", "at": 50.0}],
    "checks": [
        {"signal": "pointing_error", "max_deg": 1.0},
        {"name": "Own fault", "event": "isolated", "containing": "gyro", "min": 1},
    ],
}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hold.toml").write_text(tomli_w.dumps(HOLD))

    def sweep(*words):
        code, out, err = cli("sweep", "hold.toml", "--out=out", "--workers=1", *words, "--json")
        return code, json.loads(out) if out else err

    return sweep


def test_each_column_and_single_points_of_failure_first(sweep, tmp_path):
    code, found = sweep("--device=wheel", "--device=gyro", "--type=dead", "--type=off", "--at=20", "--junit=j.xml")
    first, *others = found["cases"]
    assert (code, found["totals"]["failed"], "Own fault" in found["notes"][1]) == (1, 1, True)
    assert [first[name] for name in ("fault", "passed", "isolated", "isolation")] == [
        "wheel 1 dead",
        False,
        ["wheel 1"],
        "right",
    ]
    assert [(c["fault"], c["detected"], c["final_mode"]) for c in others] == [
        ("wheel 2 dead", False, "pointing"),
        ("wheel 3 dead", False, "pointing"),
        ("gyro off", True, "pointing"),
    ]
    again = cli(*shlex.split(first["command"])[1:], "--log=again.log")
    data = hil.read_log("again.log")
    assert (again.code, data["pointing_error"].max()) == (1, first["worst_pointing_error"])
    assert first["detected_after"] == pytest.approx(next(e.time for e in data.events if e.severity) - 20)
    assert first["final_mode"] != "pointing"
    with (tmp_path / "out/results.csv").open() as file:
        assert [row["command"] for row in csv.DictReader(file)] == [case["command"] for case in found["cases"]]
    assert [case.is_passed for case in next(iter(JUnitXml.fromfile("j.xml")))] == [True, False, True, True, True]


def test_more_times_and_sizes_in_the_same_folder_and_faults_on_top_of_the_scenarios_own(sweep, here):
    words = "--device=wheel 1", "--type=bias"
    assert [c["passed"] for c in sweep(*words, "--at=10", "--at=40")[1]["cases"]] == [True, True]
    assert [c["fault"] for c in sweep(*words, "--size=wheel.bias_mnm=20")[1]["cases"]] == ["wheel 1 bias 20 mN m"]
    found = sweep(*words, "--keep-faults")[1]
    (case,) = found["cases"]
    assert (found["notes"], case["isolation"], '"gyro"' in case["command"]) == ([], "", True)
    assert cli(*shlex.split(case["command"])[1:]).code == 0


def test_a_scenario_that_fails_with_no_fault_never_passes(sweep, here):
    code, found = sweep("--device=wheel 2", "--type=dead", "--set=checks.1.max_deg=1e-6")
    assert (code, found["passed"], found["totals"]["failed"]) == (1, False, 0)
    assert "FAIL with no fault" in " ".join(found["notes"])


def test_outside_software_that_tells_nothing_and_then_crashes(sweep, here, tmp_path):
    source = (ROOT / "examples/flight.py").read_text()
    (tmp_path / "f.py").write_text(
        source.replace("        torques =", "        int(readings['measured_body_rate'][0])\n        torques =")
    )
    found = sweep("--fsw=f.py", "--device=gyro", "--type=off", "--set=faults=[]", "--set=checks.2.min=0")[1]
    assert "ValueError at f.py" in found["cases"][0]["reason"]
    assert "--fsw f.py" in found["cases"][0]["command"]
    assert "no detection could be seen" in found["notes"][-1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--device=whel"], "did you mean 'wheel'"),
        (["--device=wheel 4"], "wheel 4"),
        (["--at=60"], "not within the run"),
        (["--device=wheel", "--type=off"], "no fault of those types"),
        (["--size=gyro.bias_nt=3"], "does not suit"),
        (["--size=gyro.off=3"], "gyro.off"),
    ],
)
def test_refusals_leave_no_folder(sweep, tmp_path, words, cause):
    code, err = sweep(*words)
    assert (code, cause in err, (tmp_path / "out").exists()) == (2, True, False), err


@pytest.mark.parametrize("name", ["all-actuators", "cubesat-3u", "microsat", "takeover-static", "air-bearing"])
def test_every_device_gets_every_fault_that_applies(name):
    scenario = hil.load(name)
    entries, unsized = faults_of(scenario.vehicle, Choice([1.0]))
    assert (unsized, {f.label for f in scenario.changed({"faults": entries}).faults}) == (
        [],
        {*scenario.vehicle.labels()},
    )


def test_isolation_is_right_only_if_no_healthy_unit_goes_too():
    tachometer = {"device": "wheel_tachometer", "number": 2}
    own = "wheel_tachometer", 2
    found = [[], [own], [("wheel", 2)], [("wheel", 1)], [own, ("gyro", 1)], [("flux", 2)]]
    assert [isolation(tachometer, isolated) for isolated in found] == ["", "right", "unit", "wrong", "wrong", "wrong"]


def test_a_sign_that_the_healthy_run_gives_too_is_no_detection():
    eclipse, late = ([time, "sensor-lost", "sun_sensor went invalid"] for time in (100.0, 400.0))
    assert new_signs({"signs": [[101.0, *eclipse[1:]], late]}, {"signs": [eclipse]}) == [(*late, "sun_sensor", 1)]


def test_a_fault_that_comes_after_every_check_is_said_to_be_unjudged(sweep, here):
    notes = sweep("--device=wheel 1", "--type=dead", "--at=5", "--at=30", "--set=checks.1.before=20")[1]["notes"]
    assert "No check looks beyond 20 s, so 1 case(s) pass" in notes[-1]
