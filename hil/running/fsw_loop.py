"""The flight software's loop: it calls a plant, then answers its telemetry until the run ends."""

import math
import secrets
import time
from collections.abc import Callable

import numpy as np

from hil.adapters.built_in import flight_software, timed_cycle
from hil.options import Options
from hil.record import log
from hil.record.recorder import Recorder
from hil.running.telecommands import TelecommandQueue
from hil.scenario.model import Scenario
from hil.transport.budget import check_fits
from hil.transport.health import Connection
from hil.transport.schedules import collect_if_due
from protocol.errors import LinkError
from protocol.events import Code, Severity
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Goodbye, Hello, Message, Refusal, Telemetry, Welcome

_CALL_EVERY = 0.1  # s
_GRACE = 0.5  # of a tick: how late telemetry may be before the cycle runs without it


class FswLoop(Connection):
    def __init__(
        self,
        link: Link,
        codec: Codec,
        scenario: Scenario,
        options: Options,
        now: Callable[[], float] = time.perf_counter,
    ) -> None:
        super().__init__(link, codec, options, now)
        self.tick = 0.0  # wall time between ticks; zero in lockstep
        self._scenario = scenario
        self._hello = Hello(1 + secrets.randbelow(2**31 - 1), self.codec.period_ns, self.codec.counts, options.float32)
        self._software = flight_software(scenario)
        self._fresh = True  # whether the software has yet to run a cycle
        self._received = -1  # the last tick that telemetry came for
        self._last: Telemetry | None = None  # the input of the last cycle
        self._answer: list[bytes] = []
        self._held: Message | None = None

    def connect(self, timeout: float | None) -> None:
        start, called, unsent = self.now(), -math.inf, self.link.unsent
        while not self.connected:
            if (now := self.now()) - start > (timeout or math.inf):
                raise LinkError(f"no plant answered on {self.link.url} within {timeout:g} s{self._clues()}")
            if now - called >= _CALL_EVERY:
                self.link.send(self.codec.control(self._hello))
                called = now
            message = self._receive(_CALL_EVERY / 2)
            if isinstance(message, Refusal) and message.sender in (0, self._hello.sender):
                raise LinkError(f"the plant refused to connect: {message.reason}")
            if isinstance(message, Welcome) and message.sender == self._hello.sender:
                self._join(message)
        self._unheard_calls += self.link.unsent - unsent

    def serve(self, recorder: Recorder | None, queue: TelecommandQueue | None, progress: Callable[[int], None]) -> None:
        """Returns when the run is complete. Raises `LinkError` if the plant is lost, unless told to reconnect."""
        due = math.inf  # when the next cycle runs, with telemetry or without
        while True:
            message = self._next(due)
            now = self.now()
            if type(message) is Telemetry and message.tick > self._received:
                self._progress(now)
                lateness = now - (due - _GRACE * self.tick) if due < math.inf else math.nan
                self._cycle(message, lateness, recorder, queue)
                due = now + (1 + _GRACE) * self.tick if self.tick else math.inf
                progress(self._received)
            elif isinstance(message, Goodbye) and not message.reason:
                return
            elif isinstance(message, Goodbye):
                self._lose(f"the plant stopped: {message.reason}")
                due = math.inf
            elif now - self.progressed > (patience := max(self.options.patience, 3 * self.tick)):
                if self._received == self._scenario.last_tick and not self.complaint:
                    return  # only the goodbye was lost
                stuck = f"has sent no new tick for {patience:g} s: {self.complaint}"
                self._lose(f"the plant {stuck if self.complaint else f'has been silent for {patience:g} s'}")
                due = math.inf
            elif type(message) is Telemetry:
                self._repeat(message, now)
            elif now >= due and self._last:
                self.counts["blind"] += 1
                self._cycle(self._nothing(self._last), math.nan, recorder, queue)
                due += self.tick * (1 + (now - due) // self.tick)
            elif message is not None and not isinstance(message, Welcome | Refusal):
                self._reject(f"flight software takes no {type(message).__name__} message")

    def _repeat(self, telemetry: Telemetry, now: float) -> None:
        self.counts["repeated"] += 1
        if now - self.progressed > self.options.patience / 3:
            self.complaint = f"its 'tick' stays at {telemetry.tick}; check the line toward it"
        if telemetry.tick == self._received and not self.tick:
            self.link.send(*self._answer)

    def _join(self, welcome: Welcome) -> None:
        if problem := self.codec.mismatch(welcome):
            raise LinkError(f"the plant does not match: {problem}")
        if welcome.session != self.codec.session and not self._fresh:
            self._software, self._fresh, self._received, self._last = flight_software(self._scenario), True, -1, None
        self.codec.session, self.codec.start_ns = welcome.session, welcome.start_ns
        self.tick = welcome.tick_ns / 1e9 or self.options.wall_tick(self._scenario.vehicle.period)
        self.connected = True
        self._progress(self.now())
        if self.tick and self.link.baud:
            check_fits(self._scenario.vehicle, self.options, self.link.baud, ("fsw",), self.tick)

    def _next(self, due: float) -> Message | None:
        """The next message. After a stall of our own, that is the latest of the telemetry that has piled up."""
        message, self._held = self._held or self._receive(min(due - self.now(), _CALL_EVERY)), None
        while type(message) is Telemetry and self.now() > due and (waiting := self._receive(0.0)):
            if type(waiting) is not Telemetry:
                self._held = waiting
                break
            self.counts["late"] += 1
            message = waiting if waiting.tick > message.tick else message
        return message

    def _cycle(
        self, telemetry: Telemetry, lateness: float, recorder: Recorder | None, queue: TelecommandQueue | None
    ) -> None:
        if queue:
            queue.hand_over(telemetry)
        command = timed_cycle(self._software, telemetry)
        every = self.options.housekeeping
        answer = self.codec.command(command, bool(every) and telemetry.tick % every == 0)
        self.link.send(*answer)

        self._last = telemetry
        if not telemetry.blind:
            self._received, self._answer = telemetry.tick, answer
        if recorder:
            if self._fresh:
                recorder.note(log.SESSION, {"float32": False})
            recorder.add(telemetry, command, (lateness, math.nan, float(telemetry.blind)))
        if queue:
            queue.hear(command.events, telemetry.time_ns / 1e9)
        self._fresh = False
        collect_if_due()

    def _nothing(self, last: Telemetry) -> Telemetry:
        values = np.full(len(last.values), np.nan)
        return Telemetry(last.tick + 1, last.time_ns + self.codec.period_ns, values, blind=True)

    def _lose(self, reason: str) -> None:
        if not self.options.reconnect:
            raise LinkError(reason)
        self.connected = False
        self._tell(Severity.ERROR, Code.PEER_LOST, f"{reason}; calling until it returns")
        self.connect(None)
        self.counts["reconnections"] += 1
        self._tell(
            Severity.WARNING, Code.RECONNECTED, "a new session has begun" if self._fresh else "the plant is back"
        )

    def _wrong_version(self, reason: str) -> None:
        raise LinkError(f"the plant does not match: {reason}")
