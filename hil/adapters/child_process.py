"""A process that Gyrostat starts. It ends with the run, and so does all that it has started."""

import contextlib
import ctypes
import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from hil.children import APART
from hil.process_tree import family_of, kill_all
from protocol.errors import InputError

_KILL_WITH_PARENT = 1  # PR_SET_PDEATHSIG
_TO_END = 1.0  # s that it is given after each signal

# Linux kills a child when the thread that started it ends, so other threads leave that to one that lasts.
_lasting_thread = ThreadPoolExecutor(1, "starts processes")


class ChildProcess:
    def __init__(
        self,
        words: Sequence[str],
        on_line: Callable[[str], bool] = lambda line: True,
        *,
        is_ours: bool = False,
        environment: Mapping[str, str] = {},
    ) -> None:
        """`on_line` hears each line that it prints, on another thread, and says whether that is worth keeping.

        One that `is_ours` keeps our standard error, and ends by itself when its standard input closes, so it can tidy
        up even if we are killed. Any other is killed with us, where the system can do that.
        """
        self.last_line = ""  # which may explain a failure
        self._on_line = on_line
        start = functools.partial(_start, words, is_ours, os.environ | dict(environment))
        try:
            is_lasting = threading.current_thread() is threading.main_thread()
            self._process = start() if is_lasting else _lasting_thread.submit(start).result()
        except OSError as error:
            raise InputError(f"cannot start {words[0]}: {str(error.strerror).lower()}") from None
        self.pid = self._process.pid
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def tell(self, line: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # `status` will say why
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def status(self, wait: float = 0.0) -> int | None:
        """None while it runs. Once it has ended, all that it printed has been heard."""
        if wait:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(wait)
        if (status := self._process.poll()) is not None:
            self._reader.join(0.2)
        return status

    def close(self, grace: float = 0.0, before_signal: Callable[[], None] = lambda: None) -> None:
        """It has `grace` seconds to end by itself once its standard input has closed."""
        assert self._process.stdin
        if self._process.stdin.closed:
            return
        family = family_of(self.pid) if self._process.poll() is None else []
        try:
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            if grace:
                self.status(grace)
            if self._process.poll() is None:
                before_signal()
            self._signal_its_group(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_TO_END)
        finally:
            self._signal_its_group(getattr(signal, "SIGKILL", signal.SIGTERM))
            kill_all(family)  # some may have left the group
            self.status(_TO_END)

    def _signal_its_group(self, number: int) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self.pid, number)

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            while data := output.readline(4096):
                line = data.decode(errors="replace").rstrip()
                if line and self._on_line(line):
                    self.last_line = line


def describe_status(status: int) -> str:
    """How a process has ended."""
    if status >= 0:
        return f"ended with status {status}"
    try:
        return f"crashed with {signal.Signals(-status).name} ({str(signal.strsignal(-status)).lower()})"
    except ValueError:  # most real-time signals have no name
        return f"crashed with signal {-status}"


def _start(words: Sequence[str], is_ours: bool, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    tie = None
    if sys.platform == "linux" and not is_ours:
        tie = functools.partial(ctypes.CDLL(None).prctl, _KILL_WITH_PARENT, signal.SIGKILL)
    pipe, errors = subprocess.PIPE, None if is_ours else subprocess.STDOUT
    return subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=errors, env=environment, preexec_fn=tie, **APART)
