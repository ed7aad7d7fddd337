"""Where a vehicle is, as far as its flight software is told, and the inertial frame that goes with that."""

import functools
import math
from typing import Any, Literal, NamedTuple

from protocol.core.astro.space import EARTH_RADIUS, JULIAN_J2000, MU
from protocol.core.rotations import Quaternion, from_rotation_vector
from protocol.core.vectors import Vector

Frame = Literal["TEME", "J2000"]
UP: Vector = (0.0, 0.0, 1.0)  # in a laboratory
UNTURNED: Quaternion = (1.0, 0.0, 0.0, 0.0)
_STEPS_A_DAY = 4  # in one of which precession and nutation move the frame by less than 0.1 arcsec


class Site(NamedTuple):
    """What the flight software is told of where it runs. A laboratory's field and lamp are zero if it has none."""

    frame: Frame = "TEME"
    in_lab: bool = False
    field: Vector = (0.0, 0.0, 0.0)
    lamp: Vector = (0.0, 0.0, 0.0)
    radius: float = EARTH_RADIUS + 500e3  # the semi-major axis and the inclination that it was designed for
    inclination: float = math.pi / 2
    uplink: Any = None  # an `Orbit` that it has been sent

    @property
    def orbit_rate(self) -> float:
        return math.sqrt(MU / self.radius**3)


def from_teme(frame: Frame, days: float) -> Quaternion:
    """Turns a vector from TEME, in which the Earth and the Sun are modelled, into the inertial frame."""
    return _to_j2000(round(days * _STEPS_A_DAY)) if frame == "J2000" and math.isfinite(days) else UNTURNED


@functools.lru_cache(maxsize=16)
def _to_j2000(step: int) -> Quaternion:
    """IAU 1976 precession, IAU 1980 nutation, and the equation of the equinoxes."""
    import erfa

    date = JULIAN_J2000, step / _STEPS_A_DAY
    return from_rotation_vector(tuple(erfa.rm2v(erfa.rz(erfa.eqeq94(*date), erfa.pnm80(*date))).tolist()))
