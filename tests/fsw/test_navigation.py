"""Navigation on sensors that are late, slow, misaligned and wrong."""

import numpy as np
import pytest
from scipy.stats import chi2

import hil
from fsw import FlightSoftware
from protocol.errors import GyrostatWarning
from protocol.wire.messages import Telemetry
from sim import Plant
from support import TLE, XYZ, codes, fly, rotation, scenario, told

ORBIT = {"altitude_km": 500, "inclination_deg": 97.4, "raan_deg": 30, "epoch": "2025-03-20T12:00:00"}
SMALL = {"inertia": [0.04, 0.04, 0.01], "wheels": {"axes": XYZ, "inertia": 2e-5, "max_torque": 2e-3}}
COARSE = {
    "star_tracker": {"fitted": False},
    "gyro": {"noise_deg_s": 0.01, "bias_deg_s": 0.1, "bias_walk_deg_s": 1e-4},
    "sun_sensor": {"noise_deg": 0.5},
    "magnetometer": {"noise_nt": 200},
    "gnss": {"noise": 5.0, "rate_hz": 1},
}
NADIR = {
    "rate_hz": 2,
    "spacecraft": SMALL,
    "orbit": ORBIT,
    "sensors": COARSE,
    "initial": {"attitude": [0.5, 0.5, -0.5, 0.5]},
    "plant": {"max_step": 0.25},
    "fsw": {"navigation": {"type": "mekf"}, "guidance": {"type": "nadir"}, "monitor": {}},
}
MISSION = {
    "duration": 450.0,
    "faults": [],
    "timeline": [],
    "checks": [],
    "fsw.mode": "pointing",
    "initial.body_rate": [0, 0, 0],
    "initial.wheel_speeds_rpm": [1500, -1500, 1500, -1500],
}
TYPES = "direct", "gyro-filter", "mekf"


def worst(data, signal, after=0.0):
    return np.degrees(data[signal][data["time"] >= after].max())


@pytest.mark.parametrize("tracker", [True, False])
def test_the_mekf_errors_agree_with_its_covariance_while_it_manoeuvres(tracker):
    """The truth is drawn from the filter's own priors, as a test of consistency needs."""
    runs, scores, mount = 25, [], [0.6, 0, 0.8, 0]
    for seed in range(runs):
        normal = np.random.default_rng(seed).normal
        flown = scenario(
            seed=seed,
            rate_hz=10,
            orbit=ORBIT,
            spacecraft=SMALL,
            sensors={
                "gyro": {"noise": 1e-4, "bias": 1e-3, "bias_walk": 1e-5, "mount": mount, "latency": 0.1},
                "star_tracker": {"noise": 1e-4, "rate_hz": 2, "latency": 0.3, "fitted": tracker},
                "sun_sensor": {"noise_deg": 0.3, "rate_hz": 3, "latency": 0.5},
                "magnetometer": {"noise_nt": 150, "bias_nt": 100, "mount": [0, 0, 0.6, 0.8], "latency": 0.2},
                "gnss": {"noise": 5.0, "rate_hz": 1, "latency": 0.3},
            },
            plant={name: {"misalignment": normal(0, 0.01, 3).tolist()} for name in ("sun_sensor", "magnetometer")},
            fsw__navigation={
                "type": "mekf",
                "alignment": 0.01,
                "magnetometer_bias": 0,
                "magnetometer_scale": 0,
                "rate_error": 0,
                "model_noise": 1e-5,
            },
            fsw__guidance={
                "type": "rate-profile",
                "axis": [0.6, 0.48, 0.64],
                "times": [5, 12, 30, 45, 60],
                "rates": [0, 0.06, -0.05, 0.04, 0],
            },
        )
        plant, flight, row = Plant(flown.vehicle, flown), FlightSoftware(flown.vehicle, flown.fsw), []
        truth = flown.truth(flown.vehicle).views(plant.truth)
        for tick in range(1, 601):
            command = flight.step(plant.telemetry)
            if tick % 100 == 0:
                turn = (rotation(flight.estimate.attitude).inv() * rotation(truth["true_attitude"])).as_rotvec()
                error = np.r_[turn, rotation(mount).apply(truth["true_gyro_bias"]) - flight.estimate.gyro_bias]
                row.append(error @ np.linalg.solve(flight.navigation.covariance, error))
            plant.step(command)
        scores.append(row)
    low, high = chi2.interval(0.999, 6 * runs)
    assert all(low < total < high for total in np.sum(scores, axis=0)), np.sum(scores, axis=0)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("late", ["star_tracker", "gyro"])
def test_a_late_sensor_costs_no_accuracy_in_an_agile_slew(kind, late):
    changes = {"faults": [], "timeline": [], "checks": [], "duration": 30.0, f"sensors.{late}.latency": 0.3}
    data = hil.run("agile-mission", changes | {"fsw.navigation": {"type": kind}}).data
    assert worst(data, "body_rate") > 2
    assert worst(data, "attitude_estimate_error", 5) < (0.02 if (kind, late) == ("mekf", "star_tracker") else 0.06)
    assert "isolated" not in codes(data.events)


def test_it_starts_from_two_directions_that_never_come_together():
    apart = {
        "sensors__sun_sensor__rate_hz": 0.5,
        "sensors__magnetometer": {"rate_hz": 0.5, "latency": 1.0, "noise_nt": 200},
    }
    data = fly(**NADIR, **apart, duration=30.0, initial__body_rate_deg_s=[4, -3, 2], fsw__mode="standby")
    assert not (np.isfinite(data["measured_sun_direction_x"]) & np.isfinite(data["measured_magnetic_field_x"])).any()
    ((time, text),) = told(data, "navigation")
    assert (time < 15, text) == (True, "started from the Sun and the field")
    assert worst(data, "attitude_estimate_error", 15) < 2


@pytest.mark.parametrize("attitude", [[0.5, 0.5, -0.5, 0.5], [0.0, 0.6, 0.0, 0.8]])
def test_it_starts_from_the_field_and_the_gyro_alone_and_is_honest_meanwhile(attitude):
    sensors = {name: sheet for name, sheet in COARSE.items() if name != "sun_sensor"}
    data = fly(**NADIR | {"sensors": sensors}, duration=1400.0, initial__attitude=attitude)
    assert told(data, "navigation")[0][1] == "started from the field"
    assert worst(data, "unsuspected_error", 1) < 5
    assert worst(data, "pointing_error", 1300) < 5


@pytest.mark.parametrize("kind", TYPES)
def test_each_type_says_when_it_is_lost_and_recovers(kind):
    data = fly(
        **NADIR | {"sensors": {"gyro": {"bias_deg_s": 0.1, "bias_walk_deg_s": 0.01}, "sun_sensor": {}}, "initial": {}},
        duration=700.0,
        faults=[{"at": 50.0, "until": 500.0, "device": "star_tracker", "type": "off"}],
        fsw__navigation={"type": kind},
        fsw__guidance={"type": "hold"},
    )
    assert told(data, "mode")[0][1] == "pointing to sun-safe: the attitude is no longer known"
    lost, back = [(time, text) for time, text in told(data, "navigation") if text.startswith("the attitude")]
    assert 50 < lost[0] < 500 <= back[0] < 505
    assert worst(data, "unsuspected_error", 1) < 5
    assert data["mode"][-1] == 3


@pytest.mark.parametrize("kind", TYPES[:2])
def test_readings_that_do_not_follow_from_one_another_lose_the_attitude_but_one_does_not(kind):
    def modes(until):
        fault = {"at": 5.0, "until": until, "device": "star_tracker", "type": "noisy", "value_deg": 40}
        data = fly(rate_hz=10, spacecraft=SMALL, faults=[fault], fsw={"navigation": {"type": kind}})
        return [text for _, text in told(data, "navigation") + told(data, "mode")]

    assert modes(5.1) == []
    assert modes(8.0)[0] == "the attitude is lost: its readings do not follow from one another"


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize(("rate_hz", "gap"), [(1, 6), (1, 400), (0.1, 60), (20, 5000)])
def test_without_a_gyro_the_rate_survives_a_step_and_a_gap(kind, rate_hz, gap):
    flown = scenario(
        rate_hz=rate_hz,
        duration=100.0,
        spacecraft__inertia=[0.03, 0.025, 0.01],
        sensors={"gyro": {"fitted": False}, "star_tracker": {"noise_deg": 0.05}},
        fsw={"mode": "standby", "navigation": {"type": kind}, "controller": {"kp": 1e-3, "kd": 0.02}},
    )
    flight, rates = FlightSoftware(flown.vehicle, flown.fsw), []
    for tick in range(120):
        time = tick / rate_hz + gap * (tick > 20)
        attitude = rotation([1, 0, 0, 0]).from_rotvec([0, 0, 0.5 * time], degrees=True)
        attitude = attitude.from_rotvec([90 * (tick >= 20), 120 * (tick >= 20), 0], degrees=True) * attitude
        flight.step(Telemetry(tick, round(time * 1e9), attitude.as_quat(scalar_first=True)))
        rates.append(np.degrees(flight.estimate.rate))
    assert np.linalg.norm(rates, axis=1).max() <= 180 * rate_hz
    np.testing.assert_allclose(rates[-1], [0, 0, 0.5], atol=0.02)
    assert flight.estimate.attitude_known


@pytest.mark.parametrize("anomaly", [0, 90])
@pytest.mark.parametrize("step", [0.03, 0.2, [0, 0, -3]])
def test_a_step_in_the_gyro_does_not_lock_the_coarse_sensors_out(anomaly, step):
    fault = {"at": 600.0, "device": "gyro", "type": "bias", "value_deg_s": step}
    data = fly(**NADIR, duration=1200.0, orbit__true_anomaly_deg=anomaly, faults=[fault])
    assert worst(data, "attitude_estimate_error", 100) < 10
    assert worst(data, "attitude_estimate_error", 1100) < 3
    assert not told(data, "mode")


@pytest.mark.parametrize(
    "changes",
    [
        {"plant.sun_sensor.misalignment_deg": [0, 3, 0], "plant.magnetometer.misalignment_deg": [0, -2, 2]},
        {"plant.sun_sensor.misalignment_deg": [7, 7, 7], "plant.magnetometer.misalignment_deg": [7, 7, 7]},
        {
            "orbit.true_anomaly_deg": 150,
            "faults": [
                {"at": 200.0, "device": "magnetometer", "type": "bias", "value": 1e-6},
                {"at": 250.0, "device": "gyro", "type": "bias", "value_deg_s": 0.1},
            ],
        },
        {"faults": [{"at": 200.0, "until": 200.1, "device": "gyro", "type": "bias", "value_deg_s": [10, 0, 0]}]},
        {"faults": [{"at": 200.0, "device": "sun_sensor", "type": "bias", "value": [0.9, 0, 0]}]},
    ],
)
def test_no_coarse_sensor_outvotes_a_healthy_tracker_and_no_mode_changes(changes):
    data = hil.run("cubesat-mission", MISSION | changes).data
    assert not {"isolated", "mode"} & set(codes(data.events))
    assert worst(data, "pointing_error", 350) < 0.1


def test_an_outvoted_tracker_returns_once_it_agrees_again():
    fault = {"at": 200.0, "until": 260.0, "device": "star_tracker", "type": "bias", "value_deg": 4}
    data = hil.run("cubesat-mission", MISSION | {"faults": [fault]}).data
    ((time, text),) = told(data, "restored")
    assert (260 < time < 275, text) == (True, "star_tracker is back in use: it agrees with the others again")
    assert worst(data, "attitude_estimate_error", 200) < 0.5


def test_a_magnetometers_bias_is_found_and_told():
    fault = {"device": "magnetometer", "type": "bias", "value_nt": [2000, 0, 0]}
    data = fly(**NADIR | {"rate_hz": 5}, duration=4000.0, faults=[fault])
    assert max(worst(data, "attitude_estimate_error", 300), worst(data, "attitude_uncertainty", 300)) < 3
    found = told(data, "navigation")[-1][1].split("about ")[1].split(" nT")[0].split(", ")
    np.testing.assert_allclose(np.array(found, float), [2000, 0, 0], atol=300)


@pytest.mark.parametrize("kind", TYPES)
def test_redundant_sensors_are_blended_and_stand_in_for_one_another(kind):
    def errors(count, faults=()):
        sensors = {"gyro": [{"noise": 1e-3}] * count, "star_tracker": [{"noise": 1e-3}] * count}
        data = fly(duration=60.0, rate_hz=20, sensors=sensors, faults=list(faults), fsw__navigation={"type": kind})
        rates = (data["estimated_body_rate"] - data["true_body_rate"])[200:]
        return np.array([np.mean(data["attitude_estimate_error"][200:] ** 2), np.mean(rates**2)])

    one, off = errors(1), [{"at": 2.0, "device": name, "number": 1, "type": "off"} for name in ("gyro", "star_tracker")]
    np.testing.assert_allclose(errors(2) / one, 0.5, atol=0.2)
    np.testing.assert_allclose(errors(2, off) / one, 1.0, atol=0.4)


def test_the_field_counts_for_little_while_coils_that_are_not_quite_known_disturb_it():
    coils = {"axes": XYZ, "max_dipole": 0.2, "positions": [[0, 0.04, 0], [0.04, 0, 0], [0, 0, -0.02]]}
    data = fly(
        **NADIR,
        duration=300.0,
        spacecraft__magnetorquers=coils,
        sensors__magnetometer__position=[0, 0, 0.08],
        plant__magnetorquers={"scale": 1.1},
        fsw__mode="open-loop",
        fsw__script=[{"at": 150.0, "dipoles": 0.2}, {"at": 200.0, "dipoles": 0.0}],
    )
    assert np.ptp(np.linalg.norm(data["measured_magnetic_field"], axis=1)) > 1e-5
    assert worst(data, "attitude_estimate_error", 150) < 3


@pytest.mark.parametrize("frame", ["TEME", "J2000"])
@pytest.mark.parametrize("orbit", [ORBIT, {"tle": TLE}])
def test_an_uplinked_orbit_takes_the_place_of_gnss(orbit, frame):
    tables = {"duration": 200.0, "rate_hz": 2, "spacecraft": SMALL, "orbit": orbit | {"frame": frame}}
    assert worst(fly(**tables, fsw={"orbit": {}, "guidance": {"type": "nadir"}}), "pointing_error", 150) < 0.002


def test_the_uplinked_orbit_and_the_clock_are_used_and_not_the_truth(tmp_path):
    def error(**tables):
        data = fly(
            duration=200.0,
            rate_hz=2,
            spacecraft=SMALL,
            orbit=ORBIT,
            fsw__guidance={"type": "nadir"},
            fsw__mode="pointing",
            **tables,
        )
        return np.degrees(data["pointing_error"][-1])

    ahead = ORBIT | {"true_anomaly_deg": 2.0}
    assert error(fsw__orbit=ahead) == pytest.approx(2, abs=0.01)
    assert error(
        fsw__orbit={}, sensors__clock={}, faults=[{"device": "clock", "type": "bias", "value": 31.5}]
    ) == pytest.approx(2, abs=0.01)
    assert error(fsw__orbit=ahead, sensors__gnss={}) < 0.01
    (tmp_path / "one.tle").write_text("\n".join(TLE))
    assert scenario(orbit={"tle": TLE}, fsw__orbit={"tle_file": str(tmp_path / "one.tle")}).fsw.orbit.tle == TLE
    with pytest.raises(hil.InputError, match=r"fsw.orbit: it is empty"):
        scenario(fsw__orbit={})


def test_a_vehicle_that_needs_its_position_and_has_no_gnss_is_sent_the_orbit_with_a_warning():
    flown = scenario(spacecraft=SMALL, orbit=ORBIT, fsw={"guidance": {"type": "nadir"}})
    with pytest.warns(GyrostatWarning, match="sent the true orbit"):
        flown.warn_of_input()
    assert flown.resolved()["fsw"]["orbit"]
