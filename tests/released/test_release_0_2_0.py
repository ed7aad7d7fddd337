"""What release 0.2.0 showed and exported keeps working, and what it wrote keeps opening. Never change its samples."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from manual import follow
from released.exported import exported

import hil
from hil.record.log import LogReader
from hil.rows import LoggedEvent
from support import cli, finish, needs

SAMPLES = Path(__file__).with_name("samples") / "0.2.0"
EXAMPLES = SAMPLES / "examples"
RELEASED = json.loads((SAMPLES / "exported.json").read_text())
PYTHON = [sys.executable]
SWEPT = "--at=0.4", "--device=wheel 1", "--device=wheel_tachometer 2", "--type=dead", "--type=off", "--workers=1"


def results(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def as_released(rows, stored):
    """Rows with only the columns that were stored. The command that flies a case again names its folder."""
    return [{name: row[name] for name in stored[0] if name != "command"} for row in rows]


def takes(now, then):
    """Whether each released argument has kept its name, and its place if it had one."""
    placed = [name for name in then if not name.startswith("*")]
    return now[: len(placed)] == placed and {name.lstrip("*") for name in then} <= {name.lstrip("*") for name in now}


def test_every_exported_name_and_public_member_still_exists():
    assert sorted(RELEASED.keys() - exported().keys()) == []


def test_every_exported_function_and_method_takes_the_same_arguments():
    now = exported()
    assert [name for name, then in RELEASED.items() if then and not takes(now.get(name) or [], then)] == []


def test_a_model_may_use_the_released_names_of_its_faults_and_true_parameters(plug):
    plug("""
        JET = sim.kinds.add(sim.ActuatorKind("jet", sim.TorquerSheet, sim.Channel("jet_torque", "N m"), slot=32))

        @sim.models.register(JET)
        class Jets(sim.Actuator):
            leak = 0.0

            def afflict(self, device, index, faults):
                super().afflict(device, index, faults)
                self.leak = self.truly.scale

            def torque(self, time, truth, outputs):
                return self.leak, 0, 0
    """)
    changes = {
        "duration": 0.4,
        "checks": [],
        "timeline": [],
        "spacecraft.wheels.max_torque": 1e-9,
        "spacecraft.jets": {"axes": [[1, 0, 0]], "max_torque": 0.1},
        "plant.jets.scale": 0.5,
        "faults": [{"device": "jet", "type": "dead"}],
    }
    assert hil.run(SAMPLES / "faults.toml", changes).data["true_control_torque"][0, 0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("page", "blocks"), [("python.md", 3), ("plugins.md", 5), ("your-code.md", 2)])
def test_the_manual_runs(page, blocks, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow((SAMPLES / "manual" / page).read_text(), start) == blocks


@pytest.mark.long
@pytest.mark.parametrize("example", ["flight.py", "horizon_sensor.py", "sliding_mode.py", "triad.py"])
def test_an_example_runs_as_its_docstring_says(example, start, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    line = next(line for line in (EXAMPLES / example).read_text().splitlines() if line.startswith("gyrostat run "))
    assert finish(start(*line.split()[1:])).code == 0


@pytest.mark.long
def test_the_example_bench_tests_pass(start, tmp_path):
    shutil.copy(EXAMPLES / "test_bench.py", tmp_path)
    plain = os.environ | {"GYROSTAT_LINK": "inproc", "PYTEST_ADDOPTS": ""}
    assert "2 passed" in finish(start("-m", "pytest", "-q", "test_bench.py", program=PYTHON, env=plain)).out


@pytest.mark.long
@needs("cc")
def test_the_example_library_flies(tmp_path):
    library = EXAMPLES / "library"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "c.so", library / "controller.c"], check=True)
    assert hil.run(library / "campaign.toml", fsw=tmp_path / "c.so", interface=library / "interface.toml").passed


@pytest.mark.long
@needs("cc")
def test_the_example_firmware_closes_the_loop(start, tmp_path, modem):
    firmware = EXAMPLES / "firmware"
    subprocess.run(["make", "-C", firmware, "host", f"BUILD={tmp_path}"], check=True, capture_output=True)
    start(modem.b, program=[tmp_path / "peer"])
    assert hil.run(firmware / "scenario.toml", link=modem.a, timeout=30).passed


@pytest.mark.long
def test_the_example_bench_passes_the_probe(start, modem):
    start(EXAMPLES / "bench/bench.py", modem.a, program=PYTHON)
    assert cli("probe", EXAMPLES / "bench/bench.toml", "--link", modem.b, "--peer=plant", "--timeout=60").code == 0


@pytest.mark.parametrize(
    ("folder", "scenario"), [("structs", EXAMPLES / "structs/scenario.toml"), ("devices", "air-bearing")]
)
def test_an_example_interface_fits_its_vehicle(folder, scenario):
    assert cli("interface", EXAMPLES / folder / "interface.toml", "--scenario", scenario).code == 0


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("fault", {"device": "wheel", "number": 2, "fault": "dead"}),
        ("isolated", {"device": "wheel", "number": 2}),
        ("accepted", {"device": "wheel", "number": 4, "health": "failed"}),
        ("mode", {}),
    ],
)
def test_the_events_of_a_log_gain_their_fields(code, fields):
    assert [event.fields for event in hil.read_log(SAMPLES / "faults.log").events if event.code == code] == [fields]


def test_a_log_keeps_its_verdict():
    """It has one isolation, and none of a healthy device."""
    reader = LogReader(SAMPLES / "faults.log")
    evaluation = reader.run.evaluation()
    for part in reader.blocks():
        if isinstance(part, LoggedEvent):
            evaluation.hear(part)
        else:
            evaluation.add(part)
    assert [check.value for check in evaluation.result("faults").checks] == [1, 0]


def test_a_log_replays():
    assert hil.replay(SAMPLES / "faults.log", tolerance=1e-6).matched


def test_the_scenario_of_a_log_raises_the_same_events_today():
    def told(events):
        return [(*event, event.fields) for event in events]

    assert told(hil.run(SAMPLES / "faults.toml").events) == told(hil.read_log(SAMPLES / "faults.log").events)


@pytest.mark.long
def test_a_campaign_of_a_python_class_resumes_and_keeps_its_results(tmp_path):
    folder = shutil.copytree(SAMPLES / "campaign", tmp_path / "campaign")
    stored, flight = results(folder), shutil.copy(EXAMPLES / "flight.py", tmp_path)
    resumed = cli("campaign", folder / "scenario.toml", "--fsw", flight, "--runs=3", "--workers=1", "--out", folder)
    assert resumed.code == 0, resumed
    *kept, _ = results(folder)
    assert as_released(kept, stored) == as_released(stored, stored)


def test_a_sweep_resumes_and_keeps_its_findings(tmp_path, here):
    folder = shutil.copytree(SAMPLES / "sweep", tmp_path / "sweep")
    stored = results(folder)
    resumed = cli("sweep", SAMPLES / "faults.toml", *SWEPT, "--out", folder)
    assert resumed.code == 0, resumed
    assert as_released(results(folder), stored) == as_released(stored, stored)
