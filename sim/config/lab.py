"""An air-bearing table in a laboratory: `[lab]`, in place of `[orbit]`. Inertial z is up."""

import math

from protocol.core.astro.frames import Site
from protocol.core.astro.space import STANDARD_GRAVITY
from protocol.core.settings import Axis, NonNegative, Positive, Settings, Triple, key
from protocol.core.vectors import ZERO


class Lab(Settings):
    """A spherical air bearing. `spacecraft.inertia` is about its pivot. The FSW is told the field and the lamp."""

    centre_of_mass: Triple = key([0.0, 0.0, 0.0], "m", "From the pivot, in body axes. It needs `spacecraft.mass`.")
    drag: NonNegative = key(0.0, "N m s", "Torque of the air for each rad/s.")
    tilt_limit: float | None = key(None, "rad", "Where the table meets its stop; by default nowhere.", gt=0, lt=math.pi)
    gravity: Positive = key(STANDARD_GRAVITY, "m/s^2", "")
    magnetic_field: Triple = key([0.0, 0.0, 0.0], "T", "In inertial axes.")
    lamp: Axis | None = key(None, "", "Direction of a distant lamp, in inertial axes. Sensors take it for the Sun.")

    @property
    def site(self) -> Site:
        return Site(in_lab=True, field=tuple(self.magnetic_field), lamp=tuple(self.lamp or ZERO))
