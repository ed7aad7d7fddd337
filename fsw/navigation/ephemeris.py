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

CLOCK = record(
    start_days=float,  # the date at time zero
    time=float,
    fixed_at=float,  # the time of the last fix that was taken
    proven=int,  # fixes in a row that fitted the propagated orbit
)
TRACK = record(
    days=float,  # the date of a receiver's last fix, and that fix in inertial axes
    position=3,
    velocity=3,
    steady=int,  # its fixes in a row that followed from the one before
    rejected=int,  # its fixes in a row that were rejected
    sigma=float,  # m of noise
)
_PROOF = 5  # fixes in a row, after which an orbit or a receiver is believed
_SCATTER = 1000.0  # m by which a fix may differ from the propagated orbit at once
_SPEED_ERROR = 2.0  # m/s by which that allowance grows
_UNMODELLED = 0.01  # m/s^2 by which it grows too
_NOISE_SIGMAS = 10  # of the receiver's noise that are allowed besides
_CLOCK_STEP = 10.0  # s; after a greater step of the date, nothing can be compared
_FIX_LASTS = 6000.0  # s; about an orbit, after which a fix is no better than an uplinked orbit
_UPLINK_EVERY = 10.0  # s between evaluations of the uplinked orbit
_LONGEST_COAST = 3600.0  # s in one cycle; after a longer gap the position is unknown


class Ephemeris:
    """Takes each fix that fits the orbit so far, and coasts between fixes under J2. While there is none, the
    uplinked orbit stands in, at the date that a clock gives or else the one that came with it."""

    def __init__(self, observations: Observations, site: Site, events: Events) -> None:
        self._receivers = [
            (one, one.value.view(FIX), table(TRACK, 1, days=math.nan, sigma=math.sqrt(one.variance)))
            for one in observations.positions
        ]
        self._clock = table(CLOCK, 1, start_days=math.nan, fixed_at=-math.inf)
        self._events = events
        self._frame = site.frame
        # The position and the velocity are propagated in TEME, so any other frame needs a copy of them.
        self._in_teme = () if site.frame == "TEME" else tuple(np.full((2, 3), np.nan))
        self._uplink = site.uplink and Propagator(site.uplink)
        self._start_days = site.uplink.start_days if site.uplink else math.nan  # until a clock says otherwise
        self._uplink_used_at = -math.inf
        self._outvoted: set[Observation] = set()

    def step(self, estimate: Estimate) -> None:
        """Set the date, the position and the velocity of the estimate."""
        observations, time = estimate.observations, estimate.time
        position, velocity = self._in_teme or (estimate.position_inertial, estimate.velocity_inertial)
        days = _propagate_orbit(self._clock, time, position, velocity)
        for receiver, fix, track in self._receivers:
            if receiver.fresh:
                days = self._use_fix(receiver, fix, track, position, velocity)
        if math.isnan(days):
            if observations.clocks:
                self._set_date(freshest(observations.clocks), time)
            days = self._start_days + time / DAY
        if self._uplink and abs(time - self._uplink_used_at) >= _UPLINK_EVERY:
            self._uplink_used_at = time
            if time - self._clock["fixed_at"][0] > _FIX_LASTS:
                position[...], velocity[...] = self._uplinked(days)
        set_plainly(estimate, "days", days)
        if self._in_teme:
            estimate.frame = from_teme(self._frame, days)
            estimate.position_inertial, estimate.velocity_inertial = (rotate(estimate.frame, v) for v in self._in_teme)

    def _set_date(self, clock: Observation, time: float) -> None:
        if clock.fresh:
            second, day = clock.value.tolist()
            self._start_days = day + (second + clock.age - time) / DAY

    def _use_fix(self, receiver: Observation, fix: Table, track: Table, position: Array, velocity: Array) -> float:
        """Take a fix if it fits, and return the date. A receiver is outvoted once several in a row do not fit."""
        if receiver in self._outvoted and not receiver.outvoted:  # the ground has put it back
            track["rejected"] = self._clock["proven"] = 0
        days, rejected = _test_and_take_fix(self._clock, track, fix, receiver.age, position, velocity)
        if rejected >= MISSED_SAMPLES:
            receiver.outvoted = "its fixes do not fit the orbit"
            self._outvoted.add(receiver)
        else:
            receiver.outvoted = ""
            self._outvoted.discard(receiver)
        if 0 < rejected <= MISSED_SAMPLES:
            self._events.repeating(
                Severity.WARNING,
                Code.OUTLIER,
                f"a {receiver.label} fix is far from the orbit; dropped",
                device=receiver.device,
                number=receiver.number,
            )
        return days

    def _uplinked(self, days: float) -> Array:
        """The uplinked orbit's position and velocity, or NaN at a date out of its reach, as a wrong clock may give."""
        try:
            return np.array(self._uplink.in_teme((days - self._uplink.start_days) * DAY, DAY))
        except InputError:
            return np.full((2, 3), np.nan)


@entry
def _propagate_orbit(clocks: Annotated[Table, CLOCK], time: float, position: Array, velocity: Array) -> float:
    """Propagate the position and the velocity to this time, and return the date."""
    clock = clocks[0]
    elapsed = time - clock.time
    clock.time = time
    if abs(elapsed) <= _LONGEST_COAST:
        r, v = coast(vector(position), vector(velocity), elapsed, J2)
    else:
        r = v = math.nan, math.nan, math.nan
        clock.fixed_at = -math.inf
        clock.proven = 0
    put(position, r)
    put(velocity, v)
    return clock.start_days + time / DAY


@entry
def _test_and_take_fix(
    clocks: Annotated[Table, CLOCK],
    tracks: Annotated[Table, TRACK],
    fixes: Annotated[Table, FIX],
    age: float,
    position: Array,
    velocity: Array,
) -> tuple[float, int]:
    """Take a fix unless it contradicts a proven orbit. Returns the date, and the count of rejections in a row."""
    clock, track, fix = clocks[0], tracks[0], fixes[0]
    days = fix.day + fix.second / DAY
    now = clock.start_days + clock.time / DAY
    if not norm(fix.position) > 0.9 * EARTH_RADIUS or days == track.days:  # as of a frozen receiver
        return now, track.rejected
    r, v = to_inertial(vector(fix.position), vector(fix.velocity), days)
    gap = (days - track.days) * DAY
    ahead = (days - now) * DAY
    follows = abs(gap) <= _LONGEST_COAST and _fits(track.position, track.velocity, gap, r, gap, track.sigma)
    track.days = days
    track.steady = track.steady + 1 if follows else 0
    put(track.position, r)
    put(track.velocity, v)

    comparable = abs(ahead + age) < _CLOCK_STEP
    fits = comparable and _fits(position, velocity, ahead, r, clock.time - clock.fixed_at, track.sigma)
    doubted = track.rejected >= MISSED_SAMPLES and track.steady < _PROOF
    if comparable and clock.proven >= _PROOF and (doubted or not fits):
        track.rejected += 1
        return now, track.rejected
    track.rejected = 0
    if clock.fixed_at != clock.time:  # otherwise a finer receiver has already given this cycle's fix
        clock.proven = clock.proven + 1 if fits else 0
        clock.fixed_at = clock.time
        clock.start_days = days - (clock.time - age) / DAY
        r, v = coast(r, v, age, J2)
        put(position, r)
        put(velocity, v)
    return clock.start_days + clock.time / DAY, 0


@kernel
def _fits(position: Array, velocity: Array, ahead: float, fix: Vector, coasted: float, sigma: float) -> bool:
    """Whether a state, propagated `ahead`, is as near a fix as it should be after it has `coasted` for so long."""
    allowed = _SCATTER + _NOISE_SIGMAS * sigma + _SPEED_ERROR * abs(coasted) + _UNMODELLED * coasted**2 / 2
    return norm(subtract(coast(vector(position), vector(velocity), ahead, J2)[0], fix)) < allowed
