"""Fault detection and modes with feedback that is late, slow or coarse."""

import numpy as np
import pytest

import hil
from fsw import FlightSoftware
from hil.studies.draws import draw
from sim import Plant
from support import XYZ, codes, fly, scenario, told

PYRAMID = [[0.8165, 0, 0.5774], [0, 0.8165, 0.5774], [-0.8165, 0, 0.5774], [0, -0.8165, 0.5774]]
WHEELS = {"axes": PYRAMID, "inertia": 2e-5, "max_torque": 2e-3, "max_speed_rpm": 6000}
TURN = {
    "duration": 120.0,
    "spacecraft": {"inertia": [0.3, 0.3, 0.2], "wheels": WHEELS},
    "initial": {"attitude": [0.7071, 0.7071, 0, 0]},
    "plant": {"max_step": 0.1},
    "fsw": {"monitor": {}},
}
ORBIT = {"altitude_km": 500, "inclination_deg": 97.4, "raan_deg": 30, "epoch": "2025-03-20T12:00:00"}
TACHOMETERS = [
    (1, {"latency": 1.0}),
    (10, {"latency": 1.0, "noise_rpm": 1.0}),
    (10, {"rate_hz": 0.5, "latency": 0.4, "resolution_rpm": 10.0}),
    (20, {"latency": 5.0, "noise_rpm": 0.5, "resolution_rpm": 1.0}),
]


@pytest.mark.parametrize("estimator", ["none", "local", "rls"])
@pytest.mark.parametrize(("rate_hz", "tachometer"), TACHOMETERS)
def test_late_and_slow_tachometers_get_no_healthy_wheel_isolated(rate_hz, tachometer, estimator):
    data = fly(**TURN, rate_hz=rate_hz, sensors__wheel_tachometer=tachometer, fsw__fault_estimator={"type": estimator})
    assert not {"isolated", "mode"} & set(codes(data.events))
    assert np.degrees(data["pointing_error"][-1]) < (0.1 if estimator == "none" else 1)


@pytest.mark.parametrize(("rate_hz", "tachometer"), TACHOMETERS)
def test_they_still_get_a_dead_wheel_isolated_and_only_that(rate_hz, tachometer):
    fault = {"device": "wheel", "number": 1, "type": "dead", "at": 2.0}
    data = fly(**TURN, rate_hz=rate_hz, sensors__wheel_tachometer=tachometer, faults=[fault])
    assert [text.split(" is ")[0] for _, text in told(data, "isolated")] == ["wheel 1"]


@pytest.mark.parametrize("fault", [{"type": "stuck"}, {"type": "bias", "value_rpm": 2000}])
def test_a_wheel_is_not_blamed_for_its_tachometer(fault):
    tachometer = {"rate_hz": 1, "noise_rpm": 1.0, "resolution_rpm": 2.0}
    data = fly(
        **TURN,
        rate_hz=10,
        sensors__wheel_tachometer=tachometer,
        faults=[fault | {"device": "wheel_tachometer", "number": 1, "at": 3.0}],
    )
    assert all(text.startswith("wheel_tachometer 1") for _, text in told(data, "isolated"))


def test_a_wheel_at_rest_that_reads_exactly_zero_is_healthy():
    flown = scenario(**TURN | {"initial": {}}, rate_hz=10, sensors__wheel_tachometer={"noise_rpm": 1.0})
    plant, flight, events = Plant(flown.vehicle, flown), FlightSoftware(flown.vehicle, flown.fsw), []
    for _ in range(100):
        plant.telemetry.values[flown.vehicle.telemetry.spans["measured_wheel_speed"]] = 0.0
        events += (command := flight.step(plant.telemetry)).events
        plant.step(command)
    assert events == []


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"device": "gyro", "type": "stuck"}, "gyro is back in use: its reading changes again"),
        ({"device": "gyro", "type": "off"}, "gyro is back in use: it sends valid samples again"),
        ({"device": "wheel", "number": 1, "type": "dead"}, "wheel 1 is back in use: it follows its commands again"),
    ],
)
def test_an_isolated_device_returns_once_it_proves_healthy(fault, reason):
    tables = {"rate_hz": 10, "sensors__gyro": {"noise": 1e-5}, "fsw__monitor": {"retry_after": 10.0}}
    data = fly(**TURN, **tables, faults=[fault | {"at": 2.0, "until": 40.0}])
    ((time, text),) = told(data, "restored")
    assert (len(told(data, "isolated")), 40 <= time < 60, text) == (1, True, reason)


def test_what_the_ground_has_marked_failed_stays_out():
    marks = [{"at": 1.0, "command": "mark", "device": d, "number": 1, "health": "failed"} for d in ("wheel", "gyro")]
    data = fly(**TURN, rate_hz=10, sensors__gyro={"noise": 1e-5}, fsw__monitor={"retry_after": 10.0}, timeline=marks)
    assert not told(data, "restored")
    assert not data["wheel_torque_command_1"][10:].any()


def test_a_rotor_returns_when_it_is_up_to_speed_again():
    fault = {"device": "rotor", "number": 1, "type": "dead", "at": 1.0, "until": 20.0}
    data = hil.run("agile-mission", {"faults": [fault], "timeline": [], "checks": [], "duration": 90.0}).data
    assert [text.split(":")[0] for _, text in told(data, "isolated") + told(data, "restored")] == [
        "rotor 1 is isolated",
        "rotor 1 is back in use",
    ]


JETS = {"thrusters": {"torque_axes": [*XYZ, *(-np.eye(3)).tolist(), [1, 0, 0]], "max_torque": 0.5}}
COILS = {"magnetorquers": {"axes": XYZ, "max_dipole": 0.2}}


@pytest.mark.parametrize(
    ("actuators", "device", "failed", "kept"),
    [
        (JETS, "thruster", [1], True),
        (JETS, "thruster", [4], False),
        (JETS, "thruster", [1, 7], False),
        (COILS, "magnetorquer", [], True),
        (COILS, "magnetorquer", [2], True),
        (COILS, "magnetorquer", [2, 3], False),
        (COILS | {"wheels": WHEELS}, "magnetorquer", [1, 2, 3], True),
        (COILS | {"wheels": WHEELS}, "wheel", [1], True),
        (COILS | {"wheels": WHEELS}, "wheel", [1, 3], False),
        ({"wheels": WHEELS | {"axes": XYZ[:1]}}, "wheel", [], True),
        ({"cmgs": {"pyramid_skew_deg": 54.74, "momentum": 1.0, "max_rate": 1.0}}, "gimbal", [1], True),
        ({"cmgs": {"pyramid_skew_deg": 54.74, "momentum": 1.0, "max_rate": 1.0}}, "gimbal", [1, 2], False),
    ],
)
def test_three_axis_control_depends_only_on_which_devices_have_failed(actuators, device, failed, kept):
    marks = [(1, "healthy"), *((number, "failed") for number in failed)]
    timeline = [{"at": 0.1, "command": "mark", "device": device, "number": n, "health": health} for n, health in marks]
    data = fly(duration=1.0, rate_hz=10, spacecraft=actuators, orbit=ORBIT, timeline=timeline, fsw={"monitor": {}})
    assert [text for _, text in told(data, "mode")] == ["pointing to sun-safe: three-axis control is lost"] * (not kept)


@pytest.mark.parametrize("gyro_hz", [0.5, 10])
def test_one_wild_sample_changes_no_mode(gyro_hz):
    fault = {"at": 4.0, "until": 4.1, "device": "gyro", "type": "bias", "value_deg_s": [20, 0, 0]}
    tables = {"rate_hz": 10, "duration": 20.0, "orbit": ORBIT, "fsw": {"modes": {"tumbling_above_deg_s": 8.0}}}
    data = fly(**tables, spacecraft=COILS | {"wheels": WHEELS}, sensors__gyro={"rate_hz": gyro_hz}, faults=[fault])
    assert np.degrees(data["estimated_body_rate_x"].max()) > 19
    assert not told(data, "mode")


def test_the_suns_place_expires_and_it_is_searched_for_again():
    """The gyro goes wrong in eclipse, so that the Sun is out of sight when it rises."""
    data = fly(
        duration=7000.0,
        rate_hz=2,
        spacecraft__wheels={"axes": XYZ, "inertia": 0.01, "max_torque": 0.1},
        sensors={
            "star_tracker": {"fitted": False},
            "sun_sensor": {"boresights": [[0, 0, -1]], "field_of_view_deg": 50},
        },
        orbit={"altitude_km": 500, "epoch": "2025-03-20"},
        faults=[{"at": 1900.0, "device": "gyro", "type": "bias", "value_deg_s": [0.04, 0, 0]}],
        initial__attitude=[0.7071, 0, -0.7071, 0],
        plant__max_step=0.5,
        fsw={"mode": "sun-safe"},
    )
    assert np.degrees(data["sun_angle"][8000]) > 60
    assert np.degrees(data["sun_angle"][12000:].max()) < 10


@pytest.mark.parametrize("navigation", [{}, {"navigation": {"type": "direct"}}])
def test_detumbling_with_a_biased_gyro_ends_or_says_that_it_cannot(navigation):
    data = fly(
        duration=3000.0,
        rate_hz=2,
        spacecraft=COILS | {"inertia": [0.04, 0.04, 0.01], "wheels": WHEELS},
        sensors={"gyro": {"noise_deg_s": 0.01, "bias_deg_s": 1.0}, "magnetometer": {"noise_nt": 200}},
        orbit=ORBIT,
        initial__body_rate_deg_s=[2, -2, 1],
        plant__max_step=0.25,
        fsw={"mode": "detumble"} | navigation,
    )
    assert bool(told(data, "mode")) != bool(navigation)
    assert [text[:22] for _, text in told(data, "overdue")] == ["detumble cannot finish"] * bool(navigation)


def test_pointing_that_never_gets_an_attitude_says_so():
    data = fly(**TURN, rate_hz=1, faults=[{"device": "star_tracker", "type": "off"}], fsw__modes={"patience": 60.0})
    assert told(data, "overdue") == [(60.0, "pointing cannot finish: the attitude is not known")]


def test_a_saturated_wheel_raises_an_event_without_the_monitor_too():
    data = fly(
        duration=150.0,
        rate_hz=10,
        spacecraft={"inertia": [0.04, 0.04, 0.01], "wheels": WHEELS | {"axes": XYZ}},
        environment={"disturbance": {"constant": [1e-4, 0, 0]}},
        fsw={},
    )
    assert told(data, "saturated") == [
        (pytest.approx(0.97 * 628.3 * 2e-5 / 1e-4, abs=1), "wheel 1 is at its top speed")
    ]


@pytest.mark.parametrize("case", [1, 3, 31, 64, 75, 276])
@pytest.mark.long
def test_some_cases_of_the_campaign_on_imperfect_hardware(case):
    campaign = hil.load("imperfect-hardware")
    result = hil.run(draw(campaign, campaign.dispersions, case)[1], keep=False)
    assert [check for check in result.checks if not check.passed] == []


def test_that_campaigns_checks_fail_when_they_should():
    """A wrong isolation counts and a right one does not; an error counts only while it is not suspected."""
    checks = hil.load("imperfect-hardware").resolved()["checks"]
    stuck = {"device": "wheel_tachometer", "number": 1, "type": "stuck", "at": 2.0}  # and noiseless, so not found
    dead = {"device": "wheel", "number": 1, "type": "dead", "at": 2.0}
    askew = {"device": "star_tracker", "type": "bias", "value_deg": [6, 0, 0], "at": 50.0, "until": 90.0}
    found = [
        [check.value for check in hil.run(scenario(**TURN, rate_hz=10, checks=checks, faults=[fault])).checks]
        for fault in (stuck, dead, askew)
    ]
    assert found == [[1, 0], [0, 0], [0, pytest.approx(40)]]
