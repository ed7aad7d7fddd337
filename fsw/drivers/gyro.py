"""The gyro observes the body rate."""

import math

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import Observed
from protocol.devices.gyro import GYRO

_AS_WALK = 0.12  # 1/s^0.5; a random walk of this share of the bias instability matches it over 100 s


@register(GYRO)
class GyroDriver(Driver):
    gives = Observed.RATE

    def setup(self) -> None:
        flicker = self.sheet.bias_instability
        self.bias, self.bias_walk = math.hypot(self.bias, 2 * flicker), math.hypot(self.bias_walk, _AS_WALK * flicker)
