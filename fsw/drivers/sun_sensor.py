"""The Sun sensor observes the direction of the Sun."""

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.observations import SUN, Observed, Sighting
from fsw.values import Estimate
from protocol.devices.sun_sensor import SUN_SENSOR


@register(SUN_SENSOR)
class SunSensorDriver(Driver):
    gives, toward, precedence = Observed.DIRECTION, SUN, 0

    def sight(self, estimate: Estimate) -> Sighting | None:
        if not (self.fresh and (sun := self.sky.sun(estimate))):
            return None
        return Sighting(tuple(self.value.tolist()), sun, self.variance, self.age)
