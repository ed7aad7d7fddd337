"""The gate that telemetry passes: what is left is finite, plausible, trusted and in body axes, or NaN."""

import itertools
import math
from typing import Any

import numpy as np

from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import canonical, conjugate, multiply, normalise, quaternion, rotate
from protocol.core.vectors import put, unit, vector
from protocol.events import Code, Events, Severity
from protocol.vehicle import SINGLE_SENSORS, Form, Reading, Vehicle
from protocol.wire.messages import Telemetry

# No working sensor reports a longer vector than this, in SI.
_PLAUSIBLE = {"gyro": 100.0, "module_gyro": 100.0, "magnetometer": 1.0, "gnss": 1e10}
_PLAUSIBLE_OTHERWISE = 1e7
_UNIT_TOLERANCE = 0.1
_MISSED_SAMPLES = 3  # in a row, before a sensor counts as lost
_OFTEN_BLIND = ("sun_sensor", "star_tracker")

SENSOR = record(
    start=int,
    width=int,
    form=int,
    mounted=bool,
    mount=4,
    longest=float,
    patience=int,
    distrusted=bool,
    age=int,  # cycles since its last good sample
    repeats=int,  # good samples in a row that were all the same
    last=8,
    garbage=bool,
    lost=bool,
    silence=int,  # the same as its age, less the cycles for which no telemetry came
    told_lost=bool,
)


class Intake:
    def __init__(self, vehicle: Vehicle, events: Events) -> None:
        self.sensors = table(SENSOR, len(vehicle.readings))
        for sensor, reading in zip(self.sensors, vehicle.readings, strict=True):
            sheet = reading.sheet
            sensor.start, sensor.width, sensor.form = reading.start, reading.width, reading.form
            sensor.mounted, sensor.mount = hasattr(sheet, "mount"), getattr(sheet, "mount", 0.0)
            sensor.longest = _PLAUSIBLE.get(reading.device, _PLAUSIBLE_OTHERWISE)
            sensor.patience = _MISSED_SAMPLES * sheet.ticks_between_samples(vehicle.period) - 1
            sensor.age = sensor.silence = -sheet.ticks_late(vehicle.period)
        self.values = np.full(vehicle.telemetry.size, np.nan)
        absent = np.full(4, np.nan)  # so that a sensor that is not fitted reads like one that is blind
        self.readings = {name: v if v.size else absent for name, v in vehicle.telemetry.views(self.values).items()}
        self._labels, self._events = list(map(label, vehicle.readings)), events
        self._steady = np.array([reading.device not in _OFTEN_BLIND for reading in vehicle.readings], dtype=bool)
        self._places = {(reading.device, reading.number): i for i, reading in enumerate(vehicle.readings)}
        self._has_gyro, self._has_magnetometer = vehicle.counts["gyro"], vehicle.counts["magnetometer"]
        self._gyro_lost = not self._has_gyro

    def step(self, telemetry: Telemetry, estimate: Estimate) -> None:
        self.values[...] = telemetry.values
        if telemetry.blind:
            self._events.repeating(Severity.WARNING, Code.LATE, "telemetry is late, so the cycle ran without it")
        if _admit(self.sensors, self.values, bool(telemetry.blind)):
            self._report(estimate)
        estimate.gyro_lost = self._gyro_lost
        if self._has_magnetometer and math.isfinite((field := self.readings["measured_magnetic_field"])[0]):
            estimate.magnetic_field[...] = field

    def sensor(self, device: str, number: int = 1) -> Record:
        return self.sensors[self._places[device, number]]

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

        self._gyro_lost = not self._has_gyro or bool(self.sensor("gyro").lost)
        if self._has_magnetometer and self.sensor("magnetometer").lost:
            estimate.magnetic_field[...] = 0.0  # so that the coils are left alone

    def _tell(self, which: Any, severity: Severity, code: str, what: str) -> None:
        """One event for all, since several often go together."""
        if names := list(itertools.compress(self._labels, which.tolist())):
            more = f" and {len(names) - 2} more" if len(names) > 3 else ""
            self._events.repeating(severity, code, f"{', '.join(names[: 2 if more else 3])}{more} {what}")


def label(reading: Reading) -> str:
    return reading.device if reading.device in SINGLE_SENSORS else f"{reading.device} {reading.number}"


@entry
def _admit(sensors: Table, readings: Array, late: bool) -> bool:
    """Returns whether there is something to report."""
    news = False
    for sensor in sensors:
        squares, same = 0.0, True
        for i in range(sensor.width):
            value = readings[sensor.start + i]
            squares += value * value
            same &= value == sensor.last[i]
        if sensor.form >= Form.DIRECTION:
            good = abs(math.sqrt(squares) - 1.0) < _UNIT_TOLERANCE
        else:
            good = squares < sensor.longest**2
        sensor.garbage = not (good or math.isnan(squares))
        if good:
            sensor.repeats = sensor.repeats + 1 if same else 0
            for i in range(sensor.width):
                sensor.last[i] = readings[sensor.start + i]
        good &= not sensor.distrusted
        sensor.age = 0 if good else sensor.age + 1
        sensor.silence = 0 if good else sensor.silence + (not late)
        for i in range(sensor.width):
            readings[sensor.start + i] = sensor.last[i] if good else math.nan
        if good and sensor.width > 1:
            _to_body(sensor, readings[sensor.start :])
        news |= sensor.garbage or sensor.lost != (sensor.age > sensor.patience)
        news |= sensor.told_lost != (sensor.silence > sensor.patience)
    return news


@kernel
def _to_body(sensor: Record, value: Array) -> None:
    mount = quaternion(sensor.mount)
    if sensor.form == Form.QUATERNION:
        attitude = normalise(canonical(quaternion(value)))  # so that its sign changes nothing downstream
        put(value, multiply(attitude, conjugate(mount)) if sensor.mounted else attitude)
    elif sensor.mounted:
        put(value, rotate(mount, unit(value) if sensor.form == Form.DIRECTION else vector(value)))
