import contextlib
import json
import threading
import zlib

import msgpack
import pytest
import serial
from cobs import cobs

import peer
from hil.probe.examiner import diagnose
from protocol.wire.framing import Deframer, frame
from support import cli, on_a_thread, outside, peer_scenario


def probe(*words):
    code, out, _ = cli("probe", *words, "--json")
    return code, {
        finding["name"]: finding["detail"] for finding in json.loads(out)["findings"] if finding["outcome"] == "fail"
    }


@pytest.mark.parametrize("side", ["fsw", "plant"])
@pytest.mark.long
def test_our_own_sides_pass(start, modem, side):
    start(side, "all-actuators", "--link", modem.b)
    assert probe("all-actuators", "--link", modem.a, "--peer", side, "--timeout=90") == (0, {})


@contextlib.contextmanager
def careless_flight_software(port):
    """It counts a repeat as a new tick, commands in the wrong unit, and sulks when a sensor is invalid."""

    def serve():
        deframer, session, cycles = Deframer(), 0, 0
        while not done.is_set():
            if not session:
                line.write(frame(msgpack.packb([1, 1, 0, 5, 10**7, [4, 0, 0, 0, 0, 1, 1]])))
            for kind, _, theirs, *fields in map(msgpack.unpackb, deframer.feed(line.read(4096))):
                session = theirs if kind == 2 else session
                if kind == 4 and theirs == session and any(fields[2]):
                    cycles += 1
                    line.write(frame(msgpack.packb([5, 1, session, fields[0], [30 / cycles, 0, 0, 0]])))

    with serial.Serial(port, timeout=0.01) as line, on_a_thread(serve, done := threading.Event()):
        yield


def test_a_careless_peer_is_told_what_to_fix(modem):
    with careless_flight_software(modem.b):
        code, failures = probe("cmg-faults", "--link", modem.a, "--peer=fsw")
    assert (code, list(failures)) == (
        1,
        ["A repeat gets the same answer", "All sensors invalid", "Commands are within limits"],
    )
    assert "gimbal_rate_command_1 was 30, outside -0.5236 to 0.5236" in failures["Commands are within limits"]


def test_silence_is_a_failure_of_the_link(modem):
    code, failures = probe("cmg-faults", "--link", modem.a, "--peer=plant", "--timeout=0.3")
    assert code == 3
    assert "wiring" in failures["Welcome"]


@pytest.mark.parametrize(
    ("stretch", "advice"),
    [
        (b"login: ", "only text"),
        (b"\xf8\x80\xfe", "baud rate first"),
        (cobs.encode(b"\x91\x01" + zlib.crc32(b"\x91\x01").to_bytes(4, "big")), "least significant first"),
        (cobs.encode(b"\x91\x01\x01\x02\x03\x04"), "STM32"),
    ],
)
def test_damaged_frames_are_diagnosed(stretch, advice):
    assert advice in diagnose(stretch)


def probe_peer(folder, address, software, spoil=lambda message: message, **changes):
    with outside(address, software, spoil=spoil):
        code, out, _ = cli("probe", peer_scenario(folder, **changes), "--link", address, "--peer=fsw", "--json")
    found = json.loads(out)
    failures = {finding["name"]: finding["detail"] for finding in found["findings"] if finding["outcome"] == "fail"}
    return code, failures, [entry["name"] for entry in found["not_tested"]]


@pytest.mark.parametrize(
    ("mistakes", "name", "words"),
    [
        (["scalar last"], "Quaternion convention", "quaternion scalar-last;"),
        (["conjugate"], "Quaternion convention", "quaternion conjugated"),
        (["scalar last", "conjugate"], "Quaternion convention", "scalar-last and conjugated"),
        (["rate taken for degrees"], "Rate in rad/s", "takes the gyro's rad/s for degrees"),
        (["rate in degrees"], "Rate in rad/s", "degrees where radians are due"),
        (["wheels reversed"], "Actuator signs", "reversed on wheel 1, wheel 2, wheel 3;"),
        (["wheel 2 reversed"], "Actuator signs", "reversed on wheel 2;"),
        (["coil 3 reversed"], "Actuator signs", "reversed on magnetorquer coil 3;"),
    ],
)
@pytest.mark.parametrize("target", [peer.START, {"type": "hold", "attitude": [1.0, 0, 0, 0]}, {"type": "nadir"}])
@pytest.mark.long
def test_an_attitude_mistake_is_named_and_no_other(tmp_path, address, mistakes, name, words, target):
    software = peer.Software(*mistakes)
    software.target = target
    code, failures, _ = probe_peer(tmp_path, address, software, fsw__guidance=target)
    assert (code, set(failures) - {"Closed loop", "At rest on the target"}) == (1, {name})
    assert words in failures[name]


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"housekeeping": False},
        {"stiffness": 3e-4, "damping": 0.03},
        {"stiffness": 3e-3},
        {"stiffness": 3e-3, "damping": 0.01},
    ],
)
def test_a_correct_peer_passes_however_slow(tmp_path, address, how):
    code, failures, not_tested = probe_peer(tmp_path, address, peer.Software(**how))
    assert (code, failures, not_tested[:-1]) == (0, {}, ["Housekeeping"] * ("housekeeping" in how))


def test_a_peer_that_does_nothing_is_told_what_was_not_tested(tmp_path, address):
    _, failures, not_tested = probe_peer(tmp_path, address, peer.Software(stiffness=0.0, damping=0.0))
    assert failures == {}
    assert {"Quaternion convention", "Rate in rad/s"} <= set(not_tested)


def test_the_length_of_housekeeping_is_checked(tmp_path, address):
    def shorten(message):
        return [*message[:4], message[4][:-8]] if message[0] == 6 else message

    code, failures, _ = probe_peer(tmp_path, address, peer.Software(), shorten)
    assert (code, list(failures)) == (1, ["Housekeeping has the right length"])
    assert "392 bytes" in failures["Housekeeping has the right length"]


@pytest.mark.parametrize("name", ["cubesat-mission", "takeover-dynamic"])
def test_filters_and_fault_detection_are_not_taken_for_mistakes(start, address, name):
    start("fsw", name, "--link", address)
    assert probe(name, "--link", address, "--peer=fsw", "--timeout=90") == (0, {})


@pytest.mark.parametrize(("axis", "failures"), [(1, []), (-1, ["Actuator signs"])])
def test_a_detumbling_law_shows_the_signs_of_its_coils(start, tmp_path, address, axis, failures):
    coils_only = {"spacecraft__wheels__axes": [], "fsw__mode": "detumble"}
    flown = peer_scenario(tmp_path, **coils_only)
    start("fsw", flown, "--link", address, f"--set=spacecraft.magnetorquers.axes.2=[0,{axis},0]")
    assert list(probe(flown, "--link", address, "--peer=fsw", "--timeout=90")[1]) == failures
