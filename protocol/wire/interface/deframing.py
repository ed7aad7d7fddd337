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
        """That for a line ends as the line does."""
        data, end = packet.message.when or b"", getattr(packet, "terminator", b"")
        return cls(packet, data if data.endswith(end) else data + end)

    def match(self, stream: bytes, at: int, whole: bool) -> int:
        if stream.startswith(self.data, at):
            return len(self.data)
        return MORE if not whole and len(stream) - at < len(self.data) and self.data.startswith(stream[at:]) else 0


class MessageDeframer:
    def __init__(self, framing: str) -> None:
        self._framing, self._stream, self._at, self._whole = framing, b"", 0, False
        self._at_line_start, self._skipping = True, False
        self.stretches = self.skipped = 0  # that were no message, and their bytes
        self.sample = b""  # the last of those

    @property
    def pending(self) -> bytes:
        return self._stream[self._at :]

    def feed(self, data: bytes, whole: bool = False) -> None:
        """A datagram is `whole`: no message goes on beyond it."""
        self._skip(len(self._stream) - self._at - _MOST_WAITING)
        self._stream, self._at, self._whole = self._stream[self._at :] + data, 0, whole
        self._at_line_start |= whole

    def next(self, expected: Sequence[Packet | Request]) -> Packet | Request | None:
        """The next of these to be complete. The first that fits wins."""
        while self._at < len(self._stream):
            found = self._next_frame(expected) if self._framing in _DELIMITERS else self._next_bare(expected)
            if found is not False:
                return found
        return None

    def _next_bare(self, expected: Sequence[Packet | Request]) -> Packet | Request | Literal[False] | None:
        """None to wait for more, and False to try again."""
        stream, at, waiting = self._stream, self._at, False
        for candidate in expected:
            if candidate.has_lead or self._at_line_start:  # or half a number might pass for a whole one
                if (length := candidate.match(stream, at, self._whole)) > 0:
                    self._at, self._at_line_start, self._skipping = at + length, True, False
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
        frame = self._stream[self._at : end if end >= 0 else None]
        self._at, data = min(len(self._stream), self._at + len(frame) + 1), _unframed(frame, self._framing)
        for candidate in expected if data else ():
            if candidate.match(data, 0, True) == len(data):
                return candidate
        if frame:
            self.stretches, self.skipped, self.sample = self.stretches + 1, self.skipped + len(frame), data or frame
        return False

    def _skip(self, count: int) -> None:
        if count > 0:
            skipped = self._stream[self._at : self._at + count]
            self.sample = (self.sample * self._skipping + skipped)[-_SAMPLE:]
            self.stretches, self.skipped = self.stretches + (not self._skipping), self.skipped + count
            self._at, self._skipping = self._at + count, True
