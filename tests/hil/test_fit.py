"""Fitting a plant to its own noisy recording, where the truth is known."""

import json
import runpy

import numpy as np
import pytest
import tomli_w

import hil
from hil.fitting.solver import Unknown, solve
from hil.scenario.overrides import overridden
from support import ROOT, TLE, XYZ, cli

BENCHMARK = runpy.run_path(ROOT / "benchmarks/fits.py")
COILS = {
    "spacecraft.magnetorquers": {"axes": XYZ, "max_dipole": 5.0},
    "sensors.magnetometer": {"noise_nt": 100},
    "orbit": {"tle": TLE},
    "initial.body_rate_deg_s": [3, -4, 5],
}
COIL_PULSES = [{"at": 1.0 + 4 * i, "dipoles": (5.0 * (-1) ** (i // 3) * np.eye(3)[i % 3]).tolist()} for i in range(27)]


@pytest.fixture
def fitted(tmp_path):
    def fitted(truth, described=None, base=BENCHMARK["VEHICLE"]):
        (tmp_path / "s.toml").write_text(tomli_w.dumps(overridden(base, described or {})))
        hil.run(tmp_path / "s.toml", truth, log=tmp_path / "run.log")
        found = hil.fit(
            tmp_path / "run.log", tmp_path / "s.toml", tmp_path / "fitted.toml", report=tmp_path / "fit.html"
        )
        return found, {value.name: value for value in found.values}, hil.load(tmp_path / "fitted.toml")

    return fitted


def near(values, names, truth, within):
    for name, true in zip(names, truth, strict=True):
        one = values[name]
        assert (one.determined, abs(one.value - true) < min(within, 4 * one.deviation)) == (True, True), one


@pytest.mark.parametrize("seed", range(3))
def test_inertia_comes_back_within_a_percent_and_the_deviations_are_honest(seed):
    worst, errors = BENCHMARK["trial"](seed)
    assert (worst < 0.01, len(errors) > 24, np.abs(errors).max() < 4, np.std(errors) > 0.4) == (True,) * 4


def test_the_fitted_scenario_flies_like_the_truth_although_the_csv_has_spikes(fitted, tmp_path):
    truth = {"plant.inertia": [0.056, 0.052, 0.045], "plant.wheels": {"coulomb_friction": 6e-5, "scale": [1.1, 1, 0.9]}}
    fitted(truth)
    hil.export(tmp_path / "run.log", tmp_path / "run.csv")
    rows = [line.split(",") for line in (tmp_path / "run.csv").read_text().splitlines()]
    for row in rows[50::37]:
        row[rows[0].index("measured_body_rate_y")] = "0.7"
    (tmp_path / "run.csv").write_text("\n".join(map(",".join, rows)))
    words = "fit", tmp_path / "run.csv", "--scenario", tmp_path / "s.toml", "--out", tmp_path / "new.toml"
    code, out, _ = cli(*words, "--json")
    assert (code, json.loads(out)["polarity"], cli(*words).code, (tmp_path / "new.html").exists()) == (0, [], 2, True)
    true = hil.read_log(tmp_path / "run.log")["true_body_rate"][:300]
    before, after = (
        np.abs(hil.run(tmp_path / name).data["true_body_rate"][:300] - true).max() for name in ("s.toml", "new.toml")
    )
    assert after < before / 15
    assert all(one["after"] < one["before"] / 3 for one in json.loads(out)["misfits"])


@pytest.mark.parametrize(
    ("truth", "said"),
    [
        ({"plant.wheels.mounted_axes": [[1, 0, 0], [0, -1, 0], [0, 0, 1]]}, ["Wheel 2 is reversed: it turns the body"]),
        (
            {"plant.wheels.mounted_axes": [[0, 0, 1], [0, 1, 0], [1, 0, 0]]},
            ["Wheel 1 is swapped with wheel 3", "Wheel 3 is swapped with wheel 1"],
        ),
        ({"plant.wheels.scale": [1, 1, -1]}, ["Wheel 3 is reversed: its speed"]),
        ({"plant.wheel_tachometer.scale": [-1, 1, 1]}, ["Wheel 1 has its tachometer reversed"]),
        ({"faults": [{"device": "wheel", "number": 2, "type": "dead", "at": 0.0}]}, ["Wheel 2 does not move"]),
        ({"plant.inertia_scale": 2.5}, []),
    ],
)
def test_a_check_out_names_what_is_reversed_or_swapped_and_the_plant_takes_it(fitted, tmp_path, truth, said):
    found, _, scenario = fitted(truth, {"initial.wheel_speeds_rpm": 0})
    assert [text[: len(start)] for text, start in zip(found.polarity, said, strict=True)] == said
    if "faults" not in truth:
        true = hil.read_log(tmp_path / "run.log")["true_body_rate"]
        assert np.abs(hil.run(scenario).data["true_body_rate"] - true).max() < 0.02 * np.abs(true).max()


def test_what_the_data_cannot_determine_is_left_alone(fitted):
    about_z = [entry for entry in BENCHMARK["VEHICLE"]["fsw"]["script"] if not any(entry["wheel_torques"][:2])]
    found, values, scenario = fitted(
        {"plant.inertia": [0.06, 0.07, 0.045]}, {"fsw.script": about_z, "initial.wheel_speeds_rpm": 0}
    )
    assert [values[f"inertia {axis * 2}"].determined for axis in "xyz"] == [False, False, True]
    np.testing.assert_allclose(np.diag(scenario.plant.inertia), [0.05, 0.06, 0.045], rtol=0.01)
    assert any("polarity of wheel 1, 2 was not tested" in note for note in found.notes)


def test_a_vehicle_at_rest_shows_only_its_gyros_bias(fitted):
    found, values, _ = fitted(
        {"plant.gyro.bias": [1e-3, 0, -2e-3]},
        {"fsw.script": [{"at": 0.0, "wheel_torques": 0.0}], "initial.wheel_speeds_rpm": 0},
    )
    near(values, [f"gyro bias {axis}" for axis in "xyz"], [1e-3, 0, -2e-3], 1e-4)
    assert (list(found.changes), found.polarity) == (["plant.gyro"], [])


@pytest.mark.parametrize("has_attitude", [True, False])
def test_a_magnetometer_and_its_coils_with_an_attitude_or_from_the_size_alone(fitted, has_attitude):
    coupling, offsets, scales = (
        [[1e-6, 2e-7, 0], [0, -8e-7, 3e-7], [1e-7, 0, 1.5e-6]],
        [4e-6, -8e-6, 6e-6],
        [0.9, 1.04, 1.1],
    )
    iron = {"hard_iron": offsets, "soft_iron": np.diag(scales).tolist(), "coil_field": coupling}
    described = COILS | {
        "fsw.script": COIL_PULSES,
        "sensors.star_tracker.fitted": has_attitude,
        "initial.wheel_speeds_rpm": 0,
        "initial.body_rate_deg_s": [9, -12, 15],
    }
    reversed_coil = {"plant.magnetorquers.mounted_axes": [[1, 0, 0], [0, 1, 0], [0, 0, -1]]}
    found, values, scenario = fitted({"plant.magnetometer": iron} | reversed_coil, described)
    near(values, [f"magnetometer offset {axis}" for axis in "xyz"], offsets, 5e-7)
    near(values, [f"magnetometer scale {axis}" for axis in "xyz"], scales, 0.02)
    np.testing.assert_allclose(scenario.plant.magnetometer.coil_field, coupling, atol=1e-7)
    assert [text[:18] for text in found.polarity] == ["Coil 3 is reversed"]


def test_an_air_bearings_centre_of_mass_is_found_in_closed_loop(fitted):
    truth = {"lab.centre_of_mass": [1e-5, -6e-6, -8e-5], "plant.inertia": [0.27, 0.24, 0.33]}
    _, values, scenario = fitted(truth, base={"extend": "air-bearing"})
    np.testing.assert_allclose(scenario.lab.centre_of_mass[:2], truth["lab.centre_of_mass"][:2], atol=1e-6)
    near(values, [f"inertia {axis * 2}" for axis in "xyz"], truth["plant.inertia"], 0.005)
    assert abs(values["centre of mass z"].value + 8e-5) < 4 * values["centre of mass z"].deviation


def test_a_vehicle_with_cmgs_gives_its_inertia(fitted):
    noisy = {"sensors.gyro.noise_deg_s": 0.002, "duration": 40.0}
    found, values, _ = fitted({"plant.inertia": [11.0, 11.5, 8.4]}, noisy, {"extend": "benchmark-cmgs"})
    near(values, [f"inertia {axis * 2}" for axis in "xyz"], [11.0, 11.5, 8.4], 0.1)
    assert not found.polarity


def deviation_of_a_mean(errors):
    """The deviation that the solver gives the mean of samples with these errors."""
    unknowns, none_held = {"mean": Unknown(np.zeros(1), 100.0)}, np.zeros(len(errors), bool)
    return solve(unknowns, lambda values: (errors - values["mean"])[:, None], none_held).deviations["mean"][0]


def test_the_deviation_under_white_noise_is_the_standard_error():
    errors = np.random.default_rng(1).normal(size=4000)
    assert deviation_of_a_mean(errors) == pytest.approx(1 / np.sqrt(4000), rel=0.5)


def test_the_deviation_allows_for_errors_that_last():
    """Each error lasts for 100 samples, so 4,000 are worth 40. White noise would give a tenth of this deviation."""
    errors = np.repeat(np.random.default_rng(1).normal(size=40), 100)
    assert deviation_of_a_mean(errors) == pytest.approx(1 / np.sqrt(40), rel=0.5)
