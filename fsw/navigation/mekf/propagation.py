"""The time update: the state and its covariance are propagated through one cycle by the model of the body."""

from fsw.navigation.delay_buffer import RATE, Buffer
from fsw.navigation.mekf.kalman import add_variance, shear_covariance
from fsw.navigation.mekf.state import ATTITUDE_ERROR, BODY_RATE, FilterState
from fsw.navigation.mekf.tuning import (
    LARGEST_RATE_JACOBIAN,
    LINEAR_RATE_CHANGE,
    MODEL_ERROR_LASTS,
    RATE_PERTURBATION,
    SILENT_AFTER,
)
from fsw.navigation.motion import MODEL_ERROR, propagate_body
from protocol.core.jit import Grid, Record, kernel
from protocol.core.rotations import Quaternion, matrix_of, quaternion, rotate, rotate_back, turned
from protocol.core.vectors import Vector, add, diagonal, norm, put, scale, subtract, vector


@kernel
def has_gyro(core: Record, buffer: Buffer) -> bool:
    """Whether a gyro has set the rate within its last few sample intervals."""
    return core.lead_gyro >= 0 and core.since_gyro < SILENT_AFTER * buffer.sources[int(core.lead_gyro)].interval


@kernel
def propagate(state: FilterState, buffer: Buffer, settings: Record, cycle: Record) -> None:
    """Propagate a filter state to the end of a cycle."""
    core, mean, p = state.core[0], state.gaussian.mean, state.gaussian.covariance
    seconds = abs(cycle.elapsed)
    if seconds == 0.0:
        return

    # The estimate.
    attitude_before = quaternion(core.attitude)
    rate_before = vector(mean[BODY_RATE:])
    attitude, rate = propagate_body(attitude_before, rate_before, buffer.inertia, cycle)
    put(core.attitude, attitude)
    put(mean[BODY_RATE:], rate)
    for sensor in state.sensors:
        put(sensor.direction_body, rotate_back(attitude, rotate(attitude_before, vector(sensor.direction_body))))
    rate_change = norm(subtract(rate, rate_before))
    core.since_gyro += seconds
    core.modelled_change += rate_change

    # The state transition. A gyro will replace the rate, so the rate's own transition matters only without one.
    attitude_halfway = turned(attitude_before, scale(rate_before, cycle.elapsed / 2))
    shear_covariance(p, ATTITUDE_ERROR, BODY_RATE, matrix_of(attitude_halfway, cycle.elapsed))
    error_lasts = MODEL_ERROR_LASTS
    if has_gyro(core, buffer):
        error_lasts = buffer.sources[int(core.lead_gyro)].interval
    elif rate_change < LINEAR_RATE_CHANGE * norm(rate):
        _apply_rate_transition(p, attitude_before, rate_before, rate, buffer.inertia, cycle)

    # The process noise.
    acceleration_error = MODEL_ERROR * rate_change / seconds
    rate_variance = seconds * (settings.model_noise**2 + acceleration_error**2 * max(error_lasts, seconds))
    _add_rate_random_walk(p, attitude, rate_variance, cycle.elapsed)
    for index, source in enumerate(buffer.sources):
        if source.kind == RATE:
            add_variance(p, int(state.blocks[index]), source.bias_walk**2 * seconds)


@kernel
def _apply_rate_transition(
    p: Grid, attitude: Quaternion, rate_before: Vector, rate_after: Vector, inertia: Grid, cycle: Record
) -> None:
    """Transform the covariance by the Jacobian of the final rate to the first, which is found by differences."""
    along_x, along_y, along_z = diagonal(RATE_PERTURBATION)
    _, rate_x = propagate_body(attitude, add(rate_before, along_x), inertia, cycle)
    _, rate_y = propagate_body(attitude, add(rate_before, along_y), inertia, cycle)
    _, rate_z = propagate_body(attitude, add(rate_before, along_z), inertia, cycle)
    x = scale(subtract(rate_x, rate_after), 1 / RATE_PERTURBATION)
    y = scale(subtract(rate_y, rate_after), 1 / RATE_PERTURBATION)
    z = scale(subtract(rate_z, rate_after), 1 / RATE_PERTURBATION)
    if max(norm(x), norm(y), norm(z)) < LARGEST_RATE_JACOBIAN:
        less_identity = (x[0] - 1, y[0], z[0]), (x[1], y[1] - 1, z[1]), (x[2], y[2], z[2] - 1)
        shear_covariance(p, BODY_RATE, BODY_RATE, less_identity)


@kernel
def _add_rate_random_walk(p: Grid, attitude: Quaternion, rate_variance: float, elapsed: float) -> None:
    """Add the process noise of a random walk of the rate, and of its integral in the attitude."""
    add_variance(p, BODY_RATE, rate_variance)
    add_variance(p, ATTITUDE_ERROR, rate_variance * elapsed**2 / 3)
    correlation = matrix_of(attitude, rate_variance * elapsed / 2)
    for i in range(3):
        for j in range(3):
            p[ATTITUDE_ERROR + i, BODY_RATE + j] += correlation[i][j]
            p[BODY_RATE + j, ATTITUDE_ERROR + i] = p[ATTITUDE_ERROR + i, BODY_RATE + j]
