"""The pointing error indices of ECSS-E-ST-60-10C, in its temporal interpretation and in bounded memory."""

import math

import numpy as np

from hil.verdict.measures import Measure
from hil.verdict.relative_error import BINS, BINS_PER_E, LEAST, Integers, count_distances, largest_distances
from protocol.core.jit import Array

# The first letter says what is done over the window: nothing, the mean, or the difference from the mean.
INDICES = {
    **dict.fromkeys(("APE", "MPE", "RPE"), "attitude_error"),
    **dict.fromkeys(("AKE", "MKE", "RKE"), "knowledge_error"),
}
_MOST_COUNTED = 2048  # windows around each moment, of a relative index with a confidence


class IndexSeries:
    """Turns an error vector into the size of an index, a block at a time. It keeps one window of earlier samples.

    The windows are all those that start or end at a sample, and lie within the data.
    """

    def __init__(self, index: str, window: float, axes: str) -> None:
        self._kind, self._window, self._axes = index[0], window, ["xyz".index(axis) for axis in axes]
        self._slack = 1e-9 * window
        self._time, self._errors = np.zeros(0), np.zeros((0, len(axes)))
        self._first = math.nan  # the time of the first sample
        self._windows = 0  # that have started at a sample and are complete

    def add(self, time: Array, errors: Array, histogram: Integers | None = None) -> tuple[Array, Array]:
        """`errors` has a row for each body axis. Returns times and sizes for the windows that are now complete.

        Of a relative index, the size at a time is the largest that any of these windows gives it. The `histogram`
        counts its size in every window.
        """
        errors = errors[self._axes].T
        if self._kind == "A":
            return time, _counted(np.linalg.norm(errors, axis=1), histogram)
        from_samples, to_samples = self._extend(time, errors)
        starts = np.sort(np.concatenate([from_samples, to_samples]))
        if not len(starts):
            return np.zeros(0), np.zeros(0)
        if self._kind == "M":
            return starts + self._window / 2, _counted(np.linalg.norm(self._means(starts), axis=1), histogram)
        if histogram is not None and len(from_samples):
            self._count_relative(from_samples, histogram)
        first, stop = self._windows_around(starts)
        held = first < stop
        return self._time[held], largest_distances(self._errors[held], self._means(starts), first[held], stop[held])

    def warm_up(self) -> None:
        """Compile what a complete window needs, so that no tick of a run waits for that."""
        if self._kind == "R":
            IndexSeries("RPE", 1.0, "xyz").add(np.arange(3.0), np.zeros((3, 3)), np.zeros(BINS, np.int64))

    def _extend(self, time: Array, errors: Array) -> tuple[Array, Array]:
        """Take in a block. Returns the starts of the windows that it completes: of those that start at a sample,
        and of those that end at one."""
        window, slack = self._window, self._slack
        done = -math.inf
        if len(self._time):
            done = self._time[-1]
        else:
            self._first = time[0]
        kept = max(0, int(np.searchsorted(self._time, done - window - slack)) - 1)
        self._time = np.concatenate([self._time[kept:], time])
        self._errors = np.ascontiguousarray(np.vstack([self._errors[kept:], errors]))
        ends = self._time + window
        from_samples = self._time[(ends > done + slack) & (ends <= time[-1] + slack)]
        return from_samples, time[time - window >= self._first - slack] - window

    def _means(self, starts: Array) -> Array:
        """The mean error in each window, by the trapezoidal rule."""
        time, errors = self._time, self._errors
        areas = (errors[1:] + errors[:-1]) / 2 * np.diff(time)[:, None]
        integral = np.vstack([np.zeros_like(errors[:1]), np.cumsum(areas, axis=0)])
        sums = [np.interp(starts + self._window, time, axis) - np.interp(starts, time, axis) for axis in integral.T]
        return np.column_stack(sums) / self._window

    def _windows_around(self, starts: Array) -> tuple[Integers, Integers]:
        """For each sample, the first of these windows that holds it, and the first after those that do."""
        first = np.searchsorted(starts, self._time - self._window - self._slack)
        return first, np.searchsorted(starts, self._time + self._slack, side="right")

    def _count_relative(self, starts: Array, histogram: Integers) -> None:
        """Where a window has very many samples, evenly spaced windows stand for their neighbours."""
        samples = np.searchsorted(self._time, starts + self._window - self._slack) - np.searchsorted(self._time, starts)
        stride = max(1, math.ceil(samples.max() / _MOST_COUNTED))
        counted = starts[-self._windows % stride :: stride]
        self._windows += len(starts)
        count_distances(self._errors, self._means(counted), *self._windows_around(counted), stride, histogram)


def _counted(sizes: Array, histogram: Integers | None) -> Array:
    """The sizes, once each is counted in the first bin that is not below it."""
    if histogram is not None:
        bins = np.ceil(np.log(np.maximum(sizes, LEAST) / LEAST) * BINS_PER_E)
        histogram += np.bincount(np.minimum(bins, BINS - 1).astype(np.intp), minlength=BINS)
    return sizes


class PointingIndex(Measure):
    """The level that an index keeps within for a share of the time. It errs upward, so it never passes by rounding."""

    def __init__(self, series: IndexSeries, confidence: float) -> None:
        self.value = self._peak = math.nan
        self._series, self._confidence = series, confidence
        self._histogram = np.zeros(BINS, np.int64) if confidence < 1 else None
        series.warm_up()

    def add(self, time: Array, values: Array, ticks: Array | float = 1.0) -> None:
        _, sizes = self._series.add(time, values, self._histogram)
        self.value = self._peak = float(np.fmax.reduce(sizes, initial=self._peak))
        if self._histogram is not None and self._histogram.any():
            below = self._histogram.cumsum()
            found = np.searchsorted(below, self._confidence * below[-1])
            self.value = min(self._peak, LEAST * math.exp(found / BINS_PER_E))
