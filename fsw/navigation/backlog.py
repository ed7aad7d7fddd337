"""The last few cycles, with each sample filed under the cycle in which it was taken.

The oldest cycle is complete, since even the latest sensor has reported for it. A filter settles that one for good,
and then runs a copy of itself through the others to reach the present.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from fsw.sensors.observations import FIELD, MISSED_SAMPLES, SAMPLE, Observation, Observations, Samples
from fsw.values import Estimate
from protocol.core.jit import Array, Grid, Record, Table, kernel, record, table
from protocol.core.vectors import put, scale, vector

RATE, ATTITUDE, DIRECTION, VECTOR = range(4)  # what a source gives. The last is a direction with a strength
_LONGEST_HOLD = 10.0  # s for which a command is taken to act in a gap between cycles

SOURCE = record(
    kind=int,
    start=int,
    age=float,
    interval=float,
    variance=float,
    excess=(3, 3),
    alike=float,
    bias=float,
    bias_walk=float,
    outvoted=bool,
    heard=float,  # the cycle's time when it last reported
)
CYCLE = record(time=float, elapsed=float, torque=3, stored=3)


class Log(NamedTuple):
    sources: Annotated[Table, SOURCE]
    cycles: Annotated[Table, CYCLE]  # a ring
    samples: Samples  # one for each source in each cycle, and then those that Python has handed in
    oldest: Array  # its place in the ring; NaN before the first cycle
    readings: Array
    inertia: Grid


class Backlog:
    def __init__(self, observations: Observations, inertia: Array, period: float, directions: bool) -> None:
        kinds = dict.fromkeys(observations.rates, RATE) | dict.fromkeys(observations.attitudes, ATTITUDE)
        if directions:
            kinds |= {one: VECTOR if one.toward == FIELD else DIRECTION for one in observations.directions}
        self.sources: Sequence[Observation] = list(kinds)
        names = "start", "age", "interval", "variance", "excess", "alike", "bias", "bias_walk"
        columns = {name: [getattr(one, name) for one in kinds] for name in names}
        sources = table(SOURCE, len(kinds), kind=list(kinds.values()), heard=-math.inf, **columns)
        sources["start"][sources["kind"] >= DIRECTION] = -1
        depth = 1 + round(sources["age"].max(initial=0.0) / period)
        cycles, samples = table(CYCLE, depth, elapsed=period), table(SAMPLE, (depth + 1) * len(kinds), value=np.nan)
        self.log = Log(sources, cycles, samples, np.full(1, np.nan), observations.readings, inertia)
        inbox = samples.reshape(depth + 1, len(kinds), 1)[depth]
        handed = [(one, row) for one, row, source in zip(kinds, inbox, sources, strict=True) if source.start < 0]
        self._sighted = [(one.sight, row) for one, row in handed if kinds[one] >= DIRECTION]
        self._converted = [(one, row["value"][0], row["variance"]) for one, row in handed if kinds[one] < DIRECTION]
        self.must_gather = bool(handed)

    def gather(self, estimate: Estimate) -> None:
        """Hand in the samples that are not plain readings. `file` takes the others by itself."""
        for sight, row in self._sighted:
            sight(estimate, row)
        for source, value, variance in self._converted:
            value[: len(source.value)], variance[0] = source.value, source.variance


@kernel
def cycle_at(log: Log, step: int) -> Record:
    """Step 0 is the oldest."""
    return log.cycles[(int(log.oldest[0]) + step) % len(log.cycles)]


@kernel
def sample_at(log: Log, step: int, source: int) -> Record:
    return log.samples[(int(log.oldest[0]) + step) % len(log.cycles) * len(log.sources) + source]


@kernel
def file(log: Log, time: float, torque: Array, stored: Array) -> None:
    """Drop the oldest cycle, add the present one, and file what has come in."""
    newest = len(log.cycles) - 1
    if math.isnan(log.oldest[0]):
        log.oldest[0] = 0.0
        for step, cycle in enumerate(log.cycles):
            cycle.time, cycle.elapsed = time - (newest - step) * cycle.elapsed, cycle.elapsed * (step > 0)
            put(cycle.stored, stored)
    else:
        elapsed = time - cycle_at(log, newest).time
        log.oldest[0] = (log.oldest[0] + 1) % len(log.cycles)
        cycle = cycle_at(log, newest)
        cycle.time, cycle.elapsed = time, elapsed
        put(cycle.torque, scale(vector(torque), _LONGEST_HOLD / max(abs(elapsed), _LONGEST_HOLD)))
        put(cycle.stored, stored)
    for i, source in enumerate(log.sources):
        sample_at(log, newest, i).value[0] = math.nan
        given = log.samples[len(log.cycles) * len(log.sources) + i]
        if source.start >= 0:
            for k in range(4 if source.kind == ATTITUDE else 3):
                given.value[k] = log.readings[source.start + k]
            given.variance = source.variance
        if math.isfinite(given.value[0]):
            _file(log, i, given, time)
            source.heard, given.value[0] = time, math.nan


@kernel
def _file(log: Log, index: int, given: Record, time: float) -> None:
    source, step = log.sources[index], len(log.cycles) - 1
    taken = time - source.age
    while step > 0 and cycle_at(log, step).time - taken > cycle_at(log, step).elapsed / 2 and source.age > 0.0:
        step -= 1
    sample, early = sample_at(log, step, index), cycle_at(log, step).time - taken
    put(sample.value, given.value)
    put(sample.inertial, given.inertial)
    sample.variance, sample.measured, sample.modelled = given.variance, given.measured, given.modelled
    sample.early = early if 1e-6 < abs(early) <= source.age else 0.0  # only where cycles were skipped
    others = 0.0
    for finer in log.sources[:index]:
        missed = MISSED_SAMPLES if source.kind == RATE else 1  # before the next takes over
        if finer.kind == source.kind and abs(time - finer.heard) < (missed - 0.001) * finer.interval:
            others += 1 / finer.variance
    sample.share = 1 / (1 + others * given.variance)  # 1 unless a finer sensor of its kind is working
