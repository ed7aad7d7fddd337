"""The on-board models of the Sun and the field. In a laboratory, both have been surveyed."""

import math

from fsw.values import Estimate
from protocol.core.frames import Site
from protocol.core.jit import kernel
from protocol.core.rotations import Quaternion, rotate
from protocol.core.space import DAY, J2, coast, magnetic_field, sun_direction
from protocol.core.vectors import ZERO, Vector, add, subtract, vector

_FIELD_SPAN = 20.0  # s between samples; a line between them is good to about 30 nT
FIELD_MODEL_ERROR = 20e-9  # T, from that


class Sky:
    """All is in inertial axes, and None while it is not known."""

    def __init__(self, site: Site) -> None:
        self._site, self._start, self._field, self._ahead = site, math.nan, ZERO, ZERO

    def sun(self, estimate: Estimate) -> Vector | None:
        if self._site.in_lab:
            return self._site.lamp if any(self._site.lamp) else None
        return None if math.isnan(estimate.days) else _sun(estimate.frame, estimate.days)

    def field(self, estimate: Estimate) -> tuple[Vector, Vector, float] | None:
        """IGRF is slow, so it is sampled. This is the field at either end of a span, and how far along that we are."""
        if self._site.in_lab:
            return (self._site.field, self._site.field, 0.0) if any(self._site.field) else None
        along = (estimate.time - self._start) / _FIELD_SPAN
        if not 0 <= along < 1:
            if math.isnan(estimate.position_inertial[0]):
                return None
            position, velocity = vector(estimate.position_inertial), vector(estimate.velocity_inertial)
            passed = between(self._field, self._ahead, along)
            self._field = passed if 1 <= along < 1.1 else magnetic_field(position, estimate.days, estimate.frame)
            self._ahead = magnetic_field(
                coast(position, velocity, _FIELD_SPAN, J2)[0], estimate.days + _FIELD_SPAN / DAY, estimate.frame
            )
            self._start, along = estimate.time, 0.0
        return self._field, self._ahead, along


@kernel
def _sun(frame: Quaternion, days: float) -> Vector:
    return rotate(frame, sun_direction(days))


@kernel
def between(start: Vector, end: Vector, along: float) -> Vector:
    return add(start, subtract(end, start), along)
