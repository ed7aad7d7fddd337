"""Margins against an exact model and against real instability, and the signs of a result that is not to be trusted."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exact
import hil
from hil.options import Options
from hil.running.listener import Listener
from hil.studies.margins.flights import held_from, on_a_board
from hil.studies.margins.loci import Response
from hil.studies.margins.multisine import Multisine
from support import ROOT, XYZ, cli, finish, sets

FLIGHT = ROOT / "examples/flight.py"
HELD = {"rate_hz": 10, "duration": 1.0, "initial.attitude": [1, 0, 0, 0], "initial.body_rate": [0, 0, 0], "checks": []}
QUIET = {"gain_margin": 0.03, "phase_margin": 0.3, "delay_margin": 0.01, "crossover": 0.01}  # degrees, and shares
NOISY = {"gain_margin": 0.25, "phase_margin": 2.0, "delay_margin": 0.04, "crossover": 0.03}
TUTORIAL = {
    "rate_hz": 20,
    "spacecraft.inertia": [2.0, 2.5, 1.5],
    "spacecraft.wheels.inertia": 0.001,
    "spacecraft.wheels.max_torque": 0.02,
    "initial.wheel_speeds": 0,
    "fsw.controller": {"kp": 1.0, "kd": 1.2, "scale_by_inertia": True},
    "fsw.navigation.type": "mekf",
    "sensors.star_tracker": {"noise_deg": 0.005, "rate_hz": 4, "latency": 0.1},
    "sensors.gyro": {"noise_deg_s": 0.002, "bias_deg_s": 0.02},
    "sensors.wheel_tachometer": {"noise_rpm": 0.2},
}


def wheels(**changes):
    return hil.load("benchmark-wheels", HELD | changes)


def measured(scenario, **options):
    """In this process, and in one go."""
    how = Options(**options), Listener(), lambda *_: None
    return on_a_board(held_from(scenario, None), "inproc", *how, None, 1.0).to_json()


@functools.cache
def plain():
    return measured(wheels())


def model(scenario, kp=1.0, kd=6.0, ours=True):
    own = scenario.spacecraft.wheels
    weight = np.array(scenario.spacecraft.inertia) if scenario.fsw.controller.scale_by_inertia else np.eye(3)
    stored = own.inertia * np.broadcast_to(scenario.initial.wheel_speeds, 4) @ own.axes
    return exact.open_loop(scenario, kp / 2 * weight, kd * weight, stored, ours)


def assert_near(found, expected, limits):
    for name, value in expected.items():
        allowed = np.radians(limits[name]) if name == "phase_margin" else limits[name] * value
        assert found[name] == pytest.approx(value, abs=allowed), name


def test_ours_against_the_exact_model_together_and_axis_by_axis():
    loop = model(wheels())
    assert plain()["trusted"]
    assert_near(plain(), exact.margins(loop), QUIET)
    for axis, found in enumerate(plain()["axes"]):
        assert found["axis"] == "xyz"[axis]
        assert_near(found, exact.margins_of_axis(loop, axis), QUIET)


@pytest.mark.long
def test_outside_software_with_a_delay_from_the_command_line_and_it_resumes(tmp_path):
    changes = HELD | {"plant.command_delay": 0.3}
    words = "margins", "benchmark-wheels", *sets(changes), "--fsw", FLIGHT, "--workers=1", "--out", tmp_path / "m"
    code, out, _ = cli(*words, "--json")
    assert (code, json.loads(out)["trusted"]) == (0, True)
    assert_near(json.loads(out), exact.margins(model(wheels(**changes), kd=5.0, ours=False)), QUIET)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hil.studies.cases.job", pytest.fail)
        assert cli(*words, "--json").out == out
        assert "All axes together" in cli(*words).out
    assert "flight.py; digest" in (tmp_path / "m/report.html").read_text()


def test_with_noise_latency_and_the_mekf():
    found = measured(scenario := wheels(**TUTORIAL))
    assert (found["trusted"], found["periods"]) == (True, 4)
    assert_near(found, exact.margins(model(scenario, kd=1.2)), NOISY)


def growth(duration, **changes):
    """Of the rate after a small kick, from the first third of a run to the last."""
    rate = hil.run(wheels(**{"duration": duration, "initial.body_rate": [1e-7, -2e-7, 1e-7]} | changes)).data[
        "body_rate"
    ]
    return rate[-len(rate) // 3 :].max() / rate[: len(rate) // 3].max()


def test_the_loop_really_goes_unstable_at_the_margins():
    gain, delay = plain()["gain_margin"], plain()["delay_margin"]
    assert growth(6.0, **{"plant.wheels.scale": 0.9 * gain}) < 1 < growth(6.0, **{"plant.wheels.scale": 1.1 * gain})
    assert growth(300, **{"plant.command_delay": 0.9 * delay}) < 1 < growth(300, **{"plant.command_delay": 1.1 * delay})


@pytest.mark.long
def test_limit_agrees_with_the_delay_margin(tmp_path):
    converges = '--set=checks=[{signal="body_rate",after=500,max=1e-5}]'
    kicked = sets(HELD | {"duration": 600, "initial.body_rate": [1e-4, -2e-4, 1e-4]})
    words = "--key=plant.command_delay", "--to=4", "--workers=1", "--out", tmp_path / "l", "--json"
    found = json.loads(cli("limit", "benchmark-wheels", *kicked, converges, *words).out)
    assert [found["passes"], found["fails"]] == pytest.approx([plain()["delay_margin"]] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"initial.wheel_speeds": 0, "spacecraft.wheels.coulomb_friction": 4e-3}, "distortion"),
        (TUTORIAL | {"sensors.star_tracker.noise_deg": 0.05, "sensors.gyro.noise_deg_s": 0.02}, "scatter"),
        (
            {"fsw.monitor": {"persistence": 0.3, "threshold": 0.001}, "fsw.controller.kd": 20},
            "the loop changed under the test (isolated",
        ),
        ({"fsw.mode": "standby"}, "did not take up half of a step"),
        ({"plant.command_delay": 4.0, "initial.body_rate": [0.01, 0, 0], "rate_hz": 2}, "does not settle"),
    ],
    ids=["stiction", "noise", "monitor", "standby", "unstable"],
)
def test_a_result_that_cannot_be_trusted_says_why(changes, reason):
    found = measured(wheels(**changes))
    assert not found["trusted"]
    assert reason in " ".join(found["reasons"])


@pytest.mark.long
def test_a_sharp_peak_is_measured_again_on_finer_lines():
    scenario = wheels(**{"plant.command_delay": 1.3, "initial.wheel_speeds": 0})
    found = measured(scenario)
    assert found["trusted"]
    assert_near(found, exact.margins(model(scenario)), QUIET)


def test_a_dead_wheel_is_left_out_and_faults_that_come_later_are_not_flown():
    dead = {"device": "wheel", "number": 2, "type": "dead"}
    mark = {"at": 0.0, "command": "mark", "device": "wheel", "number": 2, "health": "failed"}
    scenario = wheels(duration=9.0, faults=[dead | {"until": 8.0}, dead | {"number": 1, "at": 7.0}], timeline=[mark])
    assert_near(measured(held_from(scenario, 5.0)), exact.margins(model(scenario)), QUIET)


def test_cmgs_and_modules_have_the_phase_margin_of_a_rigid_body():
    """With gains for each unit of inertia, the loop is (kd s + kp / 2) / s^2, half a tick late."""
    crossover = np.sqrt((1 + np.sqrt(1 + 4 * 0.25**2)) / 2)
    expected = {"crossover": crossover, "phase_margin": np.arctan(4 * crossover) - crossover / 40}
    gains = {"rate_hz": 20, "fsw.controller": {"kp": 0.5, "kd": 1.0, "scale_by_inertia": True}}
    table = hil.load("benchmark-cmgs", HELD | gains | {"spacecraft.cmgs.servo_lag": 0.0}).resolved()
    modules = {"mounts": [[0.5, 0.5, 0.5, 0.5], [0.8, 0.6, 0, 0]], "max_torque": 0.1}
    others = {
        "spacecraft": {"inertia": [10, 12, 8], "modules": modules},
        "fsw": {"controller": table["fsw"]["controller"]},
    }
    for flown in (table, {"duration": 1.0, "rate_hz": 20} | others):
        assert_near(measured(type(wheels()).checked(flown, "test")), expected, NOISY)


@pytest.mark.parametrize("base", ["self.speeds", "readings['measured_wheel_speed']"])
@pytest.mark.long
def test_speed_commands_give_the_attitude_loop_however_they_are_made(tmp_path, base):
    source = FLIGHT.read_text().replace(
        "        self.error = np.zeros(3)", "        self.error, self.speeds = np.zeros(3), np.zeros(4)"
    )
    answer = f"self.speeds = {base} + torques * 0.1 / 0.02\n        return {{'wheel_speed_command': self.speeds}}"
    (path := tmp_path / "speeds.py").write_text(source[: source.index("return {")] + answer)
    scenario = wheels(**{"spacecraft.wheels.command": "speed", "initial.wheel_speeds": 0, "plant.max_step": 0.1})
    expected = exact.margins(model(scenario, kd=5.0, ours=False))
    assert_near(measured(scenario, fsw=path), {name: expected[name] for name in ("phase_margin", "crossover")}, NOISY)


def test_a_rig_with_one_wheel_has_one_axis():
    found = measured(wheels(**{"spacecraft.wheels.axes": XYZ[2:], "initial.wheel_speeds": 0}))
    assert [axis["axis"] for axis in found["axes"]] == ["z"]
    assert found["crossover"] == pytest.approx(np.sqrt((36 + np.sqrt(36**2 + 7.98**2)) / 2) / 7.98, rel=0.01)


@pytest.mark.long
def test_against_a_peer_on_a_serial_line(start, modem):
    words = "benchmark-wheels", *sets(HELD | {"rate_hz": 4})
    peer = start("fsw", *words, "--link", modem.b)
    code, out, _ = cli("margins", *words, "--link", modem.a, "--json", "--timeout=90")
    assert (code, finish(peer).code) == (0, 0)
    assert_near(json.loads(out), exact.margins(model(wheels(rate_hz=4))), QUIET)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["cubesat-coils-only"], "need wheels, CMGs or modules"),
        (["benchmark-wheels", "--set=link.latency=0.05"], "add --realtime"),
        (["benchmark-wheels", "--at=500"], "not within the run"),
        (["benchmark-wheels", "--baud=9600"], "--baud is for a board"),
        (["benchmark-wheels", "--link=pty", "--workers=2"], "in one go"),
    ],
)
def test_refusals(words, cause):
    code, _, err = cli("margins", *words)
    assert (code, cause in err) == (2, True), err


@given(st.floats(0.05, 7.0), st.integers(0, 2))
def test_a_multisine_has_odd_lines_up_to_nyquist_and_nothing_else(crossover, fine):
    multisine = Multisine.around([crossover], 0.1, fine)
    wave = multisine.wave()
    assert np.flatnonzero(abs(np.fft.rfft(wave)) > 1e-6).tolist() == multisine.bins
    assert (abs(wave).max(), multisine.bins[-1], all(n % 2 for n in multisine.bins)) == (1, len(wave) / 2, True)


@pytest.mark.parametrize(
    ("name", "expected"), [("phase_margin_frequency", 0.5), ("delay_margin_frequency", 2.0), ("crossover", 3.0)]
)
def test_each_margin_has_the_frequency_of_its_own_crossover(name, expected):
    """The phase margins are 40, 60 and 120 deg, and so the delay margins are 1.40, 0.52 and 0.70 s."""
    lines = np.geomspace(0.1, 10, 5)
    response = Response(lines, np.ones((5, 1, 1)), np.zeros((5, 1, 1)))
    loci = [
        -crossover / response.frequencies * np.exp(1j * np.radians(margin))
        for crossover, margin in ((0.5, 40), (2.0, 60), (3.0, 120))
    ]
    assert getattr(response.margins(loci), name) == pytest.approx(expected, rel=1e-3)
