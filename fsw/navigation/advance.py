"""Takes one of the MEKF's beliefs through the cycles of the backlog."""

import math
from typing import Annotated

from fsw.navigation.backlog import ATTITUDE, RATE, VECTOR, Log, cycle_at, file, sample_at
from fsw.navigation.belief import DROPPED, SPIN, TUNING, TURN, Belief
from fsw.navigation.correction import correct
from fsw.navigation.kalman import total_variance
from fsw.navigation.prediction import follow_gyro, gyro_error, has_gyro, is_too_noisy, predict
from protocol.core.jit import Array, Record, Table, entry, kernel
from protocol.core.vectors import add, put, vector

Tuning = Annotated[Table, TUNING]
TOO_VAGUE = 1.0  # rad; a belief this uncertain cannot use a direction
_CAUTION_TIME, _MOST_CAUTION = 150.0, 2.5  # s, and times the alignment


@kernel
def _spread(belief: Belief) -> float:
    return math.sqrt(abs(total_variance(belief.state.covariance, TURN)))


@entry
def absorb(belief: Belief, log: Log, tunings: Tuning, moving: bool) -> None:
    """The oldest cycle: all of it, or for a belief that has just been started there, only attitudes and directions."""
    _run(belief, log, tunings[0], 0, moving, VECTOR)


@entry
def advance(belief: Belief, log: Log, tunings: Tuning, torque: Array, time: float, stored: Array) -> bool:
    """File the present cycle and settle the oldest. Returns whether there is something to review."""
    file(log, time, torque, stored)
    _run(belief, log, tunings[0], 0, True, VECTOR)
    head, cycle, spread = belief.heads[0], cycle_at(log, 0), _spread(belief)
    # While directions calibrate one another, the linearised covariance shrinks faster than the error does.
    fading = head.caution * math.exp(-abs(cycle.elapsed) / _CAUTION_TIME)
    head.caution, news = max(fading, min(spread, _MOST_CAUTION * tunings[0].alignment)), spread > TOO_VAGUE
    for i, tally in enumerate(belief.tallies):
        news |= tally.news != 0.0
        if log.sources[i].kind == ATTITUDE and tally.run > 0 and cycle.time - tally.accepted < log.sources[i].interval:
            head.caution = 0.0
    return news


@entry
def forecast(
    settled: Array, copy: Array, belief: Belief, log: Log, tunings: Tuning, attitude: Array, rate: Array, bias: Array
) -> float:
    """Run a copy on to the present, and return its uncertainty. `belief` is a view of that copy. Directions wait
    until they are settled, which loses little."""
    put(copy, settled)
    for step in range(1, len(log.cycles)):
        _run(belief, log, tunings[0], step, True, ATTITUDE)
    head, mean = belief.heads[0], belief.state.mean
    put(attitude, head.attitude)
    put(rate, vector(mean[SPIN:]))
    if head.lead >= 0 and head.since_gyro == 0.0 and _is_alone(log, int(head.lead)):  # then its word is final
        put(rate, add(rate, gyro_error(belief, int(head.lead), sample_at(log, len(log.cycles) - 1, int(head.lead)))))
    if head.lead >= 0:
        put(bias, vector(mean[int(belief.places[int(head.lead)]) :]))
    return max(_spread(belief), head.caution) if head.started else math.nan


@kernel
def _is_alone(log: Log, gyro: int) -> bool:
    """Whether it is the only gyro with a sample in the present cycle."""
    for index, source in enumerate(log.sources):
        has_sample = math.isfinite(sample_at(log, len(log.cycles) - 1, index).value[0])
        if source.kind == RATE and has_sample != (index == gyro):
            return False
    return True


@kernel
def _run(belief: Belief, log: Log, tuning: Record, step: int, moving: bool, last_kind: int) -> None:
    if moving:
        predict(belief, log, tuning, cycle_at(log, step))
    for index, source in enumerate(log.sources):
        sample = sample_at(log, step, index)
        if math.isnan(sample.value[0]) or source.kind > last_kind or (source.kind == RATE and not moving):
            continue
        if source.kind != RATE or sample.share < 1.0 or is_too_noisy(belief, log, step, index):
            correct(belief, log, tuning.gate, step, index)
        elif not follow_gyro(belief, log, tuning, step, index):
            belief.tallies[index].news, belief.tallies[index].run = DROPPED, 0.0
            belief.tallies[index].refused += 1


@entry
def standing(belief: Belief, log: Log) -> tuple[float, bool]:
    """The time of the oldest cycle, and whether a gyro was working then."""
    return cycle_at(log, 0).time, has_gyro(belief, log)
