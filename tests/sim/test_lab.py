import numpy as np
import pytest

import hil
from support import XYZ, cli, codes, fly, rotation, scenario

TABLE = {"mass": 8.0, "inertia": [0.25, 0.25, 0.35]}


def test_the_table_swings_with_a_pendulums_period_and_the_accelerometer_reads_gravity():
    tables = {"lab__centre_of_mass": [0, 0, -2e-5], "initial__roll_deg": 10, "sensors__accelerometer": {}}
    data = fly(spacecraft=TABLE, **tables, rate_hz=20, duration=200.0)
    roll = rotation(data["true_attitude"]).as_rotvec()[:, 0]
    falling = [
        np.interp(0, roll[[i + 1, i]], data["time"][[i + 1, i]]) for i in np.flatnonzero(np.diff(np.sign(roll)) < 0)
    ]
    period = 2 * np.pi * np.sqrt(0.25 / (8 * 9.80665 * 2e-5)) * (1 + np.radians(10) ** 2 / 16)
    np.testing.assert_allclose(np.diff(falling), period, rtol=1e-5)
    np.testing.assert_allclose(data["true_tilt"], np.abs(roll), atol=1e-12)
    np.testing.assert_allclose(
        data["measured_acceleration"], 9.80665 * np.c_[0 * roll, np.sin(roll), np.cos(roll)], atol=1e-12
    )


def test_drag_slows_a_spin_which_an_accelerometer_off_the_pivot_feels():
    data = fly(
        spacecraft=TABLE,
        lab__drag=0.035,
        initial__body_rate=[0, 0, 2.0],
        sensors__accelerometer={"position": [0.1, 0, 0]},
    )
    rate = 2 * np.exp(-data["time"] / 10)
    np.testing.assert_allclose(data["true_body_rate_z"], rate, rtol=1e-9)
    np.testing.assert_allclose(
        data["measured_acceleration"][1:, :2], np.c_[-0.1 * rate**2, -0.01 * rate][1:], rtol=1e-3
    )


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_top_heavy_table_falls_onto_its_stop_and_says_so(step):
    lab = {"centre_of_mass": [0, 0, 1e-4], "tilt_limit_deg": 30}
    data = fly(
        spacecraft=TABLE,
        lab=lab,
        initial={"roll_deg": 3, "pitch_deg": 4},
        duration=60.0,
        rate_hz=10,
        plant__max_step=step,
    )
    assert (np.degrees(data["true_tilt"].max()) < 30.5, codes(data.events)[0]) == (True, "tilt-limit")
    assert np.degrees(data["true_tilt"][-1]) == pytest.approx(30, abs=0.05)


def test_coils_turn_the_table_in_the_rooms_field():
    coils, script = {"axes": XYZ, "max_dipole": 1.0}, [{"at": 0.0, "dipoles": [0, 1.0, 0]}]
    data = fly(
        spacecraft=TABLE | {"magnetorquers": coils},
        lab__magnetic_field_ut=[20, 0, -44],
        fsw__script=script,
        duration=0.1,
    )
    np.testing.assert_allclose(data["true_control_torque"][0], [-44e-6, 0, -20e-6], atol=1e-12)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"lab": {}, "orbit__altitude_km": 500}, r"give \[orbit\] or \[lab\], not both"),
        ({"lab__centre_of_mass": [0, 0, 1e-5]}, "needs spacecraft.mass"),
        ({"lab": {}, "sensors__magnetometer": {}}, r"or a \[lab\] with a magnetic_field"),
        ({"lab": {}, "sensors__sun_sensor": {}}, r"or a \[lab\] with a lamp"),
        ({"lab": {}, "sensors__gnss": {}}, r"a gnss needs an \[orbit\]$"),
        ({"lab": {}, "environment__albedo": 0.3}, r"albedo needs an \[orbit\]"),
        ({"lab": {}, "initial__frame": "lvlh"}, r"lvlh frame needs an \[orbit\]"),
    ],
)
def test_what_a_laboratory_cannot_have_is_refused(tables, cause):
    with pytest.raises(hil.InputError, match=cause):
        scenario(**tables)


def test_a_recording_of_coils_and_a_magnetometer_replays_with_no_orbit(tmp_path):
    (tmp_path / "bench.toml").write_text(
        'duration = 1.0\nrate_hz = 10\nfsw = { mode = "detumble" }\n'
        f"spacecraft = {{ inertia = [1, 1, 1], magnetorquers = {{ axes = {XYZ}, max_dipole = 1.0 }} }}\n"
    )
    rows = [f"{tick / 10},2e-5,{tick * 1e-7},0" for tick in range(11)]
    (tmp_path / "bench.csv").write_text(
        "\n".join(["time," + ",".join(f"measured_magnetic_field_{a}" for a in "xyz"), *rows])
    )
    assert (
        cli("replay", tmp_path / "bench.csv", "--scenario", tmp_path / "bench.toml", "--log", tmp_path / "a.log").code
        == 0
    )
    assert hil.read_log(tmp_path / "a.log")["dipole_command_2"][-1] < -0.1
    assert hil.replay(tmp_path / "a.log").matched
    assert "needs an [orbit]" in cli("run", tmp_path / "bench.toml").err
