"""What a release showed keeps working, and what it stored keeps opening. No sample here may ever be changed."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from manual import follow
from released.conversation import VEHICLES, conversation, named

import hil
from protocol.events import Event, Severity
from protocol.wire import messages
from protocol.wire.codec import Codec
from protocol.wire.framing import Deframer, frame
from support import cli

SAMPLES = Path(__file__).with_name("samples")


@pytest.mark.long
def test_the_released_manual_runs(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow((SAMPLES / "manual-0.1.0.md").read_text(), start) == 5


def test_protocol_1_is_spoken_byte_for_byte():
    stored, spoken = (SAMPLES / "protocol-1.bin").read_bytes(), b""
    heard = iter(Deframer().feed(stored))
    for vehicle in (hil.load(name).vehicle for name in VEHICLES):
        for codec in Codec(vehicle), Codec(vehicle, float32=True):
            ours = conversation(vehicle, codec, messages, Event(Severity.INFO, "accepted", "mode", 9))
            spoken += b"".join(map(frame, ours))
            hello, _, telemetry, command, housekeeping, _ = (codec.decode(next(heard)) for _ in ours)
            assert codec.mismatch(hello) == ""
            assert np.nanmax(np.abs(telemetry.values - named(vehicle.telemetry))) == 0
            np.testing.assert_array_equal(command.values, named(vehicle.command))
            np.testing.assert_array_equal(housekeeping.values, named(vehicle.housekeeping))
    assert spoken == stored


def test_format_1_of_logs_and_scenarios_still_opens(tmp_path):
    data = hil.read_log(SAMPLES / "format-1.log")
    assert (len(data["time"]), data.scenario["name"], data["true_wheel_speed_1"][0]) == (6, "format-1", 10.0)
    assert [event.code for event in data.events if event.severity == 0].count("accepted") == 2
    assert hil.replay(SAMPLES / "format-1.log", tolerance=1e-6).matched
    hil.report(SAMPLES / "format-1.log", tmp_path / "report.html")
    np.testing.assert_allclose(
        hil.run(SAMPLES / "format-1.toml").data["true_attitude"][:3], data["true_attitude"][:3], atol=1e-4
    )


def test_format_1_with_the_devices_of_a_plugin_still_opens():
    data = hil.read_log(SAMPLES / "format-1-devices.log")
    np.testing.assert_array_equal(data["measured_spectrum"][-1], np.arange(12.0))
    assert data["true_push"][-1].tolist() == [0.5, -0.25]
    assert data["fan_use"][-1] == 0.5


def test_format_1_of_a_campaign_resumes_and_keeps_its_results(tmp_path):
    def results():
        with (folder / "results.csv").open() as file:
            return list(csv.DictReader(file))

    folder = shutil.copytree(SAMPLES / "format-1-campaign", tmp_path / "campaign")
    stored = results()
    resumed = cli("campaign", folder / "scenario.toml", "--runs=3", "--workers=1", "--out", folder)
    assert resumed.code == 0
    assert "begun with Gyrostat 0.1.0" in resumed.err
    *kept, added = results()
    assert [{name: row[name] for name in stored[0]} for row in kept] == stored
    assert added.keys() >= stored[0].keys()
