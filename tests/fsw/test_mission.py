import numpy as np
import pytest

import hil
from fsw import FlightSoftware
from hil.adapters.built_in import flight_software
from sim import Plant
from support import bundled, codes, told

CALM = {"faults": [], "timeline": [], "checks": []}
NADIR = CALM | {
    "fsw.mode": "pointing",
    "initial.body_rate": [0, 0, 0],
    "initial.wheel_speeds_rpm": [1500, -1500, 1500, -1500],
}


def test_the_cubesat_goes_through_its_modes_for_true_reasons():
    data = bundled("cubesat-mission").data
    (calm, first), (found, second) = told(data, "mode")
    assert (first.split(":")[0], second.split(":")[0]) == ("detumble to sun-safe", "sun-safe to pointing")
    assert np.degrees(data["body_rate"][round(calm * 10)]) < 0.5
    assert np.degrees(data["sun_angle"][round(found * 10)]) < 5


@pytest.mark.parametrize("seed", [1, 2])
def test_fault_free_runs_isolate_nothing(seed):
    tumble = {"initial.body_rate_deg_s": np.roll([4.0, -3.0, 0.0], seed).tolist(), "duration": 3000.0}
    cubesat = hil.run("cubesat-mission", CALM | tumble | {"seed": seed}, keep=False)
    agile = hil.run("agile-mission", {"faults": [], "seed": seed}, keep=False)
    assert "isolated" not in codes(cubesat.events + agile.events)
    assert np.degrees([cubesat.metrics["final_pointing_error"], agile.metrics["final_pointing_error"]]).max() < 0.05


@pytest.mark.parametrize(
    ("fault", "within", "reason"),
    [
        ({"device": "wheel", "number": 3, "type": "dead"}, 5, "wheel 3 is isolated: it does not respond"),
        ({"device": "wheel", "number": 1, "type": "stuck"}, 5, "wheel 1 is isolated: it moves in a way"),
        ({"device": "gyro", "type": "stuck"}, 2, "gyro is isolated: its reading has stopped"),
        ({"device": "gyro", "type": "off"}, 5, "gyro is isolated: it has been silent"),
        ({"device": "star_tracker", "type": "stuck"}, 2, "star_tracker is isolated: its reading has stopped"),
        ({"device": "star_tracker", "type": "bias", "value_deg": 4}, 5, "star_tracker is isolated: it disagrees"),
        ({"device": "magnetometer", "type": "stuck"}, 2, "magnetometer is isolated"),
        ({"device": "gnss", "type": "stuck"}, 4, "gnss is isolated"),
        ({"device": "wheel_tachometer", "number": 2, "type": "stuck"}, 2, "wheel_tachometer 2 is isolated"),
    ],
)
def test_the_cubesat_isolates_a_fault_and_keeps_pointing(fault, within, reason):
    data = hil.run("cubesat-mission", NADIR | {"duration": 400.0, "faults": [fault | {"at": 200.0}]}).data
    ((time, text),) = told(data, "isolated")
    assert 200 <= time <= 200 + within
    assert text.startswith(reason)
    assert not told(data, "mode")
    assert np.degrees(data["pointing_error"][-1000:].max()) < (0.3 if fault["device"] == "star_tracker" else 0.1)


@pytest.mark.parametrize(("device", "kind"), [("gimbal", "dead"), ("rotor", "dead"), ("gimbal_encoder", "stuck")])
def test_the_imager_isolates_a_fault_and_meets_its_targets(device, kind):
    result = hil.run("agile-mission", {"faults": [{"at": 37.0, "device": device, "number": 3, "type": kind}]})
    assert [text.split(" is ")[0] for _, text in told(result, "isolated")] == [f"{device} 3"]
    assert all(check.passed for check in result.checks if check.name.startswith("Target"))


def test_losing_three_axis_control_ends_in_sun_safe():
    faults = [
        {"at": at, "device": "wheel", "number": number, "type": "dead"} for at, number in ((150.0, 1), (400.0, 2))
    ]
    timeline = [{"at": 450.0, "command": "mode", "mode": "pointing"}]
    data = hil.run("cubesat-mission", NADIR | {"duration": 1800.0, "faults": faults, "timeline": timeline}).data
    ((time, text),) = told(data, "mode")
    assert 400 < time < 410
    assert text == "pointing to sun-safe: three-axis control is lost"
    assert "three-axis control is lost" in told(data, "refused")[0][1]
    assert np.degrees(data["sun_angle"][-3000:].max()) < 15


def test_a_high_rate_sends_the_vehicle_back_to_detumble():
    data = hil.run("cubesat-mission", NADIR | {"duration": 5.0, "initial.body_rate_deg_s": [9, 0, 0]}).data
    assert told(data, "mode")[0][1] == "pointing to detumble: the rate is too high"


@pytest.mark.parametrize(
    ("name", "changes", "restart", "end"),
    [("agile-mission", {}, 75, 104), ("cubesat-mission", NADIR | {"fsw.mode": "detumble"}, 400, 750)],
)
def test_a_restart_in_mid_run_regains_control(name, changes, restart, end):
    flown = hil.load(name, changes)
    plant, flight = Plant(flown.vehicle, flown), flight_software(flown)
    while plant.time < end:
        if plant.time == restart:
            flight = flight_software(flown)
        plant.step(flight.step(plant.telemetry))
    assert isinstance(flight, FlightSoftware)
    assert flight.executive.modes.mode == 3
    assert np.degrees(2 * np.arccos(min(1, abs(plant.truth[:4] @ flight.reference.target)))) < 0.05


def test_telecommands_take_effect_or_are_refused_with_a_reason():
    with hil.Session("benchmark-wheels") as bench:
        bench.run_for(1)
        assert bench.send("mark", device="wheel", number=2, health="failed") == (
            True,
            "mark device=wheel number=2 health=failed",
            1.01,
        )
        assert bench.read("wheel_torque_command_2") == 0
        assert bench.send("mark", device="wheel", number=2, health="healthy").accepted
        assert bench.read("wheel_torque_command_2") != 0

        before = bench.read("torque_demand")
        assert bench.send("set", controller={"kp": 3.0}).accepted
        assert np.linalg.norm(bench.read("torque_demand") - before) > 0.5
        assert bench.send("mode", mode="standby").accepted
        assert (bench.mode, bench.read("wheel_torque_command").any()) == ("standby", False)

        for command, arguments, reason in [
            ("set", {"controller": {"kpp": 1}}, "did you mean 'kp'"),
            ("set", {"controller": {"kd": -1}}, "greater than 0"),
            ("set", {"controller": {"type": "backstepping"}}, "cannot change in flight"),
            ("set", {"controller": {"kd": 1e4}}, "unstable at 100 Hz"),
            ("target", {"type": "nadir"}, "needs a gnss"),
            ("mark", {"device": "wheel", "number": 9, "health": "failed"}, "no wheel 9"),
            ("mod", {}, "did you mean 'mode'"),
            ("clear", {"device": "gyro"}, "gyro has no fault"),
            ("inject", {"device": "wheel", "number": 1, "type": "noisy", "value": 1}, "does not apply"),
        ]:
            answer = bench.send(command, **arguments)
            assert not answer.accepted
            assert reason in answer.text
