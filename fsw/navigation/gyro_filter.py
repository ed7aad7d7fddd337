"""Attitude propagated by the gyro and pulled toward the star tracker at a fixed rate (Wu et al. 2019).

There is no covariance. The uncertainty is the error left at the last fix, and what the gyro or the model may have
added since, by its data sheet or by the drift that the fixes have shown.
"""

import math
from typing import Annotated

from fsw.navigation.base import Filter, FilterSettings
from fsw.navigation.delay_buffer import RATE, Buffer, DelayBuffer, cycle_at, push, sample_at
from fsw.navigation.motion import MODEL_ERROR, limited_rate, propagate_body
from fsw.sensors.observations import MISSED_SAMPLES
from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import Quaternion, quaternion, relative, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import ZERO, Vector, add, dot, norm, put, scale, subtract, vector

TUNING = record(gain=float, alignment=float, model_noise=float, lost_beyond=float, period=float)
STATE = record(
    attitude=4,
    rate=3,
    gyro=int,  # the source that gave the last rate, or -1
    since_gyro=float,  # s
    fixes=int,  # attitude samples since their mean last started
    total_fixes=int,  # attitude samples since the first
    aligned=bool,  # whether it has averaged them for long enough to be trusted
    last_fix=4,
    since_fix=float,  # s
    fix_variance=float,  # of the attitude, as the last fix left it
    drift=3,  # rad/s; the mean correction a second
    model_rate_error=float,  # rad/s that have come of propagating without the gyro
    model_attitude_error=float,  # rad that have come of that rate error
    outliers=int,  # fixes in a row that were far from the estimate
)
_LEAST_GAIN_WITHOUT_GYRO = 0.5  # of a fix's innovation, since the star tracker must then correct the rate too
_DRIFT_MEMORY = 20.0  # s, or so many fixes if that is longer
_AGREEMENT_SIGMAS = 5.0  # within which a second sensor is blended in
_NO_GAP = 1.5  # periods. Two gyro samples that are further apart have a gap between them, which the model bridges


class Direct(Filter):
    """Each reading is taken as it is. Gaps are bridged by the gyro, or else by the dynamics."""

    needs_attitude_sensor = True
    smooths = False
    Settings = FilterSettings

    def setup(self) -> None:
        self._delay_buffer = DelayBuffer(self.observations, self.vehicle.inertia, self.period, directions=False)
        given = {"gain": math.inf, "period": self.period} | self.settings.model_dump(exclude={"type"})
        tuning = table(TUNING, 1, **{name: value for name, value in given.items() if name in (TUNING.names or ())})
        self._states = table(STATE, 2, attitude=(1.0, 0.0, 0.0, 0.0), gyro=-1)  # the delayed one, and the output
        self._step = bind(_step, tuning, self._states, self._delay_buffer.buffer, self.actuators.delivered)

    def step(self, estimate: Estimate) -> None:
        if self._delay_buffer.must_gather:
            self._delay_buffer.gather(estimate)
        uncertainty = self._step(
            estimate.time,
            estimate.gyro_lost,
            estimate.stored_momentum,
            estimate.attitude,
            estimate.rate,
            estimate.uncertainty,
        )
        self.update_attitude_known(estimate, uncertainty)

    def has_started(self, estimate: Estimate) -> bool:
        return estimate.attitude_known or bool(self._states["fixes"].any())

    def why_lost(self, estimate: Estimate) -> str:
        if self._states["outliers"].max() >= MISSED_SAMPLES:
            return "its readings do not follow from one another"
        return super().why_lost(estimate)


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
    buffer: Buffer,
    torque: Array,
    time: float,
    gyro_lost: bool,
    stored_momentum: Array,
    attitude: Array,
    rate: Array,
    uncertainty: Array,
) -> float:
    """One cycle, which sets the last three arguments. Returns the uncertainty, or NaN until the filter is aligned."""
    tuning = tunings[0]
    state = states[0]
    push(buffer, time, torque, stored_momentum)
    for step in range(len(buffer.cycles)):
        if step == 1:  # the output predictor runs a copy on from the fusion horizon
            states[1] = states[0]
            state = states[1]
        _propagate(tuning, state, buffer, step)
        for index, source in enumerate(buffer.sources):
            sample = sample_at(buffer, step, index)
            if source.kind != RATE and math.isfinite(sample.value[0]):
                _fuse_attitude(tuning, state, source, sample, gyro_lost)
    put(attitude, state.attitude)
    put(rate, state.rate)

    variance = state.fix_variance + state.model_attitude_error**2
    if state.gyro >= 0:
        gyro = buffer.sources[state.gyro]
        drift_squared = max(dot(state.drift, state.drift), 3 * (gyro.bias**2 + gyro.bias_walk**2 * abs(time)))
        variance += state.since_fix * (3 * gyro.variance * gyro.interval + drift_squared * state.since_fix)
    uncertainty[0] = min(math.sqrt(variance), math.pi) if state.fixes else math.nan
    return uncertainty[0] if state.aligned else math.nan


@kernel
def _measured_rate(buffer: Buffer, step: int) -> tuple[int, Vector]:
    """The lead gyro of a cycle, or -1 if it has no sample, and its rate blended with those of the gyros that agree."""
    lead = -1
    rate = ZERO
    for index, source in enumerate(buffer.sources):
        sample = sample_at(buffer, step, index)
        if source.kind == RATE and math.isfinite(sample.value[0]):
            difference = subtract(vector(sample.value), rate)
            if sample.share == 1.0:
                lead = index
                rate = vector(sample.value)
            elif lead >= 0 and _agrees(difference, sample.variance + source.bias**2):
                rate = add(rate, difference, sample.share)
    return lead, rate


@kernel
def _propagate(tuning: Record, state: Record, buffer: Buffer, step: int) -> None:
    """Propagate through one cycle: by the mean of two gyro samples, or by the model and its error against the gyro."""
    cycle = cycle_at(buffer, step)
    elapsed = abs(cycle.elapsed)
    lead, rate = _measured_rate(buffer, step)
    rate_before = vector(state.rate)
    if lead >= 0 and state.since_gyro == 0.0 and elapsed < _NO_GAP * tuning.period:
        attitude = turned(quaternion(state.attitude), scale(add(rate_before, rate), cycle.elapsed / 2))
    else:
        attitude, modelled = propagate_body(quaternion(state.attitude), rate_before, buffer.inertia, cycle)
        state.since_gyro += elapsed
        walked = tuning.model_noise * (math.sqrt(3 * state.since_gyro) - math.sqrt(3 * (state.since_gyro - elapsed)))
        state.model_rate_error += walked + MODEL_ERROR * norm(subtract(modelled, rate_before))
        state.model_attitude_error += state.model_rate_error * elapsed / 2
        if lead < 0:
            rate = modelled
        elif state.since_gyro < MISSED_SAMPLES * buffer.sources[lead].interval:
            correction = scale(subtract(rate, modelled), min(state.since_gyro, state.since_fix + elapsed) / 2)
            attitude = turned(attitude, correction)
            corrected = state.model_rate_error * state.since_gyro / 2
            state.model_attitude_error = max(0.0, state.model_attitude_error - corrected)
    if lead >= 0:
        state.gyro = lead
        state.since_gyro = 0.0
        state.model_rate_error = 0.0
    put(state.attitude, attitude)
    put(state.rate, limited_rate(rate))
    state.since_fix += elapsed


@kernel
def _fuse_attitude(tuning: Record, state: Record, source: Record, sample: Record, gyro_lost: bool) -> None:
    """Pull the estimate toward an attitude sample. That of a second, coarser sensor is only blended in."""
    measured = quaternion(sample.value)
    if sample.early:
        measured = turned(measured, scale(vector(state.rate), sample.early))
    innovation = to_rotation_vector(relative(quaternion(state.attitude), measured))
    if sample.share < 1.0:
        if _agrees(innovation, sample.variance + state.fix_variance):
            gain = sample.share * min(1.0, tuning.gain * source.interval)
            put(state.attitude, turned(quaternion(state.attitude), scale(innovation, gain)))
        return

    _count_fix(tuning, state, source, norm(innovation))
    waited = state.since_fix
    steady_gain = min(1.0, tuning.gain * (waited if waited > MISSED_SAMPLES * source.interval else source.interval))
    gain = max(steady_gain, 1 / state.fixes)  # a plain mean at first
    if gyro_lost:
        gain = max(gain, _LEAST_GAIN_WITHOUT_GYRO)

    if state.fixes > 1 and waited > 0.0:
        if gyro_lost:
            _correct_rate(state, measured, scale(innovation, gain**2 / (2 - gain)), max(waited, source.interval))
        elif state.outliers == 0:
            weight = min(waited, max(source.interval, 1.0)) / max(1.0, source.interval) / _DRIFT_MEMORY
            change = add(scale(innovation, gain / waited), state.drift, -1.0)
            put(state.drift, add(vector(state.drift), change, weight))
    if state.fixes > 1 and (steady_gain < 1.0 or gyro_lost):
        put(state.attitude, turned(quaternion(state.attitude), scale(innovation, gain)))
    else:
        put(state.attitude, measured)

    put(state.last_fix, measured)
    state.fix_variance = _variance_after_fix(state, source, sample, gain, norm(innovation))
    state.since_fix = 0.0
    state.model_attitude_error = 0.0


@kernel
def _count_fix(tuning: Record, state: Record, source: Record, error: float) -> None:
    """Count a fix that is `error` from the estimate. If the estimate is lost, the mean of the fixes starts afresh."""
    if state.fixes > 0 and error > tuning.lost_beyond:
        state.outliers += 1
    else:
        state.outliers = 0
    if state.outliers >= MISSED_SAMPLES or state.model_attitude_error > tuning.lost_beyond:
        state.fixes = min(state.fixes, 1)
    state.fixes += 1
    state.total_fixes += 1
    if state.total_fixes * source.interval > tuning.alignment:
        state.aligned = True


@kernel
def _variance_after_fix(state: Record, source: Record, sample: Record, gain: float, error: float) -> float:
    """The variance of the smoothed noise, and the square of the lag by which a steady drift leaves the estimate behind.

    One outlier may be a bad reading. After several, the whole error counts in place of the lag.
    """
    noise = 3 * sample.variance + source.excess[0, 0] + source.excess[1, 1] + source.excess[2, 2]
    lag = norm(state.drift) * source.interval * (1 - gain) / gain
    remaining = error if state.outliers >= MISSED_SAMPLES else lag
    return noise * gain / (2 - gain) + remaining**2


@kernel
def _correct_rate(state: Record, measured: Quaternion, correction: Vector, waited: float) -> None:
    """Correct the rate as an alpha-beta filter does. Fixes cannot show more than half a turn between them."""
    rate = add(vector(state.rate), correction, 1 / waited)
    if norm(rate) * waited > math.pi:
        rate = scale(to_rotation_vector(relative(quaternion(state.last_fix), measured)), 1 / waited)
    state.since_gyro = 0.0
    state.model_rate_error = min(norm(correction) / waited, norm(rate))
    put(state.rate, limited_rate(rate))


@kernel
def _agrees(difference: Vector, variance: float) -> bool:
    """Whether two sensors, each of about this variance, differ by no more than their noise."""
    return dot(difference, difference) < 2 * _AGREEMENT_SIGMAS**2 * variance
