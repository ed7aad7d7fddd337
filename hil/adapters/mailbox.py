"""Memory that Gyrostat shares with a host process, and how the two take turns in it.

This needs only the standard library, so that a library's process starts in a few milliseconds.
"""

import json
import math
import mmap
import os
import platform
import sys
import time
import weakref
from collections.abc import Callable
from typing import Any

from hil.children import end_with, parents_pipe
from protocol.core.polling import give_way

if sys.platform == "win32":
    import ctypes
else:
    import fcntl

NEEDS_FENCES = platform.machine().lower() not in ("x86_64", "amd64", "i386", "i686", "x86")  # those keep the order
ASKED, ANSWERED = 0, 8  # the two counts of turns, a cache line apart
HOSTED, STARTED = 1, 2  # the first turns: its process is up, and then its own code
REFUSED, FAILED = -1, -2  # in place of an answer: bad input, or a failed run
_HEAD, _NOTE = 128, 65536  # bytes
_POLLS = range(500)  # before it sleeps
_GLANCES = range(100)  # between system calls, each of which takes as long as a library's tick


class Mailbox:
    def __init__(self, path: str, inputs: int, outputs: int, fenced: bool) -> None:
        """The file is made long enough for so many bytes each way. It must be `fenced` if the processor may show
        one process's stores to the other out of order."""
        ends = [_HEAD, _HEAD + _NOTE, _HEAD + _NOTE + inputs + -inputs % 64]
        with open(path, "r+b") as file:
            if not os.fstat(file.fileno()).st_size:
                file.write(bytes(ends[-1] + outputs + 8))  # since a hole would fail only later, on a full disk
                file.flush()
            memory = memoryview(mmap.mmap(file.fileno(), 0))
        self.turns, self._note = memory[:_HEAD].cast("q"), memory[ends[0] : ends[1]]
        self.inputs, self.outputs = memory[ends[1] :][:inputs], memory[ends[2] :][:outputs]
        self._fence = _Fence(path) if fenced else None

    def post(self, which: int, turn: int) -> None:
        """Set a count. Whoever sees it through `wait` also sees all that was stored before it."""
        if self._fence is None:
            self.turns[which] = turn
        else:
            with self._fence:
                self.turns[which] = turn

    def leave_note(self, note: Any) -> None:
        text = json.dumps(note, default=str).encode()[: _NOTE - 1] + b"\0"
        self._note[: len(text)] = text

    def take_note(self) -> Any:
        if not self._note[0]:
            return None
        text, self._note[0] = bytes(self._note).partition(b"\0")[0], 0
        return json.loads(text)

    def wait(self, which: int, last: int, timeout: float = math.inf) -> int:
        """Until that count is no longer `last`, or the time is up. Returns the count."""
        turn = self._poll(which, last, timeout)
        if self._fence is None or turn == last:
            return turn
        with self._fence:
            return self.turns[which]

    def _poll(self, which: int, last: int, timeout: float) -> int:
        turns, start = self.turns, time.perf_counter()
        for _ in _POLLS:
            for _ in _GLANCES:
                if turns[which] != last:
                    return turns[which]
            if time.perf_counter() - start >= timeout or not give_way():
                break
        while (turn := turns[which]) == last and (waited := time.perf_counter() - start) < timeout:
            time.sleep(min(0.002, 5e-5 + waited / 100, timeout - waited))
        return turn


class _Fence:
    """Orders memory between processes, which Python has no word for: by a lock on their file, or on Windows by a
    barrier on every core."""

    def __init__(self, path: str) -> None:
        if sys.platform != "win32":
            self._file = os.open(path, os.O_RDWR)
            weakref.finalize(self, os.close, self._file)

    def __enter__(self) -> None:
        if sys.platform == "win32":
            ctypes.windll.kernel32.FlushProcessWriteBuffers()
        else:
            fcntl.flock(self._file, fcntl.LOCK_EX)

    def __exit__(self, *error: object) -> None:
        if sys.platform != "win32":
            fcntl.flock(self._file, fcntl.LOCK_UN)


def host(start: Callable[[Mailbox, dict[str, Any]], Callable[[], None]]) -> None:
    """A host process. `start` loads the user's code, and returns what runs one tick of it. The process ends with its
    standard input, so it cannot outlive Gyrostat even if that code hangs."""
    orders = json.loads((parent := parents_pipe()).readline())
    end_with(parent)
    mailbox = Mailbox(*orders["mailbox"])
    step, turn = start(mailbox, orders), STARTED
    while True:
        mailbox.post(ANSWERED, turn)
        turn = mailbox.wait(ASKED, turn)
        step()


def give_up(mailbox: Mailbox, how: int, reason: str) -> None:
    mailbox.leave_note(reason[:2000])
    mailbox.post(ANSWERED, how)
    sys.stdout.flush()
    os._exit(1)
