"""The on-board model of the rigid body, which propagates an estimate wherever there is no gyro sample."""

import math

from protocol.core.jit import Grid, Record, kernel
from protocol.core.rotations import Quaternion, from_rotation_vector, rotate_back, turned
from protocol.core.vectors import ZERO, Vector, add, clip, norm, product, rows, scale, solve, subtract, vector

MAX_RATE = 100.0  # rad/s
MODEL_ERROR = 0.1  # the share of the modelled acceleration that may be wrong
_STEP_ANGLE = 0.1  # rad of rotation or nutation in one step of the integration
_MOST_STEPS = 64  # in one cycle


@kernel
def propagate_body(attitude: Quaternion, rate: Vector, inertia: Grid, cycle: Record) -> tuple[Quaternion, Vector]:
    """The attitude and the rate at the end of a cycle, by Euler's equation.

    The angular momentum is rotated, not differenced, so that the rate stays bounded however long the cycle is.
    """
    inertia_rows = rows(inertia)
    stored = vector(cycle.stored_momentum)
    torque = vector(cycle.torque)
    fastest = norm(rate) + norm(stored) / min(inertia[0, 0], inertia[1, 1], inertia[2, 2])
    steps = int(clip(abs(cycle.elapsed) * fastest / _STEP_ANGLE + 1, 1.0, _MOST_STEPS))
    half_step = cycle.elapsed / steps / 2
    momentum = add(product(inertia_rows, rate), stored)
    for _ in range(steps):
        for _ in range(2):  # iterate for the rate halfway through the step
            halfway = add(rotate_back(from_rotation_vector(scale(rate, half_step)), momentum), torque, half_step)
            rate = solve(inertia_rows, subtract(halfway, stored))
        rotation = scale(rate, 2 * half_step)
        attitude = turned(attitude, rotation)
        momentum = add(momentum, torque, half_step)
        momentum = rotate_back(from_rotation_vector(rotation), momentum)
        momentum = add(momentum, torque, half_step)
        rate = solve(inertia_rows, subtract(momentum, stored))
    return attitude, limited_rate(rate)


@kernel
def limited_rate(rate: Vector) -> Vector:
    """The rate, shortened to `MAX_RATE` if it is faster. One that is not finite becomes zero."""
    size = norm(rate)
    if size <= MAX_RATE:
        return rate
    if math.isfinite(size):
        return scale(rate, MAX_RATE / size)
    return ZERO
