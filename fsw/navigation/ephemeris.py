"""Where and when the vehicle is, from GNSS fixes, and the geomagnetic field that it should see there."""

import math

from fsw.values import Estimate
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.space import DAY, EARTH_RADIUS, J2, coast, magnetic_field, to_inertial
from protocol.core.vectors import ZERO, Vector, add, norm, put, subtract, vector
from protocol.vehicle import Vehicle

CLOCK = record(latency=float, start_days=float, last_fix=float)
_FIELD_SPAN = 20.0  # s between evaluations of the field model; a line between them is good to about 30 nT


class Ephemeris:
    """Takes each fix as it is, and coasts between fixes under J2."""

    def __init__(self, vehicle: Vehicle) -> None:
        late = vehicle.sensors.gnss.ticks_late(vehicle.period) if vehicle.sensors.gnss else 0
        self._clock = table(CLOCK, 1, latency=late * vehicle.period, start_days=math.nan, last_fix=math.nan)
        self._fix = slice(vehicle.telemetry.spans["measured_position"].start, None)

    def step(self, readings: Array, estimate: Estimate) -> None:
        state = estimate.position_inertial, estimate.velocity_inertial
        estimate.days = _follow(self._clock, readings[self._fix], estimate.time, estimate.elapsed, *state)


class FieldModel:
    def __init__(self) -> None:
        self._start, self._field, self._ahead = math.nan, ZERO, ZERO

    def inertial(self, estimate: Estimate) -> Vector:
        along = (estimate.time - self._start) / _FIELD_SPAN
        if not 0 <= along < 1:
            position, velocity = vector(estimate.position_inertial), vector(estimate.velocity_inertial)
            self._field = self._between(along) if 1 <= along < 1.1 else magnetic_field(position, estimate.days)
            self._ahead = magnetic_field(
                coast(position, velocity, _FIELD_SPAN, J2)[0], estimate.days + _FIELD_SPAN / DAY
            )
            self._start, along = estimate.time, 0.0
        return self._between(along)

    def _between(self, along: float) -> Vector:
        return add(self._field, subtract(self._ahead, self._field), along)


@entry
def _follow(clocks: Table, fix: Array, time: float, elapsed: float, position: Array, velocity: Array) -> float:
    clock = clocks[0]
    days = fix[6] + fix[7] / DAY
    if norm(fix) > 0.9 * EARTH_RADIUS and days != clock.last_fix:  # false for NaN, and for a frozen receiver
        clock.last_fix, clock.start_days = days, days - (time - clock.latency) / DAY
        r, v = to_inertial(vector(fix), vector(fix[3:]), days)
        r, v = coast(r, v, clock.latency, J2)
    else:
        r, v = coast(vector(position), vector(velocity), elapsed, J2)
    put(position, r)
    put(velocity, v)
    return clock.start_days + time / DAY
