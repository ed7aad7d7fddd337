"""The on-board model of the rigid body, which carries an estimate wherever there is no gyro sample."""

import math

from protocol.core.jit import Grid, Record, kernel
from protocol.core.rotations import Quaternion, from_rotation_vector, rotate_back, turned
from protocol.core.vectors import Vector, add, clip, norm, product, rows, scale, solve, subtract, vector

MAX_RATE = 100.0  # rad/s
MODEL_ERROR = 0.1  # the share of the modelled acceleration that may be wrong
_STEP, _MOST_STEPS = 0.1, 64  # rad of turn or nutation in a step


@kernel
def glide(attitude: Quaternion, rate: Vector, inertia: Grid, cycle: Record) -> tuple[Quaternion, Vector]:
    """Attitude and rate at the end of a cycle. The angular momentum is turned, not differenced, so that the rate
    stays bounded however long the cycle is."""
    body, stored, torque = rows(inertia), vector(cycle.stored), vector(cycle.torque)
    fastest = norm(rate) + norm(stored) / min(inertia[0, 0], inertia[1, 1], inertia[2, 2])
    steps = int(clip(abs(cycle.elapsed) * fastest / _STEP + 1, 1.0, _MOST_STEPS))
    half = cycle.elapsed / steps / 2
    momentum = add(product(body, rate), stored)
    for _ in range(steps):
        for _ in range(2):  # for the rate halfway through the step
            halfway = add(rotate_back(from_rotation_vector(scale(rate, half)), momentum), torque, half)
            rate = solve(body, subtract(halfway, stored))
        turn = scale(rate, 2 * half)
        attitude = turned(attitude, turn)
        momentum = add(rotate_back(from_rotation_vector(turn), add(momentum, torque, half)), torque, half)
        rate = solve(body, subtract(momentum, stored))
    return attitude, bounded(rate)


@kernel
def bounded(rate: Vector) -> Vector:
    size = norm(rate)
    return rate if size <= MAX_RATE else scale(rate, MAX_RATE / size) if math.isfinite(size) else (0.0, 0.0, 0.0)
