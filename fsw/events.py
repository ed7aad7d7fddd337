"""The events of a cycle."""

import math
import traceback
from pathlib import Path

from protocol.messages import Event, Severity

_QUIET_FOR = 5.0  # s


class Events:
    def __init__(self) -> None:
        self.time = 0.0
        self.pending: list[Event] = []
        self._throttled: dict[tuple[str, str], tuple[float, int]] = {}

    def tell(self, severity: Severity, code: str, text: str, answers: int = 0) -> None:
        """A decision, or anything else that must be told each time."""
        self.pending.append(Event(severity, code, text, answers))

    def repeating(self, severity: Severity, code: str, text: str) -> None:
        """Something that may happen every cycle. It is told at once, then every few seconds with a count."""
        told_at, skipped = self._throttled.get((code, text), (-math.inf, 0))
        if abs(self.time - told_at) < _QUIET_FOR:
            self._throttled[code, text] = told_at, skipped + 1
            return
        if len(self._throttled) > 256:
            self._throttled.clear()
        self._throttled[code, text] = self.time, 0
        self.tell(severity, code, f"{text} ({skipped} more times since last told)" if skipped else text)

    def take(self) -> list[Event]:
        events, self.pending = self.pending, []
        return events


def describe_failure(error: Exception) -> str:
    """An exception in one line, at the last place that is not inside a library."""
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    name, line = ([frame for frame in frames if "site-packages" not in frame[0]] or frames)[-1]
    return f"{type(error).__name__} at {Path(name).name}, line {line}: {error}"[:300]
