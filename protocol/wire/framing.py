"""Frames for a byte stream, on a serial line and in logs: 0x00, COBS(message + CRC-32), 0x00."""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple
from zlib import crc32

from protocol.wire import stuffing

MAX_MESSAGE = 32768  # bytes, on any link
_CRC = struct.Struct("<I").pack
_RESIDUE = 0x2144DF1C  # the CRC-32 of any message followed by its own CRC, least significant byte first


def frame(message: bytes) -> bytes:
    return frames([message])


def frames(messages: Sequence[bytes]) -> bytes:
    """One after the other."""
    stuffed = [stuffing.encode(message + _CRC(crc32(message))) for message in messages]
    return b"\0%b\0" % b"\0\0".join(stuffed) if stuffed else b""


def framed_size(size: int) -> int:
    """The most bytes that a message of `size` bytes takes on the line."""
    return size + 4 + (size + 4) // 254 + 1 + 2


class Deframer:
    """Recovers the intact messages from a stream, however it is cut up and whatever lies between them."""

    def __init__(self, max_message: int = MAX_MESSAGE) -> None:
        self.damaged = 0  # stretches between delimiters that were not a frame
        self.last_damaged = b""
        self.pending = b""  # what follows the last delimiter
        self._longest = framed_size(max_message) - 2

    def feed(self, data: bytes) -> list[bytes]:
        *stretches, rest = (self.pending + data).split(b"\0")
        self.pending = rest[: self._longest + 1]  # enough to know that it is too long
        messages = []
        for stretch in filter(None, stretches):
            try:
                body = stuffing.decode(stretch) if len(stretch) <= self._longest else b""
            except stuffing.DecodeError:
                body = b""
            if len(body) > 4 and crc32(body) == _RESIDUE:
                messages.append(body[:-4])
            else:
                self.damaged, self.last_damaged = self.damaged + 1, stretch
        return messages


class Framing(NamedTuple):
    """How messages are put on a byte stream, and found in it again."""

    frame: Callable[[bytes], bytes]
    deframer: Callable[[], Deframer]


COBS_CRC = Framing(frame, Deframer)


class _Unframed(Deframer):
    def feed(self, data: bytes) -> list[bytes]:
        return [data] if data else []


RAW = Framing(bytes, _Unframed)  # for a caller that cuts the stream itself
