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
        self._patience, self._events = patience, events
        self.mode = -1  # that is being followed
        self._since, self._least, self._told = 0.0, math.inf, False

    def step(self, mode: int, now: Situation, rate: float, off_sun: float, time: float) -> None:
        seeks_sun = mode == SUN_SAFE and not now.on_sun
        left = rate if mode == DETUMBLE else off_sun if seeks_sun else 0.0
        if mode != self.mode or left < _PROGRESS * self._least or time < self._since:
            self.mode, self._since, self._least, self._told = mode, time, left, False
        if self._told or time - self._since < self._patience + _ECLIPSE * (seeks_sun and off_sun == math.inf):
            return
        if mode == DETUMBLE:
            cause = f"the rate has stopped falling, at {rate / DEGREE:.2g} deg/s as estimated"
        elif seeks_sun:
            cause = (
                "the Sun is not found" if off_sun == math.inf else f"it stays {off_sun / DEGREE:.0f} deg from the Sun"
            )
        elif mode == SUN_SAFE and now.ordered:
            return
        elif not now.three_axis:
            cause = "three-axis control is lost"
        elif not now.attitude_known:
            cause = "the attitude is not known"
        else:
            return
        self._told = True
        self._events.tell(Severity.WARNING, Code.OVERDUE, f"{MODES[mode]} cannot finish: {cause}")
