"""The clock observes the time."""

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import Observed
from protocol.devices.clock import CLOCK


@register(CLOCK)
class ClockDriver(Driver):
    gives = Observed.TIME
