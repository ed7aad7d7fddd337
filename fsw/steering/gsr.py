"""Generalised singularity-robust steering (Wie, Bailey and Heiberg 2001).

    rates = A' (A A' + lambda E)^-1 v        lambda = lambda0 exp(-mu det(A A'))

It knows no limits: each rate is clipped afterwards.
"""

import math

from fsw.actuators.table import ActuatorTable, authority, beyond_idle
from fsw.steering.base import Steering
from fsw.steering.geometry import dither, gram, nominal_momentum
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, entry
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import add, determinant, dot, solve


class Gsr(Steering):
    """The classic baseline: a damped pseudo-inverse with a dither."""

    class Settings(Steering.Settings):
        lambda0: Positive = key(0.01, "", "Damping at a singularity.")
        mu: NonNegative = key(10.0, "", "How fast the damping fades away from one.")
        dither: float = key(0.01, "", "Size of the off-diagonal terms.", ge=0, lt=0.66)
        dither_frequency: float = key(math.pi / 2, "rad/s", "")
        dither_step: float = key(math.pi / 2, "rad", "Phase from each off-diagonal term to the next.")

    def setup(self) -> None:
        self._tuning = self.settings.lambda0, self.settings.mu, self.settings.dither, self.settings.dither_step
        self._frequency = self.settings.dither_frequency

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        _steer(self.actuators.steered, as_torque(torque), self._tuning, self._frequency * estimate.time)


@entry
def _steer(gimbals: ActuatorTable, torque: Array, tuning: tuple[float, float, float, float], phase: float) -> None:
    lambda0, mu, size, step = tuning
    damping = lambda0 * math.exp(-mu * determinant(gram(gimbals, False))) + 1e-14
    a, e = gram(gimbals, True), dither(size, phase, step)
    damped = add(a[0], e[0], damping), add(a[1], e[1], damping), add(a[2], e[2], damping)
    multiplier = solve(damped, beyond_idle(gimbals, torque))
    for gimbal in gimbals:
        gimbal.request = dot(authority(gimbal), multiplier) / nominal_momentum(gimbals) ** 2
