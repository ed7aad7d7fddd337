import csv
import pickle
from pathlib import Path

import numpy as np
import pytest

import hil
from hil import plugins
from support import ROOT, XYZ, cli, codes, finish, fly, rotation, scenario

DEVICES = Path(__file__).with_name("devices.py")
EXAMPLES = ROOT / "examples"
NO_TRACKER = EXAMPLES / "no_star_tracker.toml"
ASKEW = [0.8, 0.2, -0.4, 0.4]
FANS = {"axes": XYZ, "max_torque": 1.0}
TURN = {"guidance": {"type": "hold", "attitude": ASKEW}, "controller": {"type": "pd", "kp": 1.0, "kd": 1.5}}


@pytest.mark.parametrize(("name", "lines"), [("horizon_sensor", 60), ("triad", 40)])
@pytest.mark.long
def test_an_example_is_short_and_flies_across_two_processes_as_it_says(name, lines, start, tmp_path):
    text = (EXAMPLES / f"{name}.py").read_text().splitlines()
    (tmp_path / "examples").symlink_to(EXAMPLES)
    ended = finish(start(*text[2].split()[1:]))
    assert (len(text) < lines, ended.code, ended.err.count("warning")) == (True, 0, 0)


def test_the_horizon_sensor_sees_the_earth_through_its_mount_and_stands_in_for_the_magnetometer(plug):
    plug(EXAMPLES / "horizon_sensor.py")
    sensor = {"mount": ASKEW, "field_of_view_deg": 180}
    changes = {"sensors.horizon_sensor": sensor, "sensors.magnetometer.fitted": False, "duration": 30.0, "checks": []}
    data = hil.run(NO_TRACKER, changes).data
    nadir = -data["true_position"] / np.linalg.norm(data["true_position"], axis=1, keepdims=True)
    expected = (rotation(data["true_attitude"]) * rotation(ASKEW)).inv().apply(nadir)
    np.testing.assert_allclose(data["measured_nadir"], expected, atol=1e-12)
    assert np.degrees(data["attitude_estimate_error"][-1]) < 0.2  # the noise of one sample of the Sun


def test_triad_is_exact_with_perfect_sensors_and_coasts_on_the_gyro(plug):
    plug(EXAMPLES / "triad.py")
    perfect = {f"sensors.{name}.noise": 0.0 for name in ("gyro", "sun_sensor", "magnetometer", "gnss")}
    blind = [{"at": 10.0, "device": "sun_sensor", "type": "off"}]
    changes = perfect | {"fsw.navigation.type": "triad", "duration": 15.0, "faults": blind, "checks": []}
    data = hil.run(NO_TRACKER, changes).data
    assert data["body_rate"][100] > 0.05
    assert np.degrees(data["attitude_estimate_error"][:100].max()) < 0.1  # what the on-board field model allows
    assert np.degrees(data["attitude_estimate_error"][-1]) < 0.2


def test_a_wide_sensor_has_noise_and_faults_on_every_axis_and_four_values_are_no_quaternion(plug):
    plug(DEVICES)
    fault = {"at": 0.0, "device": "analyser", "type": "bias", "value": list(np.arange(12.0) * 10)}
    data = fly(sensors={"analyser": {"noise": 0.5}, "cells": {}}, faults=[fault], duration=20.0)
    errors = data["measured_spectrum"] - 11 * np.arange(12)
    np.testing.assert_allclose(np.cov(errors.T), 0.25 * np.eye(12), atol=0.03)
    assert np.abs(errors.mean(axis=0)).max() < 0.05
    assert (data["measured_current"] == [-3, 0, 2, 5]).all()
    assert "bad-reading" not in codes(data.events)


def test_an_actuator_has_limits_and_faults_and_its_torque_turns_the_body(plug):
    plug(DEVICES)
    data = fly(
        spacecraft={"inertia": [2.0, 3.0, 4.0], "fans": FANS},
        fsw={"mode": "open-loop", "script": [{"at": 0.0, "pushes": [0.0, 0.0, 5.0]}]},
        faults=[{"at": 1.0, "device": "fan", "number": 3, "type": "effectiveness", "value": 0.25}],
        duration=2.0,
    )
    np.testing.assert_allclose(data["true_body_rate"][-1], [0, 0, (1.0 + 0.25) / 4], atol=1e-12)


@pytest.mark.parametrize("navigation", ["direct", "mekf"])
def test_a_second_attitude_sensor_and_gyro_take_over_from_the_first(navigation, plug):
    plug(DEVICES)
    data = fly(
        spacecraft__fans=FANS,
        sensors={"camera": {"mount": ASKEW, "noise": 1e-5}, "laser": {"mount": ASKEW, "noise": 1e-3}},
        fsw=TURN | {"navigation": {"type": navigation}},
        faults=[{"at": 2.0, "device": device, "type": "off"} for device in ("star_tracker", "gyro")],
        duration=30.0,
        rate_hz=20,
    )
    assert data["attitude_estimate_error"].max() < 1e-3
    assert np.abs(data["estimated_body_rate"] - data["true_body_rate"])[45:].max() < 1e-4
    assert data["pointing_error"][-1] < 1e-3


def test_six_photodiodes_whose_driver_gives_the_sun_are_enough_for_sun_safe_mode(plug):
    plug("""
        FACES = np.vstack([np.eye(3), -np.eye(3)])
        DIODES = sim.kinds.add(sim.SensorKind("diodes", sim.SensorSheet, [sim.Channel("light", "", "abcdef")], slot=32))

        @sim.models.register(DIODES)
        class Model(sim.Sensor):
            needs_orbit = True

            def read(self, time, truth):
                return np.maximum(FACES @ truth["true_sun_direction"], 0)

        @fsw.drivers.register(DIODES)
        class Driver(fsw.Driver):
            gives, toward = fsw.Observed.DIRECTION, fsw.SUN

            def convert(self, reading, estimate):
                return 3 * reading @ FACES
    """)
    changes = {"sensors.diodes": {}, "sensors.sun_sensor.fitted": False, "fsw.mode": "sun-safe", "checks": []}
    result = hil.run(NO_TRACKER, changes | {"fsw.modes.dwell": 200.0, "duration": 200.0})
    assert result.passed
    assert result.data["sun_angle"][-1] < 0.01 < 1 < result.data["sun_angle"][0]
    assert result.data["attitude_estimate_error"][-1] < 0.01


def test_an_actuator_of_three_values_whose_torque_turns_with_the_attitude_is_flown_by_its_driver(plug):
    plug("""
        from scipy.spatial.transform import Rotation

        class Sheet(sim.ActuatorSheet):
            counted_by = "strength"
            strength: list[float]

            def limits(self):
                return np.negative(self.strength), self.strength

        TETHER = sim.kinds.add(sim.ActuatorKind("tether", Sheet, sim.Channel("pull", "N m", sim.XYZ), slot=63))

        @sim.models.register(TETHER)
        class Model(sim.Actuator):
            def torque(self, time, truth, outputs):
                return Rotation.from_quat(truth["true_attitude"].copy(), scalar_first=True).inv().apply(outputs)

        @fsw.drivers.register(TETHER)
        class Driver(fsw.ActuatorDriver):
            def torques(self, estimate):
                return Rotation.from_quat(estimate.attitude, scalar_first=True).as_matrix()
    """)
    flown = scenario(spacecraft__tethers={"strength": [50.0]}, fsw=TURN, duration=20.0, rate_hz=10)
    data = hil.run(flown, link="serial").data
    assert (data["torque_error"].max(), data["pointing_error"][-1]) == pytest.approx((0, 0), abs=1e-3)


def test_the_monitor_isolates_a_frozen_sensor_of_a_plugin(plug):
    plug(DEVICES)
    data = fly(
        spacecraft__fans=FANS,
        sensors={"camera": {"noise": 1e-4}},
        fsw={"monitor": {}},
        faults=[{"at": 1.0, "device": "camera", "type": "stuck"}],
        duration=3.0,
    )
    assert [event.text.split()[0] for event in data.events if event.code == "isolated"] == ["camera"]


def test_a_disturbance_damps_the_rate_as_its_closed_form_says(plug):
    plug(DEVICES)
    data = fly(spacecraft__inertia=[4.0] * 3, initial__body_rate=[0.1, 0.0, -0.2], environment__eddy={"damping": 2.0})
    held = (1 - 2.0 / 4.0 * 0.01) ** np.arange(1001)  # its torque is held through each tick
    np.testing.assert_allclose(data["true_body_rate"], np.outer(held, [0.1, 0, -0.2]), atol=1e-10)


def test_a_log_opens_exports_and_reports_without_its_plugin(plug, tmp_path):
    plug(DEVICES)
    checks = [{"signal": "fan_use", "max": 1.0}, {"signal": "measured_spectrum_l", "measure": "mean", "min": 11.0}]
    tables = {"sensors": {"analyser": {}, "camera": {}}, "spacecraft__fans": FANS, "environment__eddy": {}}
    flown = scenario(**tables, fsw=TURN, checks=checks, duration=1.0)
    assert pickle.loads(pickle.dumps(flown)).resolved() == flown.resolved()
    ran = hil.run(flown, log=(log := tmp_path / "run.log"))
    assert hil.replay(log).matched
    plugins.load_exactly({})

    np.testing.assert_array_equal(hil.read_log(log)["true_push"], ran.data["true_push"])
    assert cli("export", log, tmp_path / "run.csv").code == 0
    with (tmp_path / "run.csv").open() as file:
        assert {name.split()[0] for name in next(csv.reader(file))} >= {"measured_spectrum_l", "push_command_3"}
    assert cli("report", log, "-o", tmp_path / "run.html").code == 0
    assert all(words in (tmp_path / "run.html").read_text() for words in ("Fan 3 push", "all 2 checks passed"))
    code, _, err = cli("replay", log)
    assert (code, "--plugin" in err) == (2, True)


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ("[1.0, 2.0]", r"must have shape \(3,\), not \(2,\)"),
        ("'abc'", "must be real numbers"),
        ("[np.nan] * 3", "torque returned"),
        ("None", "torque returned None"),
        ("1 / 0", r"ZeroDivisionError at plugin0.py, line \d"),
        ("truth['true_attitude'].fill(0)", "read-only"),
    ],
)
def test_a_model_that_goes_wrong_ends_the_run_with_its_name_and_the_cause(returned, cause, plug):
    plug(f"""
        @sim.disturbances.register("gust")
        class Gust(sim.Disturbance):
            def torque(self, time, truth):
                return {returned} if time > 0.5 else (0, 0, 0)
    """)
    with pytest.raises(hil.InputError, match=f"the gust model failed at 0.51 s: .*{cause}"):
        fly(environment__gust={})


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("'x', sim.SensorSheet, [sim.Channel('x')], slot=3", "must be from 32 to 63"),
        ("'gyro', sim.SensorSheet, [sim.Channel('x')], slot=33", "cannot have the name 'gyro'"),
        ("'x', sim.SensorSheet, [sim.Channel('body_rate')], slot=33", "cannot have the channel 'body_rate'"),
        ("'x', sim.SensorSheet, [sim.Channel('x')], slot=33, form=sim.Form.QUATERNION", "no quaternion"),
    ],
)
def test_a_kind_that_cannot_work_is_refused(kind, cause, plug):
    with pytest.raises(hil.InputError, match=cause):
        plug(f"sim.kinds.add(sim.SensorKind({kind}))")
