"""The Sun sensor."""

import math

from protocol.core.layout import XYZ, Channel
from protocol.core.settings import (
    Axis,
    Positive,
    key,
)
from protocol.devices.kind import Form, SensorKind, kinds
from protocol.devices.sheets import Mounted


class SunSensor(Mounted):
    """Reports the direction of the Sun while one of its heads sees it."""

    boresights: list[Axis] = key([[0.0, 0.0, 1.0]], "", "Where each head looks, in sensor axes.", min_length=1)
    field_of_view: Positive = key(math.pi, "rad", "Half-angle of each head; by default the whole sky.")


SUN_SENSOR = kinds.add(
    SensorKind(
        "sun_sensor",
        SunSensor,
        [Channel("sun_direction", "", XYZ)],
        slot=8,
        form=Form.DIRECTION,
        may_be_blind=True,
        gross_error=0.2,
        often_blind=True,
    )
)
