"""The delay buffer: the last few cycles, with each sample stored under the cycle in which it was taken.

The oldest cycle is the fusion horizon. It is complete, since even the sensor with the longest latency has reported for
it. A filter fuses that cycle for good, and then runs a copy of itself through the others to reach the present.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from fsw.sensors.observations import FIELD, MISSED_SAMPLES, SAMPLE, Observation, Observations, Samples
from fsw.values import Estimate
from protocol.core.jit import Array, Grid, Record, Table, kernel, record, table
from protocol.core.vectors import put, scale, vector

# The kinds of measurement, in the order in which they are fused. A vector is a direction with a strength.
RATE, ATTITUDE, DIRECTION, VECTOR = range(4)

_LONGEST_HOLD = 10.0  # s for which a command is taken to act in a gap between cycles
_SAME_TIME = 1e-6  # s; times that are closer than this differ only by round-off

# A sensor as navigation sees it. Fields with no comment are those of its `Observation`.
SOURCE = record(
    kind=int,  # of measurement
    start=int,  # of its value among the readings, or -1 if Python must hand its samples in
    age=float,
    interval=float,
    variance=float,
    excess=(3, 3),
    alike=float,
    bias=float,
    bias_walk=float,
    outvoted=bool,
    heard_at=float,  # the time of the cycle in which it last reported
)
CYCLE = record(time=float, elapsed=float, torque=3, stored_momentum=3)


class Buffer(NamedTuple):
    """The memory of a delay buffer, as kernels take it."""

    sources: Annotated[Table, SOURCE]  # sorted by kind, and within a kind the finest first
    cycles: Annotated[Table, CYCLE]  # a ring
    samples: Samples  # one for each source in each cycle, and then an inbox with one for each source
    oldest: Array  # the place of the oldest cycle in the ring; NaN before the first cycle
    readings: Array
    inertia: Grid


class DelayBuffer:
    """Owns a buffer that is as deep as the longest latency. `sources` has the sensors in the order of its table."""

    def __init__(self, observations: Observations, inertia: Array, period: float, directions: bool) -> None:
        kinds = dict.fromkeys(observations.rates, RATE) | dict.fromkeys(observations.attitudes, ATTITUDE)
        if directions:
            kinds |= {one: VECTOR if one.toward == FIELD else DIRECTION for one in observations.directions}
        self.sources: Sequence[Observation] = list(kinds)
        sources = _source_table(kinds)
        depth = 1 + round(sources["age"].max(initial=0.0) / period)
        cycles = table(CYCLE, depth, elapsed=period)
        samples = table(SAMPLE, (depth + 1) * len(kinds), value=np.nan)
        self.buffer = Buffer(sources, cycles, samples, np.full(1, np.nan), observations.readings, inertia)

        inbox = samples.reshape(depth + 1, len(kinds), 1)[depth]
        handed = [(one, row) for one, row, source in zip(kinds, inbox, sources, strict=True) if source.start < 0]
        self._directions = [(one.sight, row) for one, row in handed if kinds[one] >= DIRECTION]
        self._converted = [(one, row["value"][0], row["variance"]) for one, row in handed if kinds[one] < DIRECTION]
        self.must_gather = bool(handed)

    def gather(self, estimate: Estimate) -> None:
        """Put the samples that are not plain readings in the inbox. `push` takes the others from the readings."""
        for sight, row in self._directions:
            sight(estimate, row)
        for source, value, variance in self._converted:
            value[: len(source.value)] = source.value
            variance[0] = source.variance


def _source_table(kinds: dict[Observation, int]) -> Table:
    names = "start", "age", "interval", "variance", "excess", "alike", "bias", "bias_walk"
    columns = {name: [getattr(one, name) for one in kinds] for name in names}
    sources = table(SOURCE, len(kinds), kind=list(kinds.values()), heard_at=-math.inf, **columns)
    sources["start"][sources["kind"] >= DIRECTION] = -1  # a direction also needs its reference model
    return sources


@kernel
def cycle_at(buffer: Buffer, step: int) -> Record:
    """The cycle that comes `step` cycles after the oldest."""
    return buffer.cycles[(int(buffer.oldest[0]) + step) % len(buffer.cycles)]


@kernel
def sample_at(buffer: Buffer, step: int, source: int) -> Record:
    """A source's sample in the cycle that comes `step` cycles after the oldest. Its value is NaN if there is none."""
    return buffer.samples[(int(buffer.oldest[0]) + step) % len(buffer.cycles) * len(buffer.sources) + source]


@kernel
def push(buffer: Buffer, time: float, torque: Array, stored_momentum: Array) -> None:
    """Drop the oldest cycle, add the present one, and store the samples that have come in."""
    newest = len(buffer.cycles) - 1
    if math.isnan(buffer.oldest[0]):  # in the first cycle, make up those that would have come before it
        buffer.oldest[0] = 0.0
        for step, cycle in enumerate(buffer.cycles):
            cycle.time = time - (newest - step) * cycle.elapsed
            put(cycle.stored_momentum, stored_momentum)
        buffer.cycles[0].elapsed = 0.0
    else:
        elapsed = time - cycle_at(buffer, newest).time
        buffer.oldest[0] = (buffer.oldest[0] + 1) % len(buffer.cycles)
        cycle = cycle_at(buffer, newest)
        cycle.time = time
        cycle.elapsed = elapsed
        put(cycle.torque, scale(vector(torque), _LONGEST_HOLD / max(abs(elapsed), _LONGEST_HOLD)))
        put(cycle.stored_momentum, stored_momentum)

    for index, source in enumerate(buffer.sources):
        sample_at(buffer, newest, index).value[0] = math.nan
        incoming = buffer.samples[len(buffer.cycles) * len(buffer.sources) + index]
        if source.start >= 0:
            for k in range(4 if source.kind == ATTITUDE else 3):
                incoming.value[k] = buffer.readings[source.start + k]
            incoming.variance = source.variance
        if math.isfinite(incoming.value[0]):
            _store(buffer, index, incoming, time)
            source.heard_at = time
            incoming.value[0] = math.nan


@kernel
def _store(buffer: Buffer, index: int, incoming: Record, time: float) -> None:
    """Copy a sample to the cycle that is nearest to the time at which it was taken."""
    source = buffer.sources[index]
    taken_at = time - source.age
    step = len(buffer.cycles) - 1
    while step > 0 and source.age > 0.0:
        cycle = cycle_at(buffer, step)
        if not cycle.time - taken_at > cycle.elapsed / 2:
            break
        step -= 1

    sample = sample_at(buffer, step, index)
    put(sample.value, incoming.value)
    put(sample.inertial, incoming.inertial)
    sample.variance = incoming.variance
    sample.measured = incoming.measured
    sample.modelled = incoming.modelled
    early = cycle_at(buffer, step).time - taken_at
    sample.early = early if _SAME_TIME < abs(early) <= source.age else 0.0  # only where cycles were skipped

    # Its share of the weight is 1, unless a finer sensor of its kind is working.
    takes_over_after = MISSED_SAMPLES if source.kind == RATE else 1  # missed samples
    finer_information = 0.0
    for finer in buffer.sources[:index]:
        if finer.kind == source.kind and abs(time - finer.heard_at) < (takes_over_after - 0.001) * finer.interval:
            finer_information += 1 / finer.variance
    sample.share = 1 / (1 + finer_information * incoming.variance)
