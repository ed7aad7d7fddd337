"""The on-board model of the geomagnetic field. IGRF is slow, so it is sampled, with a straight line in between."""

import math

from fsw.values import Estimate
from protocol.core.jit import kernel
from protocol.core.space import DAY, J2, coast, magnetic_field
from protocol.core.vectors import ZERO, Vector, add, subtract, vector

_FIELD_SPAN = 20.0  # s between samples; a line between them is good to about 30 nT
FIELD_MODEL_ERROR = 20e-9  # T, from that


class FieldModel:
    def __init__(self) -> None:
        self._start, self._field, self._ahead = math.nan, ZERO, ZERO

    def line(self, estimate: Estimate) -> tuple[Vector, Vector, float]:
        """The field in inertial axes at either end of the present span, and how far along it this cycle is."""
        along = (estimate.time - self._start) / _FIELD_SPAN
        if not 0 <= along < 1:
            position, velocity = vector(estimate.position_inertial), vector(estimate.velocity_inertial)
            passed = between(self._field, self._ahead, along)
            self._field = passed if 1 <= along < 1.1 else magnetic_field(position, estimate.days)
            self._ahead = magnetic_field(
                coast(position, velocity, _FIELD_SPAN, J2)[0], estimate.days + _FIELD_SPAN / DAY
            )
            self._start, along = estimate.time, 0.0
        return self._field, self._ahead, along


@kernel
def between(start: Vector, end: Vector, along: float) -> Vector:
    return add(start, subtract(end, start), along)
