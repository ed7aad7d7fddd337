"""Control with coils alone or with momentum bias, and the other targets and recoveries that leave an axis free."""

import numpy as np
import pytest

import hil
from protocol.errors import GyrostatWarning
from support import XYZ, bundled, codes, fly, rotation, scenario, told

ORBIT = {"altitude_km": 500, "inclination_deg": 97.4, "raan_deg": 30, "epoch": "2025-03-20T12:00:00"}
COILS = {"inertia": [0.04, 0.04, 0.01], "magnetorquers": {"axes": XYZ, "max_dipole": 0.2}}
WHEELS = {"axes": XYZ, "inertia": 2e-5, "max_torque": 2e-3}
TUMBLE = {"duration": 1500.0, "rate_hz": 1, "orbit": ORBIT, "plant": {"max_step": 0.05}, "fsw": {"mode": "detumble"}}
SAFE = {"checks": [], "fsw.mode": "sun-safe", "fsw.modes.dwell": 1e5, "duration": 9000.0}


def off_nadir(data):
    down = -data["true_position"] / np.linalg.norm(data["true_position"], axis=1, keepdims=True)
    return np.degrees(
        2 * np.arcsin(np.linalg.norm(rotation(data["true_attitude"]).apply([0, 0, 1]) - down, axis=1) / 2)
    )


@pytest.mark.parametrize(
    ("rate", "tables"),
    [
        (80, {}),
        (250, {"plant__max_step": 0.02}),
        (100, {"sensors__magnetometer": {"latency": 1.0}}),
        (80, {"spacecraft__wheels": WHEELS}),
        (80, {"fsw__modes__detumble__gain": 0.005}),
        (50, {"sensors__gyro": {"fitted": False}, "sensors__star_tracker": {"fitted": False}}),
        (4, {"sensors__magnetometer": {"rate_hz": 0.1}, "fsw__modes__detumble__gain": 0.005}),
    ],
)
def test_lag_does_not_spin_a_vehicle_up(rate, tables):
    data = fly(**TUMBLE, spacecraft=COILS, initial__body_rate_deg_s=[rate, 0, 0], **tables)
    assert np.degrees(data["body_rate"][-1]) < rate - min(1.0, rate / 2)


def test_beyond_what_the_loop_can_follow_the_coils_are_off_and_it_says_so():
    data = fly(**TUMBLE | {"duration": 20.0}, spacecraft=COILS, initial__body_rate_deg_s=[340, 0, 0])
    assert not data["dipole_command"].any()
    assert "too fast for the loop" in told(data, "overdue")[0][1]


def test_sun_safe_spins_about_the_sun_line_with_no_attitude_and_no_orbit():
    flown = hil.load("cubesat-coils-only", SAFE).resolved()
    del flown["fsw"]["orbit"], flown["sensors"]["photodiodes"]
    flown["fsw"] |= {"navigation": {"type": "direct"}, "guidance": {"type": "hold"}}
    flown["sensors"]["sun_sensor"] = {"noise_deg": 3}
    data = fly(**flown)
    late = (data["time"] > 6000) & (data["true_sunlit"] > 0)
    assert np.degrees(np.percentile(data["sun_angle"][late], 95)) < 13
    assert np.degrees(np.median(data["true_body_rate_z"][late])) == pytest.approx(-11.8, abs=1.5)


def test_a_spin_about_the_intermediate_axis_is_refused():
    with pytest.raises(hil.InputError, match=r"modes.sun.axis: with coils alone the vehicle spins about it"):
        hil.load("cubesat-coils-only", {"fsw.modes.sun.axis": [1, 0, 0]})


def test_free_yaw_is_judged_on_the_axis_alone():
    data = bundled("cubesat-coils-only").data
    np.testing.assert_allclose(np.degrees(data["pointing_error"]), off_nadir(data), atol=1e-5)
    assert [text for _, text in told(data, "mode")] == [
        "detumble to pointing: the rate is low and the attitude is known"
    ]


def test_with_wheels_free_yaw_turns_the_axis_by_the_shortest_way():
    start = {"frame": "lvlh", "yaw_deg": 150, "roll_deg": 20}
    guidance = {"type": "nadir", "free_yaw": True}
    data = fly(
        duration=100.0,
        rate_hz=10,
        spacecraft={"inertia": [0.04, 0.04, 0.01], "wheels": WHEELS},
        orbit=ORBIT,
        initial=start,
        fsw={"orbit": {}, "guidance": guidance},
    )
    assert off_nadir(data)[-1] < 0.01
    assert np.degrees(data["body_rate"].sum() / 10) < 20 + 0.07 * 100 + 1


def test_yaw_is_held_by_default_only_where_coils_can_and_is_never_promised():
    quiet = {"spacecraft": COILS | {"inertia": [0.04, 0.045, 0.01]}, "orbit": ORBIT, "sensors": {"gnss": {}}}
    tables = quiet | {"fsw": {"guidance": {"type": "nadir"}}, "duration": 24000.0, "rate_hz": 0.5}
    data = fly(
        **tables, initial__attitude=[0.5, 0.5, -0.5, 0.5], environment__gravity_gradient=True, plant__max_step=2.0
    )
    assert np.degrees(data["pointing_error"][9200:].max()) < 6
    with pytest.warns(GyrostatWarning, match="cannot be relied on to hold yaw"):
        assert scenario(**tables, spacecraft__residual_dipole=[0.002, 0, 0]).fsw.controller.type == "magnetic"


def test_gains_that_are_given_keep_the_law_that_they_are_of():
    given = {"controller": {"kp": 2e-6}, "modes": {"detumble": {"gain": 0.01}, "safe_controller": {"kd": 0.1}}}
    fsw = scenario(spacecraft=COILS, orbit=ORBIT, fsw=given).fsw
    assert (fsw.controller.type, fsw.modes.detumble.law, fsw.modes.safe_law) == ("pd", "b-dot", "pd")
    fsw = scenario(spacecraft=COILS, orbit=ORBIT, fsw={}).fsw
    assert (fsw.controller.type, fsw.modes.detumble.law, fsw.modes.safe_law) == ("magnetic", "rate", "spin")


def test_under_momentum_bias_given_pd_gains_hold_pitch_and_the_coils_the_rest():
    changes = {"fsw.controller": {"type": "pd", "kp": 0.01, "kd": 0.15}, "duration": 3000.0, "checks": []}
    start = {"initial": {"roll_deg": 3, "pitch_deg": 5, "yaw_deg": 4, "body_rate_deg_s": [0.2, 0, 0]}}
    data = hil.run("momentum-bias", changes | start).data
    normal = np.cross(data["true_velocity"], data["true_position"])
    cosines = rotation(data["true_attitude"]).apply([0, 1, 0]) @ normal[0] / np.linalg.norm(normal[0])
    assert np.degrees(np.arccos(cosines.min())) < 7
    assert np.degrees(data["pointing_error"][-1]) < 1


def test_the_sun_target_can_spin():
    guidance = {"type": "sun", "spin_deg_s": 1.0}
    data = fly(
        duration=200.0,
        rate_hz=10,
        spacecraft={"inertia": [0.04, 0.04, 0.01], "wheels": WHEELS},
        orbit=ORBIT,
        sensors__sun_sensor={},
        fsw={"guidance": guidance},
    )
    np.testing.assert_allclose(np.degrees(data["true_body_rate"][-1]), data["true_sun_direction"][-1], atol=1e-3)
    assert np.degrees(data["sun_angle"][-1]) < 0.01


def test_three_gimbals_that_rest_on_a_singularity_are_moved_off_it():
    start = {"seed": 7741, "initial.attitude": [-0.5, 0.5, -0.5, 0.5], "duration": 300.0}
    data = hil.run("cmg-stuck", start).data
    ((time, _),) = told(data, "recovery")
    assert np.degrees(data["pointing_error"][data["time"] > time].max()) < 35
    assert np.degrees(data["pointing_error"][data["time"] > time + 60].max()) < 0.06
    left = hil.run("cmg-stuck", start | {"fsw.steering.recovery": False}, keep=False)
    assert np.degrees(left.metrics["final_pointing_error"]) > 1
    assert "recovery" not in codes(left.events + bundled("cmg-stuck").events)
