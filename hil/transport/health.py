"""What the two ends of a session share: a link, a codec, and a tally of what went wrong on them."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from hil.options import Options
from protocol.events import Code, Event, Events, Severity
from protocol.links.base import Link
from protocol.wire.codec import BadMessageError, Codec, WrongVersionError
from protocol.wire.messages import Goodbye, Message


class Connection:
    def __init__(
        self, link: Link, codec: Codec, options: Options, now: Callable[[], float] = time.perf_counter
    ) -> None:
        self.link, self.codec, self.options, self.now = link, codec, options, now
        self.connected = False
        self.heard = now()  # when the peer last spoke within this session
        self.progressed = now()  # when it last said something that moved the run on
        self.complaint = ""  # about the last message that did not
        self.counts: Counter[str] = Counter()
        self.on_event: Callable[[Event], None] = lambda event: None
        self._throttle = Events()
        self._unheard_calls = 0  # hellos that could not be sent before there was a peer, which is no fault

    def health(self) -> dict[str, Any]:
        counted = ("resent", "repeated", "rejected", "late", "blind", "skipped", "reconnections")
        line = {"url": self.link.url, "damaged": self.link.damaged, "unsent": self.link.unsent - self._unheard_calls}
        return line | {name: self.counts[name] for name in counted}

    def close(self, reason: str) -> None:
        """Tell the peer, more than once in case the line loses it, and close the link."""
        with contextlib.closing(self.link):
            if self.connected:
                self.link.send(*[self.codec.control(Goodbye(reason))] * 3)

    def _receive(self, timeout: float) -> Message | None:
        if (data := self.link.receive(timeout)) is None:
            return None
        try:
            if (message := self.codec.decode(data)) is None:
                self.complaint = "its messages do not carry the session number of the welcome"
            return message
        except WrongVersionError as error:
            self._wrong_version(str(error))
        except BadMessageError as error:
            self._reject(str(error))
        return None

    def _progress(self, now: float) -> None:
        self.progressed, self.complaint = now, ""

    def _wrong_version(self, reason: str) -> None:
        raise NotImplementedError

    def _reject(self, reason: str) -> None:
        self.counts["rejected"] += 1
        self.complaint = reason
        self._throttle.time = self.now()
        self._throttle.repeating(Severity.WARNING, Code.BAD_MESSAGE, reason)
        for event in self._throttle.take():
            self.on_event(event)

    def _tell(self, severity: Severity, code: str, text: str) -> None:
        self.on_event(Event(severity, code, text))

    def _clues(self) -> str:
        """What the tally suggests about a peer that never answers."""
        if trouble := self.link.trouble:
            return f"; {trouble}"
        if self.link.damaged:
            return f"; {self.link.damaged} damaged frames came, so check the baud rate and the framing"
        rejected = self.counts["rejected"]
        return f"; {rejected} messages came that made no sense: {self.complaint}" if rejected else ""
