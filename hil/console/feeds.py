"""Where the console's rows come from: a publisher, or a log."""

import bisect
import contextlib
import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import msgpack
import zmq

from hil.console.seeking import Position, Seeker, time_of
from hil.record import log
from hil.rows import LoggedEvent
from hil.running.publisher import LINK, VERDICT
from hil.verdict.live_status import Conclusion, LiveStatus, conclusion
from hil.verdict.signals import Block
from protocol.errors import InputError
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint

_WINDOW = 1500  # rows in the rolling plots
_LOG_ROWS = 8000  # that a log is thinned to, for the rolling plots
_SILENCE = 3.0  # s


class LiveFeed:
    def __init__(self, url: str, options: LinkOptions) -> None:
        self.run: log.Description | None = None
        self.link: dict[str, Any] = {}
        self.commands: str | None = None  # where the run takes telecommands
        self.conclusion: Conclusion | None = None  # once the run has gone on to its end
        self._url, self._header, self._ended, self._heard = url, b"", "", -math.inf
        self._verdict: tuple[int, Conclusion] | None = None  # with the number of ticks that it covers
        self._trouble, self.live_status = "", LiveStatus([], {})
        self._rows: deque[bytes] = deque(maxlen=_WINDOW)
        self._events: dict[LoggedEvent, None] = {}
        self._endpoint = Endpoint(zmq.SUB, url, options, serve=False, queue=1000)
        self._endpoint.socket.subscribe(b"")

    @property
    def has_ended(self) -> bool:
        return bool(self._ended)

    @property
    def status(self) -> str:
        if self._ended or time.perf_counter() - self._heard < _SILENCE:
            return self._ended or "live"
        return f"waiting for a run on {self._url}" + (f": {self._trouble}" if self._trouble and not self.run else "")

    def close(self) -> None:
        self._endpoint.close()

    def lose_run(self) -> None:
        """The run is known to be gone, whether or not it has said so."""
        self._ended = self._ended or "Stopped, without a verdict"

    def events(self) -> list[LoggedEvent]:
        return sorted(self._events, key=lambda event: event.time)

    def window(self) -> Block | None:
        self._trouble = self._endpoint.mend() or self._trouble
        for _ in range(2 * _WINDOW):
            if not self._endpoint.socket.poll(0):
                break
            with contextlib.suppress(ValueError, TypeError, LookupError, msgpack.UnpackException):
                self._take(self._endpoint.socket.recv())
        return self.run.block(list(self._rows)) if self.run and self._rows else None

    def _take(self, data: bytes) -> None:
        record, self._heard = msgpack.unpackb(data), time.perf_counter()
        if record[0] == log.HEADER and (data != self._header or self._ended):
            self.run, self._header, self._ended = log.Description(record[1]), data, ""
            self.live_status = LiveStatus([], {})
            self.conclusion = self._verdict = None
            self._rows.clear()
            self._events.clear()
        elif record[0] == log.ROW and self.run and len(record[1]) == 8 * self.run.layout.size:
            self._rows.append(record[1])
        elif record[0] == log.EVENT:
            self._events = dict.fromkeys([*self._events, log.logged_event(record)][-200:])
        elif record[0] == LINK:
            self.link, self.commands = dict(record[1]), record[2]
            if self.run and record[3:]:
                self.run.signals.orders.update(record[3])
            self.live_status = LiveStatus(*record[4]) if record[4:] else self.live_status
        elif record[0] == VERDICT:
            self._verdict = record[1], Conclusion(*record[2])
        elif record[0] == log.END:
            self._end(record[1]["outcome"], record[1]["rows"])

    def _end(self, outcome: str, ticks: int) -> None:
        if outcome:
            self._ended = f"Stopped: {outcome}"
        elif self._verdict and self._verdict[0] == ticks:
            self.conclusion = self._verdict[1]
            self._ended = f"Finished: {self.conclusion.words}"
        else:
            self._ended = "Finished, without a verdict"


class LogFeed:
    """All that it gives is of one tick: the nearest to `time` or, in a gap of the log, the last before it."""

    commands = None

    def __init__(self, path: Path) -> None:
        reader = log.LogReader(path)
        self.run, self._name = reader.run, path.name
        self._events: list[LoggedEvent] = []
        self._thinned: list[bytes] = []  # rows, for the rolling plots
        self._restarts = False
        self.end = -math.inf
        ticks = self._survey(reader)
        if not ticks:
            raise InputError(f"{path} holds no ticks")
        self.start = self.time = time_of(self._thinned[0])
        self.link: dict[str, Any] = reader.end.get("link", {})
        self._shortfall = "; ".join(reader.ending.errors())
        if self._restarts:
            self._shortfall = "its time starts again here, and the rest is not shown"
        self._seeker = Seeker(reader, self._events, self.start, self.end)

    @property
    def status(self) -> str:
        if self._position().time < self.end:
            return self._name
        if verdict := self.conclusion:
            return f"{self._name}. Finished: {verdict.words}"
        return f"{self._name}. Incomplete: {self._shortfall}"

    @property
    def conclusion(self) -> Conclusion | None:
        """At the last tick of a whole run."""
        position = self._position()
        if position.time < self.end or self._shortfall:
            return None
        return conclusion(position.evaluation.result(self.run.scenario["name"]))

    @property
    def live_status(self) -> LiveStatus:
        position = self._position()
        return position.evaluation.live_status(is_over=position.time >= self.end and not self._shortfall)

    def events(self) -> list[LoggedEvent]:
        return self._events[: self._position().events_heard]

    def window(self) -> Block | None:
        recent = self._position().rows
        if not recent:  # the file has been emptied since it was opened
            return None
        last = bisect.bisect_left(self._thinned, time_of(recent[0]), key=time_of)
        return self.run.block([*self._thinned[max(0, last - _WINDOW) : last], *recent])

    def _position(self) -> Position:
        nearest = self.time + self.run.vehicle.period / 2
        return self._seeker.seek(min(max(nearest, self.start), self.end))

    def _survey(self, reader: log.LogReader) -> int:
        """Read the events and the thinned rows. Returns the number of ticks."""
        stride = math.ceil(reader.path.stat().st_size / (8 * reader.run.layout.size) / _LOG_ROWS)
        ticks = 0
        for record in reader.records():
            if record[0] == log.EVENT:
                self._events.append(log.logged_event(record))
            elif record[0] == log.ROW:
                if time_of(record[1]) < self.end:
                    self._restarts = True
                    break
                if ticks % stride == 0:
                    self._thinned.append(record[1])
                ticks += 1
                self.end = time_of(record[1])
        self._events.sort(key=lambda event: event.time)
        return ticks
