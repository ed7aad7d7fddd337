"""In lockstep, finds the command messages that a peer sends beyond those that are due.

A message without `tick` does not say which telemetry it answers, so one too many would be taken for the next tick's.
"""

from collections.abc import Callable, Iterable

import numpy as np

from hil.transport.ports import Ports
from protocol.errors import LinkError
from protocol.events import Code, Severity
from protocol.wire.interface.packets import Packet

_QUIET = 0.05  # s without a message, after which the peer has said all that it had to say
_LONGEST = 1.0  # s of listening, for a peer that never stops
_ADVICE = "Have it answer each telemetry once, put `tick` in both directions, or give --realtime"


class ExtraAnswers:
    """What has already come is read before each tick. Waiting for more costs time, so that is done only after the
    first answer, after the last, and for as long as the peer keeps sending extra ones."""

    def __init__(self, ports: Ports) -> None:
        self._ports, self._health, self._values = ports, ports.health, ports.translator.command_values
        commands = {packet: ports.translator.commands_in(packet) for packet in ports.incoming}
        self._places = {p: places for p, places in commands.items() if places and not (p.has_tick or p.message.when)}
        self._tick = 0  # the latest
        self._answered: set[Packet] = set()  # at that tick
        self._taken = self._values.copy()  # as its command
        self._early: set[Packet] = set()  # slow messages that came before the tick at which they are due
        self._has_started = False
        self._is_settled = False  # whether the extra answers of the latest tick have been waited for already
        self._expected = 0  # as many as the tick before had

    def note(self, tick: int, answered: set[Packet]) -> bool:
        """These messages have come as the answer to a tick. Returns whether later ones have replaced them, as they
        may at the start, where a peer may greet with a command of its own accord."""
        self._tick, self._answered = tick, answered & self._places.keys()
        self._is_settled = bool(self._answered) and not self._has_started
        if self._is_settled:
            self._has_started = True
            self._expected = self._listen(_QUIET, lambda packet: True)
        self._taken[...] = self._values
        return self._is_settled and bool(self._expected)

    def take_early(self, due: Iterable[Packet]) -> set[Packet]:
        """Those of the messages that are due which have come already."""
        early = self._early.intersection(due)
        self._early -= early
        return early

    def drain(self) -> None:
        """Before the next telemetry is sent. Raises `LinkError` if it cannot be told which answer was the right one."""
        if self._is_settled or not self._answered:
            return
        found = self._listen(_QUIET if self._expected else 0.0, self._is_repeat, enough=self._expected)
        if found and not self._expected:
            found += self._listen(_QUIET, self._is_repeat)
        self._expected = found

    def settle_end(self) -> None:
        """After the last answer. A peer that has been a tick behind shows it here at the latest.
        It may well command zero as it ends."""
        if self._answered:
            self._listen(_QUIET, lambda packet: self._values[self._places[packet]].any() and self._is_repeat(packet))

    def _listen(self, quiet: float, is_extra: Callable[[Packet], object], enough: int = 0) -> int:
        """Until the line has been `quiet`, or `enough` extra answers have come. Returns how many did."""
        now, found = self._health.now, 0
        start = heard_at = now()
        while now() - start < _LONGEST:
            wait = 0.0 if 0 < enough <= found else max(0.0, heard_at + quiet - now())
            packet = self._ports.receive(wait, self._tick, answer_requests=False)
            if packet is None and (not wait or self._ports.has_request()):
                break
            if packet in self._places and is_extra(packet):
                found, heard_at = found + 1, now()
                self._report(packet)
            elif packet is not None and packet.has_tick:
                self._health.counts["repeated"] += 1
        return found

    def _is_repeat(self, packet: Packet) -> bool:
        if packet not in self._answered and packet not in self._early:
            self._early.add(packet)
            return False
        places = self._places[packet]
        if not np.array_equal(self._values[places], self._taken[places], equal_nan=True):
            self._health.counts["extra"] += 1
            raise LinkError(
                f"the flight software sent an extra answer by tick {self._tick}, which differs from the one that was "
                f"taken, so its commands are out of step with the telemetry. {_ADVICE}"
            )
        return True

    def _report(self, packet: Packet) -> None:
        self._health.counts["extra"] += 1
        if self._health.counts["extra"] == 1:
            text = f"an extra answer ({packet.name}) came at tick {self._tick}, and was dropped. {_ADVICE}"
            self._health.tell(Severity.WARNING, Code.BAD_MESSAGE, text)
