import numpy as np
import pytest

import hil
from support import XYZ, bundled, codes, fly, rotation

CMGS = {"pyramid_skew_deg": 54.74, "momentum": 1e-3, "max_rate": 1.0}
ORBIT = {"altitude_km": 500, "inclination_deg": 97, "epoch": "2025-03-20"}
SENSORS = {
    "gyro": {"noise": 1e-4, "bias": 1e-3, "bias_walk": 1e-5, "mount": [0.6, 0, 0.8, 0]},
    "star_tracker": {"noise": 1e-4, "rate_hz": 2, "latency": 0.2, "mount": [0.8, 0.6, 0, 0]},
    "sun_sensor": {"noise_deg": 0.3},
    "magnetometer": {"noise_nt": 150, "mount": [0, 0, 0.6, 0.8]},
    "gnss": {"noise": 5.0, "rate_hz": 1, "latency": 0.3},
}
DRIFTING = {
    "rate_hz": 10,
    "orbit": ORBIT,
    "sensors": SENSORS,
    "initial": {"attitude": [0.5, -0.5, 0.5, 0.5], "body_rate": [0.01, -0.02, 0.015]},
    "fsw": {"mode": "standby", "navigation": {"type": "mekf"}, "monitor": {}},
}


@pytest.mark.parametrize("rate", [10, 100])
def test_the_local_estimator_has_its_continuous_poles_at_any_rate_and_through_the_wrap(rate):
    data = fly(
        rate_hz=rate,
        spacecraft__cmgs=CMGS,
        faults=[{"device": "gimbal", "number": 1, "type": "bias", "value": 0.1}],
        fsw__script=[{"at": 0.0, "gimbal_rates": 0.9}],
        fsw__fault_estimator={"type": "local", "alpha": 20.0, "k": 0.2},
    )
    left = 0.1 - data["estimated_gimbal_bias_1"]
    assert data["true_gimbal_angle_1"][-1] > 3 * np.pi
    assert np.log(left[-1] / left[2 * rate]) / 8 == pytest.approx(np.roots([1, 20, 4]).max(), rel=1e-6)


def test_rls_tells_effectiveness_from_bias_on_gimbals_and_wheels():
    script = [{"at": float(t), "gimbal_rates": 0.5 * (-1) ** t, "wheel_torques": 0.05 * (-1) ** t} for t in range(10)]
    faults = [
        {"device": device, "number": 1, "type": kind, "value": value}
        for device, bias in (("gimbal", 0.03), ("wheel", -0.004))
        for kind, value in (("effectiveness", 0.4), ("bias", bias))
    ]
    wheels = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1, "coulomb_friction": 0.002}
    data = fly(
        spacecraft__cmgs=CMGS,
        spacecraft__wheels=wheels,
        initial__wheel_speeds=50.0,
        faults=faults,
        fsw__script=script,
        fsw__fault_estimator={"type": "rls"},
    )
    found = [
        data[f"estimated_{device}_{what}"][-1, :2]
        for device in ("gimbal", "wheel")
        for what in ("effectiveness", "bias")
    ]
    np.testing.assert_allclose(found, [[0.4, 1], [0.03, 0], [0.4, 1], [-0.004, 0]], atol=3e-4)


@pytest.mark.parametrize("attitude", [[0.1, 0.7, -0.7, 0.1], [0.9, 0.3, 0.1, -0.3], [0.5, -0.5, -0.5, -0.5]])
@pytest.mark.parametrize("name", ["cmg-faults", "cmg-faults-rls", "cmg-stuck"])
def test_the_faulty_spacecraft_converges_from_other_attitudes(name, attitude):
    result = hil.run(name, {"initial.attitude": attitude})
    assert result.metrics["settling_time"] < 60
    assert np.degrees(result.data["pointing_error"][10_000:].max()) < (1 if name == "cmg-faults" else 0.06)


def test_the_gyro_filter_has_the_variance_of_a_first_order_filter():
    errors = fly(
        duration=200.0, sensors__star_tracker={"noise": 1e-3}, fsw__navigation={"type": "gyro-filter", "gain": 5.0}
    )["attitude_estimate_error"]
    assert np.mean(errors[100:] ** 2) == pytest.approx(3e-6 * 0.05 / 1.95, rel=0.1)


def test_the_mekf_gates_outliers_and_coasts_through_a_gap():
    outlier = {"device": "star_tracker", "type": "bias", "value_deg": 5, "at": 60.0, "until": 61.0}
    gaps = [
        {"device": device, "type": "off", "at": 80.0, "until": 110.0}
        for device in ("star_tracker", "sun_sensor", "magnetometer")
    ]
    data = fly(**DRIFTING, duration=130.0, faults=[outlier, *gaps])
    assert [event.time for event in data.events if event.code in ("outlier", "navigation")] == [0.2, 60.2]
    assert np.all(data["attitude_estimate_error"][300:] < 3 * data["attitude_uncertainty"][300:])
    assert data["attitude_uncertainty"][1090] > 5 * data["attitude_uncertainty"][[790, -1]].max()


def test_the_mekf_recovers_from_a_jump_in_the_gyro_bias():
    data = fly(**DRIFTING, duration=120.0, faults=[{"device": "gyro", "type": "bias", "value_deg_s": 0.3, "at": 60.0}])
    assert np.degrees(data["attitude_estimate_error"][-200:].max()) < 0.05
    assert "isolated" not in codes(data.events)


def test_the_onboard_nadir_is_the_true_one():
    data = bundled("cubesat-mission").data
    down = rotation(data["true_attitude"][-1]).apply([0, 0, 1])
    assert (
        np.degrees(np.linalg.norm(down + data["true_position"][-1] / np.linalg.norm(data["true_position"][-1]))) < 0.1
    )
