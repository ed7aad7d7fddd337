"""The flight software's end of an interface: it gathers what the devices send, and commands them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.options import Options
from hil.scenario.model import Scenario
from hil.transport.fsw_endpoint import FswEndpoint
from hil.transport.health import LAST_CALL
from hil.transport.ports import Ports
from hil.transport.schedules import WALL_CLOCK, Clock, Lockstep, RealTime, Schedule, Tick
from protocol.errors import LinkError
from protocol.events import Code, Severity
from protocol.links.base import Link
from protocol.wire.interface.packets import Packet
from protocol.wire.messages import Command, Telemetry

_ASK_EVERY = 0.5  # s, in lockstep or before the first answer
_POLL = 0.05  # s


class DeviceEndpoint(FswEndpoint):
    """The devices have no clock to follow. In lockstep, a cycle runs once every message that is due has come."""

    def __init__(self, ports: Ports, scenario: Scenario, options: Options, clock: Clock = WALL_CLOCK) -> None:
        self.health = ports.health
        self._ports, self._translator = ports, ports.translator
        self._scenario, self._options, self._clock = scenario, options, clock
        self.translator = ports.translator
        self._period = options.wall_tick(scenario.vehicle.period)
        self._tick = 0
        self._is_gathered = False  # whether the telemetry of that tick is in already, as the first is after connecting
        self._was_anything_due = True
        self._has_stopped = False
        self._heard_at = dict.fromkeys(ports.incoming, -math.inf)
        self._silent: set[Packet] = set()
        self._answer: list[tuple[Link, list[bytes]]] = []
        ports.write = lambda packet: self._translator.write_command(packet, self._tick)
        self._post_zero()

    def connect(self, timeout: float | None) -> None:
        """Until every device has spoken."""
        self._ports.connect(timeout)
        self._gather_all(timeout or math.inf)
        self._is_gathered, self.connections = True, 1

    def schedule(self) -> Schedule:
        return RealTime(self._period, self._clock, awaits_first=True, for_devices=True) if self._period else Lockstep()

    def poll(self, timeout: float) -> None:
        self._receive(timeout)

    def receive(self, tick: Tick) -> Telemetry:
        if self._is_gathered:
            self._is_gathered = False
        elif self._period:
            self._tick += tick.skipped  # the devices have gone on, so time has too
            self._gather_until(tick.deadline)
        else:
            self._was_anything_due = self._gather_all(self._options.patience)
        return Telemetry(self._tick, self._scenario.vehicle.time_ns(self._tick), self._translator.take_telemetry())

    def send(self, command: Command, telemetry: Telemetry) -> None:
        time = telemetry.time_ns / 1e9
        self._translator.post_command(command, time)
        if self._was_anything_due:  # in lockstep, only telemetry is answered
            self._answer = self._ports.send(self._tick)
        command.values = self._translator.as_carried(command, time)
        self._tick += 1
        self.has_ended = self._tick > self._scenario.last_tick

    def finish(self) -> None:
        self.stop()
        if self._period and self._heard_at and self._silent_for(LAST_CALL) == self._heard_at.keys():
            raise LinkError(f"every device was silent at the end of the run{self._ports.diagnostics()}")

    def idle(self, ticks: int) -> Iterator[Telemetry]:
        """Command zero in lockstep for so many ticks that have telemetry, and give that."""
        while ticks:
            telemetry = self.receive(Tick())
            if self._was_anything_due:
                ticks -= 1
                yield telemetry
            self.send(Command(self._tick, np.zeros(self._scenario.vehicle.command.size)), telemetry)

    def summary(self) -> dict[str, Any]:
        return self._ports.summary()

    def close(self, reason: str) -> None:
        try:
            self.stop()  # even if it never came to a cycle
        finally:
            self._ports.close()

    def stop(self) -> None:
        """Command zero. In real time that is sent more than once, in case the line loses it."""
        if not self._has_stopped:
            self._post_zero()
            for _ in range(3 if self._period else 1):
                self._ports.send(self._tick, everything=True)
            self._has_stopped = True

    def _post_zero(self) -> None:
        zero = Command(self._tick, np.zeros(self._scenario.vehicle.command.size))
        self._translator.post_command(zero, self._tick * self._scenario.vehicle.period)

    def _gather_all(self, patience: float) -> bool:
        """Returns whether anything was due."""
        due = {packet: times for packet in self._ports.incoming if (times := packet.due(self._tick))}
        awaited, interval = dict(due), _ASK_EVERY
        while self._gather(awaited, patience, interval):
            # The answer to a request that was given up may have been taken for that of the next one.
            self._let_late_answers_pass(interval)
            awaited, interval = {packet: 1 for packet in due if packet.message.when}, 2 * interval
        return bool(due)

    def _gather(self, awaited: dict[Packet, int], patience: float, interval: float) -> bool:
        """Returns whether a request was given up on the way."""
        health, asked_at = self.health, -math.inf
        unanswered = health.counts["unanswered"]
        health.note_progress()
        while awaited:
            if health.now() - asked_at > interval and (asked_at < 0 or not self._answer):
                self._ports.request(self._tick)
                asked_at = health.now()
            if packet := self._receive(_POLL):
                if (left := awaited.pop(packet, 1) - 1) > 0:
                    awaited[packet] = left
                if packet.message.when:  # the next request has just gone out
                    asked_at = health.now()
            if awaited:
                self._watch_awaited(awaited, patience)
        if health.is_lost:
            health.regain("the devices are back")
        return health.counts["unanswered"] > unanswered

    def _watch_awaited(self, awaited: dict[Packet, int], patience: float) -> None:
        """A device that sends only garbage is not waited for as long as one that has yet to be switched on."""
        silence = self.health.silence
        if silence > patience or (silence > self._options.patience and self._ports.has_garbage()):
            names = ", ".join(packet.name for packet in awaited)
            reason = f"{names} did not come for {silence:.3g} s at tick {self._tick}{self._ports.diagnostics()}"
            if silence > patience and not self.connections:  # it was never there, so it cannot return
                raise LinkError(reason)
            self.health.lose(reason)

    def _let_late_answers_pass(self, quiet: float) -> None:
        health, late, start = self.health, -1, self.health.now()
        while health.counts["late"] > late and health.now() - start < self._options.patience:
            late, until = health.counts["late"], health.now() + quiet
            while health.now() < until:
                self._receive(_POLL)

    def _gather_until(self, deadline: float) -> None:
        """The newest of each stream, and the answers to this tick's requests."""
        now = self.health.now
        while self._receive(0.0) and now() < deadline:
            pass
        self._ports.request(self._tick)
        while any(port.awaited for port in self._ports.ports) and (left := deadline - now()) > 0:
            self._receive(left)
        self._watch_each_device()

    def _receive(self, timeout: float) -> Packet | None:
        """A peer that numbers its ticks sets ours in lockstep, and has a tick that it repeats answered again."""
        if (packet := self._ports.receive(timeout, None if self._period else self._tick)) is None:
            return None
        if self._ports.ahead < 0:
            self.health.counts["repeated"] += 1
            if all(one.has_tick for one in self._ports.outgoing):
                for link, frames in self._answer:
                    link.send(*frames)
            return None
        self._tick += self._ports.ahead
        self._heard_at[packet] = self.health.now()
        return packet

    def _silent_for(self, seconds: float) -> set[Packet]:
        """The messages that have not come for so long, nor for three of their own intervals."""
        now = self.health.now()
        return {p for p, heard in self._heard_at.items() if now - heard > max(seconds, 3 * self._period / p.per_tick)}

    def _watch_each_device(self) -> None:
        """One silent device is for the flight software to deal with. When all are, the peer is lost."""
        health, silent = self.health, self._silent_for(self._options.patience)
        if silent == self._heard_at.keys():
            health.lose(f"every device has been silent for {self._options.patience:g} s{self._ports.diagnostics()}")
            return
        if health.is_lost:
            health.regain("the devices are back")
        for packet in silent - self._silent:
            health.tell(Severity.ERROR, Code.PEER_LOST, f"{packet.name} has stopped coming{self._ports.diagnostics()}")
        for packet in self._silent - silent:
            health.regain(f"{packet.name} comes again")
        self._silent = silent
