"""Photodiodes together observe the direction of the Sun."""

import math

import numpy as np

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import SUN, Observed
from fsw.values import Estimate
from protocol.core.jit import Array, Grid, entry
from protocol.core.vectors import ZERO, add, add_outer, diagonal, dot, norm, put, solve, unit, vector
from protocol.devices.photodiode import PHOTODIODE

_LIT = 0.1  # a head that reads less says little of where the Sun is
_SUNLIT = 0.5  # the Earth alone gives less than this
_EARTHSHINE = 0.15  # rad; the usual error from albedo in a low orbit
_LASTS = 300.0  # s; how long that error stays much the same
_DAMPING = 1e-3  # so that what no lit head sees comes out as zero


@register(PHOTODIODE)
class PhotodiodeDriver(Driver):
    """A least-squares fit to the heads that are lit and valid."""

    gives, toward, precedence = Observed.DIRECTION, SUN, 3

    def must_convert(self) -> bool:
        return True

    def setup(self) -> None:
        own = [reading for reading in self.vehicle.readings if reading.kind is PHOTODIODE]
        self._normals = np.array([reading.sheet.normals[reading.head] for reading in own])
        in_orbit = not self.vehicle.site.in_lab
        self._least = self.variance + _LIT**2 / 12 + in_orbit * _EARTHSHINE**2
        self.alike = max(1.0, in_orbit * _LASTS / self.interval)

    def step(self, estimate: Estimate) -> None:
        self.variance = self._least + _fit(self._normals, self.trusted, self.value)


@entry
def _fit(normals: Grid, readings: Array, sun: Array) -> float:
    """Returns the variance that comes of the heads not seeing all of the Sun's direction."""
    spread, total = diagonal(_DAMPING), ZERO
    for i, reading in enumerate(readings):
        if reading > _LIT:
            spread, total = add_outer(spread, vector(normals[i]), 1.0), add(total, vector(normals[i]), reading)
    found = solve(spread, total)
    put(sun, unit(found) if norm(found) > _SUNLIT else (math.nan, math.nan, math.nan))
    return max(0.0, 1 - dot(found, found))
