"""The flight software's end of our own protocol: it calls a plant, and then follows that plant's timing."""

import math
import secrets
from typing import Any, NoReturn

import numpy as np

from hil.options import Options
from hil.scenario.model import Scenario
from hil.transport.budget import check_fits
from hil.transport.fsw_endpoint import FswEndpoint
from hil.transport.health import LinkHealth
from hil.transport.protocol_link import ProtocolLink
from hil.transport.schedules import WALL_CLOCK, Clock, Following, Lockstep, Schedule, Tick
from protocol.errors import LinkError
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Goodbye, Hello, Message, Refusal, Telemetry, Welcome

_CALL_EVERY = 0.1  # s


class ProtocolClient(FswEndpoint):
    def __init__(self, link: Link, scenario: Scenario, options: Options, clock: Clock = WALL_CLOCK) -> None:
        self.health = LinkHealth(options, clock)
        self._link, self._scenario, self._options, self._clock = link, scenario, options, clock
        self._codec = codec = Codec(scenario.vehicle, options.float32)
        self._line = ProtocolLink(link, codec, self.health, _refuse_plant)
        self._hello = Hello(1 + secrets.randbelow(2**31 - 1), codec.period_ns, codec.counts, options.float32)
        self._is_connected = False
        self._period = 0.0  # wall time between ticks; zero in lockstep
        self._received = -1  # the latest tick that telemetry came for
        self._last_input: Telemetry | None = None  # of a cycle
        self._answer: list[bytes] = []  # to that telemetry
        self._held: Message | None = None  # which was read too early
        self._unheard_calls = 0  # hellos that could not be sent before there was a plant, which is no fault

    def connect(self, timeout: float | None) -> None:
        start, called, unsent = self.health.now(), -math.inf, self._link.unsent
        while not self._is_connected:
            if (now := self.health.now()) - start > (timeout or math.inf):
                diagnostics = self._line.diagnostics()
                raise LinkError(f"no plant answered on {self._link.url} within {timeout:g} s{diagnostics}")
            if now - called >= _CALL_EVERY:
                self._link.send(self._codec.control(self._hello))
                called = now
            message = self._line.receive(_CALL_EVERY / 2)
            if isinstance(message, Refusal) and message.sender in (0, self._hello.sender):
                raise LinkError(f"the plant refused to connect: {message.reason}")
            if isinstance(message, Welcome) and message.sender == self._hello.sender:
                self._join(message)
        self._unheard_calls += self._link.unsent - unsent

    def schedule(self) -> Schedule:
        return Following(self._period, self._clock) if self._period else Lockstep()

    def receive(self, tick: Tick) -> Telemetry | None:
        deadline = tick.deadline
        while not self.has_ended:
            message = self._next(deadline)
            if type(message) is Telemetry and message.tick > self._received:
                self.health.note_progress()
                return message
            if reason := self._why_lost(message):
                self._reconnect(reason)
                deadline = math.inf
            elif type(message) is Telemetry:
                self._answer_again(message)
            elif self.health.now() >= deadline and self._last_input and not self.has_ended:
                return self._without_data(self._last_input)
            elif message is not None and not isinstance(message, Welcome | Refusal | Goodbye):
                self.health.reject(f"flight software takes no {type(message).__name__} message")
        return None

    def send(self, command: Command, telemetry: Telemetry) -> None:
        every = self._options.housekeeping
        answer = self._codec.command(command, bool(every) and telemetry.tick % every == 0)
        self._link.send(*answer)
        self._last_input = telemetry
        if not telemetry.blind:
            self._received, self._answer = telemetry.tick, answer

    def summary(self) -> dict[str, Any]:
        return self._line.summary() | {"unsent": self._link.unsent - self._unheard_calls}

    def close(self, reason: str) -> None:
        self._line.close(reason, self._is_connected)

    def _next(self, deadline: float) -> Message | None:
        """The next message. After a stall of our own, that is the latest of the telemetry that has piled up."""
        message = self._held or self._line.receive(min(deadline - self.health.now(), _CALL_EVERY))
        self._held = None
        while type(message) is Telemetry and self.health.now() > deadline and (waiting := self._line.receive(0.0)):
            if type(waiting) is not Telemetry:
                self._held = waiting
                break
            self.health.counts["late"] += 1
            if waiting.tick > message.tick:
                message = waiting
        return message

    def _why_lost(self, message: Message | None) -> str:
        """Empty if the plant is still there, or has ended its run."""
        if isinstance(message, Goodbye):
            self.has_ended = not message.reason
            return f"the plant stopped: {message.reason}" if message.reason else ""
        patience, error = self.health.patience(self._period), self.health.last_error
        if self.health.silence <= patience:
            return ""
        if error:
            return f"the plant has sent no new tick for {patience:g} s: {error}"
        self.has_ended = self._received == self._scenario.last_tick  # so that only the goodbye was lost
        return "" if self.has_ended else f"the plant has been silent for {patience:g} s"

    def _answer_again(self, repeated: Telemetry) -> None:
        self.health.counts["repeated"] += 1
        self.health.note_obstacle(f"its 'tick' stays at {repeated.tick}; check the line toward it")
        if repeated.tick == self._received and not self._period:
            self._link.send(*self._answer)

    def _without_data(self, last: Telemetry) -> Telemetry:
        self.health.counts["blind"] += 1
        values = np.full(len(last.values), np.nan)
        return Telemetry(last.tick + 1, last.time_ns + self._codec.period_ns, values, blind=True)

    def _join(self, welcome: Welcome) -> None:
        if problem := self._codec.mismatch(welcome):
            _refuse_plant(problem)
        if welcome.session != self.session:
            self._received, self._last_input = -1, None
        self.session = self._codec.session = welcome.session
        self._codec.start_ns = welcome.start_ns
        self._period = welcome.tick_ns / 1e9 or self._options.wall_tick(self._scenario.vehicle.period)
        self._is_connected, self.connections = True, self.connections + 1
        self.health.note_progress()
        if self._period and self._link.baud:
            check_fits(self._scenario.vehicle, self._options, self._link.baud, ("fsw",), self._period)

    def _reconnect(self, reason: str) -> None:
        self.health.lose(reason)
        self._is_connected, session = False, self.session
        self.connect(None)
        self.health.regain("the plant is back" if self.session == session else "a new session has begun")


def _refuse_plant(problem: str) -> NoReturn:
    raise LinkError(f"the plant does not match: {problem}")
