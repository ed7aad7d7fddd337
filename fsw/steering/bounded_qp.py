"""One law for singularities, limits and faults, over CMGs and any wheels.

    minimise torque_weight |B x - torque|^2 + sum w_i ((x_i - preferred_i) / limit_i)^2  within the limits

B holds the estimated effectiveness and is taken at the middle of the tick. Gimbals prefer to climb the
singularity index of the working array, and wheels to return to their nominal speed. That climb is local, and
leads into an impassable singularity on the way to a large momentum. So while a shaped slew speeds up toward
one, the gimbals prefer instead to turn each rotor toward it (the preferred angles of Vadali, Oh and Walker).
"""

import math

import numpy as np

from fsw.actuators.table import GIMBAL, ActuatorTable, authority, beyond_idle, request_for
from fsw.math.bounded import BoundedProblem, add_effort_cost, add_torque_cost, begin, scale_problem
from fsw.math.least_norm import reach
from fsw.steering.base import Steering
from fsw.steering.geometry import index_slope, nominal_momentum, singularity_index
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, Grid, entry
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import ZERO, add, diagonal, dot, norm, put, solve, vector, wrap

_LARGE = 1.0  # rotors' worth of momentum; a pyramid has no impassable singularity within this


class BoundedSteering(Steering):
    """The recommended law: exact torque wherever the limits allow it."""

    steers_wheels = True

    class Settings(Steering.Settings):
        midpoint: bool = key(True, "", "Solve three times, with the Jacobian where the gimbals will be mid-tick.")
        torque_weight: Positive = key(2.5e7, "", "Cost of a torque error equal to one CMG's largest torque.")
        wheel_weight: Positive = key(0.1, "", "Cost of a wheel at its limit, where a gimbal's is 1.")
        escape_rate: NonNegative = key(0.5, "rad/s", "Strength of the climb away from a singularity.")
        escape_below: Positive = key(0.5, "", "Singularity index under which the climb starts.")
        preparation: NonNegative = key(0.5, "1/s", "How hard gimbals turn ahead of a large shaped slew.")
        wheel_return: NonNegative = key(0.05, "1/s", "Rate at which wheels return to `fsw.wheel_speeds`.")

    def setup(self) -> None:
        s, count = self.settings, len(self.rows)
        self._problem = BoundedProblem(count, self.events)
        self._habits = s.escape_rate, s.escape_below, s.preparation, s.wheel_return
        self._preferred = np.zeros(count)
        self._arguments = s.torque_weight, s.wheel_weight, self._preferred, np.zeros((count, 3)), self._problem.terms

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        _prefer(
            self.actuators.steered, self.actuators.gimbals, reference.coming_momentum, self._habits, self._preferred
        )
        self.refine(torque, estimate, reference)

    def refine(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        rows, torque = self.actuators.steered, as_torque(torque)
        self._problem.solve(_pose(rows, torque, *self._arguments), rows, torque)


@entry
def _prefer(
    rotors: ActuatorTable,
    gimbals: ActuatorTable,
    coming: Array,
    habits: tuple[float, float, float, float],
    preferred: Array,
) -> None:
    escape_rate, escape_below, preparation, wheel_return = habits
    index, cofactors = singularity_index(gimbals)
    climb = escape_rate * max(0.0, 1 - index / escape_below) / (2 * math.sqrt(index + 1e-6))
    preparing, stray = preparation > 0.0 and norm(coming) > _LARGE * nominal_momentum(gimbals), ZERO
    for i, rotor in enumerate(rotors):
        if rotor.kind != GIMBAL:
            preferred[i] = wheel_return * rotor.inertia * (rotor.nominal_speed - rotor.speed)
        elif preparing:
            facing = math.atan2(dot(vector(rotor.transverse), coming), dot(vector(rotor.axis), coming))
            preferred[i] = preparation * wrap(facing - rotor.angle)
            stray = add(stray, authority(rotor), preferred[i])
        else:
            preferred[i] = climb * index_slope(rotor, cofactors)
    if preparing:  # keep only its null motion, or the wheels would be spent on cancelling the rest
        multiplier = solve(reach(gimbals), stray)
        for i, gimbal in enumerate(gimbals):
            preferred[i] -= dot(authority(gimbal), multiplier) * gimbal.high**2


@entry
def _pose(
    rotors: ActuatorTable,
    torque: Array,
    torque_weight: float,
    wheel_weight: float,
    preferred: Array,
    columns: Grid,
    terms: Grid,
) -> bool:
    begin(terms)
    for i, rotor in enumerate(rotors):
        put(columns[i], authority(rotor))
        add_effort_cost(
            terms, i, (1.0 if rotor.kind == GIMBAL else wheel_weight) / rotor.high**2, request_for(rotor, preferred[i])
        )
    weight = torque_weight / (nominal_momentum(rotors) * rotors[0].high) ** 2
    add_torque_cost(terms, columns, diagonal(weight), beyond_idle(rotors, torque))
    return scale_problem(terms, rotors)
