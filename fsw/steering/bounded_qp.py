"""One law for singularities, limits and faults, over CMGs and any wheels.

    minimise torque_weight |B x - torque|^2 + sum w_i ((x_i - preferred_i) / limit_i)^2  within the limits

B holds the estimated effectiveness and is taken at the middle of the tick. Gimbals prefer to climb the
singularity index of the working array, and wheels to return to their nominal speed.
"""

import math

import numpy as np

from fsw.actuators import GIMBAL, authority, beyond_idle
from fsw.bounded import BoundedProblem, add_effort_cost, add_torque_cost, begin, seal
from fsw.steering.base import Steering
from fsw.steering.geometry import index_slope, nominal_momentum, singularity_index
from fsw.values import Estimate, Reference
from protocol.jit import Array, Table, kernel
from protocol.settings import NonNegative, Positive, key
from protocol.vectors import diagonal, put


class BoundedSteering(Steering):
    """The recommended law: exact torque wherever the limits allow it."""

    steers_wheels = True

    class Settings(Steering.Settings):
        midpoint: bool = key(True, "", "Solve three times, with the Jacobian where the gimbals will be mid-tick.")
        torque_weight: Positive = key(2.5e7, "", "Cost of a torque error equal to one CMG's largest torque.")
        wheel_weight: Positive = key(0.1, "", "Cost of a wheel at its limit, where a gimbal's is 1.")
        escape_rate: NonNegative = key(0.5, "rad/s", "Strength of the climb away from a singularity.")
        escape_below: Positive = key(0.5, "", "Singularity index under which the climb starts.")
        wheel_return: NonNegative = key(0.05, "1/s", "Rate at which wheels return to `fsw.wheel_speeds`.")

    def setup(self) -> None:
        s, count = self.settings, self.vehicle.counts["gimbal"] + self.vehicle.counts["wheel"]
        self._problem = BoundedProblem(count, self.events)
        tuning = s.torque_weight, s.wheel_weight, s.escape_rate, s.escape_below, s.wheel_return
        self._arguments = tuning, np.zeros((count, 3)), self._problem.terms

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        self._problem.solve(_pose(self.rows, torque, *self._arguments), self.rows, torque)


@kernel
def _pose(rotors: Table, torque: Array, tuning: tuple[float, ...], columns: Array, terms: Array) -> bool:
    torque_weight, wheel_weight, escape_rate, escape_below, wheel_return = tuning
    index, cofactors = singularity_index(rotors)
    climb = escape_rate * max(0.0, 1 - index / escape_below) / (2 * math.sqrt(index + 1e-6))
    begin(terms)
    for i, rotor in enumerate(rotors):
        put(columns[i], authority(rotor))
        if rotor.kind == GIMBAL:
            add_effort_cost(terms, i, 1 / rotor.high**2, climb * index_slope(rotor, cofactors))
        else:
            returning = wheel_return * rotor.inertia * (rotor.nominal_speed - rotor.speed)
            add_effort_cost(terms, i, wheel_weight / rotor.high**2, returning - rotor.friction)
    weight = torque_weight / (nominal_momentum(rotors) * rotors[0].high) ** 2
    add_torque_cost(terms, columns, diagonal(weight), beyond_idle(rotors, torque))
    return seal(terms, rotors)
