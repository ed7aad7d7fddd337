"""The judge's targets, against pyerfa and scipy, and the orders that it follows."""

import erfa
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import hil
from support import XYZ, cli, rotation, scenario

EPOCH = 2026, 7, 9, 3, 20, 0.0
TUMBLING = {
    "duration": 600.0,
    "rate_hz": 0.5,
    "plant__max_step": 0.5,
    "spacecraft__wheels": {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1},
    "orbit": {"epoch": "2026-07-09T03:20:00Z", "altitude_km": 1200, "eccentricity": 0.1, "inclination_deg": 63},
    "initial__body_rate": [0.01, -0.02, 0.015],
    "sensors__gnss": {},
}
AXIS, FORWARD = [0.6, 0.0, 0.8], [0.0, 1.0, 0.0]


def tumble(guidance, **more):
    """In standby, so that nothing but the judge knows the target."""
    return hil.run(scenario(**TUMBLING, fsw={"mode": "standby", "guidance": guidance}, **more)).data


def dates(data):
    day, fraction = erfa.dtf2d("UTC", *EPOCH)
    return day, fraction + data["time"] / 86400


def angles(a, b):
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.sum(np.multiply(a, b), axis=1))


@pytest.mark.parametrize("site", [None, (0.9, -2.0, 1500.0), (-0.3, 0.4, 0.0)])
def test_nadir_and_ground_sites_are_where_erfa_puts_them(site):
    place = dict(zip(("latitude", "longitude", "altitude"), site or (), strict=False))
    data = tumble({"type": "ground-site" if site else "nadir", "axis": AXIS, "forward": FORWARD} | place)
    fixed = erfa.gd2gc(1, site[1], site[0], site[2]) if site else np.zeros(3)
    sights = Rotation.from_rotvec(np.outer(erfa.gmst82(*dates(data)), [0, 0, 1])).apply(fixed) - data["true_position"]
    normals = np.cross(data["true_position"], data["true_velocity"])
    body = [AXIS, np.cross(AXIS, FORWARD)]  # with z down and x ahead, y is against the orbit's normal
    expected = Rotation.concatenate(
        [Rotation.align_vectors([s, -n], body, [np.inf, 1])[0] for s, n in zip(sights, normals, strict=True)]
    )
    error = (expected.inv() * rotation(data["true_attitude"])).as_rotvec()
    np.testing.assert_allclose(data["attitude_error"], error, atol=1e-7)
    np.testing.assert_allclose(data["pointing_error"], np.linalg.norm(error, axis=1), atol=1e-7)
    assert np.isnan(data["reported_pointing_error"]).all()


@pytest.mark.parametrize("ordered_by", ["guidance", "telecommand"])
def test_the_sun_is_where_erfa_puts_it_and_is_judged_on_one_axis(ordered_by):
    safe = [{"at": 0.0, "command": "mode", "mode": "sun-safe"}]
    if ordered_by == "guidance":
        data = tumble({"type": "sun", "axis": AXIS})
    else:
        data = tumble({"type": "nadir"}, fsw__modes__sun={"type": "sun", "axis": AXIS}, timeline=safe)
    when = dates(data)
    true_of_date = erfa.rxp(erfa.pnm80(*when), -erfa.epv00(*when)[0]["p"])
    sun = Rotation.from_rotvec(np.outer(-erfa.eqeq94(*when), [0, 0, 1])).apply(true_of_date)
    expected = angles(rotation(data["true_attitude"]).apply(AXIS), sun)
    np.testing.assert_allclose(data["pointing_error"], expected, atol=np.radians(0.015))
    np.testing.assert_allclose(data["attitude_error"] @ AXIS, 0, atol=1e-9)


def test_a_rate_profile_turns_through_the_integral_of_its_rate():
    times, rates, start = [20.0, 100.0, 300.0], [0.0, 0.02, -0.01], [0.5, 0.5, -0.5, 0.5]
    data = tumble({"type": "rate-profile", "attitude": start, "axis": AXIS, "times": times, "rates": rates})

    def rate(time):
        i = np.clip(np.searchsorted(times, time) - 1, 0, 1)
        share = np.clip((time - times[i]) / (times[i + 1] - times[i]), 0, 1)
        return rates[i] + (rates[i + 1] - rates[i]) * (1 - np.cos(np.pi * share)) / 2

    turns = Rotation.from_rotvec([np.multiply(AXIS, quad(rate, 0, t, points=times)[0]) for t in data["time"][::20]])
    assert ((rotation(start) * turns).inv() * rotation(data["ordered_attitude"][::20])).magnitude().max() < 1e-8


def is_sun(data):
    return np.isclose(data["pointing_error"], data["sun_angle"], atol=1e-7)


def test_only_an_order_changes_the_target():
    turned = [0.0, 1.0, 0.0, 0.0]
    timeline = [
        {"at": 100.0, "command": "mode", "mode": "sun-safe"},
        {"at": 200.0, "command": "target", "type": "slew", "attitude": turned},
        {"at": 300.0, "command": "mode", "mode": "standby"},
        {"at": 400.0, "command": "mode", "mode": "pointing"},
        {"at": 500.0, "command": "mode", "mode": "standby"},
    ]
    data = tumble({"type": "hold"}, timeline=timeline, fsw__controller={"kp": 0.01, "kd": 0.1})
    time = data["time"]
    np.testing.assert_array_equal(is_sun(data), (time >= 100) & (time < 400))
    assert (data["ordered_attitude"][time < 100] == [1, 0, 0, 0]).all()
    assert (data["ordered_attitude"][time >= 400] == turned).all()


@pytest.mark.parametrize(("guidance", "sun"), [({}, True), ({"type": "nadir"}, False)])
def test_a_start_in_sun_safe_is_an_order_only_if_there_is_no_other(guidance, sun):
    data = hil.run(scenario(**TUMBLING | {"duration": 10.0}, fsw={"mode": "sun-safe", "guidance": guidance})).data
    assert is_sun(data).all() == is_sun(data).any() == sun


def test_the_target_stands_when_the_flight_software_gives_up_by_itself():
    faults = [{"at": 20.0, "device": "wheel", "number": number, "type": "stuck"} for number in (1, 2)]
    changes = {
        "duration": 200.0,
        "timeline": [],
        "faults": faults,
        "fsw.mode": "pointing",
        "initial.body_rate": [0] * 3,
    }
    result = hil.run("cubesat-mission", changes | {"checks": [], "initial.wheel_speeds_rpm": [1500, -1500] * 2})
    data = result.data
    assert data["mode"][-1] == 2
    off_nadir = angles(rotation(data["true_attitude"]).apply([0, 0, 1]), -data["true_position"])
    assert (data["pointing_error"] >= off_nadir - 1e-9).all()
    assert off_nadir[-1] > 0.2


def test_a_wrong_position_no_longer_hides_in_the_target(tmp_path):
    (tmp_path / "biased.toml").write_text(
        """
        extend = "cubesat-mission"
        duration = 200.0
        timeline = []
        faults = [{ device = "gnss", type = "bias", value = 1e5 }]
        checks = [
            { name = "true", signal = "pointing_error", after = 150.0, max_deg = 0.1 },
            { name = "reported", signal = "reported_pointing_error", after = 150.0, max_deg = 0.1 },
        ]
        initial = { body_rate_deg_s = [0, 0, 0], wheel_speeds_rpm = [1500, -1500, 1500, -1500] }
        fsw = { mode = "pointing" }
        """
    )
    code, out, _ = cli("run", tmp_path / "biased.toml", "--link=inproc", "--log", tmp_path / "biased.log")
    assert (code, [line.split()[-1] for line in out.splitlines()[1:3]]) == (1, ["FAIL", "pass"])
    assert "reported another target than the one ordered" in out
    replayed = hil.replay(tmp_path / "biased.log")
    assert (replayed.matched, replayed.passed, replayed.result.basis) == (True, False, "truth")


def test_a_live_target_counts_unless_it_is_refused_and_the_log_agrees(tmp_path):
    with hil.Session("agile-mission", {"timeline": [], "faults": [], "checks": []}, log=tmp_path / "live.log") as bench:
        bench.run_for(1)
        assert bench.send("target", type="hold", attitude=[0, 0, 1, 0]).accepted
        for refused in ({"type": "nadir"}, {"type": "hold", "attitude": [2, 0, 0, 0]}, {"type": "nonsense"}, {}):
            assert not bench.send("target", **refused).accepted
            assert bench.read("ordered_attitude").tolist() == [0, 0, 1, 0]
        ordered = bench.result().data["ordered_attitude"]
    assert ordered[:, 2].tolist() == [0] * 51 + [1] * 5
    np.testing.assert_array_equal(hil.read_log(tmp_path / "live.log")["ordered_attitude"], ordered)


def test_without_the_truth_results_say_that_they_rest_on_the_estimate(tmp_path):
    checks = [{"signal": "pointing_error", "max": 9.0}, {"signal": "true_body_rate", "max": 9.0}]
    hil.run("benchmark-wheels", {"duration": 1.0, "checks": checks}, link="zmq", fsw_log=tmp_path / "fsw.log")
    code, out, _ = cli("replay", tmp_path / "fsw.log")
    assert code == 0
    assert "rest on the FSW's own estimate" in out
    assert "Not evaluated, since it needs the plant's truth: peak true_body_rate." in out
    hil.report(tmp_path / "fsw.log", tmp_path / "fsw.html")
    assert "rest on the FSW's own estimate" in (tmp_path / "fsw.html").read_text()
