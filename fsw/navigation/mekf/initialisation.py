"""The first attitude of a filter: from an attitude sensor, from a pair of directions, or from one direction."""

import math

import numpy as np

from fsw.navigation.delay_buffer import ATTITUDE, Buffer, sample_at
from fsw.navigation.mekf.state import BODY_RATE, FilterState
from fsw.navigation.mekf.tuning import (
    HYPOTHESES,
    LARGEST_START_ATTITUDE_VARIANCE,
    LARGEST_START_FLOOR,
    LARGEST_START_VARIANCE,
    LEAST_PAIR_MISFIT,
    LEAST_START_ATTITUDE_VARIANCE,
    PAIR_MISFIT_SIGMAS,
    PAIR_SIGMAS,
    START_ATTITUDE_FACTOR,
    START_DIRECTION_FACTOR,
    START_SIGMA,
)
from protocol.core.jit import Grid, Record, entry, kernel
from protocol.core.rotations import align, conjugate, from_rotation_vector, multiply, quaternion, shortest_arc
from protocol.core.vectors import Vector, cross, norm, put, scale, vector


def agree_within_calibration(one: Record, other: Record) -> bool:
    """Whether two direction sensors are consistent at some attitude, given their noise and their calibration."""
    sigma = math.sqrt(one.direction_variance + other.direction_variance)
    return _separation_error(one, other) < LEAST_PAIR_MISFIT + PAIR_MISFIT_SIGMAS * sigma


def agree_within_noise(one: Record, other: Record) -> bool:
    """Whether two direction sensors are consistent at some attitude, in angle and in strength, with no calibration."""
    misfit = max(_separation_error(one, other), abs(one.strength_error), abs(other.strength_error))
    return misfit < PAIR_MISFIT_SIGMAS * math.sqrt(one.noise_variance + other.noise_variance)


def _separation_error(one: Record, other: Record) -> float:
    """By how much the angle between two measured directions differs from that between their references."""
    measured = math.acos(np.clip(np.dot(one.direction_body, other.direction_body), -1, 1))
    reference = math.acos(np.clip(np.dot(one.direction_inertial, other.direction_inertial), -1, 1))
    return abs(measured - reference)


@kernel
def _pair_spread(state: FilterState, first: int, second: int) -> float:
    """How far off the attitude may be that two direction sensors give. It is infinite if they are parallel."""
    one, other = state.sensors[first], state.sensors[second]
    sine = norm(cross(one.direction_inertial, other.direction_inertial))
    if sine > 0.0:
        return PAIR_SIGMAS * math.sqrt(one.direction_variance + other.direction_variance) / sine
    return math.inf


pair_spread = entry(_pair_spread)


@entry
def initialise_attitude(state: FilterState, buffer: Buffer, index: int, partner: int, twist: float) -> None:
    """Take the attitude from a sample of the oldest cycle, with a prior so wide that the sample can then be fused.

    `partner` is a second direction sensor, or else `index` again. `twist` is the angle about a lone direction.
    """
    core, sensor = state.core[0], state.sensors[index]
    sample = sample_at(buffer, 0, index)
    axis = 1.0, 0.0, 0.0  # any will do where the variances about it and across it are equal
    core.uncertainty_floor = 0.0
    if buffer.sources[index].kind == ATTITUDE:
        attitude = multiply(quaternion(sample.value), conjugate(quaternion(sensor.alignment)))
        variance = START_ATTITUDE_FACTOR * sample.variance * sensor.noise_factor + LEAST_START_ATTITUDE_VARIANCE
        across = about = min(variance, LARGEST_START_ATTITUDE_VARIANCE)
    elif partner != index:  # TRIAD, with the finer direction taken as exact
        finer = state.sensors[min(index, partner)]
        coarser = state.sensors[max(index, partner)]
        attitude = align(
            vector(finer.direction_body),
            vector(finer.direction_inertial),
            vector(coarser.direction_body),
            vector(coarser.direction_inertial),
        )
        spread = _pair_spread(state, index, partner)
        across = about = max(START_SIGMA, spread) ** 2
        core.uncertainty_floor = min(spread / PAIR_SIGMAS, LARGEST_START_FLOOR)
    else:
        axis = vector(sample.inertial)
        attitude = multiply(from_rotation_vector(scale(axis, twist)), shortest_arc(vector(sample.value), axis))
        across = min(START_DIRECTION_FACTOR * sample.variance + START_SIGMA**2, LARGEST_START_VARIANCE)
        about = (math.pi / HYPOTHESES) ** 2
    put(core.attitude, attitude)
    _set_attitude_prior(state.gaussian.covariance, axis, about, across)
    core.started = 1.0
    core.cost = 0.0


@kernel
def _set_attitude_prior(p: Grid, axis: Vector, about: float, across: float) -> None:
    """Give the attitude error these variances about an axis and across it, and no correlation with other states."""
    for i in range(3):
        for j in range(3):
            isotropic = across if i == j else 0.0
            p[i, j] = p[j, i] = (about - across) * axis[i] * axis[j] + isotropic
        for j in range(BODY_RATE, len(p)):
            p[i, j] = p[j, i] = 0.0
