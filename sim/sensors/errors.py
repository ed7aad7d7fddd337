"""From ideal values to readings: sampling, latency, scale, bias, noise, quantisation, range and faults.

Each sensor draws from its own random stream, named by the seed and the sensor, so adding or changing
one device leaves the noise of every other as it was.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from protocol.core.jit import Array, Grid, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import turned
from protocol.core.vectors import clip, put, unit, wrap
from protocol.devices.kind import Form
from protocol.vehicle import Reading, Vehicle
from sim.config.deviations import Deviations
from sim.config.faults import Fault, combined
from sim.wiring import Wiring

_BLOCK = 32  # ticks of random numbers drawn at a time
_STREAMS_START = 128  # ticks; a stream that a fault starts counts from a multiple of this, as in stored scenarios
_SCALE_STREAM = 1
_BIAS_DRAWS = 3  # at least, whatever the sensor's width; fewer would change the noise of stored scenarios

SENSOR = record(
    start=int,
    width=int,
    form=int,
    axes=int,  # of its first channel, on which bias, faults and resolution act
    noisy_axes=int,
    samples=float,  # a tick
    late=int,
    first_draw=int,  # where its random numbers lie: for each tick one for dropout, then its noise, then its walk
    draws=int,
    resolution=float,
    range=float,
    walk=float,  # a tick
    off=bool,
    stuck=bool,
    dropout=float,
    fault_noise=float,
)
AXIS = record(scale=float, noise=float, fault_bias=float)  # a row for each value of the telemetry
Axes = Annotated[Table, AXIS]


class SensorErrors:
    def __init__(self, vehicle: Vehicle, seed: int, true_parameters: Deviations, wiring: Wiring) -> None:
        size = vehicle.telemetry.size
        self._places = {(r.device, r.number - 1): i for i, r in enumerate(vehicle.readings)}
        self._sensors = table(SENSOR, len(vehicle.readings))
        self._axes = table(AXIS, size, scale=1.0)
        self._bias = wiring.bias
        streams, total = [], 0
        for sensor, reading in zip(self._sensors, vehicle.readings, strict=True):
            streams.append(np.random.default_rng(seeds := [seed, zlib.crc32(reading.device.encode()), reading.number]))
            self._describe(sensor, reading, vehicle.period, streams[-1])
            self._scale(reading, true_parameters, np.random.default_rng([*seeds, _SCALE_STREAM]))
            sensor.first_draw, sensor.draws = total, 1 + sensor.noisy_axes + sensor.axes * (sensor.walk > 0)
            total += 2 * _BLOCK * sensor.draws  # for this block and the next
        self._draws = np.zeros(total)
        blocks = (np.split(own, 2) for own in np.split(self._draws, self._sensors["first_draw"][1:]))
        self._streams = list(zip(streams, blocks, strict=False))
        self._last = np.full(size, np.nan)
        history = np.full((1 + self._sensors["late"].max(initial=0), size), np.nan)
        self._read = bind(_read, self._sensors, self._axes, self._bias, self._last, wiring.ideal, history, self._draws)
        self._tick, self._turns = -1, list[list[int]]([] for _ in range(_BLOCK))  # who draws at each tick of a block
        for place, reading in enumerate(vehicle.readings):
            if self._axes["noise"][reading.span].any() or self._sensors[place].walk:
                self._start_drawing(place)

    def read(self, tick: int) -> Array:
        self._tick = tick
        for place in self._turns[tick % _BLOCK]:
            self._draw(place, tick // _BLOCK + 1)
        readings = np.empty(len(self._last))
        self._read(tick, readings)
        return readings

    def apply_faults(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        place = self._places[device, index]
        sensor = self._sensors[place]
        sensor.off, sensor.stuck = bool(combined(faults, "off")), bool(combined(faults, "stuck"))
        self._axes["fault_bias"][sensor.start :][: sensor.axes] = sum(map(np.array, combined(faults, "bias")))
        sensor.fault_noise = np.linalg.norm(combined(faults, "noisy"))
        sensor.dropout = 1 - np.prod(np.subtract(1, combined(faults, "intermittent")))
        if (sensor.fault_noise or sensor.dropout) and not any(place in turn for turn in self._turns):
            self._start_drawing(place)

    def _start_drawing(self, place: int) -> None:
        """Each sensor draws for the next block at a tick of its own, so that no one tick is long."""
        turn, block = (7 * place + 3) % _BLOCK, max(self._tick, 0) // _BLOCK
        self._turns[turn].append(place)
        self._streams[place][0].standard_normal(block * _BLOCK % _STREAMS_START * self._sensors[place].draws)
        self._draw(place, block)
        if self._tick >= block * _BLOCK + turn:
            self._draw(place, block + 1)

    def _draw(self, place: int, block: int) -> None:
        stream, blocks = self._streams[place]
        stream.standard_normal(out=blocks[block % 2])

    def _scale(self, reading: Reading, true_parameters: Deviations, stream: np.random.Generator) -> None:
        own, axes = true_parameters.of_sensor(reading.kind, reading.number), reading.kind.axes
        factor = np.multiply(getattr(own, "scale", 1.0), getattr(own, "axis_scales", 1.0))
        errors = getattr(reading.sheet, "scale_error", 0.0) * stream.standard_normal(axes)
        self._axes["scale"][reading.span][:axes] = np.multiply(factor, 1 + errors)

    def _describe(self, sensor: Record, reading: Reading, period: float, stream: np.random.Generator) -> None:
        sheet, kind = reading.sheet, reading.kind
        widths = [kind.axes, *(len(channel.labels) for channel in kind.channels[1:])]
        noises = np.concatenate([np.broadcast_to(*pair) for pair in zip(sheet.noises(period), widths, strict=False)])
        bias, walk = sheet.drift()
        sensor.start, sensor.width, sensor.form = reading.start, reading.width, reading.form
        sensor.axes, sensor.noisy_axes = kind.axes, len(noises)
        sensor.range = getattr(sheet, "range", None) or math.inf
        sensor.samples, sensor.late = sheet.samples_a_tick(period), sheet.ticks_late(period)
        sensor.resolution, sensor.walk = sheet.resolution, walk * math.sqrt(period)
        self._axes["noise"][reading.span][: len(noises)] = noises
        self._bias[reading.span][: kind.axes] = bias * stream.standard_normal(max(_BIAS_DRAWS, kind.axes))[: kind.axes]


@entry
def _read(
    sensors: Annotated[Table, SENSOR],
    axes: Axes,
    bias: Array,
    last: Array,
    ideal: Array,
    history: Grid,
    blocks: Array,
    tick: int,
    readings: Array,
) -> None:
    if len(history) > 1:
        put(history[tick % len(history)], ideal)
    for sensor in sensors:
        own = slice(sensor.start, sensor.start + sensor.width)
        draws = blocks[sensor.first_draw + tick % (2 * _BLOCK) * sensor.draws :]
        if sensor.walk > 0.0 and tick > 0:
            for axis in range(sensor.axes):
                bias[own][axis] += sensor.walk * draws[1 + sensor.noisy_axes + axis]
        taken = tick - sensor.late
        sample = history[taken % len(history)] if sensor.late else ideal
        lost = sensor.dropout > 0.0 and math.erfc(draws[0] / math.sqrt(2)) / 2 < sensor.dropout
        valid = taken >= 0 and (sensor.samples == 1.0 or _is_due(taken, sensor.samples)) and not (sensor.off or lost)
        if valid and not (sensor.stuck and math.isfinite(last[sensor.start])):
            valid = math.isfinite(sample[sensor.start])
            if valid:
                put(last[own], sample[own])
                _corrupt(sensor, last[own], axes[own], bias[own], draws[1:])
        for i in range(sensor.start, sensor.start + sensor.width):
            readings[i] = last[i] if valid else math.nan


@kernel
def _is_due(tick: int, samples_a_tick: float) -> bool:
    """At the first tick from each moment that a sample is due. A millionth of a sample allows for round-off."""
    return math.floor(tick * samples_a_tick + 1e-6) > math.floor((tick - 1) * samples_a_tick + 1e-6)


@kernel
def _error(sensor: Record, axes: Axes, bias: Array, draws: Array, axis: int) -> float:
    noise = axes[axis].noise
    if axis >= sensor.axes:
        return noise * draws[axis]
    spread = math.hypot(noise, sensor.fault_noise) if sensor.fault_noise else noise
    return bias[axis] + axes[axis].fault_bias + spread * draws[axis]


@kernel
def _corrupt(sensor: Record, value: Array, axes: Axes, bias: Array, draws: Array) -> None:
    step, stepped = sensor.resolution, sensor.axes
    if sensor.form == Form.QUATERNION:
        given = sensor, axes, bias, draws
        put(value, turned(value, (_error(*given, 0), _error(*given, 1), _error(*given, 2))))
        step, stepped = step / 2, sensor.width  # a quaternion holds half angles
    else:
        for axis in range(sensor.noisy_axes):
            value[axis] = value[axis] * axes[axis].scale + _error(sensor, axes, bias, draws, axis)
    if sensor.form == Form.ANGLE:
        value[0] = wrap(value[0])
    elif sensor.form == Form.DIRECTION:
        put(value, unit(value))
    if step > 0.0:
        for i in range(stepped):
            value[i] = np.rint(value[i] / step) * step
    if sensor.range < math.inf:
        for i in range(sensor.axes):
            value[i] = clip(value[i], -sensor.range, sensor.range)
