"""Attitude propagated by the gyro and pulled toward the star tracker at a fixed rate (Wu et al. 2019).

There is no covariance. The uncertainty is the error left at the last fix, and what the gyro or the model may have
added since, by its data sheet or by the drift that the fixes have shown.
"""

import math
from typing import Annotated

from fsw.navigation.backlog import RATE, Backlog, Log, cycle_at, file, sample_at
from fsw.navigation.base import Filter, FilterSettings
from fsw.navigation.motion import MODEL_ERROR, bounded, glide
from fsw.sensors.observations import MISSED_SAMPLES
from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import quaternion, relative, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import ZERO, add, dot, norm, put, scale, subtract, vector

TUNING = record(gain=float, alignment=float, model_noise=float, lost_beyond=float, period=float)
STATE = record(
    attitude=4,
    rate=3,
    since_gyro=float,  # s
    gyro=int,  # the source that gave the last sample
    fixes=int,  # since its mean last started
    total=int,  # since the first
    aligned=bool,
    fix=4,  # the last, and the seconds since
    since_fix=float,
    variance=float,  # that it left
    drift=3,  # the mean correction a second
    unmodelled=float,  # the rate error, and the attitude error, that have come of going without the gyro
    strayed=float,
    surprises=int,  # fixes in a row that were far from the estimate
)
_SHARE_WITHOUT_GYRO = 0.5  # at least this, since the star tracker must then correct the rate too
_DRIFT_MEMORY = 20.0  # s, or so many fixes if that is longer
_AGREES = 5.0  # deviations, within which a second sensor is blended in


class Direct(Filter):
    """Each reading is taken as it is. Gaps are bridged by the gyro, or else by the dynamics."""

    needs_attitude_sensor, smooths = True, False
    Settings = FilterSettings

    def setup(self) -> None:
        self._backlog = Backlog(self.observations, self.vehicle.inertia, self.period, directions=False)
        given = {"gain": math.inf, "period": self.period} | self.settings.model_dump(exclude={"type"})
        tuning = table(TUNING, 1, **{name: value for name, value in given.items() if name in (TUNING.names or ())})
        self._states = table(STATE, 2, attitude=(1.0, 0.0, 0.0, 0.0), gyro=-1)  # the settled one, and the present
        self._step = bind(_step, tuning, self._states, self._backlog.log, self.actuators.delivered)

    def step(self, estimate: Estimate) -> None:
        if self._backlog.must_gather:
            self._backlog.gather(estimate)
        uncertainty = self._step(
            estimate.time,
            estimate.gyro_lost,
            estimate.stored_momentum,
            estimate.attitude,
            estimate.rate,
            estimate.uncertainty,
        )
        self.conclude(estimate, uncertainty)

    def has_started(self, estimate: Estimate) -> bool:
        return estimate.attitude_known or bool(self._states["fixes"].any())

    def why_lost(self, estimate: Estimate) -> str:
        surprised = self._states["surprises"].max() >= MISSED_SAMPLES
        return "its readings do not follow from one another" if surprised else super().why_lost(estimate)


class GyroFilter(Direct):
    """The star tracker's noise is smoothed by the gyro, which is taken to have no bias."""

    smooths = True

    class Settings(FilterSettings):
        gain: Positive = key(0.5, "1/s", "Rate at which the estimate closes on the star tracker.")
        alignment: NonNegative = key(0.5, "s", "How long it first averages the star tracker before it is trusted.")


@entry
def _step(
    tunings: Annotated[Table, TUNING],
    states: Annotated[Table, STATE],
    log: Log,
    torque: Array,
    time: float,
    gyro_lost: bool,
    stored: Array,
    attitude: Array,
    rate: Array,
    uncertainty: Array,
) -> float:
    """Returns the uncertainty, or NaN until there is an estimate."""
    tuning, state = tunings[0], states[0]
    file(log, time, torque, stored)
    for step in range(len(log.cycles)):
        if step == 1:
            states[1] = states[0]
            state = states[1]
        _move(tuning, state, log, step)
        for i, source in enumerate(log.sources):
            if source.kind != RATE and math.isfinite(sample_at(log, step, i).value[0]):
                _fix(tuning, state, source, sample_at(log, step, i), gyro_lost)
    put(attitude, state.attitude)
    put(rate, state.rate)
    variance, coasted = state.variance + state.strayed**2, state.since_fix
    if state.gyro >= 0:
        gyro = log.sources[state.gyro]
        drift = max(dot(state.drift, state.drift), 3 * (gyro.bias**2 + gyro.bias_walk**2 * abs(time)))
        variance += coasted * (3 * gyro.variance * gyro.interval + drift * coasted)
    uncertainty[0] = min(math.sqrt(variance), math.pi) if state.fixes else math.nan
    return uncertainty[0] if state.aligned else math.nan


@kernel
def _move(tuning: Record, state: Record, log: Log, step: int) -> None:
    """Through one cycle: by the mean of two gyro samples, or by the model and then by its error against the gyro."""
    cycle, lead, measured = cycle_at(log, step), -1, ZERO
    for i, source in enumerate(log.sources):
        sample = sample_at(log, step, i)
        if source.kind == RATE and math.isfinite(sample.value[0]):
            if sample.share == 1.0:
                lead, measured = i, vector(sample.value)
            elif lead >= 0 and _agrees(subtract(vector(sample.value), measured), sample.variance + source.bias**2):
                measured = add(measured, subtract(vector(sample.value), measured), sample.share)
    before, elapsed = vector(state.rate), abs(cycle.elapsed)
    if lead >= 0 and state.since_gyro == 0.0 and elapsed < 1.5 * tuning.period:
        attitude = turned(quaternion(state.attitude), scale(add(before, measured), cycle.elapsed / 2))
    else:
        attitude, modelled = glide(quaternion(state.attitude), before, log.inertia, cycle)
        state.since_gyro += elapsed
        walked = tuning.model_noise * (math.sqrt(3 * state.since_gyro) - math.sqrt(3 * (state.since_gyro - elapsed)))
        state.unmodelled += walked + MODEL_ERROR * norm(subtract(modelled, before))
        state.strayed += state.unmodelled * elapsed / 2
        if lead < 0:
            measured = modelled
        elif state.since_gyro < MISSED_SAMPLES * log.sources[lead].interval:
            turn = scale(subtract(measured, modelled), min(state.since_gyro, state.since_fix + elapsed) / 2)
            attitude = turned(attitude, turn)
            state.strayed = max(0.0, state.strayed - state.unmodelled * state.since_gyro / 2)
    if lead >= 0:
        state.gyro, state.since_gyro, state.unmodelled = lead, 0.0, 0.0
    put(state.attitude, attitude)
    put(state.rate, bounded(measured))
    state.since_fix += elapsed


@kernel
def _fix(tuning: Record, state: Record, source: Record, sample: Record, gyro_lost: bool) -> None:
    seen, waited = quaternion(sample.value), state.since_fix
    if sample.early:
        seen = turned(seen, scale(vector(state.rate), sample.early))
    error = to_rotation_vector(relative(quaternion(state.attitude), seen))
    if sample.share < 1.0:
        if _agrees(error, sample.variance + state.variance):
            share = sample.share * min(1.0, tuning.gain * source.interval)
            put(state.attitude, turned(quaternion(state.attitude), scale(error, share)))
        return

    state.surprises = state.surprises + 1 if state.fixes and norm(error) > tuning.lost_beyond else 0
    if state.surprises >= MISSED_SAMPLES or state.strayed > tuning.lost_beyond:
        state.fixes = min(state.fixes, 1)  # the mean starts afresh
    state.fixes, state.total = state.fixes + 1, state.total + 1
    state.aligned |= state.total * source.interval > tuning.alignment
    pull = min(1.0, tuning.gain * (waited if waited > MISSED_SAMPLES * source.interval else source.interval))
    share = max(pull, 1 / state.fixes, _SHARE_WITHOUT_GYRO * gyro_lost)  # a plain mean at first
    if state.fixes > 1 and waited > 0.0:
        if gyro_lost:
            _correct_rate(state, seen, scale(error, share**2 / (2 - share)), max(waited, source.interval))
        elif not state.surprises:
            weight = min(waited, max(source.interval, 1.0)) / max(1.0, source.interval) / _DRIFT_MEMORY
            put(state.drift, add(vector(state.drift), add(scale(error, share / waited), state.drift, -1.0), weight))
    put(state.fix, seen)
    blends = state.fixes > 1 and (pull < 1.0 or gyro_lost)
    put(state.attitude, turned(quaternion(state.attitude), scale(error, share)) if blends else seen)
    # A steady drift leaves the estimate behind, and one surprise may be a bad reading.
    lag = norm(state.drift) * source.interval * (1 - share) / share
    left = norm(error) if state.surprises >= MISSED_SAMPLES else lag
    noise = 3 * sample.variance + source.excess[0, 0] + source.excess[1, 1] + source.excess[2, 2]
    state.variance, state.since_fix, state.strayed = noise * share / (2 - share) + left**2, 0.0, 0.0


@kernel
def _correct_rate(state: Record, seen: Array, error: Array, waited: float) -> None:
    """An alpha-beta filter. Fixes cannot show more than half a turn between them, so no faster rate is believed."""
    rate = add(vector(state.rate), error, 1 / waited)
    if norm(rate) * waited > math.pi:
        rate = scale(to_rotation_vector(relative(quaternion(state.fix), seen)), 1 / waited)
    state.since_gyro, state.unmodelled = 0.0, min(norm(error) / waited, norm(rate))
    put(state.rate, bounded(rate))


@kernel
def _agrees(difference: Array, variance: float) -> bool:
    return dot(difference, difference) < 2 * _AGREES**2 * variance
