"""The gyro observes the body rate."""

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.observations import Observed
from protocol.devices.gyro import GYRO


@register(GYRO)
class GyroDriver(Driver):
    gives = Observed.RATE
