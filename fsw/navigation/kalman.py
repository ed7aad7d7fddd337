"""The MEKF's arithmetic. Its error state is a small rotation in body axes, and then an error of the gyro's bias."""

import math

from fsw.navigation.base import predict
from protocol.core.jit import Array, Grid, entry, kernel
from protocol.core.rotations import quaternion, relative, rotate_back, to_rotation_vector, turned
from protocol.core.vectors import Matrix, Vector, Xyz, add, diagonal, dot, product, put, scale, solve, subtract, vector

BIAS, STATES = 3, 6  # where the bias starts, and where it ends


@entry
def spread(covariance: Grid) -> float:
    return math.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])


@kernel
def _transition(m: Array, turn: Vector, elapsed: float) -> None:
    """Multiply on the left by [[R', -dt], [0, 1]], where R is the turn."""
    rotation = turned((1.0, 0.0, 0.0, 0.0), turn)
    for j in range(STATES):
        moved = rotate_back(rotation, (m[0, j], m[1, j], m[2, j]))
        m[0, j], m[1, j], m[2, j] = add(moved, vector(m[BIAS:, j]), -elapsed)


@entry
def propagate(
    covariance: Grid,
    noise: Xyz,
    gyro: Array,
    latency: float,
    elapsed: float,
    inertia: Grid,
    stored: Array,
    torque: Array,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> None:
    turn = predict(attitude, rate, subtract(gyro, bias), latency, elapsed, inertia, stored, torque)
    _transition(covariance, turn, elapsed)
    _transition(covariance.T, turn, elapsed)
    white, proportional, walk = noise
    for i in range(3):
        covariance[i, i] += (white + proportional * dot(rate, rate)) * abs(elapsed)
        covariance[BIAS + i, BIAS + i] += walk * abs(elapsed)


@entry
def use_attitude(
    seen: Array,
    variance: float,
    excess: Grid,
    age: float,
    gate: float,
    gyro_lost: bool,
    covariance: Grid,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    then = turned(quaternion(attitude), scale(rate, -age))
    innovation = to_rotation_vector(relative(then, quaternion(seen)))
    h = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    noise = add(excess[0], h[0], variance), add(excess[1], h[1], variance), add(excess[2], h[2], variance)
    return _correct(innovation, h, noise, gate, gyro_lost, covariance, attitude, rate, bias)


@entry
def use_direction(
    seen: Xyz,
    inertial: Xyz,
    variance: float,
    age: float,
    gate: float,
    gyro_lost: bool,
    covariance: Grid,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    x, y, z = expected = rotate_back(turned(quaternion(attitude), scale(rate, -age)), inertial)
    innovation = subtract(seen, expected)
    if dot(seen, expected) > 0.9:  # along the direction there is only a second-order term
        innovation = add(innovation, expected, -dot(innovation, expected))
    h = (0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)
    return _correct(innovation, h, diagonal(variance), gate, gyro_lost, covariance, attitude, rate, bias)


@kernel
def _correct(
    innovation: Vector,
    h: Matrix,
    noise: Matrix,
    gate: float,
    gyro_lost: bool,
    covariance: Grid,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    """The Kalman update for a reading that is `h` times the attitude error. False if the gate drops it."""
    p0, p1, p2 = product(h, covariance[0]), product(h, covariance[1]), product(h, covariance[2])
    of_bias = covariance[BIAS:]
    b0, b1, b2 = product(h, of_bias[0]), product(h, of_bias[1]), product(h, of_bias[2])
    cross_covariance = p0, p1, p2, b0, b1, b2  # the rows of P H'
    expected = (
        add(product(h, (p0[0], p1[0], p2[0])), noise[0]),
        add(product(h, (p0[1], p1[1], p2[1])), noise[1]),
        add(product(h, (p0[2], p1[2], p2[2])), noise[2]),
    )
    weighted = solve(expected, innovation)
    if not 0.0 <= dot(innovation, weighted) <= gate:
        return False
    for i in range(STATES):
        gain = solve(expected, cross_covariance[i])
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - dot(gain, cross_covariance[j])
    put(attitude, turned(quaternion(attitude), product((p0, p1, p2), weighted)))
    drift = product((b0, b1, b2), weighted)
    put(rate, subtract(rate, drift))
    if not gyro_lost:
        put(bias, add(bias, drift))
    return True
