import contextlib
import json
import threading
import zlib

import msgpack
import pytest
import serial
from cobs import cobs

from hil.probe.examiner import diagnose
from protocol.framing import Deframer, frame
from support import cli


def probe(*words):
    code, out, _ = cli("probe", *words, "--json")
    return code, {
        finding["name"]: finding["detail"] for finding in json.loads(out)["findings"] if finding["outcome"] == "fail"
    }


@pytest.mark.parametrize("peer", ["fsw", "plant"])
def test_our_own_sides_pass(start, modem, peer):
    start(peer, "all-actuators", "--link", modem.b)
    assert probe("all-actuators", "--link", modem.a, "--peer", peer, "--timeout=90") == (0, {})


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

    done, thread = threading.Event(), threading.Thread(target=serve)
    with serial.Serial(port, timeout=0.01) as line:
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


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
