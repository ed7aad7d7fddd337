"""Units, spelling, and the warnings of likely slips."""

import math
import sys
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from protocol.errors import GyrostatWarning
from support import SHORT, TLE, XYZ, cli, scenario

WHEELS = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1}
ORBIT = {"altitude_km": 500}


@given(st.sampled_from([str, str.lower, str.upper, str.title]))
def test_the_units_of_data_sheets_in_any_case(case):
    def table(**keys):
        return {case(name): value for name, value in keys.items()}

    flown = scenario(
        spacecraft__wheels={"axes": XYZ} | table(max_torque_mNm=2.3, max_momentum_mNms=16.2, max_speed_RPM=6000),
        spacecraft__thrusters={"positions": XYZ, "directions": XYZ[::-1]} | table(max_thrust_mN=50),
        sensors__gyro=table(ARW_deg_sqrt_h=0.15, bias_deg_h=3600),
        sensors__star_tracker=table(noise_arcsec=3600),
        sensors__magnetometer=table(noise_nT=15, bias_uT=2, range_Gauss=8),
        lab__magnetic_field=[1e-5, 0, 0],
    )
    wheels, sensors = flown.spacecraft.wheels, flown.sensors
    assert (wheels.max_torque, wheels.inertia) == pytest.approx((2.3e-3, 16.2e-3 / (200 * math.pi)))
    assert flown.spacecraft.thrusters.max_thrust == pytest.approx(0.05)
    degrees = sensors.gyro.noise_density * 60 / 0.15, sensors.gyro.bias, sensors.star_tracker.noise
    assert degrees == pytest.approx([math.pi / 180] * 3)
    assert (sensors.magnetometer.noise, sensors.magnetometer.bias, sensors.magnetometer.range) == pytest.approx(
        (15e-9, 2e-6, 8e-4)
    )


def test_a_wheels_inertia_follows_its_capacity_when_that_is_changed():
    flown = scenario(spacecraft__wheels={"axes": XYZ, "max_torque": 0.1, "max_momentum": 1.0, "max_speed": 100.0})
    assert flown.changed({"spacecraft.wheels.max_momentum": 2.0}).spacecraft.wheels.inertia == 0.02
    with pytest.raises(hil.InputError, match="which is not max_momentum"):
        flown.changed({"spacecraft.wheels.inertia": 0.05})


def test_types_and_modes_in_any_case_fly_and_are_judged_alike():
    def fly(case):
        timeline = [{"at": 0.5, "command": case("target"), "type": case("slew"), "attitude": [0, 1, 0, 0]}]
        faults = [{"at": 1.0, "device": case("wheel"), "number": 1, "type": case("dead")}]
        names = {
            "fsw.mode": case("pointing"),
            "fsw.controller.type": case("pd"),
            "timeline": timeline,
            "faults": faults,
        }
        with hil.Session("benchmark-wheels", SHORT | names) as bench:
            bench.run_until(1.5)
            assert bench.send("target", type=case("hold"), attitude=[0, 0, 1, 0]).accepted
            bench.run_until(2.0)
            return bench.result().data

    plain, loud = fly(str), fly(str.upper)
    assert (loud["pointing_error"] == plain["pointing_error"]).all()
    assert loud["ordered_attitude"][[100, -1]].tolist() == [[0, 1, 0, 0], [0, 0, 1, 0]]


def test_all_unknown_keys_are_named_at_once():
    with pytest.raises(hil.InputError) as refused:
        scenario(
            duraton=1,
            spacecraft={"colour": 1, "size": 2, "wheels": WHEELS | {"brand": 3}},
            sensors={"gyro": [{}, {"drift": 4}], "radar": {}},
            fsw={"controller": {"ki": 5}, "navigation": {"type": "mekf", "gait": 6}},
        )
    for name in ("duraton", "colour", "size", "brand", "drift", "radar", "ki", "gait"):
        assert f"unknown key '{name}'" in str(refused.value)
    assert "sensors.gyro.2: unknown key 'drift'" in str(refused.value)


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ("sensors__star_tracker__nois_arcsec", "did you mean 'noise_arcsec'?"),
        ("sensors__star_tracker__noise_arcmin", "noise is in rad; there is also noise_deg, noise_arcsec"),
        ("sensors__star_tracker__noise_mrad", "noise is in rad;"),
        ("sensors__star_tracker__moon_exclusion_deg", "the choices are"),
        ("sensors__star_tracker__min_rate", "the choices are"),
        ("sensors__magnetometer__noise_deg", "noise is in T;"),
        ("sensors__gyro__rate", "did you mean 'rate_hz'?"),
        ("spacecraft__centre_of_mass", "the choices are"),
        ("spacecraft__center_of_pressure", "did you mean 'centre_of_pressure'?"),
    ],
)
def test_a_suggestion_never_changes_the_quantity_or_hides_a_unit(key, said):
    with pytest.raises(hil.InputError) as refused:
        scenario(**{key: 1.0})
    assert said in str(refused.value)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"orbit__altitude": 500.0}, "write altitude_km"),
        ({"orbit": ORBIT | {"inclination": 97.4}}, "orbit.inclination is 97.4 rad; .* write inclination_deg"),
        ({"orbit": ORBIT | {"raan": 30.0}}, "write raan_deg"),
        ({"orbit": ORBIT | {"ltan": "10:30", "inclination_deg": 90}}, "inclination_deg = 97.40"),
        ({"orbit": ORBIT, "sensors__magnetometer__noise": 15.0}, "noise is 15 T; .* write noise_nt"),
        ({"sensors__gyro": [{}, {"bias": 3.0}]}, "sensors.gyro.2.bias is 3 rad/s; .* write bias_deg_h"),
        ({"sensors__gyro__arw": 0.15}, "write noise_density_deg_sqrt_h"),
        ({"sensors__star_tracker__noise": [6.0, 6.0, 40.0]}, "star_tracker.noise is 40 rad; .* write noise_arcsec"),
        ({"orbit": {"tle": TLE, "epoch": "2024-03-01"}}, "60 days after the epoch of its element set"),
        ({"orbit": ORBIT | {"epoch": "2031-01-01"}, "sensors__magnetometer": {}}, "field is extrapolated"),
        ({"initial__body_rate_rpm": [1, 0, 300], "duration": 600.0}, "nutates at 31.4 rad/s, .* to 0.0043 s"),
        ({"spacecraft__flexible_modes": [{"frequency_hz": 12.0, "coupling": [1, 0, 0]}]}, "mode 1 rings at 12.7 Hz"),
        (
            {"spacecraft__wheels": WHEELS | {"dynamic_imbalance": 1e-6}, "initial__wheel_speeds": 300.0},
            "unbalanced wheel",
        ),
        (
            {
                "orbit": ORBIT,
                "spacecraft__magnetorquers": {"axes": XYZ, "max_dipole": 1.0, "lag": 0.1, "duty_cycle": 0.5},
            },
            "no quiet window",
        ),
    ],
)
def test_a_likely_slip_gets_one_warning_with_its_meaning(tables, said):
    with pytest.warns(GyrostatWarning, match=said) as caught:
        scenario(**tables).warn_of_input()
    assert len(caught) == 1


def test_the_step_that_is_advised_keeps_a_spinners_nutation():
    tables = {"spacecraft__inertia": [2.0, 2.0, 3.0], "initial__body_rate_rpm": [1, 0, 300], "rate_hz": 10}
    flown = scenario(**tables, duration=600.0, plant__max_step=0.0043)
    with warnings.catch_warnings(action="error"):
        flown.warn_of_input()
    x, y, _ = hil.run(flown).data["true_body_rate"][-1]
    assert math.hypot(x, y) == pytest.approx(math.pi / 30, rel=0.02)


def test_a_number_of_thousands_of_digits():
    for words in (["run", "slew", f"--set=seed={'9' * 5000}"], ["send", "clear", "wheel", "9" * 5000]):
        assert cli(*words, *["--link=inproc"] * (words[0] == "run")).code == 2


def test_a_module_of_the_users_that_hides_one_of_ours_is_named(start, tmp_path):
    (tmp_path / "sim.py").touch()
    _, err = start("-c", "import hil", program=[sys.executable]).communicate()
    assert "sim.py hides Gyrostat's own package 'sim'" in err


def test_flight_code_finds_its_own_modules_although_ours_have_the_same_names(tmp_path):
    (tmp_path / "protocol.py").write_text("TORQUE = 0.125")
    step = "def step(self, time, readings): return {'wheel_torque_command': [protocol.TORQUE] * 4}"
    (tmp_path / "f.py").write_text(f"import protocol\nclass Flight:\n    def __init__(self, _): pass\n    {step}")
    assert (
        hil.run("benchmark-wheels", {"duration": 0.1}, fsw=tmp_path / "f.py").data["wheel_torque_command"].min()
        == 0.125
    )


def test_the_command_line_starts_without_the_compiler(start):
    program = "import sys, hil.cli.app; print('numba' in sys.modules)"
    assert start("-c", program, program=[sys.executable]).communicate()[0] == "False\n"
