"""Sensors with the errors of their data sheets, and several of a kind."""

import numpy as np
import pytest

import hil
from support import XYZ, codes, fly, rotation, scenario

ASKEW = [0.8, 0.2, -0.4, 0.4]
ORBIT = {"altitude_km": 500, "inclination_deg": 51.6}
LAB = {"magnetic_field_ut": [20, 0, -44], "lamp": [0.6, 0, 0.8]}
WHEELS = {"axes": XYZ, "inertia": 0.02, "max_torque": 0.5}
CUBE = [*XYZ, *(-np.eye(3)).tolist()]


def allan(rates, samples):
    angle = np.cumsum(rates, axis=0)
    second = angle[2 * samples :] - 2 * angle[samples:-samples] + angle[: -2 * samples]
    return np.sqrt(np.mean(second**2) / 2) / samples


@pytest.mark.parametrize(("loop", "own"), [(5, None), (100, None), (100, 30)])
def test_the_allan_deviation_at_one_second_is_the_angle_random_walk(loop, own):
    gyro = {"arw_deg_sqrt_h": 0.15} | ({"rate_hz": own} if own else {})
    rates = fly(sensors__gyro=gyro, rate_hz=loop, duration=600.0, plant__max_step=1.0)["measured_body_rate"]
    rates = rates[np.isfinite(rates[:, 0])]
    assert len(rates) == 600 * (own or loop) + 1
    assert np.degrees(allan(rates, own or loop)) * 60 == pytest.approx(0.15, rel=0.05)


@pytest.mark.parametrize("loop", [5, 100])
def test_the_allan_deviation_is_flat_at_the_bias_instability(loop):
    data = fly(sensors__gyro={"bias_instability_deg_h": 3}, rate_hz=loop, duration=60_000 / loop, plant__max_step=1.0)
    for seconds in (2, 30) if loop == 5 else (2,):
        assert np.degrees(allan(data["measured_body_rate"], seconds * loop)) * 3600 == pytest.approx(
            0.664 * 3, rel=0.15
        )
    np.testing.assert_array_equal(data["true_gyro_bias"], data["measured_body_rate"])


def test_each_of_several_has_its_own_mount_errors_faults_and_stream():
    tables = {"initial__body_rate": [0.1, 0.2, 0.3], "duration": 20.0}
    alone = fly(sensors__gyro={"noise": 1e-3}, **tables)
    data = fly(
        sensors={"gyro": [{"noise": 1e-3}, {"noise": 1e-3, "mount": ASKEW}], "star_tracker": [{}, {"mount": ASKEW}]},
        plant__gyro={"scale": [1.0, 1.1]},
        faults=[{"at": 1.0, "device": "star_tracker", "number": 1, "type": "off"}],
        **tables,
    )
    np.testing.assert_array_equal(data["measured_body_rate"], alone["measured_body_rate"])
    first = data["measured_body_rate"] - data["true_body_rate"]
    second = data["measured_body_rate_2"] - 1.1 * rotation(ASKEW).inv().apply(data["true_body_rate"])
    np.testing.assert_allclose(np.cov(first.T, second.T), 1e-6 * np.eye(6), atol=1.2e-7)
    assert np.isnan(data["measured_attitude_w"][100:]).all()
    assert (
        (rotation(data["measured_attitude_2"]) * rotation(ASKEW).inv())
        .approx_equal(rotation(data["true_attitude"]))
        .all()
    )
    assert data["attitude_estimate_error"].max() < 1e-9


def test_the_sensor_on_each_actuator_may_have_its_own_sheet():
    tables = {"spacecraft__wheels": WHEELS, "initial__wheel_speeds": 100.0, "duration": 0.01}
    data = fly(
        **tables,
        sensors__wheel_tachometer=[{}, {"range": 80.0}, {"resolution": 30.0}],
        plant__wheel_tachometer={"scale": 1.15},
    )
    np.testing.assert_allclose(data["measured_wheel_speed"][0], [115, 80, 120])
    with pytest.raises(hil.InputError, match="has 2 values, but 3 are needed"):
        scenario(**tables, sensors__wheel_tachometer=[{}, {}])


def test_a_saturated_gyro_is_clipped_and_is_not_taken_for_a_frozen_one():
    gyro = {"max_rate_deg_s": 250, "noise": 1e-3}
    data = fly(
        spacecraft__inertia=[1.0] * 3,
        sensors__gyro=gyro,
        initial__body_rate_deg_s=[300, -300, 300],
        fsw={"monitor": {}},
    )
    np.testing.assert_allclose(np.degrees(data["measured_body_rate"]), [[250, -250, 250]] * 1001)
    assert "isolated" not in codes(data.events)


@pytest.mark.parametrize("sensor", ["gyro", "magnetometer", "accelerometer"])
@pytest.mark.parametrize("error", ["bias", "scale_error"])
def test_bias_and_scale_error_are_drawn_once_with_their_deviation(sensor, error):
    def read(sheets):
        tables = {"lab__magnetic_field": [0.01] * 3, "initial": {"roll": 0.5, "pitch": 0.7, "body_rate": [0.1] * 3}}
        flown = scenario(**tables, sensors={sensor: sheets}, duration=0.01)
        data, spans = hil.run(flown).data, [r.span for r in flown.vehicle.readings if r.device == sensor]
        return np.array([[data[column] for column in flown.vehicle.telemetry.columns[span]] for span in spans])

    ideal, wrong = read({}), read([{error: 1e-3}] * 64)
    errors = wrong - ideal if error == "bias" else wrong / ideal - 1
    np.testing.assert_allclose(errors[..., 0], errors[..., 1], atol=1e-12)
    assert errors.std() == pytest.approx(1e-3, rel=0.2)


def test_a_tracker_is_noisier_about_its_boresight_and_the_filter_knows_it():
    sensors = {"star_tracker": {"noise_arcsec": [6, 9, 40], "mount": ASKEW}, "gyro": {"noise_density": 1e-5}}
    data = fly(sensors=sensors, fsw__navigation={"type": "mekf"}, duration=60.0)
    errors = (rotation(ASKEW).inv() * rotation(data["measured_attitude"])).as_rotvec(degrees=True) * 3600
    np.testing.assert_allclose(errors.std(axis=0), [6, 9, 40], rtol=0.04)
    assert "outlier" not in codes(data.events)
    actual = np.sqrt(np.mean(data["attitude_estimate_error"][500:] ** 2))
    assert actual == pytest.approx(data["attitude_uncertainty"][-1], rel=0.3)


def test_a_tracker_is_blind_near_the_earths_limb():
    spin = {"frame": "lvlh", "body_rate_deg_s": [3, 0, 0]}
    data = fly(sensors__star_tracker={"earth_exclusion_deg": 25}, orbit=ORBIT, initial=spin, duration=120.0, rate_hz=10)
    position, boresight = data["true_position"], rotation(data["true_attitude"]).apply([0, 0, 1])
    off_nadir = np.degrees(np.arccos(np.clip(-np.vecdot(boresight, position) / 6878137, -1, 1)))
    seeing = np.isfinite(data["measured_attitude_w"])
    np.testing.assert_array_equal(seeing, off_nadir > np.degrees(np.arcsin(6378137 / 6878137)) + 25)
    assert 0.3 < seeing.mean() < 0.7


def test_iron_and_coils_bend_the_field_and_our_software_straightens_it():
    soft, hard, coupling = (
        [[1.1, 0.05, 0], [0.05, 0.9, 0.02], [0, 0.02, 1]],
        [5e-6, -8e-6, 3e-6],
        np.eye(3)[::-1] * 4e-5,
    )
    sheet = {"mount": ASKEW, "soft_iron": soft, "hard_iron": hard, "coil_field": coupling.tolist(), "latency": 0.02}
    tables = {
        "lab": LAB,
        "spacecraft__magnetorquers": {"axes": XYZ, "max_dipole": 1.0},
        "sensors": {"star_tracker": {"fitted": False}, "accelerometer": {}, "magnetometer": sheet},
        "fsw": {
            "mode": "open-loop",
            "navigation": {"type": "mekf"},
            "script": [{"at": 1.0, "dipoles": [0.5, 0, -1.0]}],
        },
        "duration": 5.0,
    }
    data = fly(**tables)
    expected = soft @ rotation(ASKEW).inv().apply(data["true_magnetic_field"][-3]) + hard + [0.5, 0, -1] @ coupling
    np.testing.assert_allclose(data["measured_magnetic_field"][-1], expected, atol=1e-15)
    assert (data["attitude_estimate_error"][5:].max() < 1e-5, "outlier" in codes(data.events)) == (True, False)
    assert fly(**tables, plant__magnetometer={"hard_iron": [0, 0, 0]})["attitude_estimate_error"][50] > 0.05


def test_with_a_duty_cycle_only_quiet_samples_are_used_so_the_coils_field_need_not_be_known():
    coils = {"axes": XYZ, "max_dipole": 1.0, "lag": 0.01, "duty_cycle": 0.7, "duty_period": 0.5}
    data = fly(
        lab=LAB,
        spacecraft__magnetorquers=coils | {"positions": [[0.1, 0, 0]] * 3},
        sensors={
            "star_tracker": {"fitted": False},
            "accelerometer": {},
            "magnetometer": {"noise_nt": 300, "latency": 0.03},
        },
        plant__magnetorquers={"scale": 0.7},
        fsw={"mode": "open-loop", "navigation": {"type": "mekf"}, "script": [{"at": 1.0, "dipoles": 1.0}]},
    )
    assert np.abs(data["measured_magnetic_field"] - data["true_magnetic_field"])[5:].max() > 1e-4
    assert (data["attitude_estimate_error"][-1] < 0.01, "outlier" in codes(data.events)) == (True, False)


def test_a_photodiode_facing_the_noon_earth_reads_its_albedo_times_its_view_factor():
    tables = {
        "orbit": {"altitude_km": 200, "epoch": "2025-03-20T09:00:00Z"},
        "environment__albedo": 0.3,
        "duration": 0.01,
    }
    data = fly(**tables, sensors__photodiodes={"normals": [[1, 0, 0], [-1, 0, 0]]})
    np.testing.assert_allclose(data["measured_photodiode"][0], [1, 0.3 * (6378 / 6578) ** 2], atol=2e-3)


@pytest.mark.parametrize("place", [{"orbit": ORBIT, "environment__albedo": 0.3}, {"lab": LAB}])
def test_photodiodes_alone_find_the_sun_with_a_head_dead(place):
    data = fly(
        spacecraft__wheels=WHEELS,
        sensors={"star_tracker": {"fitted": False}, "photodiodes": {"normals": CUBE, "noise": 0.002}},
        faults=[{"device": "photodiode", "number": 3, "type": "off"}],
        fsw={"mode": "sun-safe"},
        rate_hz=5,
        duration=200.0,
        **place,
    )
    assert data["sun_angle"][0] > 1
    assert np.degrees(data["sun_angle"][-1]) < 15
    assert data["pointing_error"][-1] == pytest.approx(data["sun_angle"][-1])


def test_a_clock_gives_utc_so_that_the_sun_is_found_with_no_gnss_and_no_sun_sensor():
    orbit = ORBIT | {"epoch": "2026-08-01T11:59:55Z", "frame": "J2000"}
    data = fly(
        spacecraft__wheels=WHEELS,
        sensors__clock={"rate_hz": 0.1},
        orbit=orbit,
        fsw={"guidance": {"type": "sun"}},
        rate_hz=5,
        duration=200.0,
    )
    assert (data["measured_utc_day"][50], data["measured_utc_second"][50]) == pytest.approx((9709, 5), abs=1e-5)
    assert np.degrees(data["sun_angle"][-1]) < 0.001


def test_a_clock_that_counts_whole_seconds_is_isolated_only_when_it_stops():
    data = fly(
        sensors__clock={"resolution": 1.0},
        fsw={"monitor": {}},
        faults=[{"at": 5.0, "device": "clock", "type": "stuck"}],
    )
    assert [event.time for event in data.events if event.code == "isolated"] == [pytest.approx(5.5, abs=0.05)]
