"""Finds an interface's messages in a stream, however it is cut up and whatever lies between them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from protocol.wire import stuffing
from protocol.wire.interface.packets import MORE, Packet
from protocol.wire.interface.spec import MOST_BYTES

_END, _ESCAPE = b"\xc0", b"\xdb"  # of SLIP, RFC 1055
_DELIMITERS = {"cobs": b"\0", "slip": _END}
_MOST_WAITING = 8 * MOST_BYTES
_SAMPLE = 1024  # of what was skipped, for a diagnosis


def framed(data: bytes, framing: str) -> bytes:
    if framing == "slip":
        return _END + data.replace(_ESCAPE, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END
    return stuffing.encode(data) + b"\0" if framing == "cobs" else data


def _unframed(data: bytes, framing: str) -> bytes:
    if framing == "slip":
        return data.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESCAPE)
    try:
        return bytes(stuffing.decode(data))
    except stuffing.DecodeError:
        return b""


class Request(NamedTuple):
    """What asks for a message that goes only when asked."""

    answer: Packet
    data: bytes
    has_lead: bool = True

    @classmethod
    def of(cls, packet: Packet) -> "Request":
        """Build the request, and add the terminator if the message is text."""
        data = packet.message.when or b""
        end = getattr(packet, "terminator", b"")
        return cls(packet, data if data.endswith(end) else data + end)

    def match(self, stream: bytes, at: int, whole: bool) -> int:
        if stream.startswith(self.data, at):
            return len(self.data)
        return MORE if not whole and len(stream) - at < len(self.data) and self.data.startswith(stream[at:]) else 0


class MessageDeframer:
    """Finds the expected messages in a stream of bytes, and counts what it skips between them."""

    def __init__(self, framing: str) -> None:
        self._framing = framing
        self._stream = b""
        self._at = 0  # the next byte to look at
        self._whole = False  # whether no more is to come of what the stream holds
        self._at_line_start = True
        self._skipping = False
        self.stretches = self.skipped = 0  # that were no message, and their bytes
        self.sample = b""  # the last of those

    @property
    def pending(self) -> bytes:
        return self._stream[self._at :]

    def feed(self, data: bytes, whole: bool = False) -> None:
        """Add bytes to the stream. They are `whole` if no message goes on beyond them, as in a datagram."""
        self._skip(len(self._stream) - self._at - _MOST_WAITING)
        self._stream = self._stream[self._at :] + data
        self._at = 0
        self._whole = whole
        self._at_line_start |= whole

    def next(self, expected: Sequence[Packet | Request]) -> Packet | Request | None:
        """The next of these to be complete. The first that fits wins."""
        while self._at < len(self._stream):
            found = self._next_frame(expected) if self._framing in _DELIMITERS else self._next_bare(expected)
            if found is not False:
                return found
        return None

    def _next_bare(self, expected: Sequence[Packet | Request]) -> Packet | Request | Literal[False] | None:
        """Look for a message that has no framing. Returns None to wait for more bytes, and False to try again."""
        stream = self._stream
        at = self._at
        waiting = False
        for candidate in expected:
            if candidate.has_lead or self._at_line_start:  # or half a number might pass for a whole one
                if (length := candidate.match(stream, at, self._whole)) > 0:
                    self._at = at + length
                    self._at_line_start = True
                    self._skipping = False
                    return candidate
                waiting |= length == MORE
        if waiting:
            return None
        ends = [b"\n", *(getattr(candidate, "terminator", b"") or b"\n" for candidate in expected)]
        self._skip(1)
        self._at_line_start = self.sample.endswith(tuple(ends))
        return False

    def _next_frame(self, expected: Sequence[Packet | Request]) -> Packet | Request | Literal[False] | None:
        end = self._stream.find(_DELIMITERS[self._framing], self._at)
        if end < 0 and not self._whole:
            return None
        frame = self._stream[self._at : end] if end >= 0 else self._stream[self._at :]
        self._at = min(len(self._stream), self._at + len(frame) + 1)
        data = _unframed(frame, self._framing)
        for candidate in expected if data else ():
            if candidate.match(data, 0, True) == len(data):
                return candidate
        if frame:
            self.stretches += 1
            self.skipped += len(frame)
            self.sample = data or frame
        return False

    def _skip(self, count: int) -> None:
        if count > 0:
            skipped = self._stream[self._at : self._at + count]
            if not self._skipping:
                self.stretches += 1
                self.sample = b""
            self.sample = (self.sample + skipped)[-_SAMPLE:]
            self.skipped += count
            self._at += count
            self._skipping = True
