import numpy as np
import pytest

from protocol.wire.messages import Command
from sim import Plant
from support import XYZ, fly, scenario

PYRAMID = {"pyramid_skew_deg": 54.74, "momentum": 1.0, "max_rate": 1.0}
WHEEL = {"axes": [[0, 0, 1]], "inertia": 0.01, "max_torque": 0.1}
EVERYTHING = {
    "spacecraft__cmgs": PYRAMID,
    "spacecraft__wheels": WHEEL,
    "spacecraft__magnetorquers": {"axes": XYZ, "max_dipole": 1.0},
    "spacecraft__thrusters": {"torque_axes": XYZ, "max_torque": 0.1},
    "spacecraft__modules": {"mounts": [[1, 0, 0, 0]], "max_torque": 0.1},
    "orbit": {"altitude_km": 500},
}
RESPONSES = {
    "gimbal": ("gimbal_rates", "true_gimbal_rate_1"),
    "wheel": ("wheel_torques", "true_wheel_torque_1"),
    "magnetorquer": ("dipoles", "true_dipole_1"),
    "thruster": ("thruster_torques", "true_thruster_1"),
    "module": ("module_torques", "true_module_torque_1_x"),
}


def test_the_gimbal_servo_lags_and_limits_its_acceleration():
    step = [{"at": 0.0, "gimbal_rates": 0.5}]
    lagging = fly(duration=2.0, spacecraft__cmgs=PYRAMID | {"servo_lag": 0.3}, fsw__script=step)
    time = lagging["time"]
    np.testing.assert_allclose(lagging["true_gimbal_angle_1"], 0.5 * (time + 0.3 * np.expm1(-time / 0.3)), atol=2e-5)
    limited = fly(duration=2.0, spacecraft__cmgs=PYRAMID | {"max_acceleration": 0.5}, fsw__script=step)
    np.testing.assert_allclose(
        limited["true_gimbal_angle_1"], np.where(time < 1, 0.25 * time**2, 0.5 * time - 0.25), atol=1e-12
    )


@pytest.mark.parametrize("device", RESPONSES)
def test_every_actuator_speaks_the_same_faults(device):
    name, response = RESPONSES[device]
    place = {"device": device, "number": 1}
    faults = [
        place | {"at": 1.0, "until": 3.0, "type": "effectiveness", "value": 0.5},
        place | {"at": 2.0, "type": "bias", "value": 0.01},
        place | {"at": 4.0, "until": 5.0, "type": "dead"},
    ]
    command = [0.04] * 3 if device == "module" else 0.04
    data = fly(duration=6.0, **EVERYTHING, faults=faults, fsw__script=[{"at": 0.0, name: command}])
    np.testing.assert_allclose(data[response][:600], np.repeat([0.04, 0.02, 0.03, 0.05, 0.0, 0.05], 100), atol=1e-12)
    assert [(event.time, event.code) for event in data.events if event.source == "plant"][2] == (3.0, "fault-cleared")


@pytest.mark.parametrize(
    ("device", "afterwards"), [("gimbal", 0), ("magnetorquer", 0.04), ("thruster", 0.04), ("module", 0.04)]
)
def test_a_stuck_actuator_ignores_commands(device, afterwards):
    name, response = RESPONSES[device]
    script = [
        {"at": at, name: [value] * 3 if device == "module" else value} for at, value in ((0.0, 0.04), (2.0, 0.08))
    ]
    data = fly(
        duration=3.0,
        **EVERYTHING,
        faults=[{"at": 1.0, "device": device, "number": 1, "type": "stuck"}],
        fsw__script=script,
    )
    np.testing.assert_allclose(data[response][100:], afterwards)


def test_a_faulty_rotor_changes_speed_and_gives_its_momentum_to_the_body():
    faults = [{"at": 1.0, "device": "rotor", "number": 1, "type": "effectiveness", "value": 0.25}]
    data = fly(
        spacecraft={"inertia": [10, 10, 10], "cmgs": PYRAMID | {"rotor_speed": 400.0, "rotor_lag": 2.0}}, faults=faults
    )
    speed = 100 + 300 * np.exp(-np.maximum(data["time"] - 1, 0) / 2)
    np.testing.assert_allclose(data["true_rotor_speed_1"], speed, atol=1e-9)
    np.testing.assert_allclose(data["true_body_rate_y"], (1 - speed / 400) / 10, atol=1e-12)


def test_friction_stops_a_coasting_wheel_for_good():
    friction = {"coulomb_friction": 0.01, "viscous_friction": 0.002}
    data = fly(duration=12.0, spacecraft={"inertia": [1e5] * 3, "wheels": WHEEL | friction}, initial__wheel_speeds=20.0)
    expected = np.maximum(0, 25 * np.exp(-0.2 * data["time"]) - 5)
    np.testing.assert_allclose(data["true_wheel_speed_1"], expected, atol=1e-4)
    assert not data["true_wheel_speed_1"][expected == 0].any()
    assert data["true_body_rate_z"][-1] * 1e5 == pytest.approx(0.2, rel=1e-12)


def test_dry_friction_holds_a_wheel_against_a_smaller_torque_on_a_tumbling_body():
    script = [{"at": 0.0, "wheel_torques": 0.008}, {"at": 5.0, "wheel_torques": 0.02}]
    data = fly(
        spacecraft__wheels=WHEEL | {"coulomb_friction": 0.01}, initial__body_rate=[0.2, 0.1, 0.3], fsw__script=script
    )
    assert not data["true_wheel_speed_1"][:501].any()
    assert data["true_wheel_speed_1"][-1] == pytest.approx(5, rel=0.03)


def test_a_wheel_stops_gaining_at_its_speed_limit_and_a_seized_one_stops():
    faults = [{"at": 6.0, "device": "wheel", "type": "stuck"}]
    speed = fly(
        spacecraft__wheels=WHEEL | {"max_speed": 30.0}, faults=faults, fsw__script=[{"at": 0.0, "wheel_torques": 5.0}]
    )["true_wheel_speed_1"]
    assert speed[100] == pytest.approx(10, rel=0.01)
    assert speed.max() == speed[599] == 30
    assert not speed[910:].any()


def test_a_coil_pushes_against_the_field_one_way_only():
    coils = {"axes": XYZ, "max_dipole": 2.0, "one_way": True}
    data = fly(
        duration=1.0,
        spacecraft__magnetorquers=coils,
        orbit={"altitude_km": 500},
        fsw__script=[{"at": 0.0, "dipoles": [5, -1, 1]}],
    )
    np.testing.assert_allclose(data["true_control_torque"], np.cross([2, 0, 1], data["true_magnetic_field"]), atol=5e-9)


def test_a_valve_gives_at_least_its_minimum_impulse_and_the_propellant_is_counted():
    thrusters = {
        "torque_axes": [[1, 0, 0]],
        "max_torque": 1.0,
        "min_impulse": 0.025,
        "lever_arm": 0.5,
        "specific_impulse": 200.0,
    }
    script = [{"at": 0.1, "thruster_torques": 0.01}, {"at": 0.11, "thruster_torques": 0.0}]
    data = fly(duration=0.2, spacecraft__thrusters=thrusters, fsw__script=script)
    np.testing.assert_allclose(data["true_thruster_1"][9:14], [0, 1, 1, 0.5, 0])
    assert data["true_thruster_impulse_1"][-1] == pytest.approx(0.025)
    assert data["true_propellant_used"][-1] == pytest.approx(0.025 / 0.5 / (200 * 9.80665))


def test_a_module_pushes_and_senses_in_its_own_wobbling_axes():
    data = fly(
        spacecraft={"inertia": [10, 10, 10], "modules": {"mounts": [[0.7071, 0, 0, 0.7071]], "max_torque": 1.0}},
        plant__modules={"wobble": [0, 0, 0.1], "wobble_frequency": 1.0},
        fsw__script=[{"at": 0.0, "module_torques": [0.1, 0, 0]}],
    )
    turn = np.pi / 2 + 0.1 * np.sin(data["time"] + 0.005)
    np.testing.assert_allclose(data["true_control_torque"][:, :2], 0.1 * np.c_[np.cos(turn), np.sin(turn)], atol=1e-12)
    turn, (x, y, _) = np.pi / 2 + 0.1 * np.sin(data["time"]), data["true_body_rate"].T
    np.testing.assert_allclose(data["measured_module_rate_1_x"], x * np.cos(turn) + y * np.sin(turn), atol=1e-12)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_no_command_takes_the_state_out_of_bounds(value):
    flown = scenario(**EVERYTHING)
    plant = Plant(flown.vehicle, flown)
    for tick in range(10):
        plant.step(Command(tick, np.full(flown.vehicle.command.size, value)))
    assert np.isfinite(plant.truth).all()
    assert np.abs(plant.truth[4:7]).max() < 0.1
