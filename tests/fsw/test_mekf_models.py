"""The MEKF's Jacobians against finite differences, and its covariance resets against plain matrix algebra."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from fsw import FlightSoftware
from fsw.navigation.delay_buffer import DelayBuffer
from fsw.navigation.mekf.bank import MultipleModelBank
from fsw.navigation.mekf.fusion import fuse
from fsw.navigation.mekf.measurements import attitude_model, direction_model, rate_model, vector_model
from fsw.navigation.mekf.propagation import propagate
from fsw.navigation.mekf.state import SETTINGS
from protocol.core.jit import table
from support import INERTIA, rotation, scenario

GYRO, TRACKER, SUN_SENSOR, MAGNETOMETER = range(4)
BLOCKS = {GYRO: 6, TRACKER: 18, SUN_SENSOR: 21, MAGNETOMETER: 24}
SIZE = 33
FIELD_STRENGTH = 3e-5
REFERENCE = np.array([0.36, -0.48, 0.8])
ATTITUDE = Rotation.from_rotvec([0.7, -1.1, 0.4])
RATE = np.array([0.2, -0.1, 0.15])
PERIOD = 0.1


def wxyz(turn):
    return turn.as_quat(scalar_first=True)


class Filter:
    """A started filter with one sensor of each kind, and a delay buffer of one cycle."""

    def __init__(self):
        sensors = {"gyro": {}, "star_tracker": {}, "sun_sensor": {}, "magnetometer": {}, "gnss": {}}
        flown = scenario(rate_hz=1 / PERIOD, orbit={"altitude_km": 500}, sensors=sensors)
        observations = FlightSoftware(flown.vehicle, flown.fsw).estimate.observations
        self.buffer = DelayBuffer(observations, flown.vehicle.inertia, PERIOD, directions=True).buffer
        self.buffer.oldest[0] = 0.0
        self.settings = table(SETTINGS, 1, gate=30.0)
        priors = [[1e-3] * 12, [0.0] * 3, [0.04] * 3, [0.04] * 3 + [1e-6] * 3 + [0.02] * 3]
        self.bank = MultipleModelBank(self.buffer, self.settings, priors, may_trust=False)
        self.state = self.bank.best
        self.core, self.mean, self.covariance = self.state.core[0], *self.state.gaussian[:2]
        self.core.attitude = wxyz(ATTITUDE)
        self.core.started = 1.0

    def sample(self, sensor, reading, variance=1e-6):
        """Put a reading in the buffer."""
        sample = self.buffer.samples[sensor]
        length = np.linalg.norm(reading) if sensor == MAGNETOMETER else 1.0
        sample.value[: len(reading)] = reading / length
        sample.inertial = REFERENCE
        sample.variance = variance
        sample.measured = length
        sample.modelled = FIELD_STRENGTH if sensor == MAGNETOMETER else 1.0
        return sample

    def reading(self, sensor, error):
        """What a sensor reads if the truth differs from the estimate by `error`, as the method's page gives it."""
        own = (self.mean + error)[BLOCKS[sensor] :]
        if sensor == GYRO:
            return (self.mean + error)[3:6] + own[:3] + own[3:12].reshape(3, 3).T @ self.core.linearisation_rate
        attitude = Rotation.from_rotvec(error[:3]) * rotation(self.core.attitude)
        mounted = attitude * Rotation.from_rotvec(own[:3]) * rotation(self.state.sensors[sensor].alignment)
        if sensor == TRACKER:
            return wxyz(mounted)
        direction = mounted.inv().apply(REFERENCE)
        return direction if sensor == SUN_SENSOR else (1 + own[6:9]) * direction * FIELD_STRENGTH + own[3:6]

    def model(self, sensor, error):
        """The innovation of such a reading, and the Jacobian."""
        sample = self.sample(sensor, self.reading(sensor, error))
        self.state.gaussian.jacobian[...] = 0.0
        if sensor == GYRO:
            innovation = rate_model(self.state, sensor, sample)
        else:
            model = {TRACKER: attitude_model, SUN_SENSOR: direction_model, MAGNETOMETER: vector_model}[sensor]
            innovation = model(self.state, sensor, sample, tuple(self.core.attitude))
        return np.array(innovation), self.state.gaussian.jacobian.copy()


@pytest.fixture
def mekf():
    return Filter()


@pytest.fixture
def calibrated(mekf):
    """With estimates that are not zero, wherever the Jacobians are exact for them."""
    mekf.mean[3:6] = mekf.core.linearisation_rate = RATE
    mekf.mean[6:18] = np.linspace(-0.01, 0.01, 12)
    mekf.mean[27:30] = 2e-6, -1e-6, 3e-6
    mekf.state.sensors[SUN_SENSOR].alignment = wxyz(Rotation.from_rotvec([0.1, 0.05, -0.08]))
    mekf.state.sensors[MAGNETOMETER].alignment = wxyz(Rotation.from_rotvec([-0.06, 0.1, 0.04]))
    return mekf


@pytest.mark.parametrize("sensor", BLOCKS)
def test_a_reading_that_fits_the_estimate_has_no_innovation(calibrated, sensor):
    calibrated.mean[30:33] = 0.02, -0.03, 0.01
    calibrated.state.sensors[TRACKER].alignment = wxyz(Rotation.from_rotvec([0.01, 0.02, -0.01]))
    innovation, _ = calibrated.model(sensor, np.zeros(SIZE))
    np.testing.assert_allclose(innovation, 0, atol=1e-12)


@pytest.mark.parametrize("sensor", BLOCKS)
def test_each_measurement_jacobian_matches_finite_differences(calibrated, sensor):
    units = np.ones(SIZE)
    units[27:30] = FIELD_STRENGTH
    steps = np.diag(1e-5 * units)
    differences = [(calibrated.model(sensor, step)[0] - calibrated.model(sensor, -step)[0]) / 2e-5 for step in steps]
    _, jacobian = calibrated.model(sensor, np.zeros(SIZE))
    np.testing.assert_allclose(jacobian * units, np.transpose(differences), atol=1e-8)


def true_motion(error, torque, stored):
    """The attitude and the rate after one cycle, by an independent integration of Euler's equation."""

    def slopes(_, y):
        scalar, axis, rate = y[0], y[1:4], y[4:]
        acceleration = np.linalg.solve(INERTIA, torque - np.cross(rate, INERTIA @ rate + stored))
        return np.r_[-axis @ rate / 2, (scalar * rate + np.cross(axis, rate)) / 2, acceleration]

    start = np.r_[wxyz(Rotation.from_rotvec(error[:3]) * ATTITUDE), RATE + error[3:]]
    end = solve_ivp(slopes, (0, PERIOD), start, rtol=1e-12, atol=1e-14).y[:, -1]
    return rotation(end[:4]), end[4:]


@pytest.mark.parametrize(
    ("rows", "columns", "tolerance"),
    [
        pytest.param(slice(0, 6), slice(0, 3), 1e-8, id="by the attitude"),
        pytest.param(slice(3, 6), slice(3, 6), 2e-5, id="rate by rate"),
        # This block leaves out how the rate's error changes within the cycle, which is 1% of it here.
        pytest.param(slice(0, 3), slice(3, 6), 0.015 * PERIOD, id="attitude by rate"),
    ],
)
def test_the_state_transition_matches_finite_differences(mekf, rows, columns, tolerance):
    cycle = mekf.buffer.cycles[0]
    cycle.torque = 0.02, -0.01, 0.03
    cycle.stored_momentum = 0.3, 0.1, -0.2
    differences = []
    for step in 1e-5 * np.eye(6):
        ahead, behind = (true_motion(error, cycle.torque, cycle.stored_momentum) for error in (step, -step))
        differences.append(np.r_[(ahead[0] * behind[0].inv()).as_rotvec(), ahead[1] - behind[1]] / 2e-5)

    # A covariance of I with six constant states becomes the transition matrix itself.
    mekf.mean[3:6] = RATE
    mekf.covariance[:6, 9:15] = mekf.covariance[9:15, :6] = np.eye(6)
    propagate(mekf.state, mekf.buffer, mekf.settings[0], cycle)
    transition = mekf.covariance[:6, 9:15]
    np.testing.assert_allclose(transition[rows, columns], np.transpose(differences)[rows, columns], atol=tolerance)


def error_of(attitude_error):
    return np.r_[attitude_error, np.zeros(SIZE - 3)]


def fuse_beside_the_textbook(mekf, sensor, error, variance):
    """Fuse a reading. Returns the correction and the covariance that a Kalman update with no reset would give."""
    innovation, h = mekf.model(sensor, error)
    mekf.state.gaussian.jacobian[...] = 0.0
    mekf.buffer.samples[sensor].variance = variance
    p = mekf.covariance.copy()
    s = h @ p @ h.T + variance * np.eye(3)
    if sensor == SUN_SENSOR:
        s += 0.5 * np.trace(p[:3, :3]) * np.trace(h @ p @ h.T) * np.eye(3)
    gain = p @ h.T @ np.linalg.inv(s)
    fuse(mekf.state, mekf.buffer, 30.0, 0, sensor)
    return gain @ innovation, p - gain @ h @ p


def test_the_covariance_is_rotated_with_a_correction(mekf):
    mekf.covariance[:3, :3] = np.diag([0.09, 0.01, 0.0025])
    correction, unrotated = fuse_beside_the_textbook(mekf, TRACKER, error_of([0.2, 0.15, -0.1]), 0.01)
    turn = Rotation.from_rotvec(correction[:3]).as_matrix()
    np.testing.assert_allclose(mekf.covariance[:3, :3], turn @ unrotated[:3, :3] @ turn.T, atol=1e-9)


@pytest.fixture
def unobserved(mekf):
    """The attitude is uncertain mostly about the reference, and that error goes with the gyro's bias."""
    across = np.cross(REFERENCE, [1.0, 0.0, 0.0])
    together = np.zeros(SIZE)
    together[:3] = 0.4 * REFERENCE + 0.02 * across
    together[6:9] = 1e-3, 2e-3, -1e-3
    mekf.covariance[...] = np.outer(together, together) + 1e-8 * np.eye(SIZE)
    mekf.core.lead_gyro = GYRO
    return fuse_beside_the_textbook(mekf, SUN_SENSOR, error_of(0.02 * across), 1e-4)


def test_while_one_axis_is_unobserved_the_covariance_is_rotated_only_about_it(mekf, unobserved):
    correction, unrotated = unobserved
    turn = Rotation.from_rotvec(REFERENCE * (REFERENCE @ correction[:3])).as_matrix()
    np.testing.assert_allclose(mekf.covariance[:3, :3], turn @ unrotated[:3, :3] @ turn.T, atol=1e-8)


def test_while_one_axis_is_unobserved_the_bias_that_goes_with_it_is_rotated_back(mekf, unobserved):
    correction, unrotated = unobserved
    turn_body = Rotation.from_rotvec(-ATTITUDE.inv().apply(REFERENCE) * (REFERENCE @ correction[:3]))
    expected = turn_body.apply(unrotated[6:9, :3] @ REFERENCE)
    np.testing.assert_allclose(mekf.covariance[6:9, :3] @ REFERENCE, expected, rtol=1e-4)


def test_a_restart_gives_up_the_old_attitude_covariance(mekf):
    mekf.covariance[:3, :3] = 1e-14 * np.eye(3)
    mekf.sample(TRACKER, mekf.reading(TRACKER, error_of([1.0, 0.0, 0.0])), variance=1e-6)
    mekf.bank.start(TRACKER, 0.0)
    np.testing.assert_allclose(mekf.covariance[:3, :3], 1e-6 * np.eye(3), atol=1e-9)


def test_a_restart_from_a_direction_gives_up_the_old_calibration(mekf):
    mekf.bank.starts = 1
    mekf.mean[27] = 3e-6
    mekf.covariance[27, 27] = 1e-20
    mekf.sample(SUN_SENSOR, mekf.reading(SUN_SENSOR, np.zeros(SIZE)))
    mekf.bank.start(SUN_SENSOR, 0.0)
    assert np.sqrt(mekf.covariance[27, 27]) == pytest.approx(np.hypot(1e-6, 3e-6))
