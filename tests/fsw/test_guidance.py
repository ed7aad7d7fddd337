import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hil
from support import XYZ, fly, rotation

WHEELS = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1, "max_speed": 100.0}
TIGHT = {"kp": 8.0, "kd": 4.0}


@pytest.mark.parametrize("rate", [[0.0, 0.0, 0.0], [0.01, -0.005, 0.01]])
def test_a_shaped_slew_is_smooth_and_stays_within_its_margins(rate):
    guidance = {"type": "slew", "attitude": [0.5, 0.5, -0.5, 0.5]}
    data = fly(
        duration=90.0,
        spacecraft__wheels=WHEELS | {"max_speed": 60.0},
        initial__body_rate=rate,
        fsw={"guidance": guidance, "controller": TIGHT},
    )
    path = rotation(data["reference_attitude"])
    mean_rate = (data["reference_body_rate"][1:] + data["reference_body_rate"][:-1]) / 2
    np.testing.assert_allclose((path[:-1].inv() * path[1:]).as_rotvec() / 0.01, mean_rate, atol=1e-7)
    np.testing.assert_allclose(
        np.gradient(data["reference_body_rate"], 0.01, axis=0), data["reference_acceleration"], atol=5e-5
    )
    np.testing.assert_allclose(data["reference_body_rate"][0], rate, atol=1e-12)
    assert np.degrees([data["tracking_error"].max(), data["pointing_error"][-1]]).max() < 0.005
    if not any(rate):
        assert [data["wheel_use"].max(), data["wheel_speed_use"].max()] == pytest.approx([0.5, 0.7], abs=0.01)


def test_the_shaped_roll_beats_the_paper_whatever_the_round_off():
    for angles in np.random.default_rng(0).normal(size=(6, 4)) * 1e-3:
        result = hil.run("slew-shaped", {"initial.gimbal_angles": angles.tolist(), "duration": 35.0})
        outside = (
            rotation(result.data["true_attitude"]).inv() * Rotation.from_rotvec([np.pi / 3, 0, 0])
        ).magnitude() > np.radians(0.01)
        assert result.data["time"][outside][-1] < 28.71
        assert np.abs(result.data["true_gimbal_acceleration"]).max() <= 3


def test_a_ground_site_is_tracked():
    data = fly(
        duration=200.0,
        rate_hz=10,
        spacecraft__wheels=WHEELS,
        orbit={"altitude_km": 500, "true_anomaly_deg": -10, "epoch": "2025-03-20T12:00:00"},
        sensors={"gnss": {"rate_hz": 1}},
        fsw={"guidance": {"type": "ground-site", "latitude_deg": 1.0, "longitude_deg": 1.0}, "controller": TIGHT},
    )
    earth = Rotation.from_rotvec(np.outer(erfa.gmst82(2451545.0 + 9210, data["time"] / 86400), [0, 0, 1]))
    sight = earth.apply(erfa.gd2gc(1, np.radians(1), np.radians(1), 0)) - data["true_position"]
    off = rotation(data["true_attitude"]).apply([0, 0, 1]) - sight / np.linalg.norm(sight, axis=1)[:, None]
    assert np.degrees(data["body_rate"][1000:].max()) > 0.7
    assert np.degrees(np.linalg.norm(off[1000:], axis=1).max()) < 0.005


def test_the_sun_is_searched_for_with_no_attitude_fix():
    data = fly(
        duration=700.0,
        rate_hz=5,
        spacecraft__wheels=WHEELS,
        orbit={"altitude_km": 500, "epoch": "2025-03-20"},
        sensors={
            "star_tracker": {"fitted": False},
            "sun_sensor": {"boresights": [[0, 0, -1]], "field_of_view_deg": 50},
        },
        fsw={"mode": "sun-safe"},
    )
    assert np.isnan(data["measured_sun_direction_x"][:100]).all()
    assert np.degrees(data["sun_angle"][-1]) < 0.1
