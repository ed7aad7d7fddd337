"""Flexible modes, imbalance, plates, thrust and speed servos."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Hello
from sim import Plant
from sim.environment.plates import load, plates_of
from sim.sensors.photodiodes import direct, earthshine
from support import INERTIA, TLE, XYZ, fly, rotation, scenario

REFERENCE = Path(__file__).with_name("reference")
WHEELS = {"axes": XYZ, "inertia": 0.02, "max_torque": 0.5, "command": "speed"}
ORBIT = {"altitude_km": 500, "inclination_deg": 51.6}


def reference(name):
    rows = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    return rows, lambda channel, axes="xyz": np.column_stack([rows[f"{channel}_{axis}"] for axis in axes])


def script(**keys):
    return {"mode": "open-loop", "script": [{"at": 0.0, **keys}]}


@pytest.mark.parametrize(
    ("name", "angle", "tolerances"),
    [
        ("flexible", 4e-7, {"true_body_rate": 1.5e-6}),
        ("jitter", 1.5e-7, {"true_body_rate": 1.5e-7}),
        ("thrust", 1e-8, {"true_body_rate": 1e-9, "true_position": 0.2, "true_velocity": 2e-3}),
    ],
)
def test_trajectories_agree_with_basilisk(name, angle, tolerances):
    (rows, theirs), data = reference(name), hil.run(REFERENCE / f"{name}.toml").data
    ticks = np.rint(rows["time"] * 100).astype(int)
    apart = rotation(theirs("true_attitude", "wxyz")).inv() * rotation(data["true_attitude"][ticks])
    assert apart.magnitude().max() < angle
    for channel, tolerance in tolerances.items():
        assert np.linalg.norm(data[channel][ticks] - theirs(channel), axis=1).max() < tolerance


def test_plates_agree_with_basilisk():
    (rows, theirs), craft = reference("surfaces"), hil.load(REFERENCE / "surfaces.toml").spacecraft
    plates = plates_of(craft.surfaces)
    for row, air, sun, *torques in zip(
        rows, *map(theirs, ("wind", "true_sun_direction", "drag_torque", "solar_torque")), strict=True
    ):
        loads = (row["density"] * craft.drag_coefficient / 2, 0.0), (0.0, row["solar_flux"] / 299792458)
        for (drag, pressure), expected in zip(loads, torques, strict=True):
            _, torque = load(plates, tuple(air), drag, tuple(sun), pressure)
            assert np.linalg.norm(torque - expected) <= 1e-12 * np.linalg.norm(expected)


def test_a_plate_in_flight_feels_the_wind_and_the_sun_and_an_accelerometer_feels_both():
    plates = {"normals": [[0, 1, 0], [0, -1, 0]], "areas": 2.0, "centres": [[1, 0, 0]] * 2}
    tables = {"spacecraft__surfaces": plates, "spacecraft__mass": 10.0, "sensors__accelerometer": {}, "duration": 0.02}
    data = fly(**tables, orbit={"altitude_km": 500}, environment={"drag": True, "density": 1e-12})
    force = 0.5e-12 * 2.2 * 2.0 * (data["true_velocity_y"][0] - 7.2921158553e-5 * data["true_position_x"][0]) ** 2
    np.testing.assert_allclose(data["true_disturbance_torque"][0], [0, 0, -force], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(data["measured_acceleration_y"][1], -force / 10, rtol=1e-6)
    data = fly(**tables, orbit={"altitude_km": 500}, environment={"solar_pressure": True})
    sun = data["true_sun_direction"][0]
    np.testing.assert_allclose(
        data["true_disturbance_torque"][0], np.cross([1, 0, 0], -9.08e-6 * abs(sun[1]) * sun), rtol=1e-6
    )


def test_photodiodes_agree_with_basilisk():
    (rows, theirs), sheet = reference("photodiodes"), hil.load(REFERENCE / "photodiodes.toml").sensors.photodiodes
    for row, sun, position in zip(rows, theirs("true_sun_direction"), theirs("body_position"), strict=True):
        lit = sun @ position > 0 or np.linalg.norm(np.cross(sun, position)) > 6378137
        for number, normal in enumerate(sheet.normals, 1):
            head = tuple(normal), sheet.field_of_view, tuple(sun)
            assert direct(*head) * lit == pytest.approx(row[f"direct_{number}"], abs=1e-12)
            assert 0.3 * earthshine(*head, tuple(position)) == pytest.approx(row[f"albedo_{number}"], abs=3e-3)


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_momentum_is_conserved_with_modes_and_speed_servos(seed):
    random = np.random.default_rng(seed)
    couplings = random.uniform(-0.8, 0.8, (2, 3))
    data = fly(
        spacecraft__wheels=WHEELS | {"servo_lag": random.uniform(0, 0.3), "coulomb_friction": 0.01},
        spacecraft__flexible_modes=[{"frequency_hz": 0.7, "damping": 0.02, "coupling": c} for c in couplings.tolist()],
        initial={"body_rate": random.normal(0, 0.1, 3).tolist(), "wheel_speeds": random.normal(0, 20, 3).tolist()},
        fsw=script(wheel_speeds=random.normal(0, 30, 3).tolist()),
        duration=4.0,
    )
    body = data["true_body_rate"] @ INERTIA + 0.02 * data["true_wheel_speed"] + data["true_modal_rate"] @ couplings
    assert np.abs(data["true_modal_rate"]).max() > 1e-3
    assert np.ptp(rotation(data["true_attitude"]).apply(body), axis=0).max() < 1e-11


def test_a_speed_servo_has_its_lag_and_its_torque_limit_and_makes_up_for_friction():
    wheels = WHEELS | {"servo_lag": [0.2, 0.0, 0.2], "coulomb_friction": [0, 0, 0.05], "max_speed": 100.0}
    data = fly(spacecraft={"inertia": [1e6] * 3, "wheels": wheels}, fsw=script(wheel_speeds=[2.0, 500.0, 2.0]))
    time, speeds = data["time"], data["true_wheel_speed"].T
    np.testing.assert_allclose(speeds[[0, 2]], [2 * -np.expm1(-time / 0.2)] * 2, atol=1e-5)
    np.testing.assert_allclose(speeds[1], np.minimum(25 * time, 100), atol=1e-4)


def test_when_a_command_lapses_a_speed_servo_holds_on_and_a_coil_goes_off():
    coils = {"axes": XYZ, "max_dipole": 1.0}
    flown = scenario(spacecraft__wheels=WHEELS, spacecraft__magnetorquers=coils, orbit=ORBIT, initial__wheel_speeds=5.0)
    plant = Plant(flown.vehicle, flown)
    for values in [np.array([7.0, np.nan, 5.0, 1, 1, 1]), *[flown.vehicle.idle_command()] * 50]:
        telemetry = plant.step(Command(0, values))
    np.testing.assert_allclose(
        flown.vehicle.telemetry.views(telemetry.values)["measured_wheel_speed"], [7, 5, 5], atol=1e-3
    )
    assert flown.vehicle.idle_command()[3:].tolist() == [0, 0, 0]


def test_a_script_brings_wheels_that_take_torques_to_a_speed():
    data = fly(spacecraft__wheels=WHEELS | {"command": "torque"}, fsw=script(wheel_speeds=[100.0, 0.0, 0.0]))
    np.testing.assert_allclose(data["true_wheel_speed"][-1], [100, 0, 0], atol=1e-3)


@pytest.mark.parametrize("truly", [{}, {"wheel_tachometer": {"scale": 1.15}}])
def test_our_software_flies_speeds_as_it_flies_torques(truly):
    tables = {"initial": {"yaw_deg": 20, "wheel_speeds": [50.0, -80.0, 30.0]}, "duration": 30.0, "rate_hz": 10}
    tables |= {"fsw": {"monitor": {}}, "plant": truly, "sensors__wheel_tachometer": {"noise": 0.5}}
    by_speed = fly(spacecraft__wheels=WHEELS | {"servo_lag": 0.15}, **tables)
    by_torque = fly(spacecraft__wheels=WHEELS | {"command": "torque"}, **tables)
    apart = np.abs(by_speed["pointing_error"] - by_torque["pointing_error"]).max() / np.radians(20)
    assert apart < (0.15 if truly else 0.02)  # a servo that misreads its speed gives as much less torque
    assert by_speed["pointing_error"][-1] < 2e-3
    assert by_speed.events == []


def test_a_dead_wheel_is_isolated_behind_its_servo():
    faults = [{"at": 1.0, "device": "wheel", "number": 3, "type": "dead"}]
    data = fly(spacecraft__wheels=WHEELS, initial__yaw_deg=20, fsw={"monitor": {}}, faults=faults, orbit=ORBIT)
    assert [event.text[:7] for event in data.events if event.code == "isolated"] == ["wheel 3"]


@pytest.mark.parametrize(("lag", "duty"), [(0.0, 0.25), (0.03, 0.55), (0.3, 1.0)])
def test_a_coil_follows_its_circuit_through_its_duty_cycle(lag, duty):
    coils = {"axes": [[0, 0, 1]], "max_dipole": 2.0, "lag": lag, "duty_cycle": duty, "duty_period": 1.0}
    data = fly(
        spacecraft__magnetorquers=coils | {"positions": [[0, 0, -0.1]]},
        lab={"magnetic_field": [1e-5, 0, 0]},
        fsw=script(dipoles=1.0),
        rate_hz=10,
        duration=0.9,
    )
    time = np.arange(0.5, 10_000) / 10_000
    rise = 1 - np.exp(-np.minimum(time, duty) / (lag or 1e-9))
    dipole = rise * np.exp(-np.maximum(time - duty, 0) / (lag or 1e-9))
    np.testing.assert_allclose(data["true_dipole_1"], dipole.reshape(10, -1).mean(axis=1), atol=1e-5)
    on_axis = 2e-7 / 0.1**3  # T for each A m^2
    np.testing.assert_allclose(data["measured_magnetic_field_z"][1:] / on_axis, dipole[999:-1:1000], atol=1e-3)


@pytest.mark.parametrize("orbit", [ORBIT | {"frame": "J2000"}, {"tle": TLE}])
def test_a_burn_along_the_track_raises_the_orbit_as_hill_says(orbit):
    tables = {"spacecraft__mass": 100.0, "orbit": orbit, "initial__frame": "lvlh", "duration": 2800.0, "rate_hz": 1}
    tables["spacecraft__thrusters"] = {"positions": [[-1, 0, 0]], "directions": [[1, 0, 0]], "max_thrust": 10.0}
    burn = {"mode": "open-loop", "script": [{"at": 0.0, "thruster_forces": 10.0}, {"at": 1.0, "thruster_forces": 0.0}]}
    pushed, left = fly(**tables, fsw=burn), fly(**tables)
    raised = np.linalg.norm(pushed["true_position"], axis=1) - np.linalg.norm(left["true_position"], axis=1)
    motion = np.sqrt(3.986004418e14 / np.linalg.norm(left["true_position"], axis=1).mean() ** 3)
    assert raised[-1] == pytest.approx(2 * 0.1 / motion * (1 - np.cos(motion * 2800)), rel=0.01)
    assert pushed["true_propellant_used"][-1] == pytest.approx(10 / 70 / 9.80665)
    assert (pushed.units["thruster_command"], pushed.units["true_thruster_impulse"]) == ("N", "N s")


def test_a_peer_that_commands_torques_cannot_connect_to_speeds_or_forces():
    forces = {"positions": [[1, 0, 0]], "directions": [[0, 1, 0]], "max_thrust": 1.0}
    ours = Codec(scenario(spacecraft__wheels=WHEELS, spacecraft__thrusters=forces).vehicle)
    found = ours.mismatch(Hello(1, ours.period_ns, [0, 3, 0, 1, 0, 1, 1]))
    assert all(words in found for words in ("wheel (by speed) count 0", "thruster (by force) count 0"))
