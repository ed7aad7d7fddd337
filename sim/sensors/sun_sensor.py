"""The Sun sensor: the direction of the Sun, outside eclipse and within the view of one of its heads."""

import math

import numpy as np

from protocol.core.jit import Array, Grid, bind, entry
from protocol.core.rotations import rotate_back
from protocol.core.vectors import dot, put
from protocol.devices.sun_sensor import SUN_SENSOR
from sim import models
from sim.sensors.base import Sensor


@models.register(SUN_SENSOR)
class SunSensor(Sensor):
    needs_sun = True

    def setup(self) -> None:
        edge = math.cos(self.sheet.field_of_view) if self.sheet.field_of_view < math.pi else -math.inf
        wires = self.wiring["true_sun_direction"], self.wiring["true_sunlit"], self.ideal
        self.sense = bind(_sense, self.mount, np.array(self.sheet.boresights), edge, *wires)


@entry
def _sense(mount: Array, boresights: Grid, edge: float, sun: Array, lit: Array, out: Array, time: float) -> None:
    put(out, rotate_back(mount, sun))
    seen = False
    for boresight in boresights:
        seen |= dot(boresight, out) >= edge
    if not (seen and lit[0]):
        out[:] = math.nan
