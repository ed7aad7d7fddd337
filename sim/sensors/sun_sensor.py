"""The Sun sensor: the direction of the Sun, outside eclipse and within the view of one of its heads."""

import math

import numpy as np

from protocol.core.jit import Array, entry
from protocol.core.rotations import rotate_back
from protocol.core.vectors import dot, put
from protocol.sensors import SunSensor as Sheet
from sim.deviations import Misaligned
from sim.wiring import Wiring


class SunSensor:
    def __init__(self, sheet: Sheet, truly: Misaligned, wiring: Wiring) -> None:
        edge = math.cos(sheet.field_of_view) if sheet.field_of_view < math.pi else -math.inf
        wires = wiring["true_sun_direction"], wiring["true_sunlit"], wiring["measured_sun_direction"]
        self._arguments = truly.mounts(sheet.mount)[0], np.array(sheet.boresights), edge, *wires

    def sense(self, time: float) -> None:
        _sense(*self._arguments)


@entry
def _sense(mount: Array, boresights: Array, edge: float, sun: Array, lit: Array, out: Array) -> None:
    put(out, rotate_back(mount, sun))
    seen = False
    for boresight in boresights:
        seen |= dot(boresight, out) >= edge
    if not (seen and lit[0]):
        out[0] = math.nan
