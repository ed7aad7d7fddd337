"""The GNSS receiver observes position, velocity and time."""

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.sensors.observations import Observed
from protocol.devices.gnss import GNSS


@register(GNSS)
class GnssDriver(Driver):
    gives = Observed.POSITION
