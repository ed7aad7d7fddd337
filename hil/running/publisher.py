"""Publishes a run's log records for `gyrostat watch`. A slow or absent watcher costs the loop nothing."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import zmq

from hil.record import log
from hil.verdict.live_status import conclusion
from hil.verdict.result import Result
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint

LINK = 100  # published, never logged: the link's health, the telecommand address, the orders, and how things stand
VERDICT = 101  # published, never logged: how many ticks were judged, and the conclusion

_ROW_EVERY = 0.02  # s of wall time
_HEADER_EVERY = 0.5  # s; a subscriber gets nothing from before it joined
_STATE_AFTER_EVENT = 0.1  # s, at most, until a watcher learns what an event has changed
_RECENT_EVENTS = 20


class Publisher:
    def __init__(
        self,
        url: str,
        options: LinkOptions,
        state: Callable[[], tuple[Any, ...]],
        result: Callable[[], Result | None] = lambda: None,
    ) -> None:
        """`state` gives the fields of the `LINK` record, and `result` the latest result that was taken of the run."""
        self._endpoint = Endpoint(zmq.PUB, url, options, serve=True, queue=1000)
        self.url = self._endpoint.url
        self.batch = 1
        self.fetch: Callable[[], None] = lambda: None
        self._state, self._result = state, result
        self._header, self._unsent_row = b"", b""
        self._events: deque[bytes] = deque(maxlen=_RECENT_EVENTS)
        self._next_row = self._next_header = 0.0

    def write(self, kind: int, records: Sequence[bytes]) -> None:
        for record in records:
            self._publish(kind, record)

    def _publish(self, kind: int, record: bytes) -> None:
        if kind == log.ROW:
            self._unsent_row = record
            if (now := time.perf_counter()) < self._next_row:
                return
            self._next_row, self._unsent_row = now + _ROW_EVERY, b""
            if now >= self._next_header:
                self._next_header = now + _HEADER_EVERY
                self._send_state()
        elif kind == log.HEADER:
            self._header = record
        elif kind == log.EVENT:
            self._events.append(record)
            self._next_header = min(self._next_header, time.perf_counter() + _STATE_AFTER_EVENT)
        elif kind == log.END:
            self._send_state()
            if self._unsent_row:
                self._endpoint.socket.send(self._unsent_row)
            if result := self._result():
                self._endpoint.socket.send(msgpack.packb((VERDICT, result.ticks, conclusion(result))))
        self._endpoint.socket.send(record)

    def _send_state(self) -> None:
        """All that a watcher needs who has only just joined."""
        self._endpoint.socket.send_multipart([self._header, *self._events, msgpack.packb((LINK, *self._state()))])

    def close(self) -> None:
        self._endpoint.close()
