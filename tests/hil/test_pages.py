"""What reports say, read from their files. `test_browser` has what needs them drawn."""

import base64
import html
import json
import re
import shlex

import numpy as np
import pytest

import hil
from hil.studies import wording
from hil.studies.commands import command_to_copy
from hil.studies.key_units import unit_of_key
from hil.verdict.live_status import overall_verdict
from hil.verdict.result import Result
from protocol.errors import GyrostatWarning
from support import cli, sets

QUICK = {"rate_hz": 10, "duration": 10.0, "checks": []}
IN_ORBIT = {"timeline": [], "faults": [], "checks": [], "duration": 400.0, "initial.body_rate": [0, 0, 0]}


class Report:
    def __init__(self, path):
        page = path.read_text()
        self.main = re.search("<main>(.*)</main>", page, re.DOTALL)[1]
        content = json.loads(re.search('id="content">(.*?)</script>', page)[1])
        self.figures = list(zip(self.each("figcaption"), content["figures"], strict=True))

    def each(self, name, within=None):
        """The text of each element of this name."""
        found = re.findall(f"<{name}(?: [^>]*)?>(.*?)</{name}>", within or self.main, re.DOTALL)
        return [html.unescape(re.sub("<[^>]*>", "", inner.replace("</p><p>", "; "))).strip() for inner in found]

    def rows(self, table=0):
        rows = re.findall("<tr>.*?</tr>", re.findall("<table>.*?</table>", self.main)[table])
        return [cells for row in rows if (cells := self.each("td", row))]

    def figure(self, start):
        return next(figure for title, figure in self.figures if title.startswith(start))


def reported(folder, base="benchmark-wheels", **runs):
    for name, changes in runs.items():
        hil.run(base, changes, log=folder / f"{name}.log", keep=False)
    hil.report([folder / f"{name}.log" for name in runs], folder / "report.html")
    return Report(folder / "report.html")


def test_checks_with_one_name_and_one_limit_each_have_a_row(tmp_path):
    checks = [{"name": "Rate", "signal": signal, "max": 0.3} for signal in ("pointing_error", "body_rate")]
    report = reported(tmp_path, a=QUICK | {"checks": checks})
    assert [row[2].split()[0] for row in report.rows()] == ["fail", "pass"]


def test_a_comparison_draws_each_runs_limit(tmp_path):
    runs = {
        name: QUICK | {"checks": [{"signal": "pointing_error", "max_deg": limit}]}
        for name, limit in (("loose", 90), ("tight", 2))
    }
    lines = reported(tmp_path, **runs).figure("1. ")["data"]
    limits = {line["name"]: line["y"][0] for line in lines if line.get("meta") == "limit"}
    assert limits == pytest.approx({"limit of loose": 90, "limit of tight": 2})


def test_a_comparison_draws_each_runs_actuator_limit(tmp_path):
    runs = {name: QUICK | {"spacecraft.wheels.max_torque": most} for name, most in (("weak", 0.01), ("strong", 0.02))}
    shapes = reported(tmp_path, **runs).figure("Wheel 1 torque")["layout"]["shapes"]
    assert sorted(shape["y0"] for shape in shapes) == [-0.02, -0.01, 0.01, 0.02]


def test_checks_of_one_name_on_different_signals_do_not_share_a_plot(tmp_path):
    runs = {
        signal: QUICK | {"checks": [{"name": "pointing_error or body_rate", "signal": signal, "max": 9}]}
        for signal in ("pointing_error", "body_rate")
    }
    figures = [figure for title, figure in reported(tmp_path, **runs).figures if title.startswith("1. ")]
    assert [figure["layout"]["yaxis"]["title"]["text"] for figure in figures] == ["deg", "deg/s"]


def test_a_legend_sets_a_runs_name_apart_from_its_lines(tmp_path):
    report = reported(tmp_path, a=QUICK | {"name": "my"}, b=QUICK | {"name": "other"})
    assert report.figure("Body rate")["data"][0]["name"] == "my: x"


def test_a_report_says_how_to_zoom(tmp_path):
    assert "To zoom, drag across any plot" in reported(tmp_path, a=QUICK).main


def test_a_run_with_no_target_has_no_plot_of_its_pointing(tmp_path):
    changes = {"duration": 20.0, "timeline": [], "faults": [], "checks": [], "fsw.guidance": {"type": "hold"}}
    report = reported(tmp_path, "cubesat-mission", a=changes)
    assert [title for title, _ in report.figures if title.startswith("Pointing")] == []


def test_a_cut_log_is_no_pass(tmp_path):
    hil.run("benchmark-wheels", QUICK | {"checks": [{"signal": "body_rate", "max": 9}]}, log=tmp_path / "a.log")
    whole = (tmp_path / "a.log").read_bytes()
    (tmp_path / "a.log").write_bytes(whole[: len(whole) // 2])
    with pytest.warns(GyrostatWarning, match="ends early"):
        hil.report(tmp_path / "a.log", tmp_path / "a.html")
    assert Report(tmp_path / "a.html").each("h1") == ["benchmark-wheels incomplete"]


def test_the_overall_verdict_is_that_of_the_result_and_not_a_count_of_checks(monkeypatch):
    result = hil.run("benchmark-wheels", QUICK | {"checks": [{"signal": "body_rate", "max": 9}]})
    monkeypatch.setattr(Result, "passed", False)
    assert overall_verdict([result]) == (False, "incomplete")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fsw.mode": "pointing", "fsw.guidance": {"type": "sun"}},
        {"fsw.mode": "sun-safe", "fsw.modes.dwell": 1e4},
        {"fsw.mode": "pointing", "timeline": [{"at": 100.0, "command": "mode", "mode": "standby"}]},
        {"fsw.mode": "pointing", "sensors.gnss.noise": 300.0, "sensors.gnss.velocity_noise": 3.0},
    ],
    ids=["a mission", "Sun pointing", "Sun-safe", "standby", "noisy GNSS"],
)
def test_normal_mode_changes_and_sensor_noise_raise_no_warning(changes):
    assert hil.run("cubesat-mission", IN_ORBIT | changes, keep=False).notes == []


def test_a_sun_sensor_that_is_far_off_still_raises_one():
    changes = {"fsw.mode": "sun-safe", "fsw.modes.dwell": 1e4, "sensors.gnss.fitted": False}
    changes |= {"fsw.guidance": {"type": "hold"}, "faults": [{"device": "sun_sensor", "type": "bias", "value": 0.3}]}
    [note] = hil.run("cubesat-mission", IN_ORBIT | changes, keep=False).notes
    assert note.startswith("The FSW reported another target")


@pytest.mark.parametrize(
    ("key", "unit"),
    [
        ("plant.command_delay", "s"),
        ("plant.inertia_scale", ""),
        ("rate_hz", "Hz"),
        ("spacecraft.inertia.1.1", "kg m^2"),
        ("initial.body_rate_deg_s.2", "deg/s"),
        ("sensors.gyro.noise", "rad/s"),
        ("faults.1.value", "N m"),
        ("faults.1.at", "s"),
        ("checks.1.threshold", "rad/s"),
        ("checks.1.max", "s"),
        ("timeline.1.latitude_deg", "deg"),
        ("no.such.key", ""),
    ],
)
def test_the_unit_of_a_key(key, unit):
    flown = hil.load("cubesat-mission", {"faults": [{"device": "wheel", "number": 1, "type": "bias", "value": 1e-4}]})
    assert unit_of_key(flown, key) == unit


@pytest.mark.parametrize(
    ("passes", "fails", "words"),
    [
        (None, 0.0, "k already fails at 0 s"),
        (4.0, None, "k has no limit from 0 s to 4 s"),
        (1.000001, 1.000002, "k passes at 1.000001 s and fails at 1.000002 s"),
    ],
)
def test_the_headline_of_a_limit(passes, fails, words):
    row = {"key": "k", "has_effect": True, "unit": "s", "from": 0.0, "to": 4.0, "passes": passes, "fails": fails}
    assert wording.limit_headline(row) == words


@pytest.fixture
def study(tmp_path, monkeypatch, here):
    """Runs a study with a relative `--out`, and then goes into that folder. Returns its report."""

    def study(*words):
        monkeypatch.chdir(tmp_path)
        cli(*words, "--out=study")
        monkeypatch.chdir(tmp_path / "study")
        return Report(tmp_path / "study/report.html")

    return study


def run_twice(command):
    return [cli(*shlex.split(command)[1:]).code for _ in range(2)]


LIMIT = "limit", "benchmark-wheels", "--set=rate_hz=10", "--key=plant.command_delay", "--to=4", "--steps=4"


def test_the_limit_is_the_headline(study):
    headline = "benchmark-wheels: plant.command_delay passes at 1.75 s and fails at 1.875 s"
    assert study(*LIMIT, "--tolerance=0.1").each("h1") == [headline]


def test_the_command_of_a_limit_flies_the_failing_scenario(study):
    assert run_twice(study(*LIMIT, "--tolerance=1").each("code")[0]) == [1, 1]


def campaign(study):
    spread = '{"initial.body_rate_deg_s.1"={type="choice", values=[2.5]}}'
    return study("campaign", "benchmark-wheels", *sets(QUICK | {"dispersions": spread}), "--runs=2")


def test_the_command_of_a_campaign_works_twice_from_the_reports_folder(study):
    assert run_twice(campaign(study).each("code")[0]) == [0, 0]


def test_a_worst_case_shows_what_it_drew(study):
    assert re.fullmatch(r"seed = \d+; initial.body_rate_deg_s.1 = 2.5 deg/s", campaign(study).rows(1)[0][3])


@pytest.mark.parametrize("words", [["campaign", "--runs=2"], ["sweep", "--type=dead", "--device=wheel 1"]])
def test_a_study_with_no_target_has_no_plot_of_its_pointing(study, words):
    changes = QUICK | {"fsw.mode": "standby", "checks": '[{signal="body_rate", max=9}]'}
    titles = [title for title, _ in study(*words, "benchmark-wheels", *sets(changes)).figures]
    assert [title for title in titles if "pointing" in title.lower()] == []


def test_the_command_of_a_sweep_works_twice_from_the_reports_folder(study):
    report = study("sweep", "benchmark-wheels", "--set=rate_hz=10", "--type=dead", "--device=wheel 2", "--at=20")
    assert run_twice(report.each("code")[0]) == [1, 1]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--fsw f.py --interface i.toml", "gyrostat run {0}/a.toml --fsw {0}/f.py --interface {0}/i.toml"),
        ("--fsw-command ./f", "cd {0} &amp;&amp; gyrostat run {0}/a.toml --fsw-command ./f"),
    ],
)
def test_a_command_finds_the_users_flight_software(tmp_path, monkeypatch, flags, expected):
    monkeypatch.chdir(tmp_path)
    assert command_to_copy(f"gyrostat run a.toml {flags}") == f"<code>{expected.format(tmp_path)}</code>"


@pytest.fixture
def margins(study):
    """Of a loop that stores momentum and has a delay, so that it crosses over thrice and its phase runs far."""
    return study("margins", "benchmark-wheels", "--set=rate_hz=10", "--set=plant.command_delay=0.5")


def test_each_margin_stands_with_its_own_frequency(margins):
    _, _, phase, delay, _ = margins.rows()[0]
    assert [float(cell.split()[-2]) for cell in (phase, delay)] == pytest.approx([0.44, 0.92], rel=0.05)


def test_each_margin_is_explained(margins):
    assert {"Gain margin", "Phase margin", "Delay margin", "Crossover"} <= {term for term, _ in margins.rows(1)}


def test_no_locus_runs_off_its_axis(margins):
    for figure in (figure for title, figure in margins.figures if title.startswith("Bode: phase")):
        phases = np.concatenate([np.frombuffer(base64.b64decode(line["y"]["bdata"]), "<f4") for line in figure["data"]])
        low, high = figure["layout"]["yaxis"]["range"]
        assert low < phases.min() < -375 < phases.max() < high


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder of a fit to a check-out, in which the inertia is 10% up and wheel 2 is reversed."""
    folder = tmp_path_factory.mktemp("fit")
    script = [{"at": 1.0 + 2 * i, "wheel_torques": torques} for i, torques in enumerate((0.1 * np.eye(5, 4)).tolist())]
    changes = {"duration": 12.0, "checks": [], "sensors.gyro.noise_deg_s": 0.002, "fsw.mode": "open-loop"}
    changes |= {"initial.wheel_speeds_rpm": [900, -300, 600, 0], "fsw.script": script}
    truth = {"plant.inertia_scale": 1.1, "plant.wheels.scale": [1, -1, 1, 1]}
    hil.run("benchmark-wheels", changes | truth, log=folder / "a.log")
    hil.fit(folder / "a.log", "benchmark-wheels", folder / "fitted.toml", changes, report=folder / "fit.html")
    return folder


def test_what_a_fit_changed_comes_first(fitted):
    names = [row[0] for row in Report(fitted / "fit.html").rows()]
    assert names == ["inertia xx", "inertia yy", "inertia zz", "wheel 2 torque scale"]


def test_a_fit_names_the_file_that_it_wrote(fitted):
    assert Report(fitted / "fit.html").each("code") == [str(fitted / "fitted.toml")]


def test_a_fit_shows_no_negative_zero(fitted):
    assert [cell for cell in Report(fitted / "fit.html").each("td") if cell.startswith("-0 ")] == []
