"""Sun pointing. It needs no attitude fix: a Sun sensor and the gyro are enough."""

import math
from typing import Annotated

import numpy as np

from fsw.guidance.base import Target
from fsw.sensors.driver import knows_the_sun, require
from fsw.sensors.observations import MISSED_SAMPLES, SUN, Observed, freshest
from fsw.sensors.reference_models import ReferenceModels
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference, References, put_reference
from protocol.core.arrays import set_plainly
from protocol.core.jit import Arguments, Array, Table, entry, record, table
from protocol.core.rotations import (
    propagated_direction,
    quaternion,
    rotate_back,
    shortest_arc,
    to_rotation_vector,
    turned,
)
from protocol.core.servo import servo_share
from protocol.core.settings import Axis, NonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import ZERO, Xyz, add, cross, dot, norm, put, scale, subtract, unit, vector
from protocol.vehicle import Vehicle

# The Sun in body axes, the seconds since it was last seen, and the gyro's bias as the Sun has shown it.
MEMORY = record(sun=3, unseen=float, drift=3, smoothing=float)
Memories = Annotated[Table, MEMORY]
_DRIFT_TIME = 100.0  # s in which that bias is learnt
_SAME = math.cos(20 * DEGREE)  # a reading further than this from the memory replaces it
_NOWHERE = math.nan, math.nan, math.nan
_UNSEEN = np.array(_NOWHERE)


class Sun(Target):
    """Turns `axis` to the Sun and holds the spin about it. If the Sun's place is unknown, it searches."""

    needs_attitude = False

    class Settings(StageSettings):
        axis: Axis = key([0.0, 0.0, -1.0], "", "The body axis to point at the Sun.")
        spin: float = key(0.0, "rad/s", "Rate about that axis. With coils alone, zero leaves the law to choose.")
        lead: Positive = key(8 * DEGREE, "rad", "The reference stays this near the body, which limits the rate.")
        search_rate: Positive = key(1 * DEGREE, "rad/s", "Rate of the search: a full turn about each axis in turn.")
        memory: Positive = key(2400.0, "s", "How long the gyro alone is trusted for the Sun; more than an eclipse.")
        smoothing: NonNegative | None = key(
            None, "s", "Time constant of the filter on the Sun's direction; by default 10 with coils alone, else 0."
        )

        def check(self, vehicle: Vehicle) -> None:
            if not knows_the_sun(vehicle):
                require(vehicle, "without GNSS or a clock, Sun pointing", Observed.DIRECTION, SUN)

    def setup(self) -> None:
        settings = self.settings
        self.off_sun = math.inf  # the angle between the axis and the Sun
        smoothing = 10.0 * self.vehicle.has_only("magnetorquer") if settings.smoothing is None else settings.smoothing
        self._memory = table(MEMORY, 1, sun=math.nan, unseen=math.inf, smoothing=smoothing)
        self._lasts = max([settings.memory, *(MISSED_SAMPLES * one.interval for one in self.observations.suns)])
        self._goal, self._sky = (tuple(settings.axis), settings.lead, settings.spin), ReferenceModels(self.vehicle.site)

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        seen, known = freshest(self.observations.suns), estimate.attitude_known
        # Smoothing does not help against an error that lasts, such as albedo, so a good attitude estimate comes first.
        finer = not seen.fresh or (estimate.uncertainty.item(0) ** 2 < seen.variance and seen.alike > 1)
        modelled = known and finer and self._sky.sun(estimate)
        sample = _UNSEEN if modelled else seen.value[:3], seen.age, seen.interval
        state: Arguments = estimate.attitude, estimate.rate, estimate.gyro_bias, known, estimate.elapsed
        reference.axis[...] = self._goal[0]
        set_plainly(reference, "sun_spin", self.settings.spin)
        if _remember(self._memory, *sample, modelled or _NOWHERE, *state) <= self._lasts:
            self.off_sun = _approach(self._memory, estimate.attitude, *self._goal, reference.table)
            return True
        reference.stay(estimate)
        self.off_sun, reference.target[...] = math.inf, math.nan
        if self.observations.suns:
            rate = self.settings.search_rate
            reference.rate[int(estimate.time * rate / math.tau) % 3] = rate
        return True


@entry
def _remember(
    memories: Memories,
    seen: Array,
    age: float,
    interval: float,
    modelled: Xyz,
    attitude: Array,
    rate: Array,
    gyro_bias: Array,
    attitude_known: bool,
    elapsed: float,
) -> float:
    """Returns the seconds since the Sun's place was last known."""
    memory = memories[0]
    turning = vector(rate) if attitude_known else subtract(add(rate, gyro_bias), memory.drift)
    sun, waited = propagated_direction(memory.sun, turning, elapsed), memory.unseen + abs(elapsed)
    measured = math.isfinite(seen[0])
    new = propagated_direction(seen, turning, age) if measured else rotate_back(quaternion(attitude), modelled)
    memory.unseen = 0.0 if math.isfinite(new[0]) else waited
    if math.isfinite(new[0]):
        share = 1.0
        if dot(sun, new) > _SAME:
            share = servo_share(memory.smoothing, waited)
            if measured and not attitude_known and waited < (MISSED_SAMPLES + 0.5) * interval:
                put(memory.drift, add(memory.drift, cross(sun, new), share / max(_DRIFT_TIME, 4 * interval)))
        sun = new if share == 1.0 else unit(add(sun, subtract(new, sun), share))
    put(memory.sun, sun)
    return memory.unseen


@entry
def _approach(memories: Memories, attitude: Array, axis: Xyz, lead: float, spin: float, reference: References) -> float:
    turn = to_rotation_vector(shortest_arc(axis, vector(memories[0].sun)))
    angle, now = norm(turn), quaternion(attitude)
    put_reference(
        reference, turned(now, scale(turn, lead / max(angle, lead))), scale(axis, spin), ZERO, turned(now, turn)
    )
    return angle
