"""Takes one side's rows and events as they happen, and hands them to the log, the checks and any watcher."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

import msgpack
import numpy as np

from hil.record import log
from hil.record.devices import describe_devices
from hil.record.row_buffer import RowBuffer
from hil.record.versions import versions
from hil.release import VERSION
from hil.rows import HEAD, HOLD_BACK, LoggedEvent, row_layout
from hil.scenario.model import Scenario
from hil.verdict.completeness import COMPLETE, Ending
from hil.verdict.live_status import LiveStatus
from hil.verdict.recording import Recording
from hil.verdict.result import Result
from hil.verdict.signals import Block
from protocol.core.jit import Array
from protocol.errors import InputError
from protocol.events import Code, Event
from protocol.wire.messages import Command, Housekeeping, Telemetry

Timing = tuple[float, float, float]  # lateness, round trip, and the deadlines missed
UNTIMED: Timing = (math.nan, math.nan, 0.0)

_BLOCK_ROWS = 4096
_REALTIME_BLOCK_ROWS = 256  # so that each piece of its evaluation fits in the idle part of a tick
_NONE = np.empty(0)
_MOST_HELD = 20_000  # rows


class Sink(Protocol):
    batch: int  # how many rows it would have at a time
    fetch: Callable[[], None]  # which it may call from a thread of its own, for the rows of an unfinished batch

    def write(self, kind: int, records: Sequence[bytes]) -> None: ...

    def close(self) -> str | None:
        """Returns why records were lost, if any were."""


class Recorder:
    """In real time the plant's rows are held back for a moment, for housekeeping that comes over a slow line.
    A row is *released* when the sinks get it, and evaluated later, with a block of others."""

    def __init__(
        self,
        scenario: Scenario,
        side: str,
        realtime: bool = False,
        keep: bool = False,
        speed: float = 1.0,
        replay: bool = False,
    ) -> None:
        vehicle = scenario.vehicle
        layout = row_layout(vehicle, scenario.truth(vehicle) if side == "plant" else None)
        self._header = {
            "program": "gyrostat",
            "format": log.FORMAT,
            "version": VERSION,
            "side": side,
            "realtime": realtime,
            "scenario": scenario.resolved(),
            "channels": [(channel.name, channel.unit, list(channel.labels)) for channel in layout],
        }
        if devices := describe_devices(vehicle):
            self._header["devices"] = devices
        self.run = log.Description(self._header)
        self.on_event: Callable[[LoggedEvent], None] = lambda event: None
        self.on_block: Callable[[Block], None] = lambda block: None
        self.time = 0.0  # of the latest row
        self.last_result: Result | None = None  # the latest that was given
        self._evaluation, self._orders = self.run.evaluation(replay), self.run.signals.orders
        self._unfinished: Iterator[None] = iter(())  # the evaluation of the last block, in real time
        self._kept: tuple[list[Array], list[LoggedEvent]] | None = ([], []) if keep else None
        self._is_over = False
        self._sinks: list[Sink] = []
        self._pack = msgpack.Packer().pack

        ticks_a_second = vehicle.rate_hz * speed
        self._rows_a_second = math.ceil(ticks_a_second)
        self._block_rows = _REALTIME_BLOCK_ROWS if realtime else _BLOCK_ROWS
        self._held_rows = min(int(HOLD_BACK * ticks_a_second), _MOST_HELD) if realtime and side == "plant" else 0
        self._buffer = RowBuffer(layout, vehicle, self._block_rows + self._held_rows + 2)
        self._tick = -1  # of the latest row
        self._unrecorded_cycle_time = 0.0  # s, of a cycle that ended after its row had gone
        self._last_evaluated = np.empty((0, layout.size))
        self._evaluated = self._released = 0  # rows
        self._batch = self._block_rows  # rows that are released together
        self._releasing = threading.RLock()
        self._notes: deque[tuple[int, int, bytes]] = deque()  # each with the number of the rows before it

    def attach(self, sink: Sink, **header: Any) -> None:
        sink.write(log.HEADER, [self._pack((log.HEADER, self._header | {"versions": versions()} | header))])
        self._sinks.append(sink)
        self._batch = min(one.batch for one in self._sinks)
        sink.fetch = self._release_a_paused_batch

    def add(
        self, telemetry: Telemetry, command: Command, timing: Timing, truth: bytes = b"", response: Array = _NONE
    ) -> None:
        self.time, self._tick = telemetry.time_ns / 1e9, telemetry.tick
        for order in telemetry.telecommands:
            self._orders.hear(self.time, order)
            self.note(log.TELECOMMAND, order.id, order.body)
        cycle_time = command.cycle_time
        if self._unrecorded_cycle_time:
            cycle_time = float(np.fmax(cycle_time, self._unrecorded_cycle_time))
            self._unrecorded_cycle_time = 0.0
        head = HEAD.pack(self.time, telemetry.tick, cycle_time, *timing)
        self._buffer.append(head, telemetry.values, command.values, command.housekeeping, truth, response)
        ready = self._buffer.count - self._held_rows
        if ready > self._block_rows or self._evaluated + ready - self._released >= self._batch:
            self._release(self._held_rows)
        if ready > self._block_rows:  # the last row waits, since the events after it may withdraw its order
            self._evaluate(ready - 1, piecemeal=self.run.realtime)
        elif self.run.realtime:
            next(self._unfinished, None)
        if command.events:
            self.events("fsw", command.events)

    def amend(self, late: Housekeeping) -> None:
        """Put housekeeping that came after its tick into that tick's row, if the row is still held.

        If it is not, the cycle's time goes into the next row, so that the slowest cycles are not left out.
        """
        index = self._buffer.count - 1 - (self._tick - late.tick)
        oldest_held = max(self._released - self._evaluated, self._buffer.count - self._held_rows)
        if oldest_held <= index < self._buffer.count:
            self._buffer.amend(index, late.values, late.cycle_time)
        elif index < oldest_held and late.cycle_time > self._unrecorded_cycle_time:
            self._unrecorded_cycle_time = late.cycle_time

    def events(self, source: str, events: Iterable[Event], time: float | None = None) -> None:
        for event in events:
            self.add_event(LoggedEvent.of(event, self.time if time is None else time, source), event.answers)

    def add_event(self, event: LoggedEvent, answers: int = 0) -> None:
        """`answers` is the id of the telecommand that it answers, if any."""
        if (event.source, event.code) == ("fsw", Code.REFUSED):
            self._orders.withdraw(answers)
        self._evaluation.hear(event)
        if self._kept:
            self._kept[1].append(event)
        self.note(*log.event_record(event, answers))
        self.on_event(event)

    def note(self, kind: int, *fields: Any) -> None:
        """Add a record that is no row, after the rows so far."""
        if not self._sinks:
            return
        self._notes.append((self._evaluated + self._buffer.count, kind, self._pack((kind, *fields))))
        self._release(self._held_rows)

    def live_status(self) -> LiveStatus:
        """For a watcher. From now on, a real-time run is evaluated about once a second."""
        if self.run.realtime:
            self._block_rows = min(self._block_rows, self._rows_a_second)
        return self._evaluation.live_status(self._is_over)

    def latest(self) -> Block:
        """The last row, as it stands."""
        return Block(self.run.signals, self._buffer.last() if self._buffer.count else self._last_evaluated)

    def result(self, ending: Ending = COMPLETE) -> Result:
        self._release(0)
        self._evaluate(self._buffer.count)
        self.last_result = result = self._evaluation.result(self.run.scenario["name"], ending)
        if self._kept:
            result.data = Recording(self.run, *self._kept)
        return result

    def close(self, link: dict[str, Any], outcome: str) -> None:
        """End the log. `outcome` is empty for a complete run, and otherwise says what stopped it.

        If the log has lost rows, that is added to the errors of the latest result.
        """
        self._is_over = not outcome
        try:
            self._release(0)
            self.note(log.END, {"rows": self._released, "link": link, "outcome": outcome})
        finally:
            sinks, self._sinks = self._sinks, []
            for sink in reversed(sinks):
                loss = sink.close()
                if loss and self.last_result:
                    self.last_result.add_error(loss)

    def _release(self, held: int) -> None:
        """Hand over all the rows but the last so many, and the other records in their places between them."""
        with self._releasing:
            last = self._evaluated + self._buffer.count - held
            while self._notes and self._notes[0][0] <= max(last, self._released):
                self._release_rows(self._notes[0][0])
                _, kind, record = self._notes.popleft()
                for sink in self._sinks:
                    sink.write(kind, [record])
            self._release_rows(last)

    def _release_rows(self, until: int) -> None:
        if until <= self._released:
            return
        first, stop = self._released - self._evaluated, until - self._evaluated
        records = self._buffer.records(first, stop) if self._sinks else []
        for sink in self._sinks:
            sink.write(log.ROW, records)
        self._released = until  # last, so that an interrupt never counts a row that the log lacks

    def _release_a_paused_batch(self) -> None:
        """On the thread of a log. No other sink is there to be disturbed, or there would be no batch."""
        if self._batch > 1:
            self._release(self._held_rows)

    def _evaluate(self, count: int, piecemeal: bool = False) -> None:
        deque(self._unfinished, maxlen=0)
        if not count:
            return
        with self._releasing:
            block = Block(self.run.signals, self._buffer.take(count))
            self._evaluated += count
        self._last_evaluated = block.rows[-1:].copy()
        if self.run.side == "plant" and np.isnan(block["true_body_rate"][-1]).any():
            raise InputError(
                f"the plant's state overflowed before {self.time:g} s; check the sizes of torques and faults"
            )
        if piecemeal:
            self._unfinished = self._evaluation.add_piecemeal(block)
        else:
            self._evaluation.add(block)
        self.on_block(block)
        if self._kept:
            self._kept[0].append(block.rows if count > self._block_rows / 2 else block.rows.copy())
