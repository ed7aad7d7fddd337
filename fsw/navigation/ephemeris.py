"""Where and when the vehicle is, from fixes of its position, from an uplinked orbit and from its clock."""

import math
from typing import Annotated

import numpy as np

from fsw.observations import Observations, freshest
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.frames import Site, from_teme
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.orbit import Propagator
from protocol.core.rotations import rotate
from protocol.core.space import DAY, EARTH_RADIUS, J2, coast, to_inertial
from protocol.core.vectors import norm, put, vector
from protocol.devices.gnss import FIX
from protocol.errors import InputError

CLOCK = record(start_days=float, last_fix=float, fixed_at=float, time=float)
_FIX_LASTS = 6000.0  # s; about an orbit, after which a fix is no better than an uplinked orbit
_UPLINK_EVERY = 10.0  # s between looks at that
_LONGEST_COAST = 3600.0  # s in one cycle; after a longer gap the position is unknown


class Ephemeris:
    """Takes each fix as it is, and coasts between fixes under J2. While there is none, the uplinked orbit stands in,
    at the date that a clock gives or else the one that came with it."""

    def __init__(self, observations: Observations, site: Site) -> None:
        self._fixes = {fix: fix.value.view(FIX) for fix in observations.positions}
        self._no_fix = table(FIX, 1, position=math.nan)
        self._clock = table(CLOCK, 1, start_days=math.nan, last_fix=math.nan, fixed_at=-math.inf)
        self._frame, self._in_teme = site.frame, np.full((2, 3), np.nan)
        self._uplink = site.uplink and Propagator(site.uplink)
        self._start_days = site.uplink.start_days if site.uplink else math.nan  # until a clock says otherwise
        self._looked_at = -math.inf

    def step(self, estimate: Estimate) -> None:
        observations, time = estimate.observations, estimate.time
        fix, outputs = freshest(observations.positions), (estimate.position_inertial, estimate.velocity_inertial)
        state = outputs if self._frame == "TEME" else self._in_teme
        days = _follow(self._clock, self._fixes.get(fix, self._no_fix), fix.age, time, *state)
        if math.isnan(days):
            if observations.clocks and (clock := freshest(observations.clocks)).fresh:
                second, day = clock.value.tolist()
                self._start_days = day + (second + clock.age - time) / DAY
            days = self._start_days + time / DAY
        if self._uplink and abs(time - self._looked_at) >= _UPLINK_EVERY:
            self._looked_at = time
            if time - self._clock["fixed_at"][0] > _FIX_LASTS:
                state[0][...], state[1][...] = self._uplinked(days)
        set_plainly(estimate, "days", days)
        if self._frame != "TEME":
            estimate.frame = from_teme(self._frame, days)
            estimate.position_inertial, estimate.velocity_inertial = (rotate(estimate.frame, v) for v in self._in_teme)

    def _uplinked(self, days: float) -> Array:
        """NaN for a date that is out of reach, as a wrong clock may give."""
        try:
            return np.array(self._uplink.in_teme((days - self._uplink.start_days) * DAY, DAY))
        except InputError:
            return np.full((2, 3), np.nan)


@entry
def _follow(
    clocks: Annotated[Table, CLOCK],
    fixes: Annotated[Table, FIX],
    age: float,
    time: float,
    position: Array,
    velocity: Array,
) -> float:
    clock, fix = clocks[0], fixes[0]
    days, elapsed, clock.time = fix.day + fix.second / DAY, time - clock.time, time
    if norm(fix.position) > 0.9 * EARTH_RADIUS and days != clock.last_fix:  # false for NaN, and for a frozen receiver
        clock.last_fix, clock.fixed_at, clock.start_days = days, time, days - (time - age) / DAY
        r, v = to_inertial(vector(fix.position), vector(fix.velocity), days)
        r, v = coast(r, v, age, J2)
    elif abs(elapsed) <= _LONGEST_COAST:
        r, v = coast(vector(position), vector(velocity), elapsed, J2)
    else:
        r = v = math.nan, math.nan, math.nan
        clock.fixed_at = -math.inf
    put(position, r)
    put(velocity, v)
    return clock.start_days + time / DAY
