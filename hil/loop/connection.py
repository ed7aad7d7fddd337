"""What the two ends of a session share: a link, a codec, and a tally of what went wrong on them."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from fsw.events import Events
from hil.loop.options import Options
from protocol.codec import BadMessageError, Codec, WrongVersionError
from protocol.links.base import Link
from protocol.messages import Event, Goodbye, Message, Severity
from protocol.vehicle import Vehicle


class Connection:
    def __init__(
        self, link: Link, vehicle: Vehicle, options: Options, now: Callable[[], float] = time.monotonic
    ) -> None:
        self.link, self.options, self.now = link, options, now
        self.codec = Codec(vehicle, options.float32)
        self.connected = False
        self.heard = now()  # when the peer last spoke within this session
        self.counts: Counter[str] = Counter()
        self.on_event: Callable[[Event], None] = lambda event: None
        self._throttle = Events()

    def health(self) -> dict[str, Any]:
        counted = ("resent", "repeated", "rejected", "late", "blind", "reconnections")
        return {"url": self.link.url, "damaged": self.link.damaged} | {name: self.counts[name] for name in counted}

    def close(self, reason: str) -> None:
        """Tell the peer, more than once in case the line loses it, and close the link."""
        with contextlib.closing(self.link):
            if self.connected:
                self.link.send(*[self.codec.control(Goodbye(reason))] * 3)

    def _receive(self, timeout: float) -> Message | None:
        if (data := self.link.receive(timeout)) is None:
            return None
        try:
            return self.codec.decode(data)
        except WrongVersionError as error:
            self._wrong_version(str(error))
        except BadMessageError as error:
            self._reject(str(error))
        return None

    def _wrong_version(self, reason: str) -> None:
        raise NotImplementedError

    def _reject(self, reason: str) -> None:
        self.counts["rejected"] += 1
        self._throttle.time = self.now()
        self._throttle.repeating(Severity.WARNING, "bad-message", reason)
        for event in self._throttle.take():
            self.on_event(event)

    def _tell(self, severity: Severity, code: str, text: str) -> None:
        self.on_event(Event(severity, code, text))

    def _clues(self) -> str:
        """What the tally suggests about a peer that never answers."""
        if self.link.damaged:
            return f"; {self.link.damaged} damaged frames came, so check the baud rate and the framing"
        return f"; {self.counts['rejected']} messages came that made no sense" if self.counts["rejected"] else ""
