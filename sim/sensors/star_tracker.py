"""The star tracker: the attitude of its own axes, unless the Sun or a fast turn blinds it."""

import math
from typing import Any

from protocol.core.jit import Array, bind, entry
from protocol.core.rotations import multiply, rotate
from protocol.core.settings import or_infinite
from protocol.core.vectors import dot, norm, put
from protocol.devices.star_tracker import STAR_TRACKER
from sim import models
from sim.sensors.base import Sensor


@models.register(STAR_TRACKER)
class StarTracker(Sensor):
    @classmethod
    def lacks_orbit(cls, name: str, sheet: Any) -> str:
        return "star tracker's sun_exclusion" if sheet.sun_exclusion else ""

    def setup(self) -> None:
        wires = (self.wiring[f"true_{name}"] for name in ("attitude", "body_rate", "sun_direction", "sunlit"))
        limits = or_infinite(self.sheet.max_rate), self.sheet.sun_exclusion
        self.sense = bind(_sense, self.mount, *limits, *wires, self.ideal)


@entry
def _sense(
    mount: Array,
    max_rate: float,
    exclusion: float,
    attitude: Array,
    rate: Array,
    sun: Array,
    lit: Array,
    out: Array,
    time: float,
) -> None:
    dazzled = exclusion > 0.0 and lit[0] and dot(rotate(mount, (0.0, 0.0, 1.0)), sun) > math.cos(exclusion)
    put(out, multiply(attitude, mount))
    if dazzled or norm(rate) > max_rate:
        out[:] = math.nan
