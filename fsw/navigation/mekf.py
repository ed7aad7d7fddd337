"""A multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982) for attitude, rate and calibration."""

import math

import numpy as np

from fsw.navigation.advance import TOO_VAGUE, advance, forecast, standing
from fsw.navigation.backlog import ATTITUDE, DIRECTION, RATE, VECTOR, Backlog
from fsw.navigation.bank import Bank
from fsw.navigation.base import Filter, FilterSettings
from fsw.navigation.belief import GAIN, OFFSET, SPIN, TUNING, TURN
from fsw.navigation.disputes import Disputes
from fsw.navigation.prediction import NOISY
from fsw.sensors.driver import knows_the_sun, observed, require, require_position
from fsw.sensors.observations import FIELD, NOISE_FLOOR, SUN, Observation, Observed, freshest
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.jit import Array, bind, table
from protocol.core.rotations import matrix_of, quaternion
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.events import Code, Severity
from protocol.vehicle import Vehicle

_REPORT_EVERY = 60.0  # s between looks at the sensors' noise and the magnetometers' biases
_LEAST_BIAS = 100e-9  # T that is worth an event


class Mekf(Filter):
    """Starts with no prior, from any attitude or direction; gates outliers; calibrates sensors; coasts through gaps."""

    class Settings(FilterSettings):
        gate: Positive = key(30.0, "", "A reading is dropped if its normalised squared innovation exceeds this.")
        restart_after: Positive = key(3.0, "s", "Act when a sensor has been dropped for this long, and three times.")
        rate_noise: NonNegative = key(0.0, "rad/s", "Added to the gyro's noise, for errors beyond its data sheet.")
        rate_error: NonNegative = key(0.005, "", "Deviation of the gyro's scale and alignment, which are estimated.")
        alignment: NonNegative | None = key(
            None, "rad", "The same for each direction sensor's mount; by default 2.5 deg, or 0.5 in a laboratory."
        )
        magnetometer_bias: NonNegative = key(500e-9, "T", "The same for a magnetometer's bias, beyond its data sheet.")
        magnetometer_scale: NonNegative = key(0.02, "", "The same for its scale.")

        def check(self, vehicle: Vehicle) -> None:
            if observed(vehicle, Observed.ATTITUDE):
                return
            who = "without a star tracker, the MEKF"
            if len(set(observed(vehicle, Observed.DIRECTION))) < 2:  # only the field turns enough to serve alone
                require(vehicle, who, Observed.DIRECTION, SUN if vehicle.site.in_lab else FIELD)
                require(vehicle, who, Observed.DIRECTION, FIELD)
            if Mekf.needs_position(vehicle):
                require_position(vehicle, who)

    @staticmethod
    def needs_position(vehicle: Vehicle) -> bool:
        directions = observed(vehicle, Observed.DIRECTION)
        return not observed(vehicle, Observed.ATTITUDE) and (
            (SUN in directions and not knows_the_sun(vehicle)) or (FIELD in directions and not vehicle.site.in_lab)
        )

    def setup(self) -> None:
        self._backlog = backlog = Backlog(self.observations, self.vehicle.inertia, self.period, directions=True)
        self._sources, self._kinds = backlog.sources, backlog.log.sources["kind"].tolist()
        may_trust = self.settings.alignment is None and not any(
            one.bias or one.scale_error for one in self.observations.directions
        )
        if self.settings.alignment is None:  # on a bench, sensors can be checked against the level and the survey
            self.settings = self.settings.model_copy(
                update={"alignment": (0.5 if self.vehicle.site.in_lab else 2.5) * DEGREE}
            )
        tuning = table(TUNING, 1, **{name: getattr(self.settings, name) for name in TUNING.names or ()})
        self._bank = bank = Bank(
            backlog.log, tuning, [self._deviations(index) for index in range(len(self._sources))], may_trust
        )
        self._advance = bind(advance, bank.best, backlog.log, tuning, self.actuators.delivered)
        self._forecast = bind(forecast, *bank.best_and_present, bank.present, backlog.log, tuning)
        self._disputes = Disputes(backlog, self.settings.restart_after, self.events, self._start, bank.distrust)
        self._is_starting, self._has_started, self._reported_at = False, False, 0.0
        self._noisy: set[Observation] = set()  # as has been told
        self._reported = {index: np.zeros(3) for index, kind in enumerate(self._kinds) if kind == VECTOR}

    @property
    def covariance(self) -> Array:
        """Of the attitude error and the bias of the gyro in use, both in body axes."""
        heads, _, places, (_, p, _, _) = self._bank.present
        at, pick = int(places[int(heads[0].lead)]), np.zeros((6, len(p)))
        pick[:3, TURN:SPIN], pick[3:, at : at + 3] = np.transpose(matrix_of(quaternion(heads[0].attitude))), np.eye(3)
        return pick @ p @ pick.T

    def step(self, estimate: Estimate) -> None:
        bank, disputes = self._bank, self._disputes
        self._backlog.gather(estimate)
        if disputes.outvoted:
            disputes.heed_the_ground()
        if self._advance(estimate.time, estimate.stored_momentum) or len(bank.live) > 1:
            self._review()
            set_plainly(estimate, "restarts", bank.starts)
        own = self._forecast(estimate.attitude, estimate.rate, estimate.gyro_bias)
        if bank.trusts and freshest(self.observations.attitudes).fresh:
            bank.distrust()
        elif bank.trusts:  # they may all be askew alike, which nothing has shown yet
            own = max(own, self.settings.alignment)
        estimate.uncertainty[0] = uncertainty = min(math.hypot(own, bank.ambiguity, disputes.doubt), math.pi)
        self.conclude(estimate, uncertainty)
        if self._is_starting and estimate.attitude_known:
            used = (one for one, run in zip(self._sources, bank.best.tallies["run"], strict=True) if run > 0)
            directions = (one.toward or f"the {one.label}" for one in used if one in self.observations.directions)
            self._announce(" and ".join(dict.fromkeys(directions)))
        if abs(estimate.time - self._reported_at) > _REPORT_EVERY:
            self._report_biases(estimate.time)
            self._report_noise()

    def has_started(self, estimate: Estimate) -> bool:
        return estimate.attitude_known or bool(self._bank.starts)

    def refusals(self) -> dict[Observation, int]:
        return dict(zip(self._sources, map(int, self._bank.best.tallies["refused"]), strict=True))

    def rehearse(self, estimate: Estimate) -> None:
        if self._sources:
            self._bank.best.tallies["heard"] = 0.0
            self._bank.partner(len(self._sources) - 1, 0.0)
            self._bank.start(len(self._sources) - 1, 0.0)

    def _deviations(self, index: int) -> list[float]:
        """Of a sensor's block of states, before any sample."""
        source, kind, settings = self._sources[index], self._kinds[index], self.settings
        if kind == RATE:
            matrix = np.hypot(settings.rate_error, source.scale_error * np.eye(3))
            return [math.hypot(source.bias, NOISE_FLOOR)] * 3 + matrix.ravel().tolist()
        if kind == VECTOR:
            errors = np.hypot(
                [source.bias, source.scale_error], [settings.magnetometer_bias, settings.magnetometer_scale]
            )
            return np.repeat([settings.alignment, *errors], 3).tolist()
        return [math.hypot(source.bias, settings.alignment * (kind == DIRECTION))] * 3

    def _review(self) -> None:
        bank = self._bank
        if len(bank.live) > 1:
            bank.weigh()
        vague = bank.best.state.covariance[:SPIN, :SPIN].trace() > TOO_VAGUE**2
        time, has_gyro = standing(bank.best, self._backlog.log)
        for index in np.flatnonzero(bank.best.tallies["heard"] == time).tolist():
            kind = self._kinds[index]
            if kind == RATE or self._sources[index].outvoted:
                continue
            decides = len(bank.live) > 1 and (kind == ATTITUDE or bank.partner(index, time) is not None)
            if decides or not bank.starts or (vague and kind != ATTITUDE):
                self._start(index, 0.0)
                return
        self._disputes.settle(bank.live, time, has_gyro)

    def _start(self, index: int, drift: float) -> None:
        self._bank.start(index, drift)
        self._is_starting = True
        if self._kinds[index] == ATTITUDE:
            self._announce(f"the {self._sources[index].label.replace('_', ' ')}")

    def _announce(self, sources: str) -> None:
        severity, verb = (Severity.WARNING, "restarted") if self._has_started else (Severity.INFO, "started")
        self.events.repeating(severity, Code.NAVIGATION, f"{verb} from {sources}")
        self._is_starting, self._has_started = False, True

    def _report_noise(self) -> None:
        """Of an ideal sensor nothing is said, since the least error of a model would be laid to it."""
        for source, noisier in zip(self._sources, self._bank.best.tallies["noisier"].tolist(), strict=True):
            if noisier > NOISY and source not in self._noisy and source.variance > 2 * NOISE_FLOOR**2:
                self._noisy.add(source)
                text = (
                    f"{source.label} is {math.sqrt(noisier):.0f} times as noisy as its data sheet, and counts for less"
                )
                self.events.tell(Severity.WARNING, Code.DEGRADED, text, device=source.device, number=source.number)

    def _report_biases(self, time: float) -> None:
        """Housekeeping has no place for a magnetometer's bias, so an event gives it whenever it has plainly changed."""
        self._reported_at, (mean, p, _, _) = time, self._bank.present.state
        for index, told in self._reported.items():
            own = slice((at := int(self._bank.present.places[index])) + OFFSET, at + GAIN)
            change, source = math.dist(mean[own], told), self._sources[index]
            if not self._is_starting and change**2 > max(25 * p[own, own].trace(), 0.1 * told @ told, _LEAST_BIAS**2):
                told[...] = mean[own]
                values = ", ".join(f"{value * 1e9:.0f}" for value in told)
                text = f"the {source.label} has a bias of about {values} nT, in body axes"
                self.events.tell(Severity.INFO, Code.NAVIGATION, text, device=source.device, number=source.number)
