"""The MEKF as a stage of the cycle: its keys, its priors, the order of its work, and its events."""

import math
from collections.abc import Sequence

import numpy as np

from fsw.navigation.base import Filter, FilterSettings
from fsw.navigation.delay_buffer import ATTITUDE, DIRECTION, RATE, VECTOR, DelayBuffer
from fsw.navigation.mekf.bank import MultipleModelBank
from fsw.navigation.mekf.cycle import advance, fusion_horizon, predict_output
from fsw.navigation.mekf.recovery import Recovery
from fsw.navigation.mekf.state import (
    ATTITUDE_ERROR,
    BODY_RATE,
    MAGNETOMETER_BIAS,
    MAGNETOMETER_SCALE,
    SETTINGS,
    attitude_variance,
)
from fsw.navigation.mekf.tuning import (
    BIAS_REPORT_SHARE,
    BIAS_REPORT_VARIANCES,
    DEFAULT_ALIGNMENT,
    DEFAULT_ALIGNMENT_IN_LAB,
    DEFAULT_GATE,
    DEFAULT_MAGNETOMETER_BIAS,
    DEFAULT_MAGNETOMETER_SCALE,
    DEFAULT_RATE_ERROR,
    DEFAULT_RESTART_AFTER,
    IDEAL_SENSOR_FLOORS,
    LEAST_BIAS_REPORT,
    LOST_SIGMA,
    NOISY_FACTOR,
    REPORT_EVERY,
)
from fsw.sensors.driver import knows_the_sun, observed, require, require_position
from fsw.sensors.observations import FIELD, NOISE_FLOOR, SUN, Observation, Observed, freshest
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.jit import Array, Table, bind, table
from protocol.core.rotations import matrix_of, quaternion
from protocol.core.settings import NonNegative, Positive, key
from protocol.events import Code, Severity
from protocol.vehicle import Vehicle


class Mekf(Filter):
    """Starts with no prior, from any attitude or direction; gates outliers; calibrates sensors; coasts through gaps."""

    tests_innovations = True

    class Settings(FilterSettings):
        gate: Positive = key(
            DEFAULT_GATE, "", "A reading is dropped if its normalised squared innovation exceeds this."
        )
        restart_after: Positive = key(
            DEFAULT_RESTART_AFTER, "s", "Act when a sensor has been dropped for this long, and three times."
        )
        rate_noise: NonNegative = key(0.0, "rad/s", "Added to the gyro's noise, for errors beyond its data sheet.")
        rate_error: NonNegative = key(
            DEFAULT_RATE_ERROR, "", "Deviation of the gyro's scale and alignment, which are estimated."
        )
        alignment: NonNegative | None = key(
            None, "rad", "Prior sigma of each direction sensor's mount; by default 2.5 deg, or 0.5 in a laboratory."
        )
        magnetometer_bias: NonNegative = key(
            DEFAULT_MAGNETOMETER_BIAS, "T", "Prior sigma of a magnetometer's bias, beyond its data sheet."
        )
        magnetometer_scale: NonNegative = key(
            DEFAULT_MAGNETOMETER_SCALE, "", "Prior sigma of a magnetometer's scale factor, beyond its data sheet."
        )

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
        """Whether the filter depends on a reference direction that only the vehicle's position gives."""
        if observed(vehicle, Observed.ATTITUDE):
            return False
        directions = observed(vehicle, Observed.DIRECTION)
        return (SUN in directions and not knows_the_sun(vehicle)) or (FIELD in directions and not vehicle.site.in_lab)

    def setup(self) -> None:
        self._delay_buffer = DelayBuffer(self.observations, self.vehicle.inertia, self.period, directions=True)
        buffer = self._delay_buffer.buffer
        self._sources = self._delay_buffer.sources
        self._kinds = buffer.sources["kind"].tolist()

        has_rated_errors = any(one.bias or one.scale_error for one in self.observations.directions)
        may_trust = self.settings.alignment is None and not has_rated_errors
        if self.settings.alignment is None:
            alignment = DEFAULT_ALIGNMENT_IN_LAB if self.vehicle.site.in_lab else DEFAULT_ALIGNMENT
            self.settings = self.settings.model_copy(update={"alignment": alignment})
        settings = table(SETTINGS, 1, **{name: getattr(self.settings, name) for name in SETTINGS.names or ()})
        prior_sigmas = [self._prior_sigmas(index) for index in range(len(self._sources))]

        self._bank = bank = MultipleModelBank(buffer, settings, prior_sigmas, may_trust)
        self._advance = bind(advance, bank.best, buffer, settings, self.actuators.delivered)
        self._predict_output = bind(predict_output, bank.best_memory, bank.output_memory, bank.output, buffer, settings)
        self._recovery = Recovery(self._delay_buffer, bank, self.settings.restart_after, self.events, self._start)

        # What events have told so far.
        self._start_is_untold = False
        self._has_told_a_start = False
        self._reported_at = 0.0
        self._reported_noisy: set[Observation] = set()
        self._reported_biases = {index: np.zeros(3) for index, kind in enumerate(self._kinds) if kind == VECTOR}

    def step(self, estimate: Estimate) -> None:
        bank, recovery = self._bank, self._recovery
        self._delay_buffer.gather(estimate)
        if recovery.outvoted:
            recovery.readmit_commanded()
        needs_review = self._advance(estimate.time, estimate.stored_momentum)
        if needs_review or len(bank.running) > 1:
            self._review()
            set_plainly(estimate, "restarts", bank.starts)
        sigma = self._predict_output(estimate.attitude, estimate.rate, estimate.gyro_bias)

        if bank.trusts_calibration:
            if freshest(self.observations.attitudes).fresh:
                bank.distrust_calibration()
            else:  # the directions may all be misaligned alike, which nothing has shown yet
                sigma = max(sigma, self.settings.alignment)
        uncertainty = min(math.hypot(sigma, bank.ambiguity, recovery.doubt), math.pi)
        estimate.uncertainty[0] = uncertainty
        self.update_attitude_known(estimate, uncertainty)

        if self._start_is_untold and estimate.attitude_known:
            self._tell_of_start(self._directions_in_use())
        if abs(estimate.time - self._reported_at) > REPORT_EVERY:
            self._reported_at = estimate.time
            self._report_biases()
            self._report_noise()

    @property
    def covariance(self) -> Array:
        """The present covariance of the attitude error and the lead gyro's bias, both in body axes."""
        state = self._bank.output
        core, p = state.core[0], state.gaussian.covariance
        bias = int(state.blocks[int(core.lead_gyro)])
        selection = np.zeros((6, len(p)))
        selection[:3, ATTITUDE_ERROR:BODY_RATE] = np.transpose(matrix_of(quaternion(core.attitude)))
        selection[3:, bias : bias + 3] = np.eye(3)
        return selection @ p @ selection.T

    def has_started(self, estimate: Estimate) -> bool:
        return estimate.attitude_known or bool(self._bank.starts)

    def refusals(self) -> dict[Observation, int]:
        return dict(zip(self._sources, map(int, self._bank.best.sensors["rejected_count"]), strict=True))

    def status_table(self) -> tuple[Sequence[Observation], Table]:
        return self._sources, self._bank.best.sensors

    def warm_up(self, estimate: Estimate) -> None:
        if self._sources:
            last = len(self._sources) - 1
            self._bank.best.sensors["heard_at"] = 0.0
            self._bank.partner(last, 0.0)
            self._bank.start(last, 0.0)
        super().warm_up(estimate)

    def _prior_sigmas(self, index: int) -> list[float]:
        """The sigmas of a sensor's block of states, before any sample."""
        source, kind, settings = self._sources[index], self._kinds[index], self.settings
        if kind == RATE:
            matrix = np.hypot(settings.rate_error, source.scale_error * np.eye(3))
            return [math.hypot(source.bias, NOISE_FLOOR)] * 3 + matrix.ravel().tolist()
        if kind == VECTOR:
            bias = float(np.hypot(source.bias, settings.magnetometer_bias))
            scale_factor = float(np.hypot(source.scale_error, settings.magnetometer_scale))
            return [settings.alignment] * 3 + [bias] * 3 + [scale_factor] * 3
        if kind == DIRECTION:
            return [math.hypot(source.bias, settings.alignment)] * 3
        return [source.bias] * 3

    def _review(self) -> None:
        """Do the rare work that kernels leave to Python: run the bank, start the filter, and answer alerts."""
        bank = self._bank
        if len(bank.running) > 1:
            bank.advance_others()
        time, has_gyro = fusion_horizon(bank.best, self._delay_buffer.buffer)
        index = self._sensor_to_start_from(time)
        if index is None:
            self._recovery.answer_alerts(time, has_gyro)
        else:
            self._start(index, 0.0)

    def _sensor_to_start_from(self, time: float) -> int | None:
        """A sensor of the oldest cycle, if the filter has not started, is lost, or has a bank that it can decide."""
        bank = self._bank
        is_lost = attitude_variance(bank.best) > LOST_SIGMA**2
        for index in np.flatnonzero(bank.best.sensors["heard_at"] == time).tolist():
            kind = self._kinds[index]
            if kind == RATE or self._sources[index].outvoted:
                continue
            decides_bank = len(bank.running) > 1 and (kind == ATTITUDE or bank.partner(index, time) is not None)
            if decides_bank or not bank.starts or (is_lost and kind != ATTITUDE):
                return int(index)
        return None

    def _start(self, index: int, drift: float) -> None:
        """Start from a sensor. A start from directions is told only once the attitude is known."""
        self._bank.start(index, drift)
        self._start_is_untold = True
        if self._kinds[index] == ATTITUDE:
            self._tell_of_start(f"the {self._sources[index].label.replace('_', ' ')}")

    def _directions_in_use(self) -> str:
        """The directions that are being fused, in words."""
        names = [
            source.toward or f"the {source.label}"
            for source, kind, sensor in zip(self._sources, self._kinds, self._bank.best.sensors, strict=True)
            if kind >= DIRECTION and sensor.streak > 0
        ]
        return " and ".join(dict.fromkeys(names))

    def _tell_of_start(self, sources: str) -> None:
        if self._has_told_a_start:
            self.events.repeating(Severity.WARNING, Code.NAVIGATION, f"restarted from {sources}")
        else:
            self.events.repeating(Severity.INFO, Code.NAVIGATION, f"started from {sources}")
        self._start_is_untold = False
        self._has_told_a_start = True

    def _report_noise(self) -> None:
        """Tell once of each noisy sensor. An ideal one is left out, since any error of a model would be laid to it."""
        for source, noisier in zip(self._sources, self._bank.best.sensors["noise_factor"].tolist(), strict=True):
            is_ideal = source.variance <= IDEAL_SENSOR_FLOORS * NOISE_FLOOR**2
            if noisier > NOISY_FACTOR and source not in self._reported_noisy and not is_ideal:
                self._reported_noisy.add(source)
                text = (
                    f"{source.label} is {math.sqrt(noisier):.0f} times as noisy as its data sheet, and counts for less"
                )
                self.events.tell(Severity.WARNING, Code.DEGRADED, text, device=source.device, number=source.number)

    def _report_biases(self) -> None:
        """Tell of each magnetometer's bias that has plainly changed, since housekeeping has no place for it."""
        if self._start_is_untold:
            return
        state = self._bank.output
        for index, reported in self._reported_biases.items():
            block = int(state.blocks[index])
            states = slice(block + MAGNETOMETER_BIAS, block + MAGNETOMETER_SCALE)
            bias = state.gaussian.mean[states]
            threshold_squared = max(
                BIAS_REPORT_VARIANCES * state.gaussian.covariance[states, states].trace(),
                BIAS_REPORT_SHARE * reported @ reported,
                LEAST_BIAS_REPORT**2,
            )
            if math.dist(bias, reported) ** 2 > threshold_squared:
                reported[...] = bias
                values = ", ".join(f"{value * 1e9:.0f}" for value in bias)
                source = self._sources[index]
                text = f"the {source.label} has a bias of about {values} nT, in body axes"
                self.events.tell(Severity.INFO, Code.NAVIGATION, text, device=source.device, number=source.number)
