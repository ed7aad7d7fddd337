"""Says when a mode is getting nowhere, and what it is waiting for."""

import math

from fsw.modes.transitions import DETUMBLE, SUN_SAFE, Situation
from protocol.core.units import DEGREE
from protocol.events import Code, Events, Severity
from protocol.wire.messages import MODES

_PROGRESS = 0.9  # of the least rate, or angle from the Sun, so far
_ECLIPSE = 2400.0  # s; the longest in a low orbit


class Progress:
    def __init__(self, patience: float, events: Events) -> None:
        self._patience = patience
        self._events = events
        self.mode = -1  # that is being followed
        self._since = 0.0  # s; when it last made progress
        self._least = math.inf  # the rate, or the angle from the Sun, at that time
        self._told = False

    def step(self, mode: int, now: Situation, rate: float, off_sun: float, time: float) -> None:
        seeks_sun = mode == SUN_SAFE and not now.on_sun
        left = 0.0
        if mode == DETUMBLE:
            left = rate
        elif seeks_sun:
            left = off_sun
        if mode != self.mode or left < _PROGRESS * self._least or time < self._since:
            self.mode = mode
            self._since = time
            self._least = left
            self._told = False
        patience = self._patience
        if seeks_sun and off_sun == math.inf:
            patience += _ECLIPSE
        if self._told or time - self._since < patience:
            return
        if cause := _cause(mode, now, rate, off_sun):
            self._told = True
            self._events.tell(Severity.WARNING, Code.OVERDUE, f"{MODES[mode]} cannot finish: {cause}")


def _cause(mode: int, now: Situation, rate: float, off_sun: float) -> str:
    """What a mode is waiting for, or nothing if it is not waiting."""
    if mode == DETUMBLE:
        return f"the rate has stopped falling, at {rate / DEGREE:.2g} deg/s as estimated"
    if mode == SUN_SAFE and not now.on_sun:
        return "the Sun is not found" if off_sun == math.inf else f"it stays {off_sun / DEGREE:.0f} deg from the Sun"
    if mode == SUN_SAFE and now.ordered:
        return ""
    if not now.three_axis:
        return "three-axis control is lost"
    return "" if now.attitude_known else "the attitude is not known"
