"""The plant's end of an interface: no handshake and no session, only the peer's own messages."""

import math
import time
from collections.abc import Callable
from typing import Any

from hil.adapters.built_in import zero_what_is_not_finite
from hil.options import Options
from hil.record.recorder import UNTIMED
from hil.transport.extra_answers import ExtraAnswers
from hil.transport.hold import LAST_CALL, WATCHDOG_EVENTS, lifetime_in_ticks
from hil.transport.ports import Lines
from hil.transport.schedules import Pacer, collect_if_due
from protocol.errors import LinkError
from protocol.events import Code, Event, Severity
from protocol.wire.interface.packets import Packet
from protocol.wire.messages import Command, Telemetry

_FIRST_RETRY, _LAST_RETRY = 0.05, 0.5  # s


class InterfaceResponder:
    """In lockstep, the next command answers the last telemetry. It is sent again only if the peer echoes `tick`."""

    def __init__(self, lines: Lines, options: Options) -> None:
        self.lines, self.timing, self.answered = lines, UNTIMED, True
        self.still_hoping: Callable[[], None] = lambda: None
        self._translator, self._options = lines.translator, options
        self._echoes = any(p.has_tick for p in lines.outgoing) and all(p.has_tick for p in lines.incoming)
        self._patience = math.inf  # until the first command
        self._heard, self._is_lost, self._has_heard = math.nan, False, False
        self._telemetry: Telemetry
        self._complaint = ""
        self._extra_answers, self._has_started = ExtraAnswers(lines), False
        lines.write = lambda packet: self._translator.write_telemetry(packet, self._telemetry)

    def connect(self, timeout: float | None, still_hoping: Callable[[], None] = lambda: None) -> None:
        self.lines.connect(timeout, still_hoping)
        self._patience, self.still_hoping = timeout or math.inf, still_hoping

    def exchange(self, telemetry: Telemetry) -> Command:
        self._extra_answers.drain()
        self._post(telemetry)
        answered = self._wait_for_answer(telemetry.tick, _FIRST_RETRY if self._echoes else math.inf)
        if answered and not self._has_started:
            self._extra_answers.settle_start(telemetry.tick)
            self._has_started = True
        self._extra_answers.note(telemetry.tick, answered)
        return self._command(telemetry.tick)

    def finish(self) -> None:
        self._extra_answers.settle_end()

    def health(self) -> dict[str, Any]:
        return self.lines.health()

    def close(self, reason: str) -> None:
        self.lines.close()

    def _post(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._translator.post_telemetry(telemetry)

    def _send(self, tick: int) -> dict[Packet, int]:
        """Returns how many of each command message answer this tick."""
        self._sent = self.lines.send(tick)
        self.lines.request(tick)
        if not (self._sent or any(packet.due(tick) for packet in self.lines.outgoing)):
            return {}
        return {packet: times for packet in self.lines.incoming if (times := packet.due(tick))}

    def _wait_for_answer(self, tick: int, wait: float) -> set[Packet]:
        """Returns the messages that were due."""
        self._heard = start = time.perf_counter()
        wanted, retry = self._send(tick), start + wait
        due = set(wanted)
        self._extra_answers.take_early(wanted)
        while wanted:
            if not self._take(self.lines.receive(_FIRST_RETRY / 2, tick), tick, wanted):
                self._watch(now := time.perf_counter(), tick)
                if now >= retry:
                    for link, frames in self._sent:
                        link.send(*frames)
                    self.lines.counts["resent"] += self._has_heard
                    retry = now + (wait := min(2 * wait, _LAST_RETRY))
        self.timing = math.nan, self._heard - start if self._heard > start else math.nan, 0.0
        return due

    def _take(self, packet: Packet | None, tick: int, wanted: dict[Packet, int]) -> bool:
        if packet is None:
            return False
        if self.lines.ahead:
            self.lines.counts["repeated"] += 1
            self._complaint = "; its tick is not that of the telemetry"
            return False
        self._hear()
        if (left := wanted.pop(packet, 1) - 1) > 0:
            wanted[packet] = left
        return True

    def _hear(self) -> None:
        if self._is_lost:
            self.lines.counts["reconnections"] += 1
            self.lines.on_event(Event(Severity.WARNING, Code.RECONNECTED, "the flight software is back"))
        self._heard, self._is_lost, self._has_heard, self._complaint = time.perf_counter(), False, True, ""

    def _watch(self, now: float, tick: int, least: float = 0.0) -> None:
        self.still_hoping()
        has_spoken = self._has_heard or self._complaint or self.lines.has_garbage()
        if not has_spoken and self._patience == math.inf:
            self._heard = now
        patience = max(self._options.patience, least) if has_spoken else self._patience
        if now - self._heard > patience and not self._is_lost:
            clues = self._complaint + self.lines.clues()
            lost = "; a message may have been lost, and none is sent again unless the peer echoes tick"
            reason = f"no command came for {patience:g} s at tick {tick}{clues or lost * (not (self._echoes or least))}"
            if not self._options.reconnect:
                raise LinkError(reason)
            self._is_lost = True
            self.lines.on_event(Event(Severity.ERROR, Code.PEER_LOST, f"{reason}; waiting for it to return"))

    def _command(self, tick: int) -> Command:
        command = self._translator.take_command(tick)
        if zero_what_is_not_finite(command, self._translator.commanded):
            self.lines.reject("a command holds a value that is not finite; zero is applied in its place")
        return command


class PacedInterfaceResponder(InterfaceResponder):
    """Sends on the clock. Each command message holds until it expires."""

    def __init__(self, lines: Lines, options: Options, lifetime: float | None) -> None:
        super().__init__(lines, options)
        vehicle = lines.translator.vehicle
        self._tick, self._idle = options.wall_tick(vehicle.period), vehicle.idle_command()
        self._lifetime = lifetime_in_ticks(lifetime, vehicle.period)
        self._came = dict.fromkeys((packet for packet in lines.incoming if lines.translator.commands_in(packet)), 0)
        self._pacer: Pacer | None = None
        self._watchdog = False

    def exchange(self, telemetry: Telemetry) -> Command:
        tick = telemetry.tick
        if self._pacer is None:  # the clock starts with the first answer
            self._post(telemetry)
            self._wait_for_answer(tick, _LAST_RETRY)
            self._pacer = Pacer(self._tick, time.perf_counter() + self._tick)
            self._came = dict.fromkeys(self._came, tick)
            return self._command(tick)
        collect_if_due()
        while (left := self._pacer.deadline - time.perf_counter()) > 0:
            self.lines.counts["late"] += self._receive(left, tick - 1) is not None and not self.answered
        self._post(telemetry)
        lateness, skipped = self._pacer.start_tick(sent := time.perf_counter())
        self.lines.counts["skipped"] += skipped
        self._heard += skipped * self._tick  # a stall of our own is not held against the peer
        wanted, trip = self._send(tick), math.nan
        while wanted and (left := self._pacer.deadline - time.perf_counter()) > -self._tick / 4:
            packet = self._receive(max(left, 0.0), tick)
            if packet and self._came.get(packet, tick) == tick and wanted.pop(packet, 0):
                trip = self._heard - sent
            elif left <= 0 and packet is None:
                break
        if self.lines.incoming:
            self._watch(
                time.perf_counter(), tick, 3 * self._tick / min(1.0, *(p.per_tick for p in self.lines.incoming))
            )
        self.answered, self.timing = not wanted, (lateness, trip, float(skipped + bool(wanted)))
        return self._unexpired(self._command(tick))

    def finish(self) -> None:
        tick = self._telemetry.tick
        oldest = min(self._came.values(), default=tick)
        until = time.perf_counter() + LAST_CALL - (tick - oldest) * self._tick
        while self._watchdog and (left := until - time.perf_counter()) > 0:
            self._receive(left, tick)
            self._unexpired(self._command(tick))

    def _receive(self, timeout: float, tick: int) -> Packet | None:
        """A late command is still taken, if it is not older than its lifetime."""
        oldest = max(0, tick - self._lifetime)
        if (packet := self.lines.receive(timeout, oldest)) is None or self.lines.ahead < 0:
            return None
        self._hear()
        if packet in self._came:
            self._came[packet] = min(tick, oldest + self.lines.ahead) if packet.has_tick else tick
        return packet

    def _unexpired(self, command: Command) -> Command:
        stale = [
            p for p, came in self._came.items() if command.tick - came > self._lifetime + math.ceil(1 / p.per_tick) - 1
        ]
        for packet in stale:
            own = self._translator.commands_in(packet)
            command.values[own] = self._idle[own]
        if bool(stale) != self._watchdog:
            self._watchdog = bool(stale)
            self.lines.on_event(WATCHDOG_EVENTS[self._watchdog])
        return command
