"""The plant's end of a session: it admits one flight software, and trades telemetry for commands with it."""

import math
import secrets
import time
from collections.abc import Callable

from hil.adapters.built_in import zero_what_is_not_finite
from hil.options import Options
from hil.record.recorder import UNTIMED
from hil.transport.health import Connection
from protocol.errors import LinkError
from protocol.events import Code, Severity
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Goodbye, Hello, Housekeeping, Refusal, Telemetry, Welcome

_TAKEOVER = 1.0  # s of silence after which, with --reconnect, a newcomer replaces the flight software


class LinkedResponder(Connection):
    tick_ns = 0  # wall time between ticks; zero in lockstep

    def __init__(
        self, link: Link, codec: Codec, options: Options, now: Callable[[], float] = time.perf_counter
    ) -> None:
        super().__init__(link, codec, options, now)
        self.timing, self.answered = UNTIMED, True
        self.on_session: Callable[[Hello], None] = lambda hello: None
        self._still_hoping: Callable[[], None] = lambda: None
        self._welcome: Welcome | None = None
        self._called = -math.inf  # when the welcomed flight software last said hello again
        self._rival: tuple[int, float] | None = None  # a second flight software, and when it first called

    def exchange(self, telemetry: Telemetry) -> Command:
        raise NotImplementedError

    def finish(self) -> None:
        pass

    def connect(self, timeout: float | None, still_hoping: Callable[[], None] = lambda: None) -> None:
        """Wait for a flight software: for ever, unless there is a timeout or `still_hoping` raises."""
        start, self._still_hoping = self.now(), still_hoping
        while not self.connected:
            self._next(0.05)
            still_hoping()
            if not self.connected and self.now() - start > (timeout or math.inf):
                raise LinkError(f"no flight software called on {self.link.url} within {timeout:g} s{self._clues()}")

    def _next(self, timeout: float) -> Command | Housekeeping | None:
        message = self._receive(timeout)
        if type(message) is Command or type(message) is Housekeeping:
            if self._welcome:
                self.heard = self.now()
                if not self.connected:
                    self._resume("the flight software is back")
                if type(message) is Command and zero_what_is_not_finite(message):
                    self._reject("a command holds a value that is not finite; zero is applied in its place")
                return message
        elif isinstance(message, Hello):
            self._greet(message)
        elif isinstance(message, Goodbye):
            self._lose(f"the flight software stopped: {message.reason or 'it has finished'}")
        elif message is not None:
            self._reject(f"a plant takes no {type(message).__name__} message; is the peer a plant too, or an echo?")
        return None

    def _greet(self, hello: Hello) -> None:
        known = self._welcome is not None and hello.sender == self._welcome.sender
        if problem := self.codec.mismatch(hello):
            self._refuse(hello.sender, problem)
        elif self.connected and not known:
            self._consider_rival(hello)
        elif self._welcome and known:
            self.link.adopt()
            self._called = self.now()
            self.link.send(self.codec.control(self._welcome))
            if not self.connected:
                self._resume("the flight software is back")
        else:
            self._admit(hello)

    def _consider_rival(self, hello: Hello) -> None:
        """A second flight software, or the first one restarted? Only a sign of life from the first can tell."""
        if self._rival is None or self._rival[0] != hello.sender:
            self._rival = hello.sender, self.now()
        elif self.heard > self._rival[1]:
            self._rival = None
            self.link.reply(self.codec.control(Refusal(hello.sender, "another flight software is connected")))
            self._tell(Severity.WARNING, Code.REFUSED_PEER, "a second flight software called, and was refused")
        elif self.options.reconnect and self.now() - self.heard > max(_TAKEOVER, 3e-9 * self.tick_ns):
            self._admit(hello)

    def _admit(self, hello: Hello) -> None:
        first, codec = self._welcome is None, self.codec
        codec.session = 1 + secrets.randbelow(2**31 - 1)
        self._welcome = Welcome(codec.session, hello.sender, codec.period_ns, codec.counts, 0, self.tick_ns)
        self._rival, self.heard, self.connected = None, self.now(), True
        self._progress(self.heard)
        self.link.adopt()
        self.link.send(codec.control(self._welcome))
        self.on_session(hello)
        if not first:
            self._resume("a new flight software session has begun")

    def _resume(self, text: str) -> None:
        self.connected, self.heard = True, self.now()
        self._progress(self.heard)
        self.counts["reconnections"] += 1
        self._tell(Severity.WARNING, Code.RECONNECTED, text)

    def _refuse(self, sender: int, problem: str) -> None:
        self.link.reply(self.codec.control(Refusal(sender, problem)))
        if self._welcome is None and not self.options.reconnect:
            raise LinkError(f"the flight software does not match: {problem}")
        self._reject(f"a flight software that does not match was refused: {problem}")

    def _wrong_version(self, reason: str) -> None:
        self._refuse(0, reason)

    def _watch_progress(self, now: float, tick: int) -> None:
        """A peer that talks but gets the run no further is lost, just as a silent one is."""
        patience = max(self.options.patience, 3e-9 * self.tick_ns)
        if now - self.progressed > _TAKEOVER / 4:
            self._still_hoping()
        if not self.connected or now - self.progressed <= patience:
            return
        if now - self._called < patience / 2:
            self._lose("the flight software keeps calling but does not hear the welcome; check the line toward it")
        elif self.complaint:
            self._lose(f"the flight software gave no usable answer for {patience:g} s at tick {tick}: {self.complaint}")
        else:
            self._lose(f"the flight software has been silent for {patience:g} s")

    def _lose(self, reason: str) -> None:
        if not self.connected:
            return
        if not self.options.reconnect:
            raise LinkError(reason)
        self.connected = False
        self._tell(Severity.ERROR, Code.PEER_LOST, f"{reason}; waiting for it to return")
