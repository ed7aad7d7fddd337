"""The ordinary Kalman update: one sample is weighed, tested against the gate, and fused."""

import math

from fsw.navigation.delay_buffer import ATTITUDE, DIRECTION, RATE, VECTOR, Buffer, cycle_at, sample_at
from fsw.navigation.mekf.kalman import add_variance, innovation_covariance, total_variance, update, whitening_matrix
from fsw.navigation.mekf.measurements import attitude_model, direction_model, rate_model, vector_model
from fsw.navigation.mekf.reset import reset_covariance, reset_rotations
from fsw.navigation.mekf.state import (
    ATTITUDE_ERROR,
    BODY_RATE,
    MAGNETOMETER_BIAS,
    MAGNETOMETER_SCALE,
    NO_ALERT,
    REJECTED,
    TRENDING,
    UNUSED,
    FilterState,
    record_status,
)
from fsw.navigation.mekf.tuning import (
    ALIGNMENT_WANDER_TIME,
    INDEPENDENT_AFTER,
    LEAST_DIRECTION_SIGMA,
    LONG_GAP,
    LONG_GAP_INTERVALS,
    NOISE_ADAPTATION,
    NOISE_CLIP,
    NOISE_MARGIN,
    SECOND_ORDER_SHARE,
    SILENT_AFTER,
    SUDDEN_WITHIN,
    TREND_LIMIT,
    TREND_SAMPLES,
)
from fsw.sensors.observations import MISSED_SAMPLES, NOISE_FLOOR
from protocol.core.astro.frames import UNTURNED
from protocol.core.jit import Grid, Record, kernel
from protocol.core.rotations import quaternion, rotate, rotate_back, turned
from protocol.core.vectors import ZERO, Matrix, Vector, add, diagonal, dot, product, put, scale, subtract, vector


@kernel
def fuse(state: FilterState, buffer: Buffer, gate: float, step: int, index: int) -> None:
    """Fuse a sensor's sample of one cycle, unless it is beyond the gate or the sensor is outvoted."""
    core, p = state.core[0], state.gaussian.covariance
    source, sensor = buffer.sources[index], state.sensors[index]
    sample = sample_at(buffer, step, index)
    time = cycle_at(buffer, step).time
    block = int(state.blocks[index])
    _note_sample(sensor, source, sample, time, p, block)
    if not core.started and source.kind != RATE:
        sensor.alert = UNUSED
        return

    # The innovation and its covariance.
    attitude = quaternion(core.attitude)
    if sample.early:
        attitude = turned(attitude, scale(vector(state.gaussian.mean[BODY_RATE:]), -sample.early))
    if source.kind == RATE:
        innovation = rate_model(state, index, sample)
    elif source.kind == ATTITUDE:
        innovation = attitude_model(state, index, sample, attitude)
    elif source.kind == DIRECTION:
        innovation = direction_model(state, index, sample, attitude)
    else:
        innovation = vector_model(state, index, sample, attitude)
    variance = _white_noise_variance(source, sample) * sensor.noise_factor
    noise = _measurement_noise(source, variance, sensor.sample_count)
    if source.kind >= DIRECTION:
        _add_alignment_wander(p, source, sample, block)
    s = innovation_covariance(state.gaussian, noise)
    if source.kind >= DIRECTION:
        s = _with_second_order_terms(s, noise, total_variance(p, ATTITUDE_ERROR))

    # The test.
    whitening = whitening_matrix(s)
    whitened = product(whitening, innovation)
    nis, sensor.sigma = _nis_and_sigma(source, innovation, whitened, s, variance, p, gate)
    passes = nis <= gate
    fused = passes and not source.outvoted

    # The sensor's record.
    to_inertial = UNTURNED if source.kind == RATE else attitude
    previous = rotate_back(to_inertial, vector(sensor.innovation_inertial))
    _add_to_cost(core, source, nis, gate, whitening)
    _adapt_noise(sensor, product(whitening, subtract(innovation, previous)))
    _extend_streak(sensor, source, passes, rotate(to_inertial, innovation), time)
    record_status(sensor, time - sample.early, innovation, s, _strength(source, sample), nis / gate, fused)
    if not fused:
        sensor.rejected_count += 1
        sensor.alert = UNUSED if source.outvoted else REJECTED
        return

    # The update.
    update(state.gaussian, whitening, whitened)
    reset_covariance(state, vector(sample.inertial) if source.kind >= DIRECTION else ZERO)
    reset_rotations(state, buffer)
    sensor.accepted_at = time
    _update_trend(sensor, rotate(to_inertial, whitened))


@kernel
def _note_sample(sensor: Record, source: Record, sample: Record, time: float, p: Grid, block: int) -> None:
    """Count a sample, and keep what a start from it would need if it is a direction."""
    if not abs(time - sensor.heard_at) < max(LONG_GAP_INTERVALS * source.interval, LONG_GAP):
        sensor.sample_count = 0.0
    sensor.sample_count += 1
    sensor.heard_at = time
    if source.kind >= DIRECTION:
        put(sensor.direction_body, vector(sample.value))
        put(sensor.direction_inertial, sample.inertial)
        sensor.strength = sample.modelled
        sensor.strength_error = sample.measured / sample.modelled - 1
        sensor.noise_variance = sample.variance
        sensor.direction_variance = sample.variance + _calibration_variance(p, source, sample, block)


@kernel
def _strength(source: Record, sample: Record) -> float:
    """The size of the unit that a sample's innovation is in: the reference field's strength, or else 1."""
    return sample.modelled if source.kind == VECTOR else 1.0


@kernel
def _calibration_variance(p: Grid, source: Record, sample: Record, block: int) -> float:
    """The variance of a direction, on each axis, that is due to its sensor's calibration states."""
    variance = total_variance(p, block)
    if source.kind == VECTOR:
        of_bias = total_variance(p, block + MAGNETOMETER_BIAS) / sample.modelled**2
        variance += of_bias + total_variance(p, block + MAGNETOMETER_SCALE)
    return variance / 3


@kernel
def _white_noise_variance(source: Record, sample: Record) -> float:
    """A sample's variance without that of the bias, which is a state. Only a gyro's comes without it."""
    variance = sample.variance
    if source.kind != RATE:
        variance -= (source.bias / _strength(source, sample)) ** 2
    return max(variance, NOISE_FLOOR**2)


@kernel
def _measurement_noise(source: Record, variance: float, sample_count: float) -> Matrix:
    """The covariance N with which a sample of this white noise is fused."""
    if source.kind == RATE:
        return diagonal(variance)
    if source.kind == ATTITUDE:
        x, y, z = diagonal(variance)
        return add(x, source.excess[0]), add(y, source.excess[1]), add(z, source.excess[2])
    sharing_one_error = min(source.alike, sample_count**2)  # so many samples are together worth only one
    return diagonal(max(variance, LEAST_DIRECTION_SIGMA**2) * sharing_one_error)


@kernel
def _add_alignment_wander(p: Grid, source: Record, sample: Record, block: int) -> None:
    """Add process noise to a direction sensor's alignment, for the products of errors that its Jacobian omits."""
    products = _calibration_variance(p, source, sample, block) ** 2
    add_variance(p, block, products * source.interval / ALIGNMENT_WANDER_TIME)


@kernel
def _with_second_order_terms(s: Matrix, noise: Matrix, attitude_variance: float) -> Matrix:
    """A direction's innovation covariance, with the curvature that matters while the attitude is uncertain."""
    predicted_variance = s[0][0] + s[1][1] + s[2][2] - 3 * noise[0][0]
    x, y, z = diagonal(SECOND_ORDER_SHARE * attitude_variance * max(predicted_variance, 0.0))
    return add(s[0], x), add(s[1], y), add(s[2], z)


@kernel
def _nis_and_sigma(
    source: Record, innovation: Vector, whitened: Vector, s: Matrix, variance: float, p: Grid, gate: float
) -> tuple[float, float]:
    """The normalised innovation squared, and the sigma of the innovation on each axis.

    Samples that share an error are fused with a raised noise, which must not widen the gate for each one of them.
    """
    nis = dot(whitened, whitened)
    axis_variance = (s[0][0] + s[1][1] + s[2][2]) / 3
    if source.alike > 1.0:
        axis_variance = variance + total_variance(p, ATTITUDE_ERROR) / 3
        squared = dot(innovation, innovation)
        if squared > gate * axis_variance:
            nis = max(nis, squared / axis_variance)
    return nis, math.sqrt(axis_variance)


@kernel
def _add_to_cost(core: Record, source: Record, nis: float, gate: float, whitening: Matrix) -> None:
    """Add a sample to the negative log-likelihood by which the multiple-model bank compares its filters."""
    if math.isfinite(nis):
        cost = min(nis, gate) - 2 * math.log(whitening[0][0] * whitening[1][1] * whitening[2][2])
        core.cost += cost * min(1.0, source.interval / INDEPENDENT_AFTER)


@kernel
def _adapt_noise(sensor: Record, whitened_change: Vector) -> None:
    """Adapt a sensor's noise factor to the change between two innovations, in which any steady error cancels."""
    squared = dot(whitened_change, whitened_change)
    if sensor.sample_count > MISSED_SAMPLES + 1 and math.isfinite(squared):
        scatter = min(squared / 6, NOISE_CLIP)  # 1 on average, for two samples of three axes
        sensor.noise_factor = max(1.0, sensor.noise_factor * math.exp(NOISE_ADAPTATION * (scatter - NOISE_MARGIN)))


@kernel
def _extend_streak(sensor: Record, source: Record, passes: bool, innovation_inertial: Vector, time: float) -> None:
    """Add a sample to the sensor's streak of passes or of failures at the gate, or begin a new streak with it."""
    if sensor.streak == 0.0 or (sensor.streak > 0.0) != passes or sensor.sample_count == 1.0:
        was_just_fused = time - sensor.accepted_at < max(SILENT_AFTER * source.interval, SUDDEN_WITHIN)
        sensor.sudden = sensor.streak >= MISSED_SAMPLES and was_just_fused
        sensor.streak = 0.0
        sensor.streak_began_at = time
        put(sensor.first_innovation_inertial, innovation_inertial)
    sensor.streak += 1.0 if passes else -1.0
    put(sensor.innovation_inertial, innovation_inertial)


@kernel
def _update_trend(sensor: Record, whitened_inertial: Vector) -> None:
    """Add a fused innovation to the sensor's running mean, and raise an alert if that is too large for chance."""
    put(sensor.trend, add(vector(sensor.trend), subtract(whitened_inertial, sensor.trend), 1 / TREND_SAMPLES))
    sensor.alert = TRENDING if dot(sensor.trend, sensor.trend) > TREND_LIMIT else NO_ALERT
