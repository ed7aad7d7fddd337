"""A log at any of its ticks, exactly and in bounded memory: the rows up to it, and the checks as they stood then."""

import bisect
import copy
import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import msgpack

from hil.record import log
from hil.rows import HEAD, LoggedEvent
from hil.verdict.evaluation import Evaluation
from protocol.errors import InputError
from protocol.wire.framing import Deframer

RECENT_ROWS = 50  # that are kept up to the tick, for the latest value of a sparse signal
_CHUNK = 1 << 16  # bytes
_PLACES = 4096  # in the file, at most, of which the time is known
_CHECKPOINTS = 100
_BLOCK_ROWS = 1024


def time_of(row: bytes) -> float:
    return float(HEAD.unpack_from(row)[0])


class RowFinder:
    """Reads a log's rows from any time. A frame can be found from any byte, so no more than an index is kept."""

    def __init__(self, reader: log.LogReader) -> None:
        self._path, self._row_size = reader.path, 8 * reader.run.layout.size
        size = self._path.stat().st_size
        self._times, self._offsets = [-math.inf], [0]
        for offset in range(_CHUNK, size, max(_CHUNK, size // _PLACES)):
            row = next(self._rows_from(offset), None)
            if row is None or time_of(row) < self._times[-1]:
                break
            self._times.append(time_of(row))
            self._offsets.append(offset)

    def between(self, after: float, until: float) -> Iterator[bytes]:
        """The rows that are later than `after`, and no later than `until`."""
        offset = self._offsets[bisect.bisect(self._times, after) - 1]
        for row in self._rows_from(offset):
            if time_of(row) > until:
                return
            if time_of(row) > after:
                after = time_of(row)
                yield row

    def _rows_from(self, offset: int) -> Iterator[bytes]:
        deframer = Deframer(2 * self._row_size)
        try:
            with self._path.open("rb") as file:
                file.seek(offset)
                while chunk := file.read(_CHUNK):
                    yield from filter(None, map(self._row_in, deframer.feed(chunk)))
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None

    def _row_in(self, message: bytes) -> bytes | None:
        try:
            kind, row = msgpack.unpackb(message)
        except (ValueError, TypeError, msgpack.UnpackException):
            return None
        return row if kind == log.ROW and isinstance(row, bytes) and len(row) == self._row_size else None


@dataclass
class Position:
    """A log as far as one of its ticks."""

    evaluation: Evaluation
    time: float = -math.inf
    events_heard: int = 0
    rows: deque[bytes] = field(default_factory=lambda: deque(maxlen=RECENT_ROWS))


class Seeker:
    """Evaluates the log once, and keeps checkpoints, from which any tick is a short way. `events` are in order."""

    def __init__(self, reader: log.LogReader, events: list[LoggedEvent], start: float, end: float) -> None:
        self._run, self._events, self._finder = reader.run, events, RowFinder(reader)
        self._position = Position(reader.run.evaluation())
        self._checkpoints = [self._copy(self._position)]
        spacing = max((end - start) / _CHECKPOINTS, _BLOCK_ROWS * reader.run.vehicle.period)
        for number in range(1, math.ceil((end - start) / spacing)):
            self._advance(start + number * spacing)
            self._checkpoints.append(self._copy(self._position))

    def seek(self, time: float) -> Position:
        """At the last tick that is no later than `time`. The result is good until the next call."""
        checkpoint = self._checkpoints[bisect.bisect(self._checkpoints, time, key=lambda one: one.time) - 1]
        if not checkpoint.time <= self._position.time <= time:
            self._position = self._copy(checkpoint)
        self._advance(time)
        return self._position

    def _advance(self, time: float) -> None:
        position = self._position
        if time == position.time:
            return
        rows = self._finder.between(position.time, time)
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            position.time = time_of(block[-1])
            position.rows.extend(block)
            due = bisect.bisect(self._events, position.time + self._run.vehicle.slack, key=lambda event: event.time)
            for event in self._events[position.events_heard : due]:
                position.evaluation.hear(event)
            position.events_heard = due
            position.evaluation.add(self._run.block(block))

    def _copy(self, position: Position) -> Position:
        """What describes the run, and each event, is shared by all copies."""
        run = self._run
        shared = [run.signals, run.vehicle, run.metrics, *run.checks, *self._events[:1000]]
        return copy.deepcopy(position, {id(part): part for part in shared})
