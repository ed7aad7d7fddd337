"""The magnetometer observes the direction of the field, which an on-board model gives in inertial axes."""

from collections import deque

import numpy as np

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import FIELD, NOISE_FLOOR, Observed, Samples, put_direction
from fsw.sensors.reference_models import FIELD_MODEL_ERROR
from fsw.values import Estimate
from protocol.core.jit import Array
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.devices.magnetorquer import QUIET
from protocol.devices.sheets import axes_of

_COIL_DOUBT = 0.1  # the share of the coils' field that may be left after it has been subtracted
_LASTS = 60.0  # s for which that may stay the same, so that the samples in between are together worth only one


@register(MAGNETOMETER)
class MagnetometerDriver(Driver):
    """Its value is the whole field, less the iron and the coils' field that its sheet describes. If the coils have a
    duty cycle, only the samples that were taken while they were quiet are used. Otherwise a sample counts for less
    the stronger their field is."""

    gives, toward, precedence = Observed.DIRECTION, FIELD, 2

    def must_convert(self) -> bool:
        sheet, coils = self.sheet, self.vehicle.spacecraft.magnetorquers
        return bool(sheet.hard_iron or sheet.soft_iron or sheet.coupling(coils).any() or coils.duty_cycle < 1)

    def setup(self) -> None:
        sheet, coils, period = self.sheet, self.vehicle.spacecraft.magnetorquers, self.vehicle.period
        errors = sheet.noise**2 + sheet.resolution**2 / 12 + sheet.bias**2
        self._squared_error = errors + (0.0 if self.vehicle.site.in_lab else FIELD_MODEL_ERROR**2)
        self._disturbance, axes = 0.0, axes_of(sheet.mount)
        self._hard, self._coupling = (sheet.hard_iron or np.zeros(3)) @ axes, sheet.coupling(coils) @ axes
        self._unbend = axes.T @ np.linalg.inv(sheet.soft_iron or np.eye(3)) @ axes
        self._quiet = QUIET * self.vehicle.limits("magnetorquer") if coils.duty_cycle < 1 else np.inf
        self._dipoles = deque([np.zeros(coils.count)], maxlen=1 + sheet.ticks_late(period))  # from its sample until now

    def step(self, estimate: Estimate) -> None:
        if self.actuators:
            self._dipoles.append(self.actuators.coils["level"].copy())
        super().step(estimate)

    def convert(self, reading: Array, estimate: Estimate) -> Array | None:
        if (np.abs(dipoles := self._dipoles[0]) > self._quiet).any():
            return None
        from_coils = dipoles @ self._coupling
        self._disturbance = _COIL_DOUBT**2 * max(1.0, _LASTS / self.interval) * from_coils @ from_coils
        return self._unbend @ (reading - self._hard - from_coils)

    def sight(self, estimate: Estimate, sample: Samples) -> None:
        if self.fresh and (field := self.reference_models.field(estimate, self.age)):
            put_direction(sample, self.value, field, NOISE_FLOOR**2, self._squared_error + self._disturbance)
