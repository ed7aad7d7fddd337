"""A guest's process: it ends with the run, and what it last printed is kept to explain a failure."""

import contextlib
import ctypes
import functools
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence

from hil.children import APART
from hil.files import printable
from protocol.errors import FlightError, InputError

_KILL_WITH_PARENT = 1  # PR_SET_PDEATHSIG
_GRACE = 1.0  # s to end by itself


class GuestProcess:
    def __init__(self, words: Sequence[str], folder: str | None = None, quiet: bool = False) -> None:
        """Unless it is `quiet`, what it prints goes on to our standard error."""
        tie = None
        if sys.platform == "linux":
            tie = functools.partial(ctypes.CDLL(None).prctl, _KILL_WITH_PARENT, signal.SIGKILL)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        try:
            self._process = subprocess.Popen(words, cwd=folder, preexec_fn=tie, **APART, **pipes)  # type: ignore[call-overload]
        except OSError as error:
            raise InputError(f"cannot start {words[0]}: {str(error.strerror).lower()}") from None
        self._quiet = quiet
        self._last: deque[str] = deque(maxlen=1)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def tell(self, line: str) -> None:
        with contextlib.suppress(BrokenPipeError):  # `check` will say why
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def check(self, wait: float = 0.0) -> None:
        """Raise `FlightError` if it has ended."""
        if wait:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(wait)
        if (status := self._process.poll()) is None:
            return
        self._reader.join(0.2)
        how = f"ended with status {status}"
        if status < 0:
            how = f"crashed with {signal.Signals(-status).name} ({str(signal.strsignal(-status)).lower()})"
        raise FlightError(f"the flight software {how}" + "".join(f"; it last printed: {line}" for line in self._last))

    def close(self, patient: bool = False) -> None:
        """With all that it has started. One that has been told goodbye is given time to end by itself."""
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        for ending in (*[None] * patient, signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM)):
            with contextlib.suppress(OSError):
                if ending:
                    self._quiet |= self._process.poll() is None  # what it says of being ended is no news
                    os.killpg(self._process.pid, ending) if hasattr(os, "killpg") else self._process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE)
        self._reader.join(0.2)

    def _read(self) -> None:
        with self._process.stdout as output:
            while data := output.readline(4096):
                if line := printable(data.decode(errors="replace").rstrip()):
                    self._last.append(line[:200])
                    if not self._quiet:
                        print(line, file=sys.stderr, flush=True)
