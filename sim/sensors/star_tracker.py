"""The star tracker: the attitude of its own axes, unless the Sun, the Earth or a fast turn blinds it."""

import math
from typing import Any

from protocol.core.astro.space import EARTH_RADIUS
from protocol.core.jit import Array, bind, entry
from protocol.core.rotations import multiply, rotate
from protocol.core.settings import or_infinite
from protocol.core.vectors import clip, dot, norm, put, unit
from protocol.devices.star_tracker import STAR_TRACKER
from sim import models
from sim.sensors.base import Sensor

_BORESIGHT = 0.0, 0.0, 1.0


@models.register(STAR_TRACKER)
class StarTracker(Sensor):
    @classmethod
    def needs(cls, name: str, sheet: Any) -> dict[str, str]:
        wants = {"sun": sheet and sheet.sun_exclusion, "orbit": sheet and sheet.earth_exclusion is not None}
        keys = {"sun": "sun_exclusion", "orbit": "earth_exclusion"}
        return {what: f"star tracker's {keys[what]}" for what in wants if wants[what]}

    def setup(self) -> None:
        sheet, wiring = self.sheet, self.wiring
        if sheet.max_rate or sheet.sun_exclusion or sheet.earth_exclusion is not None:
            wires = (wiring[f"true_{name}"] for name in ("body_rate", "sun_direction", "sunlit", "position"))
            from_earth = math.nan if sheet.earth_exclusion is None else sheet.earth_exclusion
            limits = or_infinite(sheet.max_rate), sheet.sun_exclusion, from_earth
            self.sense = bind(_look, *limits, *wires, self.mount, wiring["true_attitude"], self.ideal)
        else:
            self.sense = bind(_sense, self.mount, wiring["true_attitude"], self.ideal)


@entry
def _sense(mount: Array, attitude: Array, out: Array, time: float) -> None:
    put(out, multiply(attitude, mount))


@entry
def _look(
    max_rate: float,
    from_sun: float,
    from_earth: float,
    rate: Array,
    sun: Array,
    lit: Array,
    position: Array,
    mount: Array,
    attitude: Array,
    out: Array,
    time: float,
) -> None:
    put(out, multiply(attitude, mount))
    blind = norm(rate) > max_rate
    if from_sun > 0.0 and lit[0]:
        blind |= dot(rotate(mount, _BORESIGHT), sun) > math.cos(from_sun)
    if from_earth >= 0.0:
        off_nadir = math.acos(clip(-dot(rotate(out, _BORESIGHT), unit(position)), -1.0, 1.0))
        blind |= off_nadir < math.asin(min(1.0, EARTH_RADIUS / norm(position))) + from_earth
    if blind:
        out[:] = math.nan
