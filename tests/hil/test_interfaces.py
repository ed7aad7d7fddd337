"""Runs through an interface, with a peer that knows only its own structs."""

import contextlib
import json
import os
import signal
import socket
import struct
import threading
import time

import numpy as np
import pytest
import serial
import tomli_w

import hil
from support import XYZ, cli, codes, finish, on_a_thread, read_until

VEHICLE = {
    "duration": 20.0,
    "rate_hz": 10,
    "spacecraft": {"inertia": [1.0, 1.2, 0.8], "wheels": {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1}},
    "sensors": {"gyro": {"noise": 1e-4}},
    "initial": {"attitude": [0.995, 0.1, 0, 0]},
    "plant": {"max_step": 0.1},
    "checks": [{"metric": "final_pointing_error", "max_deg": 0.5}],
}
TICK = {"signal": "tick", "type": "u8"}
TELEMETRY = [
    {"bytes": "A5"},
    TICK,
    {"signal": "measured_attitude", "type": "f32", "order": "xyzw"},
    {"signal": "measured_body_rate", "type": "i16", "scale": 1e-4},
]
COMMAND = [{"bytes": "5A"}, TICK, {"signal": "wheel_torque_command", "type": "i16", "unit": "mNm", "scale": 0.01}]
SIZE = 25


@pytest.fixture
def files(tmp_path):
    """Writes the scenario and an interface. Without `echo`, the tick's byte in a command means nothing."""

    def files(echo=False, telemetry=None, command=None, **keys):
        answer = [field if echo or field is not TICK else {"pad": 1} for field in COMMAND]
        table = {
            "telemetry": telemetry or [{"fields": [*TELEMETRY, {"checksum": "sum8"}]}],
            "command": command or [{"fields": [*answer, {"checksum": "sum8"}]}],
        }
        for name, text in (("v.toml", VEHICLE), ("i.toml", table | keys)):
            (tmp_path / name).write_text(tomli_w.dumps(text))
        return tmp_path / "v.toml", tmp_path / "i.toml"

    return files


def answer(frame, order="<"):
    if len(frame) != SIZE or frame[0] != 0xA5 or sum(frame[:-1]) % 256 != frame[-1]:
        return b""
    _, tick, *values = struct.unpack("<BB4f3h", frame[:-1])
    torque = np.sign(values[3]) * 0.8 * np.array(values[:3]) + 1.2e-4 * np.array(values[4:])
    body = struct.pack(f"{order}BB3h", 0x5A, tick, *np.rint(np.clip(torque, -0.1, 0.1) * 1e5).astype(int))
    return body + bytes([sum(body) % 256])


def free_port():
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


@contextlib.contextmanager
def peer(kind, where, reply=answer, delay=0.0):
    """`udp` and `server` listen at a port, `client` calls one, and `serial` opens a path."""
    done = threading.Event()

    def stream(read, write):
        pending = b""
        while not done.is_set():
            with contextlib.suppress(TimeoutError):
                pending += read(SIZE - len(pending))
            if len(pending) == SIZE:
                write(reply(pending))
                pending = b""

    def serve():
        time.sleep(delay)
        if kind == "serial":
            with serial.Serial(where, timeout=0.05) as port:
                port.write(b"booting\r\nREADY v2\r\n")
                return stream(port.read, port.write)
        with socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM) as own:
            if kind == "client":
                while own.connect_ex(("127.0.0.1", where)) and not done.is_set():
                    time.sleep(0.02)
            else:
                own.bind(("127.0.0.1", where))
            own.settimeout(0.05 if kind != "server" else 30)
            while kind == "udp" and not done.is_set():
                with contextlib.suppress(TimeoutError):
                    data, sender = own.recvfrom(100)
                    own.sendto(reply(data), sender)
            if kind != "udp":
                with (
                    own if kind == "client" else (own.listen(), own.accept()[0])[1] as line,
                    contextlib.suppress(OSError),
                ):
                    line.settimeout(0.05)
                    stream(line.recv, line.sendall)
        return None

    with on_a_thread(serve, done):
        yield


def test_every_link_gives_the_same_run_although_the_peer_starts_late(files, modem):
    flown, interface = files()
    runs = []
    for kind, url in (("udp", "udp://127.0.0.1:{}"), ("server", "socket://127.0.0.1:{}"), ("client", "socket://:{}")):
        with peer(kind, port := free_port(), delay=0.4):
            runs.append(hil.run(flown, link=url.format(port), interface=interface, timeout=30))
    with peer("serial", modem.b, delay=0.4):
        runs.append(hil.run(flown, link=modem.a, interface=files(ready="READY")[1], timeout=30))
    assert [(run.passed, run.link["damaged"], run.link["resent"]) for run in runs] == [(True, 0, 0)] * 4
    assert len({run.data["true_attitude"].tobytes() for run in runs}) == 1


def test_the_log_holds_what_was_carried_and_replays_exactly_to_the_peer(files, tmp_path):
    (flown, interface), url = files(), f"udp://127.0.0.1:{(port := free_port())}"
    with peer("udp", port):
        data = hil.run(flown, link=url, interface=interface, log=tmp_path / "run.log").data
        assert hil.replay(tmp_path / "run.log", link=url, interface=interface).matched
        code, out, _ = cli("probe", flown, "--link", url, "--interface", interface, "--peer=fsw", "--json")
    np.testing.assert_allclose(data["measured_body_rate"] * 1e4, np.rint(data["measured_body_rate"] * 1e4), atol=1e-9)
    assert np.isnan(data["measured_wheel_speed"]).all()
    assert (code, "Closed loop" in [finding["name"] for finding in json.loads(out)["findings"]]) == (0, True)
    hil.report(tmp_path / "run.log", tmp_path / "run.html")


def test_a_bad_line_changes_nothing_if_the_peer_echoes_the_tick_and_is_named_if_it_does_not(files):
    (flown, interface), url = files(echo=True), f"udp://127.0.0.1:{(port := free_port())}"
    faults = {"duration": 30.0, "link": {"drop": 0.02, "damage": 0.02, "repeat": 0.05}}
    with peer("udp", port):
        good, bad = (hil.run(flown, changes, link=url, interface=interface) for changes in ({"duration": 30.0}, faults))
        with pytest.raises(hil.LinkError, match="none is sent again unless the peer echoes tick"):
            hil.run(flown, {"link.drop": 0.2}, link=url, interface=files()[1], timeout=0.5)
    assert min(bad.link[name] for name in ("resent", "repeated", "damaged")) > 0
    assert good.data["true_attitude"].tobytes() == bad.data["true_attitude"].tobytes()


def test_in_real_time_the_watchdog_stops_a_stale_command(files):
    def lapsing(frame):
        return b"" if 5 <= frame[1] < 25 else answer(frame)

    with peer("udp", port := free_port(), lapsing):
        result = hil.run(
            files()[0], {"duration": 5.0}, link=f"udp://:{port}", interface=files()[1], realtime=True, speed=5
        )
    assert codes(result.events)[:2] == ["watchdog", "watchdog"]
    assert not result.data["wheel_torque_command"][10:25].any()
    assert result.data["wheel_torque_command"][30:].any()
    assert result.timing["missed"] >= 20


def test_frames_that_do_not_decode_end_the_run_with_the_bytes_and_the_cause(files):
    def xored(frame):
        return answer(frame)[:-1] + bytes([np.bitwise_xor.reduce(list(answer(frame)[:-1]))])

    with peer("udp", port := free_port(), xored):
        code, _, err = cli("plant", files()[0], "--link", f"udp://:{port}", "--interface", files()[1], "--timeout=0.5")
    assert (code, "5A 00" in err, "but xor8 would" in err) == (3, True, True)


def test_datagrams_from_another_host_are_dropped_and_counted(files):
    listen, stranger = free_port(), socket.socket(type=socket.SOCK_DGRAM)
    stranger.bind(("127.0.0.2", 0))

    def after_a_forgery(frame):
        stranger.sendto(b"\x5a\x00\x10\x27\x10\x27\x10\x27\xff", ("127.0.0.1", listen))
        return answer(frame)

    with stranger, peer("udp", port := free_port(), after_a_forgery):
        result = hil.run(files()[0], link=f"udp://:{port}", interface=files()[1], listen=listen)
    assert (result.passed, result.link["foreign"]) == (True, 201)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--link=udp://0.0.0.0:5000"], "not a loopback address"),
        (["--link=socket://0.0.0.0:5000?listen"], "not a loopback address"),
        (["--link=socket://localhost"], "has no port number"),
        (["--link=tcp://:5555"], "plain TCP is socket://"),
        (["--link=imu=pty"], "unknown port 'imu'"),
        (["--link=pty", "--realtime", "--set=link.baud=1200"], "a tick needs 25 bytes, but 1200 baud carries 12"),
    ],
)
def test_a_link_that_cannot_work_or_is_unsafe_is_refused_before_anything_is_sent(files, words, cause):
    code, _, err = cli("plant", files()[0], "--interface", files()[1], *words)
    assert (code, cause in err) == (2, True), err


MIXED = {
    "telemetry": [
        {"port": "a", "encoding": "json", "fields": [{"signal": "measured_attitude", "name": "st.q", "decimals": 6}]},
        {"port": "a", "rate_hz": 20, "encoding": "text", "fields": [{"text": "G"}, TELEMETRY[3]]},
        *(
            {
                "port": "b",
                "when": f"W{n}",
                "framing": "slip",
                "fields": [{"signal": f"measured_wheel_speed_{n}", "type": "f32"}],
            }
            for n in (1, 2, 3)
        ),
    ],
    "command": [
        {"port": "b", "framing": "slip", "fields": [{"bytes": "01"}, COMMAND[2], {"signal": "mode", "type": "u8"}]}
    ],
}


def test_one_file_serves_both_of_our_sides_and_both_logs_replay_exactly(files, start, tmp_path):
    (flown, interface), ports = files(**MIXED), {name: free_port() for name in "ab"}
    links = [f"--link={name}=socket://127.0.0.1:{port}" for name, port in ports.items()]
    fsw = start("fsw", flown, "--interface", interface, *links, "--log=fsw.log")
    listening = {name: f"socket://:{port}" for name, port in ports.items()}
    result = hil.run(flown, link=listening, interface=interface, log=tmp_path / "plant.log", timeout=90)
    assert (finish(fsw).code, result.data["mode"].min(), result.metrics["final_pointing_error"] < 0.01) == (0, 3, True)
    assert [hil.replay(tmp_path / f"{side}.log").matched for side in ("plant", "fsw")] == [True, True]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, None])
def test_however_the_flight_software_ends_it_commands_zero_first(files, start, modem, ending):
    lines = {"encoding": "text", "fields": [{"signal": "measured_attitude"}, {"signal": "measured_body_rate"}]}
    flown, interface = files(telemetry=[lines], command=[{"encoding": "text", "fields": [COMMAND[2]]}])
    with serial.Serial(modem.b, timeout=0.05) as device:
        fsw = start("fsw", flown, "--interface", interface, "--link", modem.a, "--realtime", "--timeout=2")
        read_until(fsw.stderr, "Waiting for")
        heard = b""
        while heard.count(b"\n") < 3:
            device.write(b"0.8,0.6,0,0,0,0,0\n")
            heard += device.read(1000)
        if ending:
            os.kill(fsw.pid, ending)
        assert finish(fsw).code == (130 if ending else 3)
        first, *_, last = (heard + device.read(10_000)).splitlines()
    assert (first != b"0,0,0", last) == (True, b"0,0,0")


@pytest.mark.parametrize(("asleep", "each"), [(0.7, 0.0), (1.7, 0.0), (0.0, 0.25)])
def test_answers_that_look_alike_keep_their_places_when_the_first_are_late(files, tmp_path, asleep, each):
    """The wheels wake up late, or are slow, and then answer every request that they were ever sent."""
    asked = [{**MIXED["telemetry"][n], "port": ""} for n in (2, 3, 4)]
    flown, interface = files(telemetry=asked, command=[{**MIXED["command"][0], "port": ""}])

    def wheels(server):
        with server.accept()[0] as line, contextlib.suppress(OSError):
            time.sleep(asleep)
            frame = b""
            while byte := line.recv(1):
                frame = b"" if byte == b"\xc0" else frame + byte
                if frame in (b"W1", b"W2", b"W3"):
                    time.sleep(each)
                    line.sendall(b"\xc0" + struct.pack("<f", 10.0 * int(frame[1:])) + b"\xc0")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=wheels, args=[server], daemon=True).start()
        link, log = f"socket://127.0.0.1:{server.getsockname()[1]}", tmp_path / "fsw.log"
        cli("fsw", flown, "--interface", interface, "--link", link, "--set", "duration=0.2", "--log", log)
    assert hil.read_log(log)["measured_wheel_speed"].tolist() == [[10, 20, 30]] * 3
