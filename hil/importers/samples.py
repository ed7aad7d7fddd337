"""Rows of a recording in memory, as each sensor's own samples."""

from typing import NamedTuple

import numpy as np

from hil.importers.signals import Signals
from hil.importers.spool import TIME
from hil.rows import Mask
from protocol.core.jit import Array
from protocol.devices.kind import SensorKind
from protocol.vehicle import Reading

_GAP = 3.5  # usual steps, beyond which samples are not joined up


class Series(NamedTuple):
    """Samples at the times at which they were taken."""

    times: Array
    values: Array  # a row each

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.inf

    def at(self, times: Array) -> Array:
        """The values at these times, interpolated between samples. They are NaN in a gap."""
        if not len(self.times):
            return np.full((len(times), self.values.shape[1]), np.nan)
        found = np.column_stack([np.interp(times, self.times, column) for column in self.values.T])
        return np.where(self.covers(times, times)[:, None], found, np.nan)

    def covers(self, starts: Array, ends: Array) -> Mask:
        """Whether it has no gap in each of these stretches."""
        slack = 1e-6 * min(self.step, 1.0)
        last = len(self.times) - 1
        before, after = np.searchsorted(self.times, starts + slack) - 1, np.searchsorted(self.times, ends - slack)
        gaps = np.cumsum(np.diff(self.times, prepend=self.times[:1]) > _GAP * self.step)
        return (before >= 0) & (after <= last) & (gaps[before.clip(0)] >= gaps[after.clip(max=last)])

    def integral(self, starts: Array, ends: Array) -> Array:
        areas = (self.values[1:] + self.values[:-1]) / 2 * np.diff(self.times)[:, None]
        totals = np.cumsum(np.vstack([np.zeros_like(self.values[:1]), areas]), axis=0).T
        return np.column_stack(
            [np.interp(ends, self.times, one) - np.interp(starts, self.times, one) for one in totals]
        )

    def noise(self) -> Array:
        """The deviation on each axis, from third differences, in which smooth motion is all but gone."""
        if len(self.times) < 8:
            return np.zeros(self.values.shape[1])
        sizes = np.abs(np.diff(self.values, 3, axis=0))
        return np.percentile(sizes, 75, axis=0) / 1.15 / np.sqrt(20)


class Samples:
    def __init__(self, rows: Array, signals: Signals) -> None:
        self.rows = rows
        self.signals = signals
        self.vehicle = signals.vehicle
        self.times = rows[:, TIME]

    def of(self, reading: Reading) -> Series:
        """A sensor's valid samples, in its own axes."""
        values = self.rows[:, self.signals.telemetry][:, reading.span]
        known = ~np.isnan(values).any(axis=1)
        period = self.vehicle.period
        return Series(self.times[known] - reading.sheet.ticks_late(period) * period, values[known])

    def each(self, kind: SensorKind) -> list[tuple[Reading, Series]]:
        """The sensors of a kind that have a few samples."""
        found = [(reading, self.of(reading)) for reading in self.vehicle.readings if reading.kind is kind]
        return [(reading, series) for reading, series in found if len(series.times) > 2]

    def commands(self, device: str) -> Array:
        """A row for each of ours, NaN where there is none."""
        return self.rows[:, self.signals.command][:, self.vehicle.banks[device].span]
