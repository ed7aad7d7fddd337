"""Publishes a run's log records for `gyrostat watch`. A slow or absent watcher costs the loop nothing."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from hil.record import log
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint

LINK = 100  # published, never logged: the link's health, the telecommand address, the orders, and how things stand

_ROW_EVERY = 0.02  # s of wall time
_HEADER_EVERY = 0.5  # s; a subscriber gets nothing from before it joined
_RECENT_EVENTS = 20


class Publisher:
    def __init__(self, url: str, options: LinkOptions, state: Callable[[], tuple[Any, ...]]) -> None:
        """`state` gives the fields of the `LINK` record."""
        self._endpoint = Endpoint(zmq.PUB, url, options, serve=True, queue=1000)
        self.url = self._endpoint.url
        self._state = state
        self._header, self._unsent_row = b"", b""
        self._events: deque[bytes] = deque(maxlen=_RECENT_EVENTS)
        self._next_row = self._next_header = 0.0

    def write(self, kind: int, record: bytes) -> None:
        send = self._endpoint.socket.send
        if kind == log.ROW:
            self._unsent_row = record
            if (now := time.perf_counter()) < self._next_row:
                return
            self._next_row, self._unsent_row = now + _ROW_EVERY, b""
            if now >= self._next_header:
                self._next_header = now + _HEADER_EVERY
                self._endpoint.socket.send_multipart(
                    [self._header, *self._events, msgpack.packb((LINK, *self._state()))]
                )
        elif kind == log.HEADER:
            self._header = record
        elif kind == log.EVENT:
            self._events.append(record)
        elif kind == log.END:
            self._endpoint.socket.send_multipart(
                [*filter(None, [self._unsent_row]), msgpack.packb((LINK, *self._state()))]
            )
        send(record)

    def close(self) -> None:
        self._endpoint.close()
