"""Flight software that starts in pointing mode, and gets no attitude."""

import pytest

import hil
from support import XYZ, scenario, told

OFF = {"at": 0.0, "device": "star_tracker", "type": "off"}


def modes(fault=OFF, **fsw):
    wheels = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1}
    flown = scenario(duration=100.0, rate_hz=5, spacecraft__wheels=wheels, faults=[fault], fsw=fsw)
    return told(hil.run(flown).data, "mode")


@pytest.mark.parametrize("navigation", [{}, {"type": "mekf"}])
def test_it_falls_back_to_sun_safe(navigation):
    expected = pytest.approx(60.0, abs=0.5), "pointing to sun-safe: the attitude is still not known"
    assert modes(navigation=navigation) == [expected]


def test_a_tracker_may_take_a_while_to_start():
    assert modes(OFF | {"until": 50.0}) == []


def test_the_wait_can_be_longer():
    assert modes(OFF | {"until": 80.0}, modes={"attitude_timeout": 85.0}) == []


def test_it_points_again_once_the_attitude_is_known():
    assert modes(OFF | {"until": 70.0})[-1][1].startswith("sun-safe to pointing")


def test_a_target_that_needs_no_attitude_is_kept():
    wheels = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1}
    tables = {"orbit": {"altitude_km": 500}, "sensors": {"sun_sensor": {}}, "fsw": {"guidance": {"type": "sun"}}}
    flown = scenario(duration=100.0, rate_hz=5, spacecraft__wheels=wheels, faults=[OFF], **tables)
    assert told(hil.run(flown).data, "mode") == []
