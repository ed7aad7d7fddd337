"""The Sun sensor observes the direction of the Sun."""

import math

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import SUN, Observed, Samples, put_direction
from fsw.values import Estimate
from protocol.devices.sun_sensor import SUN_SENSOR


@register(SUN_SENSOR)
class SunSensorDriver(Driver):
    gives, toward, precedence = Observed.DIRECTION, SUN, 0

    def sight(self, estimate: Estimate, sample: Samples) -> None:
        if self.fresh and (sun := self.reference_models.sun(estimate)):
            put_direction(sample, self.value, sun, self.variance, math.nan)
