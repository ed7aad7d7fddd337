"""The plant's end of our own protocol: it admits one flight software, and trades telemetry for commands with it."""

import math
import secrets
from collections import deque
from collections.abc import Callable
from typing import Any

from hil.options import Options
from hil.transport.endpoint import Endpoint
from hil.transport.health import LinkHealth
from hil.transport.hold import CommandPart
from hil.transport.protocol_link import ProtocolLink
from protocol.errors import LinkError
from protocol.events import Code, Severity
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Goodbye, Hello, Housekeeping, Refusal, Telemetry, Welcome

_TAKEOVER = 1.0  # s of silence after which, with --reconnect, a second client replaces the flight software


class ProtocolEndpoint(Endpoint):
    has_handshake, first_retry = True, 0.02

    def __init__(self, link: Link, codec: Codec, options: Options, health: LinkHealth) -> None:
        super().__init__(health, [CommandPart(list(range(codec.vehicle.command.size)))])
        self.link, self._codec, self._options = link, codec, options
        self.protocol_link = link
        self._line = ProtocolLink(link, codec, health, lambda reason: self._refuse(0, reason))
        self._period = options.wall_tick(codec.vehicle.period)
        self._welcome: Welcome | None = None  # that the flight software was sent
        self._heard_at = -math.inf  # when it last spoke in this session
        self._called_at = -math.inf  # when it last said hello again
        self._second_client: tuple[int, float] | None = None  # its number, and when it first called
        self._telemetry: Telemetry
        self._newest = Command(-1, codec.vehicle.idle_command())
        self._report: Housekeeping | None = None  # of this tick
        self._reported: deque[object] = deque(maxlen=16)  # the latest events, since a line may repeat a frame
        self._ran_blind = False  # since the last command was taken

    def connect(self, timeout: float | None, check_alive: Callable[[], None]) -> None:
        start = self.health.now()
        while self._welcome is None:
            self.poll(0.05)
            check_alive()
            if self._welcome is None and self.health.now() - start > (timeout or math.inf):
                diagnostics = self._line.diagnostics()
                raise LinkError(f"no flight software called on {self.link.url} within {timeout:g} s{diagnostics}")

    def resend(self) -> None:
        self._transmit(self._telemetry)

    def poll(self, timeout: float) -> bool:
        message = self._line.receive(timeout)
        if type(message) is Command or type(message) is Housekeeping:
            if self._welcome:
                self._take(message)
        elif isinstance(message, Hello):
            self._greet(message)
        elif isinstance(message, Goodbye):
            if self._welcome:
                self.health.lose(f"the flight software stopped: {message.reason or 'it has finished'}")
        elif message is not None:
            name = type(message).__name__
            self.health.reject(f"a plant takes no {name} message; is the peer a plant too, or an echo?")
        return message is not None

    def patience(self) -> float:
        return self.health.patience(self._period)

    def explain_silence(self, seconds: float) -> str:
        """A peer that talks but gets the run no further is lost, just as a silent one is."""
        if self.health.now() - self._called_at < seconds / 2:
            return "the flight software keeps calling but does not hear the welcome; check the line toward it"
        if error := self.health.last_error:
            return f"the flight software gave no usable answer for {seconds:g} s at tick {self.tick}: {error}"
        return f"the flight software has been silent for {seconds:g} s"

    def summary(self) -> dict[str, Any]:
        return self._line.summary()

    def close(self, reason: str) -> None:
        self._line.close(reason, has_peer=self._is_connected)

    @property
    def _is_connected(self) -> bool:
        return self._welcome is not None and not self.health.is_lost

    def _transmit(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self.link.send(self._codec.telemetry(telemetry))

    def _command(self) -> Command:
        command, report = Command(self.tick, self._newest.values.copy()), self._report
        if report:
            command.housekeeping, command.events, command.cycle_time = report.values, report.events, report.cycle_time
        if self._ran_blind and self._period:  # that parts this run from the lockstep run, even if the answer came too
            self.is_answered = False
        self._report, self._ran_blind = None, False
        return command

    def _take(self, message: Command | Housekeeping) -> None:
        self._heard_at = self.health.now()
        if self.health.is_lost:
            self._note_progress()
        if isinstance(message, Command):
            self._take_command(message)
        else:
            self._take_report(message)
        awaits_report = self._newest.incomplete and self._report is None
        self.is_complete = self.is_answered and not awaits_report

    def _take_command(self, message: Command) -> None:
        health, newest = self.health, self._newest
        if message.blind:
            health.counts["blind"] += 1
            self._ran_blind = True
        if message.tick > self.tick:
            if not message.blind:  # one that is blind has run on through a stall of ours
                health.last_error = self._wrong_tick(message.tick)
        elif message.tick > newest.tick or (message.tick == newest.tick and newest.blind and not message.blind):
            self._newest, self.parts[0].tick = message, message.tick
            self._note_progress()
            if not message.blind:
                self.is_answered = message.tick == self.tick and self._is_pending
                self._note_answer(message.tick)
        else:
            health.counts["repeated"] += 1
            health.note_obstacle(self._why_useless(message))

    def _why_useless(self, repeated: Command) -> str:
        if repeated.tick != self.tick:
            return self._wrong_tick(repeated.tick)
        if repeated.blind:
            return "its 'flags' say that each cycle ran without telemetry"
        return "its 'flags' promise housekeeping, which does not come"

    def _wrong_tick(self, tick: int) -> str:
        """In real time a command may be late, so an old tick is wrong only if it does not move."""
        verb = "stays at" if self._period and tick < self.tick else "is"
        return f"its 'tick' {verb} {tick}, and must be that of the telemetry"

    def _take_report(self, report: Housekeeping) -> None:
        if report.events:
            if (report.tick, report.events) in self._reported:
                report.events = ()
            else:
                self._reported.append((report.tick, report.events))
        if report.tick != self.tick or not self._is_pending:
            self.on_late_report(report)
        elif self._report is None:
            self._report = report
        else:  # of a cycle that has run again, now with its telemetry
            report.events = [*self._report.events, *report.events]
            self._report = report
        if report.tick == self.tick and self._newest.tick != self.tick:
            self.health.note_obstacle("housekeeping comes, but no command")
        elif report.tick != self.tick:
            self.health.note_obstacle(self._wrong_tick(report.tick))

    def _greet(self, hello: Hello) -> None:
        if problem := self._codec.mismatch(hello):
            self._refuse(hello.sender, problem)
        elif self._welcome and hello.sender == self._welcome.sender:
            self.link.adopt()
            self._called_at = self.health.now()
            self.link.send(self._codec.control(self._welcome))
            if self.health.is_lost:
                self._heard_at = self._called_at
                self._note_progress()
        elif self._is_connected:
            self._consider_second_client(hello)
        else:
            self._admit(hello)

    def _consider_second_client(self, hello: Hello) -> None:
        """It may be the first one restarted. Only a sign of life from the first can tell that it is not."""
        now = self.health.now()
        if self._second_client is None or self._second_client[0] != hello.sender:
            self._second_client = hello.sender, now
        elif self._heard_at > self._second_client[1]:
            self._second_client = None
            self.link.reply(self._codec.control(Refusal(hello.sender, "another flight software is connected")))
            self.health.tell(Severity.WARNING, Code.REFUSED_PEER, "a second flight software called, and was refused")
        elif self._options.reconnect and now - self._heard_at > max(_TAKEOVER, 3 * self._period):
            self._admit(hello)

    def _admit(self, hello: Hello) -> None:
        is_first, codec = self._welcome is None, self._codec
        codec.session = 1 + secrets.randbelow(2**31 - 1)
        tick_ns = round(self._period * 1e9)
        self._welcome = Welcome(codec.session, hello.sender, codec.period_ns, codec.counts, 0, tick_ns)
        self._second_client, self._heard_at = None, self.health.now()
        self.has_heard = True
        self.health.note_progress()
        self.link.adopt()
        self.link.send(codec.control(self._welcome))
        self.on_session(hello.float32)
        if not is_first:
            self.health.regain("a new flight software session has begun")

    def _refuse(self, sender: int, problem: str) -> None:
        self.link.reply(self._codec.control(Refusal(sender, problem)))
        if self._welcome is None and not self._options.reconnect:
            raise LinkError(f"the flight software does not match: {problem}")
        self.health.reject(f"a flight software that does not match was refused: {problem}")
