"""The update from the lead gyro, which is the finest one that works. Its sample replaces the modelled rate."""

import math

from fsw.navigation.delay_buffer import ATTITUDE, RATE, Buffer, cycle_at, sample_at
from fsw.navigation.mekf.kalman import add_variance, innovation_covariance, update_with_gain
from fsw.navigation.mekf.measurements import rate_innovation, rate_model
from fsw.navigation.mekf.propagation import has_gyro
from fsw.navigation.mekf.reset import reset_rotation
from fsw.navigation.mekf.state import ATTITUDE_ERROR, BODY_RATE, REJECTED, STEPPED, FilterState, record_status
from fsw.navigation.mekf.tuning import (
    ALTERNATING_SHARE,
    BIAS_STEP_AGE,
    FAST_SENSOR_INTERVAL,
    GLITCH_RATIO,
    GYRO_AVERAGING,
    GYRO_NOISE_DIVISOR,
    JUMP_ENDED,
    JUMP_MODEL_SHARE,
    JUMP_RATIO,
    LEAST_GLITCH,
    NOISY_FACTOR,
    REAL_CHANGE_SIGMAS,
    STEPPED_NOISE_FACTOR,
    USUAL_PER_NOISE,
    WITNESS_DIVISOR,
    WITNESS_VARIANCES,
)
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.jit import Array, Record, kernel
from protocol.core.rotations import matrix_of, quaternion, rotate
from protocol.core.vectors import ZERO, Vector, diagonal, dot, norm, put, scale, vector


@kernel
def is_too_noisy_to_lead(state: FilterState, buffer: Buffer, step: int, index: int) -> bool:
    """Whether a gyro is far noisier than its data sheet, while another gyro or a fast attitude sensor can stand in."""
    if state.sensors[index].noise_factor > NOISY_FACTOR:
        time = cycle_at(buffer, step).time
        for other, source in enumerate(buffer.sources):
            is_fast = max(time - state.sensors[other].accepted_at, source.interval) < FAST_SENSOR_INTERVAL
            if other != index and source.kind <= ATTITUDE and is_fast:
                return True
    return False


@kernel
def fuse_lead_gyro(state: FilterState, buffer: Buffer, settings: Record, step: int, index: int) -> None:
    """Take the rate from a gyro sample, unless it is a glitch or a jump that another gyro did not see."""
    core, sensor = state.core[0], state.sensors[index]
    sample = sample_at(buffer, step, index)
    time = cycle_at(buffer, step).time - sample.early
    block = int(state.blocks[index])

    # The innovation and its covariance.
    rated_variance = sample.variance + settings.rate_noise**2
    variance = max(rated_variance, core.gyro_mean_square / GYRO_NOISE_DIVISOR)
    _relinearise(core, state.gaussian.mean, variance)
    innovation = rate_model(state, index, sample)
    s = innovation_covariance(state.gaussian, diagonal(variance))

    # The tests. They need this gyro's history, so the first sample after a gap or a change of gyro always passes.
    size = norm(innovation)
    usual = math.sqrt(max(core.gyro_mean_square, USUAL_PER_NOISE * variance))
    glitch_limit = max(GLITCH_RATIO * usual + core.modelled_change, LEAST_GLITCH)
    has_history = core.lead_gyro == index and has_gyro(core, buffer)
    is_jump = has_history and size > JUMP_RATIO * usual + JUMP_MODEL_SHARE * core.modelled_change
    is_own_jump = is_jump and _another_gyro_saw_nothing(state, buffer, step, index, size)
    is_glitch = has_history and size > glitch_limit and not core.gyro_glitched
    test_ratio = (size / glitch_limit) ** 2 if has_history else 0.0
    record_status(sensor, time, innovation, s, 1.0, test_ratio, not (is_own_jump or is_glitch))
    if is_own_jump:  # a step of its bias, or noise
        add_variance(state.gaussian.covariance, block, size**2)
        sensor.alert = STEPPED
        sensor.noise_factor = max(size**2 / variance, STEPPED_NOISE_FACTOR)
        return
    if is_glitch:
        core.gyro_glitched = 1.0
        sensor.alert = REJECTED
        sensor.streak = 0.0
        sensor.rejected_count += 1
        return

    # The update. The model's error is taken to have grown evenly since the last sample, which is the trapezoid rule.
    seconds_wrong = 0.0
    if has_history:
        _estimate_noise(core, sensor, innovation, usual, rated_variance)
        seconds_wrong = core.since_gyro / 2
    attitude_gain = matrix_of(quaternion(core.attitude), seconds_wrong)
    rate_gain = diagonal(1.0)
    update_with_gain(state.gaussian, attitude_gain + rate_gain, s, innovation)  # the six rows, joined
    reset_rotation(state.gaussian.mean, ATTITUDE_ERROR, core.attitude)

    last_jump = norm(core.gyro_jump)
    if has_history and size < JUMP_ENDED * last_jump:
        _inflate_for_bias_step(state, block, vector(core.gyro_jump), BIAS_STEP_AGE * buffer.sources[index].interval)
    put(core.gyro_jump, innovation if is_jump and last_jump == 0.0 else ZERO)
    core.lead_gyro = index
    core.since_gyro = 0.0
    core.modelled_change = 0.0
    core.gyro_glitched = 0.0


@kernel
def _relinearise(core: Record, mean: Array, variance: float) -> None:
    """Move the linearisation rate to the estimate, on each axis where they differ by more than noise.

    If noise counted as a change of rate, the filter would blame the gyro's scale factor for it.
    """
    for axis in range(3):
        rate = mean[BODY_RATE + axis]
        if (rate - core.linearisation_rate[axis]) ** 2 > 2 * REAL_CHANGE_SIGMAS**2 * variance:
            core.linearisation_rate[axis] = rate


@kernel
def _another_gyro_saw_nothing(state: FilterState, buffer: Buffer, step: int, index: int, jump: float) -> bool:
    """Whether another gyro, which is fine enough to see a jump of this size, saw none."""
    for other, source in enumerate(buffer.sources):
        if other == index or source.kind != RATE:
            continue
        sample = sample_at(buffer, step, other)
        can_tell = state.sensors[other].streak >= MISSED_SAMPLES and WITNESS_VARIANCES * sample.variance < jump**2
        if can_tell and norm(rate_innovation(state, other, sample)) < jump / WITNESS_DIVISOR:
            return True
    return False


@kernel
def _estimate_noise(core: Record, sensor: Record, innovation: Vector, usual: float, rated_variance: float) -> None:
    """Update the running means of the lead gyro's innovations, and from them its noise factor.

    Noise enters two innovations in a row with opposite signs, and an error of the model does not.
    """
    size = norm(innovation)
    limit = JUMP_RATIO * usual
    limited = scale(innovation, limit / max(size, limit))
    core.gyro_mean_square += GYRO_AVERAGING * (min(size, limit) ** 2 - core.gyro_mean_square)
    core.gyro_alternating += GYRO_AVERAGING * (-2 * dot(limited, core.gyro_innovation) - core.gyro_alternating)
    put(core.gyro_innovation, limited)
    if core.gyro_alternating > ALTERNATING_SHARE * core.gyro_mean_square:
        sensor.noise_factor = max(1.0, core.gyro_alternating / USUAL_PER_NOISE / rated_variance)
    else:
        sensor.noise_factor = 1.0


@kernel
def _inflate_for_bias_step(state: FilterState, block: int, jump: Vector, seconds: float) -> None:
    """Inflate the covariance for a jump of the rate that may have been a step of the bias, some seconds ago."""
    core, p = state.core[0], state.gaussian.covariance
    effect = state.gaussian.cross_covariance[0]  # of such a step on each state; this memory is free between updates
    for i in range(len(p)):
        effect[i] = 0.0
    put(effect[ATTITUDE_ERROR:], scale(rotate(quaternion(core.attitude), jump), -seconds / 2))
    put(effect[BODY_RATE:], scale(jump, -1.0))
    put(effect[block:], jump)
    for i in range(len(p)):
        for j in range(len(p)):
            p[i, j] += effect[i] * effect[j]

    noise = core.gyro_mean_square / 3  # the jump was measured with noise, so the step may be off in any direction
    for axis in range(3):
        rate, bias = BODY_RATE + axis, block + axis
        p[rate, rate] += noise
        p[bias, bias] += noise
        p[rate, bias] -= noise
        p[bias, rate] -= noise
