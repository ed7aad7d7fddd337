"""A multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982) for attitude, rate and calibration.

One direction leaves the turn about it unknown, and no single filter can be that vague. A start from one therefore
runs several, spread round that turn, until the samples leave only one of them likely.
"""

import math
from typing import Annotated

import numpy as np

from fsw.drivers.sensor import knows_the_sun, observed, require, require_position
from fsw.navigation.backlog import ATTITUDE, DIRECTION, RATE, VECTOR, Backlog, Log, cycle_at, file, sample_at
from fsw.navigation.base import Filter, FilterSettings
from fsw.navigation.belief import DROPPED, GAIN, OFFSET, SENSORS, SPIN, TUNING, TURN, Belief, beliefs
from fsw.navigation.correction import correct
from fsw.navigation.disputes import Disputes, widen_drift
from fsw.navigation.kalman import total_variance
from fsw.navigation.prediction import follow_gyro, has_gyro, predict
from fsw.observations import FIELD, NOISE_FLOOR, SUN, Observed
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.jit import Array, Record, Table, entry, kernel, table
from protocol.core.rotations import from_rotation_vector, matrix_of, multiply, quaternion, shortest_arc
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import put, scale, vector
from protocol.events import Code, Severity
from protocol.vehicle import Vehicle

_GUESSES = 8
_CAUTION = 4.0  # by which their log-likelihoods are divided, since the model is never exact
_UNKNOWN_RATE = 10 * DEGREE
_START_TILT = 10 * DEGREE
_APART = math.sin(20 * DEGREE)  # two directions that fix the attitude between them
_TOO_VAGUE = 1.0  # rad; a belief this uncertain cannot use a direction
_REPORT_EVERY = 60.0  # s between looks at the magnetometers' biases
_LEAST_BIAS = 100e-9  # T that is worth an event
Tuning = Annotated[Table, TUNING]


class Mekf(Filter):
    """Starts with no prior, from any attitude or direction; gates outliers; calibrates sensors; coasts through gaps."""

    class Settings(FilterSettings):
        gate: Positive = key(30.0, "", "A reading is dropped if its normalised squared innovation exceeds this.")
        restart_after: Positive = key(3.0, "s", "Act when a sensor has been dropped for this long, and three times.")
        rate_noise: NonNegative = key(0.0, "rad/s", "Added to the gyro's noise, for errors beyond its data sheet.")
        rate_error: NonNegative = key(0.005, "", "Deviation of the gyro's scale and alignment, which are estimated.")
        alignment: NonNegative = key(2.5 * DEGREE, "rad", "The same for each direction sensor's mount, on each axis.")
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
        settings = self.settings
        self._backlog = backlog = Backlog(self.observations, self.vehicle.inertia, self.period, directions=True)
        self._log, self._sources, self._kinds = backlog.log, backlog.sources, backlog.log.sources["kind"].tolist()
        self._tuning = table(TUNING, 1, **{name: getattr(settings, name) for name in TUNING.names or ()})
        blocks = [self._deviations(index) for index in range(len(self._sources))]
        self._prior = np.square([0.0] * 3 + [_UNKNOWN_RATE] * 3 + [value for block in blocks for value in block])
        places = SENSORS + np.cumsum([0.0, *map(len, blocks)])[:-1]
        self._memory, (*self._guesses, self._present) = beliefs(_GUESSES + 1, places, len(self._prior))
        self._live = self._guesses[:1]  # the likeliest is always the first
        self._live[0].state.covariance[...] = np.diag(self._prior)
        self._disputes = Disputes(backlog, settings.restart_after, self.events, self._start)
        self._announcement, self._has_started, self._reported_at = "", False, 0.0
        self._restarts = 0
        self._reported = {index: np.zeros(3) for index, kind in enumerate(self._kinds) if kind == VECTOR}

    @property
    def covariance(self) -> Array:
        """Of the attitude error and the bias of the gyro in use, both in body axes."""
        head, p = self._present.heads[0], self._present.state.covariance
        at, pick = int(self._present.places[int(head.lead)]), np.zeros((6, len(p)))
        pick[:3, TURN:SPIN], pick[3:, at : at + 3] = np.transpose(matrix_of(quaternion(head.attitude))), np.eye(3)
        return pick @ p @ pick.T

    def step(self, estimate: Estimate) -> None:
        log, tuning, best = self._log, self._tuning, self._live[0]
        self._backlog.gather(estimate)
        if self._disputes.outvoted:
            self._disputes.heed_the_ground()
        if (
            _advance(best, log, tuning, estimate.time, self.actuators.delivered, estimate.stored_momentum)
            or len(self._live) > 1
        ):
            self._review(estimate)
        self._memory[-1] = self._memory[0]
        outputs = estimate.attitude, estimate.rate, estimate.gyro_bias
        uncertainty = _forecast(self._present, log, tuning, *outputs)
        if len(self._live) > 1:
            uncertainty = math.hypot(uncertainty, self._ambiguity)
        estimate.uncertainty[0] = min(uncertainty, math.pi) if self._has_started else math.nan
        self.conclude(estimate, uncertainty)
        set_plainly(estimate, "restarts", self._restarts)
        if self._announcement and estimate.attitude_known:
            self._announce()
        if abs(estimate.time - self._reported_at) > _REPORT_EVERY:
            self._report_biases(estimate.time)

    def rehearse(self, estimate: Estimate) -> None:
        _absorb(self._present, self._log, self._tuning, False)
        _standing(self._present, self._log)
        _guess(self._present, self._log, 0, 0.0)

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

    def _review(self, estimate: Estimate) -> None:
        for belief in self._live[1:]:
            _absorb(belief, self._log, self._tuning, True)
        if len(self._live) > 1:
            self._weigh()
        best, ambiguous = self._live[0], len(self._live) > 1
        started, vague = best.heads["started"][0], best.state.covariance[:SPIN, :SPIN].trace() > _TOO_VAGUE**2
        time, with_gyro = _standing(best, self._log)
        for index in np.flatnonzero(best.tallies["heard"] == time).tolist():
            kind = self._kinds[index]
            needed = not started or (ambiguous if kind == ATTITUDE else vague)
            if needed and kind != RATE and not self._sources[index].outvoted:
                self._start(index, 0.0)
                return
        self._disputes.settle(self._live, time, with_gyro)

    def _weigh(self) -> None:
        """Put the likeliest guess first, and keep it alone once the others add little to its uncertainty."""
        heads = self._memory[:_GUESSES, : self._present.heads.itemsize // 8].view(self._present.heads.dtype)[:, 0]
        if likeliest := heads["cost"].argmin():
            self._memory[[0, likeliest]] = self._memory[[likeliest, 0]]
        weights = np.exp((heads["cost"][0] - heads["cost"]) / (2 * _CAUTION))
        angles = 2 * np.arccos(np.minimum(1.0, np.abs(heads["attitude"] @ heads["attitude"][0])))
        self._ambiguity = math.sqrt(weights @ angles**2 / weights.sum())
        best = self._live[0]
        known = best.tallies["known"][best.tallies["run"] > 0]
        spread, settled = (
            np.linalg.norm(np.cross(known[:, None], known), axis=2).max(initial=0.0),
            best.state.covariance[:SPIN, :SPIN].trace(),
        )
        if (spread > _APART and settled < _START_TILT**2) or self._ambiguity**2 < 0.2 * settled:
            self._live = self._guesses[:1]

    def _start(self, index: int, drift: float) -> None:
        """Start afresh from a sample of the oldest cycle. `drift` is a rate error that may have led the estimate astray."""
        best, source, from_attitude = self._live[0], self._sources[index], self._kinds[index] == ATTITUDE
        mean, p, _, _ = best.state
        time, with_gyro = _standing(best, self._log)
        if best.heads["started"][0] and not (from_attitude and len(self._live) == 1):
            # What was learnt of the sensors is in doubt too.
            first = int(best.places[self._kinds.count(RATE)]) if len(self._live) == 1 else SENSORS
            p[first:], p[:, first:], variances = (
                0.0,
                0.0,
                np.maximum(p.diagonal(), self._prior)[first:] + mean[first:] ** 2,
            )
            p[first:, first:], mean[first:] = np.diag(variances), 0.0
        if with_gyro:
            gyro = self._sources[int(best.heads["lead"][0])]
            drift = math.hypot(drift, gyro.bias * self._has_started, gyro.bias_walk * math.sqrt(abs(time)))
        elif best.heads["started"][0]:
            drift, mean[SPIN:SENSORS] = max(drift, _UNKNOWN_RATE), mean[SPIN:SENSORS] * (drift < _UNKNOWN_RATE)
        widen_drift(best, drift, with_gyro)
        best.tallies["trend"] = best.tallies["run"] = best.tallies["count"] = best.tallies["news"] = 0.0
        self._live = self._guesses[: 1 if from_attitude else _GUESSES]
        self._memory[1 : len(self._live)] = self._memory[0]
        for number, belief in enumerate(self._live):
            _guess(belief, self._log, index, math.tau * number / _GUESSES)
            _absorb(belief, self._log, self._tuning, False)
        self._announcement, self._has_started = (
            "restarted" if self._has_started and self._announcement != "started" else "started",
            True,
        )
        self._ambiguity, self._restarts = math.pi, self._restarts + 1
        if from_attitude:
            self._announce(f"the {source.label.replace('_', ' ')}")

    def _announce(self, sources: str = "") -> None:
        used = [one for one, run in zip(self._sources, self._present.tallies["run"], strict=True) if run > 0]
        names = dict.fromkeys(one.toward or f"the {one.label}" for one in used if one in self.observations.directions)
        severity = Severity.INFO if self._announcement == "started" else Severity.WARNING
        self.events.repeating(severity, Code.NAVIGATION, f"{self._announcement} from {sources or ' and '.join(names)}")
        self._announcement = ""

    def _report_biases(self, time: float) -> None:
        """Housekeeping has no place for a magnetometer's bias, so an event gives it whenever it has plainly changed."""
        self._reported_at, (mean, p, _, _) = time, self._present.state
        for index, told in self._reported.items():
            own = slice((at := int(self._present.places[index])) + OFFSET, at + GAIN)
            change, source = math.dist(mean[own], told), self._sources[index]
            if change**2 > max(25 * p[own, own].trace(), 0.1 * told @ told, _LEAST_BIAS**2):
                told[...] = mean[own]
                values = ", ".join(f"{value * 1e9:.0f}" for value in told)
                text = f"the {source.label} has a bias of about {values} nT, in body axes"
                self.events.tell(Severity.INFO, Code.NAVIGATION, text)


@entry
def _absorb(belief: Belief, log: Log, tunings: Tuning, moving: bool) -> None:
    """The oldest cycle: all of it, or for a belief that has just been started there, only attitudes and directions."""
    _run(belief, log, tunings[0], 0, moving, VECTOR)


@entry
def _advance(belief: Belief, log: Log, tunings: Tuning, time: float, torque: Array, stored: Array) -> bool:
    """File the present cycle and settle the oldest. Returns whether there is something to review."""
    file(log, time, torque, stored)
    _run(belief, log, tunings[0], 0, True, VECTOR)
    news = total_variance(belief.state.covariance, TURN) > _TOO_VAGUE**2
    for tally in belief.tallies:
        news |= tally.news != 0.0
    return news


@entry
def _forecast(belief: Belief, log: Log, tunings: Tuning, attitude: Array, rate: Array, bias: Array) -> float:
    """Run on to the present. Directions are left until they are settled, which loses little. Returns the uncertainty."""
    for step in range(1, len(log.cycles)):
        _run(belief, log, tunings[0], step, True, ATTITUDE)
    head, mean = belief.heads[0], belief.state.mean
    put(attitude, head.attitude)
    put(rate, vector(mean[SPIN:]))
    if head.lead >= 0:
        put(bias, vector(mean[int(belief.places[int(head.lead)]) :]))
    return math.sqrt(abs(total_variance(belief.state.covariance, TURN))) if head.started else math.nan


@kernel
def _run(belief: Belief, log: Log, tuning: Record, step: int, moving: bool, last_kind: int) -> None:
    if moving:
        predict(belief, log, tuning, cycle_at(log, step))
    for index, source in enumerate(log.sources):
        sample = sample_at(log, step, index)
        if math.isnan(sample.value[0]) or source.kind > last_kind or (source.kind == RATE and not moving):
            continue
        if source.kind != RATE or sample.share < 1.0:
            correct(belief, log, tuning.gate, step, index)
        elif not follow_gyro(belief, log, tuning, index, sample):
            belief.tallies[index].news, belief.tallies[index].run = DROPPED, 0.0


@entry
def _standing(belief: Belief, log: Log) -> tuple[float, bool]:
    """The time of the oldest cycle, and whether a gyro was working then."""
    return cycle_at(log, 0).time, has_gyro(belief, log)


@entry
def _guess(belief: Belief, log: Log, index: int, twist: float) -> None:
    """Take the attitude from a sample, vaguely enough that the update which follows can weigh it properly."""
    head, p, sample = belief.heads[0], belief.state.covariance, sample_at(log, 0, index)
    if log.sources[index].kind == ATTITUDE:
        put(head.attitude, sample.value)
        across = about = min(1e4 * sample.variance * belief.tallies[index].noisier + 1e-4, 1.0)
        axis = 1.0, 0.0, 0.0
    else:
        axis = vector(sample.inertial)
        level = shortest_arc(vector(sample.value), axis)
        put(head.attitude, multiply(from_rotation_vector(scale(axis, twist)), level))
        across, about = min(4 * sample.variance + _START_TILT**2, 0.1), (math.pi / _GUESSES) ** 2
    for i in range(3):
        for j in range(len(p)):
            p[i, j] = p[j, i] = (about - across) * axis[i] * axis[j] + across * (i == j) if j < 3 else 0.0
    head.started, head.cost = 1.0, 0.0
