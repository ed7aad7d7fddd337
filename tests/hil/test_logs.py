import csv
import json
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

import hil
from hil.record.export.formats import cell
from hil.record.versions import versions
from protocol.errors import GyrostatWarning
from support import SHORT, cli


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "run.log"
    hil.run("cmg-faults-rls", SHORT | {"faults.1.at": 0.5}, log=path)
    return path


def rows_end_at(data):
    """The offset just after each row's frame. A row starts with the bytes of `[1, ...`."""
    ends, offset = [], 0
    for stretch in data.split(b"\0"):
        offset += len(stretch) + 1
        ends += [offset] * (stretch[1:3] == b"\x92\x01")
    return np.array(ends)


def read_damaged(path, data):
    path.write_bytes(data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = hil.read_log(path)
    assert len(caught) == 1
    return recording


@given(st.floats(0, 0.9999))
def test_a_log_cut_at_any_byte_yields_every_whole_record_and_one_warning(log, share):
    data, whole = log.read_bytes(), hil.read_log(log)
    header = data.index(b"\0", 1) + 1
    cut = header + int(share * (len(data) - header))
    kept = np.count_nonzero(rows_end_at(data) <= cut)
    np.testing.assert_array_equal(
        read_damaged(log.with_name("cut.log"), data[:cut])["true_attitude"], whole["true_attitude"][:kept]
    )


@given(st.floats(0.1, 0.9), st.integers(1, 5000), st.sampled_from([b"\0", b"\xff", b""]))
def test_reading_resumes_after_a_damaged_stretch(log, share, length, filler):
    data = log.read_bytes()
    start = data.index(b"\x92\x01", int(share * len(data)))
    ticks = read_damaged(log.with_name("damaged.log"), data[:start] + filler * length + data[start + length :])["tick"]
    assert ticks[-1] == 200
    assert 1 <= 201 - len(ticks) <= 2 + length / 800


def test_what_is_not_a_log_is_refused(log, tmp_path):
    for name, data in {"empty": b"", "text": b"time,x\n", "headless": log.read_bytes()[100:]}.items():
        (tmp_path / name).write_bytes(data)
        assert cli("replay", tmp_path / name)[::2] == (
            2,
            f"error: {tmp_path / name} is not a Gyrostat log, or its header is damaged\n",
        )
    assert "No such file" in cli("export", tmp_path / "missing.log", tmp_path / "out.csv").err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_and_stops_only_lockstep():
    with pytest.warns(GyrostatWarning, match="no space left"):
        assert hil.run("cmg-faults", SHORT, log="/dev/full", force=True, realtime=True, speed=10.0).ticks == 201
    with pytest.raises(hil.InputError, match="no space left"):
        hil.run("cmg-faults", SHORT, log="/dev/full", force=True)


def test_replay_with_a_change_names_the_first_tick_and_field(log):
    code, out, _ = cli("replay", log)
    assert (code, out.splitlines()[0]) == (0, "Replayed 201 ticks. All 201 compared commands match bit for bit.")
    code, out, _ = cli(
        "replay", log, "--json", '--set=timeline=[{at=1.5,command="mark",device="gimbal",number=3,health="failed"}]'
    )
    assert (code, json.loads(out)["first"]["tick"]) == (1, 150)
    assert json.loads(out)["first"]["field"].startswith("gimbal_rate_command_")
    assert "The first is at tick 0" in cli("replay", log, "--set=fsw.controller.kp=0.01").out


def test_named_arrays_have_units(log):
    data = hil.read_log(log)
    assert (data["true_body_rate"].shape, data["true_body_rate_x"].shape, data.units["true_body_rate"]) == (
        (201, 3),
        (201,),
        "rad/s",
    )
    assert [(event.time, event.text) for event in data.events] == [(0.5, "gimbal 1 effectiveness 0.5")]
    with pytest.raises(KeyError, match="did you mean"):
        data["pointing_eror"]


def test_the_csv_has_every_tick_at_full_precision(log, tmp_path):
    assert cli("export", log, tmp_path / "out.csv").code == 0
    data, rows = hil.read_log(log), list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [rows[0]["time"], rows[-1]["time"], rows[0]["mode"]] == ["0.0", "2.0", "pointing"]
    for column in set(rows[0]) - {"mode"}:
        np.testing.assert_array_equal([float(row[column] or "nan") for row in rows], data[column])


def test_an_export_replaces_only_its_own_kind(log, tmp_path):
    out = tmp_path / "out.csv"
    assert [cli("export", log, out).code, cli("export", log, out, "--timing").code] == [0, 0]
    assert "cycle_time" in out.read_text()
    out.write_text("a day of bench data")
    assert (cli("export", log, out).code, out.read_text()) == (2, "a day of bench data")
    assert ".csv, .mcap, .mat or .aem" in cli("export", log, tmp_path / "out.xls").err


def test_mcap_reads_back(log, tmp_path):
    hil.export(log, tmp_path / "out.mcap")
    topics = {}
    with (tmp_path / "out.mcap").open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            fields = json.loads(message.data, parse_constant=pytest.fail)
            assert set(fields) <= set(json.loads(schema.data)["properties"])
            topics.setdefault(channel.topic, []).append((message.log_time, fields))
    assert [fields["true_attitude_w"] for _, fields in topics["/truth"]] == hil.read_log(log)[
        "true_attitude_w"
    ].tolist()
    assert (topics["/events"][0][0], topics["/command"][-1][0]) == (500_000_000, 2_000_000_000)


def test_text_stays_text_in_csv_and_in_the_terminal():
    assert [cell(value) for value in ("=1+1", "-x", 'a,"b"', -1.5, float("nan"))] == [
        "'=1+1",
        "'-x",
        '"a,""b"""',
        "-1.5",
        "",
    ]
    name = r'"[red]x[/red] \u001b]0;owned\u0007"'
    out = cli(
        "run", "slew", "--link=inproc", "--set=duration=0.1", f"--set=name={name}", f"--set=checks.1.name={name}"
    ).out
    assert out.count("[red]x[/red]") == 2
    assert "\x1b" not in out


def test_a_log_that_lost_its_first_command_compares_nothing_and_is_no_match(tmp_path):
    hil.run(
        "cmg-faults",
        SHORT | {"duration": 0.3, "link.latency": 0.007},
        link="zmq",
        realtime=True,
        log=tmp_path / "late.log",
    )
    code, out, _ = cli("replay", tmp_path / "late.log", "--set=fsw.controller.kp=5", "--json")
    assert (code, json.loads(out)["matched"], json.loads(out)["compared"]) == (1, False, 0)


def test_a_damaged_log_is_no_match(tmp_path):
    hil.run("benchmark-wheels", SHORT, log=tmp_path / "run.log")  # whose controller has no memory
    data = (tmp_path / "run.log").read_bytes()
    (tmp_path / "run.log").write_bytes(data[: len(data) // 2] + data[len(data) // 2 + 5000 :])
    with pytest.warns(GyrostatWarning, match="damaged"):
        found = hil.replay(tmp_path / "run.log")
    assert (found.differing, found.matched, found.omissions) == (0, False, ("the log is damaged",))


def test_a_difference_names_the_versions_that_have_changed(log, monkeypatch):
    monkeypatch.setitem(versions(), "daqp", "99")
    assert "daqp" not in cli("replay", log).out
    assert f"daqp {metadata.version('daqp')} (now 99); try" in cli("replay", log, "--set=fsw.controller.kp=0.2").out
