import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import XYZ, fly, rotation

TUMBLING = {"initial__body_rate": [0.05, -0.02, 0.03]}
ORBIT = {"altitude_km": 500, "inclination_deg": 40, "epoch": "2025-03-20T12:00:00"}


def test_noise_has_its_stated_size_and_each_device_its_own_stream():
    sensors = {"gyro": {"noise": 1e-3}, "star_tracker": {"noise": 2e-4}}
    data = fly(duration=40.0, sensors=sensors, **TUMBLING)
    gyro = data["measured_body_rate"] - data["true_body_rate"]
    tracker = (rotation(data["true_attitude"]).inv() * rotation(data["measured_attitude"])).as_rotvec()
    np.testing.assert_allclose(np.cov(np.c_[gyro / 1e-3, tracker / 2e-4].T), np.eye(6), atol=0.08)

    wheels = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1}
    more = fly(sensors={"gyro": sensors["gyro"], "wheel_tachometer": {"noise": 1.0}}, spacecraft__wheels=wheels)
    np.testing.assert_allclose(more["measured_body_rate"], gyro[:1001], atol=1e-15)
    assert abs(np.corrcoef(more["measured_wheel_speed"].T)[0, 1]) < 0.1
    assert abs(np.corrcoef(fly(seed=1, sensors=sensors)["measured_body_rate_x"], gyro[:1001, 0])[0, 1]) < 0.1


def test_the_gyro_bias_walks():
    data = fly(duration=60.0, sensors__gyro={"bias": 0.01, "bias_walk": 1e-3})
    np.testing.assert_allclose(data["measured_body_rate"], data["true_gyro_bias"], atol=5e-4)
    assert np.diff(data["measured_body_rate"], axis=0).std() == pytest.approx(1e-3 * 0.01**0.5, rel=0.03)
    assert np.abs(data["measured_body_rate"][0]).min() > 0


def test_mount_rate_latency_and_resolution():
    mount = Rotation.from_rotvec([0.3, -1.0, 0.5])
    sheet = {"mount": mount.as_quat(scalar_first=True).tolist(), "rate_hz": 20, "latency": 0.03}
    data = fly(sensors={"gyro": sheet | {"resolution": 1e-3}, "star_tracker": sheet}, **TUMBLING)
    assert np.flatnonzero(np.isfinite(data["measured_body_rate_x"])).tolist() == list(range(3, 1001, 5))
    np.testing.assert_allclose(
        data["measured_body_rate"][3::5], mount.inv().apply(data["true_body_rate"][:-3:5]).round(3), atol=1e-12
    )
    assert (
        rotation(data["measured_attitude"][3::5])
        .approx_equal(rotation(data["true_attitude"][:-3:5]) * mount, atol=1e-12)
        .all()
    )


def test_an_encoder_wraps():
    cmgs = {"pyramid_skew_deg": 54.74, "momentum": 1.0, "max_rate": 1.0}
    data = fly(spacecraft__cmgs=cmgs, fsw__script=[{"at": 0.0, "gimbal_rates": 1.0}])
    np.testing.assert_allclose(data["measured_gimbal_angle_1"], np.angle(np.exp(1j * data["time"])), atol=1e-9)


def test_sensor_faults():
    kinds = [
        ("off", {}),
        ("stuck", {}),
        ("bias", {"value": [0.1, 0, 0]}),
        ("noisy", {"value": 0.01}),
        ("intermittent", {"value": 0.3}),
    ]
    faults = [
        {"device": "gyro", "type": kind, "at": 10.0 * i, "until": 10.0 * i + 10, **more}
        for i, (kind, more) in enumerate(kinds, 1)
    ]
    data = fly(duration=70.0, faults=faults, **TUMBLING)
    _, off, stuck, biased, noisy, intermittent, after = (data["measured_body_rate"] - data["true_body_rate"])[
        :7000
    ].reshape(7, -1, 3)
    assert np.isnan(off).all()
    assert np.ptp(data["measured_body_rate"][2000:3000], axis=0).max() == 0 < np.abs(stuck).max()
    np.testing.assert_allclose(biased, [[0.1, 0, 0]] * 1000, atol=1e-15)
    assert noisy.std() == pytest.approx(0.01, rel=0.05)
    assert np.isnan(intermittent).mean() == pytest.approx(0.3, abs=0.05)
    assert not after.any()


def test_eclipse_field_of_view_and_blinding():
    sensors = {"sun_sensor": {"field_of_view_deg": 70}, "star_tracker": {"sun_exclusion_deg": 40}}
    data = fly(
        duration=5677.0, rate_hz=1, plant__max_step=0.5, orbit=ORBIT, sensors=sensors, initial__body_rate=[0, 0.02, 0]
    )
    lit, angle = data["true_sunlit"] == 1, np.degrees(np.arccos(data["true_sun_direction_z"]))
    assert 1 - lit.mean() == pytest.approx(
        np.arcsin(6378.137 / 6878.137) / np.pi, abs=0.002
    )  # the Sun is in the orbit's plane
    np.testing.assert_array_equal(np.isfinite(data["measured_sun_direction_x"]), lit & (angle < 70))
    np.testing.assert_array_equal(np.isnan(data["measured_attitude_w"]), lit & (angle < 40))


def test_a_fast_turn_blinds_the_star_tracker():
    data = fly(sensors__star_tracker={"max_rate": 0.05}, environment__disturbance={"constant": [0.1, 0, 0]})
    np.testing.assert_array_equal(np.isnan(data["measured_attitude_w"]), data["body_rate"] > 0.05)
    assert 0.3 < np.isnan(data["measured_attitude_w"]).mean() < 0.7


def test_gnss_gives_the_earth_fixed_state_and_the_time():
    data = fly(orbit=ORBIT, sensors={"gnss": {}})
    np.testing.assert_allclose((data["measured_day"] - 9210) * 86400 + data["measured_second"], data["time"], atol=1e-6)
    earth = Rotation.from_rotvec(np.outer(erfa.gmst82(2451545.0 + 9210, data["time"] / 86400), [0, 0, 1]))
    np.testing.assert_allclose(earth.apply(data["measured_position"]), data["true_position"], atol=0.05)
    np.testing.assert_allclose(
        np.gradient(data["measured_position"], 0.01, axis=0)[1:-1], data["measured_velocity"][1:-1], atol=0.05
    )
