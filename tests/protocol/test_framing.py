import itertools
import zlib

from hypothesis import given
from hypothesis import strategies as st

from protocol.wire.framing import MAX_MESSAGE, Deframer, frame, framed_size, frames

messages = st.lists(st.binary(min_size=1, max_size=600), min_size=1, max_size=6)


def test_the_checksum_is_the_common_crc32():
    assert zlib.crc32(b"123456789") == 0xCBF43926
    assert frame(b"123456789") == b"\x00\x0e123456789\x26\x39\xf4\xcb\x00"


@given(messages, st.lists(st.integers(0, 4000)))
def test_any_split_of_the_stream_gives_the_same_frames(sent, cuts):
    stream, deframer = b"".join(map(frame, sent)), Deframer()
    pieces = [stream[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), None])]
    assert [message for piece in pieces for message in deframer.feed(piece)] == sent
    assert deframer.damaged == 0
    assert all(len(frame(message)) <= framed_size(len(message)) for message in sent)


@given(st.lists(st.binary(min_size=1, max_size=600), max_size=6))
def test_a_batch_is_its_frames_in_a_row(sent):
    assert frames(sent) == b"".join(map(frame, sent))


@given(messages, st.binary(max_size=300))
def test_noise_between_frames_loses_none(sent, noise):
    stream = b"U-Boot 2024\r\n" + b"".join(frame(message) + noise for message in sent)
    assert Deframer().feed(stream) == sent


def test_no_flipped_bit_delivers_an_altered_message():
    message = bytes(range(256)) + b"\0\0tail"
    framed = frame(message)
    for position, bit in itertools.product(range(len(framed)), range(8)):
        damaged = bytearray(framed)
        damaged[position] ^= 1 << bit
        assert Deframer().feed(bytes(damaged) + frame(b"next")) in ([b"next"], [message, b"next"])


def test_endless_bytes_take_bounded_memory():
    deframer = Deframer()
    for _ in range(200):
        assert deframer.feed(b"\x55" * 50_000) == []
        assert len(deframer.pending) < framed_size(MAX_MESSAGE)
    assert deframer.feed(frame(b"after")) == [b"after"]
    assert deframer.damaged == 1
