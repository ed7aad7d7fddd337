"""The reset that follows an update: error rotations move into their quaternions, and the covariance follows them."""

from fsw.navigation.delay_buffer import RATE, Buffer
from fsw.navigation.mekf.kalman import shear_covariance, total_variance
from fsw.navigation.mekf.state import ATTITUDE_ERROR, BODY_RATE, FilterState
from fsw.navigation.mekf.tuning import DOMINANT_SHARE, LINEAR_ATTITUDE_SIGMA
from fsw.navigation.motion import limited_rate
from protocol.core.jit import Array, Grid, kernel
from protocol.core.rotations import (
    from_rotation_vector,
    matrix_of,
    multiply,
    normalise,
    quaternion,
    rotate,
    rotate_back,
)
from protocol.core.vectors import ZERO, Vector, add, dot, put, scale, subtract, vector


@kernel
def reset_rotation(mean: Array, first: int, rotation: Array) -> None:
    """Move the error rotation at `mean[first]` into the quaternion that it corrects, and keep the rate in bounds."""
    put(rotation, normalise(multiply(from_rotation_vector(vector(mean[first:])), quaternion(rotation))))
    put(mean[first:], ZERO)
    put(mean[BODY_RATE:], limited_rate(vector(mean[BODY_RATE:])))


@kernel
def reset_rotations(state: FilterState, buffer: Buffer) -> None:
    """Reset the attitude error and each sensor's alignment error."""
    reset_rotation(state.gaussian.mean, ATTITUDE_ERROR, state.core[0].attitude)
    for index, source in enumerate(buffer.sources):
        if source.kind != RATE:
            reset_rotation(state.gaussian.mean, int(state.blocks[index]), state.sensors[index].alignment)


@kernel
def reset_covariance(state: FilterState, direction_inertial: Vector) -> None:
    """Rotate the covariance by the attitude correction that the state vector holds.

    Otherwise the filter would seem to learn, from its own corrections, what no sensor can observe. The direction is
    the one just fused, or zero. While the uncertainty is mostly about it, only the correction about it counts.
    """
    mean, p = state.gaussian.mean, state.gaussian.covariance
    variance_about = dot(direction_inertial, _covariance_with_angle(p, ATTITUDE_ERROR, direction_inertial))
    angle_about = dot(direction_inertial, mean[ATTITUDE_ERROR:])
    is_unobserved = variance_about > DOMINANT_SHARE * total_variance(p, ATTITUDE_ERROR)
    correction = scale(direction_inertial, angle_about) if is_unobserved else vector(mean[ATTITUDE_ERROR:])
    x, y, z = matrix_of(from_rotation_vector(correction))
    less_identity = (x[0] - 1, x[1], x[2]), (y[0], y[1] - 1, y[2]), (z[0], z[1], z[2] - 1)
    shear_covariance(p, ATTITUDE_ERROR, ATTITUDE_ERROR, less_identity)

    lead = int(state.core[0].lead_gyro)
    if is_unobserved and lead >= 0 and variance_about > LINEAR_ATTITUDE_SIGMA**2:
        # The rate and the gyro bias that go with each angle about the direction lie on a circle. Follow its curve.
        direction_body = rotate_back(quaternion(state.core[0].attitude), direction_inertial)
        along_circle = from_rotation_vector(scale(direction_body, -angle_about))
        for first in (BODY_RATE, int(state.blocks[lead])):
            tangent = scale(_covariance_with_angle(p, first, direction_inertial), 1 / variance_about)
            bend = subtract(rotate(along_circle, tangent), tangent)
            bend_by_angle = (
                scale(direction_inertial, bend[0]),
                scale(direction_inertial, bend[1]),
                scale(direction_inertial, bend[2]),
            )
            shear_covariance(p, first, ATTITUDE_ERROR, bend_by_angle)
            put(mean[first:], add(mean[first:], bend, angle_about / 2))


@kernel
def _covariance_with_angle(p: Grid, first: int, axis: Vector) -> Vector:
    """The covariance of the three states from `first` on with the attitude error about an axis."""
    return dot(p[first], axis), dot(p[first + 1], axis), dot(p[first + 2], axis)
