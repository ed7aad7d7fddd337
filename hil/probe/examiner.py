"""What both examinations share: findings, waiting for a message, and reading the signs in damaged frames."""

import time
import zlib
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import msgpack
import numpy as np

from hil.scenario.model import Scenario
from hil.transport.budget import latency_hint
from protocol.events import Severity
from protocol.links.base import Link
from protocol.links.serial_line import SerialLink
from protocol.wire import stuffing
from protocol.wire.codec import BadMessageError, Codec
from protocol.wire.framing import frame
from protocol.wire.messages import VERSION, Housekeeping


class Finding(NamedTuple):
    name: str
    outcome: Literal["pass", "warn", "fail"]
    detail: str  # what was seen, or what to fix


class Examiner:
    def __init__(self, link: Link, codec: Codec, scenario: Scenario, timeout: float) -> None:
        self.link, self.scenario, self.timeout = link, scenario, timeout
        self.vehicle, self.codec = scenario.vehicle, codec
        self.serial = link if isinstance(link, SerialLink) else None
        self.patience = max(0.5, 5 * self.vehicle.period)  # for one answer
        self.findings: list[Finding] = []
        self.errors = 0  # events of that severity from the peer
        self.not_tested: list[tuple[str, str]] = []  # each with the reason
        self.complaint = ""  # about the last message that made no sense

    def examine(self) -> None:
        raise NotImplementedError

    def judge(
        self, name: str, good: object, fix: str, seen: str = "", failing: Literal["warn", "fail"] = "fail"
    ) -> bool:
        self.findings.append(Finding(name, "pass", seen) if good else Finding(name, failing, fix))
        return bool(good)

    def expect(self, wanted: Callable[[Any], bool], seconds: float) -> Any:
        """The next message that is wanted, or None."""
        deadline = time.perf_counter() + seconds
        while (left := deadline - time.perf_counter()) > 0:
            if (data := self.link.receive(left)) is not None:
                try:
                    message = self.codec.decode(data)
                except BadMessageError as error:
                    self.complaint = str(error)
                    continue
                if message is None:
                    self.complaint = "a message does not carry the session number of the welcome"
                    continue
                if isinstance(message, Housekeeping):
                    self.errors += sum(event.severity == Severity.ERROR for event in message.events)
                if wanted(message):
                    return message
        return None

    def why_silent(self, otherwise: str) -> str:
        if self.complaint:
            return self.complaint
        if self.serial and (sample := self.serial.deframer.last_damaged or self.serial.deframer.pending):
            return diagnose(sample)
        return self.link.trouble or otherwise

    def send_nonsense(self) -> None:
        """What a sound peer ignores: an unknown message and, on a serial line, text and a damaged frame."""
        unknown = msgpack.packb([99, VERSION, self.codec.session, "from a later version"])
        self.link.send(unknown)
        if self.serial:
            self.serial.send_raw(b"boot text\r\n" + frame(unknown)[:-3] + b"\xff\xff")

    def judge_latency(self, trips: list[float]) -> None:
        median, worst = float(np.median(trips)), max(trips)
        seen = f"round trip: median {median * 1e3:.2f} ms, worst {worst * 1e3:.2f} ms"
        hint = latency_hint(median, 0.0) if self.serial else ""
        slow = f"{seen}, which is longer than a tick; lockstep will work, but in real time commands will be late"
        self.judge("Latency", median < self.vehicle.period and not hint, hint or slow, seen, "warn")


def diagnose(stretch: bytes) -> str:
    """Why the bytes between two delimiters are not a frame."""
    if all(32 <= byte < 127 or byte in b"\r\n\t" for byte in stretch):
        return (
            f"only text came ({stretch[:40].decode().strip()!r}); is the peer running its Gyrostat loop, on this port?"
        )
    try:
        body = stuffing.decode(stretch)
    except stuffing.DecodeError:
        return (
            f"bytes came, but not COBS frames between 0x00 bytes ({stretch[:12].hex(' ')} ...); "
            "check the baud rate first"
        )
    message, given = body[:-4], body[-4:]
    if given == zlib.crc32(message).to_bytes(4, "big"):
        return "the CRC is sent most significant byte first; send the least significant first"
    if given == (zlib.crc32(message) ^ 0xFFFFFFFF).to_bytes(4, "little"):
        return "the CRC lacks its final inversion"
    return (
        "frames came with a wrong CRC; use zlib's CRC-32, whose value for '123456789' is 0xCBF43926 "
        "(an STM32's CRC unit computes another by default), and check the baud rate"
    )
