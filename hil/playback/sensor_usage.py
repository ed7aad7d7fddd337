"""What the flight software made of each sensor in a replay."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from fsw.flight import FlightSoftware
from fsw.sensors.driver import Driver
from fsw.sensors.observations import FIELD, SUN, Observed
from fsw.sensors.reference_models import ReferenceModels
from fsw.values import Estimate
from hil.verdict.signals import Block
from protocol.core.astro.frames import UP
from protocol.core.rotations import relative, rotate_back, to_rotation_vector, turned
from protocol.core.vectors import Vector
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.vehicle import Vehicle

_MOST_KEPT = 2000  # residuals of a sensor, spread evenly over the replay


class SensorUsage(NamedTuple):
    """The residual is the sample less the estimate. What an outside flight software did is not known, and is None."""

    sensor: str
    samples: int
    used: int | None
    rejected: int | None
    residual_median: float
    residual_p95: float
    unit: str


class Watcher:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._sky = vehicle, ReferenceModels(vehicle.site)
        self._columns = vehicle.telemetry.columns
        self._samples, self._rejected = Counter[str](), Counter[str]()
        self._software: FlightSoftware | None = None
        self._residuals: dict[str, _Thinned] = {}
        self._watched: list[tuple[Driver, _Thinned]] = []

    def count(self, block: Block) -> None:
        for reading in self._vehicle.readings:
            self._samples[reading.label] += int(np.count_nonzero(~np.isnan(block[self._columns[reading.start]])))

    def follow(self, software: FlightSoftware | None) -> None:
        """From now on, in place of any that has been followed so far."""
        if self._software:
            self._rejected += self._software.rejections()
        self._software = software
        drivers = [one for one in software.intake.drivers if one.gives.width < 5] if software else []
        self._watched = [
            (one, self._residuals.setdefault(one.label, _Thinned(one)))
            for one in drivers
            if one.gives is not Observed.TIME
        ]

    def look(self) -> None:
        """After a cycle."""
        for driver, residuals in self._watched:
            if driver.fresh and residuals.is_due() and self._software:
                residuals.add(self._residual(driver, self._software.estimate))

    def result(self) -> list[SensorUsage]:
        is_ours, found = self._software is not None, []
        self.follow(None)
        for reading in self._vehicle.readings:
            name = reading.label
            residuals = self._residuals.get(reading.kind.table if reading.kind.has_heads else reading.label)
            samples, rejected = self._samples[name], min(self._samples[name], self._rejected[name])
            sizes = (
                np.percentile(residuals.values, [50, 95]).tolist() if residuals and residuals.values else [math.nan] * 2
            )
            used, refused = (samples - rejected, rejected) if is_ours else (None, None)
            found.append(
                SensorUsage(name, samples, used, refused, sizes[0], sizes[1], residuals.unit if residuals else "")
            )
        return found

    def _residual(self, driver: Driver, estimate: Estimate) -> float:
        if driver.gives is Observed.RATE:
            bias = estimate.gyro_bias * (driver is estimate.observations.rate)
            return math.dist(driver.value - bias, estimate.rate)
        attitude = turned(estimate.attitude, tuple(-driver.age * estimate.rate))
        if driver.gives is Observed.ATTITUDE:
            return math.hypot(*to_rotation_vector(relative(attitude, tuple(driver.value))))
        known = self._expected(driver, estimate)
        if known is None or not estimate.attitude_known:  # a field still has its size
            return abs(math.hypot(*driver.value) - math.hypot(*known)) if known and driver.toward == FIELD else math.nan
        expected = np.array(rotate_back(attitude, known))
        if driver.toward == FIELD:
            return math.dist(driver.value, expected)
        return math.atan2(math.hypot(*np.cross(driver.value, expected)), driver.value @ expected)

    def _expected(self, driver: Driver, estimate: Estimate) -> Vector | None:
        """A direction in inertial axes. The driver is not asked, since that could change what it does next."""
        if driver.toward == FIELD:
            return self._sky.field(estimate, driver.age)
        if driver.toward == SUN:
            return self._sky.sun(estimate)
        return UP if driver.device == ACCELEROMETER.name else None


class _Thinned:
    def __init__(self, driver: Driver) -> None:
        self.values: list[float] = []
        self.unit = "rad/s" if driver.gives is Observed.RATE else "T" if driver.toward == FIELD else "rad"
        self._every, self._seen = 1, 0

    def is_due(self) -> bool:
        self._seen += 1
        return self._seen % self._every == 0

    def add(self, value: float) -> None:
        self.values += [value] * math.isfinite(value)
        if len(self.values) > _MOST_KEPT:
            self.values, self._every = self.values[::2], 2 * self._every
