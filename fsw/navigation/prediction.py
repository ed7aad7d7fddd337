"""The MEKF's prediction through one cycle: by the model, and then by the gyro, whose word on the rate is final."""

import math

from fsw.navigation.backlog import ATTITUDE, RATE, Log, cycle_at, sample_at
from fsw.navigation.belief import MATRIX, SPIN, STEPPED, TURN, Belief
from fsw.navigation.kalman import expect, impose, mix, set_slope, widen
from fsw.navigation.motion import MODEL_ERROR, bounded, glide
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.jit import Array, Record, kernel
from protocol.core.rotations import (
    from_rotation_vector,
    matrix_of,
    multiply,
    normalise,
    quaternion,
    rotate,
    rotate_back,
    turned,
)
from protocol.core.units import DEGREE
from protocol.core.vectors import ZERO, Vector, add, diagonal, dot, norm, put, scale, subtract, vector

_MODEL_MEMORY = 5.0  # s for which an error of the modelled torque is taken to last
_REAL_CHANGE = 6.0  # deviations of the gyro's noise
_WILD, _LEAST_WILD, _JOLT = 14.0, 0.5 * DEGREE, 4.0  # the first and the last as multiples of the usual error
NOISY = 25.0  # times the variance of its data sheet
_RAGGED = 0.6  # the share of the model's errors that must look like noise, before the gyro is blamed for them
_QUICK = 2.0  # s; samples that come this often can hold the model
_NUDGE = 1e-6  # rad/s, for the slope of the model


@kernel
def has_gyro(belief: Belief, log: Log) -> bool:
    head = belief.heads[0]
    return head.lead >= 0 and head.since_gyro < (MISSED_SAMPLES + 0.5) * log.sources[int(head.lead)].interval


@kernel
def predict(belief: Belief, log: Log, tuning: Record, cycle: Record) -> None:
    head, p, seconds = belief.heads[0], belief.state.covariance, abs(cycle.elapsed)
    if seconds == 0.0:
        return
    start, before = quaternion(head.attitude), vector(belief.state.mean[SPIN:])
    attitude, rate = glide(start, before, log.inertia, cycle)
    put(head.attitude, attitude)
    put(belief.state.mean[SPIN:], rate)
    for tally in belief.tallies:
        put(tally.seen, rotate_back(attitude, rotate(start, vector(tally.seen))))
    moved, lasting = norm(subtract(rate, before)), _MODEL_MEMORY
    head.since_gyro, head.moved = head.since_gyro + seconds, head.moved + moved

    mix(p, TURN, SPIN, matrix_of(turned(start, scale(before, cycle.elapsed / 2)), cycle.elapsed))
    if has_gyro(belief, log):
        lasting = log.sources[int(head.lead)].interval
    elif moved < 0.5 * norm(rate):  # then the model's slope means something
        x = subtract(glide(start, add(before, (_NUDGE, 0.0, 0.0)), log.inertia, cycle)[1], rate)
        y = subtract(glide(start, add(before, (0.0, _NUDGE, 0.0)), log.inertia, cycle)[1], rate)
        z = subtract(glide(start, add(before, (0.0, 0.0, _NUDGE)), log.inertia, cycle)[1], rate)
        x, y, z = scale(x, 1 / _NUDGE), scale(y, 1 / _NUDGE), scale(z, 1 / _NUDGE)
        if max(norm(x), norm(y), norm(z)) < 2.0:
            mix(p, SPIN, SPIN, ((x[0] - 1, y[0], z[0]), (x[1], y[1] - 1, z[1]), (x[2], y[2], z[2] - 1)))

    walk = seconds * (tuning.model_noise**2 + (MODEL_ERROR * moved / seconds) ** 2 * max(lasting, seconds))
    widen(p, SPIN, walk)
    widen(p, TURN, walk * seconds**2 / 3)
    shared = matrix_of(attitude, walk * cycle.elapsed / 2)
    for i in range(3):
        for j in range(3):
            p[TURN + i, SPIN + j] = p[SPIN + j, TURN + i] = p[TURN + i, SPIN + j] + shared[i][j]
    for i, source in enumerate(log.sources):
        if source.kind == RATE:
            widen(p, int(belief.places[i]), source.bias_walk**2 * seconds)


@kernel
def gyro_error(belief: Belief, index: int, sample: Record) -> Vector:
    mean, at, turning = belief.state.mean, int(belief.places[index]), belief.heads[0].turning
    error = subtract(subtract(vector(sample.value), vector(mean[at:])), vector(mean[SPIN:]))
    for axis in range(3):
        error = add(error, mean[at + MATRIX + 3 * axis :], -turning[axis])
    return error


@kernel
def set_gyro_slope(belief: Belief, index: int) -> None:
    at = int(belief.places[index])
    set_slope(belief.state, SPIN, diagonal(1.0))
    set_slope(belief.state, at, diagonal(1.0))
    for axis in range(3):
        set_slope(belief.state, at + MATRIX + 3 * axis, diagonal(belief.heads[0].turning[axis]))


@kernel
def is_too_noisy(belief: Belief, log: Log, step: int, index: int) -> bool:
    """To be followed. It is then weighed against the model, while another gyro or an attitude sensor holds that."""
    if belief.tallies[index].noisier > NOISY:
        for other, source in enumerate(log.sources):
            lately = max(cycle_at(log, step).time - belief.tallies[other].accepted, source.interval) < _QUICK
            if other != index and source.kind <= ATTITUDE and lately:
                return True
    return False


@kernel
def _stands_alone(belief: Belief, log: Log, step: int, index: int, size: float) -> bool:
    """Whether another gyro, which would have felt a jolt of this size, felt none."""
    for other, source in enumerate(log.sources):
        sample = sample_at(log, step, other)
        able = source.kind == RATE and belief.tallies[other].run >= MISSED_SAMPLES and 200 * sample.variance < size**2
        if other != index and able and norm(gyro_error(belief, other, sample)) < size / 4:
            return True
    return False


@kernel
def follow_gyro(belief: Belief, log: Log, tuning: Record, step: int, index: int) -> bool:
    """Take the rate from the gyro, and the model's error as having grown evenly. False if the sample is held back."""
    head, state, at = belief.heads[0], belief.state, int(belief.places[index])
    sample = sample_at(log, step, index)
    variance = max(sample.variance + tuning.rate_noise**2, head.usual / 12)
    # If its noise counted as turning, the filter would take the gyro's scale to be at fault for that.
    for axis in range(3):
        if (state.mean[SPIN + axis] - head.turning[axis]) ** 2 > 2 * _REAL_CHANGE**2 * variance:
            head.turning[axis] = state.mean[SPIN + axis]
    error = gyro_error(belief, index, sample)
    set_gyro_slope(belief, index)
    expected, size = expect(state, diagonal(variance)), norm(error)
    steady = head.lead == index and has_gyro(belief, log)
    jolt, usual = ZERO, math.sqrt(max(head.usual, 6 * variance))
    is_jolt = size > _JOLT * usual + 0.5 * head.moved
    if steady and is_jolt and _stands_alone(belief, log, step, index, size):  # a step of its bias, or noise
        widen(state.covariance, at, size**2)
        belief.tallies[index].news, belief.tallies[index].noisier = STEPPED, max(size**2 / variance, 2 * NOISY)
        return True
    if steady:
        if size > max(_WILD * usual + head.moved, _LEAST_WILD) and not head.held:
            head.held = 1.0
            return False
        if is_jolt and not norm(head.jolt):
            jolt = error
        head.usual += 0.05 * (min(size, _JOLT * usual) ** 2 - head.usual)
        limited = scale(error, _JOLT * usual / max(size, _JOLT * usual))
        head.ragged += 0.05 * (-2 * dot(limited, head.last_error) - head.ragged)
        put(head.last_error, limited)
        own = head.ragged / 6 / (sample.variance + tuning.rate_noise**2)
        belief.tallies[index].noisier = max(1.0, own) if head.ragged > _RAGGED * head.usual else 1.0
    lever = matrix_of(quaternion(head.attitude), head.since_gyro / 2 if steady else 0.0)
    impose(state, lever + diagonal(1.0), expected, error)
    settle(belief, head.attitude, TURN)
    if steady and size < 0.3 * norm(head.jolt):
        _allow_for_step(belief, at, vector(head.jolt), 3 * log.sources[index].interval)
    put(head.jolt, jolt)
    head.lead, head.since_gyro, head.moved, head.held = index, 0.0, 0.0, 0.0
    return True


@kernel
def settle(belief: Belief, rotation: Array, at: int) -> None:
    """Move a small rotation out of the state and into the quaternion that it corrects."""
    mean = belief.state.mean
    put(rotation, normalise(multiply(from_rotation_vector(vector(mean[at:])), quaternion(rotation))))
    put(mean[at:], ZERO)
    put(mean[SPIN:], bounded(vector(mean[SPIN:])))


@kernel
def _allow_for_step(belief: Belief, at: int, step: Vector, seconds: float) -> None:
    """A jolt that does not repeat is no torque. It may be a step in the bias, which has acted for some seconds."""
    p, along = belief.state.covariance, belief.state.cross[0]
    for i in range(len(p)):
        along[i] = 0.0
    put(along[TURN:], scale(rotate(quaternion(belief.heads[0].attitude), step), -seconds / 2))
    put(along[SPIN:], scale(step, -1.0))
    put(along[at:], step)
    for i in range(len(p)):
        for j in range(len(p)):
            p[i, j] += along[i] * along[j]
    for first in (SPIN, at):  # since the jolt was measured with noise, in any direction too
        for second in (SPIN, at):
            for i in range(3):
                p[first + i, second + i] += belief.heads[0].usual / 3 * (1 if first == second else -1)
