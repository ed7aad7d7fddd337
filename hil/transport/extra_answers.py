"""In lockstep, finds the command messages that a peer sends beyond those that are due.

A message without `tick` does not say which telemetry it answers, so one too many would be taken for the next tick's.
"""

import time

import numpy as np

from hil.transport.ports import Lines
from protocol.core.jit import Array
from protocol.errors import LinkError
from protocol.events import Code, Event, Severity
from protocol.wire.interface.packets import Packet

_QUIET = 0.05  # s without a message, after which the peer has said all that it had to say
_LONGEST = 1.0  # s of listening, for a peer that never stops
_ADVICE = "Have it answer each telemetry once, put `tick` in both directions, or give --realtime"


class ExtraAnswers:
    """What has already come is read before each tick. Waiting for more costs time, so that is done only after the
    first answer, after the last, and for as long as the peer keeps sending extra ones."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        commands = {packet: lines.translator.commands_in(packet) for packet in lines.incoming}
        self._places = {p: places for p, places in commands.items() if places and not (p.has_tick or p.message.when)}
        self._answered: set[Packet] = set()  # at the latest tick
        self._early: set[Packet] = set()  # slow messages that came before the tick at which they are due
        self._taken = np.zeros(0)  # the command of the latest tick
        self._tick = 0
        self._expected = 0  # as many extra answers as the latest tick had
        self._waits = False  # for those of the next tick
        self._is_settled = False  # whether those of the latest tick have been waited for already

    def settle_start(self, tick: int) -> None:
        """After the first answer. A peer may greet with a command of its own accord, so the latest one counts."""
        if self._places:
            self._listen(tick, _QUIET, compare=False)
        self._waits, self._is_settled = bool(self._lines.counts["extra"]), True

    def note(self, tick: int, answered: set[Packet]) -> None:
        """These messages have been taken as the answer to a tick."""
        self._tick, self._answered, self._taken = tick, answered, self._command().copy()

    def take_early(self, wanted: dict[Packet, int]) -> None:
        """Strike from `wanted` what has come already."""
        for packet in self._early & wanted.keys():
            self._early.remove(packet)
            del wanted[packet]

    def drain(self) -> None:
        """Before the next telemetry is sent. Raises `LinkError` if it cannot be told which answer was the right one."""
        if not self._answered & self._places.keys() or self._is_settled:
            self._is_settled = False
            return
        found = self._listen(self._tick, _QUIET if self._waits else 0.0, enough=self._expected)
        if found and not self._waits:
            found += self._listen(self._tick, _QUIET)
        self._expected, self._waits = found, bool(found)

    def settle_end(self) -> None:
        """After the last answer. A peer that has been a tick behind shows it here at the latest."""
        if self._answered & self._places.keys():
            self._listen(self._tick, _QUIET, may_stop=True)

    def _command(self) -> Array:
        signal_table = self._lines.translator.signal_table
        return signal_table.values[signal_table.command]

    def _listen(self, tick: int, quiet: float, enough: int = 0, compare: bool = True, may_stop: bool = False) -> int:
        """Until the line is quiet, or `enough` extra answers have come. Returns how many did."""
        found, start = 0, time.perf_counter()
        heard = start
        while time.perf_counter() - start < _LONGEST:
            wait = 0.0 if 0 < enough <= found else max(0.0, heard + quiet - time.perf_counter())
            packet = self._lines.receive(wait, tick, answer_requests=False)
            if packet is None and (not wait or self._lines.has_request()):
                break
            if packet is not None and self._lines.ahead:
                self._lines.counts["repeated"] += 1
            elif packet is not None and self._is_extra(packet, compare, may_stop):
                found, heard = found + 1, time.perf_counter()
                self._report(packet, tick)
        return found

    def _is_extra(self, packet: Packet, compare: bool, may_stop: bool) -> bool:
        if packet not in self._places:
            return False
        if not compare:
            return True
        if packet not in self._answered and packet not in self._early:
            self._early.add(packet)
            return False
        values = self._command()[self._places[packet]]
        if may_stop and not values.any():  # flight software may well command zero as it ends
            return False
        if not np.array_equal(values, self._taken[self._places[packet]], equal_nan=True):
            self._lines.counts["extra"] += 1
            raise LinkError(
                f"the flight software sent an extra answer by tick {self._tick}, which differs from the one that was "
                f"taken, so its commands are out of step with the telemetry. {_ADVICE}"
            )
        return True

    def _report(self, packet: Packet, tick: int) -> None:
        self._lines.counts["extra"] += 1
        if self._lines.counts["extra"] == 1:
            text = f"an extra answer ({packet.name}) came at tick {tick}, and was dropped. {_ADVICE}"
            self._lines.on_event(Event(Severity.WARNING, Code.BAD_MESSAGE, text))
