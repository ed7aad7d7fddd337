"""When a tick happens. A loop owns one schedule, which owns the deadline, the lateness and the skipped ticks."""

import gc
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

_GARBAGE = 20_000  # new objects, beyond which an idle moment is used to collect
_GRACE = 0.5  # of a tick: how long flight software waits for telemetry that is due


class Clock(NamedTuple):
    """All that a loop knows of wall time, so that a test can give it another."""

    now: Callable[[], float] = time.perf_counter
    sleep: Callable[[float], None] = time.sleep


WALL_CLOCK = Clock()
Listen = Callable[[float], None]  # serves the ports for at most so many seconds


class Tick(NamedTuple):
    deadline: float = math.inf  # on the clock, by which its exchange must be over
    lateness: float = math.nan  # s by which it started after its time
    skipped: int = 0  # ticks that were lost just before it, in a stall of this loop


UNTIMED = Tick()


class Schedule(ABC):
    period = 0.0  # wall time between ticks; zero in lockstep
    skipped = 0  # ticks, in all

    @abstractmethod
    def next_tick(self, listen: Listen) -> Tick:
        """Wait until the next tick is due, and `listen` meanwhile."""

    def end_tick(self, tick: Tick, had_data: bool = True) -> Tick:
        """Once the peer has been heard, or given up on for this tick. Returns the tick as it turned out."""
        return tick


class Lockstep(Schedule):
    """A tick starts at once, and takes as long as it takes."""

    def next_tick(self, listen: Listen) -> Tick:
        return UNTIMED


class RealTime(Schedule):
    """Ticks on the loop's own clock. Each is counted from the origin, so errors never add up, and those that are
    lost in a stall are never made up in a burst."""

    def __init__(self, period: float, clock: Clock, awaits_first: bool = False, for_devices: bool = False) -> None:
        """With `awaits_first`, the clock starts only when the first tick has its answer. A tick's deadline is the
        start of the next, but `for_devices` it is sooner, since the cycle has still to run."""
        self.period, self._now = period, clock.now
        self._awaits_first, self._for_devices = awaits_first, for_devices
        self._origin: float | None = None
        self._slot = 0  # of the next tick

    def next_tick(self, listen: Listen) -> Tick:
        if self._origin is None:
            if self._awaits_first:
                return UNTIMED
            self._origin = self._now()
        _collect_if_due()
        due = self._origin + self._slot * self.period
        while (left := due - self._now()) > 0:
            listen(left)
        start = self._now()
        skipped = _ticks_lost(start - due, self.period)
        self._slot += 1 + skipped
        self.skipped += skipped
        deadline = start + _GRACE * self.period if self._for_devices else self._origin + self._slot * self.period
        return Tick(deadline, start - due, skipped)

    def end_tick(self, tick: Tick, had_data: bool = True) -> Tick:
        if self._origin is None:
            self._origin, self._slot = self._now(), 1
        return tick


class Following(Schedule):
    """Real time on the plant's clock. A tick starts when its telemetry comes, or without it once that is overdue."""

    def __init__(self, period: float, clock: Clock) -> None:
        self.period, self._now = period, clock.now
        self._due = math.inf  # when the next telemetry should come

    def next_tick(self, listen: Listen) -> Tick:
        _collect_if_due()
        return Tick(self._due + _GRACE * self.period)

    def end_tick(self, tick: Tick, had_data: bool = True) -> Tick:
        now = self._now()
        if not had_data:
            self._due += self.period * (1 + (now - tick.deadline) // self.period)
            return tick
        due, self._due = self._due, now + self.period
        if due == math.inf:
            return tick
        skipped = _ticks_lost(now - due, self.period)
        self.skipped += skipped
        return Tick(tick.deadline, now - due, skipped)


def _ticks_lost(lateness: float, period: float) -> int:
    """A tick that would have less than a quarter of its time left counts as lost too."""
    return max(0, math.floor(lateness / period + 0.25))


def _collect_if_due() -> None:
    """In the idle part of a tick. Ticks make no cyclic garbage, but a plug-in or a fault of the link might."""
    if gc.get_count()[0] > _GARBAGE:
        gc.collect(0)
