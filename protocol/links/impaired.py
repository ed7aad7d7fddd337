"""A link made bad on purpose: `[link]`. It loses, damages, repeats, delays and throttles, in both directions."""

import heapq
import itertools
import random
import time
from collections.abc import Callable

from protocol.core.settings import NonNegative, Settings, key
from protocol.links.base import Link
from protocol.wire.framing import COBS_CRC, Framing

BITS_PER_BYTE = 10  # 8N1
_BUFFER = 4096  # bytes that may wait for a throttled line, as in a driver


class Impairments(Settings):
    """Faults of the line. Each chance applies to every frame, in each direction."""

    drop: float = key(0.0, "", "Chance that a frame is lost.", ge=0, lt=1)
    damage: float = key(0.0, "", "Chance that one bit of a frame is flipped.", ge=0, lt=1)
    repeat: float = key(0.0, "", "Chance that a frame arrives twice.", ge=0, le=1)
    late: float = key(0.0, "", "Chance that a frame is held back, so that others overtake it.", ge=0, le=1)
    late_by: NonNegative = key(0.03, "s", "How long a late frame is held back.")
    latency: NonNegative = key(0.0, "s", "Delay of every frame.")
    baud: int | None = key(None, "bit/s", "Carry frames no faster than a serial line of this speed.", gt=0)

    @property
    def active(self) -> bool:
        return any((self.drop, self.damage, self.repeat, self.late, self.latency, self.baud))


class ImpairedLink(Link):
    def __init__(
        self,
        link: Link,
        impairments: Impairments,
        seed: int,
        framing: Framing = COBS_CRC,
        now: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._link, self._now = link, now
        self._out, self._in = (
            _Direction(impairments, framing, random.Random(f"{seed} {way}")) for way in ("out", "in")
        )
        self.url, self.whole = link.url, link.whole
        self.baud = min(filter(None, (impairments.baud, link.baud)), default=None)

    @property
    def damaged(self) -> int:
        return self._link.damaged + self._in.deframer.damaged

    @property
    def unsent(self) -> int:
        return self._link.unsent + self._out.overflowed + self._in.overflowed

    def send(self, *messages: bytes) -> None:
        for message in messages:
            self._out.put(message, self._now())
        self._pass_on()

    def receive(self, timeout: float) -> bytes | None:
        self._pass_on()
        wait = min(timeout, self._out.next_due - self._now(), self._in.next_due - self._now())
        if (message := self._link.receive(max(wait, 0.0))) is not None:
            self._in.put(message, self._now())
        return self._in.take(self._now())

    @property
    def trouble(self) -> str:  # type: ignore[override]
        return self._link.trouble

    @property
    def foreign(self) -> int:  # type: ignore[override]
        return self._link.foreign

    def has_peer(self) -> bool:
        return self._link.has_peer()

    def reply(self, message: bytes) -> None:
        self._link.reply(message)

    def adopt(self) -> None:
        self._link.adopt()

    def close(self) -> None:
        while (message := self._out.take(float("inf"))) is not None:
            self._link.send(message)
        self._link.close()

    def _pass_on(self) -> None:
        while (message := self._out.take(self._now())) is not None:
            self._link.send(message)


class _Direction:
    def __init__(self, impairments: Impairments, framing: Framing, chance: random.Random) -> None:
        self._frame, self.deframer = framing.frame, framing.deframer()
        self._faults, self._chance = impairments, chance
        self._flying: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self._line_free, self.overflowed = 0.0, 0

    @property
    def next_due(self) -> float:
        return self._flying[0][0] if self._flying else float("inf")

    def put(self, message: bytes, now: float) -> None:
        faults, draw = self._faults, self._chance.random
        data = bytearray(self._frame(message))
        byte_time = BITS_PER_BYTE / faults.baud if faults.baud else 0.0
        if self._line_free > now + _BUFFER * byte_time:
            self.overflowed += 1
            return
        self._line_free = max(self._line_free, now) + len(data) * byte_time
        if draw() < faults.drop:
            return
        if draw() < faults.damage:
            data[self._chance.randrange(len(data))] ^= 1 << self._chance.randrange(8)
        due = self._line_free + faults.latency + faults.late_by * (draw() < faults.late)
        for survivor in self.deframer.feed(bytes(data)) * (1 + (draw() < faults.repeat)):
            heapq.heappush(self._flying, (due, next(self._order), survivor))

    def take(self, now: float) -> bytes | None:
        return heapq.heappop(self._flying)[2] if self._flying and self.next_due <= now else None
