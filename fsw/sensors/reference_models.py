"""The reference models: on-board models of the Sun and the field. In a laboratory, both have been surveyed."""

import math

from fsw.values import Estimate
from protocol.core.astro.frames import Site
from protocol.core.astro.geomagnetism import field_along_orbit
from protocol.core.astro.space import DAY, sun_direction
from protocol.core.jit import entry
from protocol.core.rotations import Wxyz, rotate
from protocol.core.vectors import ZERO, Vector, Xyz, add, subtract

_FIELD_SPAN = 5.0  # s between samples; a line between them is good to about 2 nT
_SUN_LASTS = 1.0 / DAY  # days, in which it moves by 0.04 arcsec
FIELD_MODEL_ERROR = 20e-9  # T; the least that is allowed for that, and for an error of position


class ReferenceModels:
    """Gives the Sun's direction and the magnetic field in inertial axes, or None while one is not known."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._start = math.nan  # s; when the field was `_field`. It is `_ahead` one span later
        self._field = self._ahead = ZERO
        self._sun_at = math.nan  # days
        self._sun = ZERO

    def sun(self, estimate: Estimate) -> Vector | None:
        if self._site.in_lab:
            return self._site.lamp if any(self._site.lamp) else None
        if not abs(estimate.days - self._sun_at) < _SUN_LASTS:
            self._sun_at = estimate.days
            self._sun = _sun(estimate.frame, estimate.days)
        return None if math.isnan(estimate.days) else self._sun

    def field(self, estimate: Estimate, age: float = 0.0) -> Vector | None:
        """The field `age` seconds ago. IGRF is sampled ahead along the orbit, and interpolated between samples."""
        if self._site.in_lab:
            return self._site.field if any(self._site.field) else None
        along = (estimate.time - age - self._start) / _FIELD_SPAN
        if not 0 <= along < 1:
            if math.isnan(estimate.position_inertial[0]):
                return None
            state = tuple(estimate.position_inertial.tolist()), tuple(estimate.velocity_inertial.tolist())
            self._field, self._ahead = (
                field_along_orbit(state, estimate.days, estimate.frame, ahead) for ahead in (-age, _FIELD_SPAN - age)
            )
            self._start = estimate.time - age
            along = 0.0
        return _between(self._field, self._ahead, along)


@entry
def _sun(frame: Wxyz, days: float) -> Vector:
    return rotate(frame, sun_direction(days))


@entry
def _between(start: Xyz, end: Xyz, along: float) -> Vector:
    return add(start, subtract(end, start), along)
