"""The clock observes the time."""

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.sensors.observations import Observed
from protocol.devices.clock import CLOCK


@register(CLOCK)
class ClockDriver(Driver):
    gives = Observed.TIME
