"""Ways to boil a signal down to one number. Each takes the rows a block at a time, in bounded memory.

They are given only the ticks at which a signal has a value. Where it has several columns, the worst one counts.
"""

import math
from collections.abc import Callable

import numpy as np

from protocol.core.jit import Array

_BINS_PER_E = 100  # so that a percentile is good to 1%
_BINS = 50 * _BINS_PER_E  # from about 1e-11 to 1e11


class Measure:
    """`value` is NaN until there is data, and infinite for a moment that never came."""

    of_the_end = False  # whether its value is a statement about the end of the window
    rises = False  # whether more data can only raise its value
    is_moment = False  # whether its value is a time of the run
    is_level = True  # whether its value is one that the signal could have, and not a moment or a sum
    takes_parts = False  # whether it can use a tick at which only some columns have a value

    def __init__(self, threshold: float, period: float) -> None:
        self.value = math.nan
        self._threshold, self._period = threshold, period
        self._count, self._total = 0, 0.0

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        """`values` has a row for each column of the signal, and a column for each sample, which stands for `ticks`."""
        raise NotImplementedError


class _Extreme(Measure):
    pick: Callable[..., Array]
    takes_parts = True

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        self.value = float(type(self).pick.reduce(self._read(values), axis=None, initial=self.value))  # type: ignore[attr-defined]

    def _read(self, values: Array) -> Array:
        return values


class Maximum(_Extreme):
    pick, rises = np.fmax, True


class Minimum(_Extreme):
    pick = np.fmin


class Peak(Maximum):
    def _read(self, values: Array) -> Array:
        return np.abs(values)


class Initial(Measure):
    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        if math.isnan(self.value):
            self.value = float(np.abs(values[:, 0]).max())


class Final(Measure):
    of_the_end = True

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        self.value = float(np.abs(values[:, -1]).max())


class Mean(Measure):
    power = 1

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        self._count += len(time)
        self._total += float((_sizes(values) ** self.power).sum())
        self.value = (self._total / self._count) ** (1 / self.power)


class Rms(Mean):
    power = 2


class Total(Measure):
    rises, is_level = True, False

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        self.value = self._total = self._total + self._amount(values, ticks)

    def _amount(self, values: Array, ticks: Array | float) -> float:
        return float(np.abs(values).sum())


class Integral(Total):
    def _amount(self, values: Array, ticks: Array | float) -> float:
        return float(np.abs(values * ticks).sum()) * self._period


class TimeAbove(Total):
    def _amount(self, values: Array, ticks: Array | float) -> float:
        return float(np.sum((_sizes(values) > self._threshold) * ticks)) * self._period


class TimeBelow(Total):
    def _amount(self, values: Array, ticks: Array | float) -> float:
        return float(np.sum((_sizes(values) < self._threshold) * ticks)) * self._period


class LongestAbove(Measure):
    """The longest unbroken time above the threshold. Ticks without data do not break it."""

    rises, is_level = True, False

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        above = _sizes(values) > self._threshold
        total = self._total + np.cumsum(above * ticks) * self._period
        runs = total - np.maximum.accumulate(np.where(above, 0.0, total))
        self._total, self.value = float(runs[-1]), float(np.fmax(self.value, runs.max()))


class FirstAbove(Measure):
    sign, is_moment, is_level = 1, True, False

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        if not self.value < math.inf:
            crossed = np.flatnonzero(self.sign * (_sizes(values) - self._threshold) > 0)
            self.value = float(time[crossed[0]]) if len(crossed) else math.inf


class FirstBelow(FirstAbove):
    sign = -1


class SettlingTime(Measure):
    """The time from which the signal stays within the threshold."""

    of_the_end, is_moment, is_level = True, True, False

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        outside = np.flatnonzero(_sizes(values) > self._threshold)
        if len(outside):
            self.value = float(time[outside[-1] + 1]) if outside[-1] + 1 < len(time) else math.inf
        elif not self.value < math.inf:
            self.value = float(time[0])


class Median(Measure):
    share = 0.5

    def __init__(self, threshold: float, period: float) -> None:
        super().__init__(threshold, period)
        self._histogram = np.zeros(_BINS, dtype=np.int64)

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        sizes = _sizes(values)
        bins = np.log(np.maximum(sizes, 1e-300)) * _BINS_PER_E + (_BINS / 2 + 0.5)
        self._histogram += np.bincount(np.clip(bins, 0, _BINS - 1).astype(np.intp), minlength=_BINS)
        self._count, self._total = self._count + len(time), max(self._total, float(sizes.max()))
        found = int(np.searchsorted(self._histogram.cumsum(), self.share * self._count))
        self.value = min(self._total, math.exp((found - _BINS / 2) / _BINS_PER_E)) if found else 0.0


class Percentile95(Median):
    share = 0.95


class Percentile99(Median):
    share = 0.99


def _sizes(values: Array) -> Array:
    return np.abs(values[0]) if len(values) == 1 else np.abs(values).max(axis=0)


MEASURES: dict[str, type[Measure]] = {
    "peak": Peak,
    "max": Maximum,
    "min": Minimum,
    "initial": Initial,
    "final": Final,
    "mean": Mean,
    "rms": Rms,
    "median": Median,
    "p95": Percentile95,
    "p99": Percentile99,
    "total": Total,
    "integral": Integral,
    "settling_time": SettlingTime,
    "first_above": FirstAbove,
    "first_below": FirstBelow,
    "time_above": TimeAbove,
    "time_below": TimeBelow,
    "longest_above": LongestAbove,
}
# In seconds, by a threshold.
TIMED = "settling_time", "first_above", "first_below", "time_above", "time_below", "longest_above"
