"""A multiplicative extended Kalman filter for attitude and gyro bias (Lefferts, Markley and Shuster 1982).

While no gyro works, the rate is propagated from the dynamics, and the bias states are the error of that rate.
"""

import itertools
import math

import numpy as np

from fsw.drivers.sensor import knows_the_sun, observed, require
from fsw.navigation.base import Navigation
from fsw.navigation.kalman import BIAS, STATES, propagate, spread, use_attitude, use_direction
from fsw.observations import FIELD, NOISE_FLOOR, SUN, Observation, Observed, Sighting
from fsw.stage import StageSettings
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.jit import Arguments
from protocol.core.rotations import align, quaternion, relative, rotate_back, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import (
    Vector,
    cross,
    norm,
    scale,
    subtract,
)
from protocol.devices.sheets import Sensor
from protocol.events import Code, Severity
from protocol.vehicle import Vehicle

_MIN_SEPARATION = math.sin(15 * DEGREE)  # between two directions, for a start from them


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
            if observed(vehicle, Observed.ATTITUDE):
                return
            who, directions = "without a star tracker, the MEKF", set(observed(vehicle, Observed.DIRECTION))
            for toward in (SUN, FIELD) if len(directions) < 2 else ():
                require(vehicle, who, Observed.DIRECTION, toward)
            if (SUN in directions and not knows_the_sun(vehicle)) or (FIELD in directions and not vehicle.site.in_lab):
                require(vehicle, who, Observed.POSITION)

    def setup(self) -> None:
        self.covariance = np.zeros((STATES, STATES))
        self._started = False
        self._dropped_since: dict[Observation, float] = {}
        self._use_gyro(self.observations.rate)

    def step(self, estimate: Estimate) -> None:
        settings, gyro = self.settings, self.observations.rate
        if gyro is not self._gyro:
            self._change_gyro(gyro, estimate)
        walk = settings.model_noise if estimate.gyro_lost else gyro.bias_walk
        propagate(
            self.covariance,
            (self._rate_noise, settings.rate_error**2 * self.period, walk**2),
            gyro.value,
            gyro.age,
            estimate.elapsed,
            self.vehicle.inertia,
            estimate.stored_momentum,
            self.actuators.delivered,
            *(state := (estimate.attitude, estimate.rate, estimate.gyro_bias)),
        )
        trackers = [tracker for tracker in self.observations.attitudes if tracker.fresh]
        sightings = self.observations.sightings(estimate)
        if self._started:
            shared: Arguments = settings.gate, estimate.gyro_lost, self.covariance, *state
            for tracker in trackers:
                self._tally(
                    tracker,
                    use_attitude(tracker.value, tracker.variance, tracker.excess, tracker.age, *shared),
                    estimate,
                )
            for source, (body, inertial, variance, age) in sightings.items():
                self._tally(source, use_direction(body, inertial, variance * source.alike, age, *shared), estimate)
        if not self._started or self._dropped_since:
            self._consider_start(estimate, trackers, sightings)
        estimate.uncertainty[0] = uncertainty = spread(self.covariance) if self._started else math.nan
        set_plainly(estimate, "attitude_known", uncertainty < settings.lost_beyond)

    def rehearse(self, estimate: Estimate) -> None:
        estimate.time += 2 * self.settings.restart_after
        tracker, first, second = (Observation(estimate.attitude.copy(), Sensor(), self.period) for _ in range(3))
        x, y = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
        shared: Arguments = 1.0, False, self.covariance, estimate.attitude, estimate.rate, estimate.gyro_bias
        use_attitude(tracker.value, 1.0, tracker.excess, 0.0, *shared)
        use_direction(x, x, 1.0, 0.0, *shared)
        for trackers in ([tracker], []):
            self._dropped_since = dict.fromkeys((tracker, first, second), 0.0)
            self._consider_start(
                estimate, trackers, {first: Sighting(x, x, 1.0, 0.0), second: Sighting(y, y, 1.0, 0.0)}
            )

    def _use_gyro(self, gyro: Observation) -> None:
        self._gyro, self._rate_noise = gyro, (gyro.variance + self.settings.rate_noise**2) * gyro.interval  # rad^2/s

    def _change_gyro(self, gyro: Observation, estimate: Estimate) -> None:
        """Nothing that was learnt of one gyro's bias holds for another."""
        self._use_gyro(gyro)
        estimate.gyro_bias[...] = self.covariance[BIAS:] = self.covariance[:, BIAS:] = 0.0
        self.covariance[BIAS:, BIAS:] = np.eye(3) * self._unknown_bias(estimate) ** 2

    def _unknown_bias(self, estimate: Estimate) -> float:
        return math.hypot(self._gyro.bias, self._gyro.bias_walk * math.sqrt(abs(estimate.time)), NOISE_FLOOR)

    def _tally(self, source: Observation, accepted: bool, estimate: Estimate) -> None:
        if accepted:
            self._dropped_since.pop(source, None)
        else:
            self._dropped_since.setdefault(source, estimate.time)
            self.events.repeating(
                Severity.INFO, Code.OUTLIER, f"a {source.label} reading is far from the estimate; dropped"
            )

    def _consider_start(
        self, estimate: Estimate, trackers: list[Observation], sightings: dict[Observation, Sighting]
    ) -> None:
        """Start from this cycle's observations if there is no estimate, or if it has long disagreed with them."""
        patience = estimate.time - self.settings.restart_after
        doubters = {source for source, since in self._dropped_since.items() if since < patience}
        if tracker := next((tracker for tracker in trackers if not self._started or tracker in doubters), None):
            attitude = turned(quaternion(tracker.value), scale(estimate.rate, tracker.age))
            if self._started and (against := self._outvoted_by(attitude, sightings)):
                self.suspect = tracker, f"it disagrees with the {' and the '.join(one.label for one in against)}"
            else:
                self._start(
                    estimate,
                    attitude,
                    tracker.variance + tracker.excess.trace(),
                    f"the {tracker.label.replace('_', ' ')}",
                )
        elif not self._started or doubters >= set(sightings):
            for pair in itertools.combinations(sightings, 2):
                first, second = seen = [sightings[source] for source in pair]
                if (separation := norm(cross(first.body, second.body))) > _MIN_SEPARATION:
                    variance = sum(one.variance + (norm(estimate.rate) * one.age) ** 2 for one in seen)
                    attitude = align(first.body, first.inertial, second.body, second.inertial)
                    sources = " and ".join(source.toward or f"the {source.label}" for source in pair)
                    self._start(estimate, attitude, variance / separation**2, sources)
                    return

    def _outvoted_by(self, attitude: Vector, sightings: dict[Observation, Sighting]) -> list[Observation]:
        """The attitude sensors that bear the estimate out; or else the directions, if none of them fits."""
        if backing := [one for one in self.observations.attitudes if not (one.lost or one in self._dropped_since)]:
            return backing
        fits = (
            norm(subtract(seen.body, rotate_back(attitude, seen.inertial))) ** 2 < self.settings.gate * seen.variance
            for seen in sightings.values()
        )
        return [] if any(fits) else list(sightings)

    def _start(self, estimate: Estimate, attitude: Vector, variance: float, source: str) -> None:
        drift = self._unknown_bias(estimate)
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
