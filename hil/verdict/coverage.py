"""How much of a window had data, and whether the data lasted to its end."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from protocol.core.jit import Array
from protocol.vehicle import Vehicle

_USUAL = 0.9  # the share of a signal's intervals that are no longer than its usual one
_PATIENCE = 2  # usual intervals without a sample, beyond which a signal has stopped


class Coverage:
    """A window with no `before` ends with the last row. A signal's usual interval is learnt from the whole run,
    so one that is merely sparse does not count as stopped. `grace` allows for samples still on their way."""

    def __init__(self, vehicle: Vehicle, after: float, before: float | None, grace: float) -> None:
        self._period, self._grace = vehicle.period, grace / vehicle.period
        self._first = math.ceil((after - vehicle.slack) / vehicle.period)
        self._last = None if before is None else math.floor((before + vehicle.slack) / vehicle.period)
        self._intervals: Counter[int] = Counter()  # in ticks
        self._count, self._last_row = 0, -1
        self._sample = self._interval = self._sample_inside = math.nan  # the latest of each

    def add(self, time: Array, known: NDArray[np.bool_], inside: NDArray[np.bool_]) -> Array | float:
        """Returns how many ticks each sample inside the window stands for: its interval, unless that was an outage."""
        last, self._last_row = self._last_row, round(time[-1] / self._period)
        if self._sample == last == self._last_row - len(time) and known.all() and inside.all():  # as most blocks are
            self._sample = self._sample_inside = self._last_row
            self._count, self._interval = self._count + len(time), 1.0
            self._intervals[1] += len(time)
            return 1.0
        if not known.any():
            return 1.0
        ticks = np.rint(time[known] / self._period)
        intervals, inside = np.maximum(np.diff(ticks, prepend=self._sample), 1.0), inside[known]
        if inside.any():
            self._count, self._sample_inside = self._count + int(inside.sum()), ticks[inside][-1]
        earlier, self._sample, self._interval = self._interval, ticks[-1], intervals[-1]
        if (intervals == 1).all():
            self._intervals[1] += len(intervals)
            return 1.0
        lengths, counts = np.unique(intervals[np.isfinite(intervals)].astype(int), return_counts=True)
        self._intervals.update(dict(zip(lengths.tolist(), counts.tolist(), strict=True)))
        return np.nan_to_num(np.fmin(intervals, np.append(earlier, intervals[:-1])), nan=1.0)[inside]

    @property
    def share(self) -> float:
        return min(1.0, float(self._count) / max(1, self._end - self._first + 1))

    @property
    def stopped_at(self) -> float | None:
        """The time of the last sample, if the window went on for long without another."""
        if self._count and self._end - self._sample_inside > _PATIENCE * self._usual_interval() + self._grace:
            return float(self._sample_inside) * self._period
        return None

    @property
    def _end(self) -> int:
        return self._last_row if self._last is None else self._last

    def _usual_interval(self) -> int:
        lengths = sorted(self._intervals) or [1]
        below = np.cumsum([self._intervals[length] for length in lengths])
        return lengths[np.searchsorted(below, _USUAL * below[-1])]
