"""The star tracker: the attitude of its own axes, unless the Sun or a fast turn blinds it."""

import math

from protocol.core.jit import Arguments, Array, entry
from protocol.core.rotations import multiply, rotate
from protocol.core.settings import or_infinite
from protocol.core.vectors import dot, norm, put
from protocol.sensors import StarTracker as Sheet
from sim.deviations import Misaligned
from sim.wiring import Wiring


class StarTracker:
    def __init__(self, sheet: Sheet, truly: Misaligned, wiring: Wiring) -> None:
        names = "true_attitude", "true_body_rate", "true_sun_direction", "true_sunlit", "measured_attitude"
        limits = or_infinite(sheet.max_rate), sheet.sun_exclusion
        self._arguments: Arguments = truly.mounts(sheet.mount)[0], *limits, *(wiring[name] for name in names)

    def sense(self, time: float) -> None:
        _sense(*self._arguments)


@entry
def _sense(
    mount: Array, max_rate: float, exclusion: float, attitude: Array, rate: Array, sun: Array, lit: Array, out: Array
) -> None:
    dazzled = exclusion > 0.0 and lit[0] and dot(rotate(mount, (0.0, 0.0, 1.0)), sun) > math.cos(exclusion)
    put(out, multiply(attitude, mount))
    if dazzled or norm(rate) > max_rate:
        out[0] = math.nan
