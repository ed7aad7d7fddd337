"""The pointing error indices of ECSS-E-ST-60-10C, in its temporal interpretation and in bounded memory."""

import math

import numpy as np

from hil.verdict.measures import Measure
from protocol.core.jit import Array

# The first letter says what is done over the window: nothing, the mean, or the difference from the mean.
INDICES = {
    **dict.fromkeys(("APE", "MPE", "RPE"), "attitude_error"),
    **dict.fromkeys(("AKE", "MKE", "RKE"), "knowledge_error"),
}
_STAGGERED = 16  # windows that overlap each moment, for a relative index
_BINS_PER_E, _LEAST = 1000, 1e-12  # so that a level is good to 0.1%, from this many radians up
_BINS = 30 * _BINS_PER_E


class IndexSeries:
    """Turns an error vector into the size of an index, a block at a time."""

    def __init__(self, index: str, window: float, axes: str) -> None:
        self._kind, self._window, self._axes = index[0], window, ["xyz".index(axis) for axis in axes]
        self._time, self._errors, self._first = np.zeros(0), np.zeros((len(axes), 0)), math.nan
        self.latest = math.nan  # the peak of a relative index in the window that ends with the data

    def add(self, time: Array, errors: Array) -> tuple[Array, Array]:
        """`errors` has a row for each body axis. Returns times and sizes for the windows that are now complete."""
        if self._kind == "A":
            return time, np.linalg.norm(errors[self._axes], axis=0)
        window, slack = self._window, 1e-9 * self._window
        done = self._time[-1] if len(self._time) else -math.inf
        self._first = self._first if len(self._time) else time[0]
        kept = max(0, int(np.searchsorted(self._time, done - window - slack)) - 1)
        self._time = t = np.concatenate([self._time[kept:], time])
        self._errors = e = np.hstack([self._errors[:, kept:], errors[self._axes]])
        integral = np.hstack([0 * e[:, :1], np.cumsum((e[:, 1:] + e[:, :-1]) / 2 * np.diff(t), axis=1)])

        def mean(starts: Array) -> Array:
            return (
                np.array([np.interp(starts + window, t, row) - np.interp(starts, t, row) for row in integral]) / window
            )

        if self._kind == "M":
            starts = time[time - window >= self._first - slack] - window
            return starts + window / 2, np.linalg.norm(mean(starts), axis=0)
        if t[-1] - window >= self._first - slack:
            self.latest = np.linalg.norm(e[:, t >= t[-1] - window - slack] - mean(t[-1:] - window), axis=0).max()
        times, sizes = [], []
        for origin in self._first + window * np.arange(_STAGGERED) / _STAGGERED:
            starts = origin + np.floor((t - origin + slack) / window) * window
            new = (starts >= origin) & (starts + window > done + slack) & (starts + window <= t[-1] + slack)
            times.append(t[new])
            sizes.append(np.linalg.norm(e[:, new] - mean(starts[new]), axis=0))
        return np.concatenate(times), np.concatenate(sizes)


class PointingIndex(Measure):
    """The level that an index keeps within for a share of the time. It errs upward, so it never passes by rounding."""

    def __init__(self, series: IndexSeries, confidence: float) -> None:
        self.value, self._series, self._confidence = math.nan, series, confidence
        self._histogram, self._peak = np.zeros(_BINS * (confidence < 1), np.int64), math.nan

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        sizes = self._series.add(time, values)[1]
        self.value = self._peak = float(np.fmax.reduce(sizes, initial=np.fmax(self._peak, self._series.latest)))
        if self._confidence < 1 and not math.isnan(self._peak):
            bins = np.ceil(np.log(np.maximum(sizes, _LEAST) / _LEAST) * _BINS_PER_E)
            self._histogram += np.bincount(np.minimum(bins, _BINS - 1).astype(np.intp), minlength=_BINS)
            below = self._histogram.cumsum()
            found = np.searchsorted(below, self._confidence * below[-1])
            self.value = min(self._peak, _LEAST * math.exp(found / _BINS_PER_E))
