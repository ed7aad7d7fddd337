"""Turns signals into `KeyboardInterrupt`, so that actuators stop, logs close and children end."""

import signal
import sys
import threading
from typing import Any

_RETRY_AFTER = 0.05  # s


class Interruption:
    """A signal that the platform lacks, or that the process was told to ignore, is left alone.
    With `once`, later signals cannot cut the cleaning up short."""

    def __init__(self, *names: str, once: bool = False) -> None:
        self.came: int | None = None  # the latest signal
        self._once, self._is_armed = once, True
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._retry
        for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: object) -> None:
        self.came = number
        if self._is_armed:
            self._is_armed = not self._once
            raise KeyboardInterrupt

    def _retry(self, unraisable: Any) -> None:
        """Python drops an exception that is raised in a callback from C, of which the compiler has many."""
        if self.came is None or unraisable.exc_type is not KeyboardInterrupt:
            self._usual_hook(unraisable)
            return
        self._is_armed = True
        timer = threading.Timer(_RETRY_AFTER, _signal_main_thread, [self.came])
        timer.daemon = True
        timer.start()


def _signal_main_thread(number: int) -> None:
    """Which also wakes it from a wait."""
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, number)
