"""A guest's process: it ends with the run, and what it last printed is kept to explain a failure."""

import contextlib
import ctypes
import functools
import os
import signal
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from hil.adapters import loaded_code
from hil.children import APART
from hil.files import printable
from hil.process_tree import family_of, kill_all
from protocol.errors import FlightError, InputError

_KILL_WITH_PARENT = 1  # PR_SET_PDEATHSIG
_GRACE = 1.0  # s to end by itself
_SHOWN = 5  # times that the same line is passed on
_REMEMBERED = 1000  # different lines

# Linux kills a guest when the thread that started it ends, so other threads leave that to one that lasts.
_lasting_thread = ThreadPoolExecutor(1, "starts guests")


class GuestProcess:
    def __init__(self, words: Sequence[str], quiet: bool = False, is_program: bool = False) -> None:
        """Unless it is `quiet`, what it prints goes on to our standard error."""
        self._quiet, self._last_line, self._printed = quiet, "", Counter[str]()
        self._loaded = loaded_code.watcher()
        environment = os.environ | {"PYTHONVERBOSE": "1"} if self._loaded and is_program else None
        try:
            if threading.current_thread() is threading.main_thread():
                self._process = _start(words, environment)
            else:
                self._process = _lasting_thread.submit(_start, words, environment).result()
        except OSError as error:
            raise InputError(f"cannot start {words[0]}: {str(error.strerror).lower()}") from None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def tell(self, line: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # `check` will say why
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def check(self, wait: float = 0.0) -> None:
        """Raise `FlightError` if it has ended."""
        if wait:
            self._wait(wait)
        if (status := self._process.poll()) is None:
            return
        self._reader.join(0.2)
        how = f"crashed with {_signal_name(-status)}" if status < 0 else f"ended with status {status}"
        printed = f"; it last printed: {self._last_line}" if self._last_line else ""
        raise FlightError(f"the flight software {how}{printed}")

    def note_its_libraries(self) -> None:
        """For a study, while the process is still there."""
        if self._loaded and self._process.poll() is None:
            self._loaded.look_at(family_of(self._process.pid))

    def close(self, patient: bool = False) -> None:
        """With all that it has started. One that has been told goodbye is given time to end by itself."""
        assert self._process.stdin
        family = family_of(self._process.pid) if self._process.poll() is None else []
        try:
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            if patient:
                self._wait(_GRACE)
            was_quiet = self._quiet
            self._quiet |= self._process.poll() is None  # what it says of being ended is no news
            self._signal_its_group(signal.SIGTERM)
            self._wait(_GRACE)
        finally:
            self._signal_its_group(getattr(signal, "SIGKILL", signal.SIGTERM))
            kill_all(family)  # some may have left the group
            self._wait(_GRACE)
        self._reader.join(0.2)
        if not was_quiet:
            self._tell_repeats()

    def _signal_its_group(self, number: int) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, number)

    def _wait(self, seconds: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            while data := output.readline(4096):
                line = data.decode(errors="replace").rstrip()
                if line and not (self._loaded and self._loaded.hear(line)):
                    self._pass_on(printable(line))

    def _pass_on(self, line: str) -> None:
        self._last_line = line[:200]
        if self._quiet:
            return
        if len(self._printed) >= _REMEMBERED:
            self._tell_repeats()
        self._printed[line] += 1
        if self._printed[line] <= _SHOWN:
            print(line, file=sys.stderr, flush=True)

    def _tell_repeats(self) -> None:
        printed, self._printed = self._printed, Counter()
        for line, count in list(printed.items()):
            if count > _SHOWN:
                print(f"{line} ({count - _SHOWN:,} more times)", file=sys.stderr, flush=True)


def _start(words: Sequence[str], environment: dict[str, str] | None) -> subprocess.Popen[bytes]:
    tie = None
    if sys.platform == "linux":
        tie = functools.partial(ctypes.CDLL(None).prctl, _KILL_WITH_PARENT, signal.SIGKILL)
    pipe = subprocess.PIPE
    return subprocess.Popen(
        words, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, env=environment, preexec_fn=tie, **APART
    )


def _signal_name(number: int) -> str:
    try:
        return f"{signal.Signals(number).name} ({str(signal.strsignal(number)).lower()})"
    except ValueError:  # most real-time signals have no name
        return f"signal {number}"
