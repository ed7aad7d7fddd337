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
from hil.playback.innovations import InnovationRecorder, Innovations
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
    """Counts each sensor's samples in a replay, and looks into our flight software after each cycle."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._references = ReferenceModels(vehicle.site)
        self._innovations = InnovationRecorder()
        self._columns = vehicle.telemetry.columns
        self._samples, self._rejected = Counter[str](), Counter[str]()
        self._software: FlightSoftware | None = None
        self._residuals: dict[str, _Thinned] = {}
        self._watched: list[tuple[Driver, _Thinned]] = []

    def count(self, block: Block) -> None:
        for reading in self._vehicle.readings:
            self._samples[reading.label] += int(np.count_nonzero(~np.isnan(block[self._columns[reading.start]])))

    def follow(self, software: FlightSoftware | None) -> None:
        """Watch this flight software from now on, in place of any that has been watched so far."""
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
        """Note the residuals and the innovations of the cycle that has just run."""
        if self._software is None:
            return
        self._innovations.look(self._software)
        for driver, residuals in self._watched:
            if driver.fresh and residuals.is_due():
                residuals.add(self._residual(driver, self._software.estimate))

    def innovations(self) -> dict[str, Innovations]:
        """By the label of each sensor. It is empty unless our flight software ran with the MEKF."""
        return self._innovations.result()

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
            bias = estimate.gyro_bias if driver is estimate.observations.rate else 0.0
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
            return self._references.field(estimate, driver.age)
        if driver.toward == SUN:
            return self._references.sun(estimate)
        return UP if driver.device == ACCELEROMETER.name else None


class _Thinned:
    """The residuals of one sensor, of which every second one is dropped whenever there are too many."""

    def __init__(self, driver: Driver) -> None:
        self.values: list[float] = []
        self.unit = "rad/s" if driver.gives is Observed.RATE else "T" if driver.toward == FIELD else "rad"
        self._every, self._seen = 1, 0

    def is_due(self) -> bool:
        self._seen += 1
        return self._seen % self._every == 0

    def add(self, value: float) -> None:
        if math.isfinite(value):
            self.values.append(value)
        if len(self.values) > _MOST_KEPT:
            self.values, self._every = self.values[::2], 2 * self._every
