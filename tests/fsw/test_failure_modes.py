"""Faults that a device survives with wrong outputs, which must cost no more than losing it would."""

import numpy as np
import pytest

import hil
from support import told


def flown(name, *faults, duration=150.0, **changes):
    on_target = {"initial": {}, "fsw.mode": "pointing", "timeline": [], "checks": []}
    start = {"initial.frame": "lvlh", "initial.wheel_speeds_rpm": [1500, -1500, 1500, -1500]}
    faults = [{"at": 60.0} | fault for fault in faults]
    data = hil.run(name, on_target | start | {"duration": duration, "faults": faults} | changes).data
    return data, np.degrees(data["pointing_error"][data["time"] > 60])


@pytest.mark.parametrize("name", ["microsat", "cubesat-mission"])
def test_a_healthy_vehicle_raises_no_alarm(name):
    assert [event for event in flown(name, duration=200.0)[0].events if event.severity] == []


@pytest.mark.parametrize("share", [0.04, 0.1, -0.1, 0.2])
def test_a_biased_wheel_is_held_by_its_commands_and_does_not_run_away(share):
    data, errors = flown("cubesat-mission", {"device": "wheel", "number": 1, "type": "bias", "value": share * 3.2e-3})
    assert len(told(data, "isolated")) == len(told(data, "restored")) <= 1
    assert (data["wheel_speed_use"].max() < 0.4, errors[300:].max() < 0.03) == (True, True)


def test_a_biased_wheel_that_then_dies_is_isolated_for_good():
    wheel = {"device": "wheel", "number": 1}
    data, _ = flown("cubesat-mission", wheel | {"type": "bias", "value": 3e-4}, wheel | {"type": "dead", "at": 100.0})
    assert (100 < told(data, "isolated")[-1][0] < 110, data["estimated_wheel_effectiveness_1"][-1]) == (True, 0)


@pytest.mark.parametrize("kind", ["bias", "noisy"])
def test_fixes_that_do_not_fit_the_orbit_are_refused_until_they_fit_again(kind):
    data, errors = flown("microsat", {"device": "gnss", "type": kind, "value": 2e4, "until": 120.0})
    (isolated, _), (restored, _) = *told(data, "isolated"), *told(data, "restored")
    assert (60 < isolated < 64, 120 < restored < 127, errors.max() < 0.01) == (True, True, True)


def test_a_bad_first_fix_is_not_held_against_good_ones_and_the_ground_can_overrule():
    wrong = {"device": "gnss", "type": "bias", "value": 2e4, "at": 0.0}
    data, errors = flown("microsat", wrong | {"until": 2.5})
    assert (told(data, "isolated"), errors.max() < 0.01) == ([], True)
    mark = {"at": 40.0, "command": "mark", "device": "gnss", "health": "healthy"}
    data, errors = flown("microsat", wrong | {"until": 30.0}, timeline=[mark])
    assert (len(told(data, "isolated")), errors[-1] < 0.01) == (1, True)


@pytest.mark.parametrize("fault", [{"type": "bias", "value_deg_s": 0.2}, {"type": "noisy", "value_deg_s": 0.3}])
def test_a_second_gyro_shows_up_the_first(fault):
    data, errors = flown("microsat", {"device": "gyro", "number": 1} | fault)
    assert (told(data, "degraded")[0][1][:6], errors.max() < 0.01) == ("gyro 1", True)


def test_a_noisy_gyro_counts_for_less_until_it_is_quiet():
    data, errors = flown("cubesat-mission", {"device": "gyro", "type": "noisy", "value_deg_s": 0.2, "until": 125.0})
    assert "gyro is" in told(data, "degraded")[0][1]
    assert errors[100:].max() < 0.03


def test_a_tachometer_that_jumps_about_is_isolated_and_not_its_wheel():
    data, errors = flown("microsat", {"device": "wheel_tachometer", "number": 2, "type": "noisy", "value_rpm": 50})
    assert ([text.split(" is")[0] for _, text in told(data, "isolated")], errors[-1] < 0.01) == (
        ["wheel_tachometer 2"],
        True,
    )
