"""The status of each sample that the flight software's filter tested in a replay: a summary, and a time series."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsw.flight import FlightSoftware
from fsw.navigation.base import Navigation
from fsw.navigation.status import STATUS_FIELDS, SensorStatus, innovation_unit
from fsw.sensors.observations import Observation
from protocol.core.jit import Array, Table, record, table

MOST_SAMPLES = 2000  # in the series of one sensor
_BLOCK = 512  # cycles that are gathered before they are worked through together
_SAMPLE = record(number=int, **STATUS_FIELDS)  # the number counts a sensor's samples from 0


class InnovationSeries(NamedTuple):
    """The fields of `fsw.SensorStatus`, with a row for each sample that was kept.

    Of each `thinned_by` samples in a row, one is kept: a rejected one if there is any, with the highest test ratio.
    """

    time: Array
    innovation: Array
    innovation_variance: Array
    test_ratio: Array
    fused: NDArray[np.bool_]
    thinned_by: int


@dataclass(frozen=True)
class Innovations:
    """What the filter made of one sensor. The counts and the statistics are of all samples, with no thinning."""

    unit: str  # of the innovations
    fused: int
    rejected: int
    test_ratio_mean: float  # of the fused samples
    test_ratio_peak: float  # of all samples
    innovation_rms: float  # of the length of the innovations that were tested and fused
    latest: SensorStatus
    series: InnovationSeries = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Everything but the series."""
        names = "unit", "fused", "rejected", "test_ratio_mean", "test_ratio_peak", "innovation_rms"
        latest = self.latest._asdict()
        latest["innovation"] = list(self.latest.innovation)
        latest["innovation_variance"] = list(self.latest.innovation_variance)
        return {name: getattr(self, name) for name in names} | {"latest": latest}


class InnovationRecorder:
    """Looks at the flight software after each cycle, and keeps up to `most_samples` of each sensor."""

    def __init__(self, most_samples: int = MOST_SAMPLES) -> None:
        self._most_samples = most_samples
        self._histories: dict[str, _History] = {}
        self._navigation: Navigation | None = None
        self._sensors: list[Observation] = []
        self._statuses = table(_SAMPLE, 0)
        self._snapshots: list[bytes] = []  # of that table, one for each cycle of the present block

    def look(self, software: FlightSoftware) -> None:
        """Note the statuses that a cycle has left."""
        if software.navigation is not self._navigation:  # as at first, and after a restart
            self._work_through_block()
            self._navigation = software.navigation
            sensors, self._statuses = software.navigation.status_table()
            self._sensors = list(sensors)
        if self._sensors:
            self._snapshots.append(self._statuses.data.tobytes())
            if len(self._snapshots) == _BLOCK:
                self._work_through_block()

    def result(self) -> dict[str, Innovations]:
        """By the label of each sensor of which a sample was tested."""
        self._work_through_block()
        return {label: history.result() for label, history in self._histories.items() if history.count}

    def _work_through_block(self) -> None:
        if not self._snapshots:
            return
        block = np.frombuffer(b"".join(self._snapshots), self._statuses.dtype).reshape(-1, len(self._sensors))
        self._snapshots.clear()
        for sensor, statuses in zip(self._sensors, block.T, strict=True):
            if sensor.label not in self._histories:
                self._histories[sensor.label] = _History(sensor, self._most_samples)
            self._histories[sensor.label].add(statuses)


class _History:
    """The running sums and the thinned samples of one sensor."""

    def __init__(self, sensor: Observation, most_samples: int) -> None:
        self.count = 0
        self._sensor = sensor
        self._most_samples = most_samples
        self._fused = 0
        self._tested = 0  # of the fused samples
        self._ratio_sum = 0.0
        self._ratio_peak = 0.0
        self._square_sum = 0.0
        self._latest = table(_SAMPLE, 1, time=math.nan)[0]
        self._kept = table(_SAMPLE, 0)
        self._thinned_by = 1

    def add(self, statuses: Table) -> None:
        """Take the sensor's status after each of some cycles. It stays the same until there is a new sample."""
        times = statuses["time"]
        earlier = np.concatenate([[self._latest.time], times[:-1]])
        is_new = (times != earlier) & ~np.isnan(times)
        if not is_new.any():
            return
        columns = {name: statuses[name][is_new] for name in STATUS_FIELDS}
        count = int(np.count_nonzero(is_new))
        samples = table(_SAMPLE, count, number=self.count + np.arange(count), **columns)

        fused = samples[samples["fused"] != 0]
        self.count += count
        self._fused += len(fused)
        self._ratio_sum += float(fused["test_ratio"].sum())
        tested = fused[fused["test_ratio"] > 0]  # a gyro's first sample has nothing to be predicted from
        self._tested += len(tested)
        self._square_sum += float(np.square(tested["innovation"]).sum())
        self._ratio_peak = float(np.fmax.reduce(samples["test_ratio"], initial=self._ratio_peak))
        self._latest = samples[-1]

        while self.count > self._most_samples * self._thinned_by:
            self._thinned_by *= 2
        self._kept = _worst_of_each(np.concatenate([self._kept, samples]), self._thinned_by)

    def result(self) -> Innovations:
        kept = self._kept
        series = InnovationSeries(
            time=kept["time"].copy(),
            innovation=kept["innovation"].copy(),
            innovation_variance=kept["innovation_variance"].copy(),
            test_ratio=kept["test_ratio"].copy(),
            fused=kept["fused"] != 0,
            thinned_by=self._thinned_by,
        )
        return Innovations(
            unit=innovation_unit(self._sensor),
            fused=self._fused,
            rejected=self.count - self._fused,
            test_ratio_mean=self._ratio_sum / self._fused if self._fused else math.nan,
            test_ratio_peak=self._ratio_peak,
            innovation_rms=math.sqrt(self._square_sum / max(self._tested, 1)) if self._fused else math.nan,
            latest=SensorStatus.from_row(self._latest, self._sensor),
            series=series,
        )


def _worst_of_each(samples: Table, size: int) -> Table:
    """One sample from each group of `size` numbers: a rejected one before a fused one, and then the highest ratio."""
    groups = samples["number"] // size
    worst_first = np.lexsort((-samples["test_ratio"], samples["fused"], groups))
    _, firsts = np.unique(groups[worst_first], return_index=True)
    return samples[worst_first[firsts]]
