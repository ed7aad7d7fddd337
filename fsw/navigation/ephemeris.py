"""Where and when the vehicle is, from fixes of its position and from its clock."""

import math
from typing import Annotated

import numpy as np

from fsw.observations import Observations, freshest
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.frames import Site, from_teme
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.rotations import rotate
from protocol.core.space import DAY, EARTH_RADIUS, J2, coast, to_inertial
from protocol.core.vectors import norm, put, vector
from protocol.devices.gnss import FIX

CLOCK = record(start_days=float, last_fix=float)


class Ephemeris:
    """Takes each fix as it is, and coasts between fixes under J2. Until the first, a clock gives the date."""

    def __init__(self, observations: Observations, site: Site) -> None:
        self._fixes = {fix: fix.value.view(FIX) for fix in observations.positions}
        self._clock = table(CLOCK, 1, start_days=math.nan, last_fix=math.nan)
        self._frame, self._in_teme = site.frame, np.full((2, 3), np.nan)
        self._start_days = math.nan  # by the clocks

    def step(self, estimate: Estimate) -> None:
        days, observations = math.nan, estimate.observations
        if self._fixes:
            fix, outputs = freshest(observations.positions), (estimate.position_inertial, estimate.velocity_inertial)
            state = outputs if self._frame == "TEME" else self._in_teme
            days = _follow(self._clock, self._fixes[fix], fix.age, estimate.time, estimate.elapsed, *state)
        if math.isnan(days) and observations.clocks:
            if (clock := freshest(observations.clocks)).fresh:
                second, day = clock.value.tolist()
                self._start_days = day + (second + clock.age - estimate.time) / DAY
            days = self._start_days + estimate.time / DAY
        set_plainly(estimate, "days", days)
        if self._frame != "TEME":
            estimate.frame = from_teme(self._frame, days)
            estimate.position_inertial, estimate.velocity_inertial = (rotate(estimate.frame, v) for v in self._in_teme)


@entry
def _follow(
    clocks: Annotated[Table, CLOCK],
    fixes: Annotated[Table, FIX],
    age: float,
    time: float,
    elapsed: float,
    position: Array,
    velocity: Array,
) -> float:
    clock, fix = clocks[0], fixes[0]
    days = fix.day + fix.second / DAY
    if norm(fix.position) > 0.9 * EARTH_RADIUS and days != clock.last_fix:  # false for NaN, and for a frozen receiver
        clock.last_fix, clock.start_days = days, days - (time - age) / DAY
        r, v = to_inertial(vector(fix.position), vector(fix.velocity), days)
        r, v = coast(r, v, age, J2)
    else:
        r, v = coast(vector(position), vector(velocity), elapsed, J2)
    put(position, r)
    put(velocity, v)
    return clock.start_days + time / DAY
