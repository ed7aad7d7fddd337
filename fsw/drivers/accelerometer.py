"""In a laboratory the accelerometer observes which way is up. In orbit it says nothing of the attitude."""

import numpy as np

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import NOISE_FLOOR, Observed
from fsw.values import Estimate
from protocol.core.astro.frames import UP
from protocol.core.astro.space import STANDARD_GRAVITY
from protocol.core.jit import Array
from protocol.core.vectors import Vector
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.vehicle import Vehicle

_JOSTLE = 0.05  # rad/s^2; the angular acceleration that is allowed for, away from the pivot


@register(ACCELEROMETER)
class AccelerometerDriver(Driver):
    gives, toward, precedence = Observed.DIRECTION, "gravity", 0

    @classmethod
    def serves(cls, vehicle: Vehicle) -> bool:
        return vehicle.site.in_lab

    def setup(self) -> None:
        self._arm, self.bias = np.array(self.sheet.position), self.bias / STANDARD_GRAVITY
        self.variance = (self.variance + _JOSTLE**2 * self._arm @ self._arm) / STANDARD_GRAVITY**2 + NOISE_FLOOR**2

    def convert(self, reading: Array, estimate: Estimate) -> Array:
        rate = estimate.rate
        return reading - rate * (rate @ self._arm) + self._arm * (rate @ rate)

    def inertial(self, estimate: Estimate) -> Vector:
        return UP
