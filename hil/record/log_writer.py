"""Writes a log. A thread does that, so that no tick waits for the disk."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from hil.files import warn
from hil.outputs import create
from protocol.errors import InputError
from protocol.wire.framing import frames

_FLUSH_EVERY = 0.05  # s
_BACKLOG = 20_000  # rows that may wait for the disk
_BATCH = 64  # rows that are framed together in lockstep, which is quicker than one at each tick


class LogWriter:
    def __init__(self, path: Path, realtime: bool, force: bool = False) -> None:
        self.path, self.failure = path, ""
        self.batch = 1 if realtime else _BATCH
        self.fetch: Callable[[], None] = lambda: None  # has an unfinished batch handed over, for a loop that pauses
        self._file, self._realtime = create(path, force), realtime
        self._frames: deque[bytes] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def write(self, kind: int, records: Sequence[bytes]) -> None:
        """In lockstep a slow disk slows the run, and a full one stops it. In real time either only ends the log."""
        if self.failure or len(self._frames) * self.batch >= _BACKLOG:
            if self._realtime:
                self._fail("the disk is too slow")
                return
            if self.failure:
                raise InputError(f"cannot write {self.path}: {self.failure}")
            time.sleep(_FLUSH_EVERY)
        self._frames.append(frames(records))

    def close(self) -> str:
        """Returns why a real-time log is not whole, if it is not. In lockstep that is an error."""
        self._closing.set()
        self._thread.join()
        try:
            self._file.close()
        except OSError as error:  # as a network drive reports that it is full
            self._fail(str(error.strerror).lower())
        loss = f"cannot write {self.path}: {self.failure}" if self.failure else ""
        if loss and not self._realtime:
            raise InputError(loss)
        return loss

    def _drain(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_FLUSH_EVERY)
            if not (self._frames or self._realtime):
                self.fetch()
            data = memoryview(b"".join([self._frames.popleft() for _ in range(len(self._frames))]))
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError as error:
                self._fail(str(error.strerror).lower())
                return

    def _fail(self, reason: str) -> None:
        if self.failure:
            return
        self.failure = reason
        if self._realtime:
            warn(f"cannot write {self.path}: {reason}. The run goes on, but the log ends here")
