"""A rate that moves between given values along half cosines, and the angle that it turns through."""

import math

import numpy as np

from protocol.core.jit import Array, kernel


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
