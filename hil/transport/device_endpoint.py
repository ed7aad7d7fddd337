"""The flight software's loop on an interface: it gathers what the devices send, runs a cycle, and commands them."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hil.adapters.built_in import flight_software, timed_cycle
from hil.options import Options
from hil.record import log
from hil.record.recorder import Recorder
from hil.running.telecommands import TelecommandQueue
from hil.scenario.model import Scenario
from hil.transport.hold import LAST_CALL
from hil.transport.ports import Lines
from hil.transport.schedules import Pacer, collect_if_due
from protocol.errors import LinkError
from protocol.events import Code, Event, Severity
from protocol.links.base import Link
from protocol.wire.interface.packets import Packet
from protocol.wire.messages import Command, Telemetry

_GRACE = 0.5  # of a tick: how long a cycle waits for the answers to its requests
_ASK_EVERY = 0.5  # s, in lockstep or before the first answer


class DeviceLoop:
    """In real time it keeps its own clock. Otherwise a cycle runs once every message that is due has come."""

    def __init__(self, lines: Lines, scenario: Scenario, options: Options) -> None:
        self.lines, self.tick = lines, options.wall_tick(scenario.vehicle.period)
        self._scenario, self._options, self._translator = scenario, options, lines.translator
        self._has_stopped = False
        self._number = 0  # of the present tick
        self._heard = dict.fromkeys(lines.incoming, -math.inf)
        self._answer: list[tuple[Link, list[bytes]]] = []
        self._silent: set[Packet] = set()
        lines.write = lambda packet: self._translator.write_command(packet, self._number)
        self._post_zero()

    @property
    def on_event(self) -> Callable[[Event], None]:
        return self.lines.on_event

    @on_event.setter
    def on_event(self, hear: Callable[[Event], None]) -> None:
        self.lines.on_event = hear

    def connect(self, timeout: float | None) -> None:
        """Until every device has spoken."""
        self.lines.connect(timeout)
        self._gather_all(timeout or math.inf)

    def serve(self, recorder: Recorder | None, queue: TelecommandQueue | None, progress: Callable[[int], None]) -> None:
        self._software = flight_software(self._scenario)
        if recorder:
            recorder.note(log.SESSION, {"float32": False})
        pacer, lateness, skipped, spoke = Pacer(self.tick, time.perf_counter() + self.tick), math.nan, 0, True
        try:
            while True:
                self._cycle(recorder, queue, lateness, spoke)
                progress(self._number)
                self._number += 1
                if self._number > self._scenario.last_tick:
                    self._refuse_a_silent_end()
                    return
                if self.tick:
                    lateness, skipped = self._gather_in_time(pacer)
                    self.lines.counts["skipped"] += skipped
                else:
                    spoke = self._gather_all(math.inf if self._options.reconnect else self._options.patience)
        finally:
            self.command_zero()

    def idle(self, ticks: int) -> Iterator[Telemetry]:
        """Command zero for so many ticks, and give what the devices send."""
        for left in reversed(range(ticks)):
            yield self._telemetry()
            self._post_zero()
            self._answer, self._number = self.lines.send(self._number), self._number + 1
            while left and not self._gather_all(self._options.patience):
                self._number += 1

    def command_zero(self) -> None:
        """In real time more than once, in case the line loses it."""
        if not self._has_stopped:
            self._post_zero()
            for _ in range(3 if self.tick else 1):
                self.lines.send(self._number, everything=True)
            self._has_stopped = True

    def health(self) -> dict[str, Any]:
        return self.lines.health()

    def _post_zero(self) -> None:
        zero = Command(self._number, np.zeros(self._scenario.vehicle.command.size))
        self._translator.post_command(zero, self._number * self._scenario.vehicle.period)

    def _gather_all(self, patience: float) -> bool:
        """Returns whether anything was due."""
        due = {packet: times for packet in self.lines.incoming if (times := packet.due(self._number))}
        wanted, interval = dict(due), _ASK_EVERY
        while self._gather(wanted, patience, interval):
            # The answer to a request that was given up may have been taken for that of the next one.
            self._let_late_answers_pass(interval)
            wanted, interval = {packet: 1 for packet in due if packet.message.when}, 2 * interval
        return bool(due)

    def _gather(self, wanted: dict[Packet, int], patience: float, interval: float) -> bool:
        """Returns whether a request was given up on the way."""
        start, asked, unanswered = time.perf_counter(), -math.inf, self.lines.counts["unanswered"]
        while wanted:
            now = time.perf_counter()
            if now - asked > interval and (asked < 0 or not self._answer):
                self.lines.request(self._number)
                asked = now
            if (packet := self._receive(0.05)) and (left := wanted.pop(packet, 1) - 1) > 0:
                wanted[packet] = left
            if packet and packet.message.when:  # the next request has just gone out
                asked = time.perf_counter()
            is_hopeless = self.lines.has_garbage() and not self._options.reconnect
            if wanted and now - start > (min(patience, self._options.patience) if is_hopeless else patience):
                names = ", ".join(packet.name for packet in wanted)
                raise LinkError(
                    f"{names} did not come for {now - start:.3g} s at tick {self._number}{self.lines.clues()}"
                )
        return self.lines.counts["unanswered"] > unanswered

    def _let_late_answers_pass(self, quiet: float) -> None:
        late, start = -1, time.perf_counter()
        while self.lines.counts["late"] > late and time.perf_counter() - start < self._options.patience:
            late, until = self.lines.counts["late"], time.perf_counter() + quiet
            while time.perf_counter() < until:
                self._receive(0.05)

    def _gather_in_time(self, pacer: Pacer) -> tuple[float, int]:
        collect_if_due()
        while (left := pacer.deadline - time.perf_counter()) > 0:
            self._receive(left)
        lateness, skipped = pacer.start_tick(start := time.perf_counter())
        self._number += skipped  # the devices have gone on, so time has too
        while self._receive(0.0) and time.perf_counter() < start + _GRACE * self.tick:
            pass
        self.lines.request(self._number)
        while (
            any(line.awaited for line in self.lines.lines)
            and (left := start + _GRACE * self.tick - time.perf_counter()) > 0
        ):
            self._receive(left)
        self._watch(start)
        return lateness, skipped

    def _receive(self, timeout: float) -> Packet | None:
        """A peer that numbers its ticks sets ours in lockstep, and has a tick that it repeats answered again."""
        if (packet := self.lines.receive(timeout, None if self.tick else self._number)) is None:
            return None
        if self.lines.ahead < 0:
            self.lines.counts["repeated"] += 1
            for link, frames in self._answer if all(p.has_tick for p in self.lines.outgoing) else ():
                link.send(*frames)
            return None
        self._number, self._heard[packet] = self._number + self.lines.ahead, time.perf_counter()
        return packet

    def _silent_for(self, seconds: float, now: float) -> set[Packet]:
        """The messages that have not come for so long, nor for three of their own intervals."""
        return {p for p, heard in self._heard.items() if now - heard > max(seconds, 3 * self.tick / p.per_tick)}

    def _refuse_a_silent_end(self) -> None:
        if self.tick and self._heard and len(self._silent_for(LAST_CALL, time.perf_counter())) == len(self._heard):
            raise LinkError(f"every device was silent at the end of the run{self.lines.clues()}")

    def _watch(self, now: float) -> None:
        """One silent device is for the flight software to deal with. When all are, the run is over."""
        silent = self._silent_for(self._options.patience, now)
        if len(silent) == len(self._heard) and not self._options.reconnect:
            raise LinkError(f"every device has been silent for {self._options.patience:g} s{self.lines.clues()}")
        for packet in silent - self._silent:
            self.on_event(
                Event(Severity.ERROR, Code.PEER_LOST, f"{packet.name} has stopped coming{self.lines.clues()}")
            )
        for packet in self._silent - silent:
            self.lines.counts["reconnections"] += 1
            self.on_event(Event(Severity.WARNING, Code.RECONNECTED, f"{packet.name} comes again"))
        self._silent = silent

    def _telemetry(self) -> Telemetry:
        return Telemetry(self._number, self._scenario.vehicle.time_ns(self._number), self._translator.take_telemetry())

    def _cycle(self, recorder: Recorder | None, queue: TelecommandQueue | None, lateness: float, spoke: bool) -> None:
        telemetry = self._telemetry()
        if queue:
            queue.hand_over(telemetry)
        command = timed_cycle(self._software, telemetry)
        self._translator.post_command(command, seconds := telemetry.time_ns / 1e9)
        if spoke:  # in lockstep, only telemetry is answered
            self._answer = self.lines.send(self._number)
        command.values = self._translator.as_carried(command, seconds)
        if recorder:
            recorder.add(telemetry, command, (lateness, math.nan, 0.0))
        if queue:
            queue.hear(command.events, seconds)
