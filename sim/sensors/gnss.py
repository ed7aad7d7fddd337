"""The GNSS receiver: Earth-fixed position and velocity, and the time of the fix as a day and a second."""

import math
from typing import Annotated

from protocol.core.astro.space import DAY, to_earth_fixed
from protocol.core.jit import Array, Table, bind, entry
from protocol.core.rotations import rotate_back
from protocol.core.vectors import put
from protocol.devices.gnss import FIX, GNSS
from sim import models
from sim.sensors.base import Sensor


@models.register(GNSS)
class Gnss(Sensor):
    Deviations = None
    needs_orbit = True

    def setup(self) -> None:
        assert self.scenario.orbit
        wires = (
            self.wiring.world["frame"][0],
            self.wiring["true_position"],
            self.wiring["true_velocity"],
            self.ideal.view(FIX),
        )
        self.sense = bind(_sense, self.scenario.orbit.start_days, *wires)


@entry
def _sense(start_days: float, frame: Array, r: Array, v: Array, fixes: Annotated[Table, FIX], time: float) -> None:
    fix, days = fixes[0], start_days + time / DAY
    position, velocity = to_earth_fixed(rotate_back(frame, r), rotate_back(frame, v), days)
    put(fix.position, position)
    put(fix.velocity, velocity)
    fix.day = math.floor(days)
    fix.second = (days - fix.day) * DAY
