"""Where and when the vehicle is, from fixes of its position, from an uplinked orbit and from its clock."""

import math
from typing import Annotated

import numpy as np

from fsw.sensors.observations import MISSED_SAMPLES, Observation, Observations, freshest
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.astro.frames import Site, from_teme
from protocol.core.astro.propagator import Propagator
from protocol.core.astro.space import DAY, EARTH_RADIUS, J2, coast, to_inertial
from protocol.core.jit import Array, Table, entry, kernel, record, table
from protocol.core.rotations import rotate
from protocol.core.vectors import Vector, norm, put, subtract, vector
from protocol.devices.gnss import FIX
from protocol.errors import InputError
from protocol.events import Code, Events, Severity

CLOCK = record(start_days=float, fixed_at=float, time=float, proven=int)  # the last counts fixes that fitted in a row
# A receiver's last fix, how many in a row have followed from the one before, and how many have been refused.
TRACK = record(days=float, position=3, velocity=3, steady=int, refused=int, deviation=float)
_PROOF = 5  # fixes
_SCATTER, _SPEED_ERROR, _UNMODELLED = 1000.0, 2.0, 0.01  # m, m/s and m/s^2 by which a coast and a fix may part
_CLOCK_STEP = 10.0  # s; after a greater step of the date, nothing can be compared
_FIX_LASTS = 6000.0  # s; about an orbit, after which a fix is no better than an uplinked orbit
_UPLINK_EVERY = 10.0  # s between looks at that
_LONGEST_COAST = 3600.0  # s in one cycle; after a longer gap the position is unknown


class Ephemeris:
    """Takes each fix that fits the orbit so far, and coasts between fixes under J2. While there is none, the
    uplinked orbit stands in, at the date that a clock gives or else the one that came with it."""

    def __init__(self, observations: Observations, site: Site, events: Events) -> None:
        self._receivers = [
            (one, one.value.view(FIX), table(TRACK, 1, days=math.nan, deviation=math.sqrt(one.variance)))
            for one in observations.positions
        ]
        self._clock, self._events = table(CLOCK, 1, start_days=math.nan, fixed_at=-math.inf), events
        self._frame, self._in_teme = site.frame, () if site.frame == "TEME" else tuple(np.full((2, 3), np.nan))
        self._uplink = site.uplink and Propagator(site.uplink)
        self._start_days = site.uplink.start_days if site.uplink else math.nan  # until a clock says otherwise
        self._looked_at, self._outvoted = -math.inf, set[Observation]()

    def step(self, estimate: Estimate) -> None:
        observations, time = estimate.observations, estimate.time
        position, velocity = self._in_teme or (estimate.position_inertial, estimate.velocity_inertial)
        days = _coast_on(self._clock, time, position, velocity)
        for receiver, fix, track in self._receivers:
            if receiver.fresh:
                days = self._offer(receiver, fix, track, position, velocity)
        if math.isnan(days):
            if observations.clocks and (clock := freshest(observations.clocks)).fresh:
                second, day = clock.value.tolist()
                self._start_days = day + (second + clock.age - time) / DAY
            days = self._start_days + time / DAY
        if self._uplink and abs(time - self._looked_at) >= _UPLINK_EVERY:
            self._looked_at = time
            if time - self._clock["fixed_at"][0] > _FIX_LASTS:
                position[...], velocity[...] = self._uplinked(days)
        set_plainly(estimate, "days", days)
        if self._in_teme:
            estimate.frame = from_teme(self._frame, days)
            estimate.position_inertial, estimate.velocity_inertial = (rotate(estimate.frame, v) for v in self._in_teme)

    def _offer(self, receiver: Observation, fix: Table, track: Table, position: Array, velocity: Array) -> float:
        """Returns the date. A receiver is outvoted once several fixes in a row do not fit."""
        if receiver in self._outvoted and not receiver.outvoted:  # the ground has put it back
            track["refused"] = self._clock["proven"] = 0
        days, refused = _take(self._clock, track, fix, receiver.age, position, velocity)
        receiver.outvoted = "its fixes do not fit the orbit" if refused >= MISSED_SAMPLES else ""
        (self._outvoted.add if receiver.outvoted else self._outvoted.discard)(receiver)
        if 0 < refused <= MISSED_SAMPLES:
            self._events.repeating(
                Severity.WARNING,
                Code.OUTLIER,
                f"a {receiver.label} fix is far from the orbit; dropped",
                device=receiver.device,
                number=receiver.number,
            )
        return days

    def _uplinked(self, days: float) -> Array:
        """NaN for a date that is out of reach, as a wrong clock may give."""
        try:
            return np.array(self._uplink.in_teme((days - self._uplink.start_days) * DAY, DAY))
        except InputError:
            return np.full((2, 3), np.nan)


@entry
def _coast_on(clocks: Annotated[Table, CLOCK], time: float, position: Array, velocity: Array) -> float:
    """Returns the date."""
    clock = clocks[0]
    elapsed, clock.time = time - clock.time, time
    if abs(elapsed) <= _LONGEST_COAST:
        r, v = coast(vector(position), vector(velocity), elapsed, J2)
    else:
        r = v = math.nan, math.nan, math.nan
        clock.fixed_at, clock.proven = -math.inf, 0
    put(position, r)
    put(velocity, v)
    return clock.start_days + time / DAY


@entry
def _take(
    clocks: Annotated[Table, CLOCK],
    tracks: Annotated[Table, TRACK],
    fixes: Annotated[Table, FIX],
    age: float,
    position: Array,
    velocity: Array,
) -> tuple[float, int]:
    """Returns the date, and how many fixes in a row have been refused."""
    clock, track, fix = clocks[0], tracks[0], fixes[0]
    days, now = fix.day + fix.second / DAY, clock.start_days + clock.time / DAY
    if not norm(fix.position) > 0.9 * EARTH_RADIUS or days == track.days:  # as of a frozen receiver
        return now, track.refused
    r, v = to_inertial(vector(fix.position), vector(fix.velocity), days)
    gap, ahead = (days - track.days) * DAY, (days - now) * DAY
    follows = abs(gap) <= _LONGEST_COAST and _fits(track.position, track.velocity, gap, r, gap, track.deviation)
    track.days, track.steady = days, (track.steady + 1) * follows
    put(track.position, r)
    put(track.velocity, v)

    comparable = abs(ahead + age) < _CLOCK_STEP
    fits = comparable and _fits(position, velocity, ahead, r, clock.time - clock.fixed_at, track.deviation)
    doubted = track.refused >= MISSED_SAMPLES and track.steady < _PROOF
    if comparable and clock.proven >= _PROOF and (doubted or not fits):
        track.refused += 1
        return now, track.refused
    track.refused = 0
    if clock.fixed_at != clock.time:  # or a finer receiver has spoken
        clock.proven, clock.fixed_at = (clock.proven + 1) * fits, clock.time
        clock.start_days = days - (clock.time - age) / DAY
        r, v = coast(r, v, age, J2)
        put(position, r)
        put(velocity, v)
    return clock.start_days + clock.time / DAY, 0


@kernel
def _fits(position: Array, velocity: Array, ahead: float, fix: Vector, coasted: float, deviation: float) -> bool:
    """Whether a state, carried `ahead`, is as near a fix as it should be after it has `coasted` for so long."""
    allowed = _SCATTER + 10 * deviation + _SPEED_ERROR * abs(coasted) + _UNMODELLED * coasted**2 / 2
    return norm(subtract(coast(vector(position), vector(velocity), ahead, J2)[0], fix)) < allowed
