"""Inertial frames, ways to start, and ways to state an orbit."""

import csv
import json
from datetime import UTC, datetime

import erfa
import numpy as np
import ppigrf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sgp4.io import fix_checksum

import hil
from hil.scenario.model import Scenario
from protocol.core.astro import space
from protocol.core.astro.frames import from_teme
from protocol.core.astro.geomagnetism import magnetic_field
from support import XYZ, cli, fly, rotation, scenario

ARCSEC = np.radians(1 / 3600)
ORBIT = {"altitude_km": 500, "inclination_deg": 51.6, "raan_deg": 40, "epoch": "2026-12-20T00:00:00Z"}
TLE = [
    "1 99002U 24001B   24001.25000000  .00100000  00000-0  30000-2 0  9997",
    "2 99002  60.0000 100.0000 0010000  30.0000 200.0000 15.40000000    16",
]
OMM = {
    "OBJECT_NAME": "TEST (B)",
    "NORAD_CAT_ID": 99002,
    "EPOCH": "2024-01-01T06:00:00.000000",
    "MEAN_MOTION": 15.4,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 60,
    "RA_OF_ASC_NODE": 100,
    "ARG_OF_PERICENTER": 30,
    "MEAN_ANOMALY": 200,
    "EPHEMERIS_TYPE": 0,
    "BSTAR": 0.003,
}
SLOW = {"rate_hz": 0.1, "plant__max_step": 10.0, "fsw__controller": {"kp": 1e-4, "kd": 0.01}}
OTHER = OMM | {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": 7, "INCLINATION": 10}


def to_earth(days):
    """From J2000, by the IAU 2006 models, which share nothing with ours."""
    return erfa.c2t06a(2451545.0, days + 69 / 86400, 2451545.0, days, 0.0, 0.0)


def positions(**orbit):
    return fly(orbit=orbit, duration=6000.0, **SLOW)["true_position"]


@given(st.floats(0, 13_000))
def test_j2000_agrees_with_erfa(days):
    ours = Rotation.from_rotvec([0, 0, -space.sidereal_angle(days)]) * rotation(from_teme("J2000", days)).inv()
    assert (ours.inv() * Rotation.from_matrix(to_earth(days))).magnitude() < 0.25 * ARCSEC


def test_a_whole_flight_in_j2000_is_in_j2000():
    site = {"type": "ground-site", "latitude_deg": 10.0, "longitude_deg": -40.0}
    flown = scenario(
        orbit=ORBIT | {"frame": "J2000", "true_anomaly_deg": 280},
        spacecraft__wheels={"axes": XYZ, "inertia": 0.02, "max_torque": 2.0},
        sensors={"gnss": {}, "magnetometer": {}, "sun_sensor": {}, "star_tracker": {"fitted": False}},
        fsw={"guidance": site, "navigation": {"type": "mekf"}},
        rate_hz=10,
        duration=100.0,
    )
    data, days = hil.run(flown).data, flown.orbit.start_days + 100 / 86400
    position, attitude = data["true_position"][-1], rotation(data["true_attitude"][-1])
    normal = np.cross(data["true_position"][0], data["true_velocity"][0])
    assert np.degrees(np.arccos(normal[2] / np.linalg.norm(normal))) == pytest.approx(51.6, abs=1e-9)
    assert np.linalg.norm(to_earth(days) @ position - data["measured_position"][-1]) < ARCSEC * 6.9e6
    sight = to_earth(days).T @ erfa.gd2gc(1, *np.radians([-40.0, 10.0]), 0.0) - position
    ordered = rotation(data["ordered_attitude"][-1]).apply([0, 0, 1])
    assert np.linalg.norm(np.cross(ordered, sight / np.linalg.norm(sight))) < 5 * ARCSEC
    earth = erfa.epv00(2451545.0, days)[0]["p"]
    assert np.linalg.norm(attitude.apply(data["true_sun_direction"][-1]) + earth / np.linalg.norm(earth)) < np.radians(
        0.015
    )
    assert np.degrees(data["pointing_error"][-1]) < 0.02  # where the frames differ by 0.37


@pytest.mark.parametrize("sequence", ["321", "123", "312"])
def test_a_start_from_euler_angles(sequence):
    angles = {"1": 10, "2": -20, "3": 130}
    data = fly(initial={"roll_deg": 10, "pitch_deg": -20, "yaw_deg": 130, "sequence": sequence}, duration=0.01)
    expected = Rotation.from_euler(
        sequence.translate(str.maketrans("123", "XYZ")), [angles[n] for n in sequence], degrees=True
    )
    assert rotation(data["true_attitude"][0]).approx_equal(expected, atol=1e-12)


def test_a_body_that_starts_in_the_orbit_frame_stays_on_the_nadir():
    tables = {"spacecraft__inertia": [2.0, 3.0, 1.5], "fsw": {"mode": "standby", "guidance": {"type": "nadir"}}}
    data = fly(**tables, orbit=ORBIT, initial__frame="LVLH", sensors__gnss={}, rate_hz=1, duration=600.0)
    assert data["pointing_error"].max() < 1e-9


@pytest.mark.parametrize("epoch", ["2026-03-01T07:00:00Z", "2026-09-28T22:00:00Z"])
@pytest.mark.parametrize(("key", "hours"), [("ltan", 10.5), ("ltdn", 22.5)])
def test_a_sun_synchronous_orbit_keeps_its_local_time(epoch, key, hours):
    orbit = {"altitude_km": 700, key: "10:30", "epoch": epoch}
    data = fly(orbit=orbit, sensors__gnss={}, duration=90_000.0, **SLOW)
    x, y, z = data["measured_position"].T
    for i in [0, np.flatnonzero(np.diff(np.sign(z)) > 0)[-1]]:
        local = (data["measured_second"][i] / 3600 + 12 + np.degrees(np.arctan2(y[i], x[i])) / 15) % 24
        assert local == pytest.approx(hours, abs=0.01)  # a day moves an orbit with no J2 by 0.066


def test_the_field_is_extrapolated_to_2035_along_its_trend():
    def ours(year):
        days = space.days_from_j2000(datetime(year, 1, 1, tzinfo=UTC))
        return np.array(
            space.about_pole(
                magnetic_field(space.about_pole((7e6, 0.0, 0.0), angle := space.sidereal_angle(days)), days),
                -angle,
            )
        )

    def theirs(year):
        up, south, east = ppigrf.igrf_gc(7000.0, 90.0, 0.0, datetime(year, 1, 1))
        return 1e-9 * np.ravel([up, east, -south])

    np.testing.assert_allclose(ours(2035), 2 * theirs(2030) - theirs(2025), atol=2e-9)


@given(st.floats(-np.pi / 2, np.pi / 2), st.floats(1e5, 2e6))
def test_height_is_above_the_ellipsoid(latitude, height):
    assert space.height(tuple(erfa.gd2gc(1, 1.0, latitude, height))) == pytest.approx(height, abs=1.0)


def test_drag_over_the_pole_is_that_of_the_height_there():
    craft = {"inertia": [1, 1, 1], "area": 1.0, "centre_of_pressure": [0, 1.0, 0]}
    orbit = {"altitude_km": 400, "inclination_deg": 90, "true_anomaly_deg": 90}
    data = fly(spacecraft=craft, orbit=orbit, environment__drag=True, duration=0.01)
    assert np.linalg.norm(data["true_disturbance_torque"][0]) == pytest.approx(1.67e-4, rel=0.005)


def test_an_element_set_is_the_same_orbit_however_it_is_given(tmp_path):
    other = [fix_checksum(line.replace("99002", "00007").replace(" 60.0", " 10.0")) for line in TLE]
    (tmp_path / "a.tle").write_text("\r\n".join(["OTHER  ", *other, "", "0 TEST (B)", *TLE]), encoding="utf-16")
    (tmp_path / "a.json").write_text(json.dumps([OTHER, {name: str(value) for name, value in OMM.items()}]))
    with (tmp_path / "a.csv").open("w", newline="", encoding="utf-8-sig") as file:
        rows = [list(OMM), *([str(value).replace(".", ",") for value in each.values()] for each in (OTHER, OMM))]
        csv.writer(file, delimiter=";").writerows(rows)
    expected = positions(tle=TLE)
    for orbit in (
        {"tle": "\n    TEST\n    " + "  \n    ".join(TLE) + "\n"},
        {"tle_file": str(tmp_path / "a.tle"), "satellite": "test (b)"},
        {"omm_file": str(tmp_path / "a.json"), "satellite": 99002},
        {"omm_file": str(tmp_path / "a.csv"), "satellite": "TEST (B)"},
        {"omm": OMM},
    ):
        np.testing.assert_allclose(positions(**orbit), expected, atol=0.01)


def test_a_file_lies_beside_its_scenario_and_a_log_needs_it_no_longer(tmp_path):
    (tmp_path / "sets.json").write_text(json.dumps([OMM, OTHER]))
    (path := tmp_path / "a.toml").write_text(
        'duration = 1.0\nrate_hz = 1\nspacecraft.inertia = [1, 1, 1]\norbit.omm_file = "sets.json"'
    )
    assert "2 element sets, such as TEST (B), OTHER; choose one" in cli("run", path).err
    assert "the choices are: TEST (B), OTHER" in cli("run", path, "--set=orbit.satellite=zzz").err
    hil.run(path, {"orbit.satellite": 7}, log=tmp_path / "a.log")
    (tmp_path / "sets.json").unlink()
    assert hil.replay(tmp_path / "a.log").ticks == 2
    assert "cannot read" in cli("run", path).err


@pytest.mark.parametrize(
    ("orbit", "cause"),
    [
        ({"tle": TLE, "epoch": "2025-12-21"}, "fails about 18. days from its epoch .* decayed"),
        ({"tle": TLE, "epoch": "2044-01-01"}, "decayed"),
        ({"tle": [TLE[0], fix_checksum(TLE[1].replace("99002", "99003"))]}, "two satellites, 99002 and 99003"),
        ({"tle": [fix_checksum(TLE[0].replace("-2 0 ", "-2 4 ")), TLE[1]]}, "SGP4-XP"),
        ({"omm": OMM | {"EPHEMERIS_TYPE": 4}}, "SGP4-XP"),
        ({"tle": [TLE[0], TLE[1].replace("100.0", "1O0.0")]}, "letter O for a zero"),
        ({"altitude_km": 500, "ltan": "half past ten"}, "time of day"),
        ({"altitude_km": 500, "ltan": "10:30", "raan_deg": 5}, "only one of raan, ltan and ltdn"),
        ({"altitude_km": 9000, "ltan": "10:30"}, "no orbit this high"),
        ({"semi_major_axis": 6878.0}, "a bare length is in metres"),
    ],
)
def test_an_orbit_that_cannot_be_is_refused(orbit, cause):
    with pytest.raises(hil.InputError, match=cause):
        scenario(orbit=orbit)


def test_the_log_of_a_set_that_is_now_refused_still_opens(tmp_path):
    tle = [TLE[0], fix_checksum(TLE[1].replace("99002", "99003"))]
    flown = Scenario.checked(scenario(duration=0.1).resolved() | {"orbit": {"tle": tle}}, "test", plant=False)
    hil.run(flown, log=tmp_path / "old.log")
    assert len(hil.read_log(tmp_path / "old.log")["true_position"]) == 11
