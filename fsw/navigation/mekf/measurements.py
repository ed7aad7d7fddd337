"""The measurement models, one for each kind of sensor.

Each returns the innovation, which is the sample less its prediction. It also writes the Jacobian of that prediction
into `state.gaussian.jacobian`. `index` is the sensor's number, and `attitude` is the estimate at the sample's time.
"""

from fsw.navigation.mekf.kalman import set_jacobian
from fsw.navigation.mekf.state import (
    ATTITUDE_ERROR,
    BODY_RATE,
    GYRO_MATRIX,
    MAGNETOMETER_BIAS,
    MAGNETOMETER_SCALE,
    FilterState,
)
from protocol.core.jit import Record, kernel
from protocol.core.rotations import (
    Quaternion,
    matrix_of,
    multiply,
    quaternion,
    relative,
    rotate_back,
    shortest_arc,
    to_rotation_vector,
)
from protocol.core.vectors import Matrix, Vector, add, cross, diagonal, norm, scale, subtract, unit, vector


@kernel
def rate_model(state: FilterState, index: int, sample: Record) -> Vector:
    """A gyro reads `rate + bias + matrix * rate`. The innovation is in rad/s."""
    block = int(state.blocks[index])
    set_jacobian(state.gaussian, BODY_RATE, diagonal(1.0))
    set_jacobian(state.gaussian, block, diagonal(1.0))
    for axis in range(3):
        set_jacobian(state.gaussian, block + GYRO_MATRIX + 3 * axis, diagonal(state.core[0].linearisation_rate[axis]))
    return rate_innovation(state, index, sample)


@kernel
def rate_innovation(state: FilterState, index: int, sample: Record) -> Vector:
    """The innovation of `rate_model`, for a caller that will not fuse it and wants no Jacobian."""
    mean = state.gaussian.mean
    block = int(state.blocks[index])
    unbiased = subtract(vector(sample.value), vector(mean[block:]))
    innovation = subtract(unbiased, vector(mean[BODY_RATE:]))
    for axis in range(3):
        column = mean[block + GYRO_MATRIX + 3 * axis :]
        innovation = add(innovation, column, -state.core[0].linearisation_rate[axis])
    return innovation


@kernel
def attitude_model(state: FilterState, index: int, sample: Record, attitude: Quaternion) -> Vector:
    """A star tracker reads `attitude * alignment`. The innovation is the rotation from that to the sample."""
    predicted = multiply(attitude, quaternion(state.sensors[index].alignment))
    set_jacobian(state.gaussian, ATTITUDE_ERROR, matrix_of(attitude))  # its rows as columns: inertial to body
    set_jacobian(state.gaussian, int(state.blocks[index]), diagonal(1.0))
    return to_rotation_vector(relative(predicted, quaternion(sample.value)))


@kernel
def direction_model(state: FilterState, index: int, sample: Record, attitude: Quaternion) -> Vector:
    """A direction sensor reads its reference direction in its own axes. The innovation is in rad."""
    direction_sensor = _predict_direction(state, index, vector(sample.inertial), attitude)
    return _arc_innovation(direction_sensor, vector(sample.value))


@kernel
def vector_model(state: FilterState, index: int, sample: Record, attitude: Quaternion) -> Vector:
    """A magnetometer reads `(1 + scale factor) * field + bias` in its own axes.

    The innovation is in units of the reference field's strength. The Jacobian takes the scale factor to be small.
    """
    block = int(state.blocks[index])
    bias = state.gaussian.mean[block + MAGNETOMETER_BIAS :]
    scale_factor = state.gaussian.mean[block + MAGNETOMETER_SCALE :]
    per_tesla = 1 / sample.modelled
    direction_sensor = _predict_direction(state, index, vector(sample.inertial), attitude)
    x, y, z = direction_sensor
    set_jacobian(state.gaussian, block + MAGNETOMETER_BIAS, diagonal(per_tesla))
    set_jacobian(state.gaussian, block + MAGNETOMETER_SCALE, ((x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)))

    scale_error = scale_factor[0] * x, scale_factor[1] * y, scale_factor[2] * z
    measured = scale(vector(sample.value), sample.measured * per_tesla)
    calibrated = subtract(measured, add(scale_error, bias, per_tesla))
    return _arc_innovation(direction_sensor, calibrated)


@kernel
def _predict_direction(state: FilterState, index: int, direction_inertial: Vector, attitude: Quaternion) -> Vector:
    """A reference direction in a sensor's axes. It sets the Jacobian for the attitude and the alignment errors."""
    alignment = quaternion(state.sensors[index].alignment)
    sensor_to_inertial = multiply(attitude, alignment)
    direction_body = rotate_back(attitude, direction_inertial)
    set_jacobian(state.gaussian, ATTITUDE_ERROR, _rotation_jacobian(sensor_to_inertial, direction_inertial))
    set_jacobian(state.gaussian, int(state.blocks[index]), _rotation_jacobian(alignment, direction_body))
    return rotate_back(sensor_to_inertial, direction_inertial)


@kernel
def _rotation_jacobian(sensor_to_frame: Quaternion, direction_frame: Vector) -> Matrix:
    """How a direction moves in a sensor's axes as the sensor rotates about each axis of some frame, by columns."""
    x, y, z = diagonal(1.0)
    return (
        rotate_back(sensor_to_frame, cross(direction_frame, x)),
        rotate_back(sensor_to_frame, cross(direction_frame, y)),
        rotate_back(sensor_to_frame, cross(direction_frame, z)),
    )


@kernel
def _arc_innovation(predicted: Vector, measured: Vector) -> Vector:
    """A vector less a predicted unit vector: the arc between them across it, and the excess length along it.

    Unlike a plain difference, this stays proportional to the angle when that is large.
    """
    across = cross(to_rotation_vector(shortest_arc(predicted, unit(measured))), predicted)
    return add(across, predicted, norm(measured) - 1)
