import numpy as np
import pytest
from sgp4.api import Satrec

from support import fly, rotation

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
SLOW = {"rate_hz": 1, "plant__max_step": 1.0}
# The International Space Station, from the sgp4 package's documentation.
TLE = [
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
]


def test_elements_give_a_keplerian_orbit():
    elements = {
        "semi_major_axis_km": 8000,
        "eccentricity": 0.1,
        "inclination": 0.9,
        "raan": 0.4,
        "argument_of_perigee": 1.1,
    }
    data = fly(duration=3000.0, orbit=elements, **SLOW)
    r, v = data["true_position"], data["true_velocity"]
    normal = np.cross(r[-1], v[-1]) / np.linalg.norm(np.cross(r[-1], v[-1]))
    np.testing.assert_allclose(normal, [np.sin(0.9) * np.sin(0.4), -np.sin(0.9) * np.cos(0.4), np.cos(0.9)], atol=1e-12)
    assert r[0] @ [np.cos(0.4), np.sin(0.4), 0] == pytest.approx(7.2e6 * np.cos(1.1))
    anomaly = np.arccos((1 - np.linalg.norm(r[-1]) / 8e6) / 0.1)
    assert anomaly - 0.1 * np.sin(anomaly) == pytest.approx(3000 * (MU / 8e6**3) ** 0.5, abs=1e-9)


def test_j2_turns_the_node_at_its_secular_rate():
    a = RADIUS + 500e3
    data = fly(duration=5670.0, orbit={"altitude_km": 500, "inclination_deg": 50, "j2": True}, **SLOW)
    normal = np.cross(data["true_position"][-1], data["true_velocity"][-1])
    expected = -1.5 * J2 * (RADIUS / a) ** 2 * (MU / a**3) ** 0.5 * np.cos(np.radians(50)) * 5670
    assert np.arctan2(normal[0], -normal[1]) == pytest.approx(expected, rel=0.01)


def test_a_tle_follows_sgp4_between_samples_too():
    data, satellite = fly(orbit={"tle": TLE}), Satrec.twoline2rv(*TLE)
    expected = [satellite.sgp4_tsince(time / 60)[1] for time in data["time"]]
    np.testing.assert_allclose(data["true_position"], np.array(expected) * 1e3, atol=0.05)


@pytest.mark.parametrize("cause", ["gravity_gradient", "residual_dipole", "drag", "solar_pressure"])
def test_each_torque_is_its_closed_form(cause):
    inertia, dipole, arm = np.diag([10.0, 12.0, 8.0]), [0.3, -0.1, 0.2], [0.1, 0.0, -0.2]
    data = fly(
        duration=0.1,
        spacecraft={"inertia": inertia.tolist(), "residual_dipole": dipole, "area": 2.0, "centre_of_pressure": arm},
        orbit={"altitude_km": 400, "inclination_deg": 30, "epoch": "2025-03-20"},
        initial__attitude=[0.8, 0.2, -0.4, 0.4],
        sensors={"magnetometer": {}},
        environment={cause: True},
    )
    to_body, r = rotation(data["true_attitude"][0]).inv(), data["true_position"][0]
    up, wind = to_body.apply(r), to_body.apply(np.cross([0, 0, 7.292116e-5], r) - data["true_velocity"][0])
    expected = {
        "gravity_gradient": 3 * MU / np.linalg.norm(r) ** 5 * np.cross(up, inertia @ up),
        "residual_dipole": np.cross(dipole, data["true_magnetic_field"][0]),
        "drag": np.cross(arm, 0.5 * 3.725e-12 * 2.2 * 2.0 * np.linalg.norm(wind) * wind),
        "solar_pressure": np.cross(arm, -4.54e-6 * 1.3 * 2.0 * data["true_sun_direction"][0]),
    }[cause]
    np.testing.assert_allclose(data["true_disturbance_torque"][0], expected, atol=1e-4 * np.linalg.norm(expected))
