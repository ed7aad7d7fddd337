"""A fix and a clock's reading, from the date of a row and a position in other terms."""

import numpy as np

from hil.importers.signals import Signals
from hil.importers.spool import TIME
from hil.importers.times import seconds_of
from protocol.core.astro.space import DAY, J2000, ground_position
from protocol.core.jit import Array
from protocol.devices.clock import CLOCK
from protocol.devices.gnss import GNSS

_LONGEST_STEP = 120.0  # s between positions whose difference is taken for a velocity


def complete(rows: Array, signals: Signals, given: set[int], is_dated: bool) -> None:
    """Fill in what the files do not give."""
    for reading in (r for r in signals.vehicle.readings if r.kind in (GNSS, CLOCK) and r.number == 1):
        start = signals.telemetry.start + reading.start
        own = rows[:, start : start + reading.width]
        has = [start + i in given for i in range(reading.width)]
        if reading.kind is GNSS and not has[0]:
            own[:, :3] = _positions(*rows[:, signals.command.stop :].T)
        known = ~np.isnan(own[:, 0]) | (reading.kind is CLOCK)
        if reading.kind is GNSS and not has[3]:
            own[known, 3:6] = _velocities(rows[known, TIME], own[known, :3])
        if is_dated and not has[-1]:
            day, second = np.divmod(rows[known, TIME] - seconds_of(J2000), DAY)
            own[known, -2:] = np.transpose((day, second) if reading.kind is GNSS else (second, day))


def _positions(latitude: Array, longitude: Array, height: Array, radius: Array) -> Array:
    """Latitude is geodetic with a height, and geocentric with a radius."""
    across = radius * np.cos(latitude)
    found = np.column_stack([across * np.cos(longitude), across * np.sin(longitude), radius * np.sin(latitude)])
    for row in np.flatnonzero(np.isfinite(latitude + longitude + height)):
        found[row] = ground_position(latitude[row], longitude[row], height[row])
    return found


def _velocities(times: Array, positions: Array) -> Array:
    found = np.full(positions.shape, np.nan)
    for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > _LONGEST_STEP) + 1):
        if len(run) > 1:
            found[run] = np.gradient(positions[run], times[run], axis=0, edge_order=min(len(run) - 1, 2))  # type: ignore[call-overload]
    return found
