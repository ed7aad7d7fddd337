"""How much of a window had data, and whether the signal was alive in it."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.core.jit import Array
from protocol.vehicle import Vehicle

_USUAL = 0.9  # the share of a signal's intervals that are no longer than its usual one
_PATIENCE = 2  # usual intervals without a sample, beyond which a signal has stopped
_REPEATS = 3  # times that an interval must have come to be a rate, and not chance
_MANY = 10  # intervals, from which on they need not be alike to show a rate
_ALIKE = 0.9  # the shorter of two intervals over the longer, if they are to count as the same
_LEAST_ALIVE = 0.1  # of a window, below which its samples are strays


class Outage(NamedTuple):
    """A stretch of a window without data, in seconds."""

    start: float
    end: float


class Coverage:
    """A window with no `before` ends with the last row. A signal's usual interval is learnt from the whole run,
    so one that is merely sparse does not count as stopped. `grace` allows for samples still on their way."""

    def __init__(self, vehicle: Vehicle, after: float, before: float | None, grace: float) -> None:
        self._period, self._grace = vehicle.period, grace / vehicle.period
        self._first = math.ceil((after - vehicle.slack) / vehicle.period)
        self._last = None if before is None else math.floor((before + vehicle.slack) / vehicle.period)
        self.count = 0  # of the samples in the window
        # All that follows is in ticks.
        self._last_row = -1
        self._intervals: Counter[int] = Counter()  # between the samples of the whole run
        self._latest_sample = self._latest_interval = math.nan
        self._gaps: Counter[int] = Counter()  # before each sample in the window
        self._latest_inside = self._first - 1  # the sample in the window, or the tick before it
        self._longest_gap, self._longest_gap_end = 0, 0

    def add(self, time: Array, known: NDArray[np.bool_], inside: NDArray[np.bool_]) -> Array | float:
        """Returns how many ticks each sample inside the window stands for: its interval, unless that was an outage."""
        previous_row, self._last_row = self._last_row, round(time[-1] / self._period)
        follows_on = self._latest_sample == self._latest_inside == previous_row == self._last_row - len(time)
        if follows_on and known.all() and inside.all():  # as most blocks are
            self._latest_sample = self._latest_inside = self._last_row
            self._latest_interval = 1.0
            self.count += len(time)
            self._intervals[1] += len(time)
            self._gaps[1] += len(time)
            return 1.0
        if not known.any():
            return 1.0
        ticks, inside = np.rint(time[known] / self._period), inside[known]
        if inside.any():
            self._add_inside(ticks[inside].astype(int))
        intervals = np.maximum(np.diff(ticks, prepend=self._latest_sample), 1.0)
        earlier = np.append(self._latest_interval, intervals[:-1])
        self._latest_sample, self._latest_interval = ticks[-1], intervals[-1]
        _tally(self._intervals, intervals[np.isfinite(intervals)].astype(int))
        if (intervals == 1).all():
            return 1.0
        return np.nan_to_num(np.fmin(intervals, earlier), nan=1.0)[inside]

    @property
    def share(self) -> float:
        return min(1.0, self.count / self._length)

    @property
    def stopped_at(self) -> float | None:
        """The time of the last sample, if the window went on for long without another."""
        if self.count and self._end - self._latest_inside > self._longest_wait():
            return self._latest_inside * self._period
        return None

    @property
    def outage(self) -> Outage | None:
        """The longest stretch before a sample for which the signal had stopped, or had not begun."""
        if self._longest_gap <= self._longest_wait():
            return None
        start = max(self._first, self._longest_gap_end - self._longest_gap)
        return Outage(start * self._period, self._longest_gap_end * self._period)

    def are_strays(self, of_the_last_sample: bool) -> bool:
        """Whether the signal was alive for too little of the window. For a check of the last sample alone, it is
        enough that many came."""
        if not self.count or (of_the_last_sample and self.count >= _MANY):
            return False
        wait = self._longest_wait()
        alive = sum(min(gap, wait) * times for gap, times in self._gaps.items())
        alive += min(self._end - self._latest_inside, wait)
        is_few = self.count < _MANY and alive < self._length / 2
        return is_few or alive < _LEAST_ALIVE * self._length

    @property
    def _end(self) -> int:
        return self._last_row if self._last is None else self._last

    @property
    def _length(self) -> int:
        return max(1, self._end - self._first + 1)

    def _add_inside(self, ticks: NDArray[np.int_]) -> None:
        gaps = np.maximum(np.diff(ticks, prepend=self._latest_inside), 1)
        _tally(self._gaps, gaps)
        if gaps.max() > self._longest_gap:
            self._longest_gap, self._longest_gap_end = int(gaps.max()), int(ticks[gaps.argmax()])
        self.count += len(ticks)
        self._latest_inside = int(ticks[-1])

    def _longest_wait(self) -> float:
        return _PATIENCE * self._usual_interval() + self._grace

    def _usual_interval(self) -> int:
        """A few samples show a rate only if they are evenly spaced. Without a rate, every tick should have one."""
        total = self._intervals.total()
        if total < _MANY:
            seen = list(self._intervals.elements())
            repeated = [one for one in seen if sum(_ALIKE * one <= other <= one for other in seen) >= _REPEATS]
            return max(repeated, default=1)
        lengths = sorted(self._intervals)
        below = np.cumsum([self._intervals[length] for length in lengths])
        return lengths[np.searchsorted(below, min(_USUAL * total, total - _REPEATS + 1))]


def _tally(counter: Counter[int], lengths: NDArray[np.int_]) -> None:
    distinct, counts = np.unique(lengths, return_counts=True)
    counter.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
