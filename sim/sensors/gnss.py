"""The GNSS receiver: Earth-fixed position and velocity, and the time of the fix as a day and a second."""

import math

from protocol.core.jit import Arguments, Array, entry
from protocol.core.space import DAY, to_earth_fixed
from protocol.core.vectors import put, vector
from sim.wiring import Wiring


class Gnss:
    def __init__(self, start_days: float, wiring: Wiring) -> None:
        names = "true_position", "true_velocity", "measured_position", "measured_velocity"
        self._arguments: Arguments = start_days, *(wiring[name] for name in (*names, "measured_day", "measured_second"))

    def sense(self, time: float) -> None:
        _sense(time, *self._arguments)


@entry
def _sense(
    time: float, start_days: float, r: Array, v: Array, position: Array, velocity: Array, day: Array, second: Array
) -> None:
    days = start_days + time / DAY
    fixed = to_earth_fixed(vector(r), vector(v), days)
    put(position, fixed[0])
    put(velocity, fixed[1])
    day[0] = math.floor(days)
    second[0] = (days - day[0]) * DAY
