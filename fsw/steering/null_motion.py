"""The weighted pseudo-inverse with null motion, the baseline of Wu et al. 2019.

    x = A# torque + k gain exp(-sharpness S) (1 - A# A) W [dS/d angle; -speed / max_speed^2]

W is five times the squared limits, and k is the largest share of the null motion that stays within them.
"""

import math

import numpy as np

from fsw.actuators.table import GIMBAL, ActuatorTable, authority
from fsw.math.least_norm import least_norm, reach
from fsw.steering.base import Steering
from fsw.steering.geometry import index_slope, singularity_index
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, entry
from protocol.core.settings import NonNegative, key
from protocol.core.vectors import ZERO, add, dot, solve

_WEIGHT = 5.0


class NullMotion(Steering):
    """Keeps away from singularities and wheel saturation with motion that exerts no torque."""

    steers_wheels = True

    class Settings(Steering.Settings):
        gain: NonNegative = key(80.0, "", "Strength of the null motion at a singularity.")
        sharpness: NonNegative = key(10.0, "", "How fast it fades as the singularity index rises.")

    def setup(self) -> None:
        self._motion = np.zeros(self.vehicle.counts["gimbal"] + self.vehicle.counts["wheel"])

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        _steer(self.actuators.steered, as_torque(torque), self.settings.gain, self.settings.sharpness, self._motion)


@entry
def _steer(rotors: ActuatorTable, torque: Array, gain: float, sharpness: float, motion: Array) -> None:
    least_norm(rotors, torque)
    index, cofactors = singularity_index(rotors)
    strength, stray = _WEIGHT * gain * math.exp(-sharpness * index), ZERO
    for i, rotor in enumerate(rotors):
        slope = (
            index_slope(rotor, cofactors) if rotor.kind == GIMBAL else -rotor.speed / rotor.max_speed**2 / rotor.inertia
        )
        motion[i] = 0.0 if rotor.failed else strength * rotor.high**2 * slope
        stray = add(stray, authority(rotor), motion[i])
    multiplier, share = solve(reach(rotors), stray), 1.0
    for i, rotor in enumerate(rotors):
        motion[i] -= dot(authority(rotor), multiplier) * rotor.high**2
        if motion[i] != 0.0:
            share = min(share, ((rotor.upper if motion[i] > 0.0 else rotor.lower) - rotor.request) / motion[i])
    for i, rotor in enumerate(rotors):
        rotor.request += max(share, 0.0) * motion[i]
