"""A multiplicative extended Kalman filter for attitude and gyro bias (Lefferts, Markley and Shuster 1982).

The error state is a small rotation in body axes and a bias error. While the gyro is lost, the dynamics
stand in for it and the last three states are the error of that modelled rate.
"""

import math

import numpy as np

from fsw.navigation.base import Navigation, predict
from fsw.navigation.ephemeris import FieldModel
from fsw.stage import StageSettings
from fsw.values import Estimate
from protocol.core.jit import Arguments, Array, entry, kernel
from protocol.core.rotations import align, quaternion, relative, rotate_back, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.space import sun_direction
from protocol.core.units import DEGREE
from protocol.core.vectors import (
    Matrix,
    Vector,
    add,
    cross,
    dot,
    norm,
    product,
    put,
    scale,
    solve,
    subtract,
    unit,
    vector,
)
from protocol.events import Code, Severity
from protocol.sensors import Sensor
from protocol.vehicle import Vehicle

_NOISE_FLOOR = 1e-7  # rad, so that an ideal sensor can still be weighed
_FIELD_MODEL_ERROR = 20e-9  # T, from interpolating the on-board model
_MIN_SEPARATION = math.sin(15 * DEGREE)  # between Sun and field, for a start from those two

# A direction as measured in body axes, the same in inertial axes, its variance, and its age.
Sighting = tuple[Vector, Vector, float, float]


class Mekf(Navigation):
    """Starts with no prior, from the star tracker or else from Sun and field; gates outliers; coasts through gaps."""

    class Settings(StageSettings):
        gate: Positive = key(30.0, "", "A reading is dropped if its normalised squared innovation exceeds this.")
        restart_after: Positive = key(3.0, "s", "Start afresh when a sensor has been dropped for this long.")
        rate_noise: NonNegative = key(0.0, "rad/s", "Added to the gyro's noise, for errors beyond its data sheet.")
        rate_error: NonNegative = key(0.0, "", "The same, as a share of the rate: scale and alignment errors.")
        model_noise: Positive = key(1e-4, "rad/s", "Error of the modelled rate after a second without the gyro.")
        lost_beyond: Positive = key(10 * DEGREE, "rad", "Uncertainty at which the attitude counts as unknown.")

        def check(self, vehicle: Vehicle) -> None:
            if not vehicle.counts["star_tracker"]:
                for device in ("sun_sensor", "magnetometer", "gnss"):
                    vehicle.require(device, "without a star tracker, the MEKF")

    def setup(self) -> None:
        sensors, period = self.vehicle.sensors, self.period
        self.covariance = np.zeros((6, 6))
        self._started = False
        self._dropped_since: dict[str, float] = {}
        self._field = FieldModel()
        self._age = {name: sheet.ticks_late(period) * period for name, sheet in sensors if sheet}
        self._variance = {name: _variance(sheet) for name, sheet in sensors if sheet}
        between = sensors.gyro.ticks_between_samples(period) * period
        self._rate_noise = (self._variance["gyro"] + self.settings.rate_noise**2) * between  # rad^2/s

    def step(self, estimate: Estimate) -> None:
        settings, gyro = self.settings, self.vehicle.sensors.gyro
        walk = settings.model_noise if estimate.gyro_lost else gyro.bias_walk
        _propagate(
            self.covariance,
            (self._rate_noise, settings.rate_error**2 * self.period, walk**2),
            estimate.readings["measured_body_rate"],
            self._age["gyro"],
            estimate.elapsed,
            self.vehicle.inertia,
            estimate.stored_momentum,
            self.actuators.delivered,
            *(state := (estimate.attitude, estimate.rate, estimate.gyro_bias)),
        )
        tracker, sightings = estimate.readings["measured_attitude"], self._sightings(estimate)
        tracking = math.isfinite(tracker[0])
        if self._started:
            shared: Arguments = settings.gate, estimate.gyro_lost, self.covariance, *state
            if tracking:
                sheet = self._variance["star_tracker"], self._age["star_tracker"]
                self._tally("star_tracker", _use_attitude(tracker, *sheet, *shared), estimate)
            for name, sighting in sightings.items():
                self._tally(name, _use_direction(*sighting, *shared), estimate)
        if not self._started or self._dropped_since:
            self._consider_start(estimate, tracker if tracking else None, sightings)
        estimate.uncertainty[0] = spread = _spread(self.covariance) if self._started else math.nan
        estimate.attitude_known = spread < settings.lost_beyond

    def rehearse(self, estimate: Estimate) -> None:
        estimate.time += 2 * self.settings.restart_after
        for tracker in (estimate.attitude.copy(), None):
            sightings: dict[str, Sighting] = {
                "sun_sensor": ((1.0, 0.0, 0.0), (1.0, 0.0, 0.0), 1.0, 0.0),
                "magnetometer": ((0.0, 1.0, 0.0), (0.0, 1.0, 0.0), 1.0, 0.0),
            }
            self._dropped_since = dict.fromkeys(("star_tracker", *sightings), 0.0)
            self._consider_start(estimate, tracker, sightings)

    def _sightings(self, estimate: Estimate) -> dict[str, Sighting]:
        found: dict[str, Sighting] = {}
        if math.isfinite(estimate.days):
            sun, field = estimate.readings["measured_sun_direction"], estimate.readings["measured_magnetic_field"]
            if math.isfinite(sun[0]):
                sheet = self._variance["sun_sensor"], self._age["sun_sensor"]
                found["sun_sensor"] = vector(sun), sun_direction(estimate.days), *sheet
            if (strength := norm(field)) > 0:
                variance = (self._variance["magnetometer"] + _FIELD_MODEL_ERROR**2) / strength**2 + _NOISE_FLOOR**2
                found["magnetometer"] = (
                    unit(field),
                    unit(self._field.inertial(estimate)),
                    variance,
                    self._age["magnetometer"],
                )
        return found

    def _tally(self, name: str, accepted: bool, estimate: Estimate) -> None:
        if accepted:
            self._dropped_since.pop(name, None)
        else:
            self._dropped_since.setdefault(name, estimate.time)
            self.events.repeating(Severity.INFO, Code.OUTLIER, f"a {name} reading is far from the estimate; dropped")

    def _consider_start(self, estimate: Estimate, tracker: Array | None, sightings: dict[str, Sighting]) -> None:
        """Start from this cycle's readings if there is no estimate, or if it has long disagreed with them."""
        patience = estimate.time - self.settings.restart_after
        doubters = {name for name, since in self._dropped_since.items() if since < patience}
        if tracker is not None and (not self._started or "star_tracker" in doubters):
            attitude = turned(quaternion(tracker), scale(estimate.rate, self._age["star_tracker"]))
            if self._started and sightings and not any(self._agrees(attitude, *seen) for seen in sightings.values()):
                self.suspect = f"it disagrees with the {' and the '.join(sightings)}"
            else:
                self._start(estimate, attitude, self._variance["star_tracker"], "the star tracker")
        elif len(sightings) == 2 and (not self._started or doubters >= set(sightings)):
            (sun, sun_inertial, *_), (field, field_inertial, *_) = sightings.values()
            if (separation := norm(cross(sun, field))) > _MIN_SEPARATION:
                variance = sum(seen[2] + (norm(estimate.rate) * seen[3]) ** 2 for seen in sightings.values())
                attitude = align(sun, sun_inertial, field, field_inertial)
                self._start(estimate, attitude, variance / separation**2, "the Sun and the field")

    def _agrees(self, attitude: Vector, seen: Vector, inertial: Vector, variance: float, age: float) -> bool:
        return bool(norm(subtract(seen, rotate_back(attitude, inertial))) ** 2 < self.settings.gate * variance)

    def _start(self, estimate: Estimate, attitude: Vector, variance: float, source: str) -> None:
        gyro = self.vehicle.sensors.gyro
        drift = math.hypot(gyro.bias, gyro.bias_walk * math.sqrt(abs(estimate.time)), _NOISE_FLOOR)
        if self._started:  # a bias error may have carried the estimate away
            jump = norm(to_rotation_vector(relative(quaternion(estimate.attitude), attitude)))
            drift = math.hypot(drift, jump / self.settings.restart_after)
        if estimate.gyro_lost:
            drift = max(drift, 10 * DEGREE)
        estimate.attitude[:] = attitude
        self.covariance[:] = np.diag([variance] * 3 + [drift**2] * 3)
        text = f"{'restarted' if self._started else 'started'} from {source}"
        self.events.repeating(Severity.WARNING if self._started else Severity.INFO, Code.NAVIGATION, text)
        self._started = True
        self._dropped_since.clear()


def _variance(sheet: Sensor) -> float:
    return sheet.noise**2 + sheet.resolution**2 / 12 + _NOISE_FLOOR**2 * (sheet.unit_of("noise") != "T")


@entry
def _spread(covariance: Array) -> float:
    return math.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])


@kernel
def _transition(m: Array, turn: Vector, elapsed: float) -> None:
    """Multiply on the left by [[R', -dt], [0, 1]], where R is the turn."""
    rotation = turned((1.0, 0.0, 0.0, 0.0), turn)
    for j in range(6):
        moved = rotate_back(rotation, (m[0, j], m[1, j], m[2, j]))
        m[0, j], m[1, j], m[2, j] = add(moved, (m[3, j], m[4, j], m[5, j]), -elapsed)


@entry
def _propagate(
    covariance: Array,
    noise: Vector,
    gyro: Array,
    latency: float,
    elapsed: float,
    inertia: Array,
    stored: Array,
    torque: Array,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> None:
    turn = predict(attitude, rate, subtract(gyro, bias), latency, elapsed, inertia, stored, torque)
    _transition(covariance, turn, elapsed)
    _transition(covariance.T, turn, elapsed)
    white, proportional, walk = noise
    for i in range(3):
        covariance[i, i] += (white + proportional * dot(rate, rate)) * abs(elapsed)
        covariance[i + 3, i + 3] += walk * abs(elapsed)


@entry
def _use_attitude(
    seen: Array,
    variance: float,
    age: float,
    gate: float,
    gyro_lost: bool,
    covariance: Array,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    then = turned(quaternion(attitude), scale(rate, -age))
    innovation = to_rotation_vector(relative(then, quaternion(seen)))
    h = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    return _correct(innovation, h, variance, gate, gyro_lost, covariance, attitude, rate, bias)


@entry
def _use_direction(
    seen: Vector,
    inertial: Vector,
    variance: float,
    age: float,
    gate: float,
    gyro_lost: bool,
    covariance: Array,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    x, y, z = expected = rotate_back(turned(quaternion(attitude), scale(rate, -age)), inertial)
    innovation = subtract(seen, expected)
    if dot(seen, expected) > 0.9:  # along the direction there is only a second-order term
        innovation = add(innovation, expected, -dot(innovation, expected))
    h = (0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)
    return _correct(innovation, h, variance, gate, gyro_lost, covariance, attitude, rate, bias)


@kernel
def _correct(
    innovation: Vector,
    h: Matrix,
    variance: float,
    gate: float,
    gyro_lost: bool,
    covariance: Array,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> bool:
    """The Kalman update for a reading that is `h` times the attitude error. False if the gate drops it."""
    p0, p1, p2 = product(h, covariance[0]), product(h, covariance[1]), product(h, covariance[2])
    b0, b1, b2 = product(h, covariance[3]), product(h, covariance[4]), product(h, covariance[5])
    cross_covariance = p0, p1, p2, b0, b1, b2  # the rows of P H'
    spread = (
        add(product(h, (p0[0], p1[0], p2[0])), (variance, 0.0, 0.0)),
        add(product(h, (p0[1], p1[1], p2[1])), (0.0, variance, 0.0)),
        add(product(h, (p0[2], p1[2], p2[2])), (0.0, 0.0, variance)),
    )
    weighted = solve(spread, innovation)
    if not 0.0 <= dot(innovation, weighted) <= gate:
        return False
    for i in range(6):
        gain = solve(spread, cross_covariance[i])
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - dot(gain, cross_covariance[j])
    put(attitude, turned(quaternion(attitude), product((p0, p1, p2), weighted)))
    drift = product((b0, b1, b2), weighted)
    put(rate, subtract(rate, drift))
    if not gyro_lost:
        put(bias, add(bias, drift))
    return True
