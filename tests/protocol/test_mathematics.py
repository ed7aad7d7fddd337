from datetime import UTC, datetime, timedelta

import erfa
import numpy as np
import ppigrf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from protocol.core import rotations
from protocol.core.astro import space
from protocol.core.astro.geomagnetism import magnetic_field
from support import fly, rotation

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_quaternions_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    a, b = Rotation.random(2, random)
    p, q, v = tuple(a.as_quat(scalar_first=True)), tuple(b.as_quat(scalar_first=True)), tuple(random.normal(size=3))
    assert rotation(rotations.multiply(p, q)).approx_equal(a * b, atol=1e-12)
    np.testing.assert_allclose(rotations.rotate(p, v), a.apply(v), atol=1e-12)
    np.testing.assert_allclose(
        rotations.to_rotation_vector(rotations.relative(p, q)), (a.inv() * b).as_rotvec(), atol=1e-12
    )
    w = tuple(random.normal(size=3))
    assert rotation(rotations.align(v, tuple(a.apply(v)), w, tuple(a.apply(w)))).approx_equal(a, atol=1e-9)


def test_the_shortest_arc_between_opposite_vectors():
    np.testing.assert_allclose(
        rotation(rotations.shortest_arc((1.0, 0.0, 0.0), (-1.0, 0.0, 0.0))).apply([1, 0, 0]), [-1, 0, 0], atol=1e-12
    )


def test_the_sun_agrees_with_erfa():
    for days in np.linspace(-9000, 11000, 200):
        sun = -erfa.epv00(2451545.0, days)[0]["p"]
        true_of_date = erfa.pnm80(2451545.0, days) @ sun / np.linalg.norm(sun)
        teme = erfa.rz(erfa.eqeq94(2451545.0, days), np.eye(3)) @ true_of_date
        assert np.degrees(np.linalg.norm(teme - space.sun_direction(days))) < 0.02


def test_a_ground_site_agrees_with_erfa():
    np.testing.assert_allclose(space.ground_position(0.9, -2.0, 1200.0), erfa.gd2gc(1, -2.0, 0.9, 1200.0), atol=1e-6)


def igrf(positions, epoch, times):
    """In nT and inertial axes, from ppigrf and erfa alone."""
    positions = np.array(positions, dtype=float)
    ascension = np.arctan2(positions[:, 1], positions[:, 0])
    colatitude = np.clip(np.arctan2(np.hypot(*positions.T[:2]), positions[:, 2]), 1e-7, np.pi - 1e-7)
    sidereal = erfa.gmst82(2451545.0, (epoch - space.J2000) / timedelta(days=1) + np.asarray(times) / 86400)
    spherical = np.linalg.norm(positions, axis=1) / 1e3, np.degrees(colatitude), np.degrees(ascension - sidereal)
    up, south, east = (part[0] for part in ppigrf.igrf_gc(*spherical, epoch.replace(tzinfo=None)))
    return Rotation.from_euler("ZY", np.c_[ascension, colatitude]).apply(np.c_[south, east, up])


@pytest.mark.parametrize("year", [1965, 2023, 2029])
def test_the_field_agrees_with_ppigrf_at_the_poles_and_between(year):
    epoch, positions = (
        datetime(year, 7, 10, tzinfo=UTC),
        [(0, 0, 6.9e6), (0, 0, -6.9e6), (4e6, -5e6, 2e6), (-2e7, 1e6, 0)],
    )
    ours = [magnetic_field(tuple(map(float, r)), space.days_from_j2000(epoch)) for r in positions]
    assert np.linalg.norm(np.array(ours) * 1e9 - igrf(positions, epoch, 0), axis=1).max() < 1


def test_the_field_in_the_body_frame_over_the_pole():
    epoch = datetime(2026, 3, 1, 6, tzinfo=UTC)
    data = fly(
        duration=60.0,
        rate_hz=10,
        orbit={"epoch": epoch, "altitude_km": 400, "inclination_deg": 90, "true_anomaly_deg": 88},
        initial={"body_rate": [0.1, -0.2, 0.05]},
        sensors={"magnetometer": {}},
    )
    expected = rotation(data["true_attitude"]).inv().apply(igrf(data["true_position"], epoch, data["time"]))
    errors = np.linalg.norm(data["measured_magnetic_field"] * 1e9 - expected, axis=1)
    assert errors[::10].max() < 1
    assert errors.max() < 5


@pytest.mark.parametrize("rate", [0.2, 0.7, 1, 1.5, 2, 3.3])
def test_the_field_is_right_however_slow_or_odd_the_rate(rate):
    epoch = datetime(2026, 3, 1, 6, tzinfo=UTC)
    orbit = {"epoch": epoch, "altitude_km": 400, "inclination_deg": 70}
    gentle = {"kp": 1e-4, "kd": 0.01}
    data = fly(duration=60.0, rate_hz=rate, orbit=orbit, sensors={"magnetometer": {}}, fsw__controller=gentle)
    expected = rotation(data["true_attitude"]).inv().apply(igrf(data["true_position"], epoch, data["time"]))
    assert np.linalg.norm(data["measured_magnetic_field"] * 1e9 - expected, axis=1).max() < 5
