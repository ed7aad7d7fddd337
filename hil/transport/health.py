"""The health of a link, at either end and in any wire format: what went wrong on it, and whether the peer is lost."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from hil.options import Options
from hil.transport.schedules import Clock
from protocol.errors import LinkError
from protocol.events import Code, Event, Events, Severity
from protocol.links.base import Link

LAST_CALL = 1.0  # s of silence, within which a peer at the end of a run is only late
_COUNTED = "resent", "repeated", "rejected", "late", "blind", "skipped", "reconnections"
_LEAST_INTERVALS = 3  # between a peer's messages, for which it may be silent however short the timeout


class LinkHealth:
    def __init__(self, options: Options, clock: Clock) -> None:
        self.now, self._options = clock.now, options
        self.counts: Counter[str] = Counter()
        self.on_event: Callable[[Event], None] = lambda event: None
        self.progressed_at = clock.now()  # when the peer last moved the run on, or began to be waited for
        self.last_error = ""  # why a message since then has not moved it on
        self.is_lost = False
        self._throttle = Events()

    @property
    def silence(self) -> float:
        return self.now() - self.progressed_at

    def patience(self, interval: float) -> float:
        """How long a peer may be silent whose messages are `interval` seconds apart."""
        return max(self._options.patience, _LEAST_INTERVALS * interval)

    def note_progress(self) -> None:
        self.progressed_at, self.last_error = self.now(), ""

    def note_obstacle(self, text: str) -> None:
        """Why a message is of no use. It is kept only after a while, since an early one may be just an old repeat."""
        if not self.last_error and self.silence > self._options.patience / 3:
            self.last_error = text

    def reject(self, reason: str) -> None:
        """Count a message that made no sense. Repeats of the event are throttled."""
        self.counts["rejected"] += 1
        self.last_error = reason
        self._throttle.time = self.now()
        self._throttle.repeating(Severity.WARNING, Code.BAD_MESSAGE, reason)
        for event in self._throttle.take():
            self.on_event(event)

    def lose(self, reason: str) -> None:
        """Give the peer up, by raising `LinkError`. With `--reconnect`, wait for it instead."""
        if self.is_lost:
            return
        if not self._options.reconnect:
            raise LinkError(reason)
        self.is_lost = True
        self.tell(Severity.ERROR, Code.PEER_LOST, f"{reason}; waiting for it to return")

    def regain(self, text: str) -> None:
        self.is_lost = False
        self.note_progress()
        self.counts["reconnections"] += 1
        self.tell(Severity.WARNING, Code.RECONNECTED, text)

    def tell(self, severity: Severity, code: str, text: str) -> None:
        self.on_event(Event(severity, code, text))

    def summary(self, links: Sequence[Link] = (), *more: str) -> dict[str, Any]:
        """The counts for a result. `more` names those that only one wire format has."""
        found = {"damaged": sum(link.damaged for link in links), "unsent": sum(link.unsent for link in links)}
        return found | {name: self.counts[name] for name in (*_COUNTED, *more)}
