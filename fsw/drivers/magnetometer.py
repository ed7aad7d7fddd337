"""The magnetometer observes the direction of the field, which an on-board model gives in inertial axes."""

import math

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.observations import FIELD, NOISE_FLOOR, Observed, Sighting
from fsw.values import Estimate
from protocol.core.jit import Array, kernel
from protocol.core.space import DAY, J2, coast, magnetic_field
from protocol.core.vectors import ZERO, Vector, add, norm, subtract, unit, vector
from protocol.devices.magnetometer import MAGNETOMETER

_FIELD_SPAN = 20.0  # s between evaluations of the field model; a line between them is good to about 30 nT
_FIELD_MODEL_ERROR = 20e-9  # T, from that


@register(MAGNETOMETER)
class MagnetometerDriver(Driver):
    """Its value is the whole field, and not just its direction."""

    gives, toward, precedence = Observed.DIRECTION, FIELD, 2

    def setup(self) -> None:
        self._model = FieldModel()
        self._squared_error = self.sheet.noise**2 + self.sheet.resolution**2 / 12 + _FIELD_MODEL_ERROR**2

    def sight(self, estimate: Estimate) -> Sighting | None:
        if not (math.isfinite(estimate.days) and (strength := norm(self.value)) > 0):
            return None
        variance = self._squared_error / strength**2 + NOISE_FLOOR**2
        return Sighting(*_directions(self.value, *self._model.line(estimate)), variance, self.age)


class FieldModel:
    def __init__(self) -> None:
        self._start, self._field, self._ahead = math.nan, ZERO, ZERO

    def line(self, estimate: Estimate) -> tuple[Vector, Vector, float]:
        """The field in inertial axes at either end of the present span, and how far along it this cycle is."""
        along = (estimate.time - self._start) / _FIELD_SPAN
        if not 0 <= along < 1:
            position, velocity = vector(estimate.position_inertial), vector(estimate.velocity_inertial)
            passed = _between(self._field, self._ahead, along)
            self._field = passed if 1 <= along < 1.1 else magnetic_field(position, estimate.days)
            self._ahead = magnetic_field(
                coast(position, velocity, _FIELD_SPAN, J2)[0], estimate.days + _FIELD_SPAN / DAY
            )
            self._start, along = estimate.time, 0.0
        return self._field, self._ahead, along


@kernel
def _between(start: Vector, end: Vector, along: float) -> Vector:
    return add(start, subtract(end, start), along)


@kernel
def _directions(measured: Array, start: Vector, end: Vector, along: float) -> tuple[Vector, Vector]:
    return unit(measured), unit(_between(start, end, along))
