"""The plant's end of an interface: no handshake and no session, only the peer's own messages."""

import math
from collections.abc import Callable
from typing import Any

from hil.options import Options
from hil.transport.endpoint import Endpoint
from hil.transport.extra_answers import ExtraAnswers
from hil.transport.hold import CommandPart
from hil.transport.ports import Ports
from protocol.links.base import Link
from protocol.wire.interface.packets import Packet
from protocol.wire.messages import Command, Telemetry

_RETRY_WITH_TICK, _RETRY_AT_START = 0.05, 0.5  # s
_MOST_LATE = 10_000  # ticks


class InterfaceEndpoint(Endpoint):
    """A command message without `tick` is taken as the answer to the latest telemetry."""

    def __init__(self, ports: Ports, options: Options) -> None:
        self._ports, self._translator, self._is_realtime = ports, ports.translator, options.realtime
        self._parts = {
            packet: CommandPart(places, math.ceil(1 / packet.per_tick))
            for packet in ports.incoming
            if (places := self._translator.commands_in(packet))
        }
        super().__init__(ports.health, list(self._parts.values()))
        self._period = options.wall_tick(self._translator.vehicle.period)
        self._echoes = any(p.has_tick for p in ports.outgoing) and all(p.has_tick for p in ports.incoming)
        if self._echoes:
            self.first_retry = _RETRY_WITH_TICK
        elif options.realtime:  # in which only the first telemetry waits for its answer
            self.first_retry = _RETRY_AT_START
        self._first_patience = math.inf
        # A counter that wraps can be placed only so far back.
        self._most_late = int(min([_MOST_LATE, *(packet.tick_span / 4 for packet in ports.incoming)]))
        self.translator = self._translator
        self._telemetry: Telemetry
        self._sent: list[tuple[Link, list[bytes]]] = []
        self._due: dict[Packet, int] = {}  # how many of each message answer this tick
        self._awaited: dict[Packet, int] = {}  # and how many of them have yet to come
        self._newest_ticks = dict.fromkeys(ports.incoming, -1)
        self._values = self._translator.take_command(0).values
        self._extra_answers = None if options.realtime else ExtraAnswers(ports)
        ports.write = lambda packet: self._translator.write_telemetry(packet, self._telemetry)

    def connect(self, timeout: float | None, check_alive: Callable[[], None]) -> None:
        self._ports.connect(timeout, check_alive)
        self._first_patience = timeout or math.inf

    def resend(self) -> None:
        for link, frames in self._sent:
            link.send(*frames)

    def poll(self, timeout: float) -> bool:
        oldest = max(0, self.tick - self._most_late)
        if self._first_patience == math.inf and not self._has_spoken:
            self.health.note_progress()  # so that its silence counts only from the first sign of it
        if (packet := self._ports.receive(timeout, oldest)) is None:
            return False
        tick = oldest + self._ports.ahead if packet.has_tick else self.tick
        if self._ports.ahead >= 0 and self._is_new(packet, tick):
            self._take(packet, min(tick, self.tick))
        else:
            self.health.counts["repeated"] += 1
            self.health.last_error = "its tick is not that of the telemetry"
        return True

    def patience(self) -> float:
        if not self._has_spoken:
            return self._first_patience
        return self.health.patience(self._period / min([1.0, *(packet.per_tick for packet in self._ports.incoming)]))

    def explain_silence(self, seconds: float) -> str:
        diagnostics = self._ports.diagnostics()
        if self.health.last_error and self.health.last_error not in diagnostics:
            diagnostics = f"; {self.health.last_error}{diagnostics}"
        if not (diagnostics or self._echoes or self._is_realtime):
            diagnostics = "; a message may have been lost, and none is sent again unless the peer echoes tick"
        return f"no command came for {seconds:g} s at tick {self.tick}{diagnostics}"

    def finish(self) -> None:
        if self._extra_answers:
            self._extra_answers.settle_end()

    def summary(self) -> dict[str, Any]:
        return self._ports.summary()

    def close(self, reason: str) -> None:
        self._ports.close()

    @property
    def _has_spoken(self) -> bool:
        return self.has_heard or bool(self.health.last_error) or self._ports.has_garbage()

    def _prepare(self) -> None:
        if self._extra_answers:
            self._extra_answers.drain()

    def _transmit(self, telemetry: Telemetry) -> None:
        ports, tick = self._ports, telemetry.tick
        self._telemetry = telemetry
        self._translator.post_telemetry(telemetry)
        self._sent = ports.send(tick)
        ports.request(tick)
        self._due = {}
        if self._sent or any(packet.due(tick) for packet in ports.outgoing):
            self._due = {packet: times for packet in ports.incoming if (times := packet.due(tick))}
        self._awaited = dict(self._due)
        self.is_answered = self.is_complete = not self._due
        for packet in self._extra_answers.take_early(self._due) if self._extra_answers else ():
            self._take(packet, tick)

    def _command(self) -> Command:
        if self._extra_answers and self._extra_answers.note(self.tick, set(self._due)):
            for packet in self._due:  # since a later answer has replaced the first
                self._keep_values(packet)
        command = self._translator.take_command(self.tick)
        command.values[...] = self._values
        return command

    def _is_new(self, packet: Packet, tick: int) -> bool:
        if tick > self.tick:  # as it may be in real time, if the peer counts ticks by a clock of its own
            return self._is_realtime
        is_another_of_this_tick = tick == self.tick and packet in self._awaited
        return not packet.has_tick or tick > self._newest_ticks[packet] or is_another_of_this_tick

    def _take(self, packet: Packet, tick: int) -> None:
        self._note_progress()
        self._newest_ticks[packet] = tick
        self._keep_values(packet)
        if packet in self._parts:
            self._parts[packet].tick = tick
        if tick < self.tick:
            self._note_answer(tick)
        elif packet in self._awaited:
            self._strike_off(packet)

    def _strike_off(self, packet: Packet) -> None:
        if self._awaited[packet] == self._due[packet]:
            self._note_answer(self.tick)
        self._awaited[packet] -= 1
        if not self._awaited[packet]:
            del self._awaited[packet]
        if self._is_pending:
            self.is_complete = not self._awaited
            self.is_answered = self.is_complete or all(left < self._due[one] for one, left in self._awaited.items())

    def _keep_values(self, packet: Packet) -> None:
        """The signal table may hold those of a message that is turned away."""
        if part := self._parts.get(packet):
            self._values[part.places] = self._translator.command_values[part.places]
