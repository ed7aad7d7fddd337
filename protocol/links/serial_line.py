"""The link over a serial port, or anything else that pyserial opens."""

import contextlib
import queue
import threading
import time
from collections import deque

import serial

from protocol.links.base import Link, LinkOptions
from protocol.links.ports import FAILURES, WRITE_TIMEOUT, Port, PseudoTerminal, open_or_explain, other_holder
from protocol.wire.framing import Framing

NEW_PTY = "pty"  # as a URL: make a pseudo-terminal, and let the peer open its other end
_BACKLOG = 8  # sends waiting for the port, beyond which the oldest is dropped
_REOPEN_EVERY = 0.1  # s


class SerialLink(Link):
    """A thread does the writing and the reopening, so a deaf or unplugged peer never holds up the caller."""

    def __init__(self, url: str, options: LinkOptions, framing: Framing) -> None:
        self._options, self._frame = options, framing.frame
        self._port = PseudoTerminal() if url == NEW_PTY else open_or_explain(url, options)
        self.url = self._port.name if self._port else url
        self.baud = None if url == NEW_PTY else options.baud
        self.deframer = framing.deframer()
        self._inbox: deque[bytes] = deque()
        self._outbox: queue.SimpleQueue[tuple[bytes, int] | None] = queue.SimpleQueue()
        self._lost, self._closed = self._port is None, False
        self._unwritten = 0  # apart from `_unsent`, because the other thread counts it
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    @property
    def damaged(self) -> int:
        return self.deframer.damaged

    @property
    def unsent(self) -> int:
        return self._unsent + self._unwritten

    @property
    def trouble(self) -> str:  # type: ignore[override]
        if self._lost:
            return f"{self.url} is not there"
        return other_holder(self.url, own=1) if self.baud else ""

    def has_peer(self) -> bool:
        return bool(self._port and not self._lost and self._port.has_peer())

    def send(self, *messages: bytes) -> None:
        self.send_raw(b"".join(map(self._frame, messages)), len(messages))

    def send_raw(self, data: bytes, frames: int = 0) -> None:
        """The newest always goes, since it may be the one that stops the actuators."""
        if self._outbox.qsize() >= _BACKLOG:
            with contextlib.suppress(queue.Empty):
                self._unsent += (self._outbox.get_nowait() or (b"", 0))[1]
        self._outbox.put((data, frames))

    def receive(self, timeout: float) -> bytes | None:
        if not self._inbox:
            self._inbox.extend(self.deframer.feed(self._read(max(timeout, 0.0))))
        return self._inbox.popleft() if self._inbox else None

    def close(self) -> None:
        self._outbox.put(None)
        self._writer.join(2 * WRITE_TIMEOUT)
        self._closed = True  # a deaf peer may hold the writer up, and it must not go on to a descriptor that is reused
        with contextlib.suppress(*FAILURES):
            if self._port:
                self._port.close()

    def _read(self, timeout: float) -> bytes:
        if self._lost or not self._port:
            time.sleep(min(timeout, _REOPEN_EVERY))
            return b""
        try:
            return self._port.read(timeout)
        except FAILURES:
            self._lost = True
            return b""

    def _write(self) -> None:
        while not self._closed:
            try:
                waiting = self._outbox.get(timeout=_REOPEN_EVERY)
            except queue.Empty:
                waiting = b"", 0
            if waiting is None:
                return
            data, frames = waiting
            try:
                if self._lost or not self._port:
                    self._reopen()
                elif data:
                    self._port.write(data)
                    frames = 0
            except serial.SerialTimeoutException:
                pass  # the next frame's delimiter ends whatever part went out
            except FAILURES:
                self._lost = True
            self._unwritten += frames

    def _reopen(self) -> None:
        old, self._port = self._port, None
        if old:
            old.close()
        self._port, self._lost = Port(self.url, self._options), False
