"""The filter state: the estimate, its covariance, and a record of how well each sensor has agreed with it.

The state vector holds the attitude error in inertial axes, the body rate, and then a block for each sensor:

    gyro            bias, and the three columns of the matrix of its scale factor and alignment errors
    magnetometer    alignment error, bias and scale factor
    any other       alignment error
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fsw.navigation.mekf.kalman import Gaussian
from fsw.navigation.status import STATUS_FIELDS
from protocol.core.astro.frames import UNTURNED
from protocol.core.jit import Array, Record, Table, kernel, record
from protocol.core.vectors import Matrix, Vector, put, scale

# Where each part of the state vector starts.
ATTITUDE_ERROR = 0
BODY_RATE = 3
CALIBRATION = 6  # the sensors' blocks

# Where each later part of a sensor's block starts.
GYRO_MATRIX = 3
MAGNETOMETER_BIAS = 3
MAGNETOMETER_SCALE = 6

# The alerts, by which a kernel asks Python to look at a sensor's latest sample.
NO_ALERT = 0
REJECTED = 1  # it was beyond the gate
TRENDING = 2  # it was fused, but the sensor's innovations have a mean that chance does not explain
UNUSED = 3  # the filter has not started, or the sensor is outvoted
STEPPED = 4  # the lead gyro jumped, and another gyro did not

NO_GYRO = -1.0

# These two records hold only floats, so that a whole filter state is one array and is copied at once.
CORE = record(
    attitude=4,
    started=float,  # whether the attitude rests on a measurement
    cost=float,  # minus twice the log-likelihood of the samples since the start
    uncertainty_floor=float,  # rad; the least uncertainty that is reported
    lead_gyro=float,  # the source that last set the rate, or NO_GYRO
    since_gyro=float,  # s since it did
    modelled_change=float,  # rad/s by which the model has changed the rate since then
    gyro_mean_square=float,  # of the length of the lead gyro's innovations
    gyro_alternating=float,  # the part of that mean square which reverses between samples, as noise does
    gyro_innovation=3,  # the lead gyro's last innovation, limited in length
    gyro_jump=3,  # the lead gyro's last innovation if it was a jump, and otherwise zero
    gyro_glitched=float,  # whether the lead gyro's last sample was rejected
    linearisation_rate=3,  # the rate that the gyros' matrices multiply
)
SENSOR = record(
    **STATUS_FIELDS,
    alert=float,
    sample_count=float,  # since the filter started, or since the sensor's last long gap
    rejected_count=float,  # in all
    heard_at=float,  # the time of its last sample
    accepted_at=float,  # the time of its last fused sample
    streak=float,  # samples in a row that passed the gate, or if negative, that failed it
    streak_began_at=float,
    sudden=float,  # whether this streak came straight after a streak of fused samples
    first_innovation_inertial=3,  # of the streak. A gyro's innovations stay in body axes
    innovation_inertial=3,  # the latest
    trend=3,  # the running mean of the whitened innovations that were fused, in the same axes
    sigma=float,  # of the latest innovation, on each axis
    noise_factor=float,  # its noise variance over that of its data sheet
    alignment=4,  # the quaternion that takes in its alignment error after each update, as the attitude does
    # Only for a direction:
    direction_body=3,  # as last measured, with no calibration, and propagated since
    direction_inertial=3,  # the reference for that sample
    strength=float,  # of the reference field, or 1
    strength_error=float,  # the share by which the measured field was too strong
    noise_variance=float,  # by the data sheet
    direction_variance=float,  # the noise variance, and that of the calibration
)
SETTINGS = record(gate=float, rate_noise=float, model_noise=float, alignment=float)  # the keys that kernels need


class FilterState(NamedTuple):
    """All that one filter knows. Its sensors are in the order of the delay buffer's sources."""

    core: Annotated[Table, CORE]  # one row
    sensors: Annotated[Table, SENSOR]
    blocks: Array  # where each sensor's block starts in the state vector
    gaussian: Gaussian


def allocate_states(count: int, blocks: Array, size: int) -> tuple[Array, list[FilterState]]:
    """An array with a row for each of `count` filter states of `size` elements, and the states that view its rows."""
    ends = np.cumsum([CORE.itemsize // 8, len(blocks) * SENSOR.itemsize // 8, size, size * size])
    memory = np.zeros((count, ends[-1]))
    jacobian, cross_covariance = np.zeros((2, 3, size))  # shared, since one state is updated at a time
    states = []
    for row in memory:
        core, sensors, mean, covariance = np.split(row, ends[:-1])
        gaussian = Gaussian(mean, covariance.reshape(size, size), jacobian, cross_covariance)
        state = FilterState(core.view(CORE), sensors.view(SENSOR), blocks, gaussian)
        state.core["attitude"] = UNTURNED
        state.core["lead_gyro"] = NO_GYRO
        state.sensors["time"] = math.nan
        state.sensors["heard_at"] = -math.inf
        state.sensors["accepted_at"] = -math.inf
        state.sensors["noise_factor"] = 1.0
        state.sensors["alignment"] = UNTURNED
        states.append(state)
    return memory, states


def variances_of(state: FilterState) -> Array:
    """The diagonal of the covariance, as a view that can be written to."""
    return np.einsum("ii->i", state.gaussian.covariance)


def attitude_variance(state: FilterState) -> float:
    """The variance of the attitude error, summed over its three axes."""
    return state.gaussian.covariance[ATTITUDE_ERROR:BODY_RATE, ATTITUDE_ERROR:BODY_RATE].trace()


@kernel
def record_status(
    sensor: Record, time: float, innovation: Vector, s: Matrix, to_si: float, test_ratio: float, fused: bool
) -> None:
    """Fill a sensor's status. `s` is the innovation's covariance, and `to_si` turns the innovation into SI units."""
    sensor.time = time
    put(sensor.innovation, scale(innovation, to_si))
    put(sensor.innovation_variance, scale((s[0][0], s[1][1], s[2][2]), to_si * to_si))
    sensor.test_ratio = test_ratio
    sensor.fused = fused
