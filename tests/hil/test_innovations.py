"""Each sensor's status: on the flight software, in a replay, and in the report."""

import json
import re

import numpy as np
import pytest

import fsw
import hil
from hil.playback import logged_innovations as replaying
from hil.record.log import LogReader
from sim import Plant
from support import ROOT, cli, scenario

OUTLIER = {"at": 20.0, "until": 20.3, "device": "star_tracker", "type": "bias", "value_deg": [1, 0, 0]}
GLITCH = {"at": 30.0, "until": 30.1, "device": "gyro", "type": "bias", "value_deg_s": [10, 0, 0]}
TABLES = {
    "duration": 60.0,
    "rate_hz": 10,
    "spacecraft__wheels": {"axes": np.eye(3).tolist(), "inertia": 0.01, "max_torque": 0.1},
    "orbit": {"altitude_km": 500},
    "sensors": {
        "gyro": {"noise": 1e-4},
        "star_tracker": {"noise": 1e-4, "latency": 0.2},
        "magnetometer": {"noise_nt": 100, "rate_hz": 2},
        "gnss": {},
    },
    "plant__max_step": 0.1,
    "faults": [OUTLIER, GLITCH],
    "fsw": {"navigation": {"type": "mekf"}},
}


def statuses_of(flown):
    """What the flight software shows after each cycle."""
    plant, flight = Plant(flown.vehicle, flown), fsw.FlightSoftware(flown.vehicle, flown.fsw)
    found = []
    for _ in range(flown.last_tick + 1):
        plant.step(flight.step(plant.telemetry))
        found.append(flight.sensor_status())
    return found


@pytest.fixture(scope="module")
def statuses():
    return statuses_of(scenario(**TABLES))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("innovations") / "run.log"
    hil.run(scenario(**TABLES), log=path)
    return path


@pytest.fixture(scope="module")
def replayed(log):
    return hil.replay(log)


def samples(statuses, sensor):
    return list({one[sensor].time: one[sensor] for one in statuses if sensor in one}.values())


def test_each_sensor_of_the_filter_has_a_status_in_its_own_unit(statuses):
    units = {name: status.unit for name, status in statuses[-1].items()}
    assert units == {"gyro": "rad/s", "star_tracker": "rad", "magnetometer": "T"}


def test_there_is_no_status_before_the_first_sample_is_tested(statuses):
    assert statuses[0] == {}


def test_other_navigation_has_no_status():
    assert statuses_of(scenario(duration=0.1))[-1] == {}


@pytest.mark.parametrize(("sensor", "times"), [("star_tracker", [19.8, 19.9, 20.0]), ("gyro", [30.0])])
def test_the_faulty_samples_are_rejected_at_the_time_they_were_taken(statuses, sensor, times):
    assert [one.time for one in samples(statuses, sensor) if not one.fused] == pytest.approx(times)


@pytest.mark.parametrize("sensor", ["star_tracker", "gyro", "magnetometer"])
def test_a_test_ratio_above_one_is_a_rejection(statuses, sensor):
    assert all((one.test_ratio > 1) != one.fused for one in samples(statuses, sensor))


def test_the_innovation_is_the_sample_less_its_prediction(statuses):
    outlier = next(one for one in samples(statuses, "star_tracker") if not one.fused)
    assert np.degrees(outlier.innovation) == pytest.approx([1, 0, 0], abs=0.03)


@pytest.mark.parametrize("sensor", ["star_tracker", "magnetometer"])
def test_the_variance_is_that_of_the_innovations(statuses, sensor):
    fused = [one for one in samples(statuses, sensor) if one.fused and one.time > 5]
    normalised = [np.square(one.innovation) / one.innovation_variance for one in fused]
    assert np.mean(normalised) == pytest.approx(1, abs=0.25)


def test_the_test_ratio_is_the_nis_over_the_gate(replayed):
    assert replayed.innovations["star_tracker"].test_ratio_mean == pytest.approx(3 / 30, rel=0.15)


@pytest.mark.parametrize("sensor", ["star_tracker", "gyro", "magnetometer"])
def test_a_short_replay_keeps_every_sample(statuses, replayed, sensor):
    expected = [one.test_ratio for one in samples(statuses, sensor)]
    assert replayed.innovations[sensor].series.test_ratio.tolist() == expected


def test_the_first_sample_of_a_tumbling_gyro_is_left_out_of_its_rms(tmp_path):
    calm = {"duration": 20.0, "timeline": [], "faults": [], "checks": [], "initial.body_rate": [0.1, 0.0, 0.0]}
    hil.run("cubesat-mission", calm, log=tmp_path / "run.log")
    gyro = hil.replay(tmp_path / "run.log").innovations["gyro"]
    lengths = np.linalg.norm(gyro.series.innovation, axis=1)
    assert lengths[0] > 0.09
    assert gyro.innovation_rms == pytest.approx(np.sqrt(np.mean(lengths[1:] ** 2)))


def test_a_replay_counts_the_rejections(replayed):
    rejected = {name: one.rejected for name, one in replayed.innovations.items()}
    assert rejected == {"gyro": 1, "star_tracker": 3, "magnetometer": 0}


@pytest.fixture(scope="module")
def thinned(log):
    return replaying.logged_innovations(LogReader(log), most_samples=20).sensors["star_tracker"]


def test_a_thinned_series_is_bounded(thinned):
    assert 10 <= len(thinned.series.time) <= 20


def test_a_thinned_series_keeps_the_worst_sample(thinned):
    assert thinned.series.test_ratio.max() == thinned.test_ratio_peak


def test_thinning_leaves_the_summary_as_it_is(thinned, replayed):
    assert thinned == replayed.innovations["star_tracker"]


def test_the_terminal_shows_the_summary(log):
    assert re.search(r"Test ratio.*\ngyro +598 +1 .*\nstar_tracker +596 +3 ", cli("replay", log).out)


def test_the_json_has_the_summary(log):
    found = json.loads(cli("replay", log, "--json").out)["innovations"]["star_tracker"]
    assert (found["rejected"], len(found["latest"]["innovation_variance"])) == (3, 3)


def report_of(log, folder):
    hil.report(log, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def note_in(report):
    return re.search(r"The innovations are [^<]*", report)[0]


def test_the_report_plots_test_ratios_and_innovations(log, tmp_path):
    titles = re.findall(r"<figcaption>Star tracker: ([^<(]*[^<( ])", report_of(log, tmp_path))
    assert titles == ["test ratio", "innovation in body axes"]


def test_the_report_marks_the_rejected_samples(log, tmp_path):
    assert report_of(log, tmp_path).count('"name": "rejected"') == 2


def test_the_report_says_where_it_stopped_replaying_a_long_log(log, tmp_path, monkeypatch):
    monkeypatch.setattr(replaying, "MOST_TICKS", 100)
    expected = "The innovations are shown only up to 10 s: a report replays only 100 ticks."
    assert note_in(report_of(log, tmp_path)) == expected


def test_the_report_stops_where_the_commands_differ(log, tmp_path, monkeypatch):
    step = fsw.FlightSoftware.step

    def changed(self, telemetry):
        command = step(self, telemetry)
        if telemetry.tick >= 250:
            command.values += 1e-9
        return command

    monkeypatch.setattr(fsw.FlightSoftware, "step", changed)
    assert "only up to 25 s: a replay gives other commands" in note_in(report_of(log, tmp_path))


def test_the_report_says_that_other_navigation_has_none(tmp_path):
    hil.run(scenario(duration=0.1), log=tmp_path / "run.log")
    assert "not shown: only the MEKF has them" in note_in(report_of(tmp_path / "run.log", tmp_path))


def test_the_report_runs_no_plug_in(tmp_path, plug):
    plug(ROOT / "examples" / "triad.py")
    hil.run(scenario(**TABLES | {"duration": 1.0, "faults": []}), log=tmp_path / "run.log")
    assert "not shown: the run had plug-ins" in note_in(report_of(tmp_path / "run.log", tmp_path))


def test_a_log_that_cannot_be_replayed_still_has_a_report(log, tmp_path, monkeypatch):
    monkeypatch.delitem(fsw.controllers.members, "pd")
    assert "not shown: the log cannot be replayed here" in note_in(report_of(log, tmp_path))


def test_warming_up_calls_a_subclass_by_the_earlier_name():
    class Mine(fsw.Navigation):
        rehearsed = False

        def rehearse(self, estimate):
            self.rehearsed = True

    flown = scenario()
    flight = fsw.FlightSoftware(flown.vehicle, flown.fsw)
    navigation = Mine(fsw.StageSettings(), flight.context)
    navigation.warm_up(flight.estimate)
    assert navigation.rehearsed
