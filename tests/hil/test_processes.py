"""Plant and flight software as real processes, over real sockets and pseudo-terminals."""

import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import hil
from protocol.errors import GyrostatWarning
from support import ROOT, SHORT, cli, codes, finish, read_until, sets, size, wait_for

ENDLESS = sets({"duration": 9000.0, "checks": []})
SLOW = [*ENDLESS, "--set=rate_hz=20"]


def exported(log):
    hil.export(log, log.with_suffix(".csv"))
    return log.with_suffix(".csv").read_bytes()


def in_process(folder, name, changes):
    hil.run(name, changes, log=folder / "inproc.log", keep=False)
    return exported(folder / "inproc.log")


def flying(log, more=40_000):
    start = size(log)
    wait_for(lambda: size(log) > start + more)


def children(process):
    return [int(pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def gone(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


@pytest.mark.parametrize("name", ["cmg-faults-rls", "all-actuators"])
def test_every_link_gives_the_same_csv_and_replays_bit_for_bit(tmp_path, name):
    changes = {"duration": 12.0}
    expected = in_process(tmp_path, name, changes)
    assert expected.count(b"\n") == 1202
    for link in ("zmq", "serial"):
        hil.run(name, changes, link=link, log=tmp_path / f"{link}.log", fsw_log=tmp_path / f"{link}-fsw.log")
        assert exported(tmp_path / f"{link}.log") == expected
        for log in (f"{link}.log", f"{link}-fsw.log"):
            replayed = hil.replay(tmp_path / log)
            assert (replayed.compared, replayed.largest_difference) == (1201, 0)


@pytest.mark.long
def test_the_demonstration_passes_across_two_processes(start):
    code, out, _ = finish(start("run", "cmg-faults"))
    assert code == 0
    assert all(
        words in out for words in ("at most 55 s", "Settling time", "gimbal 100%", "Link", "all 6 checks passed")
    )


@pytest.mark.parametrize("first", ["plant", "fsw"])
@pytest.mark.parametrize("line", ["zmq", "serial"])
@pytest.mark.long
def test_started_by_hand_in_either_order(start, tmp_path, modem, address, first, line):
    ends = {"plant": modem.a, "fsw": modem.b} if line == "serial" else dict.fromkeys(("plant", "fsw"), address)
    sides = {}
    for side in sorted(ends, key=lambda side: side != first):
        sides[side] = start(side, "cmg-faults", "--link", ends[side], *sets(SHORT), "--log", f"{side}.log", "--json")
        read_until(sides[side].stderr, "Waiting for")
    for process in sides.values():
        code, out, _ = finish(process)
        assert (code, json.loads(out)["ticks"]) == (0, 201)
    assert exported(tmp_path / "plant.log") == in_process(tmp_path, "cmg-faults", SHORT)


@pytest.mark.parametrize("link", ["zmq", "serial"])
@pytest.mark.long
def test_a_hostile_line_changes_nothing_in_lockstep(tmp_path, link):
    changes = {"duration": 12.0}
    faults = {"link": dict.fromkeys(("drop", "damage", "repeat", "late"), 0.01)}
    result = hil.run("cmg-faults-rls", changes | faults, link=link, log=tmp_path / "lossy.log")
    assert min(result.link["resent"], result.link["damaged"], result.link["repeated"]) > 5
    assert exported(tmp_path / "lossy.log") == in_process(tmp_path, "cmg-faults-rls", changes)


def test_real_time_equals_lockstep_up_to_the_first_miss():
    changes = SHORT | {"rate_hz": 10, "duration": 4.0}
    timed = hil.run("cmg-faults-rls", changes, link="zmq", realtime=True, speed=2.0)
    clean = np.cumsum(timed.data["missed"]) == 0
    assert clean[0]
    assert (
        timed.data["gimbal_rate_command"][clean].tobytes()
        == hil.run("cmg-faults-rls", changes).data["gimbal_rate_command"][clean].tobytes()
    )
    assert {"lateness_p99", "round_trip_median", "cycle_time_worst", "missed"} <= set(timed.timing)


def test_a_real_time_log_with_dropouts_replays_exactly(tmp_path):
    logs = {"log": tmp_path / "plant.log", "fsw_log": tmp_path / "fsw.log"}
    result = hil.run("cmg-faults-rls", SHORT | {"link.drop": 0.1}, link="zmq", realtime=True, **logs)
    own = hil.read_log(logs["fsw_log"])
    assert min(result.timing["missed"], own["missed"].sum()) > 5
    assert "late" in codes(own.events)
    assert "sensor-lost" not in codes(own.events)
    replayed = hil.replay(logs["fsw_log"])
    assert (replayed.compared, replayed.largest_difference) == (len(own["time"]), 0)
    with pytest.warns(GyrostatWarning, match="flight software's own log"):
        hil.replay(logs["log"])


def test_a_line_too_slow_is_refused_and_the_advice_works(tmp_path):
    words = "run", "cmg-faults", "--link=serial", "--realtime", "--baud=115200", *sets(SHORT)
    code, _, err = cli(*words)
    assert code == 2
    assert "115200 baud carries 115 at 100 Hz" in err
    assert "--baud 460800" in err
    advice = err[err.index("--float32") :].split()
    assert cli(*words, *advice, "--log", tmp_path / "thin.log").code == 0
    data = hil.read_log(tmp_path / "thin.log")
    assert 0 < np.isfinite(data["estimated_attitude_w"]).mean() <= 1 / int(advice[-1]) + 0.01
    assert data["pointing_error"][-1] < data["pointing_error"][0] - 0.01


def test_float32_on_the_line_keeps_the_limit_and_still_replays(tmp_path):
    result = hil.run("cmg-faults", SHORT, link="serial", float32=True, log=tmp_path / "narrow.log")
    assert 1 - 2e-7 < result.metrics["peak_gimbal_use"] <= 1
    assert hil.replay(tmp_path / "narrow.log").largest_difference == 0


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.long
def test_run_leaves_no_child_behind(start, tmp_path, stop):
    process = start(
        "run", "cmg-faults", *ENDLESS, "--log", "run.log", preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    )
    flying(tmp_path / "run.log")
    (child,) = children(process)
    process.send_signal(stop)
    assert finish(process).code == (-9 if stop == signal.SIGKILL else 130)
    assert gone(child) or (stop == signal.SIGKILL and wait_for(lambda: gone(child)))
    if stop == signal.SIGKILL:
        with pytest.warns(GyrostatWarning, match="ends early"):
            assert hil.replay(tmp_path / "run.log").matched
    else:
        assert hil.replay(tmp_path / "run.log").matched


def test_run_reports_the_death_of_its_child(start, tmp_path):
    process = start("run", "cmg-faults", *ENDLESS, "--log", "run.log", "--timeout=1")
    flying(tmp_path / "run.log")
    os.kill(children(process)[0], signal.SIGKILL)
    code, _, err = finish(process)
    assert (code, "process ended with status -9" in err) == (3, True)


@pytest.mark.parametrize(
    ("victim", "mode"), [("plant", []), ("fsw", []), ("plant", ["--realtime"]), ("fsw", ["--realtime"])]
)
@pytest.mark.long
def test_when_one_side_is_killed_the_other_says_so_and_closes_its_log(start, tmp_path, address, victim, mode):
    survivor = "fsw" if victim == "plant" else "plant"
    doomed = start(victim, "cmg-faults", "--link", address, *SLOW, *mode)
    read_until(doomed.stderr, "Waiting for")
    process = start(survivor, "cmg-faults", "--link", address, *SLOW, *mode, "--log=left.log", "--timeout=1.5")
    flying(tmp_path / "left.log", 15_000)
    doomed.kill()
    code, _, err = finish(process)
    assert code == 3
    assert "has been silent for 1.5 s" in err
    data = hil.read_log(tmp_path / "left.log")  # a warning would be an error here
    if mode and victim == "fsw":
        assert "watchdog" in codes(data.events)
        assert not data["gimbal_rate_command"][-10:].any()


@pytest.mark.parametrize("victim", ["plant", "fsw"])
@pytest.mark.long
def test_with_reconnect_a_restarted_peer_is_recognised(start, tmp_path, address, victim):
    survivor = "fsw" if victim == "plant" else "plant"
    process = start(survivor, "cmg-faults", "--link", address, *ENDLESS, "--log=left.log", "--reconnect")
    doomed = start(victim, "cmg-faults", "--link", address, *ENDLESS)
    flying(tmp_path / "left.log")
    doomed.kill()
    doomed.wait()
    start(victim, "cmg-faults", "--link", address, *ENDLESS)
    assert "new" in read_until(process.stderr, "reconnected")
    flying(tmp_path / "left.log")
    process.terminate()
    assert finish(process).code == 130
    assert hil.replay(tmp_path / "left.log").matched


@pytest.mark.long
def test_a_deaf_peer_and_an_outage_on_a_serial_line(start, tmp_path, modem):
    modem.connected = False
    line = *SLOW, "--reconnect", "--timeout=30"
    plant = start("plant", "cmg-faults", "--link", modem.a, *line, "--realtime", "--log=plant.log")
    fsw = start("fsw", "cmg-faults", "--link", modem.b, *line)
    read_until(plant.stderr, "Waiting for")
    read_until(fsw.stderr, "Waiting for")
    time.sleep(2)
    for connected in (True, False, True):
        modem.connected = connected
        flying(tmp_path / "plant.log", 25_000)
    plant.terminate()
    assert "the plant stopped" in read_until(fsw.stderr, "peer-lost")
    finish(plant)
    data = hil.read_log(tmp_path / "plant.log")
    silent = np.convolve(data["missed"], np.ones(11), "same") == 11  # well inside the outage
    assert silent.any()
    assert not data["gimbal_rate_command"][silent].any()
    assert data["gimbal_rate_command"][-5:].any()


def test_a_second_or_mismatched_flight_software_is_refused(start, tmp_path, address):
    plant = start("plant", "cmg-faults", "--link", address, *SLOW, "--realtime", "--log=plant.log")
    start("fsw", "cmg-faults", "--link", address, *SLOW)
    flying(tmp_path / "plant.log", 10_000)
    for words, cause in [
        (["cmg-faults", *SLOW], "another flight software is connected"),
        (
            ["benchmark-wheels"],
            "rate 100 Hz in the flight software, 20 Hz in the plant; gimbal count 0 in the flight software, 4",
        ),
    ]:
        code, _, err = cli("fsw", *words, "--link", address)
        assert code == 3
        assert cause in err
    assert cli("plant", "cmg-faults", "--link", address)[::2] == (
        3,
        f"error: cannot listen on {address}: address already in use\n",
    )
    flying(tmp_path / "plant.log", 10_000)
    assert plant.poll() is None


def test_failures_to_connect_cost_no_old_log(tmp_path, address):
    (old := tmp_path / "old.log").write_text("precious")
    assert cli("run", "cmg-faults", "--link=inproc", "--log", old).code == 2
    for side in ("plant", "fsw"):
        for link, cause in ((tmp_path / "ttyUSB7", "no such port"), (address, "within 0.2 s")):
            code, _, err = cli(side, "cmg-faults", "--link", link, "--log", old, "--force", "--timeout=0.2")
            assert code == 3
            assert cause in err
    assert old.read_text() == "precious"
    assert cli("run", "cmg-faults", "--link=inproc", "--log", old, "--force", "--set=duration=1").code == 1
    assert len(hil.read_log(old)["time"]) == 101


@pytest.mark.parametrize(
    ("kp", "mode", "expected"),
    [(0.1422, [], 0), (0.15, [], 1), (0.15, ["--tolerance=1.1"], 0), (0.1422, ["--realtime", "--tolerance=1.1"], 0)],
)
@pytest.mark.long
def test_replay_to_an_outside_flight_software(start, tmp_path, address, kp, mode, expected):
    hil.run("cmg-faults", SHORT, log=tmp_path / "run.log")
    fsw = start("fsw", "cmg-faults", "--link", address, f"--set=fsw.controller.kp={kp}")
    code, out, _ = cli("replay", tmp_path / "run.log", "--link", address, "--json", *mode)
    found = json.loads(out)
    assert (bool(found["differing"]), found["ticks"], finish(fsw).code) == (expected, 201, 0)
    assert found["compared"] == 201 or ("--realtime" in mode and found["compared"] > 0)
    assert code == (expected or found["compared"] < 201)


@pytest.mark.parametrize("side", ["plant", "fsw"])
def test_live_telecommands_are_answered_logged_and_replayed(start, tmp_path, address, side):
    assert cli("keys", tmp_path / "keys").code == 0
    secure, ports = ["--keys", tmp_path / "keys"], ["--commands=tcp://127.0.0.1:*", "--log=live.log"]
    sides = {
        name: start(name, "cmg-faults", "--link", address, *ENDLESS, *secure, *ports * (name == side))
        for name in ("plant", "fsw")
    }
    to = ["--to", read_until(sides[side].stderr, "Taking telecommands").split()[-1]]
    flying(tmp_path / "live.log")
    assert cli("send", "mode", "standby", *to, "--timeout=0.3").code == 3  # without the key
    assert cli("send", "target", "slew", "attitude=[0,1,0,0]", *to, *secure).out.startswith("Accepted at")
    assert cli("send", "set", "controller.kp=0.3", *to, *secure).code == 0
    assert cli("send", "mark", "gimbal", "7", "failed", *to, *secure).code == 2
    assert cli("send", "inject", "gimbal", "4", "bias", "value_deg_s=1", *to, *secure).code == (
        0 if side == "plant" else 2
    )
    sides[side].terminate()
    finish(sides[side])
    assert codes(hil.read_log(tmp_path / "live.log").events).count("accepted") == (3 if side == "plant" else 2)
    assert hil.replay(tmp_path / "live.log").matched


def test_a_session_is_the_same_with_a_flight_software_on_a_serial_port(start, modem):
    def fly(link):
        with hil.Session("agile-mission", link=link) as bench:
            bench.run_until(2.0)
            answer = bench.send("target", type="slew", attitude=np.array([0.8, 0, 0.6, 0]))
            bench.inject("gimbal", 1, type="stuck")
            bench.run_until(lambda: "isolated" in codes(bench.events), timeout=20)
            with pytest.raises(TimeoutError):
                bench.run_until(lambda: False, timeout=0.1)
            return answer, bench.time, bench.mode, bench.read("true_attitude").tolist()

    expected = fly("inproc")
    fsw = start("fsw", "agile-mission", "--link", modem.b)
    assert fly(modem.a) == expected
    assert finish(fsw).code == 0


@pytest.mark.long
def test_a_plugin_flies_across_two_processes_and_a_log_never_loads_it(start, tmp_path):
    (tmp_path / "sim.py").write_text("raise SystemExit('the folder must not shadow our packages')")
    plugin = "--plugin", ROOT / "examples/sliding_mode.py"
    words = "run", "benchmark-wheels", "--set=fsw.controller.type=sliding-mode", "--set=rate_hz=20", "--log=own.log"
    assert finish(start(*words, *plugin)).code == 0
    assert finish(start("replay", "own.log", *plugin)).code == 0
    assert "need --plugin" in cli("replay", tmp_path / "own.log").err
    assert cli("export", tmp_path / "own.log", tmp_path / "own.csv").code == 0
    (tmp_path / "broken.py").write_text("import fsw\nfsw.nothing")
    assert (
        "broken.py, line 2: AttributeError"
        in cli("run", "slew", "--link=inproc", "--plugin", tmp_path / "broken.py").err
    )
