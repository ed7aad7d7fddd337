"""Takes one side's rows and events as they happen, and hands them to the log, the checks and any watcher."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import msgpack
import numpy as np

import hil
from hil.record import log
from hil.record.devices import describe_devices
from hil.record.recording import Recording
from hil.record.versions import versions
from hil.rows import HEAD, HOLD_BACK, LoggedEvent, row_layout
from hil.scenario.model import Scenario
from hil.verdict import targets
from hil.verdict.completeness import COMPLETE, Ending
from hil.verdict.live_status import LiveStatus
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


class Sink(Protocol):
    def write(self, kind: int, record: bytes) -> None: ...

    def close(self) -> str | None:
        """Returns why records were lost, if any were."""


@dataclass(slots=True)
class _HeldRow:
    """A row that waits for housekeeping from a slow line."""

    telemetry: Telemetry
    command: Command
    timing: Timing
    of_plant: bytes


class Recorder:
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
            "version": hil.__version__,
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
        self.time = 0.0
        self._evaluation, self._orders = self.run.evaluation(replay), self.run.signals.orders
        self._sinks: list[Sink] = []
        self.last_result: Result | None = None  # the latest that was given
        self._pack = msgpack.Packer().pack
        self._row_prefix = self._pack((log.ROW, blank := bytes(8 * layout.size))).removesuffix(blank)
        self._no_housekeeping = np.full(vehicle.housekeeping.size, np.nan)
        self._rows: list[bytes] = []
        self._last_row, self._count = b"", 0
        self._unfinished: Iterator[None] = iter(())
        self._block_rows = _REALTIME_BLOCK_ROWS if realtime else _BLOCK_ROWS
        self._rows_a_second, self._is_over = math.ceil(vehicle.rate_hz * speed), False
        self._kept: tuple[list[Array], list[LoggedEvent]] | None = ([], []) if keep else None
        self._held: deque[_HeldRow | tuple[Any, ...]] = deque()  # rows, and the records between them
        self._hold_ticks = int(HOLD_BACK * vehicle.rate_hz * speed) if realtime and side == "plant" else 0

    def rehearse(self) -> None:
        """Compile what the checks need before the first tick."""
        targets.warm_up()
        self.run.evaluation().add(self.run.block([bytes(8 * self.run.layout.size)] * 2))

    def attach(self, sink: Sink, **header: Any) -> None:
        self._sinks.append(sink)
        sink.write(log.HEADER, self._pack((log.HEADER, self._header | {"versions": versions()} | header)))

    def add(
        self, telemetry: Telemetry, command: Command, timing: Timing, truth: bytes = b"", response: Any = b""
    ) -> None:
        self.time = telemetry.time_ns / 1e9
        for order in telemetry.telecommands:
            self._orders.hear(self.time, order)
            self.note(log.TELECOMMAND, order.id, order.body)
        if self._hold_ticks:
            self._held.append(_HeldRow(telemetry, command, timing, truth + bytes(response)))
            self._release(telemetry.tick - self._hold_ticks)
        else:
            self._store(self._row(telemetry, command, timing, truth, response))
        if command.events:
            self.events("fsw", command.events)

    def amend(self, late: Housekeeping) -> None:
        """Put housekeeping that came after its tick into that tick's row, if the row is still held."""
        for held in reversed(self._held):
            if isinstance(held, _HeldRow) and held.telemetry.tick == late.tick:
                held.command.housekeeping, held.command.cycle_time = late.values, late.cycle_time
                break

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
        if self._held:
            self._held.append((kind, *fields))
        else:
            for sink in self._sinks:
                sink.write(kind, self._pack((kind, *fields)))

    def standing(self) -> LiveStatus:
        """For a watcher. From now on, a real-time run is evaluated about once a second."""
        self._block_rows = min(self._block_rows, self._rows_a_second) if self.run.realtime else self._block_rows
        return self._evaluation.live_status(self._is_over)

    def latest(self) -> Block:
        """The last row, as it stands."""
        for held in reversed(self._held):
            if isinstance(held, _HeldRow):
                return self.run.block([self._row(held.telemetry, held.command, held.timing, held.of_plant)])
        return self.run.block([self._rows[-1] if self._rows else self._last_row])

    def result(self, ending: Ending = COMPLETE) -> Result:
        self._release(math.inf)
        self._evaluate()
        result = self._evaluation.result(self.run.scenario["name"], ending)
        self.last_result = result
        if self._kept:
            result.data = Recording(self.run, *self._kept)
        return result

    def close(self, link: dict[str, Any], outcome: str) -> None:
        """End the log. `outcome` is empty for a complete run, and otherwise says what stopped it.

        If the log has lost rows, that is added to the errors of the latest result.
        """
        self._is_over = not outcome
        try:
            self._release(math.inf)
            self.note(log.END, {"rows": self._count + len(self._rows), "link": link, "outcome": outcome})
        finally:
            sinks, self._sinks = self._sinks, []
            for sink in reversed(sinks):
                loss = sink.close()
                if loss and self.last_result:
                    self.last_result.add_error(loss)

    def _row(self, telemetry: Telemetry, command: Command, timing: Timing, truth: bytes, response: Any = b"") -> bytes:
        head = HEAD.pack(telemetry.time_ns / 1e9, telemetry.tick, command.cycle_time, *timing)
        housekeeping = self._no_housekeeping if command.housekeeping is None else command.housekeeping
        return b"".join((head, telemetry.values, command.values, housekeeping, truth, response))  # type: ignore[arg-type]

    def _release(self, up_to_tick: float) -> None:
        while self._held and not (isinstance(held := self._held[0], _HeldRow) and held.telemetry.tick > up_to_tick):
            self._held.popleft()
            if isinstance(held, _HeldRow):
                self._store(self._row(held.telemetry, held.command, held.timing, held.of_plant))
            else:
                for sink in self._sinks:
                    sink.write(held[0], self._pack(held))

    def _store(self, row: bytes) -> None:
        if len(self._rows) >= self._block_rows:  # only now, since the events after a row may withdraw its order
            self._evaluate(piecemeal=self.run.realtime)
        elif self.run.realtime:
            next(self._unfinished, None)
        for sink in self._sinks:
            sink.write(log.ROW, self._row_prefix + row)
        self._rows.append(row)  # last, so that an interrupt never counts a row that the log lacks

    def _evaluate(self, piecemeal: bool = False) -> None:
        deque(self._unfinished, maxlen=0)
        if self._rows:
            rows, self._rows = self._rows, []
            self._last_row, self._count = rows[-1], self._count + len(rows)
            block = self.run.block(rows)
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
                self._kept[0].append(block.rows)
