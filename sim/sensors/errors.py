"""From ideal values to readings: sampling, latency, bias, noise, quantisation and faults.

Each sensor draws from its own random stream, named by the seed and the sensor, so adding or changing
one device leaves the noise of every other as it was.
"""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import turned
from protocol.core.vectors import put, unit, wrap
from protocol.vehicle import Form, Reading, Vehicle
from sim.faults import Fault, combined
from sim.wiring import Wiring

_BLOCK = 128  # ticks of random numbers drawn at a time

SENSOR = record(
    start=int,
    width=int,
    form=int,
    every=int,
    late=int,
    draws=int,  # where its random numbers start: one for dropouts, then noise, then walk
    noise=6,
    resolution=float,
    bias=3,
    walk=float,  # a tick
    off=bool,
    stuck=bool,
    dropout=float,
    fault_bias=3,
    fault_noise=float,
    last=8,
)


class SensorErrors:
    def __init__(self, vehicle: Vehicle, seed: int, wiring: Wiring) -> None:
        self._places = {(r.device, r.number - 1): i for i, r in enumerate(vehicle.readings)}
        self._sensors = table(SENSOR, len(vehicle.readings), last=np.nan)
        self._streams: list[tuple[np.random.Generator, slice]] = []
        column = 0
        for sensor, reading in zip(self._sensors, vehicle.readings, strict=True):
            stream = np.random.default_rng([seed, zlib.crc32(reading.device.encode()), reading.number])
            _describe(sensor, reading, vehicle.period, stream)
            sensor.draws, column = column, column + 1 + _axes(reading.width) + 3 * (sensor.walk > 0)
            self._streams.append((stream, slice(sensor.draws, column)))
            if reading.device == "gyro":
                wiring.mirror(sensor.bias, "true_gyro_bias")
        self._draws = np.zeros((_BLOCK, column))
        self._history = np.full((1 + self._sensors["late"].max(initial=0), vehicle.telemetry.size), np.nan)
        self._ideal = wiring.ideal
        self._random = [i for i, sensor in enumerate(self._sensors) if sensor.noise.any() or sensor.walk]

    def read(self, tick: int) -> Array:
        if tick % _BLOCK == 0:
            for place in self._random:
                self._draw(place)
        readings = np.empty(len(self._ideal))
        _read(self._sensors, tick, self._ideal, self._history, self._draws, readings)
        return readings

    def afflict(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        place = self._places[device, index]
        sensor = self._sensors[place]
        sensor.off, sensor.stuck = bool(combined(faults, "off")), bool(combined(faults, "stuck"))
        sensor.fault_bias = sum(map(np.array, combined(faults, "bias")))
        sensor.fault_noise = np.linalg.norm(combined(faults, "noisy"))
        sensor.dropout = 1 - np.prod(np.subtract(1, combined(faults, "intermittent")))
        if (sensor.fault_noise or sensor.dropout) and place not in self._random:
            self._random.append(place)
            self._draw(place)

    def _draw(self, place: int) -> None:
        stream, columns = self._streams[place]
        self._draws[:, columns] = stream.standard_normal((_BLOCK, columns.stop - columns.start))


def _describe(sensor: Record, reading: Reading, period: float, stream: np.random.Generator) -> None:
    sheet = reading.sheet
    sensor.start, sensor.width, sensor.form = reading.start, reading.width, reading.form
    sensor.every, sensor.late = sheet.ticks_between_samples(period), sheet.ticks_late(period)
    sensor.noise = np.repeat([sheet.noise, getattr(sheet, "velocity_noise", 0.0)], 3)
    sensor.resolution = sheet.resolution
    sensor.bias = getattr(sheet, "bias", 0.0) * stream.standard_normal(3)
    sensor.walk = getattr(sheet, "bias_walk", 0.0) * math.sqrt(period)


@kernel
def _axes(width: int) -> int:
    """How many of a reading's values have errors: a quaternion has three, and a fix's time has none."""
    return 3 if width == 4 else min(width, 6)


@entry
def _read(sensors: Table, tick: int, ideal: Array, history: Array, block: Array, readings: Array) -> None:
    put(history[tick % len(history)], ideal)
    draws = block[tick % len(block)]
    for sensor in sensors:
        if sensor.walk > 0.0 and tick > 0:
            for axis in range(3):
                sensor.bias[axis] += sensor.walk * draws[sensor.draws + 4 + axis]
        taken = tick - sensor.late
        sample = history[taken % len(history)]
        lost = sensor.dropout > 0.0 and math.erfc(draws[sensor.draws] / math.sqrt(2)) / 2 < sensor.dropout
        valid = taken >= 0 and taken % sensor.every == 0 and not (sensor.off or lost)
        if valid and not (sensor.stuck and math.isfinite(sensor.last[0])):
            valid = math.isfinite(sample[sensor.start])
            if valid:
                _corrupt(sensor, sample, draws)
        for i in range(sensor.width):
            readings[sensor.start + i] = sensor.last[i] if valid else math.nan


@kernel
def _error(sensor: Record, draws: Array, axis: int) -> float:
    draw = draws[sensor.draws + 1 + axis]
    if axis >= 3:
        return sensor.noise[axis] * draw
    spread = math.hypot(sensor.noise[axis], sensor.fault_noise) if sensor.fault_noise else sensor.noise[axis]
    return sensor.bias[axis] + sensor.fault_bias[axis] + spread * draw


@kernel
def _corrupt(sensor: Record, sample: Array, draws: Array) -> None:
    value, step = sensor.last, sensor.resolution
    for i in range(sensor.width):
        value[i] = sample[sensor.start + i]
    if sensor.form == Form.QUATERNION:
        put(value, turned(value, (_error(sensor, draws, 0), _error(sensor, draws, 1), _error(sensor, draws, 2))))
        step /= 2  # a quaternion holds half angles
    else:
        for axis in range(_axes(sensor.width)):
            value[axis] += _error(sensor, draws, axis)
    if sensor.form == Form.ANGLE:
        value[0] = wrap(value[0])
    elif sensor.form == Form.DIRECTION:
        put(value, unit(value))
    if step > 0.0:
        for i in range(4 if sensor.form == Form.QUATERNION else min(sensor.width, 3)):
            value[i] = np.rint(value[i] / step) * step
