"""The plant's end of a wire format. It sends and polls; how long to wait, and what to do then, is not its affair."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from hil.transport.health import LinkHealth
from hil.transport.hold import CommandPart
from protocol.links.base import Link
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Housekeeping, Telemetry

_TIMED_TICKS = 256  # how far back a late answer's round trip can still be measured


class Endpoint(ABC):
    has_handshake = False  # whether the peer is known to be ready before the first telemetry
    translator: Translator | None = None  # if its messages go through an interface
    protocol_link: Link | None = None  # if they are those of our protocol
    first_retry = math.inf  # s after which telemetry without an answer may be sent again

    def __init__(self, health: LinkHealth, parts: Sequence[CommandPart]) -> None:
        self.health, self.parts = health, parts
        self.on_session: Callable[[bool], None] = lambda float32: None  # the flight software has started afresh
        self.on_late_report: Callable[[Housekeeping], None] = lambda report: None  # that missed its tick's command
        self.tick = -1  # of the latest telemetry
        self.has_heard = False  # any command, ever
        self.is_answered = False  # whether that has had a command of its own
        self.is_complete = False  # whether all else that is due with the command has come too
        self.round_trip = math.nan  # s, of the latest answer
        self._is_pending = False  # whether the command of this tick has yet to be taken
        self._sent_at = [math.nan] * _TIMED_TICKS

    def send(self, telemetry: Telemetry) -> None:
        self._prepare()
        self.tick, self._is_pending = telemetry.tick, True
        self.is_answered = self.is_complete = False
        self._sent_at[self.tick % _TIMED_TICKS] = self.health.now()
        self._transmit(telemetry)

    @abstractmethod
    def poll(self, timeout: float) -> bool:
        """Take the next message, waiting no longer than `timeout`. Returns whether one came."""

    def take_command(self) -> Command:
        """The newest value for each actuator, with this tick's housekeeping and events if they have come."""
        self._is_pending = False
        return self._command()

    @abstractmethod
    def connect(self, timeout: float | None, check_alive: Callable[[], None]) -> None:
        """Wait for the peer: for ever, unless there is a timeout or `check_alive` raises."""

    def resend(self) -> None:  # noqa: B027 - only an endpoint with a `first_retry` is asked to
        """Send the latest telemetry again."""

    @abstractmethod
    def patience(self) -> float:
        """How long the peer may now be silent."""

    @abstractmethod
    def explain_silence(self, seconds: float) -> str: ...

    def finish(self) -> None:  # noqa: B027 - most have nothing to do
        """After the last tick."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The link's health, for a result."""

    @abstractmethod
    def close(self, reason: str) -> None: ...

    def _prepare(self) -> None:  # noqa: B027 - most have nothing to do
        """Before a new tick begins."""

    @abstractmethod
    def _transmit(self, telemetry: Telemetry) -> None: ...

    @abstractmethod
    def _command(self) -> Command: ...

    def _note_answer(self, tick: int) -> None:
        """The telemetry of that tick has been answered, for the first time."""
        if self.tick - tick < _TIMED_TICKS:
            self.round_trip = self.health.now() - self._sent_at[tick % _TIMED_TICKS]
        if tick < self.tick or not self._is_pending:
            self.health.counts["late"] += 1

    def _note_progress(self) -> None:
        self.has_heard = True
        if self.health.is_lost:
            self.health.regain("the flight software is back")
        self.health.note_progress()
