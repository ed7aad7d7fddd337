"""Sun pointing. It needs no attitude fix: a Sun sensor and the gyro are enough."""

import math

from fsw.drivers.sensor import knows_the_sun, require
from fsw.guidance.base import Target
from fsw.observations import SUN, Observed, freshest
from fsw.sky import Sky
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference, References, put_reference
from protocol.core.jit import Array, kernel
from protocol.core.rotations import quaternion, rotate, rotate_back, shortest_arc, to_rotation_vector, turned
from protocol.core.settings import Axis, Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import ZERO, Vector, norm, scale
from protocol.vehicle import Vehicle


class Sun(Target):
    """Turns `axis` to the Sun and damps the spin about it. If the Sun's place is unknown, it searches."""

    needs_attitude = False

    class Settings(StageSettings):
        axis: Axis = key([0.0, 0.0, -1.0], "", "The body axis to point at the Sun.")
        lead: Positive = key(8 * DEGREE, "rad", "The reference stays this near the body, which limits the rate.")
        search_rate: Positive = key(1 * DEGREE, "rad/s", "Rate of the search: a full turn about each axis in turn.")

        def check(self, vehicle: Vehicle) -> None:
            if not knows_the_sun(vehicle):
                require(vehicle, "without GNSS or a clock, Sun pointing", Observed.DIRECTION, SUN)

    def setup(self) -> None:
        self.off_sun = math.inf  # the angle between the axis and the Sun
        self._sun: Vector | None = None  # in the frame of the attitude estimate, right or wrong
        self._axis, self._sky = tuple(self.settings.axis), Sky(self.vehicle.site)

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        if (seen := freshest(self.observations.suns)).fresh:
            self._sun = rotate(estimate.attitude, seen.value)
        elif estimate.attitude_known:
            self._sun = self._sky.sun(estimate) or self._sun
        if self._sun is not None:
            self.off_sun = _approach(estimate.attitude, self._axis, self._sun, self.settings.lead, reference.table)
            return True
        reference.stay(estimate)
        if self.observations.suns:
            rate = self.settings.search_rate
            reference.rate[int(estimate.time * rate / math.tau) % 3] = rate
        return True


@kernel
def _approach(attitude: Array, axis: Vector, sun: Vector, lead: float, reference: References) -> float:
    turn = to_rotation_vector(shortest_arc(axis, rotate_back(quaternion(attitude), sun)))
    angle = norm(turn)
    now = quaternion(attitude)
    put_reference(reference, turned(now, scale(turn, lead / max(angle, lead))), ZERO, ZERO, turned(now, turn))
    return angle
