"""The star tracker observes the attitude."""

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.observations import Observed
from protocol.devices.star_tracker import STAR_TRACKER


@register(STAR_TRACKER)
class StarTrackerDriver(Driver):
    gives = Observed.ATTITUDE
