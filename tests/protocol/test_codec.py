import contextlib
import re

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from protocol.events import Event, Severity
from protocol.telecommands import Telecommand
from protocol.wire.codec import BadMessageError, Codec, WrongVersionError
from protocol.wire.framing import Deframer, frame
from protocol.wire.messages import Command, Goodbye, Hello, Telemetry, Welcome
from support import ROOT

VEHICLE = hil.load("cmg-faults").vehicle
VALUES = np.arange(15) / 7
anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=3)
    | st.binary(max_size=3),
    lambda inner: st.lists(inner, max_size=16),
    max_leaves=20,
)


def test_telemetry_survives_the_wire_with_its_invalid_sensors_and_telecommands():
    codec, values = Codec(VEHICLE), VALUES.copy()
    values[4:7] = values[9] = np.nan
    orders = [Telecommand(4, {"command": "mode", "mode": "standby"})]
    data = codec.telemetry(Telemetry(7, 70_000_000, values, orders))
    back = codec.decode(data)
    np.testing.assert_array_equal(back.values, values)
    assert (back.tick, back.time_ns, back.telecommands) == (7, 70_000_000, orders)
    assert msgpack.unpackb(data)[5] == bytes([0b11101101, 0b11])


def test_housekeeping_is_thinned_but_events_never_are():
    codec, status = Codec(VEHICLE), np.arange(float(VEHICLE.housekeeping.size))
    assert len(codec.command(Command(1, np.ones(4), status), with_housekeeping=False)) == 1
    event = Event(Severity.ERROR, "isolated", "wheel 2")
    command, report = map(codec.decode, codec.command(Command(1, np.ones(4), status, [event]), with_housekeeping=False))
    assert command.incomplete
    assert (report.values, report.events) == (None, [event])
    np.testing.assert_array_equal(codec.decode(codec.command(Command(1, np.ones(4), status))[1]).values, status)


def test_readers_take_integers_and_float32_and_ignore_trailing_fields():
    data = msgpack.packb([5, 1, 0, 3, [1, 0.5, -2, 0.25], 0, "from the future"], use_single_float=True)
    assert Codec(VEHICLE).decode(data).values.tolist() == [1, 0.5, -2, 0.25]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ([5, 1, 0, 3, [1.0, 2.0]], "2 values, but this vehicle needs 4"),
        ([5, 1, 0, -3, [0] * 4], "whole number"),
        ([5, 1, 0, 3, ["1"] * 4], "malformed"),
        ([4, 1, 0, 0, 0, b"\xff", [0] * 15], "2 bytes of validity flags"),
        ([42, 1, 0], "unknown kind of message 42"),
    ],
)
def test_a_bad_message_is_named(message, cause):
    with pytest.raises(BadMessageError, match=cause):
        Codec(VEHICLE).decode(msgpack.packb(message))


def test_the_handshake_names_each_mismatch():
    codec = Codec(VEHICLE)
    assert not codec.mismatch(Hello(1, 10_000_000, [4, 0, 0, 0, 0, 1, 1]))
    found = codec.mismatch(Hello(1, 20_000_000, [3, 0, 0, 0, 0, 1, 1]))
    assert "50 Hz in the flight software, 100 Hz in the plant" in found
    assert "gimbal count 3 in the flight software, 4 in the plant" in found
    with pytest.raises(WrongVersionError, match="version 2 in the plant"):
        codec.decode(msgpack.packb([2, 2, 0]))


def test_another_session_is_ignored():
    assert Codec(VEHICLE).decode(msgpack.packb([5, 1, 99, 3, [0] * 4])) is None


@given(
    st.binary(max_size=60)
    | st.builds(
        lambda kind, rest: msgpack.packb([kind, 1, 0, *rest]), st.integers(1, 7), st.lists(anything, max_size=6)
    )
)
def test_any_bytes_are_a_message_or_are_refused_as_bad(data):
    with contextlib.suppress(BadMessageError):
        message = Codec(VEHICLE).decode(data)
        assert message is None or type(message).__module__ == "protocol.wire.messages"


def test_the_sample_frames_in_the_specification():
    codec = Codec(hil.load(ROOT / "examples/bench/bench.toml").vehicle, float32=True)
    codec.session = 300
    readings = np.array([1, 0, 0, 0, 0.5, 0, -0.25, 100, np.nan, 0])
    answer = Event(Severity.INFO, "accepted", "mode", 1)
    expected = [
        codec.control(Hello(7, codec.period_ns, codec.counts, True)),
        codec.control(Welcome(300, 7, codec.period_ns, codec.counts)),
        codec.telemetry(Telemetry(2, 40_000_000, readings)),
        *codec.command(Command(2, np.array([0.03125, 0, -0.015625]))),
        codec.telemetry(
            Telemetry(3, 60_000_000, np.eye(10)[0], [Telecommand(1, {"command": "mode", "mode": "standby"})])
        ),
        codec.command(Command(3, np.zeros(3), np.r_[0, 1, 0, 0, 0, [np.nan] * 34], [answer], 50e-6))[1],
        codec.control(Goodbye()),
    ]
    printed = [
        bytes.fromhex(text) for text in re.findall(r"```hex\n(.*?)```", (ROOT / "docs/protocol.md").read_text(), re.S)
    ]
    assert printed == [frame(message) for message in expected]
    assert Deframer().feed(b"".join(printed)) == expected
