"""The magnetometer observes the direction of the field, which an on-board model gives in inertial axes."""

import math

from fsw.drivers.registry import register
from fsw.drivers.sensor import Driver
from fsw.field_model import FIELD_MODEL_ERROR, between
from fsw.observations import FIELD, NOISE_FLOOR, Observed, Sighting
from fsw.values import Estimate
from protocol.core.jit import Array, kernel
from protocol.core.vectors import Vector, norm, unit
from protocol.devices.magnetometer import MAGNETOMETER


@register(MAGNETOMETER)
class MagnetometerDriver(Driver):
    """Its value is the whole field, and not just its direction."""

    gives, toward, precedence = Observed.DIRECTION, FIELD, 2

    def setup(self) -> None:
        self._squared_error = self.sheet.noise**2 + self.sheet.resolution**2 / 12 + FIELD_MODEL_ERROR**2

    def sight(self, estimate: Estimate) -> Sighting | None:
        if not (math.isfinite(estimate.days) and (strength := norm(self.value)) > 0):
            return None
        variance = self._squared_error / strength**2 + NOISE_FLOOR**2
        return Sighting(*_directions(self.value, *self.field_model.line(estimate)), variance, self.age)


@kernel
def _directions(measured: Array, start: Vector, end: Vector, along: float) -> tuple[Vector, Vector]:
    return unit(measured), unit(between(start, end, along))
