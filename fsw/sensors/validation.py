"""Sensor validation. What is left of the telemetry is finite, plausible, trusted and in body axes, or NaN."""

import itertools
import math
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np

from fsw import driver_registry
from fsw.sensors.directions import propagate_direction
from fsw.sensors.driver import Driver
from fsw.sensors.observations import MISSED_SAMPLES, Observations, freshest
from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.layout import WXYZ
from protocol.core.rotations import canonical, conjugate, multiply, normalise, quaternion, rotate
from protocol.core.settings import or_infinite
from protocol.core.vectors import put, unit, vector
from protocol.devices.kind import Form
from protocol.devices.sheets import Mounted
from protocol.events import Code, Events, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import Telemetry

_UNIT_TOLERANCE = 0.1
_SATURATED = 0.999  # of its range, where a healthy sensor repeats itself

SENSOR = record(
    start=int,
    width=int,
    form=int,
    mounted=bool,
    mount=4,
    longest=float,
    range=float,
    patience=int,
    distrusted=bool,
    age=int,  # cycles since its last good sample
    samples=int,  # good ones so far, trusted or not
    refused=int,  # those that were garbage, or not trusted
    repeats=int,  # of those, how many in a row were all the same
    garbage=bool,
    lost=bool,
    silence=int,  # the same as its age, less the cycles for which no telemetry came
    told_lost=bool,
)
Sensors = Annotated[Table, SENSOR]


class SensorValidation:
    """Checks each cycle's readings, and has the drivers make observations of those that pass."""

    def __init__(self, vehicle: Vehicle, events: Events, trial: bool = False) -> None:
        self.sensors = table(SENSOR, len(vehicle.readings))
        for sensor, reading in zip(self.sensors, vehicle.readings, strict=True):
            sheet = reading.sheet
            sensor.start = reading.start
            sensor.width = reading.width
            sensor.form = reading.form
            sensor.mounted = isinstance(sheet, Mounted)
            sensor.mount = getattr(sheet, "mount", 0.0)
            sensor.longest = reading.kind.plausible
            sensor.range = or_infinite(getattr(sheet, "range", None))
            sensor.patience = MISSED_SAMPLES * sheet.ticks_between_samples(vehicle.period) - 1
            sensor.age = sensor.silence = -sheet.ticks_late(vehicle.period)
        self.values = np.full(vehicle.telemetry.size, np.nan)
        self._validate = bind(_validate, self.sensors, self.values, np.zeros(vehicle.telemetry.size))
        absent = np.full(len(WXYZ), np.nan)  # so that a sensor that is not fitted reads like one that is blind
        views = vehicle.telemetry.views(self.values)
        self.readings = MappingProxyType({name: view if view.size else absent for name, view in views.items()})
        self._readings = vehicle.readings
        self._events = events
        self._steady = np.array([not reading.kind.often_blind for reading in vehicle.readings], dtype=bool)
        self._places = {(reading.device, reading.number): i for i, reading in enumerate(vehicle.readings)}
        self.drivers: list[Driver] = []
        self._heads: list[slice] = []  # the sensors of each
        for i, reading in enumerate(vehicle.readings):
            driver = driver_registry.of(reading.kind, trial)
            count = vehicle.counts[reading.device] if reading.kind.has_heads else 1
            if driver and driver.serves(vehicle) and not (reading.kind.has_heads and reading.number > 1):
                self.drivers.append(driver(reading, self.values[reading.start :][: count * reading.width], vehicle))
                self._heads.append(slice(i, i + count))
        self._field_age = 0.0  # s
        self._converting = [driver.step for driver in self.drivers if driver.converts]
        self.observations = Observations(
            [(driver.gives, driver) for driver in self.drivers], self.values, vehicle.period
        )

    def step(self, telemetry: Telemetry, estimate: Estimate) -> None:
        self.values[...] = telemetry.values
        if telemetry.blind:
            self._events.repeating(Severity.WARNING, Code.LATE, "telemetry is late, so the cycle ran without it")
        if self._validate(telemetry.blind):
            self._report(estimate)
        for convert in self._converting:
            convert(estimate)
        observations = self.observations
        if estimate.gyro_lost is not observations.rate.lost:
            estimate.gyro_lost = observations.rate.lost
        self._field_age = estimate.elapsed
        if observations.fields and (field := freshest(observations.fields)).fresh:
            estimate.magnetic_field[...] = field.value
            self._field_age = field.age

    def propagate_field(self, estimate: Estimate) -> None:
        """Propagate the field from when it was measured to now. It needs this cycle's estimate of the rate."""
        if self._field_age:
            propagate_direction(estimate.magnetic_field, estimate.rate, self._field_age)

    def place(self, device: str, number: int = 1) -> int:
        """A sensor's row in `sensors`."""
        return self._places[device, number]

    def _report(self, estimate: Estimate) -> None:
        sensors = self.sensors
        sensors["lost"] = sensors["age"] > sensors["patience"]
        changed = sensors["told_lost"] != (sensors["silence"] > sensors["patience"])
        sensors["told_lost"] ^= changed
        gone = changed & sensors["told_lost"] & ~sensors["distrusted"]
        bad = "sent a value that is not finite or not plausible; it is ignored"
        self._tell(sensors["garbage"], Severity.WARNING, Code.BAD_READING, bad)
        self._tell(
            gone, Severity.WARNING if (gone & self._steady).any() else Severity.INFO, Code.SENSOR_LOST, "went invalid"
        )
        self._tell(changed & ~sensors["told_lost"], Severity.INFO, Code.SENSOR_BACK, "became valid again")

        for driver, heads in zip(self.drivers, self._heads, strict=True):
            driver.lost = bool(sensors["lost"][heads].all())
        self.observations.choose_rate()
        if all(field.lost for field in self.observations.fields):
            estimate.magnetic_field[...] = 0.0  # so that the coils are left alone

    def _tell(self, which: Any, severity: Severity, code: str, what: str) -> None:
        """Raise one event for all the sensors that `which` flags, since several often go together."""
        sensors = list(itertools.compress(self._readings, which.tolist()))
        if len(sensors) == 1:
            only = sensors[0]
            self._events.repeating(severity, code, f"{only.label} {what}", device=only.device, number=only.number)
        elif sensors:
            labels = [sensor.label for sensor in sensors]
            names = ", ".join(labels) if len(labels) <= 3 else f"{labels[0]}, {labels[1]} and {len(labels) - 2} more"
            self._events.repeating(severity, code, f"{names} {what}")


@entry
def _validate(sensors: Sensors, readings: Array, last: Array, late: bool) -> bool:
    """Check each reading, and put it into body axes or replace it by NaN. Returns whether there is something to
    report."""
    news = False
    for sensor in sensors:
        own = range(sensor.start, sensor.start + sensor.width)
        squares = 0.0
        same = True
        for i in own:
            squares += readings[i] * readings[i]
            same &= readings[i] == last[i] and abs(last[i]) < sensor.range * _SATURATED
        if sensor.form >= Form.DIRECTION:
            good = abs(math.sqrt(squares) - 1.0) < _UNIT_TOLERANCE
        else:
            good = squares < sensor.longest**2
        sensor.garbage = not (good or math.isnan(squares))
        if good:
            at_rest = sensor.width == 1 and squares == 0.0  # as a stopped wheel or a dark photodiode reads
            sensor.samples += 1
            sensor.repeats = sensor.repeats + 1 if same and not at_rest else 0
            for i in own:
                last[i] = readings[i]
        good &= not sensor.distrusted
        _count(sensor, good, not math.isnan(squares), late)
        for i in own:
            readings[i] = last[i] if good else math.nan
        if good and sensor.width > 1:
            _to_body(sensor, readings[sensor.start :])
        news |= sensor.garbage or sensor.lost != (sensor.age > sensor.patience)
        news |= sensor.told_lost != (sensor.silence > sensor.patience)
    return news


@kernel
def _count(sensor: Record, is_used: bool, has_sample: bool, late: bool) -> None:
    """Keep a sensor's age, its silence and its count of refused samples."""
    if is_used:
        sensor.age = sensor.silence = 0
        return
    sensor.age += 1
    if not late:
        sensor.silence += 1
    if has_sample:
        sensor.refused += 1


@kernel
def _to_body(sensor: Record, value: Array) -> None:
    mount = quaternion(sensor.mount)
    if sensor.form == Form.QUATERNION:
        attitude = normalise(canonical(quaternion(value)))  # so that its sign changes nothing downstream
        put(value, multiply(attitude, conjugate(mount)) if sensor.mounted else attitude)
    elif sensor.mounted:
        put(value, rotate(mount, unit(value) if sensor.form == Form.DIRECTION else vector(value)))
