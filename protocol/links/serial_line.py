"""The link over a serial port, or anything else that pyserial opens."""

import contextlib
import errno
import io
import os
import queue
import select
import threading
import time
from collections import deque
from typing import Any

import serial

from protocol.errors import InputError, LinkError
from protocol.links.base import Link
from protocol.wire.framing import Framing

NEW_PTY = "pty"  # as a URL: make a pseudo-terminal, and let the peer open its other end
_BACKLOG = 8  # sends waiting for the port, beyond which the newest is dropped
_WRITE_TIMEOUT = 0.5  # s
_REOPEN_EVERY = 0.1  # s
_POLL_EVERY = 0.0005  # s, on a port that cannot be waited on


class SerialLink(Link):
    """A thread does the writing and the reopening, so a deaf or unplugged peer never holds up the caller."""

    def __init__(self, url: str, baud: int, framing: Framing) -> None:
        self._speed, self._frame = baud, framing.frame
        self._port: Any = _PseudoTerminal() if url == NEW_PTY else _open_or_explain(url, baud)
        self.url = self._port.name if url == NEW_PTY else url
        self.baud = None if url == NEW_PTY or url.startswith("socket://") else baud
        self.deframer = framing.deframer()
        self._inbox: deque[bytes] = deque()
        self._outbox: queue.SimpleQueue[tuple[bytes, int] | None] = queue.SimpleQueue()
        self._lost = self._closed = False
        self._unwritten = 0  # apart from `_unsent`, because the other thread counts it
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    @property
    def damaged(self) -> int:
        return self.deframer.damaged

    @property
    def unsent(self) -> int:
        return self._unsent + self._unwritten

    def send(self, *messages: bytes) -> None:
        self.send_raw(b"".join(map(self._frame, messages)), len(messages))

    def send_raw(self, data: bytes, frames: int = 0) -> None:
        if self._outbox.qsize() < _BACKLOG:
            self._outbox.put((data, frames))
        else:
            self._unsent += frames

    def receive(self, timeout: float) -> bytes | None:
        if not self._inbox:
            self._inbox.extend(self.deframer.feed(self._read(max(timeout, 0.0))))
        return self._inbox.popleft() if self._inbox else None

    def close(self) -> None:
        self._outbox.put(None)
        self._writer.join(_WRITE_TIMEOUT)
        self._closed = True  # a deaf peer may hold the writer up, and it must not go on to a descriptor that is reused
        with contextlib.suppress(OSError):
            self._port.close()

    def _read(self, timeout: float) -> bytes:
        if self._lost:
            time.sleep(min(timeout, _REOPEN_EVERY))
            return b""
        try:
            try:
                readable = select.select([self._port.fileno()], [], [], timeout)[0]
                return bytes(self._port.read(4096)) if readable else b""
            except io.UnsupportedOperation:  # Windows and rfc2217:// have no descriptor
                if not (data := self._port.read(4096)):
                    time.sleep(min(timeout, _POLL_EVERY))
                return bytes(data)
        except (OSError, ValueError, TypeError):  # unplugged, or closed under us by the reopening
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
                if self._lost:
                    self._port.close()
                    self._port, self._lost = _open(self.url, self._speed), False
                elif data:
                    self._port.write(data)
                    frames = 0
            except serial.SerialTimeoutException:
                pass  # the next frame's delimiter ends whatever part went out
            except (OSError, ValueError, TypeError):
                self._lost = True
            self._unwritten += frames


class _PseudoTerminal:
    """The master end of a new pseudo-terminal, with as much of a port's interface as the link uses."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise LinkError("this system has no pseudo-terminals; use a pair of real or virtual ports")
        import tty

        self._master, self._slave = os.openpty()  # the slave stays open, so that peers may come and go
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.name = os.ttyname(self._slave)

    def fileno(self) -> int:
        return self._master

    def read(self, size: int) -> bytes:
        return os.read(self._master, size)

    def write(self, data: bytes) -> None:
        while data:
            if not select.select([], [self._master], [], _WRITE_TIMEOUT)[1]:
                raise serial.SerialTimeoutException
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]

    def close(self) -> None:
        # Closing the master throws away what the peer has not read, so give it a moment for the goodbye.
        for _ in range(25):
            time.sleep(0.01)
            if not select.select([self._slave], [], [], 0)[0]:
                break
        master, self._master = self._master, -1
        os.close(master)
        os.close(self._slave)


def _open(url: str, baud: int) -> Any:
    write_timeout = None if url.startswith("rfc2217://") else _WRITE_TIMEOUT  # which does not support one
    port = serial.serial_for_url(url, baud, timeout=0, write_timeout=write_timeout, exclusive=True)
    with contextlib.suppress(AttributeError, NotImplementedError, ValueError, OSError):
        port.set_low_latency_mode(True)  # Linux only, and a driver may refuse
    return port


def _open_or_explain(url: str, baud: int) -> Any:
    try:
        return _open(url, baud)
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot use {url} at {baud} baud: {error}") from None
    except OSError as error:
        reasons: dict[int | None, str] = {
            errno.ENOENT: "there is no such port (list them with `python -m serial.tools.list_ports`)",
            errno.EACCES: "permission denied (on Linux, join the group that owns it, usually dialout)",
            errno.EAGAIN: "another program has it open",
            errno.EBUSY: "another program has it open",
        }
        raise LinkError(f"cannot open serial port {url}: {reasons.get(error.errno, error)}") from None
