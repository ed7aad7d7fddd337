"""The MEKF's updates: what each kind of sensor should read, the gate, and the tally of how well it has agreed."""

import math

from fsw.navigation.backlog import ATTITUDE, RATE, VECTOR, Log, cycle_at, sample_at
from fsw.navigation.belief import DROPPED, GAIN, OFFSET, SPIN, TRENDING, TURN, UNUSED, Belief
from fsw.navigation.kalman import expect, mix, set_slope, total_variance, update, whitener, widen
from fsw.navigation.prediction import gyro_error, set_gyro_slope, settle
from fsw.sensors.observations import MISSED_SAMPLES, NOISE_FLOOR
from protocol.core.jit import Grid, Record, kernel
from protocol.core.rotations import (
    Quaternion,
    from_rotation_vector,
    matrix_of,
    multiply,
    quaternion,
    relative,
    rotate,
    rotate_back,
    shortest_arc,
    to_rotation_vector,
    turned,
)
from protocol.core.vectors import (
    ZERO,
    Matrix,
    Vector,
    add,
    cross,
    diagonal,
    dot,
    norm,
    product,
    put,
    scale,
    subtract,
    unit,
    vector,
)

TREND_SAMPLES = 16  # over which innovations are averaged
_TREND = 45.0 / (2 * TREND_SAMPLES - 1)  # the square of a mean that chance gives once in a billion
_INDEPENDENT = 2.0  # s; samples closer than this count as one when beliefs are compared
_LOPSIDED = 0.9  # of the attitude's variance
_WANDER = 50.0  # s
_SHARP = 0.01  # rad; an attitude this well known is linear enough
_DIRECTION_FLOOR = 1e-5  # rad; the models of the Sun and the field are no better


@kernel
def correct(belief: Belief, log: Log, gate: float, step: int, index: int) -> None:
    """Use one sample, unless it is beyond the gate or its sensor has been outvoted."""
    source, sample, tally, state = log.sources[index], sample_at(log, step, index), belief.tallies[index], belief.state
    time, at, attitude = cycle_at(log, step).time, int(belief.places[index]), quaternion(belief.heads[0].attitude)
    if not abs(time - tally.heard) < max(10 * source.interval, 60.0):
        tally.count = 0.0
    tally.count, tally.heard = tally.count + 1, time
    if source.kind > ATTITUDE:
        put(tally.seen, vector(sample.value))
        put(tally.known, sample.inertial)
        tally.noise, tally.stretch = sample.variance, sample.measured / sample.modelled - 1
        tally.strength = sample.modelled
        tally.own_variance = sample.variance + _calibration(state.covariance, source, sample, at)
    if not (belief.heads[0].started or source.kind == RATE):
        tally.news = UNUSED
        return
    if sample.early:
        attitude = turned(attitude, scale(vector(state.mean[SPIN:]), -sample.early))

    variance = max(
        sample.variance - (source.kind != RATE) * (source.bias / _strength(source, sample)) ** 2, NOISE_FLOOR**2
    )
    variance *= tally.noisier
    if source.kind == RATE:
        set_gyro_slope(belief, index)
        error, noise = gyro_error(belief, index, sample), diagonal(variance)
    elif source.kind == ATTITUDE:
        error = to_rotation_vector(relative(multiply(attitude, quaternion(tally.mount)), quaternion(sample.value)))
        set_slope(state, TURN, matrix_of(attitude))
        set_slope(state, at, diagonal(1.0))
        x, y, z = diagonal(variance)
        noise = add(x, source.excess[0]), add(y, source.excess[1]), add(z, source.excess[2])
    else:  # an error that many samples share is not averaged away
        weighed = max(variance, _DIRECTION_FLOOR**2) * min(source.alike, tally.count**2)
        # The slope leaves out the products of its errors. They change slowly, so count as a wander of the alignment.
        widen(state.covariance, at, _calibration(state.covariance, source, sample, at) ** 2 * source.interval / _WANDER)
        error, noise = _direction(belief, source, sample, at, attitude, quaternion(tally.mount), weighed)

    expected = expect(state, noise)
    if source.kind > ATTITUDE:  # while the attitude is vague, what the slope leaves out counts as noise
        tilt = expected[0][0] + expected[1][1] + expected[2][2] - 3 * noise[0][0]
        curved = diagonal(0.5 * total_variance(state.covariance, TURN) * max(tilt, 0.0))
        expected = add(expected[0], curved[0]), add(expected[1], curved[1]), add(expected[2], curved[2])
    whiten = whitener(expected)
    whitened = product(whiten, error)
    score = dot(whitened, whitened)
    spread = (expected[0][0] + expected[1][1] + expected[2][2]) / 3
    if source.alike > 1.0:  # but each sample is no further off than one
        spread = variance + total_variance(state.covariance, TURN) / 3
        score = max(score, dot(error, error) / spread * (dot(error, error) > gate * spread))
    if math.isfinite(score):
        surprise = min(score, gate) - 2 * math.log(whiten[0][0] * whiten[1][1] * whiten[2][2])
        belief.heads[0].cost += surprise * min(1.0, source.interval / _INDEPENDENT)
    frame = attitude if source.kind != RATE else (1.0, 0.0, 0.0, 0.0)
    _gauge_noise(tally, product(whiten, subtract(error, rotate_back(frame, vector(tally.error)))))
    tally.deviation = math.sqrt(spread)
    _count(tally, source, score <= gate, rotate(frame, error), time)
    tally.refused += source.outvoted or not score <= gate
    if source.outvoted:
        tally.news = UNUSED
    elif score <= gate:
        update(state, whiten, whitened)
        _turn_along(belief, vector(sample.inertial) if source.kind > ATTITUDE else ZERO)
        settle(belief, belief.heads[0].attitude, TURN)
        for i, other in enumerate(log.sources):
            if other.kind != RATE:
                settle(belief, belief.tallies[i].mount, int(belief.places[i]))
        put(tally.trend, add(vector(tally.trend), subtract(rotate(frame, whitened), tally.trend), 1 / TREND_SAMPLES))
        tally.accepted, tally.news = time, TRENDING if dot(tally.trend, tally.trend) > _TREND else 0
    else:
        tally.news = DROPPED


@kernel
def _strength(source: Record, sample: Record) -> float:
    return sample.modelled if source.kind == VECTOR else 1.0


@kernel
def _calibration(p: Grid, source: Record, sample: Record, at: int) -> float:
    """The variance of a direction, on each axis, that comes of its sensor's states."""
    own = total_variance(p, at)
    if source.kind == VECTOR:
        own += total_variance(p, at + OFFSET) / sample.modelled**2 + total_variance(p, at + GAIN)
    return own / 3


@kernel
def _direction(
    belief: Belief, source: Record, sample: Record, at: int, attitude: Quaternion, mount: Quaternion, variance: float
) -> tuple[Vector, Matrix]:
    """The innovation and its noise, for a reading of `gain * direction + offset` in the sensor's true axes."""
    state, known, measured = belief.state, vector(sample.inertial), vector(sample.value)
    mounted = multiply(attitude, mount)
    ideal = rotate_back(mounted, known)
    if source.kind == VECTOR:
        gain, per_tesla = state.mean[at + GAIN :], 1 / sample.modelled
        errors = add((gain[0] * ideal[0], gain[1] * ideal[1], gain[2] * ideal[2]), state.mean[at + OFFSET :], per_tesla)
        measured = subtract(scale(measured, sample.measured * per_tesla), errors)
        set_slope(state, at + OFFSET, diagonal(per_tesla))
        set_slope(state, at + GAIN, ((ideal[0], 0.0, 0.0), (0.0, ideal[1], 0.0), (0.0, 0.0, ideal[2])))
    set_slope(state, TURN, _slope_of_turn(mounted, known))
    set_slope(state, at, _slope_of_turn(mount, rotate_back(attitude, known)))
    across = cross(to_rotation_vector(shortest_arc(ideal, unit(measured))), ideal)
    error = add(across, ideal, norm(measured) - 1)
    return error, diagonal(variance)


@kernel
def _slope_of_turn(to_sensor: Quaternion, direction: Vector) -> Matrix:
    """How a direction, as the sensor sees it, moves with a small turn about each axis of the frame that it is in."""
    x, y, z = diagonal(1.0)
    x, y, z = cross(direction, x), cross(direction, y), cross(direction, z)
    return rotate_back(to_sensor, x), rotate_back(to_sensor, y), rotate_back(to_sensor, z)


@kernel
def _turn_along(belief: Belief, known: Vector) -> None:
    """Turn the covariance with a correction. Left behind, it would seem to learn from its own corrections what no
    sensor can see. While that is mostly the turn about one direction, only that part of the correction counts."""
    state, p, lead = belief.state, belief.state.covariance, int(belief.heads[0].lead)
    about, angle = dot(known, (dot(p[0], known), dot(p[1], known), dot(p[2], known))), dot(known, state.mean[TURN:])
    lopsided = about > _LOPSIDED * total_variance(p, TURN)
    x, y, z = matrix_of(from_rotation_vector(scale(known, angle) if lopsided else vector(state.mean[TURN:])))
    mix(p, TURN, TURN, ((x[0] - 1, x[1], x[2]), (y[0], y[1] - 1, y[2]), (z[0], z[1], z[2] - 1)))
    if lopsided and lead >= 0 and about > _SHARP**2:  # the rates that go with each such turn lie on a circle
        seen = rotate_back(quaternion(belief.heads[0].attitude), known)
        for at in (SPIN, int(belief.places[lead])):
            tangent = scale((dot(p[at], known), dot(p[at + 1], known), dot(p[at + 2], known)), 1 / about)
            bend = subtract(rotate(from_rotation_vector(scale(seen, -angle)), tangent), tangent)
            mix(p, at, TURN, (scale(known, bend[0]), scale(known, bend[1]), scale(known, bend[2])))
            put(state.mean[at:], add(state.mean[at:], bend, angle / 2))


@kernel
def _gauge_noise(tally: Record, change: Vector) -> None:
    """The change from one innovation to the next shows the noise, whatever else is wrong. Its square should be 6."""
    squared = dot(change, change)
    if tally.count > MISSED_SAMPLES + 1 and math.isfinite(squared):
        tally.noisier = max(1.0, tally.noisier * math.exp(0.1 * (min(squared / 6, 9.0) - 1.5)))


@kernel
def _count(tally: Record, source: Record, fits: bool, error: Vector, time: float) -> None:
    if tally.run == 0.0 or (tally.run > 0.0) != fits or tally.count == 1.0:
        tally.sudden = tally.run >= MISSED_SAMPLES and time - tally.accepted < max(
            (MISSED_SAMPLES + 0.5) * source.interval, 1.0
        )
        tally.run, tally.since = 0.0, time
        put(tally.first, error)
    tally.run += 1.0 if fits else -1.0
    put(tally.error, error)
