"""Where the console's rows come from: a publisher, or a log."""

import bisect
import contextlib
import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq

from hil.loop.publisher import LINK
from hil.record import log
from hil.rows import LoggedEvent
from hil.verdict.signals import Block
from hil.verdict.standing import Standing
from protocol.errors import InputError
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint

_WINDOW = 1500  # rows in the rolling plots
_LOG_ROWS = 8000  # that a log is thinned to
_ROWS_A_STANDING = 16  # of those, from one look at the checks to the next
_SILENCE = 3.0  # s


class LiveFeed:
    def __init__(self, url: str, options: LinkOptions) -> None:
        self.run: log.Description | None = None
        self.link: dict[str, Any] = {}
        self.commands: str | None = None  # where the run takes telecommands
        self._url, self._header, self._ended, self._heard = url, b"", "", -math.inf
        self._trouble, self.standing = "", Standing([], {})
        self._rows: deque[bytes] = deque(maxlen=_WINDOW)
        self._events: dict[LoggedEvent, None] = {}
        self._endpoint = Endpoint(zmq.SUB, url, options, serve=False, queue=1000)
        self._endpoint.socket.subscribe(b"")

    @property
    def status(self) -> str:
        if self._ended or time.perf_counter() - self._heard < _SILENCE:
            return self._ended or "live"
        return f"waiting for a run on {self._url}" + (f": {self._trouble}" if self._trouble and not self.run else "")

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
            self.standing = Standing(*record[4]) if record[4:] else self.standing
        elif record[0] == log.END:
            self._ended = f"stopped: {record[1]['outcome']}" if record[1]["outcome"] else "finished"


class LogFeed:
    commands = None

    def __init__(self, path: Path) -> None:
        reader = log.LogReader(path)
        self.run, self.status = reader.run, path.name
        stride = math.ceil(path.stat().st_size / (8 * reader.run.layout.size) / _LOG_ROWS)
        rows, self._events, evaluation = list[bytes](), [], reader.run.evaluation()
        self._standings = [(-math.inf, evaluation.standing())]
        for part in reader.blocks(stride * _ROWS_A_STANDING):
            if isinstance(part, LoggedEvent):
                self._events.append(part)
                evaluation.hear(part)
            else:
                rows[-1:] = [
                    part.rows[::stride].tobytes(),
                    part.rows[-1].tobytes() * bool((len(part.rows) - 1) % stride),
                ]
                evaluation.add(part)
                self._standings.append((float(part.time[-1]), evaluation.standing()))
        if not rows:
            raise InputError(f"{path} holds no ticks")
        self._standings[-1] = self._standings[-1][0], evaluation.standing(is_over=True)
        self.link: dict[str, Any] = reader.end.get("link", {})
        self._all = Block(reader.run.signals, np.frombuffer(b"".join(rows)).reshape(-1, reader.run.layout.size))
        self.start, self.end = self._all.time[[0, -1]].tolist()
        self.time = self.start

    @property
    def standing(self) -> Standing:
        moment = self.time + self.run.vehicle.slack
        return self._standings[bisect.bisect(self._standings, moment, key=lambda pair: pair[0]) - 1][1]

    def events(self) -> list[LoggedEvent]:
        return [event for event in self._events if event.time <= self.time]

    def window(self) -> Block | None:
        last = max(1, bisect.bisect(self._all.time, self.time))
        return Block(self.run.signals, self._all.rows[max(0, last - 3 * _WINDOW) : last])
