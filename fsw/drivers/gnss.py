"""The GNSS receiver observes position, velocity and time."""

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import Observed
from protocol.devices.gnss import GNSS


@register(GNSS)
class GnssDriver(Driver):
    gives = Observed.POSITION
