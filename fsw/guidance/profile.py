"""A turn about a fixed axis whose rate moves between given values along half cosines."""

import math

import numpy as np

from protocol.jit import Array, kernel
from protocol.rotations import from_rotation_vector, multiply, quaternion, rotate_back
from protocol.vectors import Vector, add, cross, put, scale, vector


def knots(times: list[float], rates: list[float]) -> Array:
    return np.array([times, rates], dtype=float)


@kernel
def along(profile: Array, time: float) -> tuple[float, float, float]:
    """Angle, rate and acceleration at a time. Before the first knot nothing moves; after the last, its rate holds."""
    angle = 0.0
    if time < profile[0, 0]:
        return 0.0, 0.0, 0.0
    for i in range(profile.shape[1] - 1):
        into, span = time - profile[0, i], profile[0, i + 1] - profile[0, i]
        mean, swing = (profile[1, i + 1] + profile[1, i]) / 2, (profile[1, i + 1] - profile[1, i]) / 2
        if into < span:
            frequency = math.pi / span
            sine, cosine = math.sin(frequency * into), math.cos(frequency * into)
            return angle + mean * into - swing * sine / frequency, mean - swing * cosine, swing * frequency * sine
        angle += mean * span
    return angle + profile[1, -1] * (time - profile[0, -1]), profile[1, -1], 0.0


@kernel
def add_turn(
    profile: Array, axis: Vector, start_angle: float, time: float, attitude: Array, rate: Array, acceleration: Array
) -> None:
    """Lay a profile's turn about one of the reference's own axes on top of the reference's motion."""
    angle, speed, spin_up = along(profile, time)
    turn = from_rotation_vector(scale(axis, start_angle + angle))
    carried = rotate_back(turn, vector(rate))
    put(attitude, multiply(quaternion(attitude), turn))
    put(acceleration, add(add(rotate_back(turn, vector(acceleration)), axis, spin_up), cross(carried, axis), speed))
    put(rate, add(carried, axis, speed))
