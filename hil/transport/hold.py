"""The plant's end of a session in real time."""

import math
import time
from collections import deque
from collections.abc import Callable

from hil.options import Options
from hil.transport.protocol_endpoint import LinkedResponder
from hil.transport.schedules import Pacer, collect_if_due
from protocol.events import Code, Event, Severity
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Housekeeping, Telemetry

_TIMED_TICKS = 256  # how far back a late answer's round trip can still be measured
LAST_CALL = 1.0  # s of wall time since its last fresh command, within which a peer is late at the end and not silent
WATCHDOG_EVENTS = {  # by whether it has tripped
    True: Event(
        Severity.ERROR, Code.WATCHDOG, "no fresh command: thrusters and coils are off, gimbals stopped, wheels coasting"
    ),
    False: Event(Severity.INFO, Code.WATCHDOG, "commands are fresh again"),
}


def lifetime_in_ticks(lifetime: float | None, period: float) -> int:
    return math.floor((lifetime or max(0.05, 3 * period)) / period + 1e-9)


class RealTimeResponder(LinkedResponder):
    """Sends on the clock and never waits past its tick. The newest command holds until it expires."""

    def __init__(
        self,
        link: Link,
        codec: Codec,
        options: Options,
        lifetime: float | None,
        now: Callable[[], float] = time.perf_counter,
    ) -> None:
        super().__init__(link, codec, options, now)
        vehicle = codec.vehicle
        self.tick_ns = round(vehicle.period / options.speed * 1e9)
        self.on_late_housekeeping: Callable[[Housekeeping], None] = lambda report: None
        self.on_fsw_events: Callable[[Housekeeping], None] = lambda report: None
        self._told: deque[object] = deque(maxlen=16)
        self._lifetime = lifetime_in_ticks(lifetime, vehicle.period)
        self._pacer: Pacer | None = None
        self._tick = self._reported = -1
        self._sent = [math.nan] * _TIMED_TICKS
        self._safe = vehicle.idle_command()
        self._newest: Command | None = None
        self._report: Housekeeping | None = None
        self._trip, self._watchdog, self._ran_blind = math.nan, False, False

    def exchange(self, telemetry: Telemetry) -> Command:
        if (pacer := self._pacer) is None:
            self._progress(self.now())
            pacer = self._pacer = Pacer(self.tick_ns / 1e9, self.progressed)
        data = self.codec.telemetry(telemetry)
        collect_if_due()
        session = self.codec.session
        while (left := pacer.deadline - self.now()) > 0:
            self._take(self._next(left))

        self._tick, now = telemetry.tick, self.now()
        self.link.send(data if session == self.codec.session else self.codec.telemetry(telemetry))
        lateness, skipped = pacer.start_tick(now)
        self._sent[self._tick % _TIMED_TICKS] = now
        self.counts["skipped"] += skipped
        self.progressed += skipped * self.tick_ns / 1e9  # a stall of our own is not held against the peer
        while not self._answered(wholly=True):
            left = pacer.deadline - self.now()
            self._take(message := self._next(max(left, 0.0)))
            if left <= 0 and (message is None or left < -self.tick_ns / 4e9):
                break
        self._watch_progress(self.now(), self._tick)
        # A cycle without data parts this run from the lockstep run too, even if its telemetry came after all.
        self.answered = self._answered() and not self._ran_blind
        self.timing = lateness, self._trip, float(skipped + (not self.answered))
        self._trip, self._ran_blind = math.nan, False
        return self._in_force()

    def finish(self) -> None:
        age = self._tick - (self._newest.tick if self._newest else 0)
        until = self.now() + LAST_CALL - age * self.tick_ns / 1e9
        while self._watchdog and (left := until - self.now()) > 0:
            self._take(self._next(left))
            self._in_force()

    def _answered(self, wholly: bool = False) -> bool:
        newest = self._newest
        if newest is None or newest.tick != self._tick or newest.blind:
            return False
        return not (wholly and newest.incomplete and self._report is None)

    def _take(self, message: Command | Housekeeping | None) -> None:
        if isinstance(message, Housekeeping):
            self._take_report(message)
        elif message:
            self.counts["blind"] += message.blind
            self._ran_blind |= message.blind
            if message.tick <= self._tick:  # one that is ahead ran blind through a stall of ours
                self._take_command(message)
            elif not message.blind:
                self.complaint = f"its 'tick' is {message.tick}, which is ahead of the telemetry"

    def _take_report(self, report: Housekeeping) -> None:
        if report.events and (report.tick, report.events) not in self._told:  # a line may repeat a frame
            self._told.append((report.tick, report.events))
            self.on_fsw_events(report)
        if report.tick == self._tick and self._pending:
            self._report = report
        elif report.tick <= self._tick:
            self.on_late_housekeeping(report)

    def _take_command(self, message: Command) -> None:
        if self._newest is None or (message.tick, not message.blind) > (self._newest.tick, not self._newest.blind):
            self._newest = message
            self._progress(self.heard)
            if not message.blind and self._tick - message.tick < _TIMED_TICKS:
                self._trip = self.heard - self._sent[message.tick % _TIMED_TICKS]
                self.counts["late"] += message.tick < self._tick or not self._pending
        else:
            self.counts["repeated"] += 1
            if self.heard - self.progressed > self.options.patience / 3:
                self.complaint = f"its 'tick' stays at {message.tick}, and must be that of the telemetry"

    def _in_force(self) -> Command:
        newest, report = self._newest, self._report
        expired = newest is None or self._tick - newest.tick > self._lifetime
        if expired != self._watchdog and (newest is not None or self._tick > self._lifetime):
            self._watchdog = expired
            self.on_event(WATCHDOG_EVENTS[expired])
        command = Command(self._tick, self._safe if expired or newest is None else newest.values)
        command.not_finite = newest is not None and not expired and newest.not_finite
        if report:
            command.housekeeping, command.cycle_time = report.values, report.cycle_time
        self._report, self._reported = None, self._tick
        return command

    @property
    def _pending(self) -> bool:
        """Whether the present tick's command has yet to be handed to the plant."""
        return self._reported != self._tick
